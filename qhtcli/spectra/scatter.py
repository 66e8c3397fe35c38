"""The noise of a spectrum analyser's trace, which its table does not state, from the scatter about a smooth curve.

The third difference y[i] − 3y[i+k] + 3y[i+2k] − y[i+3k] of the logarithm is blind to a smooth curve. Its variance is
20c(0) − 30c(k) + 12c(2k) − 2c(3k), where c is the autocovariance of the noise. To that we fit c(k) = σ²·exp(−(k/τ)^p):
p = 1 is a video filter, and p = 2 a resolution filter or the window of an FFT. At zero span the curve is flat, so the
first difference serves, whose variance is 2c(0) − 2c(k).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qhtcli.spectra.records import STRETCHES, Record

LEAST_POINTS = 20
"""With fewer points, their scatter says too little."""

_LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128])
_LENGTHS, _SHAPES = (grid.reshape(-1, 1) for grid in np.meshgrid(np.geomspace(0.2, 100, 150), np.linspace(1, 2, 11)))

_SMALLEST = 1e-6
"""The relative noise that is given to a curve which has none, such as a calculated one."""

_PIECE, _UNEVEN = 100, 1.5
"""A piece of so many points whose scatter differs by this factor has a noise of its own, as after joining spans."""

_QUIET, _ROUGH = 0.15, 4
"""Where the mean square of the differences is so many times this quantile of it, the curve itself is not smooth."""


def swept_record(name: str, power: np.ndarray) -> Record:
    """A trace of power against frequency, with the noise that it shows away from its peaks."""
    levels = np.log(power)
    smooth = _without_peaks(levels)
    noise, correlation = _noise(smooth, 3)
    return Record(name, power, noise * _unevenness(levels, smooth, correlation), correlation, power[None], np.ones(1))


def zero_span_record(name: str, power: np.ndarray) -> Record:
    """A trace of power against time, as one bin."""
    noise, correlation = _noise(np.log(power), 1)
    lags = np.arange(1, len(correlation) + 1)
    error = noise * np.sqrt((1 + 2 * correlation @ np.maximum(1 - lags / len(power), 0)) / len(power))
    pieces = np.array_split(power, min(STRETCHES, len(power)))
    means, shares = np.array([(piece.mean(), len(piece) / len(power)) for piece in pieces]).T
    return Record(name, power.mean(keepdims=True), np.array([error]), np.zeros(0), means[:, None], shares)


def video_lag(records: Sequence[Record]) -> float:
    """The points by which a video filter delays a sweep, Σρ_k, if most traces have such a filter's memory. Else 0."""
    first, second, lags = np.transpose([(*np.r_[one.correlation, 0, 0][:2], one.correlation.sum()) for one in records])
    is_video = (lags > 0.7) & (second > first**2.5)  # ρ₂ is ρ₁² for p = 1, and ρ₁⁴ for p = 2.
    return float(np.median(lags)) if is_video.mean() > 0.5 else 0.0


def advanced(record: Record, lag: float, clear: np.ndarray) -> Record:
    """The sweep moved back by half the `lag`, along its smooth slope in the bins that are `clear` of tones.

    The other half is its error: smoothing gives the noise the same memory and delays nothing, and a table does not say
    which of the two it had.
    """
    from scipy.signal import savgol_filter

    places = np.arange(len(clear))
    levels = np.interp(places, places[clear], np.log(record.power[clear]))
    slopes = savgol_filter(levels, 2 * min(round(5 * lag) + 10, (len(clear) - 1) // 2) + 1, 2, deriv=1)
    change = lag / 2 * slopes * (1 - np.exp(-places / lag))  # The filter has settled when the sweep starts.
    factor = np.exp(change)
    return replace(record, power=record.power * factor, stretches=record.stretches * factor, lag_error=change)


def _differences(levels: np.ndarray, lag: int, order: int = 3) -> np.ndarray:
    for _ in range(order):
        levels = levels[lag:] - levels[:-lag]
    return levels


def _without_peaks(levels: np.ndarray) -> np.ndarray:
    """NaN where tones and resonances would pass for noise. An analyser averages every frequency equally well."""
    from scipy.ndimage import uniform_filter1d

    smooth = levels.copy()
    for lag in (1, 2, 4, 8):
        width = max(48, 16 * lag)
        squares = np.pad(_differences(levels, lag) ** 2, (3 * lag // 2, 3 * lag - 3 * lag // 2))
        if len(levels) < 3 * width:
            break
        local = uniform_filter1d(squares, width)
        rough = local > _ROUGH * np.quantile(local, _QUIET)
        if np.count_nonzero(np.isfinite(smooth) & ~rough) < max(len(levels) // 8, 64):
            break
        smooth[rough] = np.nan
    return smooth


def _spread(differences: np.ndarray) -> float:
    """The root mean square, without the outliers that peaks and steps give."""
    sizes = np.abs(differences[np.isfinite(differences)])
    if not len(sizes):
        return np.nan
    limit = 6 * np.median(sizes) or np.inf  # That is 4σ. Levels that were coarsely rounded have a median of 0.
    return max(float(np.sqrt(np.mean(sizes[sizes <= limit] ** 2))), _SMALLEST)


def _noise(levels: np.ndarray, order: int) -> tuple[float, np.ndarray]:
    """σ, and the correlation at the lags 1, 2, …. The fit takes in longer lags only as far as the noise has memory."""
    lags = _LAGS[: max(3, np.count_nonzero(len(levels) >= (5 * order + 1) * _LAGS))]
    seen = np.array([2 * np.log(_spread(_differences(levels, lag, order))) for lag in lags])
    lags, seen = lags[np.isfinite(seen)], seen[np.isfinite(seen)]
    terms = enumerate((20, -30, 12, -2) if order == 3 else (2, -2))
    shapes = sum(factor * np.exp(-((step * lags / _LENGTHS) ** _SHAPES)) for step, factor in terms)
    misses = seen - np.log(np.maximum(shapes, 1e-12))
    for count in range(min(4, len(lags)), len(lags) + 1):
        weights = lags[:count] ** -0.5 / np.sum(lags[:count] ** -0.5)
        sizes = misses[:, :count] @ weights
        costs = (misses[:, :count] - sizes[:, None]) ** 2 @ weights
        best = np.argmin(np.where(_LENGTHS[:, 0] <= 2 * lags[count - 1], costs, np.inf))
        if lags[count - 1] >= 6 * _LENGTHS[best, 0]:
            break
    found = np.exp(-((np.arange(1, len(levels)) / _LENGTHS[best]) ** _SHAPES[best]))
    # σ is uncertain itself, by about 1.6/√(independent points). As with Student's t, a wider error makes up for that.
    allowance = min(1 + (order + 1) * (1 + 2 * found.sum()) / np.isfinite(levels).sum(), 1.3)
    # The logarithm of a mean of few powers scatters more than the mean does: by 1.28 for one.
    return float(allowance * np.sqrt(np.sqrt(1 + 2 * np.exp(sizes[best])) - 1)), found[found > 1e-3]


def _unevenness(levels: np.ndarray, smooth: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """For each point, the factor by which the noise around it differs from that of the smooth part. Mostly 1."""
    size = _PIECE * max(1, round(float(np.sum(correlation**2)) / 2))
    whole, factors = _spread(_differences(smooth, 1)), []
    for piece in np.array_split(levels, max(1, len(levels) // size)):
        factor = _spread(_differences(piece, 1)) / whole
        factors.append(np.full(len(piece), factor if abs(np.log(factor)) > np.log(_UNEVEN) else 1.0))
    return np.concatenate(factors)
