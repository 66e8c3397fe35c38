"""The model of a parametric oscillator below threshold, and its fit.

With x = √(P/P_threshold), the half width γ and the phase noise θ rms, the noise over the shot noise is

    V∓(f) = 1 ∓ 4ηx / ((1 ± x)² + (f/γ)²)
    V(f, φ) = (V₊ + V₋)/2 − (V₊ − V₋)/2 · exp(−2θ²) · cos 2(φ − φ₀)

The fit is in p = (η, θ², ln γ, x at the strongest pump, and a φ₀ for each run that has three phases).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from math import log, nan, pi, sqrt
from typing import Any

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice
from qhtcli.core.result import Estimate
from qhtcli.core.rounding import rate_text
from qhtcli.physics.statistics import chi2_tail
from qhtcli.spectra.points import Points
from qhtcli.spectra.ratios import DECIBELS
from qhtcli.spectra.result import FittedCurve, ModelFit

EFFICIENCY, PHASE_VARIANCE, LOG_WIDTH, AMPLITUDE = range(4)
"""The places in p."""

_BOUNDS = np.array([(1e-6, 1), (0, 2), (-10, 40), (1e-6, 1 - 1e-6)])
_EXAMPLES = {"phase_noise": "20mrad", "half_width": "36MHz", "pump_ratio": 0.5, "threshold": 400, "efficiency": 0.9}
"""In the order in which a message suggests holding them."""

_POOR, _DOUBTFUL = 1e-4, 0.05
"""The chances of χ² below which the fit warns, and below which it widens its errors."""
_CLEAR = 4
"""Standard errors that noise does not reach."""
_Z = 1.96


def variance(p: np.ndarray, pump: Any, frequency: Any, phase: Any) -> Any:
    """V at this share of the strongest pump, and at `phase` from the minimum."""
    x, detuning = p[AMPLITUDE] * np.sqrt(pump), (frequency / np.exp(p[LOG_WIDTH])) ** 2
    least, greatest = (1 - 4 * p[EFFICIENCY] * signed / ((1 + signed) ** 2 + detuning) for signed in (x, -x))
    return least + (greatest - least) * (1 - np.exp(-2 * p[PHASE_VARIANCE]) * np.cos(2 * phase)) / 2


def _slopes(function: Callable[[np.ndarray], Any], p: np.ndarray, places: Sequence[int]) -> np.ndarray:
    """(values, places): derivatives by a small imaginary step, which loses no digits."""
    steps = 1e-20j * np.eye(len(p))[list(places)]
    return np.reshape([function(p + step).imag * 1e20 for step in steps], (len(steps), np.size(function(p)))).T


@dataclass(frozen=True)
class _Problem:
    points: Points
    pumps: np.ndarray
    """For each run, as shares of the strongest."""
    free: list[int]

    def model(self, p: np.ndarray) -> np.ndarray:
        """V at each point. Three frequencies stand for its bins, by the rule of Gauss and Hermite."""
        points = self.points
        phases = points.phases - np.append(p[4:], 0)[points.angles]
        sides = points.frequencies + sqrt(3) * np.outer([-1, 0, 1], points.spreads)
        return np.array([1, 4, 1]) / 6 @ variance(p, self.pumps[points.runs], sides, phases)

    def residuals(self, p: np.ndarray) -> np.ndarray:
        return self.points.residuals(self.model(p))

    def solve(self, start: np.ndarray, whiten: Callable, steps: int) -> tuple[float, np.ndarray]:
        """The least χ², and its p."""
        from scipy.optimize import least_squares

        def whole(values: np.ndarray) -> np.ndarray:
            p = start.copy()
            p[self.free] = values
            return p

        if not self.free:
            return float(np.sum(whiten(self.residuals(start)) ** 2)), start
        found = least_squares(
            lambda values: whiten(self.residuals(whole(values))),
            start[self.free],
            lambda values: whiten(_slopes(self.residuals, whole(values), self.free)),
            np.r_[_BOUNDS, np.tile([-np.inf, np.inf], (len(start) - 4, 1))][self.free].T,
            max_nfev=steps,
        )
        return float(2 * found.cost), whole(found.x)


class _Solution:
    """The best p of a problem, and how it would move with the noise of the points."""

    def __init__(self, problem: _Problem, starts: Sequence[np.ndarray]) -> None:
        points, free = problem.points, problem.free
        p = min((problem.solve(start, np.asarray, 25) for start in starts), key=lambda found: found[0])[1]
        for _ in range(2):  # The weights follow the model. Those of the data would favour the points that fell low.
            covariance = points.covariance(problem.model(p))
            self.whitener = np.linalg.inv(np.linalg.cholesky(covariance))
            self.chi2, p = problem.solve(p, self.whitener.__matmul__, 200)
        self.points, self.p, self.model, self.dof = points, p, problem.model(p), len(points.runs) - len(free)
        self.residuals, self.errors = points.residuals(self.model), np.sqrt(covariance.diagonal())
        self.jacobian = _slopes(problem.residuals, p, range(len(p)))
        design = self.whitener @ self.jacobian[:, free]
        self.information = design.T @ design + 1e-6 * np.eye(len(free))  # So that what is undetermined stays finite.
        self.response, self.variances = np.zeros((len(p), len(self.model))), np.zeros(len(p))
        self.response[free] = -np.linalg.solve(self.information, design.T) @ self.whitener
        self.variances[free] = np.linalg.inv(self.information).diagonal()
        # Many points know their noise better than an analyser's scatter did.
        is_doubtful = self.dof > 0 and chi2_tail(self.chi2, self.dof) < _DOUBTFUL
        is_doubtful = is_doubtful or (points.is_noise_measured and self.dof >= 20)
        self.widening = max(self.chi2 / self.dof, 1) if is_doubtful else 1

    def in_errors(self, residuals: np.ndarray) -> np.ndarray:
        """(4,): by how many of its errors these residuals move each parameter."""
        return np.abs(self.response @ residuals)[:4] / np.sqrt(np.maximum(self.variances[:4], 1e-300))

    def estimate(self, function: Callable[[np.ndarray], Any]) -> Estimate:
        """A function of p with its error, or NaN if it rests on a parameter that is not determined."""
        slopes = _slopes(function, self.p, range(len(self.p)))
        if slopes[0, _undetermined(self.p, self.variances * self.widening)].any():
            return Estimate(nan, nan)
        steady, seen = self.points.variances(self.model, slopes[0] @ self.response)
        return Estimate(float(function(self.p)), sqrt(max(steady * self.widening, seen)))

    def squeezing(self, frequency: float, place: int | None = None, value: float = 0) -> Estimate:
        """The least variance in decibels at the strongest pump, with one parameter set to `value`."""
        replaced = np.arange(len(self.p)) == place
        return self.estimate(lambda p: DECIBELS * np.log(variance(np.where(replaced, value, p), 1, frequency, 0)))

    def curves(self, powers: np.ndarray) -> tuple[FittedCurve, ...]:
        points, model = self.points, self.model
        with np.errstate(invalid="ignore", divide="ignore"):
            logarithms = np.log(points.ratios), self.errors / points.share_of_light(model), np.log(model)
        columns = np.vstack([points.frequencies, DECIBELS * np.array(logarithms), self.residuals / self.errors])
        return tuple(
            replace(FittedCurve(each.name, float(powers[each.run]), *columns[:, rows]), phase=each.phase)
            for each, rows in points.rows.items()
        )


def fit_oscillator(points: Points, held: Mapping[str, float], pumps: Sequence[float] | None, name: str) -> ModelFit:
    """Fit the parameters that are not `held`. `pumps` are the runs' powers in a series, and `name` is for messages."""
    strongest, frequency = max(pumps) if pumps else 1.0, float(points.frequencies.min())
    keys = ["efficiency", "phase_noise", "half_width", "threshold" if pumps else "pump_ratio"]
    applying = [key for key in keys if key != "half_width" or points.frequencies.any()]
    free = [*(keys.index(key) for key in applying if key not in held), *range(4, 4 + len(points.first_angles))]
    best = _Solution(_Problem(points, np.divide(pumps or [1], strongest), free), _starts(points, held, strongest))
    notices = _check_fit(best, keys) or _check_levels(best, keys)
    if not notices and (lacking := _undetermined(best.p, best.variances * best.widening)):
        raise _refusal(name, best.p, best.information / best.widening, free, keys, lacking)
    phase_noise, limit = _phase_noise(best.estimate(lambda p: p[PHASE_VARIANCE]))
    found = {
        "efficiency": best.estimate(lambda p: p[EFFICIENCY]),
        "phase_noise": phase_noise,
        "half_width": best.estimate(lambda p: np.exp(p[LOG_WIDTH])),
        keys[AMPLITUDE]: best.estimate(lambda p: strongest / p[AMPLITUDE] ** 2 if pumps else p[AMPLITUDE] ** 2),
    }
    squeezing = {
        "as_fitted": best.squeezing(frequency),
        "without_loss": best.squeezing(frequency, EFFICIENCY, 1),
        "without_phase_noise": best.squeezing(frequency, PHASE_VARIANCE, 0),
    }
    powers, shares = np.array(pumps or [best.p[AMPLITUDE] ** 2]), np.linspace(0, 1, 200) ** 2
    extremes = [DECIBELS * np.log(variance(best.p, shares, frequency, phase)) for phase in (0, pi / 2)]
    parameters = {key: Estimate(held[key], 0.0) if key in held else found[key] for key in applying}
    pump_curves = None if points.is_swept else np.array([shares * powers.max(), *extremes])
    return ModelFit(
        "opo", parameters, best.chi2, best.dof, squeezing, frequency, best.curves(powers), notices, limit, pump_curves
    )


