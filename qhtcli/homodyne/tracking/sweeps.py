"""Step 3: cut the record into sweeps, and leave out the fly-backs and the turning points between them.

A voltage shows them directly. Without one they are found where the rough phase gets lost. A single fly-back can pass
unseen in the noise, but they recur with the period of the scan, and together they stand out.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qhtcli.homodyne.tracking.guides import Guide
from qhtcli.homodyne.tracking.record import Record, Stretch, UntrackableError, runs, widened
from qhtcli.homodyne.tracking.rough_phase import Cosine, fit_cosine, follow

_MARGIN = 2
"""Blocks that are left out on each side of a fly-back or a lost block, since its ends are uncertain by about one."""
SHORTEST_STRETCH = 8
"""Blocks, or about 1.5 rad. A shorter stretch could be a chance fit to part of a fly-back."""
_LEAST_SHARPNESS = 0.7
"""A block is dropped if its rough phase is less sharp. That is an rms doubt of 0.85 rad, or two rival phases."""

_FLY_BACK_SPEED = 3
"""A leg of the voltage that is this many times faster than usual is a fly-back, which no piezo follows."""
_NOISY_VOLTAGE = 0.05
"""The most noise in a block's voltage, as a share of its range. A sweep moves by about 0.02 of that in a block."""

_PERIODS = (10, 2000)
"""The shortest and longest sweep that is looked for, in blocks."""
_FEWEST_PERIODS = 2
"""A record with fewer sweeps cannot show that its breaks recur."""
_RECURRING = 0.15
"""The least chance of being lost at one place in the sweep, averaged over the sweeps. Elsewhere it is under 0.02."""
_TURNING_EXPLAINS = 0.4
"""The most that may be left of the chance of being lost, when the model turns round at the breaks."""


@dataclass(frozen=True, eq=False)
class Sweeps:
    """How the scan is driven. Each array has one value for each block of the guide."""

    position: np.ndarray
    """The voltage or the time, in units that change by about 1 in a block."""
    number: np.ndarray
    """Of the sweep that a block belongs to, counted from 0."""
    cut: np.ndarray
    """True in a fly-back or at a turning point."""
    turns_round: bool = False
    """Whether, without a voltage, the breaks look like turning points and not like fly-backs."""


def find_stretches(record: Record, guide: Guide) -> tuple[Sweeps, list[Stretch]]:
    """The sweeps, and the stretches over which the guide can be followed, each with its rough phase.

    Without a voltage every stretch is taken to rise, until orientation.py has looked at them together.
    """
    blocks, has_voltage = len(guide.values), "piezo" in record.sums
    sweeps = Sweeps(np.arange(blocks, dtype=float), np.zeros(blocks, int), np.zeros(blocks, bool))
    sweeps = _from_voltage(record, guide.length) if has_voltage else sweeps
    cosine = fit_cosine(guide, sweeps.position, sweeps.cut)
    if not has_voltage:
        sweeps = _from_breaks(guide, cosine, sweeps)
    rough = follow(guide, cosine, sweeps.position, sweeps.cut)
    doubtful = widened(~sweeps.cut & ((rough.lost > 0.5) | (rough.sharpness < _LEAST_SHARPNESS)), _MARGIN)
    sweeps = replace(sweeps, cut=widened(sweeps.cut, 1))
    stretches: list[Stretch] = []
    for first, last in runs(~(doubtful | sweeps.cut)).tolist():
        if last - first >= SHORTEST_STRETCH:
            direction = 1 if sweeps.position[last - 1] >= sweeps.position[first] else -1
            centres, phases = (np.arange(first, last) + 0.5) * guide.length, rough.phase[first:last] / guide.harmonic
            stop = record.size if last == blocks else last * guide.length
            stretches.append(Stretch(first * guide.length, stop, int(sweeps.number[first]), direction, centres, phases))
    return sweeps, stretches


def _from_voltage(record: Record, length: int) -> Sweeps:
    """The legs of the voltage run from one extreme to the next. The fast ones are fly-backs."""
    voltage = record.means("piezo", record.starts(length), length)[0]
    low, high = np.quantile(voltage, [0.01, 0.99])
    if not np.median(np.abs(np.diff(voltage, 2))) < _NOISY_VOLTAGE * (high - low) > 1e-9 * abs(high):
        raise UntrackableError(
            "the piezo's voltage shows no scan: it is constant, or mostly noise, or has nothing to do with the signal. "
            "Check that --piezo-column names the right column."
        )
    # One extreme lies in each visit to the top or the bottom third of the range.
    side = np.sign(np.trunc(3 * (2 * voltage - low - high) / (high - low)))
    outer = np.flatnonzero(side)
    visits = np.split(outer, np.flatnonzero(np.diff(side[outer])) + 1)
    extremes = [visit[np.argmax(voltage[visit] * side[visit[0]])] for visit in visits]
    turns = np.unique([0, *(at for at in extremes if _MARGIN < at < len(voltage) - 1 - _MARGIN), len(voltage) - 1])
    leg = np.searchsorted(turns[1:-1], np.arange(len(voltage)), side="right")
    speeds = np.abs(np.diff(voltage[turns])) / np.diff(turns)
    usual = max(np.median(speeds[leg]), (high - low) / len(voltage))
    is_fly_back = speeds > _FLY_BACK_SPEED * usual
    cut = is_fly_back[leg]
    cut[turns[1:-1]] = True
    return Sweeps((voltage - low) / usual, (np.cumsum(~is_fly_back) - 1)[leg], cut)


