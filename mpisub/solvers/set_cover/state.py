"""What the root saves and broadcasts once greedy's picks are final."""

from dataclasses import dataclass, field

import numpy as np

from mpisub.core.arrays import Floats
from mpisub.problem.problem import OracleProblem
from mpisub.solvers.state import RoundState, load_state


@dataclass
class CoverState(RoundState):
    guarantee: float = 1.0
    target: float = 0.0
    #: No cover costs less.
    least_cost: float = 0.0
    #: The items' prices, the bound that they give on the root's rows, and the passes they took.
    prices: Floats = field(default_factory=lambda: np.empty(0))
    root_bound: float = 0.0
    pricings: int = 0


def load_cover_state(problem: OracleProblem) -> RoundState:
    """Start from the checkpoint, whether it was saved during greedy or after it."""
    saved, names = problem.checkpoint.state, vars(CoverState()).keys() - vars(RoundState()).keys()
    if "promised" in saved:  # an earlier release's name
        saved["root_bound"] = saved.pop("promised")
    own = {name: saved.pop(name) for name in names & saved.keys()}
    if not own:
        return load_state(problem)
    own["prices"] = np.array(own["prices"], np.float64)
    return CoverState(**vars(load_state(problem)), **own)
