"""What can be wrong with a record: drift, correlated shots, lost tails, glitches, coarse cells and a wrong scale."""

import math
from collections.abc import Iterator

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice
from qhtcli.core.result import GaussianFit
from qhtcli.core.samples import PlaneCounts
from qhtcli.fitting.dimension import farthest_sample
from qhtcli.heterodyne import plane
from qhtcli.heterodyne.moments import Moments, whitening
from qhtcli.heterodyne.tally import STEP, Tally
from qhtcli.physics.merit import square_root
from qhtcli.physics.operators import moment
from qhtcli.physics.statistics import chi2_tail

_CHANCE = 2e-5
"""That sound data fails any one test."""
_STRETCHES, _LEAST_IN_STRETCH = 20, 200
_LEAST_CORRELATION = 0.1
_FAR_TOO_NOISY, _OTHER_UNIT = 80, 1e5
"""In vacuum variances. A declared scale that is 10 times too large gives 100, and mV beside a vacuum in V give 10⁶."""
_UNPHYSICAL = 5
"""Standard errors."""


def require_light(tally: Tally) -> None:
    """Refuse calibrated shots that are far too narrow, or lie on a line."""
    if (widest := np.linalg.eigvalsh(tally.covariance)[1]) < 0.05:
        raise QhtError(
            f"its shots scatter under {math.sqrt(2 * max(widest, STEP**2)):.1g} times as widely as the vacuum, which "
            "no light can. Check the columns, and that the vacuum has the signal's gain and unit."
        )
    whitening(tally)


def check_record(tally: Tally, noun: str) -> list[Notice]:
    """The warnings about a calibrated record of the signal or of the vacuum. `noun` names it in their messages."""
    require_light(tally)
    found = [*_drift(tally.moved(whitening(tally)), noun), *_correlation(tally, noun), *_glitches(tally, noun)]
    for each in tally.planes:
        found += [*_lost_tails(each, tally, noun), *_coarse_cells(each, noun)]
    return found


def gaussian_misfit(tally: Tally) -> str:
    """The χ² of the cumulants of order three and four in words, if it is too large for Gaussian noise. Otherwise "".

    On shots that were given the vacuum's mean and covariance, the kernels K_nm then have the mean 0 and the variance
    n!·m!, and are uncorrelated. On few shots their χ² has a long tail, for which the limit allows.
    """
    white = tally.moved(whitening(tally))
    moments, blur = Moments(white), 1 + max(plane.area(each.lattice) for each in white.planes) / 6
    chi2 = 0.0
    for n, m in ((0, 3), (1, 2), (0, 4), (1, 3), (2, 2)):
        variance = math.factorial(n) * math.factorial(m) * blur ** (n + m) * tally.correlation.bound(2) / tally.size
        chi2 += (1 + (n < m)) * abs(moments.average(moment(n, m))[0]) ** 2 / variance
    limit = 40 + 1000 * math.sqrt(tally.correlation.factor(2) / tally.size)
    return f"the third and fourth moments give χ² = {chi2:.0f} on 9 degrees of freedom" if chi2 > limit else ""


def _drift(white: Tally, noun: str) -> Iterator[Notice]:
    """Test whether the mean and the covariance differ between stretches of the run, steadily or in any way."""
    sizes = white.products[:, 2, 2]
    count = min(_STRETCHES, int(sizes.sum() / (_LEAST_IN_STRETCH * white.correlation.factor(1))))
    if count < 2:
        return
    sums = np.zeros((count, 3, 3))
    np.add.at(sums, ((np.cumsum(sizes) - sizes / 2) * count / sizes.sum()).astype(int), white.products)
    sums = sums[sums[:, 2, 2] > 0]
    sizes = sums[:, 2, 2]
    means = sums[:, [0, 1, 0, 0, 1], [2, 2, 0, 1, 1]] / sizes[:, None]  # Of I, Q, I², IQ and Q².
    means -= np.average(means, axis=0, weights=sizes)
    # The factor by which correlation widens the errors is itself uncertain.
    one_shot = Moments(white).gaussian.uncertainty * white.size * (1.5 if white.correlation else 1)
    scores = np.linalg.pinv(square_root(one_shot)) @ means.T * np.sqrt(sizes)
    trend = (np.cumsum(sizes) - sizes / 2 - sizes.sum() / 2) * np.sqrt(sizes)
    steady = np.sum((scores @ trend) ** 2) / (trend @ trend)
    if min(chi2_tail(steady, 5), chi2_tail(np.sum(scores**2), 5 * (len(sizes) - 1))) < _CHANCE:
        shift = math.sqrt(2) * np.hypot(*np.ptp(means[:, :2], axis=0))
        yield Notice(
            "drift",
            f"The {noun} changes over the run by more than chance: its noise power by up to "
            f"{np.ptp(means[:, 2] + means[:, 4]):.1%}, and its mean by up to {shift:.2g} standard deviations. The "
            "error bars do not cover that, and a change of 1% in the gain is 0.01·(1 + N) photons. Check the "
            "gain and the phase, and record the signal and the vacuum in short turns.",
        )


def _correlation(tally: Tally, noun: str) -> Iterator[Notice]:
    widening = Moments(tally).widening
    if widening and max(abs(widening.neighbours), widening.mean_factor - 1) > _LEAST_CORRELATION:
        yield Notice(
            "drift",
            f"The shots of the {noun} have a correlation of {widening}. Their modes overlap, as when a digitiser "
            "outruns its filter. For independent shots, integrate over the mode or thin them.",
        )
    if tally.correlation.lasts:
        yield Notice(
            "drift",
            f"Shots of the {noun} that lie far apart are correlated, as with a tone, slow noise or a turning phase. "
            "The error bars do not cover that. Look at the spectrum of the shots, and remove what stands out.",
        )


