"""`dedup` against the plain sequential loop."""

import json

import numpy as np
import pandas as pd
import pytest
from duplicates import cases, distances, duplicate_pairs, sequential, with_copies
from support import assert_refused, cli

import mpisub
from mpisub.index import nearest
from mpisub.index.ivf import IVFIndex
from mpisub.solvers.dedup import pool, solver

CASES = cases()


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("is_cramped", [False, True])
def test_every_pair_gives_the_sequential_answer(name, is_cramped, monkeypatch, tmp_path):
    if is_cramped:  # as if there were millions of rows
        monkeypatch.setattr(pool, "_LEAST_ENTRIES", 0)
        monkeypatch.setattr(pool, "_LENGTH", 3)
        monkeypatch.setattr(pool, "_FIRST_BATCH", 50)
        monkeypatch.setattr(nearest, "_MOST_QUERIES_EXACT", 20)
        monkeypatch.setattr(nearest, "MOST_POINTS_EXACT", 20)
    x, options = CASES[name]
    result = mpisub.dedup(x, neighbours="all", audit=tmp_path / "a.parquet", **options)
    assert result.indices == sequential(x, **options)
    assert (result.value, result.missed) == (len(result.indices), 0)

    audit = pd.read_parquet(tmp_path / "a.parquet")
    assert audit["row"].tolist() == list(range(x.shape[0]))
    assert audit["pick"].notna().all() or "k" in options
    own = audit[audit["pick"].notna() & ~audit["against"]].astype({"pick": int})
    assert set(own["pick"]) == {*result.indices, *options.get("initial", ())}
    assert result.counts == np.bincount(own["pick"])[result.indices].tolist()
    dropped, metric = own[own["row"] != own["pick"]], result.parameters["metric"]
    theirs = audit[audit["against"]].astype({"pick": int})
    for lines, others in (dropped, x), (theirs, options.get("against", x)):
        pairs = lines["row"], lines["pick"]
        assert duplicate_pairs(x, others, **options)[pairs].all()
        right = distances(x, others, metric)[pairs]
        assert lines["distance"].to_numpy() == pytest.approx(right, rel=1e-9, abs=1e-12)
    if "scores" in options:
        assert (options["scores"][dropped["pick"]] >= options["scores"][dropped["row"]]).all()


