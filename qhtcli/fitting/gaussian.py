"""The Gaussian state that has a measured mean and covariance, and all that follows from it.

Every figure is a closed formula in the five parameters (⟨x⟩, ⟨p⟩, V_xx, V_xp, V_pp), and gets its error from theirs.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qhtcli.core.notices import Notice
from qhtcli.core.result import MOST_BY_DEFAULT, Estimate, Estimates, GaussianFit, MatrixEstimate
from qhtcli.fitting.squeezing import UNDETERMINED, extreme_variances, is_clearly_positive
from qhtcli.physics import merit
from qhtcli.physics.figures import FIGURES
from qhtcli.physics.gaussian import Gaussian, as_gaussian, gaussian_of
from qhtcli.physics.observables import CLEARLY_NOT_ZERO, Observable
from qhtcli.physics.operators import Polynomial
from qhtcli.physics.states import State

_STEP = 0.3
"""The step of the central differences, in standard errors. The least variance is three of those above zero, so it
stays positive."""
_LEFT_OUT = 1e-3
"""The population that the matrix may leave out, if its dimension is chosen here."""
_TRUNCATED = 0.02
"""With more population left out, the user is told that the matrix is only a corner of the state."""


def estimate_gaussian(
    fit: GaussianFit, observables: Sequence[Observable], dim: int | None
) -> tuple[Estimates, dict[str, Estimate], list[Notice]]:
    """ρ and the observables, the figures of merit, and the warning if the dimension cuts the state."""
    populations = physical_state(fit).populations(max(dim or 0, MOST_BY_DEFAULT))
    if dim is None:
        dim = min(int(np.sum(np.cumsum(populations) < 1 - _LEFT_OUT)) + 2, MOST_BY_DEFAULT)
    value, error = gaussian_figure(fit, lambda state: state.density_matrix(dim))
    estimates = Estimates(
        MatrixEstimate(value, error.real.copy(), error.imag.copy()),
        {observable.name: observable_estimate(fit, observable) for observable in observables},
    )
    figures = {}
    for key, figure in FIGURES.items():
        if figure.of_gaussian and not figure.from_moments:
            found = _at_most(_estimate(fit, figure.of_gaussian), figure.greatest)
            figures[key] = replace(found, quadrature_power=figure.quadrature_power)
    left_out = 1 - populations[:dim].sum()
    message = (
        f"The state reaches past dimension {dim}: {left_out:.2g} of its population lies higher. Every figure is right, "
        "but the matrix is only a corner of the state. Its mean and covariance describe it completely."
    )
    return estimates, figures, [Notice("truncation", message)] if dim and left_out > _TRUNCATED else []


def physical_state(fit: GaussianFit) -> Gaussian:
    """The fitted state, or if noise took it past the uncertainty relation det V ≥ 1/16, the nearest pure one.

    Nearest means in standard errors, so what was measured well moves least. The constraint is linearised, repeatedly.
    """
    fitted = parameters = _parameters(fit)
    if _is_physical(fitted):
        return gaussian_of(fitted)
    for _ in range(20):
        xx, xp, pp = parameters[2:]
        gradient = np.array([0, 0, pp, -2 * xp, xx])
        missing = 1 / 16 - (xx * pp - xp**2) - gradient @ (fitted - parameters)
        parameters = fitted + fit.uncertainty @ gradient * missing / (gradient @ fit.uncertainty @ gradient)
    # Far from the relation, as with a wrong scale, that may not settle. Noise added at all phases always gets there.
    xx, xp, pp = parameters[2:]
    added = math.hypot((xx - pp) / 2, xp, 1 / 4) - (xx + pp) / 2
    return gaussian_of(parameters + np.array([0, 0, added, 0, added]))


def gaussian_figure(fit: GaussianFit, function: Callable[[Gaussian], ArrayLike]) -> tuple[np.ndarray, np.ndarray]:
    """A function of the physical state, and its standard error. Both are NaN if the least variance is undetermined.

    For a complex function, the errors of the two parts are the real and the imaginary part of the second array.
    """
    state = physical_state(fit)
    if not is_clearly_positive(extreme_variances(fit)[0]):
        unknown = np.asarray(function(state)) * math.nan
        return unknown, unknown
    return _propagate(_parameters(state), fit.uncertainty, function)


def gaussian_fidelity(fit: GaussianFit, other: State) -> Estimate:
    """The fidelity of the fitted state to any other."""
    if (gaussian := as_gaussian(other)) is not None:
        return _at_most(_estimate(fit, gaussian.fidelity))
    if (ket := other.ket(other.dim)) is not None:
        return _at_most(_estimate(fit, lambda state: np.vdot(ket, state.density_matrix(len(ket)) @ ket).real))
    sigma = other.density_matrix(other.dim)
    return _at_most(_estimate(fit, lambda state: merit.fidelity(state.density_matrix(len(sigma)), sigma)))


def observable_estimate(fit: GaussianFit, observable: Observable) -> Estimate:
    """An observable of the Gaussian state. One that `is_quadratic` is right for any state with these moments.

    Moments take the covariance as it was fitted, which leaves them unbiased. Other operators need a physical state.
    """

    def function(state: Gaussian) -> complex:
        return complex(observable.formula(np.array([state.expectation(each) for each in observable.operators]))[0])

    if all(isinstance(operator, Polynomial) for operator in observable.operators):
        value, error = _propagate(_parameters(fit), fit.uncertainty, function)
    else:
        value, error = gaussian_figure(fit, function)
    if observable.is_ratio:
        denominator = observable_estimate(fit, Observable("denominator", observable.operators[:1]))
        if not abs(denominator.value) > CLEARLY_NOT_ZERO * denominator.error:
            return UNDETERMINED
    power = observable.quadrature_power
    if observable.is_complex:
        return Estimate(
            complex(value), float(error.real), float(error.imag), math.nan, math.nan, quadrature_power=power
        )
    estimate = Estimate(float(value.real), float(error.real), quadrature_power=power)
    return _at_most(estimate) if observable.is_fidelity else estimate


def _propagate(
    centre: np.ndarray, uncertainty: np.ndarray, function: Callable[[Gaussian], ArrayLike]
) -> tuple[np.ndarray, np.ndarray]:
    """f and its error √(∇fᵀ·uncertainty·∇f), by central differences along the five principal axes of the errors."""
    variances, axes = np.linalg.eigh(uncertainty)
    steps = _STEP * (axes * np.sqrt(np.maximum(variances, 0))).T
    value, *moved = (np.asarray(function(gaussian_of(each))) for each in (centre, *(centre + steps), *(centre - steps)))
    slopes = (np.array(moved[:5]) - moved[5:]) / (2 * _STEP)
    error = np.linalg.norm(slopes.real, axis=0)
    return value, error + 1j * np.linalg.norm(slopes.imag, axis=0) if np.iscomplexobj(slopes) else error


def _estimate(fit: GaussianFit, function: Callable[[Gaussian], float]) -> Estimate:
    value, error = gaussian_figure(fit, function)
    return Estimate(float(value), float(error))


def _at_most(estimate: Estimate, greatest: float = 1) -> Estimate:
    """Rounding can take a figure of a pure state, such as its fidelity, just past the `greatest` that is possible."""
    return replace(estimate, value=float(np.minimum(estimate.value.real, greatest)))


def _parameters(state: GaussianFit | Gaussian) -> np.ndarray:
    return np.concatenate([state.mean, state.covariance[[0, 0, 1], [0, 1, 1]]])


def _is_physical(parameters: np.ndarray) -> bool:
    xx, xp, pp = parameters[2:]
    return bool(xx > 0 and xx * pp - xp**2 >= 1 / 16)
