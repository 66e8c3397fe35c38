"""What the measured phases leave open in a fit: which observables, and the warnings that say so."""

from collections.abc import Iterator, Sequence
from math import inf

import numpy as np

from qhtcli.core.notices import Notice
from qhtcli.core.result import Histogram
from qhtcli.fitting.dimension import SIGNIFICANT, falls_short
from qhtcli.fitting.experiment import Cells
from qhtcli.fitting.likelihood import StateFit
from qhtcli.physics.observables import Observable
from qhtcli.physics.operators import Matrix, Parity, Polynomial, quadrature

FEWEST_PHASES = 3
"""Two quadratures cannot tell even a squeezed state from a noisy one."""

_TOUCHING = 4
"""Rows touch if they are less than this many of their standard deviations apart. Slices of a scan are √12 apart."""

_MOST_UNMEASURED = 0.1
"""The share of an operator's norm that may lie on diagonals that the phases do not measure. A projector on a state has
far corners that are small but never zero, and positivity bounds what they add."""

_ROUNDING = 1e-6
"""An operator this close to a sum of measured ones is that sum: phases are stored with a few digits only."""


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


def too_few_phases(data: Cells, fit: StateFit, count: float, advice: int) -> Iterator[Notice]:
    """Warn if the state reaches past the dimension that `count` phases determine. `advice` is how many to record.

    Only positivity constrains the levels beyond, which matters once their population rivals the error bars, 1/√N.
    """
    floor = 1 / np.sqrt(data.samples / data.widening)
    enough = next(level for level in range(len(fit.rho) + 1) if fit.populations_from(level).sum() <= floor)
    advice = advice if advice > count else enough
    if count < FEWEST_PHASES:
        yield Notice(
            "too-few-phases",
            f"Fewer than {FEWEST_PHASES} phases cannot determine a state: very different ones fit this data equally "
            f"well, and the error bars do not show it. Measure at {max(advice, 2 * FEWEST_PHASES)} phases or more.",
        )
    elif count < enough and falls_short(data, int(count), fit, SIGNIFICANT):
        yield Notice(
            "too-few-phases",
            f"{count} phases determine a state of dimension {count}, but this one has a population of "
            f"{fit.populations_from(int(count)).sum():.2g} past that. Other states may fit as well, and the error "
            f"bars do not show it. That biases the fit's moments too: take those below order {count} from `qhtcli "
            f"optimize`. {advice} equally spaced phases would do.",
        )


def unresolved(names: Sequence[str], count: float) -> Iterator[Notice]:
    """Name what `count` phases do not determine."""
    if names:
        data = (
            "Data without phases does" if count == np.inf else "One phase does" if count == 1 else f"{count} phases do"
        )
        yield Notice("unresolved", f"{data} not determine {', '.join(names)}. Measure at more phases.")
