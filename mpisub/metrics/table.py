"""The metrics. The rest of the package goes by their rows here, and never by their names.

An index ranks pairs by a *distance*: the squared Euclidean one, or else 1 − the similarity.
"""

from typing import NamedTuple


class Metric(NamedTuple):
    name: str
    #: Whether it follows from the squared Euclidean distance, and not from the dot product.
    is_euclidean: bool = False
    #: Whether only a row's direction counts.
    is_angular: bool = False
    #: Whether the dot product is divided by ‖x‖² + ‖y‖² − x·y, as in the Jaccard index.
    is_jaccard: bool = False
    #: Whether the similarity is exp(−gamma · distance). A result then has no `mean_distance`.
    has_gamma: bool = False
    #: Whether the rows hold the comparisons themselves, with a column for each client.
    is_precomputed: bool = False
    #: Whether those are distances, and not similarities.
    is_distances: bool = False

    @property
    def is_unbounded(self) -> bool:
        """Whether the similarity is a constant less the distance, and not between 0 and 1."""
        return self.is_euclidean and not self.has_gamma


METRICS = {
    metric.name: metric
    for metric in (
        Metric("euclidean", is_euclidean=True),
        Metric("cosine", is_angular=True),
        Metric("rbf", is_euclidean=True, has_gamma=True),
        Metric("tanimoto", is_jaccard=True),
        Metric("precomputed", is_precomputed=True),
        Metric("distances", is_precomputed=True, is_distances=True),
    )
}
EUCLIDEAN, COSINE = METRICS["euclidean"], METRICS["cosine"]
