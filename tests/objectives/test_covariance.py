"""Log-det of a given covariance, against NumPy's determinants."""

import json

import numpy as np
import plain
import pytest
from scipy import sparse
from support import cli
from test_objectives import assert_is_greedy

import mpisub
from mpisub.objectives import covariance

GIVEN = {"objective": "log-det", "metric": "precomputed"}


def kernel(n, rank=30, seed=0):
    """It has zeros, negative entries, variances of many sizes, and a row with none."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(n, rank)) * (random.random((n, rank)) < 0.2)
    x *= 10 ** random.uniform(-1, 1, (n, 1))
    x[2] = 0
    return x @ x.T


def formula(k, sigma=1.0):
    def f(picks):
        rows = np.array(picks, int)
        return np.linalg.slogdet(np.eye(len(rows)) + k[np.ix_(rows, rows)] / sigma**2)[1] / 2

    return f


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("scale", "sigma"), [(1, 1), (1, 0.05), (1e16, 1), (1e-20, 1e-10)])
def test_greedy_follows_the_formula(form, scale, sigma):
    k = kernel(40) * scale
    result = mpisub.select(form(k), 6, sigma=sigma, algorithm="greedy", **GIVEN)
    assert_is_greedy(result, formula(k, sigma), 40)
    assert result.indices == plain.greedy(formula(k, sigma), 40, 6)


@pytest.mark.parametrize(
    "options",
    [
        {"k": 5, "initial": [2, 3, 7]},
        {"k": 5, "algorithm": "threshold", "finish": "none"},
        {"k": 5, "algorithm": "randgreedi"},
        {"k": 5, "finish": "swap"},
        {"budget": 6, "costs": np.arange(60) % 3 + 1},
        {"k": 6, "groups": np.arange(60) % 3},
        {"cover": "50%"},
    ],
)
def test_values_under_every_limit(options):
    k, initial = kernel(60), options.get("initial", [])
    f, result = formula(k), mpisub.select(k, **options, **GIVEN)
    assert result.value == pytest.approx(f([*initial, *result.indices]) - f(initial))
    assert mpisub.select(sparse.csr_array(k), **options, **GIVEN).indices == result.indices


def test_within_groups_and_bounds():
    k, groups = kernel(12), np.arange(12) % 2
    result = mpisub.select(k, 4, groups=groups, within_groups=True, **GIVEN)
    assert result.value == pytest.approx(formula(k * (groups == groups[:, None]))(result.indices))
    bound = mpisub.select(k, 3, certify=True, **GIVEN).upper_bound
    assert bound >= plain.optimum(formula(k), 12, 3) * (1 - 1e-12)


def test_a_rounded_matrix_of_low_rank_is_taken():
    k = kernel(500, 8)
    result = mpisub.select(k.astype(np.float32), 20, **GIVEN)
    assert result.value == pytest.approx(formula(k)(result.indices), rel=1e-4)


def test_one_answer_on_any_ranks(tmp_path):
    np.save(tmp_path / "k.npy", k := kernel(300))
    flags = ["--objective", "log-det", "--metric", "precomputed", "-k", "7", "--json"]
    spread = json.loads(cli("select", tmp_path / "k.npy", *flags, ranks=3).stdout)
    alone = mpisub.select(k, 7, **GIVEN)
    assert (spread["indices"], spread["gains"]) == (alone.indices, alone.gains)


INDEFINITE = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    ("k", "fault"),
    [
        (np.ones((3, 4)), "square matrix .* 3 rows and 4 columns"),
        (np.eye(5) + np.eye(5, k=4) / 2, "symmetric .* row 0, column 4 is 0.5"),
        (np.diag([1.0, -2]), "row 1 has -2 on the diagonal"),
        (1 - np.eye(3), "row 0, column 1 is 1, which is too large"),
        (INDEFINITE, "eigenvalue of -0.8 .* rows 0, 1, 2"),
        (np.full((3, 3), 1e20), "--sigma 1 is too small .* row 1"),
    ],
)
def test_what_is_no_covariance_is_refused(form, k, fault):
    with pytest.raises(mpisub.InputError, match=fault):
        mpisub.select(form(k), 2, **GIVEN)


def test_a_fault_outside_the_sample_shows_on_the_way(monkeypatch):
    monkeypatch.setattr(covariance, "_ROWS_FOR_EIGENVALUES", 1)
    with pytest.raises(mpisub.InputError, match="leave row 2 a negative variance"):
        mpisub.select(INDEFINITE, 3, **GIVEN)
