"""What a plan is made for: the light, from a known state or a pilot run, and the figures whose errors matter."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.limits import MAX_DIM
from qhtcli.core.result import MOST_BY_DEFAULT, GaussianFit, Histogram, Result
from qhtcli.fitting.gaussian import physical_state
from qhtcli.homodyne.data.averaging.kernels import operator_kernel
from qhtcli.homodyne.data.grid import SampleGrid
from qhtcli.homodyne.data.moments import TO_COVARIANCE
from qhtcli.homodyne.methods import method_of
from qhtcli.homodyne.planning.prediction import (
    ExtremeVariancePrediction,
    KernelPrediction,
    MomentPrediction,
    Moments,
    exact_grid,
)
from qhtcli.physics.gaussian import VACUUM, Gaussian, as_gaussian
from qhtcli.physics.observables import CLEARLY_NOT_ZERO, Observable
from qhtcli.physics.operators import Matrix, Operator, Parity, Polynomial
from qhtcli.physics.states import State, state_from_array

SQUEEZING = ("min_variance_db", "max_variance_db")
"""The keys of `merit` that can be planned for."""

_ROUND_COUNTS = (6, 12, 18, 24, 30, 36, 48, 60, 72, 90, 120, 180)
"""The numbers of phases that a plan chooses from. Their angles are round, and include 30°, 60° and 90°."""
_FOR_MOMENTS_ALONE = 24
"""Phases, for a state that is too large for any matrix."""
_VISIBLE = 3
"""A population shows in N samples from about this number over N: its coherences with the rest then reach 1σ."""
_NEAR_MINIMUM = 1.05
"""By default, one phase has a variance within this factor of the least."""
_ISOTROPIC = 1.1
"""With a smaller ratio of the greatest variance to the least, there is no one angle to aim at."""
_NO_LIGHT, _WEAK_LIGHT = 1e-6, 0.1
"""Below ⟨n⟩ = 10⁻⁶, g2 would need 10¹³ samples and is refused. Below 0.1 it needs over 1,000, and a note says so."""
_LEAST_KURTOSIS = 1.1
"""At a kurtosis of 1, x² would have no scatter at all, and a plan would give that phase no samples."""
_SMOOTHING = 30
"""A pilot's fourth moment is averaged over the phases with the weight exp(this·cos 2Δφ), which is ±5° wide."""


@dataclass(frozen=True, eq=False)
class Light:
    """The state before the loss, and the detector's efficiency."""

    state: State
    efficiency: float
    vacuum_variance: float = 0.25
    pilot: Result | None = None
    """If there is one, the low moments are taken from its samples. Those of a fitted ρ can be decibels off."""
    efficiency_error: float = 0.0

    @classmethod
    def of_pilot(cls, pilot: Result, observables: Sequence[Observable | str], efficiency: float | None) -> "Light":
        """A plan needs a physical state, which a kernel estimate is not. So the pilot's histogram is fitted."""
        if pilot.shots:
            raise QhtError(
                "a plan shares samples among phases, and heterodyne shots have none. `qhtcli report` of the result "
                "says how many shots its next order of moments needs."
            )
        if pilot.noise is None and pilot.histogram.phases is not None:
            raise QhtError(
                "the pilot has no fit of its noise against the phase. That takes three phases, and results of "
                "older versions lack it. Run `qhtcli optimize` on its samples again, or record more phases."
            )
        state: State
        only_moments = all(isinstance(each, str) or each.is_quadratic for each in observables)
        rho = method_of(pilot).own_state(pilot)
        if pilot.noise and (only_moments or pilot.gaussian):
            state = _gaussian_of(pilot)
        else:
            from qhtcli.homodyne.methods.maxlik.estimate import estimate_maxlik

            if not isinstance(rho, np.ndarray):
                rho = estimate_maxlik(pilot.histogram, [], efficiency=pilot.efficiency, bootstrap=0)[0].rho.value
            if not np.isfinite(rho).all() and pilot.histogram.phases is not None:
                raise QhtError("the pilot's phases do not determine its state. Record a pilot at more phases.")
            state = state_from_array(np.nan_to_num(rho))
        return cls(state, efficiency or pilot.efficiency, pilot.vacuum_variance, pilot)

    def moments(self, grid: SampleGrid) -> Moments:
        """The detected light's moments at the phases of the grid."""
        if not (self.pilot and self.pilot.noise):
            return Moments.of(grid)
        phases = np.arange(grid.total.shape[1]) * np.pi / grid.total.shape[1]
        gaussian = _gaussian_of(self.pilot).after_loss(self.efficiency)
        noise = (_kurtosis(self.pilot.histogram, phases) - 1) * gaussian.variance(phases) ** 2
        return Moments(gaussian, np.zeros(len(phases)), noise)

    def levels(self, population: float) -> int:
        """The least dimension that leaves out no more than this population."""
        gaussian = as_gaussian(self.state)
        populations = (gaussian.after_loss(self.efficiency) if gaussian else self.state).populations(MAX_DIM)
        return int(np.count_nonzero(np.cumsum(populations) < 1 - max(population, 1e-10))) + 1


