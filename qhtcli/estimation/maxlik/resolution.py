"""What a few phases, or none, leave undetermined."""

from math import inf

import numpy as np

from qhtcli.estimation.histogram import Histogram
from qhtcli.physics.observables import Observable
from qhtcli.physics.operators import Matrix, Operator, Polynomial, quadrature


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
