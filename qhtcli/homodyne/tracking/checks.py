"""Step 6: test the fit, since a phase that is free enough can be bent to fit almost anything.

Glitches are cut out. What remains must be a scan, long enough to fix the guide's amplitude, of one steady state.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from qhtcli.core.notices import Notice
from qhtcli.homodyne.tracking.guides import DETECTED, USE_A_FRINGE, Guide, persistence
from qhtcli.homodyne.tracking.likelihood import FRINGE, MEAN
from qhtcli.homodyne.tracking.orientation import fitted_moment
from qhtcli.homodyne.tracking.record import Record, Stretch, UntrackableError, runs, widened
from qhtcli.homodyne.tracking.refinement import PhaseFit
from qhtcli.homodyne.tracking.sweeps import SHORTEST_STRETCH, Sweeps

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
"""The guide's phase must travel this far. Unless both extremes are seen, the cosine's size and level are a guess."""
_NEAR = 0.15
"""Radians from an extreme of the fringe, within which a turn of the scan can hide."""
_LARGEST_ERROR = 0.2
"""Rms radians of the guide's phase, times two for the variance, up to which the posterior is nearly Gaussian."""

_LARGEST_LEVEL = 0.1
"""The largest constant part of the mean, over its amplitude. The analysis tests for a smaller offset."""
_LARGEST_DISTORTION, _FEWEST_PIECES = 0.05, 4
"""A piezo's nonlinearity gives overtones of up to 0.04 in a few pieces, and a triangle wave has 0.11."""

_SLOW_SPEED, _SLOW_SHARE, _FEWEST_SLOWINGS = 0.48, 0.1, 3
"""A sine spends over a tenth of its time below this share of its top speed, and a nonlinear piezo on a triangle does
not. A single ramp may, but only in one or two places."""

_MISFIT_Z = 6.0
"""The persistence at which residuals count as structured."""
_HARMLESS_MISFIT, _GROSS_MISFIT = 0.002, 0.15
"""The guide's rms misfit over its amplitude, below which a quiet fringe passes, and at which the record is refused."""
_MOST_WANDER = 0.04
"""The rms wander of a fringe, over its amplitude, up to which the error of the phase holds."""
_MOST_CLIPPED = 0.02
"""The share of a fringe that may lie at one end of its channel's range. Its tips are then cut by under 1%."""

_SCAN_AGAIN = "Sweep the piezo with a ramp or a triangle over at least 2π, faster than the phase drifts"


class ShortSweepsError(UntrackableError):
    """The scan was followed, and does not go far enough."""


def without_glitches(fit: PhaseFit, guide: Guide) -> list[Stretch] | None:
    """The stretches without the blocks that lie far from the fit, such as a fly-back's edge. None if none do."""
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
    if fringe:  # Its wander can swallow a glitch whole.
        outlying |= np.abs(fit.wander) > _GROSS_MISFIT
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
    """Refuse a record in whose sweeps the phase is lost too often."""
    followed = sum(each.size for each in stretches) / max(int(np.count_nonzero(~sweeps.cut)) * guide.length, 1)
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
    if drift > _MOST_DRIFT or unusual > _MOST_UNUSUAL:
        raise UntrackableError(
            "the phase drifts freely, or is scanned so unevenly that it nearly stops, and then its direction is lost. "
            f"A wandering offset of the detector looks the same. {_SCAN_AGAIN}. With any other drive, such as a sine, "
            "record the voltage too and import it with --piezo-column."
        )
    if not (travel.max() >= _LEAST_TRAVEL or _passes_both_extremes(stretches)):
        raise ShortSweepsError(
            f"the sweeps do not carry the {guide.name} through both its maximum and its minimum, so its amplitude "
            f"cannot be told from their travel. {_SCAN_AGAIN}."
        )
    if (error := np.sqrt(np.mean(fit.spread**2))) * guide.harmonic > _LARGEST_ERROR * guide.harmonic**0.5:
        raise UntrackableError(
            f"the signal is too weak for this drift: the phase would be uncertain by {error:.2f} rad. {USE_A_FRINGE}."
        )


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
    """Whether most stretches pass an extreme of the cosine with `margin` radians to spare, and both kinds occur."""
    passed = [
        range(math.ceil((each.phases.min() + margin) / np.pi), math.floor((each.phases.max() - margin) / np.pi) + 1)
        for each in stretches
    ]
    return len({k % 2 for each in passed for k in each}) == 2 and np.median([len(each) for each in passed]) >= 1


