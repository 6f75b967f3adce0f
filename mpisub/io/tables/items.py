"""One column's cells as items: words, ids, or tuples of those."""

import ast
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mpisub.core.arrays import Ints, offsets
from mpisub.io.tables.cells import WRAPPERS, BadCell, flattened, is_list, is_text, plain, refusal
from mpisub.io.text.grid import BLANKS

_ITEM = re.compile(r"""'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)"|([^,'"\s][^,]*)""", re.DOTALL)
_GAP = r"nan|NaN|None|null|<NA>"
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")
_ROWS_LOOKED_AT = 200


def item_lists(cells: Any) -> tuple[Any, Ints]:
    """Return the items end to end, as whole numbers or as text, and how many each cell has."""
    cells = plain(cells)
    if is_text(cells.type):
        cells = pa.array(map(_printed_items, cells.to_pylist()), pa.large_list(pa.large_string()))
    items, lengths = flattened(cells)
    lengths = lengths.clip(0) if is_list(cells.type) else np.ones(len(cells), np.int64)
    if items.type.num_fields:
        raise refusal(cells, "a list of items")
    is_gap = items.is_null(nan_is_null=True)
    if is_text(items.type):
        is_gap = pc.or_kleene(is_gap, pc.equal(items, ""))
    if is_gap.true_count:
        is_item = ~is_gap.to_numpy(zero_copy_only=False)
        items, lengths = items.filter(is_item), np.diff(offsets(is_item)[offsets(lengths)])
    return items, lengths


def holds_tuples(cells: Any) -> bool:
    """Tell lists of pairs, or other tuples of one length, from items that are merely nested."""
    with suppress(BadCell):
        inner = [item for row in _nested(plain(cells)[:_ROWS_LOOKED_AT]) for item in row]
        if all(isinstance(item, tuple) for item in inner):
            return len(lengths := set(map(len, inner))) == 1 and lengths != {1}
    return False


def tuple_lists(cells: Any) -> tuple[Any, Ints]:
    """Do as `item_lists` does, with each tuple as one item, spelled as Python spells it."""
    rows = _nested(plain(cells))
    items = pa.array([str(item) for row in rows for item in row], pa.large_string())
    return items, np.array([*map(len, rows)], np.int64)


def _nested(cells: Any) -> list[list[Any]]:
    def as_item(value: Any) -> Any:
        value = [*value.values()] if isinstance(value, dict) else value
        return tuple(value) if isinstance(value, list) else value

    rows = []
    for at, row in enumerate(cells.to_pylist()):
        if isinstance(row, str):
            with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                row = None if row in BLANKS else _literal(row)
        if not isinstance(row, list | tuple | set | None):
            raise BadCell(at, f"has {row!r:.40}, not a list of tuples. Correct it")
        rows.append([as_item(value) for value in row or () if value is not None])
    return rows


def _literal(text: str) -> Any:
    if not re.match(r"\s*([\[{(]\s*[\[{(\]]|set\(\))", text):
        raise ValueError("not nested")
    return ast.literal_eval(_NUMPY_SCALAR.sub(r"\1", text.strip()))


def _printed_items(text: str | None) -> list[str]:
    text = "" if text is None or text in (*BLANKS, "set()") else text.strip()
    if not text.startswith(("[", "{", "(", "array(", "tensor(")):
        mark = next((mark for mark in ";|\t," if mark in text), None)
        return [item.strip() for item in text.split(mark) if item.strip()]
    inside = re.sub(WRAPPERS, "", text) if "'" not in text or "np." in text else text
    inside = inside.strip("[]{}() \n")
    # Gaps turn ids into floats, as in [4. 7. nan].
    ids = re.sub(rf"\.0*(?!\d)|{_GAP}", " ", inside) if re.search("[.nN]", inside) else inside
    if re.fullmatch(r"[-\d\s,;()\[\]]*", ids):
        return re.findall(r"-?\d+", ids)
    found = ((a or b, bare.strip("() \n")) for a, b, bare in _ITEM.findall(inside))
    return [_unescaped(quoted) or bare for quoted, bare in found if not re.fullmatch(_GAP, bare)]


def _unescaped(text: str) -> str:
    with suppress(UnicodeError):
        if re.search(r"""\\[ux\\nt'"]""", text):
            text = text.encode("latin-1", "backslashreplace").decode("unicode_escape")
            return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return text
