"""Run every code block of the recipes, and check that it does its job."""

import os
import re
import sys
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from rdkit import Chem
from rdkit.Chem.rdFingerprintGenerator import GetMorganGenerator
from rdkit.DataStructs import BitVectToFPSText
from rdkit.SimDivFilters import MaxMinPicker
from scipy.spatial.distance import cdist
from sklearn.datasets import make_blobs
from support import MPIEXEC, ROOT, run

PAGES = ROOT / "docs" / "recipes.md", ROOT / "docs" / "curating.md"
SECTIONS = [section for page in PAGES for section in page.read_text().split("\n## ")[1:]]
BLOCKS = {s.splitlines()[0]: re.findall(r"```(\w+)\n(.*?)```", s, re.DOTALL) for s in SECTIONS}
X, Y = make_blobs([300, 200, 100], 8, random_state=0)


@pytest.fixture
def follow(request, tmp_path):
    """Run the blocks under the heading that the test is named for. Return each one's variables."""
    [blocks] = [blocks for title, blocks in BLOCKS.items() if name_of(title) == request.node.name]
    pd.DataFrame({"embedding": list(X), "label": Y}).to_parquet(tmp_path / "train.parquet")
    folders = [Path(MPIEXEC).parent, Path(sys.executable).parent, os.environ["PATH"]]
    env = {"PATH": os.pathsep.join(map(str, folders))}

    def ran(language, code, given):
        if language == "python":
            exec(code, given)
        else:
            done = run(["bash", "-ec", code], cwd=tmp_path, env=env, timeout=280)
            assert done.returncode == 0, done.stderr
        return given

    return lambda **given: [ran(*block, dict(given)) for block in blocks]


def name_of(title):
    return "test_" + title.lower().replace(" ", "_")


def test_each_recipe_has_a_test():
    assert all(name_of(title) in globals() for title in BLOCKS)


def test_prune_a_training_set(follow, tmp_path):
    _, weighted, piped = follow(X=X, y=Y)
    pruned = pd.read_parquet(tmp_path / "pruned.parquet")
    assert np.bincount(pruned["label"]).tolist() == [30, 20, 10]
    assert (np.stack(pruned["embedding"]) == X[weighted["kept"].indices]).all()
    assert np.bincount(pruned["label"], weighted["kept"].counts).tolist() == [300, 200, 100]
    assert piped["model"][-1].n_samples_fit_ == 60
    assert min(weighted["model"].score(X, Y), piped["model"].score(X, Y)) > 0.98


TOPICS = ["tomato soup", "a tax return", "the football match", "quantum physics", "my sick cat"]
OPENINGS = ["Tell me about", "Explain", "I ask about", "Some news of", "A note on", "Écoute:"]
ENDINGS = ["", " please", " today", " now", " again", " briefly", " in short", "!", "?", "..."]


def test_prune_raw_texts(follow, tmp_path):
    """The rare lines, all at the end, are the last rank's."""
    rare = ["The volcano erupted at dawn.", "Bach wrote fugues for the organ."]
    texts = [f"{a} {topic}{b}" for topic, a, b in product(TOPICS, OPENINGS, ENDINGS)][:290]
    texts += [f"{text}{' Yes.' * count}" for text in rare for count in range(5)]
    (tmp_path / "texts.txt").write_text("\n".join(texts) + "\n\n")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    follow()
    kept = (tmp_path / "pruned.txt").read_text().splitlines()
    assert len(kept) == 30
    assert kept == [text for text in texts if text in kept]
    assert all(any(topic in text for text in kept) for topic in TOPICS + rare)

    from huggingface_hub import hf_hub_download

    folder = Path(hf_hub_download("Xenova/all-MiniLM-L6-v2", "tokenizer.json")).parent
    script = [sys.executable, "examples/prune_texts.py", "texts.txt", "alone.txt"]
    done = run(
        [*script, "--keep", 30, "--model", folder], cwd=tmp_path, env={"HF_HUB_OFFLINE": "1"}
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "alone.txt").read_text().splitlines() == kept


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        (["texts.txt"], "would be lost"),
        (["out.txt", "--model", "."], "must hold tokenizer.json"),
        (["out.txt", "--keep", "0.1"], "give a share"),
    ],
)
def test_the_text_example_refuses_once_and_loses_nothing(words, phrase, tmp_path):
    (tmp_path / "texts.txt").write_text("one\ntwo\n")
    script = [sys.executable, ROOT / "examples" / "prune_texts.py", "texts.txt"]
    done = run([*script, *words], 2, cwd=tmp_path)
    assert (done.returncode, done.stderr.count(phrase)) == (2, 1)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["one\ntwo\n"]


