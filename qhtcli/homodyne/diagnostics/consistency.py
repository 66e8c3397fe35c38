"""The warning `inconsistent`: samples that no quantum state could have given, and the phase that may be to blame."""

import math

import numpy as np

from qhtcli.core.notices import Notice
from qhtcli.core.result import Consistency
from qhtcli.homodyne.data.averaging.least_squares import NullFunctions
from qhtcli.homodyne.data.grid import SampleGrid
from qhtcli.homodyne.data.phase_design import PhaseDesign
from qhtcli.physics.correlation import Correlation
from qhtcli.physics.quadratures.null_functions import Member
from qhtcli.physics.statistics import chi2_tail

_CHANCE = 2e-4
"""The chance that sound data warns `inconsistent`."""
_SAMPLES_FOR_POWER = (0, 300, 1500, 5000)
"""Samples at each phase before x, x², x³ and x⁴ join that test. With fewer, their means are not normal enough."""
_PHASES_OF_A_SCAN = 12
"""A continuous range counts as this many phases there, since the test's harmonics are low."""
_LEAST_AT_PHASE = 30
"""Samples. With fewer, a phase's variance is too rough to take part in the search for a wrong label."""
_LABEL_EXPLAINS = 20
"""The fall in χ² that a corrected label must bring. The best of 24 labels gains that by chance in 2 runs of 10,000."""
_REST_FITS = 1e-3
"""The least chance of the χ² that remains after the correction. Below it, more is wrong than one label."""
_RIVAL = 6
"""Another explanation whose χ² is within this of the best, a likelihood ratio of 20, cannot be ruled out."""
_SHIFTS = np.radians(np.concatenate([-np.geomspace(180, 0.005, 2000), np.geomspace(0.005, 180, 2000)]))
"""The corrections that are tried, each 0.5% from the next."""


def check_consistency(grid: SampleGrid, design: PhaseDesign) -> tuple[Consistency | None, list[Notice]]:
    """Test that the low null functions average to zero, as they do in every quantum state. Warns `inconsistent`.

    With s the sums of the null functions over the samples and A their covariance, χ² = sᵀ·A⁻¹·s, and its degrees of
    freedom are the rank of A. There is no test, and so None, where the phases allow no null function.
    """
    counts, is_fixed = grid.counts.sum(axis=0), bool(design.phase_count)
    per_phase = counts.min() if is_fixed and 1 < len(counts) <= _PHASES_OF_A_SCAN else grid.size / _PHASES_OF_A_SCAN
    per_phase /= grid.count_as_one
    top = int(np.searchsorted(_SAMPLES_FOR_POWER, per_phase))
    basis = NullFunctions(grid, [Member(k, n) for k in range(1, top + 1) for n in range(6 if is_fixed else 3)])
    whitener = basis.whitener()
    scores = basis.sums.by_fold.sum(axis=0) @ whitener
    if not len(scores):
        return None, []
    chi2, dof = float(scores @ scores), len(scores)
    if excerpt := grid.excerpt:
        chi2 = excerpt.correlation.chi2(scores, whitener.T @ basis.sums.terms, excerpt.kept)
    # The covariance is itself estimated, which fattens the tail. The logarithm is Wilks's correction for that.
    free = per_phase * min(dof + 1, _PHASES_OF_A_SCAN) / 2
    result = Consistency(chi2, dof, chi2_tail(free * math.log1p(chi2 / free), dof))
    if result.p >= _CHANCE:
        return result, []
    cause = (is_fixed and _wrong_label(design, excerpt.correlation if excerpt else Correlation())) or (
        "The usual causes are an offset in x, a wrong or mislabelled phase, and a state or gain that changed between "
        "phases."
    )
    message = (
        f"No quantum state could have given these samples: null functions that must average to zero give χ² = "
        f"{chi2:.0f} on {dof} degrees of freedom. {cause} The error bars do not cover such faults; where one would "
        "mislead the automatic optimiser, it keeps the plain value."
    )
    return result, [Notice("inconsistent", message)]


def _wrong_label(design: PhaseDesign, correlation: Correlation) -> str | None:
    """Name the one fixed phase whose label, once corrected, lets the means and variances fit a state, if there is one.

    Each phase in turn is moved by every δ, and χ² is that of the fits mean = A cos φ + B sin φ and
    variance = a + b cos 2φ + c sin 2φ together. φ and φ + π are kept apart, as they were labelled.
    """
    rows = design.rows
    groups = rows.row_of + len(rows) * (rows.signs < 0)
    sums = np.array([np.bincount(groups, each, 2 * len(rows)) for each in (rows.cell_counts, *design.tally.moments)])
    used = sums[0] >= _LEAST_AT_PHASE
    phases, counts = np.append(rows.phases, rows.phases + np.pi)[used], sums[0, used]
    means = sums[1, used] / counts
    variances = sums[2, used] / counts - means**2
    dof = 2 * len(phases) - 6
    if dof < 2 or not variances.min() > 0:
        return None
    shifts = np.append(0, _SHIFTS)
    chi2 = _moved_chi2(1, phases, means, correlation.factor(1) * variances / counts, shifts)
    chi2 += _moved_chi2(2, phases, variances, correlation.factor(2) * 2 * variances**2 / counts, shifts)
    as_labelled, chi2 = chi2[0, 0], chi2[:, 1:]
    least = chi2.min(axis=1)
    best, second = np.argsort(least)[:2]
    if as_labelled - least[best] < _LABEL_EXPLAINS or chi2_tail(least[best], dof) < _REST_FITS:
        return None
    if least[second] < least[best] + _RIVAL:
        return None
    # A state's symmetry can make several corrections fit. The smallest is the likeliest, unless the next is as small.
    curve = chi2[best]
    dips = (curve <= np.roll(curve, 1)) & (curve <= np.roll(curve, -1)) & (curve < least[best] + _RIVAL)
    found = sorted(np.degrees(_SHIFTS[dips]), key=abs)
    found = [shift for shift in found[:2] if abs(shift) <= 2 * abs(found[0])]
    amounts = " or ".join(f"{shift:+.{2 if abs(shift) < 1 else 1}f}°" for shift in found)
    label = round(math.degrees(phases[best]), 1) % 360
    return (
        f"One label explains it: the phase labelled {label:g}° seems to be off by {amounts} (true less labelled). "
        "Correct that label, or leave that phase out."
    )


def _moved_chi2(
    harmonic: int, phases: np.ndarray, values: np.ndarray, variances: np.ndarray, shifts: np.ndarray
) -> np.ndarray:
    """χ²[j, k] of the fit of one harmonic (and a constant, if it is even) with phase j moved by shifts[k].

    That is the χ² of the other phases, plus (value_j − what they predict)² over the variance of that difference.
    """

    def columns(angles: np.ndarray) -> np.ndarray:
        return np.array([np.cos(harmonic * angles), np.sin(harmonic * angles), np.ones_like(angles)][: harmonic + 1])

    chi2, basis = np.empty((len(phases), len(shifts))), columns(phases)
    for j, phase in enumerate(phases):
        weights = (np.arange(len(phases)) != j) / variances
        covariance = np.linalg.pinv((basis * weights) @ basis.T)
        coefficients, moved = covariance @ (basis * weights) @ values, columns(phase + shifts)
        spread = variances[j] + np.sum(moved * (covariance @ moved), axis=0)
        chi2[j] = weights @ (values - coefficients @ basis) ** 2 + (values[j] - coefficients @ moved) ** 2 / spread
    return chi2
