"""The objectives that come with mpisub. Each is imported only when it is used."""

from typing import Any, NamedTuple


class Entry(NamedTuple):
    #: `module:function` in this folder. It takes a `Context` and the settings, and returns the
    #: oracle. An objective without one is not submodular: it has its own solver, and is in no sum.
    builder: str | None
    #: The settings that it takes, with their defaults.
    settings: dict[str, Any]
    #: The entries for which f is monotone and submodular.
    low: float = -1e100
    high: float = 1e100
    #: If not, sparse rows keep just their columns.
    needs_values: bool = True
    metrics: tuple[str, ...] = ()
    #: Whether rows are clients, which `--row-weights` can weigh.
    has_clients: bool = False


_ANY = float("inf")

OBJECTIVES = {
    "coverage": Entry("columnwise:coverage", {}, -_ANY, _ANY, needs_values=False),
    "probabilistic-coverage": Entry("columnwise:probabilistic_coverage", {}, 0, 1),
    "saturated-coverage": Entry("columnwise:saturated_coverage", {"cap": 1.0}, 0),
    "feature-based": Entry("columnwise:feature_based", {"concave": "sqrt"}, 0),
    "facility-location": Entry(
        "facility:facility_location",
        {"metric": "euclidean", "gamma": None, "clients": None, "neighbours": None},
        metrics=("euclidean", "cosine", "rbf", "tanimoto", "precomputed", "distances"),
        has_clients=True,
    ),
    "graph-cut": Entry(
        "graph_cut:graph_cut",
        {"metric": "cosine", "gamma": None, "clients": None, "redundancy": 0.4},
        metrics=("cosine", "rbf", "tanimoto", "precomputed"),
        has_clients=True,
    ),
    "influence": Entry(
        "influence:as_oracle", {"diffusion": "ic", "probability": None}, -_ANY, _ANY
    ),
    "k-center": Entry(
        None,
        {"metric": "euclidean"},
        metrics=("euclidean", "cosine", "tanimoto", "distances"),
        has_clients=True,
    ),
    "log-det": Entry(
        "logdet:log_det",
        {"metric": "rbf", "gamma": None, "sigma": 1.0},
        metrics=("rbf", "cosine", "precomputed"),
    ),
}
