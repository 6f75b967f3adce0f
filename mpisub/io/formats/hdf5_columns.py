"""Some rows of the AnnData elements that lie in several arrays: categoricals and ragged arrays."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import h5py
import numpy as np

from mpisub.core.arrays import Array, Ints, offsets
from mpisub.io.bundles import Axes


class Categorical(NamedTuple):
    codes: Array
    categories: Array

    @staticmethod
    def joined(parts: list[Any], axes: Axes, order: Ints) -> "Categorical":
        """Each shard has categories of its own, or plain values where anndata found no repeats."""
        places: dict[Any, int] = {}
        codes, types = [], set()
        for part in parts:
            own, names = part if isinstance(part, Categorical) else (np.arange(len(part)), part)
            recoded = [places.setdefault(name, len(places)) for name in names.tolist()]
            codes.append(np.array([*recoded, -1], np.int32)[own])
            types.add(names.dtype)
        is_text = any(dtype.hasobject for dtype in types)
        dtype = h5py.string_dtype() if is_text else np.result_type(*types)
        return Categorical(np.concatenate(codes)[order], np.array([*places], dtype))


class Ragged(NamedTuple):
    """An Awkward Array, as `awkward.to_buffers` describes it."""

    form: str
    length: int
    buffers: Mapping[str, Array]

    @staticmethod
    def joined(parts: list["Ragged"], axes: Axes, order: Ints) -> "Ragged":
        lengths = [part.length for part in parts]
        owners = np.repeat(np.arange(len(parts)), lengths)
        at = np.arange(len(owners)) - offsets(np.array(lengths))[owners]
        picker = _Picker([part.buffers for part in parts])
        picker.pick(form := json.loads(parts[0].form), owners[order], at[order])
        return Ragged(json.dumps(form), len(order), picker.buffers)


class _Picker:
    """Fills buffers with some elements of several Awkward Arrays of one form."""

    def __init__(self, sources: Sequence[Mapping[str, Array]]) -> None:
        self._sources = sources
        self.buffers: dict[str, Array] = {}

    def pick(self, form: dict[str, Any], owners: Ints, at: Ints) -> None:
        """Element i is to be element `at[i]` of source `owners[i]`. The form changes to suit."""
        kind, content, key = form["class"], form.get("content", {}), form.get("form_key")

        def read(part: str, places: Ints = at, owners: Ints = owners) -> Array:
            arrays = [source[f"{key}-{part}"] for source in self._sources]
            starts = offsets(np.array([*map(len, arrays)]))
            return np.concatenate(arrays)[starts[owners] + places.astype(np.int64)]

        def keep(part: str, values: Array) -> None:
            self.buffers[f"{key}-{part}"] = values
            if part != "data":
                form[part] = f"i{8 * values.itemsize}"

        def runs(starts: Array, lengths: Array) -> tuple[Ints, Ints]:
            steps = np.repeat(starts - offsets(lengths)[:-1], lengths)
            return np.repeat(owners, lengths), steps + np.arange(len(steps))

        if kind in ("NumpyArray", "RegularArray"):
            size = form.get("size", int(np.prod(form.get("inner_shape", []))))
            inner_owners, inner = runs(at * size, np.full(len(at), size))
            if kind == "NumpyArray":
                return keep("data", read("data", inner, inner_owners))
            self.pick(content, inner_owners, inner)
        elif kind == "ListOffsetArray":
            starts, stops = (read("offsets", x).astype(np.int64) for x in (at, at + 1))
            keep("offsets", offsets(stops - starts))
            self.pick(content, *runs(starts, stops - starts))
        elif kind in ("IndexedArray", "IndexedOptionArray"):
            is_there = (index := read("index").astype(np.int64)) >= 0
            pairs = np.stack([owners, index])[:, is_there]
            distinct, index[is_there] = np.unique(pairs, axis=1, return_inverse=True)
            keep("index", index)
            self.pick(content, *distinct)
        elif kind == "UnionArray":
            tags, index = read("tags"), read("index").astype(np.int64)
            for tag, inner_form in enumerate(form["contents"]):
                self.pick(inner_form, owners[tags == tag], index[tags == tag])
                index[tags == tag] = np.arange(np.count_nonzero(tags == tag))
            keep("tags", tags)
            keep("index", index)
        elif kind == "RecordArray":
            for field in form["contents"]:
                self.pick(field, owners, at)
        elif kind in ("ByteMaskedArray", "BitMaskedArray", "UnmaskedArray"):
            if kind == "BitMaskedArray":
                shifts = at % 8 if form.pop("lsb_order") else 7 - at % 8
                keep("mask", (read("mask", at // 8) >> shifts & 1).astype(np.int8))
                form["class"] = "ByteMaskedArray"
            elif kind == "ByteMaskedArray":
                keep("mask", read("mask"))
            self.pick(content, owners, at)
        elif kind != "EmptyArray":
            raise ValueError(f"a ragged array has a {kind}, which anndata does not write")
