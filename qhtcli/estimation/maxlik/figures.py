"""Functions of the fitted ρ, with errors from their scatter over the bootstrap replicas."""

from collections.abc import Callable
from math import nan

import numpy as np

from qhtcli.estimation.result import Estimate
from qhtcli.physics import merit
from qhtcli.physics.observables import Observable
from qhtcli.physics.states import State


def scatter(values: np.ndarray) -> np.ndarray:
    """The standard deviation along the first axis, which counts replicas. NaN for fewer than two."""
    return np.std(values, axis=0, ddof=1) if len(values) > 1 else np.full(values.shape[1:], nan)


def fidelity_estimate(rho: np.ndarray, replicas: np.ndarray | None, state: State) -> Estimate:
    """The fidelity of `rho` to a pure or mixed `state`, which may reach past the dimension of `rho`."""
    sigma = state.density_matrix(len(rho))
    return _figure(lambda fit: merit.fidelity(fit, sigma), rho, np.empty(0) if replicas is None else replicas)


def observable_estimate(
    observable: Observable, rho: np.ndarray, replicas: np.ndarray, determined: bool, least_denominator: float
) -> Estimate:
    """NaN unless it is `determined`, and for a ratio whose denominator is below `least_denominator`."""
    if observable.is_ratio and abs(observable.operators[0].expectation(rho)) < least_denominator:
        determined = False
    values = np.array([observable.expectation(fit) if determined else complex(nan, nan) for fit in (rho, *replicas)])
    error, error_imag = float(scatter(values[1:].real)), float(scatter(values[1:].imag))
    if observable.is_complex:
        return Estimate(complex(values[0]), error, error_imag, nan, nan, quadrature_power=observable.quadrature_power)
    return Estimate(float(values[0].real), error, quadrature_power=observable.quadrature_power)


def merit_estimates(rho: np.ndarray, replicas: np.ndarray, has_variances: bool) -> dict[str, Estimate]:
    """The figures of merit by their JSON keys. The variances and their angles are NaN unless `has_variances`."""
    figures = {
        "purity": _figure(merit.purity, rho, replicas),
        "wigner_origin": _figure(merit.wigner_origin, rho, replicas, quadrature_power=-2),
        "negative_volume": _figure(merit.negative_volume, rho, replicas),
    }
    squeezing = _squeezing(rho, replicas)
    return figures | (squeezing if has_variances else dict.fromkeys(squeezing, Estimate(nan, nan)))


def _figure(
    function: Callable[[np.ndarray], float], rho: np.ndarray, replicas: np.ndarray, quadrature_power: int = 0
) -> Estimate:
    error = float(scatter(np.array([function(replica) for replica in replicas])))
    return Estimate(function(rho), error, quadrature_power=quadrature_power)


def _squeezing(rho: np.ndarray, replicas: np.ndarray) -> dict[str, Estimate]:
    least, greatest, angle = merit.squeezing(rho)
    values = np.array([merit.squeezing(replica) for replica in replicas]).reshape(-1, 3)
    values[:, 2] = (values[:, 2] - angle + np.pi / 2) % np.pi  # An axis at 179° is next to one at 1°.
    errors = scatter(values).tolist()
    return {
        "min_variance_db": Estimate(least, errors[0]),
        "max_variance_db": Estimate(greatest, errors[1]),
        "min_variance_angle": Estimate(angle, errors[2]),
        "max_variance_angle": Estimate((angle + np.pi / 2) % np.pi, errors[2]),
    }
