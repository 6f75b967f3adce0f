"""The compiled loop that keeps each group's largest keys."""

from mpisub.core.arrays import Floats, Ints
from mpisub.jit import kernel

#: Dividing by it ranks the rows that cost nothing above all others, and among themselves by gain.
LEAST_COST = 1e-100


@kernel
def keep_best_of_groups(
    keys: Floats, groups: Ints, starts: Ints, filled: Ints, heaps: Ints
) -> None:
    """Keep each group's top positive keys in its own stretch of `heaps`, the least on top."""
    for row in range(len(keys)):
        key, group = keys[row], groups[row]
        start, size = starts[group], filled[group]
        if key <= 0:
            continue
        if start + size < starts[group + 1]:
            place, filled[group] = size, size + 1
            while place and keys[heaps[start + (place - 1) // 2]] > key:
                heaps[start + place] = heaps[start + (place - 1) // 2]
                place = (place - 1) // 2
            heaps[start + place] = row
        elif size and key > keys[heaps[start]]:
            place = 0
            while 2 * place + 1 < size:
                child = start + 2 * place + 1
                if child + 1 < start + size and keys[heaps[child + 1]] < keys[heaps[child]]:
                    child += 1
                if keys[heaps[child]] >= key:
                    break
                heaps[start + place], place = heaps[child], child - start
            heaps[start + place] = row
