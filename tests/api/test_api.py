"""What `select` takes in memory, and what it leaves alone."""

import copy
import json

import numpy as np
import pandas as pd
import plain
import pyarrow as pa
import pytest
from scipy import sparse

import mpisub

X = plain.skewed_matrix(1, 80, 12)
EXPECTED = plain.greedy(plain.feature_based(X), 80, 5)


def picks(data, **options):
    return mpisub.select(data, 5, objective="feature-based", algorithm="greedy", **options)


def read_only(array):
    array.flags.writeable = False
    return array


def messy_csr():
    """Unsorted, with every entry split in two, and a stored zero in each row."""
    rows = [np.flatnonzero(row)[::-1] for row in X]
    indices = np.concatenate([[*row, *row, 0] for row in rows]).astype(int)
    data = np.concatenate([[*X[i, row] / 2, *X[i, row] / 2, 0] for i, row in enumerate(rows)])
    return sparse.csr_matrix((data, indices, np.cumsum([0, *(2 * len(r) + 1 for r in rows)])))


FORMS = {
    **{dtype: X.astype(dtype) for dtype in ("u1", "i2", ">i4", "u8", "f2", ">f4", ">f8", "g", "O")},
    "fortran": np.asfortranarray(X),
    "strided": np.repeat(X, 2, axis=1)[:, ::2],
    "read-only": read_only(X.astype(np.float32)),
    "lists": X.tolist(),
    "arrays": list(X),
    **{f: sparse.coo_array(X).asformat(f) for f in ("csr", "csc", "coo", "lil", "dok", "bsr")},
    "dia": sparse.dia_matrix(X),
    "frame": pd.DataFrame(X),
    "nullable frame": pd.DataFrame(X).astype("Int64"),
    "sparse frame": pd.DataFrame(X).astype(pd.SparseDtype(int, 0)),
    "frame of embeddings": pd.DataFrame({"vector": list(X), "year": range(80)}),
    "arrow": pa.table({str(j): X[:, j] for j in range(12)}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_matrix(form):
    assert picks(FORMS[form]).indices == EXPECTED


def test_the_callers_data_is_left_as_it_was():
    csr, dense = messy_csr(), X.astype(np.float64)
    before = copy.deepcopy(csr)
    assert picks(csr).indices == EXPECTED
    for part in ("data", "indices", "indptr"):
        assert np.array_equal(getattr(csr, part), getattr(before, part))
    mpisub.select(dense, 3, standardize=True, metric="cosine", weights=read_only(np.ones(12)))
    assert np.array_equal(dense, X)


def test_lists_of_sets():
    sets = [{"a", "b"}, set(), {"b", 10**18, "c"}, ("a", "a", "d")]
    assert mpisub.select(sets, 9, algorithm="greedy").gains == [3, 2]
    assert mpisub.select([[5, 6], [7]], 1).value == 2
    assert mpisub.select([[5, 6], [7, 7]], 2, format="sets").value == 3


def test_a_frames_labels():
    frame = pd.DataFrame(X, index=[f"r{i}" for i in range(80)]).assign(kind="same")
    assert picks(frame).labels == [f"r{i}" for i in EXPECTED]
    assert picks(frame, label_column="kind").labels == ["same"] * 5
    assert picks(pd.DataFrame(X)).labels is None


def test_the_default_objective_follows_the_layout():
    assert mpisub.select(X, 2).objective == "facility-location"
    assert mpisub.select(sparse.csr_array(X), 2).objective == "coverage"


def test_standardize_and_transpose():
    x = np.random.default_rng(0).normal(1e6, [1, 50, 1e3], (70, 3))
    scaled = (x - x.mean(axis=0)) / x.std(axis=0)
    result = mpisub.select(
        np.column_stack([x, np.full(70, 0.1)]).T, 4, standardize=True, transpose=True
    )
    assert result.value == pytest.approx(plain.facility(scaled)(result.indices))


def test_a_result_says_how_to_run_it_again():
    first = mpisub.select(X, 4, metric="rbf", thresholds=2, seed=np.int64(3), finish="swap")
    stored = json.loads(json.dumps(first.to_dict()))
    settings = {name: value for name, value in stored["parameters"].items() if name != "input"}
    again = mpisub.select(X, stored["k"], objective=stored["objective"], **settings)
    assert (again.indices, again.gains) == (first.indices, first.gains)


@pytest.mark.parametrize(
    ("data", "options", "phrase"),
    [
        (None, {}, "NoneType"),
        ([], {}, "no rows"),
        (np.ones(4), {}, "2-D"),
        (np.ones((2, 0)), {}, "0 columns"),
        (np.ones((2, 2), complex), {}, "real numbers"),
        ([[1.0, 2.0], [1.0]], {}, "not an array"),
        (pd.DataFrame({"a": [1, 2, "x"]}), {}, "row 2, column 'a'"),
        (np.ma.masked_equal(np.eye(2), 0), {}, "row 0, column 1"),
        (X, {"k": 0}, "-k"),
        (X, {"k": 2.5}, "-k"),
        (X, {"epsilon": 0}, "--epsilon"),
        (X, {"score_weight": 1e300}, "--score-weight"),
        (X, {"thresholds": 0}, "-t"),
        (X, {"objective": "nope"}, "choose from"),
        (X, {"objective": "absent.module:Name"}, "PYTHONPATH"),
        (X, {"objective": "log-det", "metric": "euclidean"}, "rbf, cosine"),
        (X, {"clients": "many"}, "--clients"),
        (X, {"weights": [1, 2]}, "12 columns"),
        (X, {"scores": -np.ones(80)}, "entry 0"),
        (X, {"initial": [80]}, "0 to 79"),
        (X, {"initial": np.ones(79, bool)}, "mask has 79 entries"),
    ],
)
def test_bad_arguments(data, options, phrase):
    with pytest.raises(mpisub.InputError, match=phrase):
        mpisub.select(data, **{"k": 2} | options)
