"""Thresholds on gains, and filters made of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpisub.core.arrays import Mask
from mpisub.core.rows import Rows

ANY_ROW = np.iinfo(np.int64).max


class Threshold(NamedTuple):
    """A row meets the threshold with a higher gain, or the same gain and a row number no higher."""

    gain: float
    number: int = ANY_ROW

    def met_by(self, gains: Any, numbers: Any) -> Mask:
        return (gains > self.gain) | ((gains == self.gain) & (numbers <= self.number))


ANY_GAIN = Threshold(0.0, -1)


@dataclass(frozen=True)
class Filter:
    """A row passes if its gain over one of these prefixes of `picks` meets the threshold there."""

    picks: Rows
    prefixes: Sequence[int]
    thresholds: Sequence[Threshold]

    @property
    def lowest(self) -> float:
        return min(threshold.gain for threshold in self.thresholds)

    def first_within(self, gain: float) -> int | None:
        """Return the shortest prefix whose threshold is no higher than `gain`."""
        pairs = zip(self.prefixes, self.thresholds, strict=True)
        within = (prefix for prefix, threshold in pairs if threshold.gain <= gain)
        return next(within, None)

    @staticmethod
    def after(picks: Rows, threshold: Threshold) -> "Filter":
        """Return the filter of one threshold, for the gain over all of `picks`."""
        return Filter(picks, [len(picks)], [threshold])


def by_path(filters: Sequence[Filter]) -> list[Filter]:
    """Merge the filters that share their picks, keeping each prefix's lowest threshold."""
    paths: dict[bytes, tuple[Rows, dict[int, Threshold]]] = {}
    for each in filters:
        _, thresholds = paths.setdefault(each.picks.numbers.tobytes(), (each.picks, {}))
        for prefix, threshold in zip(each.prefixes, each.thresholds, strict=True):
            thresholds[prefix] = min(
                threshold, thresholds.get(prefix, threshold), key=lambda t: (t.gain, -t.number)
            )
    return [
        Filter(picks, sorted(thresholds), [thresholds[prefix] for prefix in sorted(thresholds)])
        for picks, thresholds in paths.values()
    ]
