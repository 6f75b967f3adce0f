"""What each of the curator's recipes is worth, on WordNet's glosses and their 45 classes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from bench import Bench
from report import publish, table
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score

import mpisub

POOL, TEST, DRAWS, K = 12_000, 5000, 3, 600
Figures = dict[str, list[float]]


@dataclass
class Draw:
    """A pool and a test set, drawn without overlap."""

    x: np.ndarray
    y: np.ndarray
    tokens: np.ndarray
    test_x: np.ndarray
    test_y: np.ndarray
    random: np.random.Generator

    def select(self, k: int | None = K, **options: object) -> list[int]:
        return mpisub.select(self.x, k, metric="cosine", **options).indices

    def any(self, k: int = K) -> np.ndarray:
        return self.random.choice(POOL, k, replace=False)

    def distance(self, picks: object) -> float:
        return 1 - float((self.x @ self.x[picks].T).max(axis=1).mean())

    def model(self, picks: object) -> LogisticRegression:
        return LogisticRegression(C=10, tol=1e-3).fit(self.x[picks], self.y[picks])


def quality_for_spread(draw: Draw) -> Figures:
    """Scores that follow the content, as a quality model's do."""
    scores = draw.x @ draw.x[:50].mean(axis=0)
    scores = (scores - scores.mean()) / scores.std() + draw.random.normal(size=POOL) / 2
    shares = "0%", "25%", "50%", "75%", "100%"
    picked = {share: draw.select(scores=scores, score_weight=share) for share in shares}
    return {name: [scores[picks].mean(), draw.distance(picks)] for name, picks in picked.items()}


def test_set(draw: Draw) -> Figures:
    leaks = draw.test_x[:500] + draw.random.normal(0, 0.01, (500, draw.x.shape[1]))
    pool = np.vstack([draw.x, leaks])
    kept = mpisub.dedup(pool, similarity=0.95, against=draw.test_x, only_against=True).indices
    is_kept = np.bincount(kept, minlength=len(pool)) > 0
    return {"`--only-against`": [is_kept[POOL:].sum(), POOL - is_kept[:POOL].sum()]}


def target(draw: Draw) -> Figures:
    wanted = np.bincount(draw.y).argsort()[-5]
    examples = draw.test_x[draw.test_y == wanted][:50]
    picked = {"at random": draw.any(300), "`--target`": draw.select(300, target=examples)}
    picked["`--target --fill`"] = draw.select(300, target=examples, fill=True)
    return {
        name: [len(picks), 100 * np.mean(draw.y[picks] == wanted)] for name, picks in picked.items()
    }


def growing_pool(draw: Draw) -> Figures:
    old, new = np.split(draw.x, 2)
    first = mpisub.select(old, K // 2, metric="cosine").indices

    def with_second(**options: object) -> list[int]:
        return first + [
            len(old) + x for x in mpisub.select(new, K // 2, metric="cosine", **options).indices
        ]

    picked = {"each shard by itself": with_second(), "`--against`": with_second(against=old[first])}
    picked["all again, from the start"] = draw.select()
    return {name: [draw.distance(picks)] for name, picks in picked.items()}


def long_tail(draw: Draw) -> Figures:
    picked = {"at random": draw.any(), "no classes given": draw.select()}
    picked["as many from each class, at random"] = np.argsort(_turns(draw))[:K]
    picked["`--quota equal --within-groups`"] = draw.select(
        groups=draw.y, quota="equal", within_groups=True
    )
    answers = {name: draw.model(picks).predict(draw.test_x) for name, picks in picked.items()}
    return {
        name: [
            100 * balanced_accuracy_score(draw.test_y, answer),
            100 * np.mean(answer == draw.test_y),
        ]
        for name, answer in answers.items()
    }


def _turns(draw: Draw) -> np.ndarray:
    """Return each row's place in a random order of its class."""
    turns = draw.random.random(POOL)
    for label in np.unique(draw.y):
        turns[draw.y == label] += draw.random.permutation(np.sum(draw.y == label))
    return turns


def token_budget(draw: Draw) -> Figures:
    budget = K * draw.tokens.mean()

    def cut(order: object) -> np.ndarray:
        return np.array(order)[np.cumsum(draw.tokens[order]) <= budget]

    picked = {
        "at random": cut(draw.any(2 * K)),
        "`--costs --budget`": draw.select(None, costs=draw.tokens, budget=budget),
        "a prefix": cut(draw.select(2 * K)),
        "a prefix, with `--row-weights`": cut(draw.select(2 * K, row_weights=draw.tokens)),
    }
    return {
        name: [len(picks), draw.tokens[picks].mean(), draw.distance(picks)]
        for name, picks in picked.items()
    }


def labelling(draw: Draw) -> Figures:
    start = draw.any(200).tolist()

    def accuracy(batch: Callable[[list[int], np.ndarray], list[int]]) -> list[float]:
        labelled = list(start)
        for _ in range(3):
            labelled += batch(labelled, 1 - draw.model(labelled).predict_proba(draw.x).max(axis=1))
        return [100 * draw.model(labelled).score(draw.test_x, draw.test_y)]

    def top(keys: np.ndarray, labelled: list[int]) -> list[int]:
        return np.argsort(np.isin(np.arange(POOL), labelled) - keys)[:100].tolist()

    return {
        "at random": accuracy(lambda done, _: top(draw.random.random(POOL), done)),
        "the most doubtful": accuracy(lambda done, doubt: top(doubt, done)),
        "`initial`": accuracy(lambda done, _: draw.select(100, initial=done)),
        "`initial` and `row_weights=doubt`": accuracy(
            lambda done, doubt: draw.select(100, initial=done, row_weights=doubt)
        ),
    }


#: Each recipe's columns, with their digits.
RECIPES = {
    test_set: {"of 500 leaks, left": 0, "other rows dropped": 0},
    quality_for_spread: {"mean score": 2, "distance": 3},
    target: {"picks": 0, "of the target's class, %": 0},
    growing_pool: {"distance": 3},
    long_tail: {"balanced accuracy, %": 1, "accuracy, %": 1},
    token_budget: {"picks": 0, "words a pick": 1, "distance": 3},
    labelling: {"accuracy, %": 1},
}


def measure(bench: Bench) -> None:
    x, y = (np.load(bench.embeddings / f"wordnet{part}.npy") for part in ("", "-labels"))
    tokens = np.array(
        [len(line.split()) + 0.0 for line in (bench.embeddings / "wordnet.txt").open()]
    )
    for recipe, columns in RECIPES.items():
        found = []
        for random in map(np.random.default_rng, range(DRAWS)):
            pool, test, _ = np.split(random.permutation(len(x)), [POOL, POOL + TEST])
            found.append(recipe(Draw(x[pool], y[pool], tokens[pool], x[test], y[test], random)))
        means = {name: np.mean([each[name] for each in found], axis=0) for name in found[0]}
        lines = [
            [name, *(f"{x:,.{digits}f}" for x, digits in zip(line, columns.values(), strict=True))]
            for name, line in means.items()
        ]
        publish("curating.md", recipe.__name__, table(["", *columns], lines))
