"""From a histogram to a physical density matrix, its observables, their errors and the warnings."""

from collections.abc import Sequence
from math import nan

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.estimation.maxlik import checks
from qhtcli.estimation.maxlik.bootstrap import (
    Resampling,
    check_replicas,
    default_replicas,
    merit_estimates,
    observable_estimate,
    scatter,
)
from qhtcli.estimation.maxlik.checks import ceiling, is_determined, least_dimension, phase_count, rough_fit
from qhtcli.estimation.maxlik.likelihood import BinnedData, StateFit, coarsen
from qhtcli.estimation.maxlik.solver import maximise
from qhtcli.estimation.result import Estimates, Histogram, Likelihood, MatrixEstimate
from qhtcli.mapping import SERIAL, Runner
from qhtcli.notices import Notice
from qhtcli.physics.observables import DEFAULT_OBSERVABLES, Observable


def estimate_maxlik(
    histogram: Histogram,
    observables: Sequence[Observable],
    *,
    dim: int | None = None,
    efficiency: float = 1.0,
    bootstrap: int | None = None,
    seed: int = 0,
    scale_error: float = 0.0,
    offset_error: float = 0.0,
    runner: Runner = SERIAL,
) -> tuple[Estimates, Likelihood, list[Notice]]:
    """The state before the loss that makes `histogram` most likely. None for `dim` or `bootstrap` means "choose"."""
    dim = _choose_dimension(histogram, efficiency) if dim is None else dim
    check_replicas(bootstrap, dim)
    cells, fit, notices = _fit(histogram, dim, efficiency)
    count = default_replicas(fit) if bootstrap is None else bootstrap
    fits = Resampling(cells, fit, seed, scale_error, offset_error).run(count, runner)
    replicas = np.array([each.rho for each in fits], complex).reshape(-1, dim, dim)

    phases, has_phases = phase_count(histogram), histogram.phases is not None
    too_few = list(checks.too_few_phases(cells, fit, phases))
    determined = {each.name: is_determined(each, histogram) for each in observables}
    missing = _missing(determined, has_phases, phases if too_few and dim > phases else None)
    notices += [*too_few, *checks.unresolved(missing, phases), *checks.not_converged(fit, fits)]

    least_photons = 5 * np.sqrt(0.5 / cells.samples) / efficiency  # Five standard errors of ⟨n⟩ on the vacuum.
    estimates = Estimates(
        _matrix_estimate(fit.rho, replicas, phases if has_phases else 1, bounded=has_phases and not too_few),
        {
            each.name: observable_estimate(each, fit.rho, replicas, determined[each.name], least_photons)
            for each in observables
        },
    )
    merit = merit_estimates(fit.rho, replicas, has_variances=has_phases and phases >= checks.FEWEST_PHASES)
    return estimates, Likelihood(fit.bound, fit.iterations, replicas, merit), notices


def _choose_dimension(histogram: Histogram, efficiency: float) -> int:
    top = ceiling(histogram, efficiency)
    cells = _reachable(coarsen(histogram, top, efficiency), top)
    return least_dimension(cells, rough_fit(cells, top))


def _fit(histogram: Histogram, dim: int, efficiency: float) -> tuple[BinnedData, StateFit, list[Notice]]:
    """The cells that were fitted, the fit, and the evidence that the dimension is too small."""
    top = max(dim, ceiling(histogram, efficiency))
    everything = coarsen(histogram, min(top, 2 * dim + 8), efficiency)
    cells = _reachable(everything, dim)
    fit = maximise(cells.model(dim), cells.counts)
    notices = list(checks.unreachable_samples(everything.select(~everything.within_reach(dim)), dim))
    if top > dim:
        notices += checks.truncation(cells, fit, rough_fit(cells, cells.harmonics.shape[1], fit))
    return cells, fit, notices


def _reachable(cells: BinnedData, dim: int) -> BinnedData:
    reached = cells.select(cells.within_reach(dim))
    if not reached.samples:
        raise QhtError(
            f"no state of dimension {dim} could give any of these samples: the nearest is at |x| = "
            f"{abs(cells.x).min():.3g}, for a vacuum variance of 1/4. Check the scale of x, or raise --dim."
        )
    return reached


def _missing(determined: dict[str, bool], has_phases: bool, first_diagonal: float | None) -> list[str]:
    """What to name as unresolved. That data without phases has no x, p or a is no news to a user who did not ask."""
    unasked = () if has_phases else DEFAULT_OBSERVABLES
    names = [name for name, known in determined.items() if not known and name not in unasked]
    if first_diagonal is not None:
        names.append(f"the elements with |n − m| ≥ {first_diagonal}, which get no error bar")
    return names


def _matrix_estimate(rho: np.ndarray, replicas: np.ndarray, phases: float, bounded: bool) -> MatrixEstimate:
    """Elements with |n − m| ≥ `phases` are not measured, so their scatter says too little.

    They keep their values, for ρ to be a state. If they are `bounded`, their error is at least the √(ρ_nn·ρ_mm) that
    positivity allows them, and otherwise they have none.
    """
    levels, populations = np.arange(len(rho)), np.diagonal(rho).real
    least = np.sqrt(np.outer(populations, populations)) if bounded else nan
    floor = np.where(abs(levels - levels[:, None]) >= phases, least, 0)
    return MatrixEstimate(rho, np.maximum(scatter(replicas.real), floor), np.maximum(scatter(replicas.imag), floor))
