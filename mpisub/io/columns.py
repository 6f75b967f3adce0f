"""Which columns of a table are its entries, and which is its label."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from mpisub.core.notes import warn
from mpisub.errors import InputError
from mpisub.io.options import Reading

ID_NAME = re.compile(r"(?i:(.*[\W_])?(id|idx|index|key|row|no\.?))|.*#|.*[a-z]I[Dd]")
_MOST_LISTED = 8
_END_OF_EDGE = re.compile(
    r"(source|src|from|start|head|target|dst|dest|destination|to|end|tail)[ _]?(node)?[ _]?(id)?"
    r"|(node|id|vertex|user|protein|gene)[ _]?(id)?[ _]?[12]|node[ _]?[ab]",
    re.IGNORECASE,
)
_ARROW_ENDS = [
    re.compile(rf"({words})[ _]?(node)?[ _]?(id)?", re.IGNORECASE)
    for words in ("source|src|from", "target|dst|dest|destination|to")
]
_WEIGHT = re.compile(r"(edge[ _]?)?weights?", re.IGNORECASE)
_MOST_BESIDE_EDGES = 4
_STORED_INDEX = re.compile(r"__index_level_\d+__|Unnamed: 0(\.\d+)?")
_CLASS_NAME = re.compile(r"(?i)(.*[\W_])?(labels?|class|category|target|sentiment|y)")
_FLOAT = r"[-+]?(\d+(?:\.\d*)?|\.\d+)([eE][-+]?\d+)?"
_WRAPPER = r"([\w.]*(array|tensor|Vector|list)\()?"
_PRINTED = {
    "sparse": re.compile(r"\(\d+, ?\[[\d, ]*\], ?\[[^\]]*\]\)|\{(\d+:[^{}]+)?\}/\d+"),
    "integers": re.compile(rf"{_WRAPPER}[\[({{][-\d\s,;\[\]]*[\])}}](,[^()]*\)|\))?"),
    "vector": re.compile(
        rf"{_WRAPPER}[\[({{][\[\s]*(np\.\w+\()?({_FLOAT}|nan|NaN|None|null)\)?(([,;\s]|\s*\.\.\.)"
        r"[\s\S]*)?[\])}]|[-+]?\d*\.\d+(e[-+]?\d+)?([,;|]\s*|\s+)[-+\d.e,;|\s]+[,;|\s][-+\d.e]+"
    ),
    "items": re.compile(
        r"""[\[({]\s*['"][\s\S]*['"],?\s*[\])}]|[\[{][^\[\]{}:"']*[\]}]|set\(\)"""
        r"""|[\[{]\s*[\[(](-?\d+,\s*|np\.\w+\()*['"][\s\S]*[\])]\s*[\]}]"""
    ),
    "bits": re.compile(r"[01]{16,}"),
}
_FEW_BITS = re.compile(r"[01]{3,15}")
#: The kinds of column that hold a list in each cell. "integers" are items if their lists vary in
#: length, a "whole vector" is items only if asked, and "few bits" may be names.
LISTS = (*_PRINTED, "whole vector", "few bits")
_WORDS_IN_PROSE = 4
_ENCODED = re.compile(r"[0-9a-fA-F]{16,}|[A-Za-z0-9+/]{22,}={0,2}")
FINGERPRINT_CURE = "save them as chemfp's .fps, or as strings of 0 and 1"


class Column(NamedTuple):
    name: str
    #: One of `LISTS`, or "whole", "number", "name", "prose", "records" or "other".
    kind: str
    #: How many distinct values the first rows have, if they are text.
    variety: int = 0


@dataclass(frozen=True)
class Layout:
    entries: list[int]
    #: What the entries are: "numbers", "lists", "bits", "text", "edges" or "pairs".
    holds: str
    labels: list[int]
    remarks: list[str]
    #: Whether a column may weigh the edges. With --weighted, it is the third of the entries.
    has_weights: bool = False


def names_an_edge(fields: Sequence[str]) -> bool:
    """Tell whether fields are a header such as source,target."""
    return len(fields) >= 2 and all(_END_OF_EDGE.fullmatch(field) for field in fields[:2])


def names_an_end(level: str) -> bool:
    """Tell whether a level of a table's index may hold one end of its pairs."""
    is_counter = level.lower() in ("", "(index)", "index", "idx", "id", "key", "row")
    return not (is_counter or _STORED_INDEX.fullmatch(level))


def ends_among(names: Sequence[str]) -> list[int] | None:
    """Find the two ends of an edge by their names."""
    found = [[at for at, name in enumerate(names) if end.fullmatch(name)] for end in _ARROW_ENDS]
    if len(names) > 2 + _MOST_BESIDE_EDGES:
        return None
    if [*map(len, found)] == [1, 1]:
        return found[0] + found[1]
    return [0, 1] if names_an_edge(names) else None


def weight_among(names: Sequence[str]) -> int | None:
    return next((at for at, name in enumerate(names) if _WEIGHT.fullmatch(name)), None)


def column_of_text(name: str, cells: Sequence[str]) -> Column:
    """Tell from the first cells that are not blank whether text is lists, sentences or names."""
    cells = [cell.strip() for cell in cells]
    ends = [cell if len(cell) < 400 else cell[:200] + cell[-200:] for cell in cells[:200]]
    if len(set(map(len, ends))) == 1 and all(map(_FEW_BITS.fullmatch, ends)):
        return Column(name, "few bits", len(set(cells)))
    kinds = [next((k for k, form in _PRINTED.items() if form.fullmatch(x)), None) for x in ends]
    is_bracketed = all(x[:1] in "[{" and not re.search("[,; ]", x) for x in ends)
    if sum(kind is not None for kind in kinds) > 0.7 * len(kinds) and not (
        is_bracketed and "items" in kinds
    ):
        if 2 * kinds.count("bits") > len(kinds):
            return Column(name, "bits", len(set(cells)))
        lists = (k for k in ("sparse", "items", "vector", "integers") if _is_mostly(k, kinds))
        return Column(name, next(lists))
    is_prose = sum(len(cell.split()) for cell in ends) >= _WORDS_IN_PROSE * len(ends) > 0
    return Column(name, "prose" if is_prose else "name", len(set(cells)))


def warn_if_encoded(source: str, cells: Sequence[str]) -> None:
    """Look at the first texts that are being read as words or names."""
    is_even = len(cells) > 1 and len({*map(len, cells)}) == 1
    if is_even and all(map(_ENCODED.fullmatch, cells)) and not all(map(str.isdecimal, cells)):
        warn(
            f"{source}: codes in hexadecimal or base64 are not read as bits; "
            f"if they are fingerprints, {FINGERPRINT_CURE}"
        )


def _is_mostly(kind: str, kinds: list[str | None]) -> bool:
    """A stray list of words among vectors is a fault, to be named as one."""
    return kinds.count(kind) > (kinds.count("vector") if kind == "items" else 0)


def choose_columns(
    source: str, columns: Sequence[Column], reading: Reading, index: Sequence[int] = ()
) -> Layout:
    """Choose the entries and the label. `index` lists the columns that hold row names."""
    names = [column.name for column in columns]
    index = [*index] or [at for at, name in enumerate(names) if _STORED_INDEX.fullmatch(name)]

    def found(flag: str, given: Any) -> list[int]:
        wanted = _listed(given, names)
        if reading.is_secondary:
            wanted = [name for name in wanted if _named(names, name)]
        return [at for name in wanted for at in _find(source, names, flag, name)]

    dropped = set(found("--drop-columns", reading.drop_columns))
    asked = found("--label-column", [reading.label_column] * (reading.label_column is not None))
    sides = {names.index(name) for name in reading.side_columns if name in names}
    usable = sorted(set(range(len(names))) - {*dropped, *sides, *asked, *index})
    chosen = [at for at in found("--column", reading.column) if at not in dropped]
    if reading.format == "pairs":
        named = [at for at in index if names_an_end(names[at]) and at not in (*dropped, *sides)]
        usable = [at for at in named if at not in asked] + usable
        return _pairs_layout(source, columns, chosen, asked, usable, reading)
    columns = _with_bits_settled(columns, chosen or usable, reading)
    entries, holds = _entries(source, columns, chosen or usable, bool(chosen), reading)
    weights = (chosen[2:3] or _weights(columns, usable, entries)) if holds == "edges" else []
    if holds == "edges" and reading.weighted:
        if len(weights) != 1:
            raise InputError(
                f"{source}: --weighted needs one column of weights among {quoted(names)}. "
                "Name it after the two ends, as in --column A,B,W."
            )
        entries = entries + weights
    if not reading.is_secondary:
        unused = [names[at] for at in chosen if at not in (*entries, *weights)]
        _warn_of_unheeded(source, holds, unused, reading)

    others = sorted(set(range(len(names))) - {*entries, *dropped})
    texts = [at for at in others if columns[at].variety and columns[at].kind in ("name", "prose")]
    texts.sort(key=lambda at: (-columns[at].variety, columns[at].kind == "prose"))
    ids = [at for at in others if columns[at].kind == "whole" and ID_NAME.fullmatch(names[at])]
    labels = asked or [at for at in index if at in others] or (texts + ids)[:1]
    labels = [] if holds == "edges" else labels
    left_out = [names[at] for at in sorted(set(range(len(names))) - {*entries, *sides, *labels})]
    taken = quoted([names[at] for at in entries])
    remarks = [] if holds == "numbers" else [f"entries from {taken} (see --column)"]
    remarks += [f"left out {quoted(left_out)}"] if left_out else []
    remarks += [f"labels from {quoted([names[at] for at in labels])} (see --label-column)"] * bool(
        labels
    )
    return Layout(entries, holds, labels, remarks, bool(weights))


def _with_bits_settled(
    columns: Sequence[Column], usable: list[int], reading: Reading
) -> list[Column]:
    """Strings of 0 and 1 may be names: short ones are, unless nothing else could be entries."""
    are_names = reading.format in ("text", "edges") or reading.directed
    is_alone = sum(columns[at].kind not in ("name", "other") for at in usable) == 1

    def settled(at: int, column: Column) -> Column:
        if column.kind not in ("bits", "few bits"):
            return column
        is_bits = at in usable and not are_names and (column.kind == "bits" or is_alone)
        return column._replace(kind="bits" if is_bits else "name")

    return [settled(at, column) for at, column in enumerate(columns)]


def _warn_of_unheeded(source: str, holds: str, unused: list[str], reading: Reading) -> None:
    if unused:
        warn(f"{source}: --column {quoted(unused)} is left out, as the entries are {holds}")
    if (reading.format, holds) == ("sets", "edges") or reading.format == "text" != holds:
        warn(f"{source}: --format {reading.format} has no effect, as the entries are {holds}")
    if holds == "edges" and reading.label_column is not None:
        warn(f"{source}: --label-column labels no rows here: nodes are labelled by their names")


def _pairs_layout(
    source: str, columns: Sequence[Column], chosen: list[int], asked: list[int],
    usable: list[int], reading: Reading,
) -> Layout:  # fmt: skip
    """The entries are the candidate, the item, and the value if there is one."""
    names = [column.name for column in columns]
    # A sheet may have empty columns, which have no name but their position.
    usable = [at for at in usable if columns[at].kind != "other" or names[at].strip("0123456789")]
    entries = chosen or [*asked, *usable][:2]
    if not chosen and not asked and (ends := ends_among([names[at] for at in usable])):
        entries = [usable[at] for at in ends]
    if len(entries) == 2 and (reading.weighted or not chosen):
        entries = entries + _weights(columns, usable, entries)
    left_out = [names[at] for at in usable if at not in entries]
    if reading.directed or asked not in ([], entries[:1]):
        flag = "--directed" if reading.directed else "--label-column"
        raise InputError(
            f"{source}: pairs go from a candidate, their label, to an item; drop {flag}."
        )
    if not 2 + reading.weighted <= len({*entries}) == len(entries) <= 3:
        raise InputError(
            f"{source}: pairs need a column of candidates, one of items and perhaps one of values. "
            f"Name them among {quoted(names)}, as in --column A,B or --column A,B,V."
        )
    if left_out and not chosen and len(entries) == 2:
        warn(
            f"{source}: the pairs have no values, and {quoted(left_out)} is left out; see --column"
        )
    return Layout(entries, "pairs", [], [f"left out {quoted(left_out)}"] if left_out else [])


def _weights(columns: Sequence[Column], usable: list[int], ends: list[int]) -> list[int]:
    """Return the column that is named as the edges' weights, or else those that could be."""
    rest = [at for at in usable if at not in ends]
    if (named := weight_among([columns[at].name for at in rest])) is not None:
        return [rest[named]]
    numbers = (at for at in rest if columns[at].kind in ("whole", "number"))
    return [at for at in numbers if not ID_NAME.fullmatch(columns[at].name)]


def _entries(
    source: str, columns: Sequence[Column], usable: list[int], is_chosen: bool, reading: Reading
) -> tuple[list[int], str]:
    def of(*kinds: str) -> list[int]:
        return [at for at in usable if columns[at].kind in kinds]

    def only(found: list[int], what: str) -> list[int]:
        if len(found) > 1 and not is_chosen:
            listed = quoted([columns[at].name for at in found])
            raise InputError(
                f"{source}: several columns hold {what}: {listed}. Choose with --column."
            )
        return found

    def lists_among(found: list[int]) -> tuple[list[int], str]:
        bits = [at for at in found if columns[at].kind == "bits"]
        if len(bits) > 1:
            listed = quoted([columns[at].name for at in bits])
            raise InputError(f"{source}: {listed} all hold bits. Choose one with --column.")
        return (bits, "bits") if bits else (only(found, "items"), "lists")

    numbers, prose, lists = of("whole", "number"), of("prose"), of(*LISTS)
    records = of("records") if is_chosen else []
    is_triple = len(usable) == 3 and of("whole", "name")[:2] == usable[:2]
    if reading.format == "edges" or reading.directed or (reading.weighted and is_triple):
        nodes = usable if is_chosen else of("whole", "number", "name", "prose")
        ends = None if is_chosen else ends_among([columns[at].name for at in nodes])
        if len(nodes) < 2:
            raise InputError(f"{source}: an edge needs two columns; name them, as in --column A,B.")
        return [nodes[at] for at in ends or (0, 1)], "edges"
    if reading.format == "text" and (texts := prose or of("name")):
        return only(of("name", "prose") if is_chosen else texts, "text"), "text"
    sets = of("items", "integers") or records or of("bits") or prose or of("whole vector")
    if reading.format == "sets" and (sets := sets or of("name")):
        return lists_among(sets)
    if vectors := of("vector", "whole vector", "integers", "sparse"):
        return vectors + numbers * is_chosen, "lists"
    if (lists or records) and (is_chosen or (len(of("number")) < 2 and len(numbers) < 4)):
        return lists_among(of("items") or lists or records)
    ends = ends_among([columns[at].name for at in usable])
    is_graph = ends and all(columns[usable[at]].kind in ("whole", "name") for at in ends)
    if ends and is_graph and not is_chosen and reading.format != "csv":
        return [usable[at] for at in ends], "edges"
    is_about_text = [
        columns[at].kind == "whole"
        and any(x.fullmatch(columns[at].name) for x in (ID_NAME, _CLASS_NAME))
        for at in numbers
    ]
    if (texts := of("name", "prose") if is_chosen else prose) and all(is_about_text):
        return only(texts, "text"), "text"
    if numbers:
        if not is_chosen and (rivals := of("bits") or prose * (len(numbers) < 3)):
            name, what = columns[rivals[0]].name, "bits" if of("bits") else "text"
            cure = f"--column {name} compares their {what}"
            warn(f"{source}: rows are compared by their numbers; {cure}")
        return numbers, "numbers"
    if nested := quoted([columns[at].name for at in of("records")]):
        raise InputError(
            f"{source}: the lists in {nested} hold nested records. If each record is an item, "
            "name their column with --column."
        )
    if is_chosen and usable:
        raise InputError(
            f"{source}: --column {quoted([columns[at].name for at in usable])} holds no numbers, "
            f"lists or text. If it holds packed fingerprints, {FINGERPRINT_CURE}."
        )
    raise InputError(
        f"{source}: no column of numbers, lists or sentences is left among "
        f"{quoted([column.name for column in columns])}. Name one with --column; or, if the lines "
        "are lists of items or sentences, use --format sets or --format text."
    )


def _listed(given: Any, names: Sequence[str]) -> Sequence[Any]:
    if isinstance(given, str):
        return [given] if given in names else [part.strip() for part in given.split(",")]
    return [] if given is None else [given] if isinstance(given, int) else given


def _named(names: Sequence[str], wanted: Any) -> list[int]:
    """Find a column by its name, or the fields inside it, or else by its position from 0."""
    text = str(wanted)
    if text in names:
        return [names.index(text)]
    inside = [at for at, name in enumerate(names) if name.startswith(f"{text}.")]
    is_position = text.isdecimal() and len(text) < 10 and int(text) < len(names)
    return inside or ([int(text)] if is_position else [])


def _find(source: str, names: Sequence[str], flag: str, wanted: Any) -> list[int]:
    if found := _named(names, wanted):
        return found
    raise InputError(f"{source}: {flag} {str(wanted)!r} is no column; choose from {quoted(names)}.")


def quoted(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(repr(name[:40]) for name in names[:_MOST_LISTED]) + more