def _gaussian_of(pilot: Result) -> Gaussian:
    """The physical Gaussian state with the pilot's mean and covariance, before the loss."""
    assert pilot.noise is not None
    to_covariance = TO_COVARIANCE / pilot.efficiency
    xx, xp, pp = to_covariance @ (pilot.noise.coefficients - [1 / 4, 0, 0])
    uncertainty = np.zeros((5, 5))
    uncertainty[2:, 2:] = to_covariance @ pilot.noise.uncertainty @ to_covariance.T
    mean = np.nan_to_num([pilot.observables[name].value.real for name in ("x", "p")])
    return physical_state(GaussianFit(mean, VACUUM + np.array([[xx, xp], [xp, pp]]), uncertainty))


def _kurtosis(histogram: Histogram, phases: np.ndarray) -> np.ndarray:
    """⟨r⁴⟩/⟨r²⟩² of a pilot's samples near each of the phases."""
    assert histogram.phases is not None
    sizes = histogram.counts.sum(axis=1)
    r = histogram.x - (histogram.counts @ histogram.x / sizes)[:, None]
    second, fourth = (np.sum(histogram.counts * r**k, axis=1) / sizes for k in (2, 4))
    # That of n normal numbers is 3·(n − 1)/(n + 1) on average.
    by_row = fourth / np.maximum(second**2, 1e-300) * (sizes + 1) / np.maximum(sizes - 1, 1)
    weights = sizes * np.exp(_SMOOTHING * np.cos(2 * (phases[:, None] - histogram.phases)))
    return np.maximum(weights @ by_row / weights.sum(axis=1), _LEAST_KURTOSIS)


