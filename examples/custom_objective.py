"""An objective of your own: sensors whose readings of a site add up, with diminishing returns.

From this folder it also runs as `mpisub select DATA -k 10 --objective custom_objective:Detection`.
"""

import numpy as np

import mpisub


class Detection(mpisub.Objective):
    """f(S) = Σ_j (1 − exp(−Σ_e x_ej)). The state is each site's chance of being missed."""

    def empty(self, n_columns: int) -> np.ndarray:
        return np.ones(n_columns)

    def gains(self, state: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return -np.expm1(-rows) @ state

    def add(self, state: np.ndarray, row: np.ndarray) -> np.ndarray:
        return state * np.exp(-row)


if __name__ == "__main__":
    strengths = np.random.default_rng(0).exponential(0.1, (2000, 50))
    mpisub.check_objective(Detection(), strengths)
    print(mpisub.select(strengths, k=10, objective=Detection()).indices)

    blend = Detection() + 0.1 * mpisub.builtin("log-det")
    print(mpisub.select(strengths, k=10, objective=blend).indices)
