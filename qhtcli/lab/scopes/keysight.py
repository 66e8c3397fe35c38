"""Keysight and Agilent .bin and .h5 files, each with any number of channels and segments. Rigol's .bin is alike."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import IO

import h5py
import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.files.hdf5 import attribute, member, read_hdf5
from qhtcli.lab.scopes.channel import (
    Channel,
    Channels,
    Header,
    Scratch,
    checked,
    damaged,
    named_channels,
    not_against_time,
)
from qhtcli.lab.tables.arrays import SLAB

_MAKERS = {"AG01": "Keysight", "AG10": "Keysight", "RG01": "Rigol", "RG03": "Rigol"}
_WAVEFORM_HEADER = 128
"""The bytes that a waveform's header has at least. Longer ones hold the segment's index at byte 136."""

_ANALOGUE = (1, 4)
"""The type and the bytes a point of a buffer of volts. Others hold logic levels, or the peaks of peak-detect mode."""

_HERTZ = 6
"""The code of that unit."""

_MOST_CHANNELS = 8
"""More waveforms than this with one label and one index are segments that their writer did not number."""


def bin_channels(file: Path, stream: IO[bytes]) -> Channels:
    """The analogue channels. Labels may be equal or empty, so a channel is the nth waveform of a label and an index."""
    waveforms = list(_waveforms(file, stream))
    if not waveforms:
        raise QhtError(f"{file} holds no analogue waveform. Save an analogue channel, in the normal sampling mode.")
    alike, seen = Counter((one.name, index) for one, index, _ in waveforms), Counter[tuple[str, int]]()
    found: dict[tuple[str, int], list[tuple[Channel, bool]]] = {}
    for one, index, is_fft in waveforms:
        seen[one.name, index] += alike[one.name, index] <= _MOST_CHANNELS
        found.setdefault((one.name, seen[one.name, index]), []).append((one, is_fft))
    return named_channels([label for label, _ in found], [partial(_with_segments, own) for own in found.values()])


def _waveforms(file: Path, stream: IO[bytes]) -> Iterator[tuple[Channel, int, bool]]:
    """Each buffer of volts, the index of its segment, and whether its axis is one of frequencies."""
    if (maker := _MAKERS.get(signature := Header(file, stream, 0, 4).text(0, 4))) is None:
        raise QhtError(f"{file} is in the .bin version {signature!r}, which is not known. Export the traces as CSV.")
    size_code, least = ("Q", 16) if signature == "RG03" else ("I", 12)  # Of the file's header and of a buffer's.
    position = least
    for _ in range(Header(file, stream, 0, least).number("I", least - 4)):
        if (size := Header(file, stream, position, 4).number("I", 0)) < _WAVEFORM_HEADER:
            raise damaged(file, "a waveform's header is too short")
        waveform, position = Header(file, stream, position, min(size, 140)), position + size
        for _ in range(waveform.number("I", 8)):
            buffer = Header(file, stream, position, least)
            if buffer.number("I", 0) < least:
                raise damaged(file, "a buffer's header is too short")
            position, points, length = (
                position + buffer.number("I", 0),
                waveform.number("I", 12),
                buffer.number(size_code, 8),
            )
            if (buffer.number("h", 4), buffer.number("h", 6)) == _ANALOGUE:
                if 4 * points != length:
                    raise damaged(file, f"{points:,} points do not fit a buffer of {length:,} bytes")
                # Rigol gives the time from the first point to the trigger.
                start = waveform.number("d", 40) * (-1 if maker == "Rigol" else 1) + 0.0
                channel = Channel(file, f"{maker} .bin", waveform.text(112, 16), np.dtype("<f4"), 1, points, position)
                channel = replace(channel, interval=waveform.number("d", 32), start=start)
                yield channel, waveform.number("I", 136) if size >= 140 else 0, waveform.number("I", 48) == _HERTZ
            position += length


def _with_segments(segments: list[tuple[Channel, bool]]) -> Channel:
    channel, is_fft = segments[0]
    if is_fft:
        raise not_against_time(channel.file)
    strides = {later.position - earlier.position for (earlier, _), (later, _) in pairwise(segments)}
    if len(strides) > 1 or any(one.points != channel.points for one, _ in segments):
        raise _unequal_segments(channel.file, channel.name)
    return checked(replace(channel, rows=len(segments), stride=max(strides, default=0)))


def _unequal_segments(file: Path, name: str) -> QhtError:
    return QhtError(f"{file}: the segments of channel {name} differ in length or type. Save one acquisition to a file.")


def h5_channels(file: Path, scratch: Scratch) -> Channels:
    """The groups under /Waveforms that hold data. Empty if this HDF5 file is not an oscilloscope's."""
    with read_hdf5(file) as root:
        if "Waveforms" not in root or not isinstance(waveforms := member(root, "Waveforms", str(file)), h5py.Group):
            return {}
        groups = {name: member(waveforms, name, str(file)) for name in waveforms}
        keys = {name: _segment_keys(name, group) for name, group in groups.items() if isinstance(group, h5py.Group)}
    return {name: partial(_h5_channel, file, name, found, scratch) for name, found in keys.items() if found}


def _segment_keys(name: str, group: h5py.Group) -> list[str]:
    """`Channel 1 Seg2Data` before `Channel 1 Seg10Data`. A file without segments has only `Channel 1Data`."""
    matches = (re.fullmatch(rf"{re.escape(name)} ?(?:Seg([0-9]{{1,9}}))?Data", str(key)) for key in group)
    return [match[0] for match in sorted(filter(None, matches), key=lambda match: int(match[1] or 0))]


def _h5_channel(file: Path, name: str, keys: list[str], scratch: Scratch) -> Channel:
    """Integers are scaled as volts = YInc·count + YOrg. Floating-point values are volts already."""
    with read_hdf5(file) as root:
        group = root["Waveforms"][name]
        first = member(group, keys[0], str(file))
        if not isinstance(first, h5py.Dataset) or first.ndim != 1 or first.dtype.kind not in "iuf":
            raise QhtError(f"{file}: {keys[0]} is not a vector of numbers. Save the waveform again.")
        if str(attribute(group, "XUnits", "")).lower() in ("hertz", "hz"):
            raise not_against_time(file)

        def number(key: str, default: float | None = None) -> float:
            value = attribute(group, key, attribute(first, key, default))
            if not isinstance(value, int | float):
                raise damaged(file, f"{name} has no number {key}")
            return float(value)

        interval = number("XInc") if "XInc" in group.attrs or "XInc" in first.attrs else None
        channel = Channel(file, "Keysight .h5", name, first.dtype, len(keys), len(first), 0, interval=interval)
        if first.dtype.kind != "f":
            channel = replace(channel, gain=number("YInc"), offset=number("YOrg"))
        channel = replace(channel, start=number("XOrg", attribute(first, "SegmentedXOrg", 0)))
        return scratch.store(channel, _h5_pieces(channel, group, keys))


def _h5_pieces(channel: Channel, group: h5py.Group, keys: list[str]) -> Iterator[np.ndarray]:
    for key in keys:
        dataset = member(group, key, str(channel.file))
        if not isinstance(dataset, h5py.Dataset) or (dataset.shape, dataset.dtype) != (
            (channel.points,),
            channel.dtype,
        ):
            raise _unequal_segments(channel.file, channel.name)
        yield from (dataset[start : start + SLAB] for start in range(0, channel.points, SLAB))
