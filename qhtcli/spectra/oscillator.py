"""The model of a parametric oscillator below threshold, and its fit.

With x = √(P/P_threshold), the half width γ and the phase noise θ rms, the noise over the shot noise is

    V∓(f) = 1 ∓ 4ηx / ((1 ± x)² + (f/γ)²)
    V(f, φ) = (V₊ + V₋)/2 − (V₊ − V₋)/2 · exp(−2θ²) · cos 2(φ − φ₀)

The fit is in p = (η, θ², ln γ, x at the strongest pump, and a φ₀ for each run that has three phases).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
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
_EXAMPLES = {
    "phase_noise": "20mrad",
    "half_width": "36MHz",
    "pump_ratio": "0.5",
    "threshold": "400",
    "efficiency": "0.9",
}
"""In the order in which a message suggests holding them."""

_POOR, _DOUBTFUL = 1e-4, 0.05
"""The chances of χ² below which the fit warns, and below which it widens its errors."""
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
        """V at each point. The mean at two frequencies stands for that over the point's bins, to third order."""
        points = self.points
        phases = points.phases - np.append(p[4:], 0)[points.angles]
        sides = points.frequencies + np.outer([-1, 1], points.spreads)
        return variance(p, self.pumps[points.runs], sides, phases).mean(axis=0)

    def solve(
        self, start: np.ndarray, whiten: Callable[[np.ndarray], np.ndarray], steps: int
    ) -> tuple[float, np.ndarray]:
        """The least χ², and its p."""
        from scipy.optimize import least_squares

        def whole(values: np.ndarray) -> np.ndarray:
            p = start.copy()
            p[self.free] = values
            return p

        def residuals(p: np.ndarray) -> np.ndarray:
            return self.points.residuals(self.model(p))

        if self.free:
            start = whole(
                least_squares(
                    lambda values: whiten(residuals(whole(values))),
                    start[self.free],
                    lambda values: whiten(_slopes(residuals, whole(values), self.free)),
                    np.r_[_BOUNDS, np.tile([-np.inf, np.inf], (len(start) - 4, 1))][self.free].T,
                    max_nfev=steps,
                ).x
            )
        return float(np.sum(whiten(residuals(start)) ** 2)), start


def fit_oscillator(points: Points, held: Mapping[str, float], pumps: Sequence[float] | None, name: str) -> ModelFit:
    """Fit the parameters that are not `held`. `pumps` are the runs' powers in a series, and `name` is for messages."""
    strongest = max(pumps) if pumps else 1.0
    keys = ["efficiency", "phase_noise", "half_width", "threshold" if pumps else "pump_ratio"]
    has_width = points.frequencies.any()
    unknown = [place for place, key in enumerate(keys) if key not in held and (has_width or place != LOG_WIDTH)]
    problem = _Problem(points, np.divide(pumps or [1], strongest), [*unknown, *range(4, 4 + len(points.first_angles))])
    # The weights follow the model, and not the noisy data, which would favour the points that fell low.
    rough = (problem.solve(start, np.asarray, 25) for start in _starts(points, held, strongest))
    p = min(rough, key=lambda found: found[0])[1]
    for _ in range(2):
        covariance = points.covariance(problem.model(p))
        whitener = np.linalg.inv(np.linalg.cholesky(covariance))
        chi2, p = problem.solve(p, whitener.__matmul__, 200)
    model, dof = problem.model(p), len(points.runs) - len(problem.free)
    residuals, errors = points.residuals(model), np.sqrt(covariance.diagonal())

    design = whitener @ _slopes(lambda p: points.residuals(problem.model(p)), p, problem.free)
    information = design.T @ design + 1e-6 * np.eye(len(problem.free))  # So that what is undetermined stays finite.
    response = np.zeros((len(p), len(model)))
    response[problem.free] = -np.linalg.solve(information, design.T) @ whitener
    expected = np.zeros(len(p))
    expected[problem.free] = np.linalg.inv(information).diagonal()
    # A parameter that stopped at its limit would have gone on by so many errors.
    beyond = np.abs(response @ residuals)[:4] / np.sqrt(np.maximum(expected[:4], 1e-300))
    is_poor = dof > 0 and chi2_tail(chi2 / (1.5 if points.is_noise_measured else 1), dof) < _POOR
    notices = _check_fit(
        points, chi2, dof, residuals / errors, is_poor, keys[beyond.argmax()] if beyond.max() > 4 else ""
    )
    widening = max(chi2 / dof, 1) if dof > 0 and (points.is_noise_measured or chi2_tail(chi2, dof) < _DOUBTFUL) else 1
    lacking = _undetermined(p, expected * widening, unknown)
    if lacking and not notices:
        raise _refusal(name, p, information / widening, problem.free, keys, lacking)

    def estimate(function: Callable[[np.ndarray], Any]) -> Estimate:
        slopes = _slopes(function, p, range(len(p)))
        if slopes[0, lacking].any():
            return Estimate(nan, nan)
        stated, seen = points.variances(model, slopes @ response)
        return Estimate(float(function(p)), sqrt(max(stated * widening, seen)))

    def squeezing(place: int | None, value: float = 0) -> Estimate:
        """With one parameter set to `value`."""
        replaced = np.arange(len(p)) == place
        return estimate(lambda p: DECIBELS * np.log(variance(np.where(replaced, value, p), 1, frequency, 0)))

    frequency = float(points.frequencies.min())
    phase_noise, limit = _phase_noise(estimate(lambda p: p[PHASE_VARIANCE]))
    found = [estimate(lambda p: p[EFFICIENCY]), phase_noise, estimate(lambda p: np.exp(p[LOG_WIDTH]))]
    found.append(estimate(lambda p: strongest / p[AMPLITUDE] ** 2 if pumps else p[AMPLITUDE] ** 2))
    parameters = {key: Estimate(held[key], 0.0) if key in held else each for key, each in zip(keys, found, strict=True)}
    ratios, powers = points.ratios, np.multiply(pumps or p[AMPLITUDE] ** 2, np.ones(len(problem.pumps)))
    with np.errstate(invalid="ignore", divide="ignore"):
        errors_db = DECIBELS * errors * points.predicted(model) / (model * points.clearance)
        columns = np.array([points.frequencies, DECIBELS * np.log(ratios), errors_db, DECIBELS * np.log(model)])
    columns, shares = np.vstack([columns, residuals / errors]), np.linspace(0, 1, 200) ** 2
    extremes = [DECIBELS * np.log(variance(p, shares, frequency, phase)) for phase in (0, pi / 2)]
    return ModelFit(
        "opo",
        {key: each for key, each in parameters.items() if has_width or key != "half_width"},
        chi2,
        dof,
        {
            "as_fitted": squeezing(None),
            "without_loss": squeezing(EFFICIENCY, 1),
            "without_phase_noise": squeezing(PHASE_VARIANCE),
        },
        frequency,
        tuple(FittedCurve(each.name, float(powers[each.run]), *columns[:, rows]) for each, rows in points.rows.items()),
        (),
        tuple(notices),
        limit,
        None if points.spreads.any() else np.array([shares * powers.max(), *extremes]),
    )