def _starts(points: Points, held: Mapping[str, float], strongest: float) -> list[np.ndarray]:
    amplitudes, widths = [0.3, 0.8], np.log(np.quantile(points.frequencies, [0.3, 1]) + 1)
    if ratio := held.get("pump_ratio") or strongest / held.get("threshold", np.inf):
        amplitudes = [sqrt(ratio)]
    if "half_width" in held:
        widths = np.array([log(held["half_width"])])
    first = held.get("efficiency", 0.7), held.get("phase_noise", 0.05) ** 2
    return [np.array([*first, *each, *points.first_angles]) for each in product(np.unique(widths), amplitudes)]


def _undetermined(p: np.ndarray, variances: np.ndarray) -> list[int]:
    """Those whose error is so large that the model is no longer linear over it, and the error would be false."""
    largest = [p[EFFICIENCY] / 5, 0.05, 0.2, p[AMPLITUDE] / 8]
    return [place for place in range(4) if variances[place] > largest[place] ** 2]


def _refusal(
    name: str, p: np.ndarray, information: np.ndarray, free: list[int], keys: list[str], lacking: list[int]
) -> QhtError:
    """The error that names the fewest parameters which, held fixed, would settle the others."""

    def settles(places: Sequence[int]) -> bool:
        kept, variances = ~np.isin(free, places), np.zeros(len(p))
        variances[np.compress(kept, free)] = np.linalg.inv(information[kept][:, kept]).diagonal()
        return not _undetermined(p, variances)

    unknown = [keys.index(key) for key in _EXAMPLES if key in keys and keys.index(key) in free]
    choices = [each for size in range(1, len(unknown)) for each in combinations(unknown, size) if settles(each)]
    remedy = "They show too little squeezing for that. Check the vacuum, and record more."
    if choices:
        fewest = [" and ".join(keys[place] for place in each) for each in choices if len(each) == len(choices[0])]
        example = ",".join(f"{keys[place]}={_EXAMPLES[keys[place]]}" for place in choices[0])
        remedy = (
            f"Hold {', or '.join(fewest[:3])} fixed, as in opo:{example}. Or record more: both quadratures, "
            "frequencies up to the half width, or a series in the pump's power."
        )
    return QhtError(f"the data in {name} do not determine {', '.join(keys[place] for place in lacking)}. {remedy}")


