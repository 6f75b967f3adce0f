"""What a run returns."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from mpisub.version import VERSION

FORMAT_VERSION = 1
#: How `advice` starts where the distance is of only some of the clients.
UNREACHED = "no pick reaches"


@dataclass(frozen=True, kw_only=True)
class Result:
    """A subset, its value, what is proven about it and what it cost.

    An attribute that does not apply to the run is None.

    Attributes
    ----------
    format_version : int
        The version of this layout, which is 1.
    indices : list of int
        The picks: distinct row numbers, from 0, in the order picked.
    labels : list of str or None
        Those rows' names, if the input has any.
    gains : list of float
        Each pick's marginal gain.
    value : float
        The objective's value, which is the sum of the gains.
    guarantee : float or None
        The worst-case share of the optimum that holds for this run.
    upper_bound : float or None
        A proven bound on the optimum.
    confidence : float or None
        The chance that `upper_bound` holds, where it rests on a sample; None where it is certain.
    mean_squared_distance : float or None
        The same as `mean_distance`, for the euclidean metric only.
    sampled_clients : int or None
        How many clients were sampled, or None if all rows were clients.
    mean_distance : float or None
        The mean distance from a row to its nearest pick: squared for euclidean,
        1 - similarity for cosine and tanimoto, and as given for a table of distances.
    distance_lower_bound : float or None
        No feasible subset has a lower `mean_distance`; for k-center, a lower `radius`.
    value_is_exact : bool or None
        False where there were so many picks that each row's nearest was found approximately,
        and where the value of graph-cut or influence is estimated from samples.
    radius : float or None
        For k-center, the largest distance, not squared, from a row to its nearest pick.
    counts : list of float or None
        For each pick, the number of rows that it serves or stands for, or their total weight.
    cost : float or None
        The picks' total cost.
    cost_lower_bound : float or None
        For a cover, no subset reaches the target at a lower cost.
    group_counts : dict or None
        The number of picks in each group.
    broken_limits : list of str or None
        From `evaluate`, a sentence for each constraint that the subset breaks.
    advice : str or None
        A sentence on which option is likely to find more value, or on the clients in a table of
        distances that no pick reaches.
    estimated_recall : float or None
        For a run on neighbour lists, the share of the true nearest neighbours that the lists had,
        estimated from a sample.
    estimated_random_distance : float or None
        For a run on neighbour lists, the `mean_distance` of as many random rows, estimated from
        a sample.
    missed : float or None
        From `dedup`, the share of the kept rows that still have a kept duplicate, by an exact check
        of a sample.
    other_thresholds : list of [float, int] or None
        From `dedup`, a few other thresholds, each with about how many rows it would have kept.
    supersteps : int or None
        How many supersteps the algorithm took, if it works in supersteps.
    oracle_calls : int or None
        The number of marginal gains computed, over all ranks.
    busy_seconds : list of float or None
        Each rank's processor seconds outside MPI.
    rounds : int
        The rounds of selection that ran, each with its entry in `stages`. Loading, certifying
        and evaluating are not rounds.
    sample_size : int
        The number of rows in the random samples that all ranks shared.
    sent_to_central : int
        The number of other rows gathered at rank 0, which may be all of them.
    n : int
        The number of rows in the input.
    k : int
        The most picks that were allowed.
    ranks : int
        The number of MPI ranks.
    seed : int
        The random seed.
    algorithm : str
        The algorithm that ran. Passing it as `algorithm` repeats the run.
    objective : str
        The objective's name.
    parameters : dict
        The options of the run.
    version : str
        The version of mpisub that made this result.
    stages : list of dict
        The `name`, `seconds`, `rows_sent` and `bytes_sent` of each step, timed on rank 0.
    peak_memory_mb : list of float
        Each rank's peak memory, in megabytes.
    """

    format_version: int = FORMAT_VERSION
    indices: list[int]
    labels: list[str] | None = field(repr=False)
    gains: list[float] = field(repr=False)
    value: float
    guarantee: float | None
    upper_bound: float | None
    confidence: float | None = field(default=None, repr=False)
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
    estimated_recall: float | None = field(default=None, repr=False)
    estimated_random_distance: float | None = field(default=None, repr=False)
    missed: float | None = field(default=None, repr=False)
    other_thresholds: list[list[float]] | None = field(default=None, repr=False)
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
    is_flat = isinstance(value, list) and not any(isinstance(x, dict | list) for x in value[:1])
    return value.copy() if is_flat else deepcopy(value)
