"""Match values that come with names, such as a Series or a dict, to rows or columns."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mpisub.core.arrays import Ints
from mpisub.errors import InputError

Names = Callable[[], Sequence[str]]


class Axis(NamedTuple):
    """The rows or the columns of an input."""

    length: int
    unit: str
    #: Each way in which they are named, the most telling first.
    namings: Sequence[Names] = ()
    #: What messages call the input.
    owner: str = "the input"


def natural(text: str) -> tuple[str, str]:
    """A sort key that puts part-2 before part-10."""
    return re.sub(r"[0-9]+", lambda run: run[0].zfill(30), text), text


def is_keyed(given: Any) -> bool:
    return isinstance(given, Mapping) or hasattr(given, "iloc")


def is_counting(index: Any) -> bool:
    """Tell whether a pandas index is just the row numbers."""
    is_whole = index.dtype.kind in "iuf" and not index.hasnans
    return is_whole and np.array_equal(index, np.arange(len(index)))


def places_of(wanted: Sequence[str], keys: list[str]) -> Ints | None:
    """Return where each name is among the keys, if each is there once."""
    if list(wanted) == keys:
        return np.arange(len(keys))
    place = {key: at for at, key in enumerate(keys)}
    if len(place) < len(keys) or not all(name in place for name in wanted):
        return None
    return np.array([place[name] for name in wanted], np.int64)


def _first_match(namings: Iterable[Sequence[str]], keys: list[str]) -> Ints | None:
    return next((at for names in namings if (at := places_of(names, keys)) is not None), None)


def places_in_file(keys: list[str], axis: Axis) -> Ints | None:
    """Match a file's keys to names, or else to numbers from 0 or from 1."""
    numberings = ([*map(str, range(first, first + axis.length))] for first in (0, 1))
    named = _first_match((names() for names in axis.namings), keys)
    return _first_match(numberings, keys) if named is None else named


def aligned(given: Any, flag: str, axis: Axis) -> Any:
    """Put a Series or a dict in the input's order. Anything else is in order already."""
    if not is_keyed(given):
        return given
    is_dict = isinstance(given, Mapping)
    is_plain = not is_dict and is_counting(given.index)
    if is_plain and not axis.namings:
        return given
    keys = [str(key) for key in (given if is_dict else given.index)]
    places = _first_match((names() for names in axis.namings), keys)
    if is_dict:
        places = places_in_file(keys, Axis(axis.length, axis.unit)) if places is None else places
    if places is not None and (len(given) == axis.length or not is_plain):
        return (
            np.array([*given.values()], object)[places].tolist() if is_dict else given.iloc[places]
        )
    if is_plain:
        return given
    if is_dict or axis.namings:
        known = set(keys)
        names = axis.namings[0]() if axis.namings else map(str, range(axis.length))
        absent = next((name for name in names if name not in known), None)
        fault = "repeats a name" if absent is None else f"lacks {axis.unit} {absent!r}"
        raise InputError(
            f"{flag}: the index {fault}. Give each {axis.unit} of {axis.owner} once, or give the "
            "values alone, in order."
        )
    if set(keys) == set(map(str, range(axis.length))):
        raise InputError(
            f"{flag}: the index is a shuffle of the {axis.unit} numbers, and {axis.owner} has none "
            "to match it with. Pass .sort_index() to follow it, or .to_numpy() to keep this order."
        )
    return given
