"""Named arrays, as NumPy, MATLAB and HDF5 files hold them, and the series that they are cut into."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.lab.lab_file import LabFile
from qhtcli.lab.request import Request
from qhtcli.lab.spool import Spool
from qhtcli.lab.table import Column, Series, runs_along_rows
from qhtcli.limits import MAX_PHASES

SLAB = 1 << 19
"""Values that a reader takes from its file at a time."""


@dataclass(frozen=True)
class Array:
    """An array that has not been read yet."""

    column: Column
    shape: tuple[int, ...]
    """As the program that wrote it shows it."""
    dtype: np.dtype
    pieces: Callable[[], Iterator[np.ndarray]]
    """The values in the order in which they are stored, as flat arrays of any length."""
    column_major: bool = False

    @property
    def sides(self) -> tuple[int, ...]:
        return tuple(side for side in self.shape if side != 1)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def split_fields(array: Array) -> list[Array]:
    """The fields of a structured array as arrays of their own."""
    if array.dtype.names is None:
        return [array]
    prefix = f"{array.column.label}/" if array.column.label else ""
    return [
        replace(array, column=Column(prefix + name), dtype=array.dtype[name], pieces=partial(_field, array, name))
        for name in array.dtype.names
    ]


def _field(array: Array, name: str) -> Iterator[np.ndarray]:
    return (piece[name] for piece in array.pieces())


def describe(array: Array) -> str:
    return f"{array.column.label} ({' × '.join(f'{side:,}' for side in array.shape or (1,))})".strip()


def read_array(file: LabFile, array: Array) -> Iterator[np.ndarray]:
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


def vector_series(file: LabFile, array: Array) -> Series:
    return Series(array.column, array.size, partial(read_array, file, array))


def _unit(array: Array) -> str:
    return array.column.meaning.unit


def flat_series(file: LabFile, array: Array, label: str) -> Series:
    """A matrix as one series, along its longer side first."""
    rows, columns = array.sides[:2]
    series = split_matrix(file, array, None, Request(series="rows" if columns > rows else "columns"))
    return Series(Column(label, _unit(array)), array.size, lambda: chain.from_iterable(one.read() for one in series))


def split_matrix(file: LabFile, array: Array, phases: int | None, request: Request) -> list[Series]:
    """The rows or the columns of a matrix."""
    rows, columns = array.sides[:2]
    along_rows = runs_along_rows(str(file), rows, columns, phases, request)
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
        Series(Column(name and f"{name}:{index + 1}", _unit(array), named=False), length, partial(spool.read, index))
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
