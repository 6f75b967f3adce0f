"""Half of a symmetric matrix, which would pass for sets, or for a table below a long title."""

import re

import numpy as np

from mpisub.core.notes import warn
from mpisub.io.options import Reading
from mpisub.io.text.grid import BLANKS
from mpisub.io.text.shape import is_numeric
from mpisub.io.text.textfile import MOST_HEADER_LINES, TextFile
from mpisub.io.text.tokens import is_integer, split

_LINES_LOOKED_AT, _LEAST_ROWS = 12, 3
_LONGEST_LINE = 1 << 20


def refuse_triangle(file: TextFile, reading: Reading) -> None:
    """Bare whole numbers get only a warning, since they may be sets that grow one by one."""
    lines = file.content[:_LINES_LOOKED_AT]
    if len(lines) < _LEAST_ROWS or len(lines[-1].text) > _LONGEST_LINE:
        return
    mark = next((x for x in "\t;,|" if any(x in line.text for line in lines[-2:])), None)
    fields = [split(line.text, mark) for line in lines]
    filled = [[x for x in row if x not in BLANKS and x != "-"] or [""] for row in fields]
    for above in range(min(MOST_HEADER_LINES, len(lines) - _LEAST_ROWS) + 1):
        steps = set(np.diff([len(row) for row in filled[above:]]).tolist())
        if steps in ({1}, {-1}) and all(is_numeric(x) for r in filled[above:] for x in r[1:]):
            break
    else:
        return
    rows, is_padded = filled[above:], len({len(row) for row in fields[above:]}) == 1
    is_whole_file = len(file.content) == len(lines)
    if (is_whole_file or steps == {1}) and min(map(len, rows)) > 2:
        return  # it has no tip
    if is_padded and (reading.missing != "error" or reading.column or reading.drop_columns):
        return
    has_fractions = sum(not all(map(is_integer, row[1:])) for row in rows) > 1
    is_named = not any(is_numeric(row[0]) for row in rows)
    diagonal = {row[-1 if steps == {1} else is_named] for row in rows if len(row) > is_named}
    is_counted = above and re.fullmatch(r"\s*\d+\s*", lines[above - 1].text)  # as in PHYLIP
    is_headed = above and {row[0] for row in rows} <= {*filled[above - 1]}
    fault = (
        f"the lines hold the {'lower' if steps == {1} else 'upper'} triangle of a matrix, it "
        "seems. Save the whole square matrix; or, if they are sets, use --format sets"
    )
    if has_fractions or (is_named and (is_counted or is_headed or diagonal == {"0"})):
        raise file.error(lines[above].number, f"{fault}.")
    if len(rows) > _LEAST_ROWS and (len(diagonal) == 1 or is_named or is_counted):
        warn(f"{file.place(lines[above].number)}: {fault}")
