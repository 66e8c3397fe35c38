"""One estimate from those on the K phase tracks of a tracked scan.

A value is the mean of the K values, and its variance is the usual one plus (1 + 1/K) times the variance between them:
Rubin's rule for multiple imputation. `with_errors` is the number of runs, from the first on, that have error bars.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import nan
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qhtcli.core.result import Estimate, Estimates, GaussianFit, NoiseCurve
from qhtcli.physics.figures import FIGURES


def between_tracks(values: ArrayLike) -> Any:
    """The variance that the phase adds to the mean of `values`, real and of shape (K, …): (1 + 1/K)·s²."""
    values = np.asarray(values)
    return (1 + 1 / len(values)) * values.var(axis=0, ddof=1)


def _error(values: ArrayLike, errors: Sequence[Any]) -> Any:
    """√(the mean of the squared `errors` + the variance between the tracks' `values`), or None where they are None."""
    if errors[0] is None:
        return None
    with np.errstate(invalid="ignore", over="ignore"):  # Elements may be undetermined.
        error = np.sqrt(np.mean(np.square(errors), axis=0) + between_tracks(values))
    return error if error.ndim else float(error)


def combine_estimates(runs: list[Estimates], with_errors: int) -> Estimates:
    values = np.array([run.rho.value for run in runs])
    errors = {
        f"{kind}_{part}": _error(getattr(values, part), [getattr(r.rho, f"{kind}_{part}") for r in runs[:with_errors]])
        for kind in ("error", "subensemble_error")
        for part in ("real", "imag")
    }
    rho = replace(runs[0].rho, value=values.mean(axis=0), **errors)
    return Estimates(rho, combine_named([run.observables for run in runs], with_errors))


def combine_named(runs: list[Mapping[str, Estimate]], with_errors: int) -> dict[str, Estimate]:
    combined = {}
    for name, first in runs[0].items():
        estimates = [run.get(name, Estimate(nan, nan)) for run in runs]
        values = np.array([estimate.value for estimate in estimates])
        period = FIGURES[name].period if name in FIGURES else None
        if period:  # 179° and 1° are neighbours.
            values = values[0] + (values - values[0] + period / 2) % period - period / 2
        errors = {
            field: _error(part, [getattr(estimate, field) for estimate in estimates[:with_errors]])
            for kind in ("error", "subensemble_error")
            for field, part in ((kind, values.real), (f"{kind}_imag", values.imag))
        }
        combined[name] = replace(first, value=(values.mean() % period if period else values.mean()).item(), **errors)
    return combined


def _covariance(values: list[np.ndarray], covariances: list[np.ndarray]) -> np.ndarray:
    """Rubin's rule for K vectors and the covariance matrix of each."""
    return np.mean(covariances, axis=0) + (1 + 1 / len(values)) * np.cov(values, rowvar=False)


def combine_gaussians(fits: list[GaussianFit]) -> GaussianFit:
    parameters = [np.append(fit.mean, fit.covariance[np.triu_indices(2)]) for fit in fits]
    return replace(
        fits[0],
        mean=np.mean([fit.mean for fit in fits], axis=0),
        covariance=np.mean([fit.covariance for fit in fits], axis=0),
        uncertainty=_covariance(parameters, [fit.uncertainty for fit in fits]),
    )


def combine_noise(curves: list[NoiseCurve]) -> NoiseCurve:
    """The points are combined among the tracks whose ranges of phase are those of the first."""
    first, coefficients = curves[0], [curve.coefficients for curve in curves]
    alike = [curve for curve in curves if curve.phases.shape == first.phases.shape]
    if len(alike) > 1:
        variances = [curve.variances for curve in alike]
        first = replace(
            first,
            phases=np.mean([curve.phases for curve in alike], axis=0),
            variances=np.mean(variances, axis=0),
            errors=_error(variances, [curve.errors for curve in alike]),
        )
    uncertainty = _covariance(coefficients, [curve.uncertainty for curve in curves])
    return replace(first, coefficients=np.mean(coefficients, axis=0), uncertainty=uncertainty)
