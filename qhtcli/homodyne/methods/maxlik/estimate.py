"""The steps of maximum likelihood in order: choose the dimension, fit ρ, fit replicas, read off errors, and warn."""

from collections.abc import Sequence
from dataclasses import replace
from math import nan

import numpy as np

from qhtcli.core.mapping import SERIAL, Runner
from qhtcli.core.notices import Notice
from qhtcli.core.result import Estimate, Estimates, Histogram, Likelihood, MatrixEstimate
from qhtcli.fitting.dimension import ceiling, fitting_dimension, reachable, rough_fit
from qhtcli.fitting.error_bars import merit_estimates, observable_estimate, replica_error
from qhtcli.fitting.likelihood import BinnedData, StateFit, coarsen
from qhtcli.fitting.replicas import Bootstrap, check_replicas, default_replicas
from qhtcli.fitting.solver import maximise
from qhtcli.homodyne.methods.maxlik import checks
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
    efficiency_error: float = 0.0,
    correlation: float = 0.0,
    enough_phases: int = 0,
    runner: Runner = SERIAL,
) -> tuple[Estimates, Likelihood, list[Notice]]:
    """The state before the loss that maximises L = Σ n·log Tr(ρΠ) over the cells of `histogram`, with its errors.

    dim, bootstrap: the dimension and the number of replicas, or None to choose them from the data.
    scale_error, offset_error, efficiency_error: of the calibration. The replicas carry them into every error bar.
    correlation: of the errors of the scale and of the efficiency.
    enough_phases: how many phases to advise, if these are too few.
    """
    dim = fitting_dimension(histogram, efficiency) if dim is None else dim
    check_replicas(bootstrap, dim)
    data, fit, notices = _fit(histogram, dim, efficiency)
    count = default_replicas(fit) if bootstrap is None else bootstrap
    experiment = Bootstrap(data, fit, seed)
    drawn_from = experiment.least_rank(count, runner)
    fits = experiment.replicas(drawn_from, count, (scale_error, offset_error, efficiency_error), correlation, runner)
    replicas = np.array([each.rho for each in fits], complex).reshape(-1, dim, dim)
    likelihood = Likelihood(fit.bound, fit.iterations, replicas, {}, drawn_from)

    phases, has_phases = checks.phase_count(histogram), histogram.phases is not None
    too_few = list(checks.too_few_phases(data, fit, phases, enough_phases))
    determined = {each.name: checks.is_determined(each, histogram, dim) for each in observables}
    missing = _missing(determined, has_phases, phases if too_few and dim > phases else None)
    notices += [*too_few, *checks.unresolved(missing, phases), *checks.not_converged(fit, fits)]

    least_photons = 5 * np.sqrt(0.5 / data.samples) / efficiency  # Five standard errors of ⟨n⟩ on the vacuum.
    rho = _matrix_estimate(fit.rho, likelihood, data.samples, phases if has_phases else 1, has_phases and not too_few)
    values = {
        each.name: _observable(each, fit.rho, likelihood, determined[each.name], least_photons) for each in observables
    }
    return Estimates(rho, values), replace(likelihood, merit=merit_estimates(fit.rho, likelihood)), notices


def _fit(histogram: Histogram, dim: int, efficiency: float) -> tuple[BinnedData, StateFit, list[Notice]]:
    """The binned data that was fitted, the fit, and the warnings if a dimension up to 2·dim + 8 would do better."""
    top = max(dim, ceiling(histogram, efficiency))
    everything = coarsen(histogram, min(top, 2 * dim + 8), efficiency)
    data = reachable(everything, dim)
    fit = maximise(data.model(dim), data.counts)
    notices = list(checks.unreachable_samples(everything.select(~everything.within_reach(dim)), dim))
    if top > dim:
        notices += checks.truncation(data, fit, rough_fit(data, data.harmonics.shape[1], fit))
    return data, fit, notices


def _missing(determined: dict[str, bool], has_phases: bool, first_diagonal: float | None) -> list[str]:
    """What to name as unresolved. For data without phases that leaves out x, p and a, which nobody asked for."""
    unasked = () if has_phases else DEFAULT_OBSERVABLES
    names = [name for name, known in determined.items() if not known and name not in unasked]
    if first_diagonal is not None:
        names.append(f"the elements with |n − m| ≥ {first_diagonal}, which get no error bar")
    return names


def _observable(
    observable: Observable, rho: np.ndarray, likelihood: Likelihood, determined: bool, least_denominator: float
) -> Estimate:
    """NaN unless it is `determined`, and for a ratio whose denominator is below `least_denominator`."""
    if determined and not (observable.is_ratio and abs(observable.operators[0].expectation(rho)) < least_denominator):
        return observable_estimate(observable, rho, likelihood)
    if observable.is_complex:
        return Estimate(complex(nan, nan), nan, nan, nan, nan, quadrature_power=observable.quadrature_power)
    return Estimate(nan, nan, quadrature_power=observable.quadrature_power)


def _matrix_estimate(
    rho: np.ndarray, likelihood: Likelihood, samples: int, phases: float, bounded: bool
) -> MatrixEstimate:
    """ρ, of shape (D, D), with the error of each element.

    No error is below 1/N, the weight of one sample: a level that the fit and its replicas leave empty may hold that.

    Elements with |n − m| ≥ `phases` are not measured, so the replicas understate their error. They keep their values,
    for ρ to be a state. If they are `bounded`, their error is at least the √(ρ_nn·ρ_mm) that positivity allows them,
    and otherwise they have none.
    """
    levels, populations = np.arange(len(rho)), np.diagonal(rho).real
    allowed = np.sqrt(np.outer(populations, populations)) if bounded else nan
    floor = np.maximum(np.where(abs(levels - levels[:, None]) >= phases, allowed, 0), 1 / samples)
    real, imag = (replica_error(part, likelihood) for part in (np.real, np.imag))
    return MatrixEstimate(rho, np.maximum(real, floor), np.maximum(imag, floor * (levels != levels[:, None])))