def _glitches(tally: Tally, noun: str) -> Iterator[Notice]:
    distances, counts = np.abs(tally.centres - tally.mean), tally.counts
    if strays := counts[distances > farthest_sample(distances, counts)].sum():
        yield Notice(
            "few-samples",
            f"{strays:,} of the shots of the {noun} lie far from all others, out to "
            f"{math.sqrt(2) * distances[counts > 0].max():.3g} of the vacuum's standard deviations. They weigh heavily "
            "in the moments. If they are glitches, replace them with NaN and import again.",
        )


def _lost_tails(counted: PlaneCounts, tally: Tally, noun: str) -> Iterator[Notice]:
    """Test on each of the four sides whether the shots end sooner than a Gaussian tail could.

    At the distance r such a tail falls by the factor f = exp(−w·r/σ²) over a width w. So the n shots in the last w
    should be followed by n·f/(1 − f) more, and by none only with the chance (1 − f)ⁿ.
    """
    is_histogram, pile, shift = not len(tally.products), 0, 0.0
    for axis, side in np.ndindex(2, 2):
        step = plane.area(counted.lattice) / abs(counted.lattice[1 - axis])
        places = (2 * side - 1) * step * counted.cells[:, axis]
        places -= np.average(places, weights=counted.counts)
        variance, edge = np.average(places**2, weights=counted.counts) + step**2 / 12, places.max() + step / 2
        narrow = min(variance, 0.5)  # A wide state may end as steeply as the vacuum does.
        width = step * math.ceil(narrow / (edge * step))
        last = counted.counts[places > edge - width].sum()
        chance = (1 - math.exp(-width * edge / narrow)) ** (last / tally.correlation.factor(2))
        if chance < _CHANCE or (is_histogram and last > 3):
            pile += last
            lost = last * math.exp(-width * edge / variance) / -math.expm1(-width * edge / variance)
            shift += lost * (edge**2 / variance) ** 2 / math.sqrt(48 * counted.size)  # In errors of the kurtosis.
    if shift > 0.5:
        remedy = "with wider edges" if is_histogram else "with a wider range on the digitiser, or with less gain"
        yield Notice(
            "clipped",
            f"The {'histogram' if is_histogram else 'record'} of the {noun} cuts off the tails: {pile:,} shots lie "
            f"at its very edge. That biases ρ and the moments, those of order four by some {shift:.2g} standard "
            f"errors. Record again {remedy}.",
        )


def _coarse_cells(counted: PlaneCounts, noun: str) -> Iterator[Notice]:
    """Sheppard's correction leaves a ripple of 2·exp(−k²/2) in the density, with k = 2πσ/step."""
    edges = np.abs(counted.lattice[:2])
    numbers = counted.cells - np.average(counted.cells, axis=0, weights=counted.counts)
    k = 2 * math.pi * math.sqrt(max(np.average(numbers**2, axis=0, weights=counted.counts).min() - 1 / 12, 0))
    if k < 3 or k**3 * math.exp(-(k**2) / 2) * math.sqrt(counted.size) > 10:
        yield Notice(
            "coarse-steps",
            f"The {noun} comes in steps of {math.sqrt(2) * edges.max():.2g} of the vacuum's standard deviation, too "
            "coarse to correct for. That biases the moments. Record with more bins, more bits or more gain.",
        )


def check_scale(moments: Moments, step: float) -> Iterator[Notice]:
    """Doubts about the scale, and more of them if no vacuum record gave it. `step` is the digitiser's."""
    tally, is_declared = moments.tally, not len(moments.errors)
    if (least := 2 * np.linalg.eigvalsh(tally.covariance)[0]) > (_FAR_TOO_NOISY if is_declared else _OTHER_UNIT):
        yield Notice(
            "calibration",
            f"The scale seems far too large: the shots scatter {math.sqrt(least):,.0f} times as widely as the vacuum. "
            "Unless the light is that noisy, give a --vacuum FILE with the signal's gain and unit.",
        )
    elif is_declared and step**2 / 6 * math.sqrt(tally.size) > 0.5:
        yield Notice(
            "coarse-steps",
            f"The digitiser's steps add {step**2 / 6:.2%} to the variance, which was taken off the shots but not off "
            "the declared vacuum variance. If that was measured in the same steps, ⟨n⟩ is "
            f"{step**2 / 6 * math.sqrt(tally.size):.1f} standard errors too low. Give the record with --vacuum.",
        )


def check_uncertainty_relation(fit: GaussianFit) -> list[Notice]:
    """Every state has det V ≥ 1/16, which is (V_xx + V_pp)/2 ≥ |((V_xx − V_pp)/2, V_xp, 1/4)|."""
    (xx, xp), (_, pp) = fit.covariance
    length = math.hypot((xx - pp) / 2, xp, 1 / 4)
    slope = np.array([1 / 2, 0, 1 / 2]) - np.array([(xx - pp) / 4, xp, (pp - xx) / 4]) / length
    lacking, error = length - (xx + pp) / 2, math.sqrt(slope @ fit.uncertainty[2:, 2:] @ slope)
    message = (
        f"The shots scatter less than the uncertainty relation allows, by {2 * lacking:.2g} ± {2 * error:.2g} photons, "
        "so every figure is off. Either the gain fell after the vacuum was recorded, the vacuum held light, or the "
        "noise photons are fewer than stated. Record the signal and the vacuum in short turns, and check the noise."
    )
    return [Notice("calibration", message)] if lacking > _UNPHYSICAL * error else []
