"""Keysight and Agilent .bin and .h5 files, each with any number of channels and segments."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

import h5py
import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.files.hdf5 import attribute, member, read_hdf5
from qhtcli.lab.scopes.channel import Channel, Channels, Header, Scratch, checked, damaged
from qhtcli.lab.tables.arrays import SLAB

_VERSIONS = ("01", "10")
_FILE_HEADER, _WAVEFORM_HEADER, _BUFFER_HEADER = 12, 128, 12
"""The bytes of each header that are read. The last two give their own full sizes."""

_ANALOGUE = (1, 4)
"""The type and the bytes a point of a buffer of volts. Others hold logic levels, or the peaks of peak-detect mode."""


def bin_channels(file: Path, stream: IO[bytes]) -> Channels:
    """The analogue channels. In a segmented file, a channel's name recurs once for each segment."""
    header = Header(file, stream, 0, _FILE_HEADER)
    if (version := header.text(2, 2)) not in _VERSIONS:
        raise QhtError(
            f"{file} is in the Keysight .bin version {version!r}, and only '01' and '10' are known. Save it as .h5."
        )
    found: dict[str, Channel] = {}
    places: dict[str, list[tuple[int, int]]] = defaultdict(list)
    position = _FILE_HEADER
    for _ in range(header.number("I", 8)):
        waveform = Header(file, stream, position, _WAVEFORM_HEADER)
        if waveform.number("I", 0) < _WAVEFORM_HEADER:
            raise damaged(file, "a waveform's header is too short")
        position += waveform.number("I", 0)
        for _ in range(waveform.number("I", 8)):
            buffer = Header(file, stream, position, _BUFFER_HEADER)
            if buffer.number("I", 0) < _BUFFER_HEADER:
                raise damaged(file, "a buffer's header is too short")
            position += buffer.number("I", 0)
            if (buffer.number("h", 4), buffer.number("h", 6)) == _ANALOGUE:
                name, points = waveform.text(112, 16), waveform.number("I", 12)
                if 4 * points != buffer.number("I", 8):
                    raise damaged(file, f"{points:,} points do not fit a buffer of {buffer.number('I', 8):,} bytes")
                places[name].append((position, points))
                if name not in found:
                    channel = Channel(file, "Keysight .bin", name, np.dtype("<f4"), 1, points, position)
                    found[name] = replace(channel, interval=waveform.number("d", 32), start=waveform.number("d", 40))
            position += buffer.number("I", 8)
    if not found:
        raise QhtError(f"{file} holds no analogue waveform. Save an analogue channel, in the normal sampling mode.")
    return {name: partial(_with_segments, channel, places[name]) for name, channel in found.items()}


def _with_segments(channel: Channel, places: list[tuple[int, int]]) -> Channel:
    positions, points = np.array(places, np.int64).T
    strides = set(np.diff(positions).tolist())
    if len(strides) > 1 or np.ptp(points):
        raise _unequal_segments(channel.file, channel.name)
    return checked(replace(channel, rows=len(places), stride=max(strides, default=0)))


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
    """Integers are scaled as volts = YInc·(count − YReference) + YOrg. Floating-point values are volts already."""
    with read_hdf5(file) as root:
        group = root["Waveforms"][name]
        first = member(group, keys[0], str(file))
        if not isinstance(first, h5py.Dataset) or first.ndim != 1 or first.dtype.kind not in "iuf":
            raise QhtError(f"{file}: {keys[0]} is not a vector of numbers. Save the waveform again.")

        def number(key: str, default: float | None = None) -> float:
            value = attribute(group, key, attribute(first, key, default))
            if not isinstance(value, int | float):
                raise damaged(file, f"{name} has no number {key}")
            return float(value)

        interval = number("XInc") if "XInc" in group.attrs or "XInc" in first.attrs else None
        channel = Channel(file, "Keysight .h5", name, first.dtype, len(keys), len(first), 0, interval=interval)
        if first.dtype.kind != "f":
            gain = number("YInc")
            channel = replace(channel, gain=gain, offset=number("YOrg") - gain * number("YReference", 0))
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
