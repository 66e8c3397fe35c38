"""The warning `drift`: do samples at the same phase differ between the stretches of the run?

Each test is a permutation test. With the samples of a phase dealt at random to the stretches, the stretches' sums have
a known covariance, whatever the state.

The warning `drift` on the shortest time scale: neighbouring samples that are not independent.
"""

import math

import numpy as np

from qhtcli.estimation.binned.phase_bins import PhaseBins
from qhtcli.estimation.binned.phase_design import PhaseDesign
from qhtcli.estimation.binned.tally import Tally
from qhtcli.notices import Notice
from qhtcli.physics.statistics import chi2_tail
from qhtcli.samples import Block

_CHANCE = 3e-5
"""For each of eight tests."""
_LEAST_SAMPLES = 20
"""A contrast between stretches needs the weight of this many samples to be near normal."""


def check_drift(design: PhaseDesign) -> list[Notice]:
    rows = design.rows if design.phase_count else design.rows.binned(max(design.tally.size // 100, 8))
    # A group is a row on one half of the circle, so that nothing is folded.
    phases = np.concatenate([rows.phases, rows.phases + np.pi])
    counts, sums, _, _ = _moments(design.tally, rows, np.zeros(len(phases)))
    totals = np.maximum(counts.sum(axis=0), 1)
    means = sums.sum(axis=0) / totals
    _, residuals, distances, squares = _moments(design.tally, rows, means)
    sizes = distances.sum(axis=0) / totals
    noise = np.average(sizes, weights=totals)
    if not noise > 0:
        return []
    # In a scan a stretch may see only one side of a group. Across it, the mean changes by at most the amplitude a
    # radian, and the size by about the largest size.
    widths = np.tile(rows.spreads, 2) * (design.name == "scan")
    scatter = squares.sum(axis=0)
    shifts = _Channel(counts, residuals, scatter, np.abs(means).max() * widths)
    spreads = _Channel(counts, distances - counts * sizes, scatter - totals * sizes**2, sizes.max() * widths)
    ones = np.ones_like(phases)
    waves = [] if design.name == "none" else [shifts.change(wave(phases)) for wave in (np.cos, np.sin)]
    found = []
    if change := spreads.change(ones):
        found.append(f"the standard deviation of x changes by about {change / noise:.1%}")
    if change := shifts.change(ones):
        found.append(f"the mean of x changes by about {change:.2g}")
    if any(waves):
        found.append(f"the complex amplitude moves by about {np.linalg.norm(waves):.2g}")
    message = (
        f"Over the run, and beyond what the phases explain, {' and '.join(found)} (the vacuum's standard deviation is "
        "0.5). The result is an average over different states or gains, which its error bars do not cover. Check the "
        "local oscillator's power, the gain and the phase lock, or analyse shorter stretches."
    )
    return [Notice("drift", message)] if found else []


class _Channel:
    """One function of x, less its mean in each group: its sums by stretch and group, and each group's scatter."""

    def __init__(self, counts: np.ndarray, sums: np.ndarray, scatter: np.ndarray, systematic: np.ndarray) -> None:
        self._counts, self._sums, self._systematic = counts, sums, systematic
        self._totals = np.maximum(counts.sum(axis=0), 1)
        self._variances = np.maximum(scatter, 0) / np.maximum(self._totals - 1, 1)

    def change(self, weights: np.ndarray) -> float:
        """By how much the weighted mean changes over the run, or 0 if that could be chance."""
        sums = self._sums @ weights
        values, modes = np.linalg.eigh(self._contrasts(weights**2))
        values, modes = values[values > _LEAST_SAMPLES], modes[:, values > _LEAST_SAMPLES]
        covariance = self._contrasts(weights**2 * self._variances)
        covariance += np.diag(self._counts**2 @ (weights * self._systematic) ** 2)
        scores, covariance = sums @ modes, modes.T @ covariance @ modes
        trend = np.linspace(0, 1, len(sums)) @ modes
        if not trend @ covariance @ trend > 0:
            return 0.0
        steady = chi2_tail((trend @ scores) ** 2 / (trend @ covariance @ trend), 1)
        any_shape = chi2_tail(scores @ np.linalg.pinv(covariance) @ scores, len(scores))
        if min(steady, any_shape) >= _CHANCE:
            return 0.0
        slope = abs(trend @ scores) / (trend**2 @ values)
        is_steady = chi2_tail(_left_over(scores, covariance, trend), max(len(scores) - 1, 1)) > 0.01
        return float(slope if is_steady else np.ptp(modes @ (scores / values)))

    def _contrasts(self, factors: np.ndarray) -> np.ndarray:
        """The covariance of the stretches' sums, if a sample of each group has the variance in `factors`."""
        return np.diag(self._counts @ factors) - (self._counts * factors / self._totals) @ self._counts.T


def _left_over(scores: np.ndarray, covariance: np.ndarray, trend: np.ndarray) -> float:
    """The χ² that a steady change does not explain."""
    return float(scores @ np.linalg.pinv(covariance) @ scores - (trend @ scores) ** 2 / (trend @ covariance @ trend))


def _moments(tally: Tally, rows: PhaseBins, centres: np.ndarray) -> np.ndarray:
    """The sums of 1, r, |r| and r² by stretch and group, where r is x less the group's centre."""
    moments = np.empty((4, len(tally.timeline), len(centres)))
    for stretch, cells in enumerate(tally.timeline):
        row, sign = rows.locate(cells.phase_cells)
        group, counts = row + len(rows) * (sign < 0), cells.counts
        r = tally.cell_sizes.coarse_centres(cells.x_cells) - centres[group]
        moments[:, stretch] = [np.bincount(group, counts * each, len(centres)) for each in (1, r, np.abs(r), r**2)]
    return moments


_SIGNIFICANT = 5
_MATTERS = 0.1
"""A correlation r makes the error of a mean too small by about the fraction r."""


def check_correlation(opening: Block) -> list[Notice]:
    """Tests the run's first samples, less the mean that a state and an offset give at each phase."""
    x, phi = opening
    columns = np.array([np.ones_like(x), *(() if phi is None else (np.cos(phi), np.sin(phi)))])
    residuals = x - np.linalg.lstsq(columns @ columns.T, columns @ x, rcond=1e-10)[0] @ columns
    products = residuals[1:] * residuals[:-1]
    if not products.sum() > max(_SIGNIFICANT * np.linalg.norm(products), _MATTERS * residuals @ residuals):
        return []
    r = min(products.sum() / (residuals @ residuals), 0.999)
    message = (
        f"Neighbouring samples have a correlation of {r:.2f}, but every error bar takes them as independent, and may "
        f"be up to {math.sqrt((1 + r) / (1 - r)):.1f} times too small. A digitiser that outruns the detector does "
        "that, as does slow noise or a wandering phase. Integrate over the temporal mode, or thin the samples."
    )
    return [Notice("drift", message)]
