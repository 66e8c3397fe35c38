"""Traces in formats that are no instrument's own: raw binary, and the arrays and tables that `import` reads."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.scopes.channel import Channel, Channels, Scratch, checked
from qhtcli.lab.tables.arrays import StoredArray, describe, find_array
from qhtcli.lab.tables.formats import open_table
from qhtcli.lab.tables.levels import frequency_axis, in_decibels, refuse_level_array, refuse_levels
from qhtcli.lab.tables.table import NARROW, Column, LabTable, rises_steadily, title

SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12}
_VOLTS_PER = {"mV": 1e-3, "µV": 1e-6}

_SLOWEST = 1e-3
"""An axis without a unit is in seconds only if its steps are shorter. Longer ones count points, or nanoseconds."""

_UNEVEN = 0.5
"""Points by which a time may lie off an even axis. Rounding for print stays within it, and a gap does not."""


def raw_channels(file: Path, dtype: np.dtype, header_bytes: int) -> Channels:
    """All that follows the header, as one long record of counts."""
    points, rest = divmod(file.stat().st_size - header_bytes, dtype.itemsize)
    if points < 1 or rest:
        raise QhtError(
            f"{file} has {file.stat().st_size:,} bytes, which is not {header_bytes:,} of a header and whole values of "
            f"{dtype.itemsize} bytes. Check --dtype and --header-bytes, and whether the file is truncated."
        )
    return {"": partial(Channel, file, f"raw {dtype.name}", "", dtype, 1, points, header_bytes)}


def array_channels(
    file: InputFile, form: str, arrays: Sequence[StoredArray], names: Sequence[str], scratch: Scratch
) -> Channels:
    """The matrices, or the vectors if there is none, and any other array or part of one that `names` asks for."""
    numeric = [array for array in arrays if array.dtype.kind in "iuf" and array.size > 1]
    times = [array for array in numeric if len(array.sides) == 1 and _is_time(array.column)]
    measured = [array for array in numeric if array not in times and array.column.meaning.role != "phase"]
    found = {array.column.label: array for array in [one for one in measured if len(one.sides) > 1] or measured}
    if named := {name: array for name in names if (array := find_array(file, numeric, name))}:
        found = {label: array for label, array in found.items() if array not in named.values()} | named
    if not found:
        raise QhtError(f"{file} holds no vector or matrix of real numbers. Save the traces with one segment in a row.")
    in_place = form == "NumPy array" and not file.is_gzipped and not arrays[0].column.label and not named
    return {
        name: partial(_array_channel, file, form, array, numeric, None if in_place else scratch)
        for name, array in found.items()
    }


def _array_channel(
    file: InputFile, form: str, array: StoredArray, arrays: Sequence[StoredArray], scratch: Scratch | None
) -> Channel:
    """Without a `scratch` file, the array is the whole of a .npy file, and is read where it lies."""
    if len(array.sides) > 2:
        raise QhtError(
            f"{file}: the array {describe(array)} has more than two axes. Choose a matrix of segments and points with "
            f"an index, as in --channel '{array.column.label}[0]'."
        )
    refuse_level_array(file, array, arrays)
    times = [one for one in arrays if len(one.sides) == 1 and _is_time(one.column)]
    rows, points = (1, 1, *array.sides)[-2:]
    channel = Channel(file.path, form, array.column.label, array.dtype, rows, points, 0, gain=_gain(array.column))
    channel = replace(channel, column_major=array.column_major and rows > 1)
    for axis in [axis for axis in times if axis.size == points][:1]:
        channel = _with_time_axis(channel, axis.column, axis.pieces())
    if scratch:
        return scratch.store(channel, array.pieces())
    with file.open() as stream:
        start = stream.read(12)
    length = 2 if start[6] == 1 else 4  # Bytes that give the length of the rest of the header, by its version.
    channel = checked(replace(channel, position=8 + length + int.from_bytes(start[8 : 8 + length], "little")))
    if channel.end < file.path.stat().st_size:
        raise QhtError(f"{file} goes on after the array that it declares. Save one array to a file, with numpy.save.")
    return channel


def table_channels(file: InputFile, scratch: Scratch) -> Channels:
    """A text file or a spreadsheet. A few columns are channels, beside a time axis or not. More are one matrix.

    The matrix has a segment in each row, or in each column if its first column is the time.
    """
    table, _ = open_table(file, ReadOptions(series="columns", phase_averaged=True))
    numeric = [n for n, column in enumerate(table.columns) if column.numeric]
    axes = [n for n in numeric[:2] if _is_time(table.columns[n]) or rises_steadily(table.preview(n))]
    axes = axes if numeric[:1] == axes[:1] and len(numeric) > 1 else []
    measured = [n for n in numeric if n not in axes]
    if not measured:
        raise QhtError(f"{file} holds no column of measured values. If it is raw binary data, give its --dtype.")
    if frequency_axis(table) is not None or all(in_decibels(table.columns[n]) for n in measured):
        refuse_levels(table, measured)  # Choosing a channel would not help.
    if len(measured) <= NARROW:
        return {title(table, n): partial(_table_channel, file, table, [n], axes, scratch) for n in measured}
    return {"": partial(_table_channel, file, table, measured, axes, scratch)}


def _table_channel(file: InputFile, table: LabTable, columns: list[int], axes: list[int], scratch: Scratch) -> Channel:
    refuse_levels(table, columns)
    name = title(table, columns[0]) if len(columns) == 1 else ""
    channel = Channel(file.path, table.form, name, np.dtype(float), -1, len(columns), 0)
    channel = replace(channel, gain=_gain(table.columns[columns[0]]))
    channel = scratch.store(channel, (np.transpose(block) for block in table.read_together(columns)))
    axis = next((n for n in axes if _is_time(table.columns[n])), axes[0] if axes else None)
    # A first column that counts 0, 1, 2 beside a matrix numbers its segments, as pandas writes it.
    is_time = axis is not None and (_is_time(table.columns[axis]) or np.any(np.diff(table.preview(axis)) != 1))
    if len(columns) == 1 or is_time:
        channel = replace(channel, rows=channel.points, points=channel.rows, column_major=len(columns) > 1)
    if axis is not None and is_time:
        return _with_time_axis(channel, table.columns[axis], (block for (block,) in table.read_together([axis])))
    return channel


def _is_time(column: Column) -> bool:
    return bool(re.fullmatch(r"t|times?|time ?(axis|base|stamp)|seconds?|zeit|temps", column.meaning.name))


def _gain(column: Column) -> float:
    return _VOLTS_PER.get(column.meaning.unit, 1.0)


def _with_time_axis(channel: Channel, column: Column, pieces: Iterator[np.ndarray]) -> Channel:
    """The channel with the start and the interval of an axis of times, if they are known to be in seconds."""
    start = end = step = 0.0
    count = 0
    with np.errstate(all="ignore"):
        for piece in filter(len, pieces):
            start, end = (start, end) if count else (float(piece[0]),) * 2
            step = np.maximum(step, np.abs(np.diff(piece.astype(float), prepend=end)).max())
            end, count = float(piece[-1]), count + len(piece)
        interval = (end - start) / max(count - 1, 1)
    if not 0 < interval < np.inf:
        raise QhtError(
            f"{channel.file}: the times in {column.label or 'its first column'} do not rise. Leave them out."
        )
    # Times that were printed with five digits may jump by their last one.
    if step > (1 + _UNEVEN) * interval and step > 1e-4 * max(abs(start), abs(end)):
        raise QhtError(
            f"{channel.file}: its times are not evenly spaced: a step of {step:g} stands among steps of {interval:g}. "
            "If it holds segments one after another, save each in a row or a file of its own."
        )
    unit = re.search(r"(?<![a-z])([mnpuµμ]?s)(?:ec(?:onds?)?)?\W*$", f"{column.label} {column.unit}".strip().lower())
    if unit is None and interval >= _SLOWEST:
        return channel
    factor = SECONDS_PER[unit[1]] if unit else 1.0
    return replace(channel, interval=interval * factor, start=start * factor)
