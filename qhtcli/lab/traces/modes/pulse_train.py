"""A pulse train: its rate, where each pulse lies, and the weights that integrate one.

The shot noise comes with the pulses, so the squared record has a spectral line at their rate, whatever the state. The
line's phase, followed from block to block, places the pulses. Frequencies are in cycles per point.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from qhtcli.core.errors import QhtError

LEAST_PULSES = 200
"""In a shorter record the line of the pulses cannot be told from noise, or from the line of a scanned phase."""

_LEAST_PERIOD = 3.0
"""Points. With fewer to a period, a pulse cannot be interpolated."""

_LINE = 6.0
"""How many times the noise's median amplitude a line must have. Noise passes at one frequency in 10¹¹."""

_FLOOR_BINS = 256
"""Neighbouring frequencies over which the noise's median is taken."""

_PULSES_A_BLOCK = 2000
"""With a usual detector these fix their own place to 1% of a period, and 100 ppm move them by only a fifth of one."""

_BLOCK_LINE = 10.0
"""A block is made so long that its line stands this far above the noise, which fixes its phase to 0.1 rad."""

_LARGEST_STEP = 0.3
"""Periods. If the pulses move further than this from one block to the next, they cannot be counted."""


@dataclass(frozen=True)
class PulseRate:
    frequency: float
    block: int
    """Points in a block over which the line's phase is measured."""


def _squared(record: np.ndarray, window: np.ndarray | None = None) -> np.ndarray:
    """The square of the record under a window, by default Hann's, without the record's own spectral lines.

    Those come from pickup, from a displacement, and from the oscillator's pulses where the detector is out of balance.
    Their squares would pass for the pulses' noise, or shift its phase.
    """
    window, length = np.hanning(len(record)) if window is None else window, next_fast_len(len(record), real=True)
    record = np.nan_to_num(record, posinf=0, neginf=0)
    spectrum = np.fft.rfft((record - record.mean()) * window, length)
    size = np.abs(spectrum)
    lines = np.convolve(size > _LINE * _floor(size), np.ones(3), "same") > 0
    squared = np.fft.irfft(np.where(lines, 0, spectrum), length)[: len(record)] ** 2
    return squared - window**2 * (squared.sum() / (window @ window))


