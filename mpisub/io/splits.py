"""The splits and configurations of a data set, as Hugging Face lays them out in a folder."""

import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from mpisub.core.notes import warn
from mpisub.errors import InputError
from mpisub.io.files import first_few

#: The words by which `datasets` tells a split, among those of a name.
_SPLIT = re.compile(
    r"(?<![^-._ \d])(train(?:ing)?|valid(?:ation)?|val|dev|test(?:ing)?|eval(?:uation)?)"
    r"(?:set|data)?(?![^-._ \d])",
    re.IGNORECASE,
)
_NUMBERED = re.compile(r"(?:.*-)?(\w[\w.]*?)-\d{5}-of-\d{5}.*")
_DOWNLOADED = re.compile(r".+?-([\w.]+?)(-\d{5}-of-\d{5})?\.arrow")
_CACHE = re.compile(r"cache-[\da-f]+(_\d+_of_\d+)?\.arrow")
_BOOKKEEPING = re.compile(r"dataset_(infos?|dict)\.json|.*\.lock")
_MOST_LISTED = 20


class DatasetPart(NamedTuple):
    """Where a file belongs."""

    #: The folders above its split. With no split, all its folders.
    configuration: tuple[str, ...]
    split: str | None = None
    #: Whether the files that `datasets` keeps beside its own say so, and not just a name.
    is_declared: bool = False

    def __str__(self) -> str:
        return "/".join(filter(None, [*self.configuration, self.split]))


def without_bookkeeping(folder: Path, names: list[str]) -> list[str]:
    """Leave out of a folder's files what `datasets` keeps beside its shards, such as caches."""
    faults = OSError, ValueError, LookupError, TypeError, RecursionError
    with suppress(*faults):
        if "state.json" in names:
            listed = json.loads((folder / "state.json").read_bytes())["_data_files"]
            shards = [os.path.basename(entry["filename"]) for entry in listed]
            others = [x for x in names if not x.endswith(".arrow") and x != "state.json"]
            names = shards + others
    if "dataset_info.json" in names:
        names = [name for name in names if not _CACHE.fullmatch(name)]
    return [name for name in names if not _BOOKKEEPING.fullmatch(name)]


def part_of(path: Path, root: Path) -> DatasetPart:
    """The deepest name that says a split decides. Of folders named key=value, only split= does."""
    inside = Path(os.path.relpath(path, root)).parts[:-1]
    folders = tuple(name for name in inside if "=" not in name)
    if _CACHE.fullmatch(path.name):
        return DatasetPart(folders, "cache")
    if path.suffix == ".arrow":
        if folders and os.path.isfile(path.parent.parent / "dataset_dict.json"):
            return DatasetPart(folders[:-1], folders[-1], True)
        found = _DOWNLOADED.fullmatch(path.name)
        is_saved = path.name.startswith("data-0")
        if found and not is_saved and os.path.isfile(path.parent / "dataset_info.json"):
            return DatasetPart(folders, found[1], True)
    numbered = _NUMBERED.fullmatch(path.name)
    if words := _SPLIT.findall(path.name):
        is_whole = numbered and _SPLIT.search(numbered[1])  # such as train_sft
        return DatasetPart(folders, numbered[1] if numbered and is_whole else words[-1])
    for at in reversed(range(len(folders))):
        if _SPLIT.search(folders[at]):
            return DatasetPart(folders[:at], _unnumbered(folders[at]))
    if keys := [name for name in inside if name.startswith("split=")]:
        return DatasetPart(folders, keys[-1])
    is_named = numbered and numbered[1] not in ("data", "part", "shard")
    return DatasetPart(folders, numbered[1] if numbered and is_named else None)


def _unnumbered(name: str) -> str:
    return name.rstrip("-._ 0123456789")


def files_named(name: str, files: list[Path], root: Path, wanted: str) -> list[Path]:
    """Return the files of a split, a configuration or both; none if there is nothing to choose."""
    parts = {path: part_of(path, root) for path in files}
    distinct, has_splits = set(parts.values()), any(part.split for part in parts.values())
    wanted = wanted.strip("/")

    def is_wanted(path: Path, part: DatasetPart) -> bool:
        stem = path.name.partition(".")[0]
        is_own_split = has_splits and not part.split and wanted in (stem, _unnumbered(stem))
        return is_own_split or part.split == f"split={wanted}" or f"/{wanted}/" in f"/{part}/"

    found = [path for path, part in parts.items() if is_wanted(path, part)]
    if not found and has_splits and (len(distinct) > 1 or any(x.is_declared for x in distinct)):
        raise _choice(name, f"there is no split {wanted!r}", [*distinct])
    return found


def check_one_split(
    name: str, files: list[Path], root: Path, may_refuse: bool, is_chosen: bool
) -> None:
    """Refuse to join what is surely a data set's splits, and warn of what may be."""
    parts = [*{part_of(path, root) for path in files}]
    splits = {part.split for part in parts if part.split}
    if len(parts) > 1 and splits:
        is_sure = any(part.is_declared for part in parts) or (
            len(splits) > 1 and any(map(_SPLIT.search, splits))
        )
        if may_refuse and (is_sure or is_chosen):
            raise _choice(name, "there are several splits or configurations", parts)
        listed = _listed(parts) + " and the rest" * (not all(map(str, parts)))
        warn(
            f"{name}: what look like several splits or configurations are joined: {listed}. "
            f"For one alone, name its files{' or give --dataset' * may_refuse}"
        )
    elif not splits and len(files) > 1 and len(declared := _splits_on_card(root)) > 1:
        warn(
            f"{name}: its README.md names the splits {', '.join(sorted(declared))}, and these "
            "files are joined whatever their split. For one alone, name its files"
        )


def _splits_on_card(root: Path) -> set[str]:
    """A data set's card may put files of any name in a split."""
    with suppress(OSError):
        if (card := root / "README.md").is_file():
            header = re.match(r"(?s)---\s(.*?)\n---", card.read_text(errors="replace"))
            return set(re.findall(r"\bsplit: *[\"']?([\w.]+)", header[1] if header else ""))
    return set()


def _listed(parts: Sequence[DatasetPart]) -> str:
    """Folders that all have in common, such as data/, need not be typed."""
    levels = zip(*(part.configuration for part in parts), strict=False)
    common = len([*takewhile(lambda level: len(set(level)) == 1, levels)])
    names = {str(part._replace(configuration=part.configuration[common:])) for part in parts}
    return first_few(sorted(names - {""}), _MOST_LISTED)


def _choice(name: str, fault: str, parts: Sequence[DatasetPart]) -> InputError:
    return InputError(
        f"{name}: {fault}; choose a split with --dataset from: {_listed(parts)}. "
        "To join several, name their files."
    )
