"""The named arrays of a NumPy, MATLAB or HDF5 file, and how they are cut into series."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_PHASES
from qhtcli.lab.input_file import InputFile, Spool
from qhtcli.lab.names import has_angle
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.tables.indexing import select, selected_pieces, split_index, strides
from qhtcli.lab.tables.table import NARROW, Column, Series, find_column, runs_along_rows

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
    cells: Mapping[int, "StoredArray"] = field(default_factory=dict, compare=False)
    """If it is a whole MATLAB cell array: the cells that are not empty, by their numbers. `pieces` runs through all."""
    is_extra: bool = False
    """Whether release 1.0.0 passed over it. Such arrays are counted last, so that a position keeps its meaning."""

    @property
    def sides(self) -> tuple[int, ...]:
        """The shape without its axes of length 1, since MATLAB stores a vector as a matrix."""
        return tuple(side for side in self.shape if side != 1)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_setting(self) -> bool:
        """Whether it is an extra array of a few numbers, such as a range, and so no rival to one of samples."""
        is_anonymous = self.column.meaning.role == "unknown" and not has_angle(self.column.label)
        return self.is_extra and self.column.numeric and is_anonymous and 1 < self.size <= NARROW


def unreadable(label: str, message: str, size: int = SLAB) -> StoredArray:
    """Stands for something that may hold the samples, so that no other array is taken for them by default.

    Reading it raises the `message`. It counts among the series of a file only if it is named by an angle.
    """

    def refuse() -> Iterator[np.ndarray]:
        raise QhtError(message)

    return StoredArray(Column(label, numeric=has_angle(label)), (size,), np.dtype(float), refuse, is_extra=True)


def split_fields(array: StoredArray) -> list[StoredArray]:
    """The fields of a structured array as arrays of their own. A field of several numbers gains their axes."""
    if array.dtype.names is None:
        return [array]
    prefix, fields = f"{array.column.label}/" if array.column.label else "", []
    for name in array.dtype.names:
        dtype, pieces = array.dtype[name], partial(_field, array, name)
        shape = dtype.shape[::-1] + array.shape if array.column_major else array.shape + dtype.shape
        one = replace(array, column=Column(prefix + name), shape=shape, dtype=dtype.base, pieces=pieces)
        fields += split_fields(replace(one, is_extra=array.is_extra or dtype.kind == "V"))
    return fields


def _field(array: StoredArray, name: str) -> Iterator[np.ndarray]:
    return (piece[name].reshape(-1) for piece in array.pieces())


def describe(array: StoredArray) -> str:
    if array.cells or not array.column.numeric:
        return array.column.label + (f" ({len(array.cells):,} cells)" if array.cells else "")
    return f"{array.column.label} ({' × '.join(f'{side:,}' for side in array.shape or (1,))})".strip()


def require_real(file: InputFile, array: StoredArray) -> None:
    if array.dtype.kind == "c":
        raise QhtError(
            f"{file}: the array {describe(array)} is complex. Save the quadratures as real numbers. If it holds "
            "shots I + iQ, use `qhtcli import --heterodyne`."
        )


def read_array(file: InputFile, array: StoredArray) -> Iterator[np.ndarray]:
    require_real(file, array)
    done = 0
    for piece in array.pieces():
        done += len(piece)
        file.advance(done, array.size)
        with np.errstate(invalid="ignore", over="ignore"):
            values = piece.astype(float)
        yield values


def vector_series(file: InputFile, array: StoredArray) -> Series:
    return Series(array.column, array.size, partial(read_array, file, array))


def flat_series(file: InputFile, array: StoredArray, label: str, options: ReadOptions | None = None) -> Series:
    """A matrix as one series, sweep after sweep. An array of more axes keeps the order of its storage."""
    return joined(array, sweeps(file, array, options) if len(array.sides) == 2 else [vector_series(file, array)], label)


def sweeps(file: InputFile, array: StoredArray, options: ReadOptions | None = None) -> list[Series]:
    """The "rows" or the "columns" of a matrix, as --series says, or else those along its longer side."""
    rows, columns = array.sides
    longer = ReadOptions(series="rows" if columns > rows else "columns")
    return split_matrix(file, array, None, options if options and options.series else longer)


def joined(array: StoredArray, series: Sequence[Series], label: str) -> Series:
    column = Column(label, array.column.meaning.unit)
    return Series(column, array.size, lambda: chain.from_iterable(one.read() for one in series))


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
    return _spooled(array, spool, count)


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


def split_axis(file: InputFile, array: StoredArray, count: int) -> list[Series]:
    """An array of three or more axes as `count` series, along the one axis of that length. The others are pooled."""
    axes = [axis for axis, side in enumerate(array.shape) if side == count]
    if len(axes) != 1:
        raise QhtError(
            f"{file}: {len(axes) or 'none'} of the axes of {describe(array)} have the length {count:,}, the number of "
            "phases. Choose a matrix of phases and samples with an index, or give one phase for each step of one axis."
        )
    spool, stride, start = file.spool(), strides(array.shape, array.column_major)[axes[0]], 0
    for values in read_array(file, array):
        series = np.arange(start, start + len(values), dtype=np.int64) // stride % count
        ends = np.cumsum(np.bincount(series, minlength=count))
        for index, part in enumerate(np.split(values[np.argsort(series, kind="stable")], ends[:-1])):
            if len(part):
                spool.append(index, part)
        start += len(values)
    return _spooled(array, spool, count)


def _spooled(array: StoredArray, spool: Spool, count: int) -> list[Series]:
    name, unit = array.column.label, array.column.meaning.unit
    return [
        Series(Column(name and f"{name}:{n + 1}", unit, named=False), array.size // count, partial(spool.read, n))
        for n in range(count)
    ]


def find_array(file: InputFile, arrays: Sequence[StoredArray], name: str) -> StoredArray | None:
    """The array of this name, or the part of it that a NumPy index after the name selects, as in `raw[0,1]`.

    The one array of a `.npy` file has no name, and takes any, or the index alone.
    """
    indexed = None if any(array.column.label == name for array in arrays) else split_index(name)
    if indexed is None:
        index = None if name.isdigit() else find_column(str(file), [array.column for array in arrays], name)
        return None if index is None else arrays[index]
    nameless = len(arrays) == 1 and not (arrays[0].column.label and indexed[0])
    array = arrays[0] if nameless else find_array(file, arrays, indexed[0])
    if array is None:
        return None
    try:
        kept = select(array.shape, indexed[1])
    except ValueError as error:
        raise QhtError(
            f"{file}: {name} does not fit the array {describe(array)}: {error}. Indexes count from 0."
        ) from None
    return replace(
        array,
        column=Column(name, array.column.meaning.unit),
        shape=tuple(len(places) for places in kept if isinstance(places, range)),
        pieces=lambda: selected_pieces(array.pieces(), array.shape, array.column_major, kept),
    )