def test_the_default_loses_no_row_and_counts_what_it_misses(monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(pool, "_CELLS_PROBED", 1)
    monkeypatch.setattr(solver, "_CHECKED", 10**6)
    x = np.random.default_rng(0).normal(size=(5000, 8))
    result = mpisub.dedup(x, similarity=0.9, assignments=tmp_path / "a.npy")
    is_twin, kept = duplicate_pairs(x, x, 0.9), result.indices
    assert is_twin[np.arange(5000), np.load(tmp_path / "a.npy")].all()
    assert set(np.load(tmp_path / "a.npy")) == set(kept)
    assert 0.01 < result.missed == np.mean(is_twin[np.ix_(kept, kept)].sum(axis=1) > 1)
    assert "--neighbours all" in caplog.text


@pytest.mark.parametrize(("k", "metric"), [(1800, "cosine"), (300, "euclidean"), (12, "cosine")])
def test_k_alone_finds_a_threshold_that_repeats_the_run(k, metric):
    x = with_copies(2500)
    result = mpisub.dedup(x, k=k, metric=metric, neighbours="all")
    found = {name: result.parameters[name] for name in ("similarity", "radius")}
    assert k - 2 <= len(result.indices) <= k
    assert result.indices == sequential(x, **found)
    assert result.indices == mpisub.dedup(x, **found, neighbours="all").indices


def test_k_alone_where_ties_or_groups_forbid_k(caplog):
    line = np.arange(100.0)[:, None]
    assert mpisub.dedup(line, k=80, metric="euclidean").indices == list(range(0, 100, 2))
    assert mpisub.dedup(line // 2, k="90%", metric="euclidean").parameters["radius"] == 0
    grouped = mpisub.dedup(
        line, k=3, metric="euclidean", groups=np.arange(100) % 5, within_groups=True
    )
    assert grouped.indices == [0, 1, 2] and "no threshold" in caplog.text


def test_other_thresholds_are_near_their_own_runs():
    x = with_copies(2500)
    others = mpisub.dedup(x, similarity=0.9).other_thresholds
    assert [threshold for threshold, _ in others] == [0.98, 0.95, 0.87]
    for threshold, count in others:
        assert count == pytest.approx(len(sequential(x, similarity=threshold)), rel=0.05)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_thousands_of_copies_make_few_edges(noise, monkeypatch):
    edges, search = [], IVFIndex.range_search

    def counted(*arguments, **options):
        edges.append(len((graph := search(*arguments, **options)).edges))
        return graph

    monkeypatch.setattr(IVFIndex, "range_search", counted)
    random = np.random.default_rng(0)
    x = random.normal(size=(12_000, 16))
    x[::2] = x[0] + noise * random.normal(size=(6000, 16))
    result = mpisub.dedup(x, radius=0.1)
    assert result.indices == [0, *range(1, 12_000, 2)] and result.counts[0] == 6000
    assert 0 < sum(edges) < 12_000 + (20 * 6000 if noise else 0)  # each row lists itself


def test_items_that_only_the_other_file_has_count_against_a_likeness():
    sets = [{"a", "b", "c"}, {"d", "e", "f"}]
    against = [{"a", "b", "c", "x", "y", "z"}, {"d", "e", "f", "x"}]
    for similarity, kept in (0.5, []), (0.6, [0]), (0.8, [0, 1]):
        found = mpisub.dedup(sets, similarity=similarity, metric="tanimoto", against=against)
        assert found.indices == kept


def test_a_checkpoint_spares_the_search_and_knows_its_run(tmp_path, monkeypatch):
    x, options = CASES["against"]
    first = mpisub.dedup(x, checkpoint=tmp_path / "c", **options)
    monkeypatch.setattr(pool.DedupPool, "_against", None)
    searched, search = [], IVFIndex.range_search
    monkeypatch.setattr(
        IVFIndex, "range_search", lambda *x, **y: searched.append(len(x[2])) or search(*x, **y)
    )
    assert mpisub.dedup(x, checkpoint=tmp_path / "c", **options).indices == first.indices
    assert sum(searched) < len(x) // 10
    for change in {"radius": 2.0}, {"against": options["against"][1:]}:
        with pytest.raises(mpisub.InputError, match="checkpoint"):
            mpisub.dedup(x, checkpoint=tmp_path / "c", **options | change)


@pytest.fixture
def records(tmp_path):
    """Row 2 is nearly row 0, and has the better score. Row 3 is nearly the test set's row."""
    vectors = [[1, 0, 0.5], [0, 1, 0.5], [1, 0.01, 0.5], [0.5, 0, -1]]
    names = ["plain", "=1+1", "<b>best</b>", "leak"]
    pd.DataFrame({"id": names, "e": vectors, "q": [-2, 0, 1, 0.5]}).to_parquet(
        tmp_path / "x.parquet"
    )
    pd.DataFrame({"id": ["t0", "t1"], "e": [[0, -1.0, 0.1], [0.5, 0.01, -1]]}).to_parquet(
        tmp_path / "t.parquet"
    )
    return ["dedup", "x.parquet", "--label-column", "id", "--scores", "q"]


def test_the_command_writes_all_that_it_is_asked_for(records, tmp_path):
    outputs = "--out r.json --subset s.parquet --audit a.csv --report r.html".split()  # noqa: SIM905
    done = cli(*records, "--similarity", 0.99, "--against", "t.parquet", *outputs, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Kept 2 of 4 rows, at a cosine similarity of 0.99" in done.stdout
    assert "of which 1 duplicates of --against" in done.stdout and "2 like <b>best" in done.stdout
    assert json.loads((tmp_path / "r.json").read_text())["counts"] == [2, 1]
    assert pd.read_parquet(tmp_path / "s.parquet")["id"].tolist() == ["<b>best</b>", "=1+1"]
    audit = pd.read_csv(tmp_path / "a.csv")
    assert list(audit) == ["row", "label", "pick", "pick_label", "distance", "against"]
    assert audit["pick_label"].tolist() == ["<b>best</b>", "'=1+1", "<b>best</b>", "t1"]
    assert (audit["pick"].tolist(), audit["against"].tolist()) == ([2, 1, 2, 1], [0, 0, 0, 1])
    page = (tmp_path / "r.html").read_text()
    assert "&lt;b&gt;best" in page and "<b>" not in page and "row 1 of --against" in page
    assert "mpisub dedup x.parquet" in page


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ("", "give --similarity"),
        ("--similarity 95", "at most 1"),
        ("--radius -1", "at least 0"),
        ("--similarity 0.9 --radius 1", "leave one out"),
        ("--radius 1 --metric cosine", "goes with --similarity"),
        ("--similarity 0.9 --metric rbf", "choose from cosine"),
        ("--similarity 0.9 --only-against", "give --against"),
        ("--similarity 0.9 --within-groups", "give --groups"),
        ("--similarity 0.9 --against wide.npy", "5 columns"),
        ("--similarity 0.9 --against none.npy", "no rows"),
        ("--similarity 0.9 --audit a.txt", ".parquet"),
        ("--similarity 0.9 --against t.parquet --audit t.parquet", "would be lost"),
    ],
)
def test_bad_input_gets_one_message(flags, phrase, records, tmp_path, monkeypatch, capsys):
    from mpisub.cli.main import main

    np.save(tmp_path / "wide.npy", np.ones((2, 5)))
    np.save(tmp_path / "none.npy", np.ones((0, 3)))
    monkeypatch.chdir(tmp_path)
    assert main([*records, *flags.split()]) == 2
    assert phrase in capsys.readouterr().err


@pytest.mark.launcher
def test_one_message_on_three_ranks(records, tmp_path):
    assert_refused(
        cli(*records, "--radius", 1, "--against", "no.npy", cwd=tmp_path, ranks=3), "no.npy"
    )