@dataclass(frozen=True, eq=False)
class Target:
    """One figure, and the ways in which `optimize` can get it. Like `optimize`, it takes the most precise."""

    name: str
    ways: Sequence[KernelPrediction | MomentPrediction | ExtremeVariancePrediction]
    from_efficiency: np.ndarray
    """The error of each part that comes from the efficiency's. No number of samples lowers it."""
    needs_rho: bool = False
    """Whether too few phases would bias it."""
    notes: tuple[str, ...] = ()

    def variance(self, counts: np.ndarray) -> np.ndarray:
        """Of each part, with `counts` samples at the phases."""
        return min((way.variance(counts) for way in self.ways), key=np.sum)

    def choose(self, counts: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """For the estimator of least variance at these counts, the function from shares to the variances v_j."""
        return min(self.ways, key=lambda way: way.variance(counts).sum()).spreads


def needed_phases(light: Light, observables: Sequence[Observable | str], size: int) -> tuple[int, int]:
    """The fewest phases that resolve the state and the operators in `size` samples, and a round number to take.

    For the squeezing, the round number is raised until a phase comes near the minimum.
    """
    needed = light.levels(_VISIBLE / size)
    operators = [operator for each in observables if not isinstance(each, str) for operator in each.operators]
    gives_up_rho = needed > _ROUND_COUNTS[-1] and all(isinstance(operator, Polynomial) for operator in operators)
    least = max(
        [_FOR_MOMENTS_ALONE if gives_up_rho else needed, *(_harmonics(operator, size) for operator in operators)]
    )
    counts = [count for count in _ROUND_COUNTS if count >= least] or [least]
    if SQUEEZING[0] in observables:
        gaussian = light.moments(exact_grid(light.state, light.efficiency, 3, size)).gaussian
        counts = [count for count in counts if _miss(gaussian, count) < _NEAR_MINIMUM] or counts[-1:]
    return needed, counts[0]


def _harmonics(operator: Operator, size: int) -> int:
    """The phases that an operator's kernel needs. A fidelity can do without harmonics that are tiny beside 1/√N."""
    if not isinstance(operator, Matrix):
        return operator.order + 1 if isinstance(operator, Polynomial) else 1
    elements = operator.elements
    if abs(np.trace(elements) - 1) > 1e-6 or abs(np.linalg.norm(elements) - 1) > 1e-6:
        return max(map(abs, operator.harmonics), default=0) + 1
    weights = [np.sum(np.abs(np.diagonal(elements, d)) ** 2) for d in range(len(elements))]
    return int(np.count_nonzero(np.cumsum(weights[::-1]) > 0.05 / math.sqrt(size)))


def _miss(gaussian: Gaussian, count: int) -> float:
    """The least variance at any of `count` equally spaced phases, over the true least."""
    return float(gaussian.variance(np.arange(count) * np.pi / count).min() / np.linalg.eigvalsh(gaussian.covariance)[0])


def targets_at(light: Light, observables: Sequence[Observable | str], count: int, size: int) -> list[Target]:
    """The targets at `count` equally spaced phases, for a run of about `size` samples."""
    grid = exact_grid(light.state, light.efficiency, count, size)
    moments = light.moments(grid)
    return [
        _squeezing(each, light, moments, size) if isinstance(each, str) else _observable(each, light, moments, grid)
        for each in observables
    ]


def _squeezing(key: str, light: Light, moments: Moments, size: int) -> Target:
    """The least or the greatest variance in dB."""
    variances, axes = np.linalg.eigh(moments.gaussian.after_loss(1 / light.efficiency).covariance)
    which = SQUEEZING.index(key)
    angle = math.atan2(axes[1, which], axes[0, which]) % math.pi
    slope = 10 / math.log(10) / variances[which]
    # V = 1/4 + (V_detected − 1/4)/η, so dV/dη = −(V − 1/4)/η.
    from_efficiency = np.array([slope * abs(variances[which] - 1 / 4) * light.efficiency_error / light.efficiency])
    if variances[1] < _ISOTROPIC * variances[0]:
        # The noise then picks the angle, and the error is about twice that of the mean variance.
        level = MomentPrediction(moments, light.efficiency, lambda g: slope * np.trace(g.covariance)[None])
        return Target(key, [level], from_efficiency)
    notes: tuple[str, ...] = ()
    if not which and (miss := _miss(moments.gaussian, len(moments.skew))) > _NEAR_MINIMUM:
        degrees, decibels = math.degrees(angle), 10 * math.log10(miss)
        notes = (
            f"The nearest phase is {decibels:.1f} dB off the minimum. Turn all so that one lies at {degrees:.1f}°.",
        )
    return Target(
        key, [ExtremeVariancePrediction(moments, light.efficiency, angle, size)], from_efficiency, notes=notes
    )


def _observable(observable: Observable, light: Light, moments: Moments, grid: SampleGrid) -> Target:
    unit = (4 * light.vacuum_variance) ** (observable.quadrature_power / 2)

    def parts(value: np.ndarray | complex) -> np.ndarray:
        return unit * np.array([np.real(value), np.imag(value)][: 1 + observable.is_complex])

    def figure(state: Gaussian) -> np.ndarray:
        return parts(observable.formula(np.array([state.expectation(each) for each in observable.operators]))[0])

    def corrected(efficiency: float) -> np.ndarray:
        """The value from the same detected light, if it is corrected for this efficiency."""
        if observable.is_quadratic:
            return figure(moments.gaussian.after_loss(1 / efficiency))
        return parts(_linearised(observable, replace(light, efficiency=efficiency), grid)[0])

    if all(isinstance(each, Polynomial) and not each.order for each in observable.operators):
        raise OptionError(f"{observable.name} is a constant, and has no error to plan. Leave it out.")
    notes = _ratio_notes(observable, light, moments)
    ways: list[KernelPrediction | MomentPrediction] = []
    if observable.is_quadratic:
        ways.append(MomentPrediction(moments, light.efficiency, figure))
    # For Gaussian light the fit of the moments is the best that there is, and a pilot tells no more than its moments.
    if not (ways and (light.pilot or as_gaussian(light.state))):
        ways.append(KernelPrediction(grid, parts(_linearised(observable, light, grid)[1])))
    needs_rho = not all(isinstance(each, Polynomial) for each in observable.operators)
    from_efficiency = parts(0)
    if light.efficiency_error:
        step = light.efficiency * (-1e-3 if light.efficiency > 3 / 4 else 1e-3)  # Kernels need 1/2 < η ≤ 1.
        slope = (corrected(light.efficiency + step) - corrected(light.efficiency)) / step
        from_efficiency = np.abs(slope).round(8) * light.efficiency_error  # That of g2 is 0 but for rounding.
    return Target(observable.name, ways, from_efficiency, needs_rho, notes)


def _ratio_notes(observable: Observable, light: Light, moments: Moments) -> tuple[str, ...]:
    """g2 divides by ⟨n⟩², and `optimize` gives it only once ⟨n⟩ is clearly above zero. Say so if that takes long."""
    if not observable.is_ratio:
        return ()
    photons = moments.gaussian.after_loss(1 / light.efficiency).expectation(observable.operators[0]).real
    if photons < _NO_LIGHT:
        raise OptionError(f"{observable.name} has no value in the vacuum, so its error cannot be planned.")
    # Light as weak as this has about the vacuum's error of ⟨n⟩, which is 1/(η·√(2N)).
    least = (CLEARLY_NOT_ZERO / (light.efficiency * photons)) ** 2 / 2
    return (f"{observable.name} has no value below about {least:,.0f} samples.",) if photons < _WEAK_LIGHT else ()


def _linearised(observable: Observable, light: Light, grid: SampleGrid) -> tuple[complex, np.ndarray]:
    """The true value, and the kernel (phases, x) that `optimize` starts from, which is linearised about it."""
    if isinstance(parity := observable.operators[0], Parity):
        dim = _likely_dimension(light, grid.size)
        if dim > MOST_BY_DEFAULT:
            raise OptionError(f"the state reaches past {MOST_BY_DEFAULT} photons, where optimize gives no parity.")
        observable = replace(observable, operators=(parity.matrix(dim),))
    if light.efficiency <= 1 / 2 and isinstance(observable.operators[0], Matrix):
        raise OptionError(
            f"{observable.name} has no kernel at an efficiency of 0.5 or less. Plan for the light as it is detected: "
            "put the loss into the state, or analyse the pilot with --efficiency 1."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        kernels = [operator_kernel(grid, operator, light.efficiency) for operator in observable.operators]
    count = grid.total.shape[1]
    if any(kernel is None for kernel in kernels):
        raise OptionError(
            f"{count} phases do not determine {observable.name}. Raise --phases or -n, or leave out --phases."
        )
    means = np.sum(np.array(kernels) * grid.total, axis=(1, 2)) / grid.size
    value, gradient = observable.formula(means)
    kernel = np.tensordot(gradient, np.array(kernels), 1)
    if not np.all(np.abs(kernel) < 1e60):
        raise OptionError(f"the kernel of {observable.name} overflows at this efficiency. Leave it out.")
    return value, kernel


def _likely_dimension(light: Light, size: float) -> int:
    """About the dimension that `optimize` will choose, and in which it sums the parity: see averaging/dimension.py."""
    populations, n = light.state.populations(MAX_DIM), np.arange(MAX_DIM)
    mean = populations @ n
    from_moments = int(mean + 3 * math.sqrt(populations @ (n - mean) ** 2) + 1 + 1e-9)
    return max(light.levels(4 / math.sqrt(size)), from_moments) + 2
