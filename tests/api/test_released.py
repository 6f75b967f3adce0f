"""What the releases promised. Later work may add to it, and may take nothing away."""

import json
import pickle
import shutil
import signal
import sys

import numpy as np
import pytest
from pinned_runs import POINTS, RESUME_EXACTLY, STOPPED
from public_interface import interface
from scipy.spatial.distance import cdist
from support import ROOT, assert_refused, cli, run

import mpisub
from mpisub.cli.main import main

STORED = ROOT / "tests" / "stored"
RELEASES = {
    release: json.loads((STORED / release / "interface.json").read_text())
    for release in ("v1", "v2")
}
#: Defaults that have another name now, for the same behaviour of a released call.
RENAMED_DEFAULTS = {"algorithm": "auto"}


def of_each_release(part):
    return [(release, name) for release, released in RELEASES.items() for name in released[part]]


@pytest.fixture
def sets_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sets.dat").write_text("1 2 3\n4\n3 4 5 6\n")


@pytest.mark.parametrize("release", RELEASES)
def test_names_and_result_keys(release):
    now, released = interface(), RELEASES[release]
    assert set(released["names"]) <= set(now["names"])
    assert all(hasattr(mpisub, name) for name in released["names"])
    assert set(released["result keys"]) <= set(now["result keys"])
    assert set(now["abstract methods"]) <= set(released["abstract methods"])
    assert issubclass(mpisub.InputError, ValueError) and mpisub.Objective.sparse is False


@pytest.mark.parametrize(("release", "function"), of_each_release("functions"))
def test_parameters_keep_their_places_and_defaults(release, function):
    then, now = RELEASES[release]["functions"][function], interface()["functions"][function]
    for name, (place, *default) in then.items():
        assert now[name][0] == place or place == "keyword", name
        if default:
            assert now[name][1] in (*default, RENAMED_DEFAULTS.get(name, *default)), name
    assert not [name for name in now.keys() - then.keys() if len(now[name]) == 1]


@pytest.mark.parametrize(("release", "command"), of_each_release("commands"))
def test_flags_keep_their_use(release, command):
    then, now = RELEASES[release]["commands"][command], interface()["commands"][command]
    for flag, use in then.items():
        assert now[flag]["takes a value"] == use["takes a value"], flag
        if now[flag]["choices"]:
            assert use["choices"] and set(use["choices"]) <= set(now[flag]["choices"]), flag
    for flag, use in now.items():
        assert not use["required"] or then[flag]["required"], flag


@pytest.mark.parametrize(("release", "words"), of_each_release("printed keys"))
def test_printed_keys(release, words, sets_file):
    done = cli(*words.split(), "--json")
    assert done.returncode == 0, done.stderr
    assert set(RELEASES[release]["printed keys"][words]) <= set(json.loads(done.stdout))


@pytest.mark.parametrize("release", RELEASES)
def test_a_plain_call_does_what_it_did(release, sets_file):
    result, released = mpisub.select("sets.dat", 2), RELEASES[release]
    assert (result.indices, result.format_version) == ([2, 0], 1)
    assert set(released["parameter keys"]) <= set(result.parameters)
    assert all(set(released["stage keys"]) <= set(stage) for stage in result.stages)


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


@pytest.mark.parametrize("release", RELEASES)
def test_a_pickled_result_and_error_still_load(release):
    result = pickle.loads((STORED / release / "result.pickle").read_bytes())
    assert isinstance(result, mpisub.Result) and "indices=[2, 0]" in repr(result)
    assert result.to_dict().keys() == set(interface()["result keys"])
    assert mpisub.evaluate([{1, 2, 3}, {4}, {3, 4, 5, 6}], result).value == result.value == 6
    error = pickle.loads((STORED / release / "input_error.pickle").read_bytes())
    assert isinstance(error, mpisub.InputError) and "-k is 0" in str(error)


def test_a_pickled_selector_still_predicts_and_fits():
    selector = pickle.loads((STORED / "v2" / "selector.pickle").read_bytes())
    fitted, new = POINTS[:100], POINTS[100:300]
    scale = np.sqrt([1, 2, 3]) / fitted.std(axis=0)  # its weights, on standardized columns
    nearest = cdist(new * scale, fitted[selector.indices_] * scale).argmin(axis=1)
    assert selector.predict(new).tolist() == nearest.tolist()
    assert "standardize=True" in repr(selector)
    assert len(selector.fit(new).indices_) == 5


def test_a_converted_file_keeps_its_labels_costs_and_groups():
    data, path = STORED / "v2" / "shops.h5", STORED / "v2" / "result.json"
    saved, options = json.loads(path.read_text()), {"objective": "feature-based", "quota": 2}
    selected = mpisub.select(data, algorithm="greedy", budget=9, **options)
    for result in (selected, mpisub.evaluate(data, path, budget=9, **options)):
        for key in ("indices", "labels", "cost", "group_counts"):
            assert getattr(result, key) == saved[key], key
        assert result.value == pytest.approx(saved["value"], rel=1e-9)
        assert result.to_dict().keys() >= saved.keys()


def test_a_saved_graph_still_serves():
    """It was saved with --neighbours 15."""
    x, path = POINTS[:150], STORED / "v3" / "neighbours.h5"
    result = mpisub.select(x, 15, graph=path)
    assert result.estimated_recall == 1
    assert result.mean_distance <= 1.03 * mpisub.select(x, 15).mean_distance
    with pytest.raises(mpisub.InputError, match="other data"):
        mpisub.select(POINTS[1:151], 15, graph=path)


def test_a_finished_study_is_reported_without_running_again(tmp_path):
    shutil.copytree(STORED / "v2" / "study", folder := tmp_path / "study")
    flags = ["--rows", 300, "-k", 3, "--repeats", 1, "--launcher", "absent"]
    done = cli("scaling", "strong", *flags, "--out", folder)
    assert done.returncode == 0, done.stderr
    assert len((folder / "summary.csv").read_text().splitlines()) == 3


@pytest.mark.parametrize("name", STOPPED)
def test_a_stopped_run_resumes(name, tmp_path, caplog):
    """Each archive is the checkpoint folder of a run that was stopped midway."""
    folder, (data, options) = STORED / "v2" / "checkpoints", STOPPED[name]
    then = json.loads((folder / "results.json").read_text())[name]
    shutil.unpack_archive(folder / f"{name}.zip", tmp_path)
    with caplog.at_level("INFO", "mpisub"):
        now = mpisub.select(data, checkpoint=tmp_path, **options)
    if not any(tmp_path.glob("step-*")):  # another version of mpisub does those steps again
        assert "resuming" in caplog.text
    assert len(set(now.indices)) == len(now.indices)
    if name in RESUME_EXACTLY:
        assert now.indices == then["indices"]
    assert now.value >= 0.999 * then["value"]
    if "cover" in options:
        assert now.value == then["value"] and now.cost <= 1.001 * then["cost"]
    if then["mean_distance"] is not None:
        assert now.mean_distance <= 1.001 * then["mean_distance"]
