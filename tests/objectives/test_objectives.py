"""Each objective against its formula, in every form that its rows can take."""

import numpy as np
import plain
import pytest
from scipy import sparse

import mpisub
from mpisub.core import notes
from mpisub.index import running_nearest
from mpisub.objectives import facility, logdet, similarity_bounds
from mpisub.objectives.columnwise import Columnwise
from mpisub.problem.options import ALGORITHMS

every_formula = pytest.mark.parametrize("name", plain.FORMULAS)


def matrix(seed, n=120, columns=11, density=0.5):
    random = np.random.default_rng(seed)
    x = random.random((n, columns)) * (random.random((n, columns)) < density)
    x[7], x[n // 2] = 0, x[3]
    return x


def assert_is_greedy(result, f, n):
    """Each pick is a best row, to within rounding, and each gain is the formula's."""
    for step, (row, gain) in enumerate(zip(result.indices, result.gains, strict=True)):
        before = result.indices[:step]
        gains = [f([*before, other]) - f(before) for other in range(n) if other not in before]
        tolerance = {"rel": 1e-9, "abs": 1e-12 * f(result.indices)}
        assert gain == pytest.approx(f([*before, row]) - f(before), **tolerance)
        assert gain == pytest.approx(max(gains), **tolerance)
    assert result.indices


@every_formula
@pytest.mark.parametrize("extras", [False, True])
def test_greedy_follows_the_formula(name, extras):
    x, random = matrix(0), np.random.default_rng(1)
    weights, scores = (random.random(11), random.random(120)) if extras else (1.0, np.zeros(120))
    whole = plain.FORMULAS[name](x, weights)
    options = {"weights": weights, "scores": scores, "score_weight": 0.3} if extras else {}
    result = mpisub.select(x, 5, algorithm="greedy", **plain.options_of(name), **options)
    assert_is_greedy(result, lambda picks: whole(picks) + 0.3 * scores[picks].sum(), 120)


@every_formula
def test_builtins_pass_the_check(name):
    assert mpisub.check_objective(data=matrix(2), trials=5, **plain.options_of(name))


@every_formula
@pytest.mark.parametrize(("columns", "density"), [(13, 0.5), (300, 0.02)])
def test_dense_and_sparse_give_one_answer(name, columns, density):
    x = matrix(3, 700, columns, density)
    for method in ({}, {"algorithm": "greedy", "finish": "swap"}):
        dense, csr = (
            mpisub.select(form, 4, **plain.options_of(name), **method)
            for form in (x, sparse.csr_array(x))
        )
        assert dense.indices == csr.indices
        assert dense.gains == pytest.approx(csr.gains, rel=1e-13)


@pytest.mark.parametrize("name", ["coverage", *(f"feature-based {f}" for f in plain.CONCAVE)])
def test_sets_are_rows_of_ones(name):
    x = (matrix(13, 2600, 9, 0.9) > 0) * 1.0
    sets = [set(np.flatnonzero(row).tolist()) for row in x]
    # So many initial rows take the counts past the table of small ones.
    for initial in ([], range(2400)) if name.startswith("feature") else ([],):
        options = plain.options_of(name) | {"initial": list(initial), "certify": True}
        as_sets, dense = (mpisub.select(form, 3, **options) for form in (sets, x))
        assert (as_sets.indices, as_sets.gains) == (dense.indices, dense.gains)
        assert as_sets.upper_bound == pytest.approx(dense.upper_bound, rel=1e-3)


@pytest.mark.parametrize("metric", ["euclidean", "rbf", "cosine"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("spread", [3, 1e7])
def test_a_column_of_timestamps(metric, form, spread):
    x = matrix(4, 90, 200, 0.015)
    x[:, 0] = 1.7e9 + np.round(spread * np.random.default_rng(0).random(90))
    result = mpisub.select(
        form(x), 5, objective="facility-location", metric=metric, algorithm="greedy"
    )
    assert_is_greedy(result, plain.facility(x, metric=metric), 90)


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_the_scale_of_the_data_changes_no_pick(scale):
    x = matrix(5, 400)
    for metric in ("euclidean", "rbf", "cosine"):
        picks = [
            mpisub.select(y, 6, metric=metric, algorithm="greedy").indices for y in (x, x * scale)
        ]
        assert picks[0] == picks[1]


def test_few_distinct_rows_stop_early():
    x = np.tile([[1.0, 2], [3, 1], [0, 0], [0.3, 0.6]], (800, 1))
    assert sorted(mpisub.select(x, 9, algorithm="greedy").indices) == [0, 1, 2, 3]
    assert len(mpisub.select(x, 9, metric="cosine").indices) == 2


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "rbf"])
def test_sampled_clients_are_valued_over_all_rows(metric, monkeypatch):
    monkeypatch.setattr(running_nearest, "_POINTS_IN_TILE", 4)
    x = matrix(6, 250)
    result = mpisub.select(x, 6, metric=metric, clients=40, initial=[1], certify=True)
    f = plain.facility(x, metric=metric)
    values = [f([1, *result.indices[:count]]) for count in range(7)]
    assert result.gains == pytest.approx(np.diff(values))
    assert (result.sampled_clients, result.guarantee) == (40, None)
    assert mpisub.select(x, 6, metric=metric, clients=40, initial=[1]).upper_bound is None
    best = mpisub.select(x, 6, metric=metric, initial=[1], algorithm="greedy", finish="swap")
    assert result.value <= best.value <= result.upper_bound  # which is proved over every pair
    if metric == "euclidean":
        distances = ((x[:, None] - x[[1, *result.indices]]) ** 2).sum(axis=2)
        assert result.mean_squared_distance == pytest.approx(distances.min(axis=1).mean())


@pytest.mark.parametrize("objective", ["facility-location", "log-det"])
def test_memory_limits_change_no_answer(objective, monkeypatch):
    x = matrix(7, 1500)
    roomy = mpisub.select(x, 20, objective=objective)
    monkeypatch.setattr(facility, "_CACHE_BYTES", 0)
    monkeypatch.setattr(facility, "_STATE_BYTES", 0)
    monkeypatch.setattr(similarity_bounds, "_ENTRIES_IN_CHUNK", 0)
    monkeypatch.setattr(logdet, "_WORK_BYTES", 0)
    tight = mpisub.select(x, 20, objective=objective)
    assert (tight.indices, tight.gains) == (roomy.indices, roomy.gains)


def test_sigma_and_gamma():
    x = matrix(8)
    result = mpisub.select(x, 4, objective="log-det", sigma=0.3, algorithm="greedy")
    assert_is_greedy(result, plain.log_det(x, sigma=0.3), 120)
    kernel = np.exp(-2.5 * ((x[:, None] - x) ** 2).sum(axis=2))
    result = mpisub.select(x, 4, metric="rbf", gamma=2.5, algorithm="greedy")
    assert_is_greedy(result, plain.facility(kernel, metric="precomputed"), 120)


class Roots(mpisub.Objective):
    power = 0.5

    def empty(self, n_columns):
        return np.zeros(n_columns)

    def gains(self, state, rows):
        return ((state + rows) ** self.power - state**self.power).sum(axis=1)

    def add(self, state, row):
        state += row
        return state


class SparseCoverage(mpisub.Objective):
    sparse = True

    def empty(self, n_columns):
        return np.ones(n_columns)

    def gains(self, state, rows):
        return rows.sign() @ state

    def add(self, state, row):
        state[row.indices] = 0
        return state


@pytest.mark.parametrize("algorithm", [name for name in ALGORITHMS if name != "graph-greedy"])
@pytest.mark.parametrize("finish", ["none", "greedy"])
def test_a_custom_objective_equals_its_compiled_twin(algorithm, finish, monkeypatch):
    # Cheap objectives add their largest rows to the sample, which would not be the same run.
    if finish == "greedy" and algorithm in ("auto", "threshold"):
        monkeypatch.setattr(Columnwise, "is_cheap", False)
    x = matrix(9, 2500, 60, 0.1)
    for custom, name in (Roots(), "feature-based"), (SparseCoverage(), "coverage"):
        mine, theirs = (
            mpisub.select(x, 7, objective=objective, algorithm=algorithm, finish=finish)
            for objective in (custom, name)
        )
        assert mine.indices == theirs.indices
        assert mine.value == pytest.approx(theirs.value)


def test_a_weighted_sum():
    x, weights = matrix(10, 14), np.arange(11.0)
    parts = plain.facility(x, metric="cosine"), plain.coverage(x, weights), plain.feature_based(x)

    def f(picks):
        return float(np.dot([2, 0.05, 1], [part([0, *picks]) - part([0]) for part in parts]))

    blend = 2 * mpisub.builtin("facility-location", metric="cosine") + Roots()
    blend += np.float64(0.05) * mpisub.builtin("coverage", weights=weights)
    result = mpisub.select(x, 3, objective=blend, algorithm="greedy", initial=[0], certify=True)
    assert result.value == pytest.approx(f(result.indices))
    assert result.indices == plain.greedy(f, 14, 3, without=[0])
    assert result.upper_bound >= max(
        f([a, b, c]) for a in range(1, 14) for b in range(1, a) for c in range(1, b)
    )
    with pytest.raises(mpisub.InputError, match="weight"):
        -1 * blend


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"power": 2}, r"not submodular: row \d+ gains .* over rows \[\], but"),
        ({"gains": lambda self, s, rows: (rows - s).sum(axis=1)}, r"Over rows \[\d.*not monotone"),
        ({"add": lambda self, s, row: s + 2 * row}, "not a function of the set"),
        ({"gains": lambda self, s, rows: rows.sum(axis=1) / len(rows)}, "not repeatable"),
    ],
)
def test_the_check_shows_a_counter_example(change, fault):
    assert mpisub.check_objective(Roots(), matrix(11))
    with pytest.raises(mpisub.InputError, match=fault):
        mpisub.check_objective(type("Broken", (Roots,), change)(), matrix(11))


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize(
    ("name", "entry"),
    [
        *((name, np.nan) for name in ("coverage", "facility-location", "log-det")),
        ("facility-location cosine", -np.inf),
        ("facility-location", 1e200),
        ("feature-based", -1),
        ("saturated-coverage", -1),
        ("facility-location precomputed", -0.1),
        ("probabilistic-coverage", 1.01),
    ],
)
def test_entries_that_void_the_guarantee_are_refused(name, entry, form):
    x = matrix(12)
    x[41, 6] = entry
    with pytest.raises(mpisub.InputError, match="row 41, column 6"):
        mpisub.select(form(x), 3, **plain.options_of(name))


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "rbf"])
@pytest.mark.parametrize("shape", ["plain", "outliers", "zero columns", "sparse"])
def test_float32_bounds_enclose_every_exact_gain(metric, shape, monkeypatch):
    x = matrix(9, 400, 300, 0.02 if shape == "sparse" else 0.6)
    x[::50] *= 1000 if shape == "outliers" else 1
    x[:, :99] *= shape != "zero columns"
    bracket, checked = facility.Facility.gain_bounds, []

    def checking(self, state, rows, at):
        low, high = bracket(self, state, rows, at)
        gains = self.gains(state, rows, at)
        checked.extend((low <= gains) & (gains <= high))
        return low, high

    monkeypatch.setattr(facility.Facility, "gain_bounds", checking)
    data = sparse.csr_array(x) if shape == "sparse" else x
    mpisub.select(data, 20, objective="facility-location", metric=metric, algorithm="greedy")
    assert len(checked) > 1000 and all(checked)


def test_a_long_search_for_the_first_pick_reports_progress(monkeypatch, caplog):
    monkeypatch.setattr(notes, "_SECONDS_BETWEEN_LINES", 0)
    x = np.random.default_rng(0).random((200, 64)) < 0.2
    with caplog.at_level("INFO", "mpisub"):
        mpisub.select(x, 1, objective="facility-location", metric="tanimoto", algorithm="greedy")
    tasks = [message.split(":")[0] for message in caplog.messages]
    assert "comparing" in tasks[: tasks.index("picking")]
