"""What a fit cannot be trusted with: the observables that its phases leave open, and its warnings."""

from collections.abc import Iterator, Sequence
from math import inf

import numpy as np

from qhtcli.core.limits import MAX_DIM
from qhtcli.core.notices import Notice
from qhtcli.core.result import Histogram
from qhtcli.fitting.dimension import likelihood_gain, population_from, shortfall
from qhtcli.fitting.likelihood import BinnedData, StateFit
from qhtcli.fitting.solver import TOLERANCE
from qhtcli.physics.observables import Observable
from qhtcli.physics.operators import Matrix, Parity, Polynomial, quadrature

FEWEST_PHASES = 3
"""Two quadratures cannot tell even a squeezed state from a noisy one."""

_SIGNIFICANT = 4.0
"""Standard deviations of a likelihood ratio that count as evidence. Sound data must hardly ever warn."""

_TOUCHING = 4
"""Rows touch if they are less than this many of their standard deviations apart. Slices of a scan are √12 apart."""

_MOST_UNMEASURED = 0.1
"""The share of an operator's norm that may lie on diagonals that the phases do not measure. A projector on a state has
far corners that are small but never zero, and positivity bounds what they add."""

_ROUNDING = 1e-6
"""An operator this close to a sum of measured ones is that sum: phases are stored with a few digits only."""

_LATE_BOUND = 10 * TOLERANCE
_MOST_LATE = 0.1
"""A replica that stops more than 1 short of its maximum is off by an error bar. One in ten such do no harm."""


def phase_count(histogram: Histogram) -> float:
    """The number P of fixed phases, which determine a state of dimension P. Infinite if the phase is not fixed."""
    if histogram.phases is None:
        return inf
    gaps = np.diff(histogram.phases, append=histogram.phases[0] + np.pi)
    # Rows that touch, with a spread in each, are slices of a continuum. Jitter about a fixed phase leaves gaps.
    return inf if np.sum(gaps < _TOUCHING * histogram.spread) > len(gaps) / 2 else len(gaps)


def is_determined(observable: Observable, histogram: Histogram, dim: int) -> bool:
    """Whether the measured phases fix the observable. If not, a fit still has a value for it, which means nothing."""
    if histogram.phases is None:
        return not observable.needs_phases
    operators = (each.matrix(dim) if isinstance(each, Parity) else each for each in observable.operators)
    return phase_count(histogram) == inf or all(_is_resolved(each, histogram.phases) for each in operators)


def _is_resolved(operator: Matrix | Polynomial, phases: np.ndarray) -> bool:
    """P phases measure the diagonals |n − m| < P of a matrix, and the moments a†ⁿaᵐ with n, m < P."""
    if isinstance(operator, Matrix):
        hidden = np.linalg.norm(np.triu(operator.elements, len(phases)) + np.tril(operator.elements, -len(phases)))
        return bool(hidden <= _MOST_UNMEASURED * np.linalg.norm(operator.elements))
    highest_power = (operator.order + max(map(abs, operator.harmonics), default=0)) // 2
    return highest_power < len(phases) or _is_measured(operator, phases)


def _is_measured(operator: Polynomial, phases: np.ndarray) -> bool:
    """Whether it is a sum of powers of the very quadratures that were measured, as x is at phase 0."""
    powers = np.array([quadrature(phase, operator.order).coefficients for phase in phases]).T
    wanted = np.array(operator.coefficients)
    nearest = powers @ np.linalg.lstsq(powers, wanted, rcond=None)[0]
    return bool(np.linalg.norm(nearest - wanted) < _ROUNDING * np.linalg.norm(wanted))


