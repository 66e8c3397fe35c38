"""Which dimension the data needs, from the likelihood that a smaller one gives up."""

from bisect import bisect_left

import numpy as np

from qhtcli.estimation.histogram import Histogram
from qhtcli.estimation.maxlik.cells import Cells
from qhtcli.estimation.maxlik.fit import Fit
from qhtcli.estimation.maxlik.solver import maximise
from qhtcli.limits import MAX_DIM

SIGNIFICANT = 4.0
"""The `excess` that counts as evidence for a warning."""

_LEAST_FREEDOM = 3
_MARGIN = 2
"""Levels added to the least dimension that fits. Two, because cats and squeezed states skip every other level."""


def ceiling(histogram: Histogram, efficiency: float) -> int:
    """A dimension that surely holds the state: level n gives samples out to √(ηn), and none were seen there."""
    extent = _extent(histogram)
    if histogram.phases is not None:
        widest = np.diff(histogram.phases, append=histogram.phases[0] + np.pi).max()
        extent /= np.cos(min(widest, np.pi / 2) / 2)  # An amplitude may point between two phases.
    return int(min((extent + 0.4) ** 2 / efficiency + 2, MAX_DIM + 10))


def _extent(histogram: Histogram) -> float:
    """The greatest |x|, but for a few samples that a wide gap cuts off from the rest."""
    counts = histogram.counts.sum(axis=0)
    order = np.argsort(abs(histogram.x[counts > 0]))
    distances, below = abs(histogram.x[counts > 0])[order], np.cumsum(counts[counts > 0][order])
    typical = distances[np.searchsorted(below, 0.9 * below[-1])]
    cut_off = (np.diff(distances) > max(1.0, typical)) & (below[:-1] >= min(0.99 * below[-1], below[-1] - 1))
    return float(distances[np.argmax(cut_off) if cut_off.any() else -1])


def rough_fit(cells: Cells, dim: int, start: Fit | None = None) -> Fit:
    """A fit that is good enough to compare likelihoods, of the samples that this dimension can reach."""
    cells = cells.select(cells.within_reach(dim))
    return maximise(cells.model(dim), cells.counts, start, tolerance=1.0, max_iterations=500)


def least_dimension(cells: Cells, roomy: Fit) -> int:
    """The dimension to use: one that falls short of a `roomy` fit of all of `cells` by no more than noise would."""
    top = len(roomy.rho)
    least = 1 + bisect_left(range(1, top), True, key=lambda dim: shortfall(cells, dim, roomy) < 0)
    return min(least + _MARGIN, MAX_DIM)


def shortfall(cells: Cells, dim: int, roomy: Fit) -> float:
    """By how many standard deviations the best state of dimension `dim` fits `cells` worse than `roomy` does."""
    if not cells.within_reach(dim).all():
        return np.inf
    return excess(cells, rough_fit(cells, dim, roomy), roomy)


def excess(cells: Cells, tight: Fit, roomy: Fit) -> float:
    """The likelihood ratio of two fits as a normal deviate, by Wilks's χ² law and Wilson and Hilferty's cube root.

    A further level adds one complex amplitude for each eigenvector of ρ, or one population if there are no phases.
    At the edge of the physical states it fits no more noise than it holds samples, and that caps its share.
    """
    rank = np.sum(np.linalg.eigvalsh(roomy.rho) * cells.samples > 0.1)
    parameters = 2 * rank if cells.harmonics[:, 1:].any() else 1
    held = cells.samples * np.diagonal(roomy.rho).real[len(tight.rho) :]
    freedom = _LEAST_FREEDOM + np.minimum(held, parameters).sum()
    variance = 2 / (9 * freedom)
    ratio = 2 * (roomy.log_likelihood - tight.log_likelihood) / freedom
    return float((np.cbrt(ratio) - 1 + variance) / np.sqrt(variance))


def population_from(level: int, rho: np.ndarray) -> float:
    return float(np.diagonal(rho).real[level:].sum())
