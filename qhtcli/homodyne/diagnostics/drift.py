"""The warning `drift`: samples that change over the run, or that follow their neighbours.

The tally keeps the run as 20 consecutive *stretches*. A *group* is the samples of one phase, or of one narrow range,
with φ and φ + π kept apart. Without drift, a group's samples are as if dealt at random to the stretches, and the
stretches' sums then have a known covariance, whatever the state.
"""

import numpy as np

from qhtcli.core.notices import Notice
from qhtcli.homodyne.data.excerpt import Excerpt
from qhtcli.homodyne.data.phase_bins import PhaseBins
from qhtcli.homodyne.data.phase_design import PhaseDesign
from qhtcli.homodyne.data.tally import Tally
from qhtcli.physics.statistics import chi2_tail

_CHANCE = 3e-5
"""That sound data fails any one of the eight tests: four quantities, each for a steady change and for any shape."""
_LEAST_SAMPLES = 20
"""A difference between stretches is near normal, and is tested, once this many samples stand behind it."""
_SAMPLES_IN_GROUP = 100
"""Continuous phases are cut into ranges of about this many samples, enough to give each its own mean and variance."""
_STEADY_CHANCE = 0.01
"""A change is described as steady unless a straight line in time fits worse than this."""
_LEAST_CORRELATION = 0.1
"""A correlation r changes the error of a mean by about the fraction r, so a smaller one is not worth a warning."""


