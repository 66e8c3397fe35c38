"""Error bars of a fit: the scatter of any function of ρ over replicas.

A replica is the fit of a histogram that was drawn anew from the measured one, with its own draw of the calibration.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from math import nan

import numpy as np

from qhtcli.errors import OptionError
from qhtcli.estimation.maxlik.likelihood import BinnedData, StateFit
from qhtcli.estimation.maxlik.solver import maximise
from qhtcli.estimation.result import Estimate
from qhtcli.limits import MAX_BOOTSTRAP, MAX_REPLICA_ELEMENTS
from qhtcli.mapping import Runner
from qhtcli.physics import merit
from qhtcli.physics.observables import Observable
from qhtcli.physics.states import State

_REPLICA_ITERATIONS = 2000
"""Fewer than the fit itself may take, since a replica starts near its maximum."""

_BATCH = 5
"""Replicas in one task: enough to share the cost of the model, and few enough to keep every worker busy."""


def check_replicas(count: int | None, dim: int) -> None:
    """Refuse more replicas than a result can store."""
    most = min(MAX_BOOTSTRAP, MAX_REPLICA_ELEMENTS // dim**2)
    if count is not None and not 0 <= count <= most:
        raise OptionError(f"--bootstrap must be from 0 to {most} in dimension {dim}, not {count}.")


def default_replicas(fit: StateFit) -> int:
    """100, for error bars that are good to 7%, and down to 30 (13%) where fits like this one are slow."""
    seconds = 1e-8 * (fit.iterations + 10) * (len(fit.rho) + 10) ** 3  # A model, so that the clock decides nothing.
    return int(np.clip(round(30 / seconds, -1), 30, 100))


@dataclass(frozen=True, eq=False)
class Resampling:
    """All that a replica depends on besides its number, so that it is the same wherever it runs."""

    data: BinnedData
    fit: StateFit
    seed: int
    scale_error: float
    offset_error: float

    def run(self, count: int, runner: Runner) -> list[StateFit]:
        batches = [range(start, min(start + _BATCH, count)) for start in range(0, count, _BATCH)]
        fits: list[StateFit] = []
        for batch in runner.map(self._fit_batch, batches):
            fits += batch
            runner.progress("Bootstrap", len(fits), count)
        return fits

    def _fit_batch(self, numbers: range) -> list[StateFit]:
        model = lru_cache(maxsize=1)(self.data.model)  # With an exact calibration, one serves the batch.
        fits = []
        for number in numbers:
            random = np.random.Generator(np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=(number,))))
            scale, offset = random.standard_normal(2) * [self.scale_error, self.offset_error]
            measurement = model(len(self.fit.rho), np.exp(scale), offset)
            counts = _resample(self.data.counts, random)
            fits.append(maximise(measurement, counts, self.fit, max_iterations=_REPLICA_ITERATIONS))
        return fits


def _resample(counts: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """N samples drawn from all the cells at once. Drawn row by row, a row with a single sample would never vary."""
    drawn, occupied = np.zeros_like(counts), counts > 0
    drawn[occupied] = random.multinomial(counts.sum(), counts[occupied] / counts.sum())
    return drawn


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