def check_travel(fit: PhaseFit, guide: Guide) -> list[Notice]:
    """Short sweeps show each extreme only near their ends, where a faster scan can imitate a larger amplitude.

    A voltage settles that. Without one, sweeps of 1.3π to 1.6π put ⟨n⟩ of a coherent state up to four errors high.
    """
    travel = max(np.ptp(each) for each in fit.split(fit.phase))
    if doubtful := guide.name == "fringe" and _may_turn_halfway(fit):
        travel /= 2
    if "piezo" in fit.record.sums or guide.harmonic * travel >= _LEAST_TRAVEL:
        return []
    cause = "the scan may turn round unseen, and sweep no" if doubtful else "no sweep was followed over"
    message = (
        f"{cause} more than {travel / np.pi:.1f}π, which hardly fixes the amplitude of the {guide.name}, so results "
        "may be off by more than their error bars. Next time sweep over more than 2π, and record the piezo's voltage."
    )
    return [Notice("phase-tracking", message)]


def _may_turn_halfway(fit: PhaseFit) -> bool:
    """Whether the parts are centred on an extreme of the fringe, and the signal in x is its own mirror image there."""
    middles = [(each.min() + each.max()) / 2 for each in fit.split(fit.phase)[1:-1]]
    terms = fit.data.terms(fit.parameters, fit.phase)[:2]
    _, even, odd = np.sum([each.weight @ (each.basis * fit.parameters[each.parameters]) ** 2 for each in terms], axis=0)
    symmetric = even > max(DETECTED**2, odd / _NEAR**2)
    return bool(middles and symmetric and np.median(np.abs(np.sin(middles))) < _NEAR)


def check_hidden_turns(fit: PhaseFit, sweeps: Sweeps, guide: Guide) -> list[Notice]:
    """Without a voltage, a scan that turns round short of an extreme can pass for one that hurries through it.

    The amplitude is then too small. Three things betray it: the mean swings about a level other than zero, which no
    state allows; the scan keeps slowing down; or the guide is no pure cosine of a phase that advances smoothly.
    """
    if "piezo" in fit.record.sums:
        return []
    level, amplitude, _ = fit.parameters[MEAN]
    if guide.name == "mean" and abs(level) > _LARGEST_LEVEL * abs(amplitude):
        sign = f"swings about {level:.2g} and not about 0, which may also be an offset of the detector"
    elif _keeps_slowing(_speeds(fit.stretches(fit.phase), sweeps, guide)):
        sign = "is scanned at a speed that falls to under half again and again, as with a sine"
    elif (distortion := _distortion(fit, guide)) > _LARGEST_DISTORTION:
        sign = f"has overtones of {distortion:.0%} of its amplitude, which a very uneven scan such as a sine also gives"
    else:
        return []
    message = (
        f"the {guide.name} {sign}. The scan may turn round where the signal seems to have an extreme, and results "
        "would then be off by more than their error bars. Compare the plot in `qhtcli report` with the drive. "
        "Next time sweep over at least 2π, and record the piezo's voltage."
    )
    return [Notice("phase-tracking", message)]