def unreachable_samples(left_out: BinnedData, dim: int) -> Iterator[Notice]:
    """Warn of the samples that were `left_out` because no state of dimension `dim` could give them."""
    if left_out.samples:
        distances = abs(left_out.x)
        span = dict.fromkeys(f"{distance:.3g}" for distance in (distances.min(), distances.max()))
        yield Notice(
            "truncation",
            f"The fit leaves out {left_out.samples:,} of the samples, at |x| = {' to '.join(span)} (vacuum variance "
            f"1/4), which no state of dimension {dim} could give. If they are glitches, remove them from the data. "
            f"If not, check the scale of x, and {_more_room(dim)}.",
        )


def truncation(data: BinnedData, fit: StateFit, larger: StateFit) -> Iterator[Notice]:
    """Warn if a fit in a `larger` dimension is significantly more likely."""
    dim = len(fit.rho)
    tail = population_from(dim, larger.rho)
    # Data that fits no state gains from any new freedom, but does not put whole samples into the new levels.
    if tail * data.samples > 1 and likelihood_gain(data, fit, larger) > _SIGNIFICANT:
        yield Notice(
            "truncation",
            f"The state reaches past dimension {dim}: a fit in dimension {len(larger.rho)} puts a population of "
            f"{tail:.2g} there, and gains {larger.log_likelihood - fit.log_likelihood:.0f} in log-likelihood. The "
            f"values are biased: {_more_room(dim)}.",
        )


def _more_room(dim: int) -> str:
    if dim < MAX_DIM:
        return "raise --dim or leave it out"
    return f"as {MAX_DIM} is the limit, use --method kernel --dim 0 for the observables alone"


def too_few_phases(data: BinnedData, fit: StateFit, count: float, advice: int) -> Iterator[Notice]:
    """Warn if the state reaches past the dimension that `count` phases determine. `advice` is how many to record.

    Only positivity constrains the levels beyond, which matters once their population rivals the error bars, 1/√N.
    """
    floor = 1 / np.sqrt(data.samples)
    enough = next(level for level in range(len(fit.rho) + 1) if population_from(level, fit.rho) <= floor)
    advice = advice if advice > count else enough
    if count < FEWEST_PHASES:
        yield Notice(
            "too-few-phases",
            f"Fewer than {FEWEST_PHASES} phases cannot determine a state: very different ones fit this data equally "
            f"well, and the error bars do not show it. Measure at {max(advice, 2 * FEWEST_PHASES)} phases or more.",
        )
    elif count < enough and shortfall(data, int(count), fit) > _SIGNIFICANT:
        yield Notice(
            "too-few-phases",
            f"{count} phases determine a state of dimension {count}, but this one has a population of "
            f"{population_from(int(count), fit.rho):.2g} past that. Other states may fit as well, and the error bars "
            f"do not show it. That biases the fit's moments too: take those below order {count} from `qhtcli "
            f"optimize`. {advice} equally spaced phases would do.",
        )


def unresolved(names: Sequence[str], count: float) -> Iterator[Notice]:
    """Name what `count` phases do not determine."""
    if names:
        data = (
            "Data without phases does" if count == np.inf else "One phase does" if count == 1 else f"{count} phases do"
        )
        yield Notice("unresolved", f"{data} not determine {', '.join(names)}. Measure at more phases.")


def not_converged(fit: StateFit, replicas: Sequence[StateFit]) -> Iterator[Notice]:
    """Warn if the fit, or too many of its replicas, stopped short of the maximum."""
    remedy = "A smaller --dim helps most; heavy loss and few phases make the likelihood flat."
    if not fit.bound <= TOLERANCE:
        yield Notice(
            "not-converged",
            f"After {fit.iterations} iterations the log-likelihood may still be {fit.bound:.3g} below its maximum, "
            f"where the goal is {TOLERANCE}. {remedy}",
        )
    elif (late := sum(not replica.bound <= _LATE_BOUND for replica in replicas)) > _MOST_LATE * len(replicas):
        yield Notice(
            "not-converged",
            f"{late} of {len(replicas)} bootstrap fits did not converge, so the error bars may be too small. {remedy}",
        )
