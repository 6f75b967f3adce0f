"""The command that repeats a run; or the Python call, if the run had arguments in memory."""

import numbers
import os
import shlex
from collections.abc import Iterator
from typing import Any

from mpisub.core.options import Option, Options
from mpisub.io.files import paths_in
from mpisub.run.options import Request

_LONGEST_LITERAL = 200


def to_repeat(request: Request, ranks: int, picks: Any = None) -> str:
    """`picks` is what `evaluate` was given."""
    verb = "dedup" if request.is_dedup else "select" if picks is None else "evaluate"
    inputs = {"data": request.data} | ({} if picks is None else {"picks": picks})
    changed = sorted(_changed(request), key=lambda pair: pair[0].name != "k")
    are_paths = paths_in(request.data) and (picks is None or _is_path(picks))
    if not are_paths or not all(_has_flag(*pair) for pair in changed):
        arguments = [_literal(name, value) for name, value in inputs.items()]
        arguments += [f"{option.name}={_literal(option.name, value)}" for option, value in changed]
        return f"mpisub.{verb}({', '.join(arguments)})"
    words = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    words += ["mpisub", verb, *map(_not_a_flag, paths_in(request.data) + paths_in(picks))]
    for option, value in changed:
        words += _flag(option, value)
    return " ".join(map(_quoted, words))


def _changed(request: Request) -> Iterator[tuple[Option, Any]]:
    for group in vars(request).values():
        for option in group.declared() if isinstance(group, Options) else ():
            value = getattr(group, option.name)
            if not ((value is None or _is_word(value)) and value == option.default):
                yield option, value


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _is_word(value: Any) -> bool:
    return _is_path(value) or isinstance(value, numbers.Real)


def _has_flag(option: Option, value: Any) -> bool:
    return option.help is not None and _is_word(value)


def _not_a_flag(path: str) -> str:
    return f"./{path}" if path.startswith("-") and path != "-" else path


def _flag(option: Option, value: Any) -> list[str]:
    if isinstance(value, bool) or option.default is False:
        return [option.flag if value else f"--no-{option.flag[2:]}"]
    flag = "-k" if option.name == "k" else option.flag
    text = os.fsdecode(value) if _is_path(value) else str(value).removesuffix(".0")
    return [f"{flag}={text}"] if text.startswith("-") else [flag, text]


def _quoted(word: str) -> str:
    """A page cannot carry control characters or stray bytes, but a shell's $'…' spells them."""
    if word.isprintable():
        return shlex.quote(word)
    spelled = (
        c if c.isprintable() and c not in "'\\" else "".join(f"\\x{b:02x}" for b in os.fsencode(c))
        for c in word
    )
    return f"$'{''.join(spelled)}'"


def _literal(name: str, value: Any) -> str:
    """Spell a small value out. Anything else stands under its argument's name."""
    if _is_path(value):
        return repr(os.fsdecode(value))
    if _is_word(value):
        return str(value)
    if isinstance(value, list | tuple | dict) and name != "data" and len(value) < _LONGEST_LITERAL:
        parts = [*value, *value.values()] if isinstance(value, dict) else value
        is_plain = all(type(part) in (int, float, str) for part in parts)
        if is_plain and len(repr(value)) <= _LONGEST_LITERAL:
            return repr(value)
    return name
