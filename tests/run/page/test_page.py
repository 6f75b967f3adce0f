"""What `--report` says, against plain NumPy. test_page_in_browser.py has how it looks."""

import html
import json
import os
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.datasets import make_blobs
from support import MPIEXEC, assert_refused, cli, cli_json, run

import mpisub
from mpisub.run.page import chance

X, GROUPS = make_blobs([150, 100, 50], 6, cluster_std=2, random_state=0)
RANDOM = np.random.default_rng(0)
SETS = RANDOM.random((300, 200)) < RANDOM.uniform(0.01, 0.1, (300, 1))
COSTS, AMOUNTS = RANDOM.uniform(1, 5, 300), RANDOM.uniform(0, 3, 300)


class Page:
    def __init__(self, path):
        self.source = Path(path).read_text("utf-8")
        found = re.findall(r"<title>([\d,]+) picks?: (\S+); random: (\S+)</title>", self.source)
        figures = np.array([[float(x.replace(",", "")) for x in line] for line in found])
        counts, self.picks, self.random = figures.reshape(-1, 3).T
        self.counts = counts.astype(int)

    def part(self, name):
        return re.search(f'<section id="{name}".*?</section>', self.source, re.DOTALL)[0]

    def text(self, name):
        return html.unescape(re.sub("(<[^>]*>)+", " ", self.part(name)))

    @property
    def command(self):
        return html.unescape(re.search("<pre>(.*)</pre>", self.source)[1])


@pytest.fixture
def reported(tmp_path, monkeypatch):
    """Run with a report. Return the result, the page, and the random rows that it drew."""
    drawn = []

    def spying(draw):
        def spy(*arguments):
            drawn[:] = draw(*arguments)
            return drawn

        return spy

    for name in ("like_in_groups", "like_in_cost"):
        monkeypatch.setattr(chance, name, spying(getattr(chance, name)))

    def call(*arguments, function=mpisub.select, **options):
        result = function(*arguments, report=tmp_path / "page.html", **options)
        return result, Page(tmp_path / "page.html"), [each.numbers.tolist() for each in drawn]

    return call


def assert_curves(page, result, drawn, measure):
    assert page.counts[-1] == len(result.indices)
    assert len(page.counts) > len(result.indices) // 2
    own = [measure(result.indices[:count]) for count in page.counts]
    random = [np.mean([measure(rows[:count]) for rows in drawn]) for count in page.counts]
    assert page.picks == pytest.approx(own, rel=6e-4)
    assert page.random == pytest.approx(random, rel=6e-4)


