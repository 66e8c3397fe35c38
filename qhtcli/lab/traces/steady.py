"""The checks of steady light: whether its mode takes in a tone or slow noise, and which sideband would serve.

They compare the spectra of signal and vacuum, from a bounded share of each. Frequencies are in cycles per point.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from qhtcli.core.notices import Notice
from qhtcli.core.rounding import rate_text
from qhtcli.lab.traces.cutting import SegmentedRun
from qhtcli.lab.traces.modes.sideband import ANY_SIDEBAND
from qhtcli.lab.traces.segments import Segments, TraceSet
from qhtcli.lab.traces.subsample import runs
from qhtcli.lab.traces.time_axis import TimeAxis
from qhtcli.lab.traces.weights import Weighting

_POINTS, _STRETCHES = 1 << 21, 32
"""A spectrum is averaged over so many points, from at least so many places. Over four phases share four times that."""

_MOST_PHASES = 48
"""Fixed phases that are looked at, each by itself."""

_FIRST_BIN = 8
"""The lowest frequency of a spectrum at which a tone is sought, or a sideband advised."""

_LEAST_DB = {"tone": 0.01, "slow-noise": 0.1}
"""The change of a variance from which to warn."""


@dataclass(frozen=True)
class _Spectrum:
    """The mean of `count` periodograms."""

    power: np.ndarray
    count: int


def check_steady_light(data: SegmentedRun, weighting: Weighting) -> list[Notice]:
    """The warnings `tone` and `slow-noise`, and `no-mode` for a mode that was sought in steady light."""
    groups, weights, sideband = _by_phase(data.signal), weighting.weights, data.signal.parts[0].sideband
    if not sideband and not _is_steady(groups, data.vacuum.parts, weighting):
        return []
    points = _stretch_points(data, [*groups, data.vacuum.parts])
    vacuum = _spectrum(data.vacuum.parts, points, 1)
    signals = [(parts, spectrum) for parts in groups if (spectrum := _spectrum(parts, points, len(groups)))]
    if vacuum is None or not signals:
        return []
    response = sideband.response(np.fft.rfftfreq(points)) if sideband else np.abs(rfft(weights, points)) ** 2
    octaves = [(parts, _Octaves(spectrum, vacuum, points)) for parts, spectrum in signals]
    lit = [(parts, one) for parts, one in octaves if one.best is not None]
    loudest = np.exp(np.max([one.ratio for _, one in octaves], axis=0))
    # A scanned displacement is slow too, but it is the light's own. No sideband holds one.
    scanned = not sideband and groups[0][0].phase is None
    slow = [(*one.slow_noise(response, loudest, scanned), one, parts) for parts, one in lit]
    notices = []
    if slow and abs((worst := max(slow, key=lambda each: abs(each[0])))[0]) > _LEAST_DB["slow-noise"]:
        change, below, octave, parts = worst
        message = (
            f"the mode takes in noise below {_frequency_text(below, data.axis)} that is not the light's, and that "
            f"moves the variance of {parts[0].source} over the vacuum's by about {change:+.1f} dB. The error bars do "
            f"not cover that, and a longer mode takes in more. {octave.advice(data.axis)}"
        )
        notices.append(Notice("slow-noise", message))
    if weighting.is_sought:
        if lit:
            advice = "Use that sideband." if notices else lit[0][1].advice(data.axis)
            message = "the light is steady, so no temporal mode is special, and the one found is arbitrary. "
            notices.append(Notice("no-mode", message + advice))
        return notices
    named = [(str(parts[0].source), spectrum) for parts, spectrum in signals] + [(data.vacuum.name, vacuum)]
    change, index, name = max((*_tones(spectrum, response), name) for name, spectrum in named)
    if change > _LEAST_DB["tone"]:
        remedy = "Move or narrow the sideband" if sideband else f"Use {ANY_SIDEBAND}"
        apart = "four bandwidths" if sideband and sideband.count == 1 else "one bandwidth"
        message = (
            f"{name} has a tone at {_frequency_text(index / points, data.axis)}, which adds {change:.2f} dB to its "
            f"variance in this mode. The error bars do not cover that. {remedy}, so that the tone lies at least "
            f"{apart} from its centre. `qhtcli spectrum` shows all the tones."
        )
        notices.append(Notice("tone", message))
    return notices


def _by_phase(signal: TraceSet) -> list[list[Segments]]:
    groups: dict[float | None, list[Segments]] = {}
    for part in signal.parts:
        groups.setdefault(part.phase, []).append(part)
    return list(groups.values())[:: -(-len(groups) // _MOST_PHASES)]


def _stretches(parts: Sequence[Segments], points: int, phases: int) -> Iterator[np.ndarray]:
    """Blocks of volts from all over a recording, of shape (stretches, points), less one common offset."""
    traces, offset = TraceSet([], parts).cut(points), None
    wanted = max(_STRETCHES, min(4 * _POINTS // max(phases, 4) // points, 20_000))
    for _, volts, _ in runs(traces, wanted, wanted * points // _STRETCHES):
        if len(volts := volts[(np.abs(volts) < 1e50).all(axis=1)]):
            offset = volts.mean() if offset is None else offset
            yield volts - offset


def _is_steady(groups: Sequence[Sequence[Segments]], vacuum: Sequence[Segments], weighting: Weighting) -> bool:
    """Whether the light in the mode is what the segments hold at every other time too.

    A mode that clearly stood out of the data is in doubt only if that is so for nearly all its light.
    """
    reference, reference_steady, reference_count = _variances(vacuum, weighting.weights, 1)
    shares = []
    for parts in groups:
        variance, steady, count = _variances(parts, weighting.weights, len(groups))
        excess, pulsed = abs(variance - reference), abs(variance - steady - reference + reference_steady)
        if not pulsed <= 0.1 * excess + 4 * math.sqrt(2 * (variance**2 / count + reference**2 / reference_count)):
            return False
        shares.append((excess, pulsed))
    excess, pulsed = max(shares)
    return not (weighting.is_sought and weighting.agreement) or pulsed < 0.15 * excess


def _variances(parts: Sequence[Segments], weights: np.ndarray, phases: int) -> tuple[float, float, int]:
    """The variance in the mode; that which the mean covariance of points k apart would give; and the segments read."""
    points, length = len(weights), next_fast_len(2 * len(weights), real=True)
    sums, power, total, count = np.zeros(2), np.zeros(length // 2 + 1), np.zeros(points), 0
    for volts in _stretches(parts, points, phases):
        sums += np.sum(values := volts @ weights), values @ values
        power += (np.abs(rfft(volts, length)) ** 2).sum(axis=0)
        total, count = total + volts.sum(axis=0), count + len(volts)
    count = max(count, 1)
    covariance = irfft(power - np.abs(rfft(total, length)) ** 2 / count, length)[:points] / np.arange(points, 0, -1)
    overlap = irfft(np.abs(rfft(weights, length)) ** 2, length)[:points]
    steady = 2 * covariance @ overlap - covariance[0] * overlap[0]
    return float(sums[1] - sums[0] ** 2 / count) / count, float(steady) / count, count


def _stretch_points(data: SegmentedRun, recordings: Sequence[Sequence[Segments]]) -> int:
    """The length of a periodogram: whole segments, and 64 bins to a sideband if the records allow it."""
    channels = [[part.channel for part in parts] for parts in recordings]
    record = min(channel.points for group in channels for channel in group)
    total = min(sum(channel.rows * channel.points for channel in group) for group in channels)
    points = data.signal.points
    wanted = min(total // _STRETCHES, max(128 * points, 4096), 1 << 19)
    if data.signal.parts[0].sideband:
        return min(record, next_fast_len(max(wanted, 8 * points), real=True))
    return points * max(1, min(record, wanted, 1 << 16) // points)


def _spectrum(parts: Sequence[Segments], points: int, phases: int) -> _Spectrum | None:
    """Under a Hann window. What all stretches share is left out if it is a constant of the mode's samples."""
    window, count = np.sin(np.pi * (np.arange(points) + 0.5) / points) ** 2, 0
    total, power = np.zeros(points // 2 + 1, complex), np.zeros(points // 2 + 1)
    for volts in _stretches(parts, points, phases):
        found = rfft(volts * window)
        total, power, count = total + found.sum(axis=0), power + (np.abs(found) ** 2).sum(axis=0), count + len(found)
    if count < 4:
        return None
    shared = slice(2) if parts[0].sideband else slice(None)
    power[shared] = (power - np.abs(total) ** 2 / count)[shared] * count / (count - 1)
    return _Spectrum(np.maximum(power / count, 1e-20 * power.max() + 1e-100), count)


def _tones(spectrum: _Spectrum, response: np.ndarray) -> tuple[float, int]:
    """The decibels that peaks over the running median add to the mode's variance, and the bin that adds the most."""
    from scipy.ndimage import median_filter

    power, side = spectrum.power, int(np.clip(len(spectrum.power) // 32, 5, 32))
    floor = median_filter(power, 2 * side + 1, mode="nearest")
    # The cube root of a mean of K periodograms is Gaussian, with the deviation 1/(3√K). A peak stands 7 of those high.
    peaks = power > floor * max((1 + 7 / (3 * math.sqrt(spectrum.count))) ** 3, 1.1)
    peaks[:_FIRST_BIN] = False
    added = np.where(peaks, power - floor, 0) * response
    rest = np.where(peaks, floor, power) @ response
    return 10 * math.log10(1 + added.sum() / max(rest, 1e-300)), int(added.argmax())


class _Octaves:
    """The signal's noise over the vacuum's in each octave, as the logarithm of its median. Tones do not move that."""

    def __init__(self, signal: _Spectrum, vacuum: _Spectrum, points: int) -> None:
        size = len(vacuum.power)
        self.edges = np.array([0, *2 ** np.arange(int(math.log2(max(size / 1.5, 1))) + 1), size])
        self.points, self.signal, self.vacuum = points, signal.power, vacuum.power
        # The logarithm of a mean of K periodograms has the median −1/(3K). Neighbouring bins count as half.
        ratio = np.log(signal.power / vacuum.power) + (1 / signal.count - 1 / vacuum.count) / 3
        self.ratio, self.level = (
            np.array([np.median(octave) for octave in np.split(values, self.edges[1:-1])])
            for values in (ratio, np.log(vacuum.power))
        )
        self.error = 1.25 * np.sqrt(2 * (1 / signal.count + 1 / vacuum.count) / np.diff(self.edges))
        self.best = self._best()

    def _best(self) -> int | None:
        """The octave in which the light shows best: from where it is surest, down to where it stops growing.

        Squeezing comes first, since no added noise passes for it.
        """
        shows = (np.abs(self.ratio) > np.maximum(5 * self.error, 0.1)) & (self.edges[:-1] >= _FIRST_BIN)
        if not shows.any():
            return None
        contrast = -self.ratio if (self.ratio[shows] < 0).any() else self.ratio
        best = int(np.argmax(shows * np.tanh(contrast) / self.error))
        while shows[best - 1] and contrast[best - 1] > contrast[best] + max(0.03, self.error[best]):
            best -= 1
        return best

    def slow_noise(self, response: np.ndarray, loudest: np.ndarray, may_be_displaced: bool) -> tuple[float, float]:
        """The decibels by which lower octaves that are unlike the best one move the mode's variance, and their end.

        Off the minimum, V = V₋·cos²φ + V₊·sin²φ rises with V₊, the `loudest` phase's noise. V₋ ≥ 1/V₊ bounds sin²φ.
        """
        best = self.best or 0
        change, level = self.ratio - self.ratio[best], self.level - self.level[best]
        if (own := math.exp(self.ratio[best])) < 1 < (most := loudest[best]):
            rise = max(own * most - 1, 0) / (most**2 - 1) * np.maximum(loudest - most, 0)
            change -= np.clip(change, 0, np.log1p(rise / own))
        dilutes = change * self.ratio[best] < 0
        least, weights = np.where(dilutes, 0.05, 0.3) + 4 * self.error[best], np.cumsum(self.error**-2)
        slow = np.abs(change) > least + 4 * self.error
        # The lowest octaves have few bins, so they also count together.
        together = np.abs(np.cumsum(change / self.error**2)) / weights > least + 4 / np.sqrt(weights)
        slow |= together & (self.edges[:-1] <= _FIRST_BIN)
        slow &= (np.abs(level) > 0.2) | (level + change > 0.2)  # Else the light itself differs there.
        # A contrast that goes on growing is the light's own, unless it had come to a plateau.
        has_plateau = abs(change[best - 1]) + self.error[best - 1] < 0.2
        slow &= (np.arange(len(slow)) < best) & (dilutes | has_plateau & ((change < 0) | (not may_be_displaced)))
        if not slow.any():
            return 0.0, 0.0
        # The octave above the last clear one holds the noise's flank.
        end = self.edges[min(int(np.flatnonzero(slow)[-1]) + 2, best)]
        clean = np.r_[math.exp(self.ratio[best]) * self.vacuum[:end], self.signal[end:]]
        return 10 * math.log10((self.signal @ response + 1e-300) / (clean @ response + 1e-300)), end / self.points

    def advice(self, axis: TimeAxis) -> str:
        best = self.best or 0
        low, high = self.edges[best : best + 2] / self.points
        shown = f"The light shows {10 / math.log(10) * self.ratio[best]:+.1f} dB"
        if axis.interval is None:
            return f"{shown} at {_frequency_text((low + high) / 2, axis)}. Give --sample-rate and {ANY_SIDEBAND}."
        centre, width = (
            _frequency_text(float(f"{value / axis.interval:.2g}") * axis.interval, axis).replace(" ", "")
            for value in ((low + high) / 2, 0.6 * (high - low))
        )
        return f"{shown} at a sideband: give --mode sideband:frequency={centre},bandwidth={width} and no --segment."


def _frequency_text(frequency: float, axis: TimeAxis) -> str:
    return rate_text(frequency / axis.interval, "Hz", 3) if axis.interval else f"{frequency:.2g} of the sample rate"
