"""The options that say how to select."""

from dataclasses import dataclass
from typing import Any

from mpisub.core.notes import warn
from mpisub.core.options import Options, option, positive, whole
from mpisub.errors import InputError

ALGORITHMS = ("threshold", "dense", "sparse", "greedy", "randgreedi")
FINISHES = ("greedy", "none", "swap")

# The ladder has ln(k)/ε guesses, and each is a scan of the sample.
_LEAST_EPSILON = 1e-4


def _epsilon(flag: str, value: Any) -> float:
    epsilon = positive(flag, value)
    if not _LEAST_EPSILON <= epsilon <= 1e6:
        raise InputError(f"{flag} is {epsilon:g}; give from {_LEAST_EPSILON} to 1e6.")
    return epsilon


@dataclass
class Method(Options):
    algorithm: str = option("threshold", "how to select", choices=ALGORITHMS)
    thresholds: int = option(
        1, "threshold takes 2T rounds", whole, short="-t", type=int, metavar="T"
    )
    epsilon: float = option(0.1, "the step between guesses of the optimum", _epsilon, type=float)
    opt: float | None = option(
        None, "the optimum, if known: threshold then runs one guess", positive, type=float
    )
    finish: str = option("greedy", "the centre's last step", choices=FINISHES)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.algorithm != "threshold" and (self.thresholds != 1 or self.opt is not None):
            warn(f"-t and --opt belong to --algorithm threshold; {self.algorithm} ignores them")
            self.thresholds, self.opt = 1, None
