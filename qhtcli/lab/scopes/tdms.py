"""National Instruments TDMS files, through npTDMS. Each channel is one long record."""

import io
import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.lab.scopes.channel import Channel, Channels, Scratch, damaged, truncated

_LEAD_IN = 28
_VERSIONS = (4712, 4713)
_BIG_ENDIAN = 1 << 6
_UNFINISHED = (1 << 64) - 1
"""The length that LabVIEW leaves in a segment's lead-in until the segment is complete."""


def tdms_channels(file: Path, scratch: Scratch) -> Channels:
    """The channels of numbers, by their names, or as `group/name` where several groups hold any."""
    _require_whole(file)
    with _opened(file) as tdms:
        found = [
            (group.name, channel.name)
            for group in tdms.groups()
            for channel in group.channels()
            if len(channel) and channel.dtype.kind in "iuf"
        ]
    if not found:
        raise QhtError(f"{file} holds no channel of numbers. Record the traces again.")
    one_group = len({group for group, _ in found}) == 1
    return {
        name if one_group else f"{group}/{name}": partial(_channel, file, group, name, scratch) for group, name in found
    }


def _require_whole(file: Path) -> None:
    """Follow the segments' lead-ins to the end of the file. npTDMS would read what there is of a truncated one."""
    position, size = 0, file.stat().st_size
    with file.open("rb") as stream:
        while position < size:
            stream.seek(position)
            if len(lead_in := stream.read(_LEAD_IN)) < _LEAD_IN:
                raise truncated(file, position + _LEAD_IN, size)
            order: Any = "big" if lead_in[4] & _BIG_ENDIAN else "little"
            version, length, metadata = (int.from_bytes(lead_in[a:b], order) for a, b in ((8, 12), (12, 20), (20, 28)))
            if length == _UNFINISHED:
                raise QhtError(f"{file} is still being written, or its writer crashed. Let the recording finish.")
            if lead_in[:4] != b"TDSm" or metadata > length:
                raise damaged(file, f"no segment starts at byte {position:,}")
            if version not in _VERSIONS:
                raise QhtError(f"{file} is in the TDMS version {version}, and only 4712 and 4713 are known.")
            position += _LEAD_IN + length
    if position > size:
        raise truncated(file, position, size)


class _Complaints(logging.Filter):
    """npTDMS logs what it had to guess about a damaged file. This turns each such message into an error."""

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            raise ValueError(record.getMessage())
        return False


class _BoundedReader(io.BufferedReader):
    """A read sets memory aside for all that it is asked for, and a damaged length may ask for gigabytes."""

    def read(self, size: int | None = -1) -> bytes:
        is_large = size is not None and size > io.DEFAULT_BUFFER_SIZE
        return super().read(min(size or 0, os.fstat(self.fileno()).st_size) if is_large else size)


@contextmanager
def _opened(file: Path) -> Iterator[Any]:
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.console_handler.addFilter(complaints := _Complaints())
    try:
        # Given a stream, npTDMS does not look for a .tdms_index file, which may be out of date.
        with _BoundedReader(io.FileIO(file)) as stream, warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield TdmsFile.open(stream, raw_timestamps=True)
    except QhtError:
        raise
    except Exception as error:  # A damaged file can raise nearly anything.
        cause = str(error)[:200] or type(error).__name__
        raise QhtError(f"{file} is not a TDMS file that can be read ({cause}). Copy it again.") from error
    finally:
        log_manager.console_handler.removeFilter(complaints)


def _channel(file: Path, group: str, name: str, scratch: Scratch) -> Channel:
    with _opened(file) as tdms:
        stored = tdms[group][name]
        if len(stored) > (size := file.stat().st_size):
            raise truncated(file, len(stored), size)
        interval, start = stored.properties.get("wf_increment"), float(stored.properties.get("wf_start_offset", 0))
        interval = None if interval is None else float(interval)
        channel = Channel(file, "TDMS", name, stored.dtype, 1, len(stored), 0, interval=interval, start=start)
        return scratch.store(channel, (chunk[:] for chunk in stored.data_chunks()))