def check_drift(design: PhaseDesign, excerpt: Excerpt) -> list[Notice]:
    """Test whether the spread of x, its mean, or the amplitudes of cos φ and sin φ in it change over the run."""
    rows = design.rows if design.phase_count else design.rows.binned(max(design.tally.size // _SAMPLES_IN_GROUP, 8))
    phases = np.concatenate([rows.phases, rows.phases + np.pi])
    counts, sums, _, _ = _moments(design.tally, rows, np.zeros(len(phases)))
    totals = np.maximum(counts.sum(axis=0), 1)
    means = sums.sum(axis=0) / totals
    _, residuals, distances, squares = _moments(design.tally, rows, means)
    sizes = distances.sum(axis=0) / totals
    noise = np.average(sizes, weights=totals)
    if not noise > 0:
        return []
    # In a scan, a stretch may see only one end of a group's range of phase, which would imitate a drift. Per radian,
    # the mean changes by at most the largest mean, and the mean |r| by about its own largest value.
    widths = np.tile(rows.spreads, 2) * (design.name == "scan")
    scatter = squares.sum(axis=0)
    shifts = _StretchSums(counts, residuals, scatter, np.abs(means).max() * widths)
    spreads = _StretchSums(counts, distances - counts * sizes, scatter - totals * sizes**2, sizes.max() * widths)
    ones, r = np.ones_like(phases), excerpt.residuals
    waves = [
        shifts.change(wave(phases), excerpt.cautious(r * wave(excerpt.phi)))
        for wave in (np.cos, np.sin)
        if design.name != "none"
    ]
    found = []
    if change := spreads.change(
        ones, excerpt.cautious(np.abs(r) - excerpt.deviation(excerpt.phi) * np.abs(excerpt.z).mean())
    ):
        found.append(f"the standard deviation of x changes by about {change / noise:.1%}")
    if change := shifts.change(ones, excerpt.cautious(r)):
        found.append(f"the mean of x changes by about {change:.2g}")
    if any(waves):
        found.append(f"the complex amplitude moves by about {np.linalg.norm(waves):.2g}")
    message = (
        f"Over the run, and beyond what the phases explain, {' and '.join(found)} (the vacuum's standard deviation is "
        "0.5). The result is an average over different states or gains, which its error bars do not cover. Check the "
        "local oscillator's power, the gain and the phase lock, or analyse shorter stretches."
    )
    if design.name == "none":
        message += " If the phase was scanned, `qhtcli track` finds it."
    return [Notice("drift", message)] if found else []


class _StretchSums:
    """A function of x, less its mean in each group, summed over each stretch of the run.

    counts, sums: (stretches, groups). scatter: (groups,), the sum of its squares. systematic: (groups,), how far a
    stretch's mean may be off without any drift.
    """

    def __init__(self, counts: np.ndarray, sums: np.ndarray, scatter: np.ndarray, systematic: np.ndarray) -> None:
        self._counts, self._sums, self._systematic = counts, sums, systematic
        self._totals = np.maximum(counts.sum(axis=0), 1)
        self._variances = np.maximum(scatter, 0) / np.maximum(self._totals - 1, 1)

    def change(self, weights: np.ndarray, count_as_one: float) -> float:
        """By how much the function's mean changes over the run, or 0 if that could be chance.

        `weights` (groups,) is 1, cos φ or sin φ. With s the stretches' weighted sums and C their covariance, a change
        of any shape is tested by χ² = sᵀ·C⁻¹·s, and a steady one by (tᵀs)²/(tᵀ·C·t), with t the time. Both keep to
        the combinations of stretches, `modes`, that share enough samples of the same phases to be compared. C is
        multiplied by the number of correlated samples that `count_as_one`.
        """
        sums = self._sums @ weights
        values, modes = np.linalg.eigh(self._covariance(weights**2))
        is_normal = values > _LEAST_SAMPLES * count_as_one
        values, modes = values[is_normal], modes[:, is_normal]
        covariance = count_as_one * self._covariance(weights**2 * self._variances)
        covariance += np.diag(self._counts**2 @ (weights * self._systematic) ** 2)
        scores, covariance = sums @ modes, modes.T @ covariance @ modes
        trend = np.linspace(0, 1, len(sums)) @ modes
        if not trend @ covariance @ trend > 0:
            return 0.0
        steady = (trend @ scores) ** 2 / (trend @ covariance @ trend)
        any_shape = scores @ np.linalg.pinv(covariance) @ scores
        if min(chi2_tail(steady, 1), chi2_tail(any_shape, len(scores))) >= _CHANCE:
            return 0.0
        slope = abs(trend @ scores) / (trend**2 @ values)
        is_steady = chi2_tail(any_shape - steady, max(len(scores) - 1, 1)) > _STEADY_CHANCE
        return float(slope if is_steady else np.ptp(modes @ (scores / values)))

    def _covariance(self, factors: np.ndarray) -> np.ndarray:
        """C[s, t] = Σ_g v_g·(δ_st·n_sg − n_sg·n_tg/n_g), for samples of variance v_g = factors[g] dealt at random."""
        return np.diag(self._counts @ factors) - (self._counts * factors / self._totals) @ self._counts.T


def _moments(tally: Tally, rows: PhaseBins, centres: np.ndarray) -> np.ndarray:
    """The sums of 1, r, |r| and r², of shape (4, stretches, groups), where r is x less its group's centre."""
    moments = np.empty((4, len(tally.timeline), len(centres)))
    for stretch, cells in enumerate(tally.timeline):
        row, sign = rows.locate(cells.phase_cells)
        group, counts = row + len(rows) * (sign < 0), cells.counts
        r = tally.cell_sizes.coarse_centres(cells.x_cells) - centres[group]
        moments[:, stretch] = [np.bincount(group, counts * each, len(centres)) for each in (1, r, np.abs(r), r**2)]
    return moments


def check_correlation(excerpt: Excerpt) -> list[Notice]:
    """Say by how much a correlation of the samples changed the error bars, or that it lasts too long to allow for."""
    correlation, widening = excerpt.correlation, excerpt.widening
    if widening and max(abs(widening.neighbours), widening.mean_factor - 1) > _LEAST_CORRELATION:
        message = (
            f"The samples have a correlation of {widening}. A digitiser that outruns the detector does that, as does "
            "slow noise or a wandering phase. The state is that of the mode which the detector and its filters pass."
        )
        if correlation.lasts:
            message += " A part of the correlation does not die away, as that of a drift or a tone, and is not covered."
    elif not widening and correlation.neighbours > _LEAST_CORRELATION:
        message = (
            f"Neighbouring samples have a correlation of {correlation.neighbours:.2f} that does not die away within "
            "this run, so the error bars cannot allow for it, and may be far too small. A drift, a tone or wrong "
            "phases do that. If the digitiser far outruns the detector, record for longer at a lower rate."
        )
    else:
        return []
    return [Notice("drift", message)]
