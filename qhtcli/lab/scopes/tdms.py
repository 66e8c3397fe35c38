"""National Instruments TDMS files, through npTDMS. Each channel is one long record."""

import io
import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice
from qhtcli.lab.scopes.channel import Channel, Channels, Scratch, damaged, truncated

_LEAD_IN = 28
_VERSIONS = (4712, 4713)
_INTERLEAVED, _BIG_ENDIAN = 1 << 5, 1 << 6
_UNFINISHED = (1 << 64) - 1
"""The length that LabVIEW leaves in a segment's lead-in until the segment is complete."""

_PIECE_BYTES, _CHUNK_BYTES = 8_000_000, 100_000_000
"""An interleaved file is read in pieces of about the first size, but of whole chunks, which may have the second."""


def tdms_channels(file: Path, scratch: Scratch) -> Channels:
    """The channels of numbers, by their names, or as `group/name` where several groups hold any."""
    is_interleaved, is_open = _follow_segments(file)
    with _opened(file) as (tdms, _):
        found = [
            (group.name, channel.name)
            for group in tdms.groups()
            for channel in group.channels()
            if len(channel) and channel.dtype.kind in "iuf"
        ]
    if not found:
        raise QhtError(f"{file} holds no channel of numbers. Record the traces again.")
    one_group = len({group for group, _ in found}) == 1
    read = partial(_channel, file, is_interleaved, is_open, scratch)
    return {name if one_group else f"{group}/{name}": partial(read, group, name) for group, name in found}


def _follow_segments(file: Path) -> tuple[bool, bool]:
    """Whether any segment is interleaved, and whether the last was left open. npTDMS would read a truncated one."""
    position, size, is_interleaved = 0, file.stat().st_size, False
    with file.open("rb") as stream:
        while position < size:
            stream.seek(position)
            if len(lead_in := stream.read(_LEAD_IN)) < _LEAD_IN:
                raise truncated(file, position + _LEAD_IN, size)
            order: Any = "big" if lead_in[4] & _BIG_ENDIAN else "little"
            version, length, metadata = (int.from_bytes(lead_in[a:b], order) for a, b in ((8, 12), (12, 20), (20, 28)))
            if lead_in[:4] != b"TDSm" or metadata > length:
                raise damaged(file, f"no segment starts at byte {position:,}")
            if version not in _VERSIONS:
                raise QhtError(f"{file} is in the TDMS version {version}, and only 4712 and 4713 are known.")
            is_interleaved |= bool(lead_in[4] & _INTERLEAVED)
            if length == _UNFINISHED:
                return is_interleaved, True
            position += _LEAD_IN + length
    if position > size:
        raise truncated(file, position, size)
    return is_interleaved, False


class _Remarks(logging.Filter):
    """Keeps what npTDMS logs from the terminal. It remarks on sound files too, as on a short last chunk."""

    has_unknown_scale = False

    def filter(self, record: logging.LogRecord) -> bool:
        self.has_unknown_scale |= "Unsupported scale" in str(record.msg)
        return False


class _BoundedReader(io.BufferedReader):
    """A read sets memory aside for all that it is asked for, and a damaged length may ask for gigabytes."""

    is_interleaved = False

    def readinto(self, buffer: Any) -> int:
        if self.is_interleaved and min(len(buffer), os.fstat(self.fileno()).st_size) > _CHUNK_BYTES + _PIECE_BYTES:
            raise QhtError(
                f"{self.name} interleaves its channels in chunks of over {_CHUNK_BYTES // 10**6} MB, which can only be "
                "read whole. Write it in smaller chunks or with the decimated layout, or export the channel."
            )
        return super().readinto(buffer)

    def read(self, size: int | None = -1) -> bytes:
        is_large = size is not None and size > io.DEFAULT_BUFFER_SIZE
        return super().read(min(size or 0, os.fstat(self.fileno()).st_size) if is_large else size)


@contextmanager
def _opened(file: Path, is_interleaved: bool = False) -> Iterator[tuple[Any, _Remarks]]:
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.console_handler.addFilter(remarks := _Remarks())
    try:
        # Given a stream, npTDMS does not look for a .tdms_index file, which may be out of date.
        with _BoundedReader(io.FileIO(file)) as stream, warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            stream.is_interleaved = is_interleaved
            yield TdmsFile.open(stream, raw_timestamps=True), remarks
    except QhtError:
        raise
    except Exception as error:  # A damaged file can raise nearly anything.
        cause = str(error)[:200] or type(error).__name__
        raise QhtError(
            f"{file} is not a TDMS file that can be read ({cause}). Export the traces as CSV, or copy it again."
        ) from error
    finally:
        log_manager.console_handler.removeFilter(remarks)


def _channel(file: Path, is_interleaved: bool, is_open: bool, scratch: Scratch, group: str, name: str) -> Channel:
    with _opened(file, is_interleaved) as (tdms, remarks):
        stored = tdms[group][name]
        if len(stored) > (size := file.stat().st_size):
            raise truncated(file, len(stored), size)
        interval, start = stored.properties.get("wf_increment"), float(stored.properties.get("wf_start_offset", 0))
        interval = None if interval is None else float(interval)
        channel = Channel(file, "TDMS", name, stored.dtype, 1, len(stored), 0, interval=interval, start=start)
        step = max(1, len(stored) * _PIECE_BYTES // size)
        pieces = (stored.read_data(first, step) for first in range(0, len(stored), step))
        channel = scratch.store(channel, pieces if is_interleaved else (chunk[:] for chunk in stored.data_chunks()))
    notices = []
    if is_open:
        message = (
            f"the recording {file} was not closed: it is still being written, or its writer crashed. The "
            f"{channel.points:,} points that it holds were read. If it is still running, read it again afterwards."
        )
        notices.append(Notice("dropped-samples", message))
    if remarks.has_unknown_scale:
        message = (
            f"{file}: the channel {name} has a scale of an unknown type, and was read without it. That does no harm "
            "if the scale is linear and the same in all files. Else export the scaled values."
        )
        notices.append(Notice("calibration", message))
    return replace(channel, notices=tuple(notices))
