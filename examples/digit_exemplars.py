"""Choose exemplars of scikit-learn's digits, and train a classifier on them alone.

Run `python examples/digit_exemplars.py digits.png`. It needs scikit-learn and matplotlib.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier

import mpisub

images, digits = load_digits(return_X_y=True)
train, test, train_digits, test_digits = train_test_split(images, digits, random_state=0)

exemplars = mpisub.select(train, k=40).indices


def accuracy(rows: list[int] | np.ndarray) -> float:
    return KNeighborsClassifier(1).fit(train[rows], train_digits[rows]).score(test, test_digits)


random = np.random.default_rng(0)
by_chance = np.mean([accuracy(random.choice(len(train), 40, replace=False)) for _ in range(20)])
print(f"40 exemplars: {accuracy(exemplars):.1%} right; 40 random rows: {by_chance:.1%}")

figure, cells = plt.subplots(4, 10, figsize=(6, 2.5), layout="constrained")
for cell, row in zip(cells.flat, exemplars, strict=True):
    cell.imshow(train[row].reshape(8, 8), cmap="gray_r")
    cell.axis("off")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "digits.png")