def test_pick_a_batch_to_label(follow):
    labelled = np.flatnonzero(Y < 2)[:200]
    [found] = follow(X=X, y=Y, labelled=labelled)
    batch, doubt = found["batch"], found["doubt"]
    assert len(set(batch) - set(labelled)) == 20
    assert Y[batch[0]] == 2 and doubt[batch].mean() > doubt.mean()


@pytest.fixture
def saved(tmp_path):
    """Write a table of embeddings, or with no rows read one back."""

    def table(name, rows=None, **columns):
        if rows is None:
            return np.stack(pd.read_parquet(tmp_path / f"{name}.parquet")["embedding"])
        pd.DataFrame({"embedding": list(rows), **columns}).to_parquet(tmp_path / f"{name}.parquet")

    return table


DISTINCT = np.random.default_rng(0).normal(size=(300, 40))


def test_remove_duplicates(follow, saved, tmp_path):
    saved("train", np.vstack([DISTINCT, DISTINCT[:50] + 0.01]), quality=np.arange(350.0))
    follow()
    assert np.array_equal(saved("distinct")[::-1], np.vstack([DISTINCT[50:], DISTINCT[:50] + 0.01]))
    assert pd.read_parquet(tmp_path / "dropped.parquet")["pick"][:50].tolist() == [*range(300, 350)]


def test_clear_out_a_test_set(follow, saved):
    saved("train", np.vstack([DISTINCT, DISTINCT[-1:]]))
    saved("test", DISTINCT[:50] + 0.01)
    follow()
    assert np.array_equal(saved("clean"), np.vstack([DISTINCT[50:], DISTINCT[-1:]]))


def test_trade_quality_for_spread(follow, saved, tmp_path):
    saved("train", X, quality=X[:, 0] - 50, label=Y)
    follow()
    good = pd.read_parquet(tmp_path / "good.parquet")
    assert good["quality"].mean() > X[:, 0].mean() - 49 and set(good["label"]) == {0, 1, 2}


def test_match_a_target(follow, saved, tmp_path):
    saved("test", X[Y == 1][:10] + 0.1)
    follow()
    assert pd.read_parquet(tmp_path / "alike.parquet")["label"].tolist() == [1] * 100


def test_keep_up_with_a_growing_pool(follow, saved):
    saved("old", X[Y == 0])
    saved("new", np.vstack([X[Y == 0][:100], X[Y == 1][:100]]))
    follow()
    assert (cdist(saved("week2"), X[Y == 1]).min(axis=1) == 0).sum() > 15


def test_rebalance_a_long_tail(follow, tmp_path):
    follow()
    assert np.bincount(pd.read_parquet(tmp_path / "balanced.parquet")["label"]).tolist() == [20] * 3


def test_spend_a_budget_of_tokens(follow):
    tokens = np.random.default_rng(0).integers(10, 200, len(X))
    [found] = follow(X=X, tokens=tokens, budget=6000)
    spent = tokens[found["kept"]]
    assert 5800 < spent.sum() <= 6000 and spent.mean() > 0.9 * tokens.mean()