def _starts(points: Points, held: Mapping[str, float], strongest: float) -> list[np.ndarray]:
    amplitudes, widths = [0.3, 0.8], np.log(np.quantile(points.frequencies, [0.3, 1]) + 1)
    if ratio := held.get("pump_ratio") or strongest / held.get("threshold", np.inf):
        amplitudes = [sqrt(ratio)]
    if "half_width" in held:
        widths = np.array([log(held["half_width"])])
    first = held.get("efficiency", 0.7), held.get("phase_noise", 0.05) ** 2
    return [np.array([*first, *each, *points.first_angles]) for each in product(np.unique(widths), amplitudes)]


def _undetermined(p: np.ndarray, variances: np.ndarray, places: Sequence[int]) -> list[int]:
    """Those whose error is so large that the model is no longer linear over it, and the error would be false."""
    largest = [p[EFFICIENCY] / 4, 0.05, 0.25, p[AMPLITUDE] / 6]
    return [place for place in places if variances[place] > largest[place] ** 2]


def _refusal(
    name: str, p: np.ndarray, information: np.ndarray, free: list[int], keys: list[str], lacking: list[int]
) -> QhtError:
    """The error that names the fewest parameters which, held fixed, would settle the others."""

    def settles(places: Sequence[int]) -> bool:
        kept, variances = ~np.isin(free, places), np.zeros(len(p))
        variances[np.compress(kept, free)] = np.linalg.inv(information[kept][:, kept]).diagonal()
        return not _undetermined(p, variances, range(4))

    unknown = [keys.index(key) for key in _EXAMPLES if key in keys and keys.index(key) in free]
    choices = [each for size in range(1, len(unknown)) for each in combinations(unknown, size) if settles(each)]
    fewest = [[keys[place] for place in each] for each in choices if len(each) == len(choices[0])]
    remedy = "They show too little squeezing for that. Check the vacuum, and record more."
    if fewest:
        example = ",".join(f"{key}={_EXAMPLES[key]}" for key in fewest[0])
        remedy = (
            f"Hold {', or '.join(map(' and '.join, fewest))} fixed, as in opo:{example}. Or record more: both "
            "quadratures, frequencies up to the half width, or a series in the pump's power."
        )
    return QhtError(f"the data in {name} do not determine {' and '.join(keys[place] for place in lacking)}. {remedy}")


def _phase_noise(squared: Estimate) -> tuple[Estimate, float | None]:
    """θ from θ², and its upper limit if it may be zero. The 95% interval then reaches from zero to that limit."""
    value, error = sqrt(squared.value.real), squared.error
    if value**2 < _Z * error:
        limit = sqrt(value**2 + _Z * error)
        return Estimate(value, max(value, limit - value) / _Z), limit
    return Estimate(value, error and error / (2 * value)), None


def _check_fit(points: Points, chi2: float, dof: int, pulls: np.ndarray, is_poor: bool, stopped: str) -> list[Notice]:
    if not is_poor and not stopped:
        return []
    worst = int(np.abs(pulls).argmax())
    name = next(curve.name for curve, rows in points.rows.items() if worst < rows.stop)
    where = f" at {rate_text(points.frequencies[worst], 'Hz', 3)}" if points.spreads.any() else ""
    limit = f", and {stopped} stops at the limit of what is possible" if stopped else ""
    narrower = "Leave out technical noise with --range or --exclude. " if where else ""
    message = (
        f"the oscillator's model does not fit: χ² = {chi2:.0f} on {dof} degrees of freedom{limit}. The worst point is "
        f"that of {name}{where}, {abs(pulls[worst]):.0f} errors off. The parameters may be wrong by more than their "
        f"errors. {narrower}Check the numbers that are held, and that the vacuum had the signal's local oscillator."
    )
    return [Notice("poor-fit", message)]
