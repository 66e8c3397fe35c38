"""The named arrays of a NumPy, MATLAB or HDF5 file as a table: which hold x and the phases, and how they are cut up."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.lab.input_file import InputFile, Spool
from qhtcli.lab.names import RADIANS_PER
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.phases import phase_unit
from qhtcli.lab.table import (
    NARROW,
    Column,
    LabTable,
    Series,
    SeriesTable,
    find_column,
    label_by_leading_angles,
    listing,
    runs_along_rows,
)
from qhtcli.limits import MAX_PHASES

SLAB = 1 << 19
"""Values that a reader takes from its file at a time."""


@dataclass(frozen=True)
class StoredArray:
    """An array in a file. Its values are read only when `pieces` is called."""

    column: Column
    shape: tuple[int, ...]
    """As the program that wrote it shows it."""
    dtype: np.dtype
    pieces: Callable[[], Iterator[np.ndarray]]
    """The values in the order in which they are stored, as flat arrays of any length."""
    column_major: bool = False

    @property
    def sides(self) -> tuple[int, ...]:
        """The shape without its axes of length 1, since MATLAB stores a vector as a matrix."""
        return tuple(side for side in self.shape if side != 1)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def split_fields(array: StoredArray) -> list[StoredArray]:
    """The fields of a structured array as arrays of their own."""
    if array.dtype.names is None:
        return [array]
    prefix = f"{array.column.label}/" if array.column.label else ""
    return [
        replace(array, column=Column(prefix + name), dtype=array.dtype[name], pieces=partial(_field, array, name))
        for name in array.dtype.names
    ]


def _field(array: StoredArray, name: str) -> Iterator[np.ndarray]:
    return (piece[name] for piece in array.pieces())


def describe(array: StoredArray) -> str:
    return f"{array.column.label} ({' × '.join(f'{side:,}' for side in array.shape or (1,))})".strip()


def read_array(file: InputFile, array: StoredArray) -> Iterator[np.ndarray]:
    if array.dtype.kind == "c" or len(array.sides) > 2:
        found = "is complex" if array.dtype.kind == "c" else "has more than two dimensions"
        raise QhtError(f"{file}: the array {describe(array)} {found}. Save a vector or a matrix of real numbers.")
    done = 0
    for piece in array.pieces():
        done += len(piece)
        file.advance(done, array.size)
        with np.errstate(invalid="ignore", over="ignore"):
            values = piece.astype(float)
        yield values


def vector_series(file: InputFile, array: StoredArray) -> Series:
    return Series(array.column, array.size, partial(read_array, file, array))


def flat_series(file: InputFile, array: StoredArray, label: str) -> Series:
    """A matrix as one series, along its longer side first."""
    rows, columns = array.sides[:2]
    series = split_matrix(file, array, None, ReadOptions(series="rows" if columns > rows else "columns"))
    return Series(
        Column(label, array.column.meaning.unit), array.size, lambda: chain.from_iterable(one.read() for one in series)
    )


def split_matrix(file: InputFile, array: StoredArray, phases: int | None, options: ReadOptions) -> list[Series]:
    """The rows or the columns of a matrix."""
    rows, columns = array.sides[:2]
    along_rows = runs_along_rows(str(file), rows, columns, phases, options)
    count, length = (rows, columns) if along_rows else (columns, rows)
    if count > MAX_PHASES:
        raise QhtError(f"{file}: the array {describe(array)} has {count:,} series, past the limit of {MAX_PHASES:,}.")
    spool = file.spool()
    if along_rows != array.column_major:
        _spool_in_order(spool, read_array(file, array), length)
    else:
        spool.append_columns(_whole_rows(read_array(file, array), count))
    name = array.column.label
    return [
        Series(
            Column(name and f"{name}:{index + 1}", array.column.meaning.unit, named=False),
            length,
            partial(spool.read, index),
        )
        for index in range(count)
    ]


def _spool_in_order(spool: Spool, pieces: Iterator[np.ndarray], length: int) -> None:
    position = 0
    for piece in pieces:
        while len(piece):
            series, filled = divmod(position, length)
            part, piece = piece[: length - filled], piece[length - filled :]
            spool.append(series, part)
            position += len(part)


def _whole_rows(pieces: Iterator[np.ndarray], width: int) -> Iterator[np.ndarray]:
    rest = np.empty(0)
    for piece in pieces:
        values = np.concatenate([rest, piece])
        whole = len(values) - len(values) % width
        rest = values[whole:]
        yield values[:whole].reshape(-1, width)


def array_table(
    file: InputFile, form: str, arrays: Sequence[StoredArray], options: ReadOptions
) -> tuple[LabTable, ReadOptions]:
    """The arrays that hold the samples, as a table.

    Returns the options too, without the names that have served to pick arrays and mean nothing among the columns.
    """
    arrays = [array for array in arrays if array.dtype.kind in "iufc" and array.size]
    if not arrays:
        raise QhtError(f"{file} holds no numbers. Save the samples as an array of real numbers.")
    # An option such as data:2 names a column of a matrix.
    typed = (options.x_column or "", options.phase_column or "")
    matrix = next((match[1] for name in typed if (match := re.fullmatch(r"(.+):[0-9]+", name))), None)
    phases = None if matrix else _pick(file, arrays, options.phase_column, "phase")
    others = [array for array in arrays if array is not phases and (array.size > 1 or len(arrays) == 1)]
    name = matrix or options.x_column
    chosen = (None if name else _pick(file, others, options.signal_column, "x")) or _pick(file, others, name, "x")
    values = chosen or (others[0] if len(others) == 1 else None)
    settled = replace(options, x_column=None, phase_column=None, signal_column=None)
    wanted = not options.phase_averaged and options.phases is None and (chosen or name is None)
    if values and phases and wanted and (len(values.sides) > 1 or len(phases.sides) != 1):
        return SeriesTable(str(file), form, _with_phases(file, values, phases, options)), settled
    if chosen and len(chosen.sides) > 1 and options.phase_averaged and not matrix:
        return SeriesTable(str(file), form, [flat_series(file, chosen, chosen.column.label)]), settled
    if values and len(values.sides) > 1:
        series = split_matrix(file, values, len(options.phases or ()) or None, options)
        series = label_by_leading_angles(series, options)
        series += [vector_series(file, array) for array in arrays if matrix and len(array.sides) == 1]
        options = replace(options, x_column=None) if chosen and not matrix else options
        return SeriesTable(str(file), f"{form}, {describe(values)}", series), options
    return SeriesTable(str(file), form, _vectors(file, arrays, values is not None, options)), options


def _vectors(file: InputFile, arrays: Sequence[StoredArray], found: bool, options: ReadOptions) -> list[Series]:
    """The vectors as columns, unless the quadratures may as well be in a matrix beside them."""
    vectors = [array for array in arrays if len(array.sides) == 1 or len(arrays) == 1]
    has_matrix = any(len(array.sides) > 1 for array in arrays)
    if not vectors or (has_matrix and not found and options.x_column is None):
        raise QhtError(
            f"{file} holds the arrays {listing([describe(array) for array in arrays])}. "
            f"Say which has the quadratures with {options.x_option}."
        )
    return [vector_series(file, array) for array in vectors]


def _pick(file: InputFile, arrays: Sequence[StoredArray], name: str | None, role: str) -> StoredArray | None:
    """The array of this name, or the only one whose name says that it has this role."""
    if name is not None:
        index = None if name.isdigit() else find_column(str(file), [array.column for array in arrays], name)
        return None if index is None else arrays[index]
    found = [array for array in arrays if array.column.meaning.role == role]
    return found[0] if len(found) == 1 else None


def _with_phases(file: InputFile, values: StoredArray, phases: StoredArray, options: ReadOptions) -> list[Series]:
    """The series of `values`, given `phases` with one for each value, for each row or column, or for all."""
    if phases.size > 1 and phases.sides == values.sides:
        return [flat_series(file, values, "x"), flat_series(file, phases, "phase")]
    if len(phases.sides) > 1 or (phases.size not in (1, *values.sides)):
        raise QhtError(
            f"{file}: the phases {describe(phases)} do not fit the values {describe(values)}. "
            "Give one phase for each value, row or column."
        )
    series = (
        split_matrix(file, values, phases.size, options) if len(values.sides) > 1 else [vector_series(file, values)]
    )
    if len(series) > series[0].size <= NARROW and options.series is None:
        raise QhtError(
            f"{file}: {describe(values)} has {series[0].size} values for each phase, perhaps of different things. "
            f"Choose one, as in --x-column {values.column.label}:1, or pass --series if they are all quadratures."
        )
    angles = np.concatenate(list(read_array(file, phases)))
    if len(angles) != len(series) or not np.isfinite(angles).all():
        raise QhtError(f"{file}: {describe(phases)} must hold one finite phase for each series of {describe(values)}.")
    unit = phase_unit(str(file), phases.column, options)
    angles = angles * RADIANS_PER[unit or "rad"]
    return [
        replace(one, column=replace(one.column, phase=float(angle), phase_has_unit=unit is not None))
        for one, angle in zip(series, angles, strict=True)
    ]
