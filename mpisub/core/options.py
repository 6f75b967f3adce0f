"""How an option is declared: once, with its default, its check and its help.

Each layer lists its own in a dataclass, in its `options.py`. The command line's flags, the
Python keywords and their docstrings are all made from those fields.
Nothing here may import NumPy: `--help` uses it.
"""

import inspect
import math
import numbers
import os
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, TypeVar

from mpisub.errors import InputError

FilePath = str | os.PathLike[str]
#: Takes the flag's name and its value; returns the value to use, or raises `InputError`.
Check = Callable[[str, Any], Any]
Group = TypeVar("Group", bound="Options")


class Option(NamedTuple):
    name: str
    annotation: Any
    default: Any
    help: str
    check: Check | None
    #: The types that the keyword takes, in words, where its annotation does not say.
    kind: str
    has_flag: bool
    #: More for `argparse`, such as `type`, `choices`, `metavar` and a `short` flag.
    parsing: Mapping[str, Any]

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    def numpydoc(self) -> str:
        """Return this option's entry in the Parameters section of a docstring."""
        if "choices" in self.parsing and "metavar" not in self.parsing:  # else the help lists them
            kind = "{" + ", ".join(map(repr, self.parsing["choices"])) + "}"
        else:
            kind = self.kind or inspect.formatannotation(self.annotation).removesuffix(" | None")
            kind = kind.replace("collections.abc.", "").replace("str | os.PathLike[str]", "path")
        default = "optional" if self.default is None else f"default {self.default!r}"
        # A flag that the help names is a keyword here.
        text = re.sub(r"--([a-z-]+)", lambda flag: f"`{flag[1].replace('-', '_')}`", self.help)
        text = f"{text[0].upper()}{text[1:]}."
        return "\n".join([_wrapped(f"{self.name} : {kind}, {default}", ""), _wrapped(text, "    ")])


def _wrapped(text: str, indent: str) -> str:
    return textwrap.fill(
        text, 88, initial_indent=indent, subsequent_indent=indent or " " * 8, break_on_hyphens=False
    )


def documented(docstring: str | None, options: Iterable[Option]) -> str:
    """Return a docstring with the options' entries in place of its line `{options}`."""
    entries = "\n".join(declared.numpydoc() for declared in options)
    return inspect.cleandoc(docstring or "").replace("{options}", entries)


def option(
    default: Any,
    help: str,
    check: Check | None = None,
    *,
    kind: str = "",
    has_flag: bool = True,
    **parsing: Any,
) -> Any:
    """Declare a field of an `Options` class. `choices` are checked without a `check`."""
    declared = {"help": help, "check": check, "kind": kind, "has_flag": has_flag}
    return field(default=default, metadata=declared | {"parsing": parsing})


@dataclass
class Options:
    """A group of options, each checked as the group is made."""

    def __post_init__(self) -> None:
        for declared in self.declared():
            value, flag = getattr(self, declared.name), declared.parsing.get("short", declared.flag)
            if value is None and declared.default is None:
                continue
            if declared.check:
                setattr(self, declared.name, declared.check(flag, value))
            elif "choices" in declared.parsing:
                one_of(flag, value, declared.parsing["choices"])

    @classmethod
    def declared(cls) -> Iterator[Option]:
        return (Option(f.name, f.type, f.default, **f.metadata) for f in fields(cls))

    @classmethod
    def some(cls, *names: str, **helps: str) -> "Some":
        """Choose options for a command that takes only these, or means something else by them."""
        chosen = (x for x in cls.declared() if x.name in names or x.name in helps)
        return Some([x._replace(help=helps.get(x.name, x.help)) for x in chosen])

    @classmethod
    def among(cls: type[Group], keywords: Mapping[str, Any]) -> Group:
        """Make the group from those of the keywords that belong to it."""
        return cls(**{f.name: keywords[f.name] for f in fields(cls) if f.name in keywords})

    def given(self) -> dict[str, Any]:
        """Return the options that are not None."""
        return {name: value for name, value in vars(self).items() if value is not None}


class Some(NamedTuple):
    options: list[Option]

    def declared(self) -> Iterator[Option]:
        return iter(self.options)


#: Options as a command lists them.
Listed = type[Options] | Some


def percentage(flag: str, text: str, or_zero: bool = False) -> str:
    number = as_number(text[:-1])
    if isinstance(number, str) or not (0 < number <= 100 or (or_zero and number == 0)):
        least = "of at least" if or_zero else "above"
        raise InputError(f"{flag} is {text!r}; give a share {least} 0% and at most 100%.")
    return f"{number:.15g}%"


def one_of(flag: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{flag} is {value!r}; choose from {', '.join(choices)}.")
    return value


def whole(flag: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{flag} is {value!r}; give a whole number of at least {least}.")
    return int(value)


def positive(flag: str, value: Any, or_zero: bool = False) -> float:
    number = float(value) if isinstance(value, numbers.Real) else math.nan
    if not (0 < number < math.inf or (or_zero and number == 0)):
        wanted = "of at least 0" if or_zero else "above 0"
        raise InputError(f"{flag} is {value!r}; give a finite number {wanted}.")
    return number


def factor(flag: str, value: Any) -> float:
    """Check a weight on gains. Its products with them must not overflow."""
    number = positive(flag, value, or_zero=True)
    if number > 1e100:
        raise InputError(f"{flag} is {number:g}; give a number from 0 to 1e100.")
    return number


def as_number(value: Any, kind: type = float) -> Any:
    """Parse text that is a number, and leave anything else for a check to refuse."""
    with suppress(ValueError):
        return kind(value) if isinstance(value, str) else value
    return value
