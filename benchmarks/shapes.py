"""Seeded point clouds whose shapes mislead short neighbour lists."""

import numpy as np
from numpy.typing import NDArray

SHAPES = (
    "half near-copies", "Zipf near-copies", "exact copies", "unequal clusters", "nested clusters",
    "far outliers", "fill values", "tiny scale", "huge scale", "a line",
)  # fmt: skip


def point_cloud(shape: str, n: int, columns: int, seed: int) -> NDArray[np.float64]:
    random = np.random.default_rng(seed)
    noise = random.normal(size=(n, columns))
    x = 3 * random.normal(size=(40, columns))[random.integers(40, size=n)] + noise
    zipf = np.minimum(random.zipf(1.3, n), n) - 1
    if shape == "half near-copies":
        x[: n // 2] = x[-1] + 0.01 * noise[: n // 2]
    elif shape == "Zipf near-copies":
        x = x[zipf] + 1e-3 * noise
    elif shape == "exact copies":
        x = x[zipf]
    elif shape == "unequal clusters":
        widths = 10 ** random.uniform(-2, 0.5, (60, 1))
        x = 3 * x[zipf % 60] + widths[zipf % 60] * noise
    elif shape == "nested clusters":
        x = 1e-3 * noise
        for scale in (1, 0.1, 0.01):
            branches = random.normal(size=(6, columns))
            x += scale * branches[random.choice(6, n, p=np.array([32, 16, 8, 4, 2, 1]) / 63)]
    elif shape == "far outliers":
        x[: n // 200] *= 10 ** random.uniform(1, 4, (n // 200, 1))
    elif shape == "fill values":
        x[random.integers(n, size=3), random.integers(columns, size=3)] = [
            9.97e36,
            2**31 - 1,
            -9999,
        ]
    elif shape in ("tiny scale", "huge scale"):
        x *= 1e-30 if shape == "tiny scale" else 1e30
    elif shape == "a line":
        x = np.linspace(0, 1, n)[:, None] ** 2 * x[0] + x[1]
    return x[random.permutation(n)]