def _floor(size: np.ndarray) -> np.ndarray:
    """The median of a spectrum around each frequency."""
    width = min(_FLOOR_BINS, len(size))
    medians = np.median(size[: len(size) // width * width].reshape(-1, width), axis=1)
    return np.interp(np.arange(len(size)), width * (np.arange(len(medians)) + 0.5), medians)


def find_rate(record: np.ndarray, near: float | None = None, tolerance: float = 0.0) -> PulseRate | None:
    """The pulses' rate in the start of a record, within a relative `tolerance` of `near` if given. None if none
    shows."""
    if len(record) < LEAST_PULSES * _LEAST_PERIOD:
        return None
    squared, length = _squared(record), 2 * next_fast_len(len(record), real=True)
    size = np.abs(np.fft.rfft(squared, length))
    frequency, floor = np.fft.rfftfreq(length), _floor(size)
    allowed = (frequency >= LEAST_PULSES / len(record)) & (frequency <= 1 / _LEAST_PERIOD) & (size > _LINE * floor)
    if near is not None:
        allowed &= np.abs(frequency - near) <= tolerance * near + 2 / len(record)
    if not allowed.any():
        return None
    size_allowed = size * allowed
    peak = int(size_allowed.argmax())
    for divisor in range(8, 1, -1):  # The strongest line may be a harmonic, if the pulses are short or ring.
        around = round(peak / divisor) + np.arange(-1, 2)
        if size_allowed[around].max() > size[peak] / 3:
            peak = int(around[size_allowed[around].argmax()])
            break
    left, top, right = np.log(size[peak - 1 : peak + 2])
    found = (peak + np.clip((left - right) / (2 * (left - 2 * top + right)), -1, 1)) / length
    block = max(_PULSES_A_BLOCK / found, len(record) * (_BLOCK_LINE * floor[peak] / size[peak]) ** 2)
    return PulseRate(float(found), int(min(block, len(record))))


def line_phase(record: np.ndarray, first: int, frequency: float) -> float:
    """arg Σ y(t)²·exp(2πi f t) / 2π over a block that starts at the point `first`: where in the period its noise
    lies."""
    squared, side = _squared(record), math.isqrt(len(record)) + 1
    # exp(2πi f t) as the product of a factor for each row and one for each column saves most of the exponentials.
    rows = np.pad(squared, (0, side * side - len(squared))).reshape(side, side)
    turns = 2 * math.pi * frequency * np.arange(side)
    line = np.exp(1j * side * turns) @ (rows @ np.cos(turns) + 1j * (rows @ np.sin(turns)))
    return (float(np.angle(line)) / (2 * math.pi) + frequency * first) % 1


def find_jumps(record: np.ndarray, frequency: float) -> list[int]:
    """The points near which the line's phase jumps by over a twelfth of a period, and far more than its noise allows.

    The record is divided into stretches that each fix the phase to 0.12 rad. A jump shows between the two stretches
    on either side of the one that holds it.
    """
    times, size = np.arange(len(record)), round(10 / frequency)
    window = np.sin(np.pi / 2 * np.clip(np.minimum(times, times[::-1]) / (0.02 * len(record)), 0, 1)) ** 2
    terms = _squared(record, window) * np.exp(2j * math.pi * frequency * times)
    sums = terms[: len(terms) // size * size].reshape(-1, size).sum(axis=1)
    for count in (count for count in 20 * 2 ** np.arange(12) if len(sums) >= 6 * count):
        stretches = sums[: len(sums) // count * count].reshape(-1, count)
        lines = stretches.sum(axis=1)
        variances = np.sum((stretches / lines[:, None]).imag ** 2, axis=1)
        if np.median(variances) < 0.12**2:
            steps = lines[2:] / lines[:-2]
            steps = np.abs(np.angle(steps * np.exp(-1j * np.median(np.angle(steps)))))  # Less the rate's own error.
            jumps = np.flatnonzero((steps > 0.5) & (steps**2 > 36 * (variances[2:] + variances[:-2])))
            return [int(round((k + 1.5) * count * size, -2)) for k in jumps if k - 1 not in jumps]
    return []


@dataclass(frozen=True)
class PulseTimes:
    """Where the pulses of one record lie: pulse number `numbers[k]` at the point `times[k]`, and linearly between."""

    numbers: np.ndarray
    times: np.ndarray
    count: int

    def of(self, first: int, count: int) -> np.ndarray:
        return np.interp(np.arange(first, first + count), self.numbers, self.times)


def follow_pulses(
    name: str, length: int, frequency: float, middles: np.ndarray, phases: np.ndarray, points: int, may_jump: bool
) -> PulseTimes:
    """The pulses of a record, from each block's middle and `line_phase`. Pulse n lies where f·t − phase(t) = n.

    They are numbered from the first, and counted to the last, whose segment of `points` lies inside the record. A jump
    is refused, unless the record `may_jump`, being known to have joints.
    """
    phases = np.unwrap(phases, period=1)
    if not may_jump and len(jumps := np.flatnonzero(np.abs(np.diff(phases)) > _LARGEST_STEP)):
        raise QhtError(
            f"{name}: the pulses cannot be followed near the point {int(middles[jumps[0]]):,}. They stop there, or "
            "their rate jumps, as where acquisitions were joined. Give their length with --segment, or save each "
            "as a file of its own."
        )
    slopes = (np.diff(phases) / np.diff(middles))[[0, -1]] if len(phases) > 1 else np.zeros(2)
    times = np.r_[0, middles, length]
    phases = np.r_[phases[0] - slopes[0] * middles[0], phases, phases[-1] + slopes[1] * (length - middles[-1])]
    numbers = frequency * times - phases
    first, last = np.interp([(points - 1) / 2, length - 1 - (points - 1) / 2], times, numbers)
    return PulseTimes(numbers - math.ceil(first), times, max(0, math.floor(last) - math.ceil(first) + 1))


def cut_pulses(record: np.ndarray, starts: np.ndarray, points: int) -> np.ndarray:
    """The record at start, start + 1, … for each of the `starts`, by cubic interpolation. Returns (pulses, points)."""
    whole = np.floor(starts).astype(np.int64)
    s = (starts - whole)[:, None]
    padded = np.pad(record, (2, 3), mode="edge")
    near = np.lib.stride_tricks.sliding_window_view(padded, points + 3)[whole + 1]
    lagrange = -s * (s - 1) * (s - 2) / 6, (s * s - 1) * (s - 2) / 2, -s * (s + 1) * (s - 2) / 2, s * (s * s - 1) / 6
    return np.sum([factor * near[:, k : k + points] for k, factor in enumerate(lagrange)], axis=0)


def pulse_weights(vacuum: Iterable[np.ndarray]) -> np.ndarray:
    """The shape of a pulse, from blocks of the vacuum's segments (pulses, points). It is the oscillator's, not the
    state's.

    It is the first principal component of the segments, after what each has in common with the one before is removed:
    the tail of that pulse, wander and pickup.
    """
    gram, total, count = 0.0, 0.0, 0
    for segments in vacuum:
        pairs = np.hstack([segments[:-1], segments[1:]])
        gram, total, count = gram + pairs.T @ pairs, total + pairs.sum(axis=0), count + len(pairs)
    covariance = gram / count - np.outer(total, total) / count**2
    (past, mixed), (_, own) = (np.hsplit(half, 2) for half in np.vsplit(covariance, 2))
    new = own - mixed.T @ np.linalg.lstsq(past, mixed, rcond=1e-6)[0]
    weights = np.linalg.eigh(new)[1][:, -1]
    return weights * np.sign(weights[np.abs(weights).argmax()])