def _phase_noise(squared: Estimate) -> tuple[Estimate, float | None]:
    """θ from θ², and its upper limit if it may be zero. The 95% interval then reaches from zero to that limit."""
    value, error = sqrt(squared.value.real), squared.error
    if value**2 < _Z * error:
        limit = sqrt(value**2 + _Z * error)
        return Estimate(value, max(1.01 * value, limit - value) / _Z), limit
    return Estimate(value, error and error / (2 * value)), None


def _check_fit(best: _Solution, keys: list[str]) -> tuple[Notice, ...]:
    """Warn of a large χ², and of a parameter that stopped at its limit and would have gone far beyond."""
    points, beyond = best.points, best.in_errors(best.residuals)
    is_poor = best.dof > 0 and chi2_tail(best.chi2 / (1.5 if points.is_noise_measured else 1), best.dof) < _POOR
    if not is_poor and beyond.max() < _CLEAR:
        return ()
    pulls = np.abs(best.residuals / best.errors)
    worst = pulls.argmax()
    name = next(curve.name for curve, rows in points.rows.items() if worst < rows.stop)
    where = f" at {rate_text(points.frequencies[worst], 'Hz', 3)}" if points.is_swept else ""
    limit = f", and {keys[beyond.argmax()]} stops at the limit of what is possible" if beyond.max() >= _CLEAR else ""
    narrower = "Leave out technical noise with --range or --exclude. " if where else ""
    message = (
        f"the oscillator's model does not fit: χ² = {best.chi2:.0f} on {best.dof} degrees of freedom{limit}. The worst "
        f"point is that of {name}{where}, {pulls[worst]:.0f} errors off. The parameters may be wrong by more than "
        f"their errors. {narrower}Check the numbers that are held, and that the vacuum had the signal's local "
        "oscillator."
    )
    return (Notice("poor-fit", message),)