def _from_breaks(guide: Guide, cosine: Cosine, whole: Sweeps) -> Sweeps:
    """Cut the `whole` record where the phase gets lost.

    These breaks are turning points if the phase can be followed through them once the scan is reversed there.
    """
    time, stiff = whole.position, replace(cosine, step=min(cosine.step, 0.1))  # Long steps would walk through a break.
    lost = follow(guide, stiff, time, whole.cut).lost
    breaks, cut = _recurring_breaks(lost) or (_single_breaks(lost), whole.cut)
    number = np.searchsorted(breaks, time)
    if not len(breaks):
        return whole
    corners = np.concatenate([[0], breaks, [len(time)]])
    zigzag = np.interp(time, corners, np.append(0, np.cumsum(np.diff(corners) * (-1) ** np.arange(len(breaks) + 1))))
    at_breaks = widened(np.diff(number, prepend=0) > 0, _MARGIN)
    still_lost = follow(guide, stiff, zigzag, whole.cut).lost
    return Sweeps(time, number, cut, bool(still_lost[at_breaks].sum() < _TURNING_EXPLAINS * lost[at_breaks].sum()))


def _single_breaks(lost: np.ndarray) -> np.ndarray:
    """The centre of each place where the phase is more likely lost than not."""
    places = [np.arange(first, last) for first, last in runs(widened(lost > 0.05, 1))]
    return np.array([np.average(place, weights=lost[place]) for place in places if lost[place].sum() > 0.5])


def _recurring_breaks(lost: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Fold the chance of being lost at its period. If it piles up, give the breaks' centres and the blocks to cut."""
    period, time = _period(lost), np.arange(len(lost))
    if period is None:
        return None
    slots = math.floor(period)
    slot = (time / period % 1 * slots).astype(int)
    profile = np.bincount(slot, lost, slots) / np.bincount(slot, minlength=slots)
    floor, peak = np.median(profile), int(np.argmax(profile))
    near_peak = np.isin(slot, np.arange(peak - 1, peak + 2) % slots)
    chances = np.sort(np.bincount(np.rint(time / period - peak / slots + 1).astype(int), lost * near_peak))
    # The two likeliest breaks are left out, since some period fits any two.
    if np.minimum(chances[:-2], 1).sum() < max(_RECURRING, 9 * floor) * len(lost) / period:
        return None
    breaking = profile > floor + (profile[peak] - floor) / 3
    cut = widened(breaking[slot], _MARGIN - 1)
    centre = np.angle(np.sum(lost * cut * np.exp(2j * np.pi * time / period))) / (2 * np.pi) % 1
    return np.arange(centre * period, len(lost) - 1, period), cut


def _period(lost: np.ndarray) -> float | None:
    """The period T whose harmonics k/T hold the most power, Σ_k (P(k/T) − 1)/√(their number), for white noise P = 1.

    Harmonics count up to a wavelength of 5 blocks, since a break is placed only to a block or two.
    """
    longest, highest = min(_PERIODS[1], len(lost) / _FEWEST_PERIODS), 0.2
    if longest <= _PERIODS[0]:
        return None
    size = 1 << (8 * len(lost)).bit_length()
    series = np.sqrt(lost)  # Faint hints count for more, and a long glitch for less.
    power = np.abs(np.fft.rfft(series - series.mean(), size)) ** 2
    power /= power[: int(highest * size)].mean()
    # From one trial to the next, the last sweep of the record moves by half a block.
    periods = np.exp(np.arange(math.log(_PERIODS[0]), math.log(longest), 0.5 / len(lost)))
    score = np.zeros(len(periods))
    for k in range(1, int(highest * longest) + 1):
        first = np.searchsorted(periods, k / highest)
        score[first:] += power[np.rint(k * size / periods[first:]).astype(int)] - 1
    return float(periods[np.argmax(score / np.sqrt(np.floor(highest * periods).clip(1)))])
