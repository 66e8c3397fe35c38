"""A scanned record, reduced in one pass to running sums, from which the moments of any block of samples follow."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.samples import Source

_MOST_SUMS = 500_000
"""Running sums that are kept of each kind, so that memory does not grow with the record."""

_LARGEST_VALUE = 1e30
"""Fourth powers of anything larger would overflow in the sums."""


class UntrackableError(QhtError):
    """The record gives no trustworthy phase. The message has the reason, and what to record next time."""


class BlockMoments(NamedTuple):
    """The mean of x in each block, and its second, third and fourth moments about that mean."""

    mean: np.ndarray
    variance: np.ndarray
    third: np.ndarray
    fourth: np.ndarray


@dataclass(frozen=True, eq=False)
class Record:
    """Running sums of x, x², x³, x⁴ and the monitors, kept at every `grain` samples.

    Positions count samples from the start of the record. Blocks start and stop at multiples of `grain`.
    """

    size: int
    grain: int
    sums: dict[str, np.ndarray]
    """(powers, size // grain + 1) for "x" and for each monitor: the sums over all earlier samples."""

    def without(self, *monitors: str) -> "Record":
        return replace(self, sums={name: sums for name, sums in self.sums.items() if name not in monitors})

    def whole(self, samples: float) -> int:
        """The possible length of a block that is nearest to `samples`."""
        return max(round(samples / self.grain), 1) * self.grain

    def starts(self, length: int) -> np.ndarray:
        """The starts of the blocks of `length` that tile the record."""
        return np.arange(self.size // length) * length

    def means(self, column: str, starts: np.ndarray, length: int) -> np.ndarray:
        """The mean of each power of a column in each block, of shape (powers, blocks)."""
        sums = self.sums[column]
        return (sums[:, (starts + length) // self.grain] - sums[:, starts // self.grain]) / length

    def moments(self, starts: np.ndarray, length: int) -> BlockMoments:
        m1, m2, m3, m4 = self.means("x", starts, length)
        third, fourth = m3 - 3 * m2 * m1 + 2 * m1**3, m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4
        return BlockMoments(m1, np.maximum(m2 - m1**2, 0), third, fourth)


def read_record(source: Source) -> Record:
    grain = max(2, math.ceil(source.size / _MOST_SUMS))
    sums = {"x": _running_sums("x", (x for x, _ in source.blocks(0, source.size)), 4, grain)}
    for monitor in source.monitors:
        sums[monitor] = _running_sums(monitor, source.monitor_blocks(monitor), 1, grain)
    if "fringe" in sums:  # Any unit will do, so give it an rms of 1.
        sums["fringe"] /= np.diff(sums["fringe"]).std() / grain or 1
    return Record(source.size, grain, sums)


def _running_sums(name: str, blocks: Iterable[np.ndarray], powers: int, grain: int) -> np.ndarray:
    parts, totals, position = [np.zeros((powers, 1))], np.zeros((powers, 1)), 0
    for values in blocks:
        if not (sound := np.abs(values) < _LARGEST_VALUE).all():
            index = int(np.argmin(sound))
            raise QhtError(
                f"{name}[{position + index}] = {values[index]:g} is not finite, or is far too large. Remove such "
                "samples where the file is written."
            )
        running = totals + np.cumsum(np.cumprod(np.tile(values, (powers, 1)), axis=0), axis=1)
        parts.append(running[:, (-position - 1) % grain :: grain].copy())
        totals, position = running[:, -1:], position + len(values)
    return np.concatenate(parts, axis=1)


@dataclass(frozen=True, eq=False)
class Stretch:
    """Samples `start` to `stop`, over which the phase is continuous and is scanned one way."""

    start: int
    stop: int
    sweep: int
    """The number of the sweep that it belongs to. A glitch cuts a sweep into two stretches."""
    direction: int
    """+1 where the scan raises the phase, and −1 where it lowers it."""
    positions: np.ndarray
    """The centres of its blocks. Sample i lies at i + 1/2."""
    phases: np.ndarray
    """The phase at each of `positions`, unwrapped."""

    @property
    def size(self) -> int:
        return self.stop - self.start

    def phase_at(self, positions: np.ndarray) -> np.ndarray:
        """Interpolated linearly, and carried on in a straight line over the half block at each end."""
        known, phases = self.positions, self.phases
        first, last = np.diff(phases[:2]) / np.diff(known[:2]), np.diff(phases[-2:]) / np.diff(known[-2:])
        beyond = first * np.minimum(positions - known[0], 0) + last * np.maximum(positions - known[-1], 0)
        return np.interp(positions, known, phases) + beyond

    def reversed(self) -> "Stretch":
        """With −φ for φ, which a cosine cannot tell from it."""
        return replace(self, direction=-self.direction, phases=-self.phases)


def runs(mask: np.ndarray) -> np.ndarray:
    """The start and the stop of each run of True, of shape (runs, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def widened(mask: np.ndarray, margin: int) -> np.ndarray:
    """`mask` with `margin` more True on each side of every run."""
    return np.convolve(mask, np.ones(2 * margin + 1))[margin : margin + len(mask)] > 0
