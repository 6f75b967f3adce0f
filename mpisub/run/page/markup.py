"""Elements and numbers. The page is a tree until it is written, so that text cannot become tags."""

import math
from collections.abc import Iterable
from typing import Any
from xml.etree.ElementTree import Element

Child = Element | str | None | Iterable[Any]
_LONGEST_LABEL = 200


def tag(name: str, /, *children: Child, **attributes: Any) -> Element:
    """Build an element. In attributes' names `_` stands for `-`, and `kind` for `class`."""
    element = Element(name)
    for key, value in attributes.items():
        text = f"{value:.1f}".removesuffix(".0") if isinstance(value, float) else str(value)
        element.set("class" if key == "kind" else key.replace("_", "-"), text)
    _append(element, children)
    return element


def _append(element: Element, child: Child) -> None:
    if isinstance(child, Element):
        element.append(child)
    elif isinstance(child, str) and len(element):
        element[-1].tail = (element[-1].tail or "") + child
    elif isinstance(child, str):
        element.text = (element.text or "") + child
    elif child is not None:
        for each in child:
            _append(element, each)


def legible(text: str) -> str:
    """Shorten a user's text, and spell out what would vanish or reorder the text around it."""
    short = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
    return "".join(c if c.isprintable() or _is_part_of_words(c) else ascii(c)[1:-1] for c in short)


def _is_part_of_words(character: str) -> bool:
    return character in "\u00a0\u200c\u200d\u3000"  # wide and hard spaces; the joiners


def number(value: float, digits: int = 4) -> str:
    if value == 0 or (float(value).is_integer() and abs(value) < 1e12):
        return f"{value:,.0f}"
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


def proven(bound: float, is_lower: bool) -> str:
    """Round a bound so that it still holds, but for the margin that it carries against rounding."""
    if not bound:
        return "0"
    step = 10.0 ** (math.floor(math.log10(bound)) - 3)
    step = min(step, 1.0) if bound < 1e12 else step
    steps = math.floor(bound / step + 1e-4) if is_lower else math.ceil(bound / step - 1e-4)
    return number(steps * step)


def percent(share: float) -> str:
    """Never round to 0% or 100% what is not."""
    if 0 < share < 0.0005:
        return "under 0.1%"
    if 0.9995 <= share < 1 - 1e-9:
        return "over 99.9%"
    return f"{100 * share:,.0f}%" if share >= 1 else f"{100 * share:.1f}".removesuffix(".0") + "%"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"
