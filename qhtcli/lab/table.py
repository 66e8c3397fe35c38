"""What every format is turned into: labelled columns of numbers that are read in blocks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.lab.labels import Meaning, meaning
from qhtcli.lab.request import Request
from qhtcli.samples import BLOCK

PREVIEW = 200
"""Rows from which the nature of a column is judged."""

NARROW = 8
"""A table with no more columns than this has its series in columns, however few its rows."""


@dataclass(frozen=True)
class Column:
    label: str = ""
    unit: str = ""
    """A unit that is given apart from the label, as in a row of units."""
    numeric: bool = True
    named: bool = True
    """False if the label only says where the column came from."""
    phase: float | None = None
    """The phase that the file gives for the whole column apart from its label, read as radians."""
    phase_has_unit: bool = False

    @property
    def meaning(self) -> Meaning:
        return meaning(self.label if self.named else "", self.unit)


class Table(Protocol):
    """Values come as float64, and as NaN where there is none."""

    name: str
    form: str
    """The format in words, for the summary."""
    columns: Sequence[Column]

    def preview(self, column: int) -> np.ndarray: ...

    def together(self, columns: Sequence[int]) -> Iterator[Sequence[np.ndarray]]:
        """Blocks of equal length, one for each of the columns."""
        ...

    def in_turn(self, columns: Sequence[int]) -> Iterator[Iterator[np.ndarray]]:
        """The blocks of one column after another."""
        ...


@dataclass(frozen=True)
class Series:
    """A column that can be read by itself."""

    column: Column
    size: int
    read: Callable[[], Iterator[np.ndarray]]


class SeriesTable:
    """The `Table` of arrays, which may differ in length."""

    def __init__(self, name: str, form: str, series: Sequence[Series]) -> None:
        self.name, self.form, self._series = name, form, series
        self.columns: Sequence[Column] = [one.column for one in series]

    def preview(self, column: int) -> np.ndarray:
        return next(self._series[column].read(), np.empty(0))[:PREVIEW]

    def together(self, columns: Sequence[int]) -> Iterator[Sequence[np.ndarray]]:
        chosen = [self._series[column] for column in columns]
        if len({one.size for one in chosen}) > 1:
            sizes = " and ".join(f"{one.column.label or 'a row'} has {one.size:,} values" for one in chosen)
            raise QhtError(f"{self.name}: {sizes}. The lengths must agree, since each sample needs one phase.")
        return zip(*(_even_blocks(one.read()) for one in chosen), strict=True)

    def in_turn(self, columns: Sequence[int]) -> Iterator[Iterator[np.ndarray]]:
        return (self._series[column].read() for column in columns)


def _even_blocks(pieces: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    rest = np.empty(0)
    for piece in pieces:
        rest = np.concatenate([rest, piece]) if len(rest) else piece
        while len(rest) >= BLOCK:
            yield rest[:BLOCK]
            rest = rest[BLOCK:]
    if len(rest):
        yield rest


def runs_along_rows(name: str, rows: int, columns: int, phases: int | None, request: Request) -> bool:
    """Whether each row of a matrix without names is a series. The number of phases decides, or else the longer side."""
    if request.series:
        return request.series == "rows"
    if rows != columns and phases in (rows, columns) and phases != 1:
        return phases == rows
    if rows == columns > 1 and (columns > NARROW or phases == rows):
        raise QhtError(
            f"{name} is a square of {rows} × {columns} values, so the samples of one phase may run either way. "
            "Say which with --series columns or --series rows."
        )
    return columns > rows


def counts_up(values: np.ndarray, least: int = 12) -> bool:
    """Whether the values rise in equal whole steps, or at least `least` of them rise steadily, as no noise does."""
    steps = np.diff(values[np.abs(values) < 1e300])
    if len(steps) >= 2 and (steps == 1).all():
        return True
    return len(steps) >= least and bool((steps > 0).all())
