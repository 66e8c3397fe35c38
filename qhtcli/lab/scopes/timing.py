"""The time axis of traces in an array or a table: from a column of times, or from the settings beside them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import h5py
import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.files.hdf5 import attribute, read_hdf5
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.scopes.channel import Channel, TraceOptions
from qhtcli.lab.tables.arrays import StoredArray
from qhtcli.lab.tables.table import Column

SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12}

_SLOWEST = 1e-3
"""An axis without a unit is in seconds only if its steps are shorter. Longer ones count points, or nanoseconds."""

_UNEVEN = 0.5
"""Points by which a time may lie off an even axis. Rounding for print stays within it, and a gap does not."""

_SETTINGS = {"increment": "start", "tinc": "t0", "spacing": "starttime", "tinterval": "tstart"}
"""The names of the interval and of the first point's time, in seconds: Rigol's two, Tektronix's and PicoScope's."""

_NAMES = {*_SETTINGS, *_SETTINGS.values()}


def is_time(column: Column) -> bool:
    return bool(re.fullmatch(r"t|times?|time ?(axis|base|stamp)|seconds?|zeit|temps", column.meaning.name))


def is_even_axis(times: StoredArray) -> bool:
    """Whether a vector of times may be those of a segment's points."""
    with np.errstate(all="ignore"):
        steps = np.diff(next(times.pieces()).astype(float))
        return "stamp" not in times.column.meaning.name and bool(np.ptp(steps) < 2 * _UNEVEN * steps.mean())


def header_settings(header: Sequence[str]) -> dict[str, float]:
    """The numbers in a table's header that stand after their name, as in `tInc = 1e-8s`, or in the cell below it."""
    rows = [re.split(r" *[,;\t=] *", line.strip().lower()) for line in header]
    found: dict[str, float] = {}
    for cells, below in zip(rows, [*rows[1:], []], strict=False):
        for place, name in enumerate(cells):
            for text in cells[place + 1 : place + 2] + below[place : place + 1] if name in _NAMES else ():
                with suppress(ValueError):
                    found.setdefault(name, float(text.removesuffix("s")))
    return found


def array_settings(file: InputFile, chosen: StoredArray, arrays: Sequence[StoredArray]) -> dict[str, float]:
    """The single numbers beside an array, and in HDF5 its attributes and the file's."""
    group, found = chosen.column.label.rpartition("/")[0], {}
    for array in arrays:
        place, _, name = array.column.label.rpartition("/")
        if array.size == 1 and place in ("", group) and name.lower() in _NAMES:
            found[name.lower()] = float(next(array.pieces())[0])
    if h5py.is_hdf5(file.path):
        with read_hdf5(file.path) as root:
            for holder in (root, root.get(chosen.column.label, root)):
                values = {
                    str(key).lower(): attribute(holder, key) for key in holder.attrs if str(key).lower() in _NAMES
                }
                found |= {name: value for name, value in values.items() if isinstance(value, int | float)}
    return found


def with_stated_interval(channel: Channel, settings: Mapping[str, float], options: TraceOptions) -> Channel:
    """The channel with the time axis that its file's settings give, unless it has one.

    Times that come with a --sample-rate count from the first point, as for any file without an axis.
    """
    for name, start_name in _SETTINGS.items():
        if channel.interval is None and 1e-15 < settings.get(name, 0) <= _SLOWEST:
            start = settings.get(start_name, 0.0) if options.sample_rate is None else 0.0
            return replace(channel, interval=settings[name], start=start if abs(start) < 1e3 else 0.0)
    return channel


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
    unit = re.search(r"(?<![a-z])([mnpuµμ]?s)(?:ec(?:onds?)?)?\W*$", f"{column.label} {column.unit}".strip().lower())
    if unit is None and interval >= _SLOWEST:
        return channel
    factor = SECONDS_PER[unit[1]] if unit else 1.0
    return replace(channel, interval=interval * factor, start=start * factor)
