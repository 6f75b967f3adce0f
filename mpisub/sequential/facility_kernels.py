"""The filter, compiled together with facility location's bound on a gain."""

import math

from mpisub.core.arrays import Array, Floats, Ints
from mpisub.jit import kernel
from mpisub.objectives.facility_kernels import total_excess


@kernel
def might_pass(
    table: Array, at: Ints, scale: float, scores: Floats,
    floors: Array, thresholds: Floats, starts_path: Array, out: Array,
) -> None:  # fmt: skip
    """Take one row at a time past every threshold, lazily, while it is in the processor's cache."""
    for slot in range(len(at)):
        out[slot], bound = False, math.inf
        for test in range(len(thresholds)):
            if starts_path[test] or bound >= thresholds[test]:
                bound = total_excess(table[at[slot]], floors[test]) * scale + scores[slot]
                if bound >= thresholds[test]:
                    out[slot] = True
                    break
