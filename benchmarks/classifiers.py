"""Train classifiers on picks of Fashion-MNIST, on random rows and on all, for docs/training.md.

Each figure is saved as it is found, so a run that was stopped goes on where it was.
"""

import argparse
import gzip
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from report import publish, table
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import NearestNeighbors

import mpisub

SHARES = (0.01, 0.1)
DRAWS, VOTERS = 10, 5
HEADER = ["trained on", "nearest neighbour", f"{VOTERS} neighbours", "logistic"]


def fashion(folder: Path, part: str) -> tuple[np.ndarray, np.ndarray]:
    def read(kind: str, header: int) -> np.ndarray:
        packed = (folder / f"{part}-{kind}-ubyte.gz").read_bytes()
        return np.frombuffer(gzip.decompress(packed), np.uint8, offset=header)

    return read("images-idx3", 16).reshape(-1, 784).astype(np.float32), read("labels-idx1", 8)


class Study:
    def __init__(self, folder: Path, saved: Path) -> None:
        self.images, self.classes = fashion(folder, "train")
        test, self.test_classes = fashion(folder, "t10k")
        # Centring changes neither classifier's answer, and helps the solver.
        self.mean = self.images.mean(axis=0)
        self.test = (test - self.mean) / 255
        self.saved = saved
        self.known = json.loads(saved.read_text()) if saved.exists() else {}

    def once(self, name: str, work: Callable[..., Any], *arguments: Any) -> Any:
        if name not in self.known:
            self.known[name] = work(*arguments)
            self.saved.write_text(json.dumps(self.known))
            print("done:", name, flush=True)
        return self.known[name]

    def pick(self, share: float) -> tuple[list[int], list[float]]:
        result = mpisub.select(self.images, share, groups=self.classes, within_groups=True)
        return result.indices, result.counts

    def draw(self, share: float, seed: int) -> np.ndarray:
        """Draw that share of each class."""
        random = np.random.default_rng(seed)
        members = (np.flatnonzero(self.classes == label) for label in np.unique(self.classes))
        return np.concatenate([random.permutation(m)[: round(share * len(m))] for m in members])

    def accuracies(self, name: str, rows: Any, counts: Any = None) -> list[float]:
        # Weights average 1, so that every subset of a size meets the same regularization.
        weights = np.ones(len(rows)) if counts is None else np.array(counts) / np.mean(counts)
        training = (self.images[rows] - self.mean) / 255, self.classes[rows], weights
        return [
            *self.once(f"{name}: neighbours", self.neighbours, *training),
            self.once(f"{name}: logistic", self.logistic, *training),
        ]

    def neighbours(self, rows: np.ndarray, classes: np.ndarray, weights: np.ndarray) -> list[float]:
        near = NearestNeighbors(n_neighbors=VOTERS).fit(rows).kneighbors(self.test)[1]
        votes = np.zeros((len(near), classes.max() + 1))
        for place, voters in enumerate(near.T):  # a tie goes to the nearer voters
            votes[np.arange(len(near)), classes[voters]] += weights[voters] + 1e-9 / 2**place
        answers = classes[near[:, 0]], votes.argmax(axis=1)
        return [100 * float(np.mean(answer == self.test_classes)) for answer in answers]

    def logistic(self, rows: np.ndarray, classes: np.ndarray, weights: np.ndarray) -> float:
        model = LogisticRegression(max_iter=5000).fit(rows, classes, weights)
        return 100 * float(model.score(self.test, self.test_classes))

    def line(self, name: str, rows: Any, counts: Any = None) -> list[str]:
        return [name, *(f"{figure:.1f}" for figure in self.accuracies(name, rows, counts))]

    def at_random(self, share: float) -> list[str]:
        name = f"{share:.0%} at random"
        drawn = [self.accuracies(f"{name}, {s}", self.draw(share, s)) for s in range(DRAWS)]
        spreads = zip(np.mean(drawn, axis=0), np.std(drawn, axis=0, ddof=1), strict=True)
        return [name, *(f"{mean:.1f} ± {spread:.1f}" for mean, spread in spreads)]

    def lines(self) -> list[list[str]]:
        lines = []
        for share in SHARES:
            picks, counts = self.once(f"{share:.0%} picks", self.pick, share)
            lines += [
                self.line(f"{share:.0%} picked, weighted by `counts`", picks, counts),
                self.line(f"{share:.0%} picked, unweighted", picks),
                self.at_random(share),
            ]
        return [*lines, self.line(f"all {len(self.images):,} rows", np.arange(len(self.images)))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder",
        type=Path,
        nargs="?",
        default="/usr/share/datasets/fashion-mnist",
        help="with the four .gz files (default: where Debian's dataset-fashion-mnist puts them)",
    )
    work = Path(__file__).with_name("work")
    parser.add_argument("--work", type=Path, default=work, help="for the figures found so far")
    options = parser.parse_args()
    options.work.mkdir(exist_ok=True)
    study = Study(options.folder, options.work / "classifiers.json")
    publish("training.md", "accuracy", table(HEADER, study.lines()))


if __name__ == "__main__":
    main()
