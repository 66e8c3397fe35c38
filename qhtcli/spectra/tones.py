"""Tones: narrow peaks above the noise, such as the modulation of a lock, or pickup."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from qhtcli.spectra.records import Record

MARGIN = 100
"""Bins on either side of a frequency from which the noise floor there is judged, at most."""

_SIGNIFICANT, _LOWEST = 6, 0.1
"""A peak stands so many standard errors above the floor, and at least this share of it."""

_NEGLIGIBLE = 0.1
"""Standard errors of a bin. The skirt of a tone ends where it adds less."""


@dataclass(frozen=True)
class Tone:
    """A peak at `frequency`, which with its skirts spoils the bins from `start` to `stop`. All are in hertz."""

    frequency: float
    start: float
    stop: float
    height_db: float
    """Over the noise around it, in one bin of the recording where it is highest."""


def find_tones(frequencies: np.ndarray, record: Record) -> list[Tone]:
    """The narrow peaks over the running median of a spectrum."""
    from scipy.ndimage import median_filter

    count, power = len(frequencies), record.power
    if count < 5:
        return []
    side = min(max(20, count // 16), MARGIN)
    floor = median_filter(np.r_[power[:2].max(), power[1:]], 2 * side + 1, mode="nearest")  # AC coupling lowers bin 0.
    noise = record.noise * np.median(np.sqrt(record.bin_variances()) / (power * record.noise))
    excess, found, taken = np.log(power / floor), [], np.zeros(count, bool)
    peaks = np.flatnonzero(excess > np.maximum(_SIGNIFICANT * noise, _LOWEST))
    for peak in peaks[np.argsort(-excess[peaks])]:
        if taken[peak] or power[peak] < power[max(peak - 1, 0) : peak + 2].max():
            continue
        near = slice(max(peak - 4 * MARGIN, 0), peak + 4 * MARGIN)
        first, last = _run(power[near] > (power[peak] + floor[peak]) / 2, peak, near)
        # The hump between an AC coupling and a roll-off is as wide as its frequency is high.
        is_hump = frequencies[last] - frequencies[first] > frequencies[peak] / 4 or last - first > side / 2
        is_slow_noise = first <= 1 and power[0] > power[peak] / 2
        if (last - first > 2 and is_hump) or is_slow_noise:
            continue
        # A flank ends where it is low and no longer falls. Past that, the excess is the median's own error on a slope.
        places, flanks = np.arange(*near.indices(count)), excess[near]
        is_falling = flanks < excess[places - np.sign(places - peak)]
        is_high = flanks > min(0.3, excess[peak] / 2)
        first, last = _run((flanks > 2 * noise[near]) & (is_falling | is_high), peak, near)
        reach = 0
        for _ in range(2):  # The skirt of a strong tone lifts the median, so the floor is read again beyond it.
            beside = floor[[max(peak - 2 * reach, 0), min(peak + 2 * reach, count - 1)]].max()
            height = power[peak] / min(floor[peak], beside)
            reach = _skirt(height, noise[peak])
        first, last = max(min(first - 1, peak - reach), 0), min(max(last + 1, peak + reach), count - 1)
        taken[first : last + 1] = True
        centre, start, stop = frequencies[[peak, first, last]].tolist()
        found.append(Tone(centre, start, stop, float(10 * np.log10(height))))
    return merged(found)


def _run(condition: np.ndarray, index: int, near: slice) -> tuple[int, int]:
    """The first and the last of the neighbours of `index` that all meet the condition, which is given for `near`."""
    breaks = np.r_[-1, np.flatnonzero(~condition), len(condition)] + near.start
    after = int(np.searchsorted(breaks, index))
    return int(breaks[after - 1]) + 1, max(int(breaks[after]) - 1, index)


def _skirt(height: float, noise: float) -> int:
    """Bins to the end of a tone's skirt. At d bins, a Hann window lets through about 1/(π·d³)² of its power."""
    return int(np.ceil((1.4 * height / (np.pi**2 * _NEGLIGIBLE * noise)) ** (1 / 6) + 0.5))


def merged(tones: Iterable[Tone]) -> list[Tone]:
    """The tones in order. Those that overlap become one, at the frequency of the highest."""
    joined: list[Tone] = []
    for tone in sorted(tones, key=lambda each: each.start):
        if joined and tone.start <= joined[-1].stop:
            last = joined.pop()
            highest = max(last, tone, key=lambda each: each.height_db)
            joined.append(replace(highest, start=last.start, stop=max(last.stop, tone.stop)))
        else:
            joined.append(tone)
    return joined


def outside(tones: Iterable[Tone], frequencies: np.ndarray) -> np.ndarray:
    """Which bins no tone spoils."""
    clear = np.ones(len(frequencies), bool)
    for tone in tones:
        clear[np.searchsorted(frequencies, tone.start) : np.searchsorted(frequencies, tone.stop, "right")] = False
    return clear
