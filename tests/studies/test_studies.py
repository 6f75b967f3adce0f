import csv
import os

import h5py
import numpy as np
import pytest
from scipy.sparse import csr_array
from support import assert_refused, cli

from mpisub import InputError
from mpisub.studies.scaling import Study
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
    assert_refused(cli(*words), "other settings")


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
        Study("weak", tmp_path, k=k)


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
