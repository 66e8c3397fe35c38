"""Estimates of observables. One that is not linear is averaged, and optimised, through its linearised kernel."""

from dataclasses import replace

import numpy as np

from qhtcli.estimation.kernel.averager import Averager, Averages
from qhtcli.estimation.kernel.kernels import Table
from qhtcli.estimation.kernel.targets import operator_kernel
from qhtcli.physics.observables import Observable

_CLEARLY_NOT_ZERO = 5
"""Standard errors. With a smaller denominator, a ratio is too far from normal for an error bar to describe it."""

Pair = tuple[Averages | None, Averages | None]


def observe(averager: Averager, observable: Observable, efficiency: float) -> Pair | None:
    """The plain and the optimised average; None where a ratio has no meaning, or for both if the phases do not do."""
    found = [operator_kernel(averager.grid, operator, efficiency) for operator in observable.operators]
    kernels = [kernel for kernel in found if kernel is not None]
    if len(kernels) < len(found):
        return None
    if observable.is_linear:
        table = Table.of(kernels[0], observable.is_complex)
        return averager.both(table, observable.is_complex, observable.is_unbounded)
    table = Table(np.real(kernels))
    plain_parts, best_parts = averager.both(table, is_unbounded=observable.is_unbounded)
    if observable.is_ratio and not abs(plain_parts.value[0]) > _CLEARLY_NOT_ZERO * plain_parts.error[0].real:
        return None, None
    plain, _ = _linearised(replace(averager, optimiser=None), observable, table, plain_parts.value.real)
    if averager.optimiser is None:
        return plain, plain
    # About the plain values, the square of their noise would be a bias that the optimised error bar does not cover.
    before, best = _linearised(averager, observable, table, best_parts.value.real)
    if not before.variance[0] > 0 or (best.fit and best.fit.choice[0] == "plain"):
        return plain, replace(plain, fit=best.fit)
    # The gradient differs a little between the two points. That must not pass for a gain or a loss.
    ratio = plain.variance / before.variance
    errors = {name: getattr(best, name) * np.sqrt(ratio) for name in ("error", "subensemble_error")}
    return plain, replace(best, variance=best.variance * ratio, **errors)


def _linearised(
    averager: Averager, observable: Observable, table: Table, centre: np.ndarray
) -> tuple[Averages, Averages]:
    value, gradient = observable.formula(centre)
    slopes = np.real(gradient)
    kernel = Table(np.tensordot(slopes, table.values, 1)[None])
    plain, best = averager.both(kernel, is_unbounded=observable.is_unbounded)
    constant = value - slopes @ centre
    return replace(plain, value=plain.value + constant), replace(best, value=best.value + constant)