def test_choose_diverse_molecules(follow, tmp_path):
    rings = ["c1ccccc1", "c1ccncc1", "C1CCCCC1", "c1ccsc1", "C1CCOC1", "c1ccc2ccccc2c1"]
    tails = ["O", "N", "Cl", "C(=O)O", "C#N", "S(=O)(=O)N", "OC", "C(F)(F)F"]
    smiles = [ring + "C" * length + tail for ring, length, tail in product(rings, range(3), tails)]
    morgan = GetMorganGenerator(radius=2, fpSize=2048)
    prints = [morgan.GetFingerprint(Chem.MolFromSmiles(text)) for text in smiles]
    lines = (f"{BitVectToFPSText(x)}\t{text}\n" for x, text in zip(prints, smiles, strict=True))
    (tmp_path / "library.fps").write_text("#FPS1\n#num_bits=2048\n" + "".join(lines))
    found, _ = follow(smiles=smiles)
    theirs = MaxMinPicker().LazyBitVectorPick(prints, len(prints), 10, firstPicks=[0])
    assert found["diverse"] == [smiles[row] for row in theirs]
    assert pd.read_csv(tmp_path / "diverse.csv")["label"].tolist() == found["diverse"]
    distances = cdist(found["bits"], found["bits"][list(theirs)], "jaccard")
    assert found["result"].radius == pytest.approx(distances.min(axis=1).max())


def test_place_sensors_on_a_budget(follow, tmp_path):
    random = np.random.default_rng(0)
    sites = pd.DataFrame(random.uniform(0, 20, (200, 2)).round(2), columns=["x", "y"])
    sites = sites.assign(price=random.integers(100, 400, 200), site=[f"s{i}" for i in range(200)])
    sites.to_csv(tmp_path / "sites.csv", index=False)
    follow()
    sensors = pd.read_csv(tmp_path / "sensors.csv")
    assert len(sensors.merge(sites)) == len(sensors)
    assert 1800 < sensors["price"].sum() <= 2000

    def information(chosen):
        kernel = np.exp(-0.05 * cdist(chosen[["x", "y"]], chosen[["x", "y"]]) ** 2)
        return np.linalg.slogdet(np.eye(len(chosen)) + kernel / 0.09)[1]

    cheapest = sites.sort_values("price")
    assert information(sensors) > information(cheapest[cheapest["price"].cumsum() <= 2000])


def test_place_depots_from_a_table_of_distances(follow, tmp_path):
    rng = np.random.default_rng(0)
    minutes = cdist(rng.random((12, 2)), rng.random((30, 2))) * 90
    towns, people = [f"town {at}" for at in range(30)], rng.integers(100, 9000, 30)
    pd.DataFrame(minutes, [f"site {at}" for at in range(12)], towns).to_csv(
        tmp_path / "minutes.csv"
    )
    pd.Series(people, towns, name="people")[::-1].to_csv(tmp_path / "people.csv")
    follow()
    served = pd.read_csv(tmp_path / "served.csv")
    best = min(minutes[[*picks]].min(axis=0) @ people for picks in combinations(range(12), 5))
    assert served["label"].tolist() == towns
    assert served["distance"] @ people == pytest.approx(best, rel=0.02)


def test_shrink_a_test_suite(follow, tmp_path):
    random = np.random.default_rng(0)
    lines_run = {f"t{i}": {f"a.py:{j}" for j in random.choice(90, 12)} for i in range(150)}
    seconds = {test: random.uniform(0.1, 3) for test in lines_run}
    pairs = [(test, line) for test, lines in lines_run.items() for line in sorted(lines)]
    pd.DataFrame(pairs, columns=["test", "line"]).to_csv(tmp_path / "coverage.csv", index=False)
    pd.Series(seconds, name="seconds").rename_axis("test").to_csv(tmp_path / "seconds.csv")
    found, _ = follow(lines_run=lines_run, seconds=seconds)
    for suite in found["suite"], pd.read_csv(tmp_path / "suite.csv")["label"]:
        assert set().union(*map(lines_run.get, suite)) == set().union(*lines_run.values())
        assert sum(map(seconds.get, suite)) < sum(seconds.values()) / 10


def test_see_whether_the_pick_is_good(follow, tmp_path):
    follow()
    assert "Picked 50 of 600 rows" in (tmp_path / "picks.html").read_text()
