"""The choices that change how a report looks, and not what its numbers are."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Detail:
    """How much the tables show."""

    subensemble: bool = False
    all_elements: bool = False


@dataclass(frozen=True)
class Screen:
    """Where text goes. A file or a pipe has no `width`."""

    width: int | None = None
    colour: bool = False
    encoding: str = "utf-8"
    shows_warnings: bool = False
    """Whether standard error puts the warnings right under the report, which then need only name them."""
