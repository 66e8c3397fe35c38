"""The time axis of traces in an array or a table: from a column of times, or from the settings beside them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import h5py
import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.files.hdf5 import attribute, read_hdf5
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.scopes.channel import Channel, TraceOptions
from qhtcli.lab.tables.arrays import StoredArray
from qhtcli.lab.tables.table import LEAST_ROWS, Column, is_time

SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12}
_PREFIXES = {"k": 1e3, "m": 1e6, "g": 1e9}

_SLOWEST = 1e-3
"""An axis without a unit is in seconds only if its steps are shorter. Longer ones count points, or nanoseconds."""

_UNEVEN = 0.5
"""Points by which a time may lie off an even axis. Rounding for print stays within it, and a gap does not."""

_SETTINGS = {"increment": "start", "tinc": "t0", "spacing": "starttime", "tinterval": "tstart"}
"""The names of the interval and of the first point's time, in seconds: Rigol's two, Tektronix's and PicoScope's."""

_STATED = re.compile(
    rf"(?:(?P<time>{'|'.join([*_SETTINGS, *_SETTINGS.values()])})"
    r"|(?P<interval>(?:sample|sampling|horiz|h)(?:interval|period)|xinc(?:r|rement)?|dt|delta[tx]|timestep))"
    r"(?P<unit>[mnpuµμ]?s)?(?:ec(?:onds?)?)?"
    r"|(?P<rate>(?:sample|sampling|s)(?:rate|freq(?:uency)?)|fs)(?:(?P<prefix>[kmg]?)(?:hz|s(?:a|amples|p)?s))?"
)
"""Those names and other usual ones, each with its unit, in lower case and without signs or spaces."""

_QUANTITY = re.compile(r"([-+]?[0-9]*[.,]?[0-9]+(?:e[-+]?[0-9]+)?)([^0-9]*)")

_SMOOTHER = 0.7
"""The ratio of the steps between neighbours that tells time from triggers. A correlation of 0.5 gives it."""


def is_even_axis(times: StoredArray) -> bool:
    """Whether a vector is named as times are, and may be those of a segment's points."""
    is_named = re.fullmatch(r"(?:t|time) ?(?:s|axis|vec|vector|list|arr|array|points)", times.column.meaning.name)
    if len(times.sides) != 1 or "stamp" in times.column.meaning.name or not (is_named or is_time(times.column)):
        return False
    with np.errstate(all="ignore"):
        values = next(times.pieces()).astype(float)
        line, step = np.linspace(values[0], values[-1], len(values), retstep=True)
        return bool(np.abs(values - line).max() < _UNEVEN * step)


def is_fast(times: StoredArray) -> bool:
    """Whether the steps of an even axis are too short to be mistaken for those between triggers."""
    first = next(times.pieces()).astype(float)
    return bool(np.diff(first).mean() * (_seconds_per(times.column) or 1) < _SLOWEST)


def smooth_way(matrix: StoredArray) -> str | None:
    """The "rows" or the "columns", if noise is clearly smoother along them, as a bandwidth makes it in time."""
    length, first = matrix.sides[not matrix.column_major], next(matrix.pieces())
    noise = first[: len(first) // length * length].reshape(-1, length)[:256, :256].astype(float)
    if min(noise.shape) < LEAST_ROWS:
        return None
    with np.errstate(all="ignore"):
        noise = noise.T if matrix.column_major else noise
        noise -= noise.mean(axis=0)
        noise -= noise.mean(axis=1, keepdims=True)
        down, along = (np.median(np.abs(np.diff(noise, axis=axis))) for axis in (0, 1))
    return "rows" if along < _SMOOTHER * down else "columns" if down < _SMOOTHER * along else None


def _setting(name: str, value: float) -> dict[str, float]:
    """A named number in seconds, under an instrument's own name, "interval" or "rate" (as 1/rate). Or else nothing."""
    if not (match := _STATED.fullmatch(re.sub(r"[\W_]", "", name.lower()))):
        return {}
    if match["rate"]:
        return {"rate": 1 / (value * _PREFIXES.get(match["prefix"], 1))} if value else {}
    return {match["time"] or "interval": value * SECONDS_PER[match["unit"] or "s"]}


def header_settings(header: Sequence[str]) -> dict[str, float]:
    """The numbers in a table's header that stand after their name, as in `tInc = 1e-8s`, or in the cell below it."""
    lines = [line.strip().lower().replace('"', "") for line in header]
    rows = [re.split(r" *[;\t=:] *" if re.search("[;\t]", line) else " *[,=:] *", line) for line in lines]
    found: dict[str, float] = {}
    for cells, below in zip(rows, [*rows[1:], []], strict=False):
        for place, name in enumerate(cells):
            next_cell, unit_cell = [*cells[place + 1 : place + 3], "", ""][:2]
            if match := _QUANTITY.fullmatch(next_cell) or _QUANTITY.fullmatch("".join(below[place : place + 1])):
                value = float(match[1].replace(",", "."))
                found = (_setting(name + match[2] + unit_cell, value) or _setting(name + match[2], value)) | found
    return found


def array_settings(file: InputFile, chosen: StoredArray, arrays: Sequence[StoredArray]) -> dict[str, float]:
    """The single numbers beside an array, and in HDF5 its attributes and the file's."""
    group = chosen.column.label.rpartition("/")[0]
    found: dict[str, float] = {}
    for array in arrays:
        place, _, name = array.column.label.rpartition("/")
        if array.size == 1 and place in ("", group) and _setting(name, 1):
            found |= _setting(name, float(next(array.pieces())[0]))
    if h5py.is_hdf5(file.path):
        with read_hdf5(file.path) as root:
            for holder in (root, root.get(chosen.column.label, root)):
                for key in holder.attrs:
                    if _setting(str(key), 1) and isinstance(value := attribute(holder, key), int | float):
                        found |= _setting(key, value)
    return found


def with_stated_interval(channel: Channel, settings: Mapping[str, float], options: TraceOptions) -> Channel:
    """The channel with the time axis that its file's settings give, unless it has one.

    Times that come with a --sample-rate count from the first point, as for any file without an axis. That option also
    overrules a name such as `dt` or `fs`, which is no instrument's own and may mean something else.
    """
    for name in [*_SETTINGS, *(() if options.sample_rate else ("interval", "rate"))]:
        if channel.interval is None and 1e-15 < settings.get(name, 0) <= _SLOWEST:
            start = settings.get(_SETTINGS.get(name, ""), 0.0) if options.sample_rate is None else 0.0
            return replace(channel, interval=settings[name], start=start if abs(start) < 1e3 else 0.0)
    return channel


def _seconds_per(column: Column) -> float | None:
    unit = re.search(r"(?<![a-z])([mnpuµμ]?s)(?:ec(?:onds?)?)?\W*$", f"{column.label} {column.unit}".strip().lower())
    return SECONDS_PER[unit[1]] if unit else None


def with_time_axis(channel: Channel, column: Column, pieces: Iterator[np.ndarray]) -> Channel:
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
    if (factor := _seconds_per(column)) is None and interval >= _SLOWEST:
        return channel
    return replace(channel, interval=interval * (factor or 1), start=start * (factor or 1))
