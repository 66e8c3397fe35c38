"""The warning `few-samples`: error bars that rest on too few samples to be trusted."""

from collections.abc import Sequence

import numpy as np

from qhtcli.estimation.grid import Grid
from qhtcli.estimation.kernel.kernels import Table
from qhtcli.estimation.kernel.sums import Sums
from qhtcli.estimation.kernel.targets import operator_kernel
from qhtcli.estimation.notices import Notice
from qhtcli.physics.observables import DEFAULT_OBSERVABLES, Observable
from qhtcli.physics.operators import Polynomial

_LEAST = 300
_LEAST_BEHIND_AN_ERROR = 4


def check_sample_count(grid: Grid, observables: Sequence[Observable], efficiency: float) -> list[Notice]:
    effective = _effective_size(grid)
    if effective < _LEAST - 0.5:
        weighted = "" if effective > 0.9 * grid.size else f", which count as {effective:.0f} at these uneven phases,"
        message = (
            f"{grid.size:,.0f} samples{weighted} are too few for the error bars to be trusted: they are themselves "
            f"uncertain, and the estimates are not yet normal. Record at least {_LEAST}, and better some thousands."
        )
        return [Notice("few-samples", message)]
    return _outliers(grid) or _heavy_tails(grid, observables, efficiency)


def _effective_size(grid: Grid) -> float:
    """The samples behind a variance: Satterthwaite's degrees of freedom, and the strata that took one each."""
    profile = grid.design.element_profile(0) if grid.design.is_stratified else None
    if profile is None:
        return grid.size
    counts = grid.counts.sum(axis=0)
    shares = np.abs(profile) ** 2 * counts
    return float(shares.sum() ** 2 / np.sum(shares**2 / np.maximum(counts - 1, 1))) + len(counts)


def _outliers(grid: Grid) -> list[Notice]:
    """Samples far beyond an empty stretch of x, that weigh on ⟨n⟩ as much as its error bar."""
    order = np.argsort(np.abs(grid.x))
    sizes, weights = np.abs(grid.x)[order], grid.total[0].sum(axis=0)[order]
    beyond = weights[::-1].cumsum()[::-1]
    bulk = sizes[np.argmax(beyond <= max(0.002 * grid.size, 3))]
    far = sizes > 2.5 * bulk + 1
    if weights[far] @ sizes[far] ** 2 <= np.sqrt(weights[~far] @ sizes[~far] ** 4):
        return []
    message = (
        f"{weights[far].sum():,.0f} of the samples lie far from the rest, out to |x| = {sizes[weights > 0].max():.3g} "
        f"where the others end near {bulk:.2g}. They are kept, and they rule ⟨n⟩, g2 and the error bars of both. "
        "If they are glitches, remove them."
    )
    return [Notice("few-samples", message)]


def _heavy_tails(grid: Grid, observables: Sequence[Observable], efficiency: float) -> list[Notice]:
    """High moments that were asked for, whose variance comes from the few largest samples."""
    names = []
    for observable in observables:
        operator = observable.operators[-1]
        if observable.name not in DEFAULT_OBSERVABLES and isinstance(operator, Polynomial) and operator.order > 4:
            kernel = operator_kernel(grid, operator, efficiency)
            if (
                kernel is not None
                and Sums(grid, Table.of(np.abs(kernel), False)).support(1)[0] < _LEAST_BEHIND_AN_ERROR
            ):
                names.append(observable.name)
    message = (
        f"The error bar of {', '.join(names)} rests on fewer than {_LEAST_BEHIND_AN_ERROR} of the samples, "
        "the largest, and is likely too small. A moment of this order needs many more samples."
    )
    return [Notice("few-samples", message)] if names else []
