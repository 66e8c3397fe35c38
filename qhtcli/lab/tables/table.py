"""What every format is turned into, a table of labelled columns, and how a column is found in one.

A *series* is a run of values that belong together, such as the samples of one phase. It becomes a column of the table
whether the file stores it as a column, a row or an array.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.samples import BLOCK
from qhtcli.lab.names import LabelMeaning, meaning, tidy
from qhtcli.lab.options import ReadOptions

PREVIEW = 200
"""Rows from which the nature of a column is judged."""

NARROW = 8
"""A table with no more columns than this has its series in columns, however few its rows."""

CELL = re.compile(r"(.*)\{([0-9]+)\}([^{]*)")
"""The label of one element of a MATLAB cell array or array of structs, such as `data{2}` or `run{2}/x`."""

_LISTED = 12
"""Names that a message lists before it says "and 30 more"."""

LEAST_ROWS = 8
"""Rows from which the spread of a column can be judged."""

_RISING_STEPS = 12
"""Noise rises so many times in a row with a chance of 1/13!, or 2·10⁻¹⁰."""

_OUTLIER = 8
"""Standard deviations by which a value lies too far out to be a sample, even if few rows gave the deviation."""

_UNEVEN = 0.03
"""The share by which steps between evenly spaced angles may differ, when the angles were rounded for printing."""

_TWO_DECIMALS = 0.006
"""How far an angle moves when it is printed with two decimals."""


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
    def meaning(self) -> LabelMeaning:
        return meaning(self.label if self.named else "", self.unit)


class LabTable(Protocol):
    """Columns of numbers that are read in blocks. Values come as float64, and as NaN where there is none."""

    name: str
    form: str
    """The format in words, for the summary."""
    columns: Sequence[Column]
    header: Sequence[str]
    """The lines above the numbers of a text file or a sheet, where an instrument writes its settings."""

    def preview(self, column: int) -> np.ndarray:
        """The column's first values, up to PREVIEW of them."""
        ...

    def read_together(self, columns: Sequence[int]) -> Iterator[Sequence[np.ndarray]]:
        """Read columns side by side: each item has one block for each column, all of one length."""
        ...

    def read_in_turn(self, columns: Sequence[int]) -> Iterator[Iterator[np.ndarray]]:
        """Read columns one after another: each item yields the blocks of one column."""
        ...


@dataclass(frozen=True)
class Series:
    """A column that can be read by itself."""

    column: Column
    size: int
    read: Callable[[], Iterator[np.ndarray]]


class SeriesTable:
    """A `LabTable` whose columns are stored apart, as arrays are, and may differ in length."""

    def __init__(self, name: str, form: str, series: Sequence[Series], header: Sequence[str] = ()) -> None:
        self.name, self.form, self.series, self.header = name, form, series, header
        self.columns: Sequence[Column] = [one.column for one in series]

    def preview(self, column: int) -> np.ndarray:
        try:
            return next(self.series[column].read(), np.empty(0))[:PREVIEW]
        except QhtError:  # An array that cannot be read is refused only if it is chosen.
            return np.empty(0)

    def read_together(self, columns: Sequence[int]) -> Iterator[Sequence[np.ndarray]]:
        chosen = [self.series[column] for column in columns]
        if len({one.size for one in chosen}) > 1:
            sizes = " and ".join(f"{one.column.label or 'a row'} has {one.size:,} values" for one in chosen)
            raise QhtError(f"{self.name}: {sizes}. The lengths must agree, since each sample needs one phase.")
        return zip(*(_even_blocks(one.read()) for one in chosen), strict=True)

    def read_in_turn(self, columns: Sequence[int]) -> Iterator[Iterator[np.ndarray]]:
        return (self.series[column].read() for column in columns)