def _keeps_slowing(speeds: np.ndarray) -> bool:
    slow = speeds < _SLOW_SPEED * np.quantile(speeds, 1 - _SLOW_SHARE)
    return slow.mean() > _SLOW_SHARE and len(runs(widened(slow, SHORTEST_STRETCH // 2))) >= _FEWEST_SLOWINGS


def _distortion(fit: PhaseFit, guide: Guide) -> float:
    """The guide's second and third harmonics over its first, less three standard errors.

    The fitted phase would hide them, so a parabola through each piece of up to two fringes takes its place. A single
    sweep's own nonlinearity leaves overtones too, which only several pieces average out.
    """
    pieces = [
        piece
        for phase in fit.split(guide.harmonic * fit.phase)
        for piece in np.array_split(phase, math.ceil(np.ptp(phase) / (4 * np.pi)))
    ]
    if len(pieces) < _FEWEST_PIECES:
        return 0.0
    times = [np.linspace(-1, 1, len(piece)) for piece in pieces]
    even = np.concatenate([np.polyval(np.polyfit(t, piece, 2), t) for t, piece in zip(times, pieces, strict=True)])
    values = {"mean": fit.data.x, "variance": fit.data.square - fit.data.x**2, "fringe": fit.data.fringe}[guide.name]
    assert values is not None
    if guide.name == "fringe":  # Its own harmonics are no sign of an uneven scan.
        values = values - fit.data.terms(fit.parameters, fit.phase)[2].basis[:, 2:] @ fit.parameters[FRINGE][2:]
    basis = np.cos(np.outer(even, np.arange(4)))
    sizes = np.linalg.lstsq(basis, values, rcond=None)[0]
    # The error comes from the scatter between the pieces, and so includes what the drift does to each.
    firsts = np.cumsum([0, *map(len, pieces[:-1])])
    parts = np.add.reduceat(basis[:, 2] * (values - basis @ sizes), firsts) / np.sum(basis[:, 2] ** 2)
    return float((np.hypot(*sizes[2:]) - 3 * np.linalg.norm(parts)) / abs(sizes[1]))


def check_clipping(record: Record) -> list[Notice]:
    """A clipped fringe rests at its extreme. Rounding alone keeps it there up to 2.4 times as long as a step below."""
    if "fringe" not in record.sums:
        return []
    values = record.means("fringe", record.starts(record.grain), record.grain)[0]
    counts = np.unique(np.rint(1e5 * (values - values.min()) / np.ptp(values)), return_counts=True)[1]
    if (clipped := counts[[0, -1]].max()) < max(_MOST_CLIPPED * len(values), 3 * counts[1:-1].max(initial=0)):
        return []
    message = (
        f"the fringe is clipped in {clipped / len(values):.0%} of the record. Near its extremes the phase is then "
        "wrong, and results may be off by more than their error bars. Widen the range of the fringe's channel."
    )
    return [Notice("phase-tracking", message)]


def check_residuals(fit: PhaseFit, guide: Guide) -> list[Notice]:
    """What the fit leaves of each moment must be noise. Anything that persists means that the state is not steady.

    It matters when its power, over that of one sample's noise, passes 1/√N: the precision of a variance.
    """
    mean, scatter, *fringe = fit.data.terms(fit.parameters, fit.phase)
    third = fit.record.moments(fit.starts, fit.length).third
    series = dict(zip(("mean", "variance", "fringe"), (mean, scatter, *fringe), strict=False))
    residuals = {name: term.residual * np.sqrt(term.weight) for name, term in series.items()}
    residuals["third moment"] = third - fitted_moment(third, fit.phase, 3)
    misfits = ["fringe"] if fringe and fit.wander.std() > _MOST_WANDER else []
    for name, residual in residuals.items():
        found = persistence(residual)
        power = found.strength / (found.length * fit.length)
        if found.z < _MISFIT_Z or power < 0.5 / math.sqrt(len(residual) * fit.length):
            continue
        if name == guide.name:
            term, noise = series[name], np.mean(np.diff(residual) ** 2) / 2
            amplitude = np.linalg.norm(fit.parameters[term.parameters][1:3])
            share = math.sqrt(found.strength / found.length * noise / term.weight.mean()) / amplitude
            if share > _GROSS_MISFIT:
                raise UntrackableError(
                    f"the {name} is no cosine of constant size: it departs from one by {share:.0%} of its amplitude. "
                    f"The light or the detector's offset may change, or the phase drift freely. {_SCAN_AGAIN}, and "
                    "track a part of the record over which the light is steady."
                )
            if name == "fringe" and share < _HARMLESS_MISFIT:
                continue
        if name not in misfits:
            misfits.append(name)
    if not misfits:
        return []
    message = (
        f"the {' and the '.join(misfits)} of the record {'vary' if misfits[1:] else 'varies'} in a way that the "
        "tracked phase does not explain, so results may be off by more than their error bars. The light or the "
        "detector's offset may change during the record, or the direction or sign of some sweeps may be wrong. Look at "
        "the plot in `qhtcli report`, and record the piezo's voltage and a fringe next time."
    )
    return [Notice("phase-tracking", message)]
