"""Warnings that travel with the data from stage to stage."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    """A warning: a stable `code` for scripts, and a `message` that gives the size of the effect and the remedy."""

    code: str
    message: str


def distinct(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """The notices in order, without repeats."""
    return tuple(dict.fromkeys(notices))