def _even_blocks(pieces: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    rest = np.empty(0)
    for piece in pieces:
        rest = np.concatenate([rest, piece]) if len(rest) else piece
        while len(rest) >= BLOCK:
            yield rest[:BLOCK]
            rest = rest[BLOCK:]
    if len(rest):
        yield rest


def runs_along_rows(name: str, rows: int, columns: int, phases: int | None, options: ReadOptions) -> bool:
    """Whether each row of a matrix without names is a series, and not each column.

    --series decides; else the side that matches the number of `phases` counts the series; else they run along the
    longer side.
    """
    if options.series:
        options.heed("series")
        return options.series == "rows"
    if rows != columns and phases in (rows, columns) and phases != 1:
        return phases == rows
    if rows == columns > 1 and (columns > NARROW or phases == rows):
        raise QhtError(
            f"{name} is a square of {rows} × {columns} values, so the samples of one phase may run either way. "
            "Say which with --series columns or --series rows."
        )
    return columns > rows


def rises_steadily(values: np.ndarray) -> bool:
    """Whether the values count up by 1, or rise at every step for longer than noise would, as a time axis does."""
    steps = np.diff(values[np.abs(values) < 1e300])
    if len(steps) >= 2 and (steps == 1).all():
        return True
    return len(steps) >= _RISING_STEPS and bool((steps > 0).all())


def is_time(column: Column) -> bool:
    return bool(re.fullmatch(r"t|times?|time ?(axis|base|stamp)|seconds?|zeit|temps", column.meaning.name))


def listing(words: Sequence[str]) -> str:
    more = f" and {len(words) - _LISTED:,} more" if len(words) > _LISTED else ""
    return ", ".join(word[:60] for word in words[:_LISTED]) + more


def title(table: LabTable, column: int) -> str:
    """A column as messages name it: `column 2 (x)`."""
    label = table.columns[column].label
    return f"column {column + 1} ({label[:60]})" if label else f"column {column + 1}"


def contents(table: LabTable) -> str:
    """The table's columns in words, for a message that asks the user to choose one."""
    if not any(column.label for column in table.columns):
        return f"it has {len(table.columns):,} column{'s' if len(table.columns) > 1 else ''} without names"
    labels = listing([f'{n} "{column.label}"' for n, column in enumerate(table.columns, 1)])
    return f"its columns are {labels}{whole_cell_arrays(table.columns)}"


def whole_cell_arrays(columns: Sequence[Column]) -> str:
    """For such a message, the names that choose all the cells of a cell array."""
    names = {f'"{match[1]}{match[3]}"': None for column in columns if (match := CELL.fullmatch(column.label))}
    return f" (all the cells together are {listing(list(names))})" if names else ""


def find_column(file: str, columns: Sequence[Column], name: str) -> int | None:
    """The index of the column with this name, or None.

    An exact match wins. Failing that, letter case is ignored, then the HDF5 group, and then the unit.
    """
    wanted = tidy(name).strip("/")
    tests: list[Callable[[str], bool]] = [
        lambda label: label == wanted,
        lambda label: label.casefold() == wanted.casefold(),
        lambda label: label.casefold().endswith("/" + wanted.casefold()),
        lambda label: "/" not in wanted and meaning(label).name == meaning(wanted).name != "",
    ]
    for test in tests:
        found = [index for index, column in enumerate(columns) if column.label and test(tidy(column.label))]
        if len(found) > 1:
            labels = listing([f'"{columns[index].label}"' for index in found])
            raise QhtError(f'{file}: "{name}" may mean any of {labels}. Give the whole name, or the position.')
        if found:
            return found[0]
    return None


def lookup_column(table: LabTable, name: str) -> int | None:
    """The column with this name, or at this position from 1."""
    if name.isascii() and name.isdigit() and len(name) < 9 and int(name) <= len(table.columns):
        return int(name) - 1 if int(name) else None
    return find_column(table.name, table.columns, name)


def named_column(table: LabTable, name: str, option: str) -> int:
    index = lookup_column(table, name)
    if index is None:
        raise QhtError(f'{table.name} has no column "{name}" for {option}: {contents(table)}. Positions count from 1.')
    return index


def usual_column(table: LabTable, role: str, option: str, *taken: int | None) -> int | None:
    """The column with one of the usual names for this role."""
    found = [n for n, column in enumerate(table.columns) if column.meaning.role == role and n not in taken]
    found = [n for n in found if table.columns[n].numeric or table.columns[n].label != "X_Value"]  # LabVIEW's, if empty
    if len(found) > 1:
        candidates = listing([title(table, index) for index in found])
        raise QhtError(f"{table.name}: {candidates} could each be the {role} column. Choose one with {option}.")
    return found[0] if found else None


def measured_columns(table: LabTable) -> list[int]:
    """The columns of numbers that are neither phases, nor a count of the rows, nor the time."""
    numeric = [n for n, column in enumerate(table.columns) if column.numeric and column.meaning.role != "phase"]
    return numeric if len(table.columns) == 1 else [n for n in numeric if not _is_counter(table, n)]


def _is_counter(table: LabTable, index: int) -> bool:
    column = table.columns[index]
    if column.meaning.role == "counter" and column.meaning.name not in ("i", "n"):  # I may be a current
        return True
    return column.phase is None and rises_steadily(table.preview(index))


def are_angles(rows: np.ndarray, options: ReadOptions) -> bool:
    """Whether the first row of a matrix holds its columns' angles, and not samples.

    It does if it is evenly spaced, is what --phases gives, or lies far outside the noise of the rows below it.
    """
    first, below = rows[0], rows[1:][np.isfinite(rows[1:]).all(axis=1)]
    if not options.numeric_header or len(first) < 2 or not (np.abs(first) < 1e6).all() or len(set(first)) < len(first):
        return False
    if _evenly_spaced(first) and not (len(below) and _evenly_spaced(below[0])):
        return True
    if options.phases is not None and len(options.phases) == len(first):
        listed = (options.phases, np.degrees(options.phases))
        if any(np.allclose(first, phases, atol=_TWO_DECIMALS) for phases in listed):
            return True
    if len(below) < LEAST_ROWS or not (spread := below.clip(-1e100, 1e100).std(axis=0)).all():
        return False
    if rises_steadily(rows[:, 0]) and not (np.diff(rows[:, 0]) == 1).all() and not _evenly_spaced(first[1:]):
        return False  # The row starts an axis. A spectrum's first row, at 0 Hz, lies far above the rest.
    outliers = int(np.count_nonzero(np.abs(first - np.median(below, axis=0)) > _OUTLIER * spread))
    return 2 * outliers >= max(len(first), 3)


def _evenly_spaced(values: np.ndarray) -> bool:
    """Whether the steps are too even for noise. Three or four values may be so by chance, so they must include 0."""
    if len(values) < 3 or (len(values) < 5 and 0 not in values):
        return False
    steps = np.diff(values.clip(-1e100, 1e100))
    return bool(steps.mean() != 0 and np.abs(steps - steps.mean()).max() <= _UNEVEN * abs(steps.mean()))


def label_by_leading_angles(series: list[Series], options: ReadOptions) -> list[Series]:
    """The series as they are, or with their first values as labels if those are angles."""
    starts = [next(one.read(), np.empty(0))[:PREVIEW].copy() for one in series]
    length = min(map(len, starts), default=0)
    if length < 2 or not are_angles(np.array([start[:length] for start in starts]).T, options):
        return series
    return [with_label(one, f"{start[0]:.15g}") for one, start in zip(series, starts, strict=True)]


def with_label(series: Series, label: str) -> Series:
    """The series without its first value, which stood for this label."""
    return replace(series, column=Column(label), size=series.size - 1, read=partial(_after_first, series))


def _after_first(series: Series) -> Iterator[np.ndarray]:
    return (block[1:] if index == 0 else block for index, block in enumerate(series.read()))
