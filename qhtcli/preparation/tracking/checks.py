"""Step 6: test the fit, since a phase that is free enough can be bent to fit almost anything.

Glitches are cut out. What remains must be a scan, long enough to fix the guide's amplitude, of one steady state.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from qhtcli.notices import Notice
from qhtcli.preparation.tracking.guides import USE_A_FRINGE, Guide, persistence
from qhtcli.preparation.tracking.orientation import harmonic_fit
from qhtcli.preparation.tracking.record import Stretch, UntrackableError, runs, widened
from qhtcli.preparation.tracking.refinement import PhaseFit
from qhtcli.preparation.tracking.sweeps import SHORTEST_STRETCH, Sweeps

_OUTLIER = 6.0
"""Standard deviations, which noise reaches once in 10⁹ blocks."""
_GAUSSIAN_SAMPLES = 64
"""Samples over which residuals are averaged before that test, so that they are nearly Gaussian in any state."""

_MOST_LOST = 0.3
"""The share of the sweeps' samples that may be lost. Sound scans lose under 0.15."""
_MOST_DRIFT = 0.1
"""The drift's variance in rad² for each radian of scan. Beyond it, the phase often runs backwards."""
_USUAL_SPEEDS, _MOST_UNUSUAL = (0.4, 2.0), 0.12
"""Speeds over their median that a piezo's nonlinearity explains, and the share of the scan that may lie outside."""
_LEAST_TRAVEL = 1.7 * np.pi
"""Of the guide's phase. Unless its cosine is seen at both extremes, its amplitude and level are a guess."""
_MOST_LOCKED = 0.2
"""How far the speed may follow the guide's own phase. A real scan knows nothing of where the fringes lie."""
_LARGEST_ERROR = 0.2
"""Rms radians of the guide's phase, times two for the variance, up to which the posterior is nearly Gaussian."""

_MIRRORED = 0.85
"""⟨cos(ψ_start + ψ_end)⟩ over the sweeps, above which they count as their own mirror images."""

_MISFIT_Z = 6.0
"""The persistence at which residuals count as structured."""
_GROSS_MISFIT = 0.15
"""The guide's rms misfit over its amplitude, at which the record is refused."""

_SCAN_AGAIN = "Sweep the piezo with a ramp or a triangle over at least 2π, faster than the phase drifts"


def without_glitches(fit: PhaseFit, guide: Guide) -> list[Stretch] | None:
    """The stretches with the blocks cut out that lie far from the fit, such as the edge of a fly-back. None if none do."""
    window = math.ceil(_GAUSSIAN_SAMPLES / fit.length)
    mean, scatter, *fringe = fit.data.terms(fit.parameters, fit.phase)
    variance = scatter.basis @ fit.parameters[scatter.parameters]
    outlying = np.zeros(len(variance), bool)
    for size in (window, 4 * window):
        series = [uniform_filter1d(term.residual * np.sqrt(term.weight), size) for term in (mean, *fringe)]
        series.append(np.cbrt(uniform_filter1d(1 + scatter.residual / variance, size)))  # A χ²'s cube root is Gaussian.
        for values, least in zip(series, [0.0, *[size**-0.5] * len(fringe), 0.0], strict=True):
            distance = np.abs(values - np.median(values))
            outlying |= distance > _OUTLIER * max(np.median(distance) / 0.6745, least)
    if not outlying.any():
        return None
    stretches = []
    parts = fit.split(~widened(outlying, math.ceil(guide.length / fit.length)))
    for stretch, sound in zip(fit.stretches(fit.phase), parts, strict=True):
        for first, last in runs(sound).tolist():
            if (last - first) * fit.length >= SHORTEST_STRETCH * guide.length:
                start, stop = stretch.start + first * fit.length, stretch.start + last * fit.length
                stretches.append(replace(stretch, start=start, stop=stretch.stop if last == len(sound) else stop))
    return stretches


def require_mostly_followed(stretches: list[Stretch], sweeps: Sweeps, guide: Guide) -> None:
    followed = sum(each.size for each in stretches) / max(np.count_nonzero(~sweeps.cut) * guide.length, 1)
    if followed < 1 - _MOST_LOST:
        raise UntrackableError(
            f"the {guide.name} follows a scanned cosine in only {followed:.0%} of the record. The phase may drift "
            f"freely, the sweeps may be too short, or the detector's offset may wander. {_SCAN_AGAIN}."
        )


def require_scan(fit: PhaseFit, sweeps: Sweeps, guide: Guide) -> None:
    """Refuse a phase that drifts more than it is driven, that travels too little, or that is too uncertain."""
    stretches = fit.stretches(guide.harmonic * fit.phase)
    speeds, travel = _speeds(stretches, sweeps, guide), np.array([np.ptp(each.phases) for each in stretches])
    drift = guide.harmonic**2 * fit.drift * sum(each.size for each in stretches) / travel.sum()
    usual = np.median(speeds)
    unusual = np.mean((speeds < _USUAL_SPEEDS[0] * usual) | (speeds > _USUAL_SPEEDS[1] * usual))
    DEBUG.update(drift=drift, unusual=unusual, travel=travel.max(), locked=_locked_speed(fit, guide), err=guide.harmonic * np.sqrt(np.mean(fit.spread**2)))
    if drift > _MOST_DRIFT or unusual > _MOST_UNUSUAL:
        raise UntrackableError(
            "the phase drifts freely, or is scanned so unevenly that it nearly stops, and then its direction is lost. "
            f"A wandering offset of the detector looks the same. {_SCAN_AGAIN}. With any other drive, such as a sine, "
            "record the voltage too and import it with --piezo-column."
        )
    if not (travel.max() >= _LEAST_TRAVEL or _passes_both_extremes(stretches)) or _locked_speed(fit, guide) > _MOST_LOCKED:
        raise UntrackableError(
            f"the sweeps do not carry the {guide.name} through both its maximum and its minimum, so its amplitude "
            f"cannot be told from their travel. {_SCAN_AGAIN}."
        )
    if (error := np.sqrt(np.mean(fit.spread**2))) * guide.harmonic > _LARGEST_ERROR * guide.harmonic**0.5:
        raise UntrackableError(
            f"the signal is too weak for this drift: the phase would be uncertain by {error:.2f} rad. {USE_A_FRINGE}."
        )

