"""Functions of a fitted ρ, with errors that include the bias of the fit.

The B replicas ρ_b are fits of samples drawn from a known state σ (see `bootstrap`). They lie as far from σ as the fit
does from the truth, so the error of any function f is their root mean square distance, √(Σ_b (f(ρ_b) − f(σ))²/B).
Two figures need more than that: the negative volume, and the fidelity to a mixed state.
"""

from collections.abc import Callable
from math import nan
from typing import Any

import numpy as np

from qhtcli.core.result import Estimate, Likelihood, Result
from qhtcli.fitting.tracks import between_tracks
from qhtcli.physics import merit
from qhtcli.physics.figures import FIGURES, NEGATIVE_VOLUME
from qhtcli.physics.observables import Observable
from qhtcli.physics.states import State
from qhtcli.physics.wigner import wigner

Function = Callable[[np.ndarray], Any]
"""From a density matrix to a real number, or to an array of them."""

_REAL_DIP = 3.0
"""A dip of W below zero is real if it is somewhere this many of its errors deep. At 2, a squeezed state has several."""

_ROUNDING = 1e-12
"""W above minus this is not negative. Rounding would otherwise join separate dips, far from the origin."""


def replica_error(function: Function, likelihood: Likelihood) -> np.ndarray:
    """The root mean square of f(ρ_b) − f(σ), in the shape of f. NaN for fewer than two replicas.

    A fit of the first release has no σ, and keeps the standard deviation of f(ρ_b) as its error.
    """
    replicas, drawn_from = likelihood.replicas, likelihood.drawn_from
    if len(replicas) < 2:
        return np.full(np.shape(function(np.eye(replicas.shape[1], dtype=complex) / replicas.shape[1])), nan)
    values = np.array([function(replica) for replica in replicas])
    error = values.std(axis=0, ddof=1) if drawn_from is None else _rms(values - function(drawn_from))
    return np.maximum(error, _among_rivals(function, likelihood))


def _among_rivals(function: Function, likelihood: Likelihood) -> np.ndarray | float:
    return 0.0 if likelihood.rivals is None else np.ptp([function(rho) for rho in likelihood.rivals], axis=0)


def error_of(function: Function, result: Result) -> np.ndarray:
    """The error of `function` of the ρ of a maximum-likelihood `result`, in the shape of the function's value."""
    assert result.likelihood is not None
    return _with_tracks(replica_error(function, result.likelihood), function, result)


def _with_tracks(error: np.ndarray, function: Function, result: Result) -> np.ndarray:
    """`error` and, if the phase was tracked, the share of its uncertainty."""
    if result.track_states is None:
        return error
    return np.sqrt(error**2 + between_tracks(np.array([function(rho) for rho in result.track_states])))


def fidelity_estimate(result: Result, state: State) -> Estimate:
    """F = (Tr √(√ρ τ √ρ))² of a maximum-likelihood `result` to the state τ, which may reach past its dimension.

    If τ is mixed, F depends on the roots of the small eigenvalues of the truth, which the fit and σ have both lost. The
    error is then at least each of two measures of what a fit loses so: F times the replicas' distance 1 − F(ρ_b, σ),
    and F(mean of ρ_b, τ) − mean of F(ρ_b, τ), since the mean of the replicas has all the small eigenvalues of noise.
    """
    rho, likelihood = result.rho.value, result.likelihood
    assert likelihood is not None
    target = state.density_matrix(len(rho))
    if result.phase_note and _lacks_odd_elements(result) and abs(target[::2, 1::2]).sum() > _ROUNDING:
        return Estimate(nan, nan)

    def fidelity(fit: np.ndarray) -> float:
        return merit.fidelity(fit, target)

    value, error = min(1.0, fidelity(rho)), replica_error(fidelity, likelihood)
    replicas, drawn_from = likelihood.replicas, likelihood.drawn_from
    if drawn_from is not None and len(replicas) > 1 and state.ket(1) is None:
        distance = replica_error(lambda fit: merit.fidelity(fit, drawn_from), likelihood)
        concavity = fidelity(replicas.mean(axis=0)) - np.mean([fidelity(replica) for replica in replicas])
        error = np.max([error, value * distance, concavity])
    return Estimate(value, float(_with_tracks(error, fidelity, result)))


