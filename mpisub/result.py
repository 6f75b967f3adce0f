"""What a run returns."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from mpisub.version import VERSION

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Result:
    """A subset, its value, what is proven about it and what it cost. See docs/reference.md."""

    format_version: int = FORMAT_VERSION
    indices: list[int]
    labels: list[str] | None = field(repr=False)
    gains: list[float] = field(repr=False)
    value: float
    guarantee: float | None
    upper_bound: float | None
    mean_squared_distance: float | None = field(default=None, repr=False)
    sampled_clients: int | None = field(default=None, repr=False)
    mean_distance: float | None = field(default=None, repr=False)
    distance_lower_bound: float | None = field(default=None, repr=False)
    value_is_exact: bool | None = field(default=None, repr=False)
    radius: float | None = field(default=None, repr=False)
    counts: list[float] | None = field(default=None, repr=False)
    cost: float | None = field(default=None, repr=False)
    cost_lower_bound: float | None = field(default=None, repr=False)
    group_counts: dict[str, int] | None = field(default=None, repr=False)
    broken_limits: list[str] | None = field(default=None, repr=False)
    advice: str | None = field(default=None, repr=False)
    supersteps: int | None = field(default=None, repr=False)
    oracle_calls: int | None = field(default=None, repr=False)
    busy_seconds: list[float] | None = field(default=None, repr=False)
    rounds: int
    sample_size: int = field(repr=False)
    sent_to_central: int = field(repr=False)
    n: int
    k: int
    ranks: int
    seed: int
    algorithm: str
    objective: str
    parameters: dict[str, Any] = field(repr=False)
    version: str = field(default=VERSION, repr=False)
    stages: list[dict[str, Any]] = field(repr=False)
    peak_memory_mb: list[float] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return {name: _copied(getattr(self, name)) for name in self.__dataclass_fields__}


def _copied(value: Any) -> Any:
    """Lists of a million numbers need no deep copy."""
    is_flat = isinstance(value, list) and not any(isinstance(x, dict) for x in value[:1])
    return value.copy() if is_flat else deepcopy(value)
