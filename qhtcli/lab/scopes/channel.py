"""What every format of traces is turned into: a matrix of numbers at a known place in a file."""

import math
import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice

_LARGEST = 1e30
"""No gain, offset or time in a sound header is larger, and no gain or interval is smaller than its inverse."""


@dataclass(frozen=True)
class TraceOptions:
    """What the user says about the files. Whatever is None is to be found in them."""

    channel: str | None = None
    monitors: Mapping[str, str] = field(default_factory=dict)
    """The channels of the "piezo" and the "fringe"."""
    sample_rate: float | None = None
    dtype: np.dtype | None = None
    """That of raw binary files."""
    header_bytes: int = 0
    channels: int | None = None
    """How many a raw binary file interleaves."""
    series: str | None = None
    """Whether the segments are the "rows" or the "columns" of a matrix."""

    @property
    def names(self) -> list[str]:
        """Every channel that the user has named."""
        return [name for name in (self.channel, *self.monitors.values()) if name is not None]


@dataclass(frozen=True)
class Channel:
    """One channel of one file, not yet read: `rows` records of `points` values. Volts = gain·value + offset."""

    file: Path
    form: str
    """The format in words."""
    name: str
    dtype: np.dtype
    rows: int
    points: int
    position: int
    """The byte at which the first value lies."""
    stride: int = 0
    """Bytes from one row to the next, or 0 if nothing lies between the rows."""
    gain: float = 1.0
    offset: float = 0.0
    interval: float | None = None
    """Seconds between points."""
    start: float = 0.0
    """The time of a row's first point, in seconds."""
    column_major: bool = False
    copy: Path | None = None
    """The scratch file that holds the values, if the format cannot be read in place."""
    interleaved: int = 1
    """The number of channels whose values take turns in the file."""
    series: str | None = None
    """Whether the records are the "rows" or the "columns" of an array or a table. None for an instrument's format."""
    notices: tuple[Notice, ...] = ()

    @property
    def row_bytes(self) -> int:
        return self.stride or self.points * self.interleaved * self.dtype.itemsize

    @property
    def end(self) -> int:
        """The byte after the last value."""
        return self.position + (self.rows - 1) * self.row_bytes + self.points * self.dtype.itemsize

    def cropped(self, first: int, stop: int) -> "Channel":
        """Only the points from `first` up to `stop` of each row."""
        step = self.dtype.itemsize * (self.rows if self.column_major else self.interleaved)
        place = {"position": self.position + first * step, "stride": self.row_bytes, "points": stop - first}
        return replace(self, start=self.start + first * (self.interval or 0), **place)  # type: ignore[arg-type]

    def in_records(self, points: int) -> "Channel":
        """With each row cut into as many rows of `points` as it holds."""
        whole, each = self.points // points, points * self.interleaved * self.dtype.itemsize
        if whole == 1:
            return self.cropped(0, points)
        if not whole or (self.rows > 1 and (self.column_major or self.row_bytes != whole * each)):
            raise QhtError(
                f"{self.file} holds {self.rows:,} × {self.points:,} points, which cannot be cut into records of "
                f"{points:,}. Check --segment, and record all files with the same time base."
            )
        return replace(self, rows=self.rows * whole, points=points, stride=0)

    def open(self) -> IO[bytes]:
        try:
            return (self.copy or self.file).open("rb")
        except OSError as error:
            raise QhtError(f"{self.file}: cannot read: {error.strerror or error}.") from error

    def read(self, stream: IO[bytes], row: int, rows: int, point: int, points: int) -> np.ndarray:
        """The stored values [row : row + rows, point : point + points], from the stream that `open` gave."""
        size = self.dtype.itemsize
        if self.column_major:
            transposed = np.memmap(stream, self.dtype, "r", self.position, (self.points, self.rows))  # type: ignore[call-overload]
            return np.array(transposed[point : point + points, row : row + rows]).T
        step = size * self.interleaved
        data = np.empty((rows - 1) * self.row_bytes + (points - 1) * step + size, np.uint8)
        stream.seek(self.position + row * self.row_bytes + point * step)
        if stream.readinto(data) < len(data):  # type: ignore[attr-defined]
            raise QhtError(f"{self.file} changed while it was being read. Try again when nothing is writing to it.")
        return np.ndarray((rows, points), self.dtype, data, strides=(self.row_bytes, step))

    def volts(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            volts = values.astype(float)
            volts *= self.gain
            volts += self.offset
        return volts


Channels = dict[str, Callable[[], Channel]]
"""The channels of a file by name. Only one that is called for is checked, and copied if its format needs that."""


def named_channels(labels: Sequence[str], readers: Iterable[Callable[[], Channel]]) -> Channels:
    """The channels by their labels, or by their positions from 1 if the labels do not tell them apart."""
    if len(labels) > 1 and (len(set(labels)) < len(labels) or not all(labels)):
        labels = [f"{number} ({label})" if label else str(number) for number, label in enumerate(labels, 1)]
    return dict(zip(labels, readers, strict=True))


def checked(channel: Channel) -> Channel:
    """The channel, if its header makes sense and its file holds all that the header promises."""
    if channel.rows < 1 or channel.points < 1:
        raise QhtError(f"{channel.file} holds no trace: it declares {channel.rows:,} × {channel.points:,} points.")
    if channel.position < 0 or channel.row_bytes < channel.points * channel.dtype.itemsize:
        raise damaged(channel.file, "its blocks overlap")
    for name, value in (("gain", abs(channel.gain)), ("interval between points", channel.interval)):
        if value is not None and not 1 / _LARGEST < value < _LARGEST:
            raise damaged(channel.file, f"the {name} is {value:g}")
    for name, value in (("offset", channel.offset), ("start time", channel.start)):
        if not abs(value) < _LARGEST:
            raise damaged(channel.file, f"the {name} is {value:g}")
    if channel.end > (size := (channel.copy or channel.file).stat().st_size):
        raise truncated(channel.file, channel.end, size)
    return channel


def damaged(file: Path, cause: str) -> QhtError:
    return QhtError(f"{file} has a damaged header: {cause}. Copy the file again, or save it again on the instrument.")


def not_against_time(file: Path) -> QhtError:
    return QhtError(
        f"{file} holds an oscilloscope's FFT, whose noise levels are no quadratures, and which is read only as text. "
        "Save the channel itself, or export the FFT as CSV: `qhtcli spectrum` takes either."
    )


def truncated(file: Path, promised: int, size: int) -> QhtError:
    return QhtError(
        f"{file} is truncated: its header promises {promised:,} bytes, and it holds {size:,}. If it is being written "
        "or copied, wait until that has finished; else copy it again."
    )


class Header:
    """`size` bytes of a file from `position`, whose fields are read as `struct` codes in the byte order `order`."""

    def __init__(self, file: Path, stream: IO[bytes], position: int, size: int) -> None:
        if position + size > (file_size := stream.seek(0, 2)):
            raise truncated(file, position + size, file_size)
        stream.seek(position)
        self.bytes, self.order = stream.read(size), "<"

    def number(self, code: str, offset: int) -> Any:
        return struct.unpack_from(self.order + code, self.bytes, offset)[0]

    def text(self, offset: int, size: int) -> str:
        return self.bytes[offset : offset + size].split(b"\0")[0].decode("latin-1").strip()


class Scratch:
    """A temporary file for the values of formats that are packed, scattered or text, so that all are read alike."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def store(self, channel: Channel, pieces: Iterable[np.ndarray]) -> Channel:
        """The channel with these values. Of its `rows` and `points`, one that is −1 follows from their number."""
        path = self.folder / "traces"
        with path.open("ab") as stream:
            position = stream.tell()
            for piece in pieces:
                stream.write(np.ascontiguousarray(piece, channel.dtype).tobytes())
            size = (stream.tell() - position) // channel.dtype.itemsize
        shape = (channel.rows, channel.points)
        rows, points = (size // -math.prod(shape) if side < 0 else side for side in shape)
        if rows * points != size:
            raise QhtError(f"{channel.file} declares {rows * points:,} values and holds {size:,}. Copy it again.")
        return checked(replace(channel, rows=rows, points=points, position=position, copy=path))
