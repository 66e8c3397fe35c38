"""Which dimension the data needs: the least whose best state is as likely as that of a much larger one."""

from bisect import bisect_left

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_DIM
from qhtcli.core.result import Histogram
from qhtcli.fitting.likelihood import BinnedData, StateFit, coarsen
from qhtcli.fitting.solver import maximise

_SPARE_LEVELS = 2
"""Added to the least dimension that fits. Two, because cats and squeezed states skip every other level."""

_PAST_THE_LIMIT = 10
"""Levels past MAX_DIM that a fit for comparison may have, to show whether the limit itself is too small."""

_ROUGH_TOLERANCE = 1.0
_ROUGH_ITERATIONS = 500
"""Likelihoods are compared on a scale of several units, so a fit that serves only for that can stop early."""

_LEAST_FREEDOM = 3
"""Degrees of freedom that any likelihood ratio is allowed, since the χ² law is poor for nearly empty levels."""

_SAMPLES_IN_AN_EIGENVECTOR = 0.1
"""An eigenvalue counts towards the rank if N times it exceeds this. Below, it is what the solver's tolerance left."""

_MOST_STRAYS = 0.01
"""The share of the samples that may be taken for glitches when a wide gap in |x| parts them from the rest."""


def fitting_dimension(histogram: Histogram, efficiency: float) -> int:
    """The least dimension that fits worse than the `ceiling` by no more than noise would, and two spare levels."""
    top = ceiling(histogram, efficiency)
    data = reachable(coarsen(histogram, top, efficiency), top)
    larger = rough_fit(data, top)
    least = 1 + bisect_left(range(1, top), True, key=lambda dim: shortfall(data, dim, larger) < 0)
    return min(least + _SPARE_LEVELS, MAX_DIM)


def ceiling(histogram: Histogram, efficiency: float) -> int:
    """A dimension that surely holds the state, (max |x| + 0.4)²/η + 2: level n gives samples out to |x| = √(ηn)."""
    extent = _greatest_quadrature(histogram)
    if histogram.phases is not None:
        widest = np.diff(histogram.phases, append=histogram.phases[0] + np.pi).max()
        extent /= np.cos(min(widest, np.pi / 2) / 2)  # An amplitude may point between two phases.
    return int(min((extent + 0.4) ** 2 / efficiency + 2, MAX_DIM + _PAST_THE_LIMIT))


def _greatest_quadrature(histogram: Histogram) -> float:
    """The greatest |x|, leaving out strays beyond a gap that is wider than 1 and than nine in ten of the |x|."""
    counts = histogram.counts.sum(axis=0)
    order = np.argsort(abs(histogram.x[counts > 0]))
    distances, below = abs(histogram.x[counts > 0])[order], np.cumsum(counts[counts > 0][order])
    typical = distances[np.searchsorted(below, 0.9 * below[-1])]
    few_beyond = below[:-1] >= min((1 - _MOST_STRAYS) * below[-1], below[-1] - 1)
    cut_off = (np.diff(distances) > max(1.0, typical)) & few_beyond
    return float(distances[np.argmax(cut_off) if cut_off.any() else -1])


def reachable(data: BinnedData, dim: int) -> BinnedData:
    """The bins in which a state of dimension `dim` can give a sample. A QhtError if no sample is left."""
    reached = data.select(data.within_reach(dim))
    if not reached.samples:
        raise QhtError(
            f"no state of dimension {dim} could give any of these samples: the nearest is at |x| = "
            f"{abs(data.x).min():.3g}, for a vacuum variance of 1/4. Check the scale of x, or raise --dim."
        )
    return reached


def rough_fit(data: BinnedData, dim: int, start: StateFit | None = None) -> StateFit:
    """A fit of the samples that dimension `dim` can reach, just good enough to compare likelihoods."""
    data = data.select(data.within_reach(dim))
    return maximise(data.model(dim), data.counts, start, _ROUGH_TOLERANCE, _ROUGH_ITERATIONS)


def shortfall(data: BinnedData, dim: int, larger: StateFit) -> float:
    """By how many standard deviations the best state of dimension `dim` fits `data` worse than `larger` does."""
    if not data.within_reach(dim).all():
        return np.inf
    return likelihood_gain(data, rough_fit(data, dim, larger), larger)


def likelihood_gain(data: BinnedData, smaller: StateFit, larger: StateFit) -> float:
    """How much more the `larger` dimension gains over the `smaller` than noise would give, in standard deviations.

    By Wilks's theorem χ² = 2·(L_larger − L_smaller) has k degrees of freedom, one for each further parameter. Wilson
    and Hilferty's cube root makes it a normal deviate: z = ((χ²/k)^⅓ − 1 + v)/√v, with v = 2/(9k).

    A further level adds one complex amplitude for each eigenvector of ρ, or one population if there are no phases.
    A level that holds only m samples cannot fit more noise than that, so it counts for m parameters at most.
    """
    parameters = 2 * rank_of(larger.rho, data.samples) if data.harmonics[:, 1:].any() else 1
    held = data.samples * np.diagonal(larger.rho).real[len(smaller.rho) :]
    freedom = _LEAST_FREEDOM + np.minimum(held, parameters).sum()
    variance = 2 / (9 * freedom)
    ratio = 2 * (larger.log_likelihood - smaller.log_likelihood) / freedom
    return float((np.cbrt(ratio) - 1 + variance) / np.sqrt(variance))


def rank_of(rho: np.ndarray, samples: int) -> int:
    """The number of eigenvalues of a fit of so many `samples` that are more than the solver's leftovers."""
    return int(np.sum(np.linalg.eigvalsh(rho) * samples > _SAMPLES_IN_AN_EIGENVECTOR))


def population_from(level: int, rho: np.ndarray) -> float:
    """Σ ρ_nn over n ≥ `level`."""
    return float(np.diagonal(rho).real[level:].sum())
