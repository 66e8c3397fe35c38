"""Which dimension the data needs: the least whose best state is as likely as that of a much larger one."""

import itertools
from bisect import bisect_left

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.mapping import Progress, no_progress
from qhtcli.fitting.experiment import Cells, Experiment
from qhtcli.fitting.likelihood import StateFit
from qhtcli.fitting.solver import maximise, rank_of

SIGNIFICANT = 4.0
"""Standard deviations of a likelihood ratio that count as evidence. Sound data must hardly ever warn."""

_SPARE_LEVELS = 2
"""Added to the least dimension that fits. Two, because cats and squeezed states skip every other level."""

_ROUGH_TOLERANCE = 1.0
_ROUGH_ITERATIONS = 500
"""Likelihoods are compared on a scale of several units, so a fit that serves only for that can stop early."""

_LEAST_FREEDOM = 3
"""Degrees of freedom that any likelihood ratio is allowed, since the χ² law is poor for nearly empty levels."""


_MOST_STRAYS = 0.01
"""The share of the samples that may be taken for glitches when a wide gap parts them from the rest."""


def fitting_dimension(experiment: Experiment, progress: Progress = no_progress) -> tuple[int, StateFit]:
    """The least dimension that fits worse than the ceiling by no more than noise would, and two spare levels.

    Also gives the fit at the ceiling, which is a good start for the final one.
    """
    top = experiment.ceiling
    data = fittable(experiment, experiment.cells(top), top)
    fits = itertools.count()

    def begin_fit() -> None:
        progress("Choosing the dimension", next(fits), 1 + (top - 1).bit_length())

    def is_enough(dim: int) -> bool:
        begin_fit()
        return not falls_short(data, dim, larger, 0)

    begin_fit()
    larger = rough_fit(data, top)
    least = 1 + bisect_left(range(1, top), True, key=is_enough)
    return min(least + _SPARE_LEVELS, experiment.max_dim), larger


def farthest_sample(distances: np.ndarray, counts: np.ndarray) -> float:
    """The greatest distance from the origin, such as |x|, that holds samples. A ceiling follows from it.

    It leaves out strays beyond a gap that is wider than 1 and than nine in ten of the distances.
    """
    order = np.argsort(distances[counts > 0])
    distances, below = distances[counts > 0][order], np.cumsum(counts[counts > 0][order])
    typical = distances[np.searchsorted(below, 0.9 * below[-1])]
    few_beyond = below[:-1] >= min((1 - _MOST_STRAYS) * below[-1], below[-1] - 1)
    cut_off = (np.diff(distances) > max(1.0, typical)) & few_beyond
    return float(distances[np.argmax(cut_off) if cut_off.any() else -1])


def fittable(experiment: Experiment, data: Cells, dim: int) -> Cells:
    """`data` without the outliers of dimension `dim`. A QhtError if no sample is left."""
    kept, symbol = data.without_outliers(dim), experiment.variable
    if not kept.samples:
        raise QhtError(
            f"no state of dimension {dim} could give any of these samples: the nearest is at |{symbol}| = "
            f"{data.outliers(dim).min():.3g}, for a vacuum variance of {experiment.vacuum_variance}. Check the scale "
            f"of {symbol}, or raise --dim."
        )
    return kept


def rough_fit(data: Cells, dim: int, start: StateFit | None = None, goal: float = np.inf) -> StateFit:
    """A fit of the samples that dimension `dim` can give, just good enough to compare likelihoods."""
    data = data.without_outliers(dim)
    return maximise(data.model(dim), data.counts, start, _ROUGH_TOLERANCE, _ROUGH_ITERATIONS, goal)


def falls_short(data: Cells, dim: int, larger: StateFit, deviations: float) -> bool:
    """Whether the best state of dimension `dim` fits worse than `larger` by so many standard `deviations`."""
    if data.without_outliers(dim).samples < data.samples:
        return True
    goal = larger.log_likelihood - noise_gain(data, dim, larger, deviations)
    return rough_fit(data, dim, larger, goal).log_likelihood <= goal


def noise_gain(data: Cells, dim: int, larger: StateFit, deviations: float) -> float:
    """The L that noise alone lets the `larger` fit gain over dimension `dim`, so many `deviations` above its median.

    By Wilks's theorem twice that gain is a χ² with k degrees of freedom, one for each further parameter. Wilson and
    Hilferty give its quantile at the normal deviate z as k·(1 − v + z·√v)³, with v = 2/(9k).

    A further basis state adds one complex amplitude for each eigenvector of ρ, or one population if the data sees no
    coherences. One that holds only m samples cannot fit more noise than that, so it counts for m parameters at most.

    Correlated samples gain up to g times as much, which evidence must exceed. Levels that are nearly empty show in high
    moments, whose factor is less, so the median takes √g: only too small a dimension biases a fit.
    """
    parameters = 2 * rank_of(larger.rho, data.samples) if data.sees_coherences else 1
    expected_counts = data.samples * larger.populations_from(dim)
    freedom = _LEAST_FREEDOM + np.minimum(expected_counts, parameters).sum()
    variance = 2 / (9 * freedom)
    widening = data.widening if deviations else np.sqrt(data.widening)
    return float(widening * freedom / 2 * (1 - variance + deviations * np.sqrt(variance)) ** 3)