def _lacks_odd_elements(result: Result) -> bool:
    """Whether the phase was tracked only modulo π, which leaves the elements with odd n − m at 0, without errors."""
    return len(result.rho.value) > 1 and result.rho.value[1, 0] == 0 and bool(np.isnan(result.rho.error_real[1, 0]))


def observable_estimate(observable: Observable, rho: np.ndarray, likelihood: Likelihood) -> Estimate:
    """Tr(ρA), or the observable's formula of several such means, with the errors of its real and imaginary parts."""
    value, power = observable.expectation(rho), observable.quadrature_power
    error, error_imag = replica_error(lambda fit: np.array([observable.expectation(fit)]).view(float), likelihood)
    if observable.is_complex:
        return Estimate(value, float(error), float(error_imag), nan, nan, quadrature_power=power)
    is_fidelity = observable.name.strip().lower().startswith("fidelity")  # Rounding must not take it past 1.
    return Estimate(min(value.real, 1.0) if is_fidelity else value.real, float(error), quadrature_power=power)


def merit_estimates(rho: np.ndarray, likelihood: Likelihood) -> dict[str, Estimate]:
    """The figures of merit that follow from a fitted ρ, by their keys. The squeezing does not: see squeezing.py."""
    found = {}
    for key, figure in FIGURES.items():
        if (function := figure.of_matrix) and not figure.from_moments:
            is_volume = figure is NEGATIVE_VOLUME
            error = negative_volume_error(rho, likelihood) if is_volume else float(replica_error(function, likelihood))
            value = min(float(figure.greatest), function(rho))
            found[key] = Estimate(value, error, quadrature_power=figure.quadrature_power)
    return found


def negative_volume_error(rho: np.ndarray, likelihood: Likelihood) -> float:
    """The error of V = ∫ max(−W, 0), with the floor that noise gives it.

    Wherever the true W is near zero, noise makes dips below zero. σ has these dips too, so its replicas cannot show
    them as a bias. Each connected dip of the fit is therefore judged by its depth: it is real if that exceeds
    `_REAL_DIP` errors of W, and the whole volume V_noise of the others counts as error. With V_real the volume within
    the real dips, the error is the root mean square of V_real(ρ_b) − V_real(σ) + V_noise, and at least the standard
    deviation of V(ρ_b). A state with no real dip thus has a negative volume within one error of zero.
    """
    from scipy.ndimage import label

    if len(likelihood.replicas) < 2 or likelihood.drawn_from is None:
        return float(replica_error(merit.negative_volume, likelihood))
    radius = np.sqrt(len(rho)) + 2
    # The finest fringes have the period π/(2·radius), and get five points or more.
    axis, step = np.linspace(-radius, radius, max(200, int(6.5 * radius**2)), retstep=True)
    fitted, centre = (wigner(state, axis, axis) for state in (rho, likelihood.drawn_from))
    dips, count = label(fitted < -_ROUNDING)  # The dips are numbered from 1, and all the rest of the plane is 0.

    def volumes(w: np.ndarray) -> np.ndarray:
        return np.bincount(dips.ravel(), np.maximum(-w, 0).ravel(), count + 1) * step**2

    squares, by_replica = np.zeros_like(fitted), np.zeros((len(likelihood.replicas), count + 1))
    for row, replica in zip(by_replica, likelihood.replicas, strict=True):
        w = wigner(replica, axis, axis)
        squares += (w - centre) ** 2
        row[:] = volumes(w)
    is_deep = fitted < -_ROUNDING - _REAL_DIP * np.sqrt(squares / len(by_replica))
    is_real = np.isin(np.arange(count + 1), dips[is_deep])
    deviations = (by_replica - volumes(centre))[:, is_real].sum(axis=1) + volumes(fitted)[~is_real].sum()
    between = _among_rivals(merit.negative_volume, likelihood)
    return float(max(_rms(deviations), by_replica.sum(axis=1).std(ddof=1), between))


def _rms(deviations: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(deviations**2, axis=0))
