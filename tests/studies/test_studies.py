import csv
import os
import shutil
from itertools import product

import h5py
import numpy as np
import pytest
from scipy.sparse import csr_array
from support import ROOT, assert_refused, cli, cli_json

import mpisub
from mpisub import InputError
from mpisub.cli.main import main
from mpisub.studies.generators import generate
from mpisub.studies.scaling import ScalingStudy
from mpisub.studies.scaling_report import medians


def read(path):
    with h5py.File(path) as file:
        x = file["X"]
        if isinstance(x, h5py.Dataset):
            return x[:]
        parts = x["data"][:], x["indices"][:], x["indptr"][:]
        return csr_array(parts, tuple(x.attrs["shape"])).toarray()


def test_a_study_reports_resumes_and_guards_its_folder(tmp_path):
    words = ["scaling", "strong", "--rows", 9000, "-k", 5, "--repeats", 1, "--out", tmp_path]
    flags = ["--", "--algorithm", "greedy"]
    assert cli(*words, "--ranks", "1", *flags).returncode == 0
    first = (tmp_path / "runs" / "1-ranks-1.json").read_text()
    done = cli(*words, "--ranks", "1,3", *flags)
    assert (tmp_path / "runs" / "1-ranks-1.json").read_text() == first
    assert '"algorithm": "greedy"' in first
    with open(tmp_path / "summary.csv") as file:
        one, three = csv.DictReader(file)
    assert (one["value"], one["sent_to_central"]) == (three["value"], three["sent_to_central"])
    is_crowded = len(os.sched_getaffinity(0)) < 3
    assert three["oversubscribed"] == str(is_crowded)
    assert ("more ranks than cores" in done.stdout) == is_crowded == (three["speedup"] == "")
    assert (tmp_path / "scaling.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "scaling.pdf").read_bytes().startswith(b"%PDF")
    assert_refused(cli(*words), "other settings")


def test_a_released_study_gains_scatter_beside_parallel(tmp_path):
    shutil.copytree(ROOT / "tests/stored/v2/study", folder := tmp_path / "study")
    flags = ["--rows", 300, "-k", 3, "--repeats", 1, "--load", "scatter,parallel"]
    done = cli("scaling", "strong", *flags, "--out", folder)
    assert (done.returncode, done.stderr.count(": done")) == (0, 2), done.stderr
    with open(folder / "summary.csv") as file:
        rows = {(row["load"], row["ranks"]): row for row in csv.DictReader(file)}
    assert list(rows) == list(product(["parallel", "scatter"], "12"))
    assert len({row["value"] for row in rows.values()}) == 1
    old, new = rows["parallel", "2"], rows["scatter", "2"]
    assert old["most_busy_seconds"] == "" and float(new["most_busy_seconds"]) > 0
    assert int(new["bytes_sent"]) > int(new["bytes_at_centre"])


def test_a_weak_study_of_embeddings_keeps_k_a_share(tmp_path):
    data = ["--kind", "blobs", "--columns", 8, "--rows", 3000, "-k", "10%"]
    done = cli("scaling", "weak", *data, "--repeats", 1, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    with open(tmp_path / "summary.csv") as file:
        assert [(row["n"], row["k"]) for row in csv.DictReader(file)] == [
            ("3000", "300"),
            ("6000", "600"),
        ]
    assert '"name": "lists"' in (tmp_path / "runs" / "2-ranks-1.json").read_text()


@pytest.mark.parametrize("k", ["0", "0%", "101%", "1.5", "many"])
def test_a_study_refuses_a_size_before_it_makes_anything(k, tmp_path):
    with pytest.raises(InputError, match="-k is"):
        ScalingStudy(mode="weak", out=tmp_path, k=k)


@pytest.mark.parametrize(
    "settings",
    [
        {"input": "x.h5", "rows": 9},
        {"input": "x.h5", "kind": "blobs"},
        {"kind": "ba", "columns": 3},
    ],
)
def test_a_study_warns_of_settings_that_cannot_apply(settings, caplog):
    ScalingStudy(mode="strong", input="x.h5")
    assert not caplog.text
    ScalingStudy(mode="strong", **settings)
    assert "no effect" in caplog.text


@pytest.mark.parametrize(("mode", "expected"), [("strong", (2, 0.5)), ("weak", (8, 2))])
def test_speedup_and_efficiency_come_from_medians(mode, expected):
    times = {2: [9, 8, 1], 8: [4, 100, 3]}
    rows = [
        {"ranks": ranks, "repeat": 0, "oversubscribed": False, "seconds": seconds}
        for ranks in times
        for seconds in times[ranks]
    ]
    last = medians(rows, mode)[-1]
    assert (last["speedup"], last["efficiency"]) == expected


def test_the_planted_optimum_is_there(generated):
    path = generated("planted", "-n", 500, "-k", 7)
    matrix = read(path)
    planted = [np.arange(350) % 7 == part for part in range(7)]
    assert all((matrix == row).all(axis=1).any() for row in planted)
    with h5py.File(path) as file:
        assert file.attrs["optimum"] == matrix.shape[1] == 350


@pytest.mark.parametrize("kind", ["zipf", "planted", "few-large", "blobs"])
def test_instances_follow_their_seed(kind, generated):
    flags = ["-n", 300, "-k", 4, "--columns", 90]
    default, same, other = (
        read(generated(kind, *flags, *seed)) for seed in ([], ["--seed", 0], ["--seed", 1])
    )
    assert default.shape == (300, 90)
    assert np.array_equal(default, same) and not np.array_equal(default, other)


def test_ba_is_a_simple_graph_with_the_degrees_of_the_theory(generated):
    n, m = 40_000, 3
    with h5py.File(generated("ba", "-n", n, "--edges", m)) as file:
        graph = csr_array(tuple(file["X"][x][:] for x in ("data", "indices", "indptr")), (n, n))
    assert (graph != graph.T).nnz == 0 and graph.diagonal().all() and graph.max() == 1
    assert graph.nnz == n + 2 * m * (n - m)
    degrees = np.diff(graph.indptr) - 1
    for d in (3, 4, 6, 12, 30):  # Bollobás, Riordan, Spencer and Tusnády, 2001
        assert np.mean(degrees >= d) == pytest.approx(m * (m + 1) / (d * (d + 1)), rel=0.08)
    one, other = (read(generated("ba", "-n", 50, "--seed", seed)) for seed in (0, 1))
    assert not np.array_equal(one, other)


@pytest.mark.parametrize("t", [1, 3])
def test_the_padded_instance_is_tight_through_the_filter(t, tmp_path):
    path = tmp_path / "hard.h5"
    facts = cli_json("generate", "hard", path, "-n", 20_000, "-k", 12, "-t", t, "--seed", 4)
    assert facts["n"] == 20_000 and facts["first_seed"] == 4 < facts["last_seed"]
    assert mpisub.select(path, 12, algorithm="greedy").value == facts["optimum"]
    for seed in (4, facts["last_seed"]):
        run = mpisub.select(path, 12, thresholds=t, opt=facts["optimum"], finish="none", seed=seed)
        assert run.value / facts["optimum"] == pytest.approx(1 - (t / (t + 1)) ** t, abs=3e-4)
        assert 12 * t < run.sent_to_central <= 24 * t and run.sample_size < 2200 * t


@pytest.mark.parametrize(
    ("kind", "settings", "cure"),
    [
        ("hard", {"n": 100}, "at least 120"),
        ("hard", {"n": 1200, "t": 4}, "Raise -n"),
        ("ba", {"n": 5}, "fewer than -n"),
    ],
)
def test_an_impossible_instance_is_refused(kind, settings, cure):
    with pytest.raises(InputError, match=cure):
        generate(kind, **settings)


def test_the_claims_of_the_paper(tmp_path):
    done = cli("reproduce", "-n", 100_000, "--seeds", 1, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    with open(tmp_path / "runs.csv") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 21
    for row in rows:
        t, ratio, is_known = int(row["t"]), float(row["ratio"]), "unknown" not in row["run"]
        claim = (1 - (t / (t + 1)) ** t) / (1 if is_known else 1.1)
        assert claim <= ratio <= (claim + 3e-4 if "tight" in row["run"] else 1)
        assert int(row["rounds"]) == 2 * t
        assert not is_known or int(row["sent_to_central"]) <= t * (int(row["n"]) * 60) ** 0.5
    assert (tmp_path / "claims.pdf").exists() and (tmp_path / "claims.png").exists()


def test_generate_warns_of_each_flag_that_its_kind_lacks(tmp_path, capsys):
    flags = ["-n", "9", "-k", "2", "-t", "2", "--columns", "5"]
    assert main(["generate", "zipf", str(tmp_path / "x.h5"), *flags]) == 0
    said = capsys.readouterr().err
    assert "-k has no effect" in said and "-t has no effect" in said and "--columns" not in said
