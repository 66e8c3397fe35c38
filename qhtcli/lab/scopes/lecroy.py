"""LeCroy .trc files, with one sweep or a sequence of segments. Each channel is a file of its own."""

import re
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.lab.scopes.channel import Channel, Channels, Header, checked, damaged, not_against_time

_DESCRIPTOR = 346
"""Bytes in the descriptor, which starts with the text WAVEDESC. The offsets below count from that text."""

_NOT_TRACES = {2: "a histogram", 5: "a complex spectrum", 6: "an envelope", 9: "a record in peak-detect mode"}


def lecroy_channels(file: Path, stream: IO[bytes]) -> Channels:
    """The file's one channel. Volts = gain·count − offset."""
    origin = stream.read(64).index(b"WAVEDESC")
    header = Header(file, stream, origin, _DESCRIPTOR)
    if not re.fullmatch("(LECROY_2_[0-9])?", template := header.text(16, 16)):
        raise QhtError(
            f"{file} is in the LeCroy version {template!r}, and only LECROY_2_x is known. Export the traces as text."
        )
    if header.bytes[34:36] not in (b"\0\0", b"\1\0"):
        raise damaged(file, "it names no byte order")
    header.order = "<" if header.bytes[34] else ">"
    word, blocks = header.number("h", 32), [header.number("i", offset) for offset in range(36, 60, 4)]
    if word not in (0, 1) or min(blocks) < 0 or blocks[0] < _DESCRIPTOR:
        raise damaged(file, "the sizes of its words or blocks are impossible")
    if header.text(244, 48).lower() == "hz":
        raise not_against_time(file)
    if kind := _NOT_TRACES.get(header.number("h", 316)):
        raise QhtError(f"{file} holds {kind}, not a trace against time. Save the channel itself, in sampling mode.")
    dtype = np.dtype(f"{header.order}i{word + 1}")
    total, segments = header.number("I", 116), header.number("I", 144) or 1
    if total % segments or header.number("I", 60) not in (0, total * dtype.itemsize):
        raise damaged(
            file, f"{total:,} points do not fit its {segments:,} segments and {header.number('I', 60):,} bytes"
        )
    source = header.number("h", 344)
    channel = Channel(
        file,
        "LeCroy .trc",
        f"C{source + 1}" if 0 <= source < 8 else "",
        dtype,
        rows=segments,
        points=total // segments,
        position=origin + sum(blocks),
        gain=header.number("f", 156),
        offset=-header.number("f", 160),
        interval=float(str(np.float32(header.number("f", 176)))),  # 1 ns, and not the float32 nearest to it
        start=header.number("d", 180),
    )
    first, last = header.number("i", 124), header.number("i", 128)
    return {channel.name: lambda: _valid_part(checked(channel), first, last or total - 1)}


def _valid_part(channel: Channel, first: int, last: int) -> Channel:
    """Without the padding around the points `first` to `last`, as in an aborted sequence. Segments stay whole."""
    if not 0 <= first <= last:
        raise damaged(channel.file, f"its valid points run from {first:,} to {last:,}")
    stop = min(last + 1, channel.rows * channel.points)
    if channel.rows == 1:
        return checked(channel.cropped(first, stop))
    skipped = -(-first // channel.points)
    position = channel.position + skipped * channel.row_bytes
    return checked(replace(channel, rows=stop // channel.points - skipped, position=position))
