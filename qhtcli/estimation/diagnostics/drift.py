"""The warning `drift`: do samples at the same phase differ between the stretches of the run?

Each test is a permutation test. With the samples of a phase dealt at random to the stretches, the stretches' sums have
a known covariance, whatever the state.
"""

from dataclasses import dataclass

import numpy as np

from qhtcli.estimation.notices import Notice
from qhtcli.estimation.phases.layout import Layout
from qhtcli.estimation.statistics import chi2_tail
from qhtcli.estimation.tally.tally import SUBENSEMBLES

_CHANCE = 3e-5
"""For each of eight tests."""
_LEAST_SAMPLES = 20
"""A contrast between stretches needs the weight of this many samples to be near normal."""


@dataclass(frozen=True, eq=False)
class _Groups:
    """The timeline's cells, in groups of one unfolded phase. Each field but the last two has an entry for each cell."""

    index: np.ndarray
    """Into the flattened (stretch, group)."""
    group: np.ndarray
    counts: np.ndarray
    x: np.ndarray
    phases: np.ndarray
    widths: np.ndarray
    """The spread of phases within each group, where a stretch may see only one side of it."""

    def table(self, values: np.ndarray | float) -> np.ndarray:
        """Sums by stretch and group."""
        size = SUBENSEMBLES * len(self.phases)
        return np.bincount(self.index, self.counts * values, size).reshape(-1, len(self.phases))


def check_drift(layout: Layout) -> list[Notice]:
    groups = _groups(layout)
    counts = groups.table(1.0)
    totals = np.maximum(counts.sum(axis=0), 1)
    means = groups.table(groups.x).sum(axis=0) / totals
    residuals = groups.x - means[groups.group]
    sizes = groups.table(np.abs(residuals)).sum(axis=0) / totals
    noise = np.average(sizes, weights=totals)
    if not noise > 0:
        return []
    # Across a group, the mean changes by at most the amplitude a radian, and the size by about the largest size.
    shifts = _Channel(groups, counts, residuals, np.abs(means).max() * groups.widths)
    spreads = _Channel(groups, counts, np.abs(residuals) - sizes[groups.group], sizes.max() * groups.widths)
    ones = np.ones_like(groups.phases)
    waves = [] if layout.name == "none" else [shifts.change(wave(groups.phases)) for wave in (np.cos, np.sin)]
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
    """One function of x, with a mean of zero in every group."""

    def __init__(self, groups: _Groups, counts: np.ndarray, values: np.ndarray, systematic: np.ndarray) -> None:
        self._counts, self._sums, self._systematic = counts, groups.table(values), systematic
        self._totals = np.maximum(counts.sum(axis=0), 2)
        self._variances = groups.table(values**2).sum(axis=0) / (self._totals - 1)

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


def _groups(layout: Layout) -> _Groups:
    tally, rows = layout.tally, layout.rows
    if not layout.distinct:
        rows = rows.binned(max(tally.size // 100, 8))
    index, counts, x = [], [], []
    for stretch, cells in enumerate(tally.timeline):
        row, sign = rows.locate(cells.phase_cells)
        index.append((2 * stretch + (sign < 0)) * len(rows) + row)
        counts.append(cells.counts)
        x.append(tally.lattice.coarse_centres(cells.x_cells))
    flat = np.concatenate(index)
    phases = np.concatenate([rows.phases, rows.phases + np.pi])
    widths = np.tile(rows.spreads, 2) * (layout.name == "scan")
    return _Groups(flat, flat % len(phases), np.concatenate(counts), np.concatenate(x), phases, widths)
