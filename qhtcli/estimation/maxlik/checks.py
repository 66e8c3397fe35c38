"""Which dimension the data needs, from the likelihood that a smaller one gives up.

What a few phases, or none, leave undetermined.

The warnings of a maximum-likelihood fit.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from math import inf

import numpy as np

from qhtcli.estimation.maxlik.likelihood import BinnedData, StateFit
from qhtcli.estimation.maxlik.solver import TOLERANCE, maximise
from qhtcli.estimation.result import Histogram
from qhtcli.limits import MAX_DIM
from qhtcli.notices import Notice
from qhtcli.physics.observables import Observable
from qhtcli.physics.operators import Matrix, Operator, Polynomial, quadrature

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


def rough_fit(cells: BinnedData, dim: int, start: StateFit | None = None) -> StateFit:
    """A fit that is good enough to compare likelihoods, of the samples that this dimension can reach."""
    cells = cells.select(cells.within_reach(dim))
    return maximise(cells.model(dim), cells.counts, start, tolerance=1.0, max_iterations=500)


def least_dimension(cells: BinnedData, roomy: StateFit) -> int:
    """The dimension to use: one that falls short of a `roomy` fit of all of `cells` by no more than noise would."""
    top = len(roomy.rho)
    least = 1 + bisect_left(range(1, top), True, key=lambda dim: shortfall(cells, dim, roomy) < 0)
    return min(least + _MARGIN, MAX_DIM)


def shortfall(cells: BinnedData, dim: int, roomy: StateFit) -> float:
    """By how many standard deviations the best state of dimension `dim` fits `cells` worse than `roomy` does."""
    if not cells.within_reach(dim).all():
        return np.inf
    return excess(cells, rough_fit(cells, dim, roomy), roomy)


def excess(cells: BinnedData, tight: StateFit, roomy: StateFit) -> float:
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


def phase_count(histogram: Histogram) -> float:
    """P, where P phases resolve dimension P. A continuous phase has no such limit, and neither has a diagonal ρ."""
    if histogram.phases is None:
        return inf
    gaps = np.diff(histogram.phases, append=histogram.phases[0] + np.pi)
    # Rows that touch, with a spread in each, are slices of a continuum. Jitter about a fixed phase leaves gaps.
    return inf if np.sum(gaps < 4 * histogram.spread) > len(gaps) / 2 else len(gaps)


def is_determined(observable: Observable, histogram: Histogram) -> bool:
    if histogram.phases is None:
        return not observable.needs_phases
    count = phase_count(histogram)
    return count == inf or all(_is_resolved(operator, histogram.phases) for operator in observable.operators)


def _is_resolved(operator: Operator, phases: np.ndarray) -> bool:
    if isinstance(operator, Matrix):
        # A projector on a state has far corners that are small but never zero, and positivity bounds what they add.
        hidden = np.linalg.norm(np.triu(operator.elements, len(phases)) + np.tril(operator.elements, -len(phases)))
        return bool(hidden <= 0.1 * np.linalg.norm(operator.elements))
    highest_power = (operator.order + max(map(abs, operator.harmonics), default=0)) // 2
    return highest_power < len(phases) or _is_measured(operator, phases)


def _is_measured(operator: Polynomial, phases: np.ndarray) -> bool:
    """Whether it is a sum of powers of the very quadratures that were measured, as x is at phase 0."""
    powers = np.array([quadrature(phase, operator.order).coefficients for phase in phases]).T
    wanted = np.array(operator.coefficients)
    nearest = powers @ np.linalg.lstsq(powers, wanted, rcond=None)[0]
    return bool(np.linalg.norm(nearest - wanted) < 1e-6 * np.linalg.norm(wanted))


FEWEST_PHASES = 3
"""Two quadratures cannot tell even a squeezed state from a noisy one."""


def unreachable_samples(left_out: BinnedData, dim: int) -> Iterator[Notice]:
    if left_out.samples:
        distances = abs(left_out.x)
        span = dict.fromkeys(f"{distance:.3g}" for distance in (distances.min(), distances.max()))
        yield Notice(
            "truncation",
            f"The fit leaves out {left_out.samples:,} of the samples, at |x| = {' to '.join(span)} (vacuum variance "
            f"1/4), which no state of dimension {dim} could give. If they are glitches, remove them from the data. "
            f"If not, check the scale of x, and {_more_room(dim)}.",
        )


def truncation(cells: BinnedData, fit: StateFit, roomy: StateFit) -> Iterator[Notice]:
    dim = len(fit.rho)
    tail = population_from(dim, roomy.rho)
    # Data that fits no state gains from any new freedom, but does not put whole samples into the new levels.
    if tail * cells.samples > 1 and excess(cells, fit, roomy) > SIGNIFICANT:
        yield Notice(
            "truncation",
            f"The state reaches past dimension {dim}: a fit in dimension {len(roomy.rho)} puts a population of "
            f"{tail:.2g} there, and gains {roomy.log_likelihood - fit.log_likelihood:.0f} in log-likelihood. The "
            f"values are biased: {_more_room(dim)}.",
        )


def _more_room(dim: int) -> str:
    if dim < MAX_DIM:
        return "raise --dim or leave it out"
    return f"as {MAX_DIM} is the limit, use --method kernel --dim 0 for the observables alone"


def too_few_phases(cells: BinnedData, fit: StateFit, count: float) -> Iterator[Notice]:
    """`count` phases leave the levels from `count` up to positivity, which matters once they rival the error bars."""
    floor = 1 / np.sqrt(cells.samples)
    enough = next(level for level in range(len(fit.rho) + 1) if population_from(level, fit.rho) <= floor)
    if count < FEWEST_PHASES:
        yield Notice(
            "too-few-phases",
            f"Fewer than {FEWEST_PHASES} phases cannot determine a state: very different ones fit this data equally "
            f"well, and the error bars do not show it. Measure at {max(enough, 2 * FEWEST_PHASES)} phases or more.",
        )
    elif count < enough and shortfall(cells, int(count), fit) > SIGNIFICANT:
        yield Notice(
            "too-few-phases",
            f"{count} phases determine a state of dimension {count}, but this one has a population of "
            f"{population_from(int(count), fit.rho):.2g} past that. Other states may fit as well, and the error bars "
            f"do not show it; moments below order {count} are safe. {enough} equally spaced phases would do.",
        )


def unresolved(names: Sequence[str], count: float) -> Iterator[Notice]:
    if names:
        data = (
            "Data without phases does" if count == np.inf else "One phase does" if count == 1 else f"{count} phases do"
        )
        yield Notice("unresolved", f"{data} not determine {', '.join(names)}. Measure at more phases.")


def not_converged(fit: StateFit, replicas: Sequence[StateFit]) -> Iterator[Notice]:
    remedy = "A smaller --dim helps most; heavy loss and few phases make the likelihood flat."
    if not fit.bound <= TOLERANCE:
        yield Notice(
            "not-converged",
            f"After {fit.iterations} iterations the log-likelihood may still be {fit.bound:.3g} below its maximum, "
            f"where the goal is {TOLERANCE}. {remedy}",
        )
    elif (late := sum(not replica.bound <= 10 * TOLERANCE for replica in replicas)) > len(replicas) / 10:
        yield Notice(
            "not-converged",
            f"{late} of {len(replicas)} bootstrap fits did not converge, so the error bars may be too small. {remedy}",
        )
