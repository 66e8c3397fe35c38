"""A recording as one numbered run of segments: triggered ones, cuts of a record, pulses or a sideband's samples."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import IO

import numpy as np

from qhtcli.lab.references import name_of
from qhtcli.lab.scopes.channel import Channel
from qhtcli.lab.traces.modes.pulse_train import PulseTimes, cut_pulses
from qhtcli.lab.traces.modes.sideband import SidebandBlocks

_BLOCK_POINTS = 1 << 17
"""Points that are read at a time. As float32 they stay in the processor's cache."""


@dataclass(frozen=True)
class Segments:
    """Segments of `points` points in one channel: its rows, equal cuts of them, or the pulses in its row `row`.

    Each sample of a `sideband` counts as a segment too, and takes about `points` points of the record.
    """

    channel: Channel
    points: int
    pulses: PulseTimes | None = None
    row: int = 0
    source: Path = Path()
    """The input, a file or a folder, that they belong to."""
    phase: float | None = None
    """Radians, if all have one phase."""
    beside: Mapping[str, "Segments"] = field(default_factory=dict)
    """As many segments again, or one for each record. Their means are the "phi", "piezo" or "fringe" of these."""
    sideband: SidebandBlocks | None = None

    @property
    def count(self) -> int:
        if self.sideband:
            return self.channel.rows * self.sideband.count * self.sideband.matrix.shape[1]
        return self.pulses.count if self.pulses else self.channel.rows * (self.channel.points // self.points)

    @property
    def settings(self) -> int:
        """How many phases a lab may give for these: one for each segment, or for each record of a sideband."""
        return self.channel.rows if self.sideband else self.count

    def blocks(self, first: int, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the segments in the file's own units, as (segments, points), and the stored values behind them.

        The two are the same but for pulses, which are interpolated, and a sideband's samples, which have one point.
        """
        if self.sideband:
            for stored, wanted in self._sideband_blocks(self.sideband, first, count):
                yield self.sideband.samples(stored).reshape(-1, 1)[wanted], stored
            return
        channel, stop = self.channel, first + count
        per_row = self.count if self.pulses else channel.points // self.points
        apart = channel.row_bytes // channel.dtype.itemsize if per_row == 1 else self.points
        size = max(1, _BLOCK_POINTS * (8 if channel.column_major else 1) // apart)
        with channel.open() as stream:
            while first < stop:
                row, place = divmod(first, per_row)
                taken = min(size, stop - first, per_row - place if per_row > 1 else size)
                if self.pulses:
                    yield self._pulses(stream, self.pulses.of(first, taken))
                else:
                    shape = (taken, 0, self.points) if per_row == 1 else (1, place * self.points, taken * self.points)
                    values = channel.read(stream, row, *shape).reshape(taken, self.points)
                    yield values, values
                first += taken

    def _pulses(self, stream: IO[bytes], times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        starts = times - (self.points - 1) / 2
        first, stop = max(0, math.floor(starts[0]) - 2), min(self.channel.points, int(starts[-1]) + self.points + 3)
        stored = self.channel.read(stream, self.row, 1, first, stop - first)
        with np.errstate(all="ignore"):
            return cut_pulses(stored[0].astype(float), np.maximum(starts - first, 0), self.points), stored

    def _sideband_blocks(self, sideband: SidebandBlocks, first: int, count: int) -> Iterator[tuple[np.ndarray, slice]]:
        """Yield stored values as (blocks, points), and which of their samples are among those asked for."""
        channel, size, each = self.channel, len(sideband.taper), sideband.matrix.shape[1]
        block, stop, most = first // each, -(-(first + count) // each), max(1, 2 * _BLOCK_POINTS // size)
        with channel.open() as stream:
            while block < stop:
                row, place = divmod(block, sideband.count)
                taken = min(most, stop - block, sideband.count - place if sideband.count > 1 else most)
                if sideband.count == 1:
                    stored = channel.read(stream, row, taken, 0, size)
                else:
                    record = channel.read(stream, row, 1, place * sideband.hop, (taken - 1) * sideband.hop + size)
                    stored = np.lib.stride_tricks.sliding_window_view(record[0], size)[:: sideband.hop]
                yield stored, slice(max(0, first - block * each), first + count - block * each)
                block += taken

    def means(self, first: int, count: int) -> np.ndarray:
        """The mean of each segment, in volts."""
        with np.errstate(all="ignore"):
            if self.sideband:
                blocks = self._sideband_blocks(self.sideband, first, count)
                means = [self.sideband.means(stored).ravel()[wanted] for stored, wanted in blocks]
            else:
                means = [values.mean(axis=1, dtype=float) for values, _ in self.blocks(first, count)]
        return self.channel.volts(np.concatenate(means))

    def columns(self, first: int, count: int) -> dict[str, np.ndarray]:
        """What stands beside x for these segments: their "phi", "piezo" and "fringe", as far as they have them."""
        found = {} if self.phase is None else {"phi": np.full(count, self.phase)}
        for name, other in self.beside.items():
            numbers = (first + np.arange(count, dtype=np.int64)) // (self.count // other.count)
            found[name] = other.means(int(numbers[0]), int(numbers[-1] - numbers[0]) + 1)[numbers - numbers[0]]
        return found


def one_for_each(vector: Channel, first: int, count: int) -> Segments:
    """`count` values of a vector from its `first`, each as a segment of one point."""
    position = vector.position + first * vector.dtype.itemsize
    return Segments(replace(vector, rows=1, points=count, position=position, stride=0), 1)


@dataclass(frozen=True)
class SegmentRange:
    """`count` of the segments from their `first`, which is the segment `number` of the whole recording."""

    segments: Segments
    first: int
    count: int
    number: int


@dataclass(frozen=True)
class TraceSet:
    """All the segments of the signal, of the vacuum or of the dark noise."""

    inputs: Sequence[Path]
    parts: Sequence[Segments]

    @property
    def name(self) -> str:
        return name_of(self.inputs)

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.cumsum([0, *(part.count for part in self.parts)], dtype=np.int64)

    @property
    def count(self) -> int:
        return int(self._starts[-1])

    @property
    def points(self) -> int:
        return self.parts[0].points

    def cut(self, points: int) -> "TraceSet":
        """The same records, in plain segments of so many points."""
        return TraceSet(self.inputs, [Segments(part.channel, points) for part in self.parts])

    def ranges(self, number: int, count: int) -> list[SegmentRange]:
        """The segments from `number` to `number + count` or to the end, file by file."""
        found, stop = [], min(number + count, self.count)
        while number < stop:
            index = int(np.searchsorted(self._starts, number, "right")) - 1
            taken = min(stop, int(self._starts[index + 1])) - number
            found.append(SegmentRange(self.parts[index], number - int(self._starts[index]), taken, number))
            number += taken
        return found