SQUARED = cdist(X, X, "sqeuclidean")
COSINE = cdist(X, X, "cosine")
JACCARD = cdist(SETS, SETS, "jaccard")
APART = np.where(GROUPS[:, None] == GROUPS, SQUARED, np.inf)
SIMILAR = np.exp(-0.01 * SQUARED)
STRETCHED = cdist(X, X, "sqeuclidean", w=AMOUNTS[:6])
TARGET = X[:40] + 1
TO_TARGET = cdist(X, TARGET, "sqeuclidean")
FACILITY = {"objective": "facility-location"}
CASES = {
    "coverage": (sparse.csr_array(SETS), {}, lambda s: SETS[s].any(0).sum()),
    "scores": (
        sparse.csr_array(SETS),
        {"scores": AMOUNTS, "initial": [0, 1]},
        lambda s: (SETS[s].any(0) & ~SETS[:2].any(0)).sum() + AMOUNTS[s].sum(),
    ),
    "features": (X**2, {"objective": "feature-based"}, lambda s: np.sqrt((X[s] ** 2).sum(0)).sum()),
    "log-det": (
        X,
        {"objective": "log-det", "gamma": 0.01},
        lambda s: np.linalg.slogdet(np.eye(len(s)) + SIMILAR[s][:, s])[1] / 2,
    ),
    "graph-cut": (
        X,
        {"objective": "graph-cut", "metric": "rbf", "gamma": 0.01},
        lambda s: SIMILAR[s].sum() - 0.4 * SIMILAR[s][:, s].sum(),
    ),
    "precomputed": (
        SIMILAR,
        {"metric": "precomputed"},
        lambda s: SIMILAR[s].max(0, initial=0).sum(),
    ),
    "sum": (
        X,
        {"objective": 2 * mpisub.builtin("facility-location", metric="rbf", gamma=0.01)},
        lambda s: 2 * SIMILAR[s].max(0, initial=0).sum(),
    ),
    "euclidean": (X, {}, lambda s: SQUARED[s].min(0).mean()),
    "far away": (X + 1e9, {}, lambda s: SQUARED[s].min(0).mean()),
    "sparse": (sparse.csr_array(X), FACILITY, lambda s: SQUARED[s].min(0).mean()),
    "cosine": (X, {"metric": "cosine"}, lambda s: COSINE[s].min(0).clip(max=1).mean()),
    "rbf": (X, {"metric": "rbf", "gamma": 0.01}, lambda s: 1 - SIMILAR[s].max(0).mean()),
    "tanimoto": (
        sparse.csr_array(SETS),
        FACILITY | {"metric": "tanimoto"},
        lambda s: np.where(SETS.any(1), JACCARD[s].min(0), 1).mean(),
    ),
    "initial": (X, {"initial": [5], "scores": AMOUNTS}, lambda s: SQUARED[[5, *s]].min(0).mean()),
    "weights": (X, {"weights": AMOUNTS[:6]}, lambda s: STRETCHED[s].min(0).mean()),
    "row weights": (
        X,
        {"row_weights": AMOUNTS},
        lambda s: np.average(SQUARED[s].min(0), weights=AMOUNTS),
    ),
    "target": (X, {"target": TARGET}, lambda s: TO_TARGET[s].min(0).mean()),
    "quota": (X, {"groups": GROUPS, "quota": "equal"}, lambda s: SQUARED[s].min(0).mean()),
    "within": (X, {"groups": GROUPS, "within_groups": True}, lambda s: APART[s].min(0).mean()),
    "lists": (X, {"neighbours": 20}, lambda s: SQUARED[s].min(0).mean()),
    "lists, cosine": (
        X,
        {"neighbours": 20, "metric": "cosine", "initial": [5], "row_weights": AMOUNTS},
        lambda s: np.average(COSINE[[5, *s]].min(0).clip(max=1), weights=AMOUNTS),
    ),
    "lists, within": (
        X,
        {"neighbours": 20, "groups": GROUPS, "within_groups": True},
        lambda s: APART[s].min(0).mean(),
    ),
    "coverage, within": (
        sparse.csr_array(SETS),
        {"groups": GROUPS, "within_groups": True},
        lambda s: sum(SETS[s][GROUPS[s] == group].any(0).sum() for group in range(3)),
    ),
    "randgreedi": (X, {"algorithm": "randgreedi"}, lambda s: SQUARED[s].min(0).mean()),
    "k-center": (X, {"objective": "k-center"}, lambda s: SQUARED[s].min(0).max() ** 0.5),
    "k-center, cosine": (
        X,
        {"objective": "k-center", "metric": "cosine"},
        lambda s: COSINE[s].min(0).max(),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_both_curves_follow_the_formula(case, reported):
    data, options, measure = CASES[case]
    result, page, drawn = reported(data, 15, **options)
    assert_curves(page, result, drawn, measure)
    assert all(len(set(rows) - set(options.get("initial", ()))) == 15 for rows in drawn)
    assert "estimate" not in page.text("curve")
    assert result.indices == mpisub.select(data, 15, **options).indices


@pytest.mark.parametrize("case", ["coverage", "euclidean", "lists", "k-center"])
def test_evaluate_reports_on_the_order_given(case, reported):
    data, options, measure = CASES[case]
    result, page, drawn = reported(data, [9, 2, 250, 31], function=mpisub.evaluate, **options)
    assert_curves(page, result, drawn, measure)
    assert page.command.startswith("mpisub.evaluate(data, [9, 2, 250, 31], ")


def test_random_rows_come_from_the_same_groups(reported):
    names = np.array(["a", "b", "c"])[GROUPS]
    result, page, drawn = reported(X, groups=names, quota={"a": 2, "b": 0, "c": 40})
    assert all((GROUPS[rows] == GROUPS[result.indices]).all() for rows in drawn)
    assert len({tuple(rows) for rows in drawn}) == len(drawn) > 1
    assert "a 150 2 b 100 0 c 50 40 No picks come from 1 group" in page.text("groups")


@pytest.mark.parametrize("limit", [{"budget": 30}, {"cover": "90%"}])
def test_random_rows_get_the_same_money(limit, reported):
    result, page, drawn = reported(sparse.csr_array(SETS), costs=COSTS, **limit)
    assert all(result.cost - 2 < COSTS[rows].sum() <= result.cost + 1e-9 for rows in drawn)
    assert page.random[-1] == pytest.approx(np.mean([SETS[rows].any(0).sum() for rows in drawn]))
    assert "against the cost" in page.text("curve")


@pytest.mark.parametrize("objective", ["facility-location", "k-center"])
def test_on_many_rows_the_random_curve_is_an_estimate_and_says_so(objective, reported):
    rows = np.random.default_rng(1).standard_t(5, (12_000, 4))
    result, page, drawn = reported(rows, 100, objective=objective)
    own, *random = (cdist(rows, rows[s]).min(1) for s in (result.indices, *drawn))
    measure = np.max if objective == "k-center" else lambda distances: np.mean(distances**2)
    assert page.picks[-1] == pytest.approx(measure(own), rel=6e-4)
    assert page.picks[page.counts == 50] == pytest.approx(
        measure(cdist(rows, rows[result.indices[:50]]).min(1)), rel=6e-4
    )
    assert page.random[-1] == pytest.approx(np.mean([measure(d) for d in random]), rel=0.03)
    assert "is an estimate" in page.text("curve")


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
def test_the_picture_is_on_the_principal_components(kind, reported):
    result, page, _ = reported(kind(X), 12, **FACILITY)
    marks = re.findall(r'cx="(\S+)" cy="(\S+)"[^>]*><title>pick \d+: row (\d+)', page.source)
    *places, rows = np.array(marks, float).T
    assert rows.tolist() == result.indices[::-1]
    left, sizes, _ = np.linalg.svd(X - X.mean(0), full_matrices=False)
    for axis, place in enumerate(places):
        assert abs(np.corrcoef(place, left[rows.astype(int), axis])[0, 1]) > 0.9999
    assert f"{np.sum(sizes[:2] ** 2) / np.sum(sizes**2):.1%}" in page.text("picture")


@pytest.mark.parametrize("k", [3, 5, 8])
def test_rounding_never_makes_a_proof_say_more(k, reported):
    result, page, _ = reported(X, k, certify=True)
    least, excess = re.search(r"below (\S+), so this is at most (\S+)%", page.text("good")).groups()
    assert 0.998 < float(least) / result.distance_lower_bound <= 1 + 1e-7
    assert (
        -1e-6
        <= float(excess) - 100 * (result.mean_distance / result.distance_lower_bound - 1)
        < 0.1
    )
    result, page, _ = reported(X**2, k, objective="feature-based", certify=True)
    most = re.search(r"which is at most (\S+)\.", page.text("good"))[1]
    assert 0.998 < result.upper_bound / float(most) <= 1 + 1e-7


def test_the_answers_follow_the_picks(reported):
    def answers(*arguments, **options):
        page = reported(*arguments, **options)[1]
        return page.text("good"), page.text("enough")

    good, enough = answers(X, 6, certify=True, finish="swap")
    assert "close to the best" in good or "none is better" in good
    assert "More picks would still help" in enough
    huddled = np.argsort(SQUARED[0])[:6]
    assert "Worse than random" in answers(X, huddled, function=mpisub.evaluate)[0]
    assert "would add nothing" in answers(sparse.csr_array(SETS), 200)[1]
    tight = np.repeat(np.eye(3), 20, axis=0) * 0.95
    assert "half as many" in answers(tight, 12, objective="probabilistic-coverage")[1]
    broken = answers(X, [0, 1], function=mpisub.evaluate, costs=COSTS, budget=1)[0]
    assert "breaks the limit" in broken


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (np.ones((1, 1)), {}),
        (np.ones((5, 3)), {}),
        (np.zeros((5, 3)), {"metric": "cosine"}),
        (np.ones((5, 3)), {"objective": "k-center"}),
        (np.arange(9.0)[:, None], {}),
        (X * 1e90, {}),
        (X * 1e-90, {}),
        (sparse.csr_array((4, 7)), {}),
        (sparse.csr_array((4, 7)), FACILITY),
        (X[:2], {"initial": [0, 1]}),
        (X, {"groups": np.arange(300), "within_groups": True}),
        (X, {"costs": COSTS, "budget": 0.5}),
        (X, {"costs": COSTS * 0, "budget": 1}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_odd_inputs_get_a_whole_page(data, options, reported):
    page = reported(data, 3, **options)[1]
    assert page.source.endswith("</html>\n")
    assert not re.search(r"\b(nan|inf|None)\b", page.source)


def test_the_page_stays_small(reported):
    rows = sparse.identity(30_000, format="csr")
    page = reported(rows, 20_000, groups=np.arange(30_000) % 500)[1]
    assert len(page.source) < 150_000
    assert page.picks[-1] == page.random[-1] == 20_000


@pytest.mark.launcher
@pytest.mark.parametrize("flags", [["--within-groups"], ["--objective", "coverage"]])
def test_the_page_is_the_same_on_any_ranks(flags, tmp_path):
    rows = np.random.default_rng(2).normal(size=(5000, 30)).clip(1) - 1
    np.save(tmp_path / "x.npy", rows)
    np.save(tmp_path / "g.npy", np.arange(5000) % 3)
    words = ["select", "x.npy", "-k", 9, "--groups", "g.npy", *flags]
    for ranks in (1, 3):
        cli_json(*words, "--report", f"{ranks}.html", ranks=ranks, cwd=tmp_path)
    one, three = Page(tmp_path / "1.html"), Page(tmp_path / "3.html")
    for name in ("good", "enough", "curve", "picture", "first", "groups"):
        assert one.part(name) == three.part(name)
    assert three.command.startswith("mpiexec -n 3 mpisub select x.npy -k 9 ")


@pytest.mark.parametrize("name", ["it's $HOME.csv", "-new\nline.csv"])
def test_the_command_repeats_the_run(name, tmp_path):
    np.savetxt(tmp_path / name, X, delimiter=",")
    flags = ["-k", "3%", "--no-header", "--standardize", "--metric", "rbf", "--gamma", 0.25]
    flags += ["--drop-columns", "0,2", "--seed", 4, "-t", 2, "--report", "page.html"]
    first = cli_json("select", f"./{name}", *flags, cwd=tmp_path)
    folders = [Path(MPIEXEC).parent, Path(sys.executable).parent, os.environ["PATH"]]
    command = ["bash", "-c", f"{Page(tmp_path / 'page.html').command} --json"]
    again = run(command, cwd=tmp_path, env={"PATH": os.pathsep.join(map(str, folders))})
    for key in ("indices", "parameters"):
        assert json.loads(again.stdout)[key] == first[key]


def test_the_call_repeats_a_run_in_memory(reported):
    options = {"groups": GROUPS, "quota": {0: 2, 1: 1, 2: 3}, "initial": [4], "metric": "cosine"}
    result, page, _ = reported(X, **options)
    assert eval(page.command, {"mpisub": mpisub, "data": X, "groups": GROUPS}).indices == (
        result.indices
    )


@pytest.mark.parametrize(
    ("name", "phrase"),
    [("data.html", "is an input"), ("page.pdf", "must end in"), ("no/page.html", "cannot write")],
)
def test_a_bad_name_is_refused_before_the_input_is_read(name, phrase, tmp_path):
    (tmp_path / "data.html").write_bytes(b"\0")
    assert_refused(cli("select", "data.html", "-k", 1, "--report", name, cwd=tmp_path), phrase)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"\0"]


def test_a_page_that_fails_leaves_the_old_one_and_the_result(tmp_path, monkeypatch):
    (tmp_path / "page.html").write_text("old")
    monkeypatch.setattr("mpisub.run.page.write.html", lambda found: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        mpisub.select(X, 3, report=tmp_path / "page.html", out=tmp_path / "picks.txt")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["page.html", "picks.txt"]
    assert (tmp_path / "page.html").read_text() == "old"
