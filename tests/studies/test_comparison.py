import csv
import json

import numpy as np
import pytest
from support import assert_refused, cli

import mpisub
from mpisub.cli.main import main
from mpisub.studies.comparison import Comparison

COLUMNS = ["run", "k", "seed", "value", "rounds", "oracle_calls", "bytes_sent", "seconds"]


def table(folder):
    with open(folder / "runs.csv") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def sets(tmp_path):
    random = np.random.default_rng(0)
    rows = [set(random.integers(0, 400, random.integers(1, 20)).tolist()) for _ in range(900)]
    path = tmp_path / "$x^{$ sets.dat"
    path.write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
    return path, rows


def test_the_standard_runs_are_what_select_gives(sets, tmp_path):
    (path, rows), out = sets, tmp_path / "out"
    assert main(["compare", str(path), "-k", "3,1%", "--seeds", "2", "--out", str(out)]) == 0
    found = table(out)
    assert list(found[0]) == COLUMNS and len(found) == 6 * 2 * 2
    options = {
        "paper t=1": {"finish": "none"},
        "paper t=4": {"finish": "none", "thresholds": 4},
        "default": {},
        "randgreedi M=4": {"algorithm": "randgreedi", "machines": 4},
        "greedy": {"algorithm": "greedy"},
    }
    for row in found[4:]:
        result = mpisub.select(path, int(row["k"]), seed=int(row["seed"]), **options[row["run"]])
        expected = result.value, result.rounds, result.oracle_calls
        assert (float(row["value"]), int(row["rounds"]), int(row["oracle_calls"])) == expected
    results = [json.loads(file.read_text())["result"] for file in (out / "runs").iterdir()]
    picks = {tuple(x["indices"]) for x in results if x["algorithm"] == "evaluate"}
    assert sorted(map(len, picks)) == [3, 3, 9, 9]
    covered = [len(set().union(*(rows[at] for at in each))) for each in picks]
    assert sorted(covered) == sorted(float(row["value"]) for row in found[:4])
    assert (out / "compare.pdf").read_bytes().startswith(b"%PDF")
    assert (out / "compare.png").read_bytes().startswith(b"\x89PNG")


def test_it_resumes_on_ranks_and_guards_its_folder(sets, tmp_path):
    words = ["compare", sets[0], "-k", 4, "--ranks", 2, "--out", tmp_path, "--run", "-t 2"]
    flags = ["--objective", "feature-based"]
    assert_refused(cli(*words, "--objective", "absent"), "in the run '-t 2'", "absent")
    assert cli(*words, "--seeds", 1, *flags).returncode == 0
    [first] = table(tmp_path)
    done = cli(*words, "--seeds", 2, "--run", "random", "--", *flags)
    assert "3 of 3 done" in done.stderr
    assert table(tmp_path)[0] == first and first["run"] == "'-t 2"
    alone = mpisub.select(sets[0], 4, thresholds=2, objective="feature-based")
    assert float(first["value"]) == alone.value
    assert_refused(cli(*words), "other settings")


def test_random_rows_avoid_those_that_were_dropped(tmp_path):
    data = np.random.default_rng(0).random((40, 2))
    data[::2] = np.nan
    np.save(path := tmp_path / "holes.npy", data)
    flags = ["-k", "15", "--seeds", "1", "--run", "random", "--missing", "drop"]
    assert main(["compare", str(path), *flags, "--out", str(tmp_path / "out")]) == 0


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        (["-k", "3,,4"], "-k is ''"),
        (["--seeds", "0"], "--seeds is 0"),
        (["--run", "--seed 3"], "--run '--seed 3': unrecognized"),
        (["--run", "--column 'a"], "quotation"),
        (["--run", "-t 0"], "-t is 0"),
        (["--run"], "expected one argument"),
        (["--finish", "swap"], "name the runs"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_made(flags, phrase, sets, tmp_path, capsys):
    assert main(["compare", str(sets[0]), "--out", str(tmp_path / "out"), *flags]) == 2
    assert phrase in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_random_rows_avoid_the_initial_ones_and_take_signed_scores(sets, tmp_path):
    np.save(scores := tmp_path / "scores.npy", np.linspace(-1, 1, 900))
    (initial := tmp_path / "initial.txt").write_text("\n".join(map(str, range(800))))
    flags = ["--initial", initial, "--scores", scores, "--score-weight", "50%", "--run", "random"]
    words = ["compare", sets[0], "-k", 10, "--seeds", 1, *flags, "--out", tmp_path / "out"]
    assert main(list(map(str, words))) == 0
    [run] = (tmp_path / "out" / "runs").iterdir()
    picks = json.loads(run.read_text())["result"]["indices"]
    assert len(picks) == 10 and min(picks) >= 800
    assert main(list(map(str, ["info", sets[0], *flags[:-2]]))) == 0


def test_machines_without_randgreedi_get_a_warning(caplog):
    Comparison(data="x.dat", common={"machines": 3})
    assert not caplog.text
    Comparison(data="x.dat", common={"machines": 3}, runs={"default": {}})
    assert "--machines has no effect" in caplog.text
