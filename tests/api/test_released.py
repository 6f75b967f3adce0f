"""What a release promised. Later work may add to it, and may take nothing away."""

import json
import pickle
import signal
import sys

import pytest
from public_interface import interface
from support import ROOT, assert_refused, cli, run

import mpisub
from mpisub.cli.main import main

STORED = ROOT / "tests" / "stored" / "v1"
RELEASED = json.loads((STORED / "interface.json").read_text())
#: Defaults that have another name now, for the same behaviour of a released call.
RENAMED_DEFAULTS = {"algorithm": "auto"}


@pytest.fixture
def sets_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sets.dat").write_text("1 2 3\n4\n3 4 5 6\n")


def test_names_and_result_keys():
    now = interface()
    assert set(RELEASED["names"]) <= set(now["names"])
    assert all(hasattr(mpisub, name) for name in RELEASED["names"])
    assert set(RELEASED["result keys"]) <= set(now["result keys"])
    assert set(now["abstract methods"]) <= set(RELEASED["abstract methods"])
    assert issubclass(mpisub.InputError, ValueError) and mpisub.Objective.sparse is False


@pytest.mark.parametrize("function", RELEASED["functions"])
def test_parameters_keep_their_places_and_defaults(function):
    then, now = RELEASED["functions"][function], interface()["functions"][function]
    for name, (place, *default) in then.items():
        assert now[name][0] == place or place == "keyword", name
        if default:
            assert now[name][1] in (*default, RENAMED_DEFAULTS.get(name, *default)), name
    assert not [name for name in now.keys() - then.keys() if len(now[name]) == 1]


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_flags_keep_their_use(command):
    then, now = RELEASED["commands"][command], interface()["commands"][command]
    for flag, use in then.items():
        assert now[flag]["takes a value"] == use["takes a value"], flag
        if now[flag]["choices"]:
            assert use["choices"] and set(use["choices"]) <= set(now[flag]["choices"]), flag
    for flag, use in now.items():
        assert not use["required"] or then[flag]["required"], flag


@pytest.mark.parametrize("words", RELEASED["printed keys"])
def test_printed_keys(words, sets_file):
    done = cli(*words.split(), "--json")
    assert done.returncode == 0, done.stderr
    assert set(RELEASED["printed keys"][words]) <= set(json.loads(done.stdout))


def test_a_plain_call_does_what_it_did(sets_file):
    result = mpisub.select("sets.dat", 2)
    assert (result.indices, result.algorithm, result.format_version) == ([2, 0], "threshold", 1)
    assert set(RELEASED["parameter keys"]) <= set(result.parameters)
    assert all(set(RELEASED["stage keys"]) <= set(stage) for stage in result.stages)


def test_exit_statuses(sets_file, tmp_path):
    assert main(["select", "sets.dat", "-k", "1", "--quiet"]) == 0
    assert_refused(cli("select", "absent.dat", "-k", 1), "absent.dat")
    assert_refused(cli("select", "sets.dat", "--no-such-flag", "-k", 1), "--no-such-flag")
    (tmp_path / "mine.py").write_text(
        "import os, mpisub\n"
        "class Faulty(mpisub.Objective):\n"
        "    def empty(self, n_columns): return 1 / 0\n"
        "    gains = add = None\n"
        "class Interrupted(Faulty):\n"
        "    def empty(self, n_columns): raise KeyboardInterrupt\n"
    )
    for name, status in (("Faulty", 1), ("Interrupted", 128 + signal.SIGINT)):
        assert (
            cli("select", "sets.dat", "-k", 1, "--objective", f"mine:{name}").returncode == status
        )
    version = run([sys.executable, "-m", "mpisub", "--version"])
    assert (version.returncode, version.stdout) == (0, f"mpisub {mpisub.__version__}\n")


def test_a_pickled_result_and_error_still_load():
    result = pickle.loads((STORED / "result.pickle").read_bytes())
    assert isinstance(result, mpisub.Result) and "indices=[2, 0]" in repr(result)
    assert result.to_dict().keys() == set(interface()["result keys"])
    assert mpisub.evaluate([{1, 2, 3}, {4}, {3, 4, 5, 6}], result).value == result.value == 6
    error = pickle.loads((STORED / "input_error.pickle").read_bytes())
    assert isinstance(error, mpisub.InputError) and "-k is 0" in str(error)
