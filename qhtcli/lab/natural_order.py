"""The order in which a person would list names."""

import re
from collections.abc import Callable, Iterable
from typing import TypeVar

Item = TypeVar("Item")

_WHOLE = r"(?:(?<![^_= /])-)?[0-9]{1,100}"
_DECIMAL = _WHOLE + r"(?:\.[0-9]+(?![.0-9]*\.[0-9]))?"


def natural_order(items: Iterable[Item], name: Callable[[Item], str] = str) -> list[Item]:
    """2 before 10, 0.25 before 0.5, and `_-30` before `_0`. Where 1.1 and 1.10 both occur, the point is no decimal."""
    items = sorted(items, key=name)
    decimal_keys = {_key(name(item), _DECIMAL) for item in items}
    number = _DECIMAL if len(decimal_keys) >= len({_key(name(item), _WHOLE) for item in items}) else _WHOLE
    return sorted(items, key=lambda item: _key(name(item), number))


def _key(name: str, number: str) -> tuple[str | float, ...]:
    """Text and numbers alternate, so like is compared with like. A time stamp has more digits than a float holds."""
    parts = enumerate(re.split(f"({number})", name.casefold()))
    return tuple((float(part) if "." in part else int(part)) if n % 2 else part.rstrip("+") for n, part in parts)
