"""Traces in formats that are no instrument's own: raw binary, and the arrays and tables that `import` reads."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.scopes.channel import Channel, Channels, Scratch, TraceOptions, checked
from qhtcli.lab.scopes.timing import (
    array_settings,
    header_settings,
    is_even_axis,
    is_fast,
    smooth_way,
    with_stated_interval,
    with_time_axis,
)
from qhtcli.lab.tables.arrays import StoredArray, describe, find_array
from qhtcli.lab.tables.cell_arrays import cells_as_rows
from qhtcli.lab.tables.formats import open_table
from qhtcli.lab.tables.levels import frequency_axis, in_decibels, refuse_level_array, refuse_levels
from qhtcli.lab.tables.table import NARROW, Column, LabTable, is_time, lookup_column, rises_steadily, title

_VOLTS_PER = {"mV": 1e-3, "µV": 1e-6}


def raw_channels(file: Path, dtype: np.dtype, header_bytes: int, count: int) -> Channels:
    """All that follows the header, as one long record of counts for each of `count` channels that take turns."""
    points, rest = divmod(file.stat().st_size - header_bytes, count * dtype.itemsize)
    if points < 1 or rest:
        each, option = (f" for each of {count} channels", ", --channels") if count > 1 else ("", "")
        raise QhtError(
            f"{file} has {file.stat().st_size:,} bytes, which is not {header_bytes:,} of a header and whole values of "
            f"{dtype.itemsize} bytes{each}. Check --dtype{option} and --header-bytes, and whether it is truncated."
        )
    channel = partial(Channel, file, f"raw {dtype.name}", "", dtype, 1, points, interleaved=count)
    return {str(n + 1) if count > 1 else "": partial(channel, header_bytes + n * dtype.itemsize) for n in range(count)}


def array_channels(
    file: InputFile, form: str, arrays: Sequence[StoredArray], options: TraceOptions, scratch: Scratch
) -> Channels:
    """The matrices, or the vectors if there is none, and any other array or part of one that the options name."""
    real = [array for array in arrays if array.dtype.kind in "biuf"]
    numeric = [array for array in real if array.size > 1]
    times = [array for array in numeric if len(array.sides) == 1 and is_time(array.column)]
    measured = [array for array in numeric if array not in times and array.column.meaning.role != "phase"]
    measured = [array for array in measured if not array.is_setting] or measured
    matrices = [array for array in measured if len(array.sides) > 1]
    # An extra matrix hides no ordinary vector, whose position would then mean something else.
    shown = [one for one in measured if len(one.sides) > 1 or all(m.is_extra > one.is_extra for m in matrices)]
    found = {array.column.label: array for array in shown}
    wanted = {name: find_array(file, numeric, name) or cells_as_rows(file, numeric, name) for name in options.names}
    if named := {name: array for name, array in wanted.items() if array}:
        found = {label: array for label, array in found.items() if array not in named.values()} | named
    if not found:
        raise QhtError(f"{file} holds no vector or matrix of real numbers. Save the traces with one segment in a row.")
    in_place = form == "NumPy array" and not file.is_gzipped and not arrays[0].column.label and not named
    return {
        name: partial(_array_channel, file, form, array, real, options, None if in_place else scratch)
        for name, array in found.items()
    }


def _array_channel(
    file: InputFile,
    form: str,
    array: StoredArray,
    arrays: Sequence[StoredArray],
    options: TraceOptions,
    scratch: Scratch | None,
) -> Channel:
    """Without a `scratch` file, the array is the whole of a .npy file, and is read where it lies."""
    if len(array.sides) > 2:
        raise QhtError(
            f"{file}: the array {describe(array)} has more than two axes. Choose a matrix of segments and points with "
            f"an index, as in --channel '{array.column.label}[0]'."
        )
    refuse_level_array(file, array, arrays)
    vectors = [one for one in arrays if len(one.sides) == 1 and one.size in array.sides and one is not array]
    even = [one for one in vectors if is_even_axis(one)]
    series, notices = _segments_run(file, array, even, options.series)
    is_turned = series == "columns" and len(array.sides) == 2
    rows, points = (1, 1, *(array.sides[::-1] if is_turned else array.sides))[-2:]
    form += ", with a segment in each column" if is_turned else ""
    channel = Channel(file.path, form, array.column.label, array.dtype, rows, points, 0, gain=_gain(array.column))
    channel = replace(
        channel, column_major=array.column_major != is_turned and rows > 1, series=series, notices=notices
    )
    times = [one for one in vectors if is_time(one.column)] + ([] if options.sample_rate else even)
    for axis in [axis for axis in times if axis.size == points][:1]:
        channel = with_time_axis(channel, axis.column, axis.pieces())
    channel = with_stated_interval(channel, array_settings(file, array, arrays), options)
    if scratch:
        return scratch.store(channel, array.pieces())
    with file.open() as stream:
        start = stream.read(12)
    length = 2 if start[6] == 1 else 4  # Bytes that give the length of the rest of the header, by its version.
    channel = checked(replace(channel, position=8 + length + int.from_bytes(start[8 : 8 + length], "little")))
    if channel.end < file.path.stat().st_size:
        raise QhtError(f"{file} goes on after the array that it declares. Save one array to a file, with numpy.save.")
    return channel


def _segments_run(
    file: InputFile, array: StoredArray, times: Sequence[StoredArray], series: str | None
) -> tuple[str, tuple[Notice, ...]]:
    """Along the "rows" or the "columns": as --series says, or else as the even `times` do, or else along the rows.

    The times of triggers may be even too, and a square fits its times either way. There the noise decides.
    """
    sides = dict(zip(("columns", "rows"), array.sides, strict=True)) if len(array.sides) == 2 else {}
    axes = {way: one for way, side in sides.items() for one in times if one.size == side}
    is_square = len(set(array.sides)) == 1
    if not axes or series in axes or (not series and "rows" in axes and not is_square):
        return series or "rows", ()
    stated = next((way for way in axes if is_fast(axes[way]) and not is_square), None)
    seen = smooth_way(array)
    way, signs = series or seen or ("rows" if is_square else "columns"), {stated, seen} - {None}
    is_borne_out = signs == {way} and (way == "rows" or not is_square)  # A scanned phase makes columns smooth too.
    if is_borne_out or (series and (series == seen or not signs)):
        return way, ()
    other = "rows" if way == "columns" else "columns"
    message = (
        f"{file}: the segments of {describe(array)} were read as its {way}, and may be its {other}: that depends on "
        f"whether {times[0].column.label} has the times of the points or of the triggers. "
        + ("Leave out --series, unless it has those of the triggers." if series else "Say which way with --series.")
    )
    return way, (Notice("no-mode", message),)


def table_channels(file: InputFile, options: TraceOptions, scratch: Scratch) -> Channels:
    """A text file or a spreadsheet. A few columns are channels, beside a time axis or not. More are one matrix.

    The matrix has a segment in each row, or in each column if its first column is the time. --series overrules that.
    """
    table, _ = open_table(file, ReadOptions(series="columns", phase_averaged=True))
    numeric = [n for n, column in enumerate(table.columns) if column.numeric]
    axes = [n for n in numeric[:2] if is_time(table.columns[n]) or rises_steadily(table.preview(n))]
    axes = axes if numeric[:1] == axes[:1] and len(numeric) > 1 else []
    measured = [n for n in numeric if n not in axes]
    if not measured:
        raise QhtError(f"{file} holds no column of measured values. If it is raw binary data, give its --dtype.")
    if frequency_axis(table) is not None or all(in_decibels(table.columns[n]) for n in measured):
        refuse_levels(table, measured)  # Choosing a channel would not help.
    read = partial(_table_channel, file, table, axes, options, scratch)
    is_named = any(lookup_column(table, name) in measured for name in options.names if not name.isdigit())
    if is_named or len(measured) == 1 or (len(measured) <= NARROW and not options.series):
        return {title(table, n): partial(read, [n]) for n in measured}
    return {"": partial(read, measured)}


def _table_channel(
    file: InputFile, table: LabTable, axes: list[int], options: TraceOptions, scratch: Scratch, columns: list[int]
) -> Channel:
    refuse_levels(table, columns)
    name = title(table, columns[0]) if len(columns) == 1 else ""
    channel = Channel(file.path, table.form, name, np.dtype(float), -1, len(columns), 0, series="rows")
    channel = replace(channel, gain=_gain(table.columns[columns[0]]), notices=tuple(file.notices))
    channel = scratch.store(channel, (np.transpose(block) for block in table.read_together(columns)))
    axis = next((n for n in axes if is_time(table.columns[n])), axes[0] if axes else None)
    # A first column that counts 0, 1, 2 beside a matrix numbers its segments, as pandas writes it.
    has_times = axis is not None and (is_time(table.columns[axis]) or np.any(np.diff(table.preview(axis)) != 1))
    settings = header_settings(table.header)
    if len(columns) == 1 or (options.series or ("columns" if has_times else "rows")) == "columns":
        shape = {"rows": channel.points, "points": channel.rows}
        channel = replace(channel, column_major=len(columns) > 1, series="columns", **shape)  # type: ignore[arg-type]
        if axis is not None and has_times:
            channel = with_time_axis(channel, table.columns[axis], (block for (block,) in table.read_together([axis])))
    return with_stated_interval(channel, settings, options)


def _gain(column: Column) -> float:
    return _VOLTS_PER.get(column.meaning.unit, 1.0)