def _check_levels(best: _Solution, keys: list[str]) -> tuple[Notice, ...]:
    """Warn if the light of all the curves, or of one, lies too high or too low, as when the local oscillator drifts.

    Among hundreds of points, χ² misses a drift that moves the efficiency by several errors. A fit of that one level
    does not: `left` is what the other parameters leave of its effect on the residuals.
    """
    light, places = best.points.share_of_light(best.model), np.arange(len(best.model))
    subjects = [("all the curves", places), *((curve.name, places[rows]) for curve, rows in best.points.rows.items())]
    found = []
    for name, rows in subjects:
        effect = light * np.isin(places, rows)
        left = best.whitener @ (effect + best.jacobian @ (best.response @ effect))
        if (size := np.linalg.norm(left)) > 1:
            level = left @ (best.whitener @ best.residuals) / size**2
            found.append((abs(level) * size / sqrt(best.widening), name, level, best.in_errors(level * effect)))
    pull, name, level, moves = max(found, key=lambda each: each[0], default=(0, "", 0, np.zeros(4)))
    if pull < _CLEAR * (1.2 if best.points.is_noise_measured else 1) or moves.max() < 1:
        return ()
    message = (
        f"the oscillator's model would fit far better ({pull:.0f}σ) with the level of {name} "
        f"{DECIBELS * abs(level):.2g} dB {'lower' if level > 0 else 'higher'}. That would move {keys[moves.argmax()]} "
        f"by {moves.max():.1f} of its errors. Record the vacuum and the signals at one power of the local oscillator."
    )
    return (Notice("poor-fit", message),)
