"""Influence against the exact expectation on tiny graphs, and against simulation on real ones."""

from itertools import combinations

import numpy as np
import pytest
from cascades import expected, outcomes, read_edges, simulated
from scipy import sparse
from support import cli, public

import mpisub
from mpisub.problem.influence import InfluenceProblem

N = 7


def tiny(seed, chances="weights"):
    """Return a graph with loops, and its chances without them, which suit both models."""
    random = np.random.default_rng(seed)
    graph = np.zeros((N, N))
    graph.flat[random.choice(np.flatnonzero(1 - np.eye(N)), 10, replace=False)] = 1
    weights = graph / np.maximum(graph.sum(axis=0), 1)
    if chances == "weights":
        weights *= random.uniform(0.1, 1, (N, N))
        return weights + np.eye(N), weights, {"weighted": True}
    if chances == "in-degree":
        return sparse.csr_array(graph + np.eye(N)), weights, {}
    return graph, 0.2 * graph, {"probability": 0.2}


@pytest.mark.parametrize("diffusion", ["ic", "lt"])
@pytest.mark.parametrize(
    ("seed", "chances"), [(0, "weights"), (1, "weights"), (2, "in-degree"), (3, "one")]
)
def test_estimates_and_bounds_agree_with_every_outcome(seed, chances, diffusion):
    graph, right, options = tiny(seed, chances)
    world = outcomes(right, diffusion)
    options |= {"objective": "influence", "diffusion": diffusion}
    best = max(expected(*world, picks) for picks in combinations(range(N), 2))
    for certify in False, True:
        result = mpisub.select(graph, 2, certify=certify, **options)
        assert result.value == pytest.approx(expected(*world, result.indices), rel=0.015)
        assert best <= result.upper_bound
        for step, pick in enumerate(result.indices):  # each is greedy's, but for the sample's noise
            spreads = [expected(*world, [*result.indices[:step], node]) for node in range(N)]
            assert spreads[pick] > 0.98 * max(spreads)
        assert (result.confidence, result.value_is_exact) == (0.99, False)
    assert result.upper_bound < 1.1 * best
    assert mpisub.evaluate(graph, result, **options).gains == result.gains

    scored = mpisub.evaluate(graph, [5, 1], initial=[0], certify=True, **options)
    along = [expected(*world, picks) for picks in ([0], [0, 5], [0, 5, 1])]
    assert scored.gains == pytest.approx(np.diff(along), abs=0.03)
    most = max(expected(*world, [0, *x]) for x in combinations(range(N), 2))
    assert most - along[0] <= scored.upper_bound


def test_limits_scores_and_weights():
    graph, right, options = tiny(1)
    world, options = outcomes(right, "ic"), options | {"objective": "influence", "certify": True}
    costs, groups, extra = np.array([3, 1, 2, 1, 2, 3, 1.0]), np.arange(N) % 2, np.linspace(0, 2, N)
    subsets = [list(x) for size in range(4) for x in combinations(range(N), size)]
    for limit, is_allowed in [
        ({"costs": costs, "budget": 3}, lambda x: costs[x].sum() <= 3),
        ({"groups": groups, "quota": 1}, lambda x: len(set(groups[x])) == len(x)),
        ({"k": 2, "scores": extra}, lambda x: len(x) <= 2),
        ({"k": 2, "weights": extra}, lambda x: len(x) <= 2),
    ]:

        def worth(x, limit=limit):
            return (
                expected(*world, x, limit.get("weights", 1)) + ("scores" in limit) * extra[x].sum()
            )

        result = mpisub.select(graph, **limit, **options)
        best = max(map(worth, filter(is_allowed, subsets)))
        assert is_allowed(result.indices) and 0.9 * best < worth(result.indices)
        assert result.value == pytest.approx(worth(result.indices), rel=0.015)
        assert best <= result.upper_bound


@pytest.mark.parametrize(
    ("name", "flags", "least"),
    [("NetHEPT.txt", {"weighted": True}, 1290), ("wiki-Vote.txt", {}, 668)],
)
def test_public_graphs(name, flags, least):
    names, graph = read_edges(public(name), skip=int(name == "NetHEPT.txt"))
    result = mpisub.select(
        public(name), 50, objective="influence", directed=True, certify=True, **flags
    )
    spread = simulated(graph, np.searchsorted(names, list(map(int, result.labels))), 10_000)
    assert spread >= least and result.value == pytest.approx(spread, rel=0.02)
    assert result.value >= 0.85 * result.upper_bound


def test_a_checkpoint_spares_the_picking(tmp_path, monkeypatch):
    graph, _, options = tiny(0)
    options |= {"objective": "influence", "checkpoint": tmp_path / "c"}
    first = mpisub.select(graph, 2, **options)
    monkeypatch.setattr(InfluenceProblem, "coverage", None)
    again = mpisub.select(graph, 2, **options)
    assert (again.indices, again.value) == (first.indices, first.value)
    assert again.upper_bound == first.upper_bound
    with pytest.raises(mpisub.InputError, match="checkpoint"):
        mpisub.select(graph, 2, diffusion="lt", **options)


@pytest.mark.parametrize(
    ("weights", "options", "phrase"),
    [
        ((0.5, 1.5, 0.1), {}, "the edge from b to c has a chance of 1.5"),
        ((0.5, 0.5, -0.1), {}, "the edge from a to c has a chance of -0.1"),
        (
            (0.5, 0.6, 0.6),
            {"diffusion": "lt"},
            "the edge from b to c, the weights into that node pass 1",
        ),
        ((0.5, 0.6, 0.6), {"probability": 0.1}, "leave one out"),
        ((0.5, 0.6, 0.6), {"probability": 2}, "from 0 to 1"),
        ((0.5, 0.6, 0.6), {"k": None, "cover": "50%"}, "--cover"),
    ],
)
def test_bad_chances_are_refused_with_the_edge(weights, options, phrase, tmp_path):
    (path := tmp_path / "g.txt").write_text("a b {}\nb c {}\na c {}\n".format(*weights))
    options = {"k": 1, "format": "edges", "directed": True, "weighted": True} | options
    with pytest.raises(mpisub.InputError, match=phrase):
        mpisub.select(path, objective="influence", **options)


def test_rounded_weights_pass_and_the_summary_says_how_sure_it_is(tmp_path):
    (tmp_path / "g.txt").write_text("".join(f"{tail} 0 0.167\n" for tail in range(1, 7)))
    flags = "--directed --weighted --objective influence --diffusion lt --report r.html"
    done = cli("select", "g.txt", "-k", 6, *flags.split(), cwd=tmp_path)
    assert "about 7\n" in done.stdout and "(with 99% confidence)" in done.stdout, done.stderr
    with pytest.raises(mpisub.InputError, match="needs a graph"):
        mpisub.select(np.ones((3, 4)), 1, objective="influence")
