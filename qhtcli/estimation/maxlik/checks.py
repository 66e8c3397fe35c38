"""The warnings of a maximum-likelihood fit."""

from collections.abc import Iterator, Sequence

import numpy as np

from qhtcli.estimation.maxlik.cells import Cells
from qhtcli.estimation.maxlik.dimension import SIGNIFICANT, excess, population_from, shortfall
from qhtcli.estimation.maxlik.fit import Fit
from qhtcli.estimation.maxlik.solver import TOLERANCE
from qhtcli.estimation.notices import Notice
from qhtcli.limits import MAX_DIM

FEWEST_PHASES = 3
"""Two quadratures cannot tell even a squeezed state from a noisy one."""


def unreachable_samples(left_out: Cells, dim: int) -> Iterator[Notice]:
    if left_out.samples:
        distances = abs(left_out.x)
        span = dict.fromkeys(f"{distance:.3g}" for distance in (distances.min(), distances.max()))
        yield Notice(
            "truncation",
            f"The fit leaves out {left_out.samples:,} of the samples, at |x| = {' to '.join(span)} (vacuum variance "
            f"1/4), which no state of dimension {dim} could give. If they are glitches, remove them from the data. "
            f"If not, check the scale of x, and {_more_room(dim)}.",
        )


def truncation(cells: Cells, fit: Fit, roomy: Fit) -> Iterator[Notice]:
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


def too_few_phases(cells: Cells, fit: Fit, count: float) -> Iterator[Notice]:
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


def not_converged(fit: Fit, replicas: Sequence[Fit]) -> Iterator[Notice]:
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