DEBUG = {}

def _speeds(stretches: list[Stretch], sweeps: Sweeps, guide: Guide) -> np.ndarray:
    """The advance of the phase over that of the drive, across every few blocks in which the drive moves."""
    span, advances, drives = SHORTEST_STRETCH // 2, [], []
    for stretch in stretches:
        blocks = np.arange(-(-stretch.start // guide.length), stretch.stop // guide.length)
        phase, position = stretch.phase_at((blocks + 0.5) * guide.length), sweeps.position[blocks]
        advances.append(stretch.direction * (phase[span:] - phase[:-span]))
        drives.append(np.abs(position[span:] - position[:-span]))
    advance, drive = np.concatenate(advances), np.concatenate(drives)
    moving = drive > drive.mean() / 2
    return advance[moving] / drive[moving]


def _passes_both_extremes(stretches: list[Stretch], margin: float = 0.4) -> bool:
    """Whether most stretches pass an extreme of the cosine with `margin` radians to spare, and both kinds are passed."""
    passed = [
        range(math.ceil((each.phases.min() + margin) / np.pi), math.floor((each.phases.max() - margin) / np.pi) + 1)
        for each in stretches
    ]
    return len({k % 2 for each in passed for k in each}) == 2 and np.median([len(each) for each in passed]) >= 1


def _locked_speed(fit: PhaseFit, guide: Guide) -> float:
    """How much of the speed goes as cos 2ψ in the guide's phase ψ, relative to the mean speed.

    A sweep that turns round short of the extremes can be fitted as a ramp that hurries through them. That takes
    several fringes to tell from nonlinearity, and cannot happen with a voltage.
    """
    speed = np.abs(fit.advance) * guide.harmonic
    if "piezo" in fit.record.sums or speed.sum() < 8 * np.pi:
        return 0.0
    cosine = np.cos(2 * guide.harmonic * fit.phase)
    return float(np.polyfit(cosine, speed, 1)[0] / speed.mean())


def check_hidden_turns(fit: PhaseFit, guide: Guide, sweeps: Sweeps) -> list[Notice]:
    """A sweep that ends at the value where it began, every time, may be two sweeps with a turning point between them.

    That turning point then passes for an extreme of the cosine, although the true extreme may lie beyond it.
    """
    inner = [each for each in fit.stretches(guide.harmonic * fit.phase) if 0 < each.sweep < sweeps.number[-1]]
    if not (sweeps.turns_round and inner):
        return []
    DEBUG["mirror"] = np.mean([np.cos(each.phases[0] + each.phases[-1]) for each in inner])
    if np.mean([np.cos(each.phases[0] + each.phases[-1]) for each in inner]) < _MIRRORED:
        return []
    message = (
        f"every sweep ends at the {guide.name} where it began, so the scan may turn round halfway, at what was taken "
        "for an extreme of the signal. Results would then be off by more than their error bars. Check the number of "
        "sweeps that was found against the drive, and record the piezo's voltage next time."
    )
    return [Notice("phase-tracking", message)]


def check_residuals(fit: PhaseFit, guide: Guide) -> list[Notice]:
    """What the fit leaves of each moment must be noise. Anything that persists means that the state is not steady.

    It matters when its power, over that of one sample's noise, passes 1/√N: the precision of a variance.
    """
    mean, scatter, *fringe = fit.data.terms(fit.parameters, fit.phase)
    third = fit.record.moments(fit.starts, fit.length).third
    series = {"mean": mean, "variance": scatter, **{"fringe": term for term in fringe}}
    residuals = {name: term.residual * np.sqrt(term.weight) for name, term in series.items()}
    residuals["third moment"] = third - harmonic_fit(third, fit.phase, 3)
    misfits = []
    for name, residual in residuals.items():
        found = persistence(residual)
        power = found.strength / (found.length * fit.length)
        DEBUG[name] = f"{found.z:.1f}/{power * (len(residual) * fit.length)**0.5:.2f}"
        if found.z < _MISFIT_Z or power < 0.5 / math.sqrt(len(residual) * fit.length):
            continue
        if name == guide.name:
            term, noise = series[name], np.mean(np.diff(residual) ** 2) / 2
            amplitude = np.linalg.norm(fit.parameters[term.parameters][1:])
            share = math.sqrt(found.strength / found.length * noise / term.weight.mean()) / amplitude
            DEBUG["share"] = share
            if share > _GROSS_MISFIT:
                raise UntrackableError(
                    f"the {name} is no cosine of constant size: it departs from one by {share:.0%} of its amplitude. "
                    f"The light or the detector's offset may change, or the phase drift freely. {_SCAN_AGAIN}, and "
                    "track a part of the record over which the light is steady."
                )
        misfits.append(name)
    if not misfits:
        return []
    message = (
        f"the {' and the '.join(misfits)} of the record {'vary' if misfits[1:] else 'varies'} in a way that the tracked "
        "phase does not explain, so results may be off by more than their error bars. The light or the detector's "
        "offset may change during the record, or the direction or sign of some sweeps may be wrong. Look at the plot in "
        "`qhtcli report`, and record the piezo's voltage and a fringe next time."
    )
    return [Notice("phase-tracking", message)]
