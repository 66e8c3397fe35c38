"""The warning `phase-range` for phases on the wrong scale, such as a piezo's volts that were taken for radians.

In every state the mean of x goes as cos(φ − φ₀) and its variance as a + b·cos 2(φ − φ₁). If the true phase is s times
the recorded one, they go as cos sφ and cos 2sφ instead. So we fit both with s free, to the phases as they were
recorded, and warn if some s fits far better than 1. Folding would hide that. A state that is the same at every phase
shows no scale, and needs none.
"""

import math
from dataclasses import dataclass

import numpy as np

from qhtcli.core.notices import Notice
from qhtcli.homodyne.data.excerpt import coefficients, waves

_LEAST_SAMPLES = 200
"""With fewer, the χ² of a fit to squares has too long a tail for the threshold below."""
_LEAST_PHASES = 6
"""A wave has three coefficients, and s is a fourth. At fewer phases some s would fit any other fault too."""
_CLEARLY_BETTER = 45
"""The fall in χ². The best of 500 independent frequencies gains that much by chance in 1 run of 10⁷."""
_WORTH_A_SEARCH = 18
"""Such a factor leaves a wave with at least this χ² in the residuals of s = 1. Sound data seldom has one."""
_BINS = 2048
"""The search sums the samples in this many ranges of phase, and so finds up to 250 turns of the wave."""
_LEAST_VARIANCE = 0.2
"""The fitted variance is kept above this share of the greatest, so that noise makes no weight huge."""
_LEFT_OVER = 0.02
"""A factor explains the data if the χ² that it leaves, beyond chance, is under this share of what it removes."""
_FAR_OFF = 0.5
"""Radians over the whole scan. A factor that neither explains the data nor moves it this far is some other fault."""
_MOST_FIXED = 64
"""Up to this many phases are fixed ones. Their other faults, such as one wrong label, go to the consistency test."""


@dataclass(frozen=True)
class _Factor:
    """The best s, its standard error, and whether the samples fit it."""

    value: float
    error: float
    explains: bool


def harmonic_fit(angles: np.ndarray, values: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """The weighted least-squares fit of c + A·cos + B·sin of the `angles` to the `values`, at each of them."""
    columns = waves(angles)
    return coefficients(columns, values, weights) @ columns


def check_phase_scale(x: np.ndarray, phi: np.ndarray, count_as_one: float = 1.0) -> list[Notice]:
    """Test the mean of x, and then its variance, for a period other than the one that every state has."""
    span = float(np.ptp(phi))
    if len(x) < _LEAST_SAMPLES or span < 1e-12:
        return []
    squares = (x - harmonic_fit(phi, x)) ** 2
    variances = harmonic_fit(2 * phi, squares)
    if not variances.max() > 1e-12:
        return []
    variances = np.maximum(variances, _LEAST_VARIANCE * variances.max())
    # A square has the variance 2V² if x is Gaussian, and more if its tails are heavier.
    spread = max(2.0, float(np.mean((squares / variances - 1) ** 2)))
    if factor := _best_factor(phi, x, 1 / variances, count_as_one):
        fault = "the mean of x does not repeat every 2π"
    elif factor := _best_factor(2 * phi, squares, 1 / (spread * variances**2), count_as_one):
        fault = "the variance of x does not repeat every π"
    else:
        return []
    if not factor.explains and abs(factor.value - 1) * span < _FAR_OFF:
        return []
    digits = max(1 - math.floor(math.log10(factor.error)), 0)
    number = f"{factor.value:.{digits}f} ± {factor.error:.{digits}f}"
    fit = f"Multiplied by {number}, they fit" if factor.explains else f"No one factor fits; the nearest is {number}"
    message = (
        f"The phases seem to be on the wrong scale: {fault}, as it does in every state. {fit}. Unless the state "
        f"changed during the scan, every value that depends on the phase is wrong. {_remedy(factor)}"
    )
    return [Notice("phase-range", message)]


def _remedy(factor: _Factor) -> str:
    units = {
        math.pi / 180: "degrees that were read as radians",
        180 / math.pi: "radians that were read as degrees",
        2 * math.pi: "cycles that were read as radians",
    }
    for value, mistake in units.items():
        if abs(factor.value - value) < 4 * factor.error + 0.005 * value:
            return f"That is the factor for {mistake}: import again with the right --phase-unit."
    return "If they are a piezo's voltage, import them with --piezo-column and run `qhtcli track`."


def _best_factor(angles: np.ndarray, values: np.ndarray, weights: np.ndarray, count_as_one: float) -> _Factor | None:
    """The s for which c + A·cos(s·angle) + B·sin(s·angle) fits the values best, if that is clearly better than s = 1.

    `weights` are the inverse variances of the values, and correlated ones `count_as_one`. A Fourier transform finds the
    wave roughly, and a search by golden sections then minimises χ². Both work on sums in narrow ranges of the angle.
    """
    angles, weights = angles - angles.min(), weights / count_as_one
    span = float(angles.max())
    index = np.minimum((angles * (_BINS / span)).astype(int), _BINS - 1)
    residuals = values - harmonic_fit(angles, values, weights)
    totals, sums, unfitted, moments = (np.bincount(index, weights * v, _BINS) for v in (1, values, residuals, angles))
    filled = totals > 0
    count = int(filled.sum())
    turns = np.arange(2 * _BINS) * np.pi / 4
    turns = turns[turns <= np.pi * min(count - 1, _BINS / 4)]  # At P fixed phases, over P/2 turns look like fewer.

    def wave_power(by_range: np.ndarray) -> np.ndarray:
        """Roughly the χ² that a wave removes, for each of the `turns`: its radians over the whole span."""
        return 2 * np.abs(np.fft.rfft(by_range, 8 * _BINS)[: len(turns)]) ** 2 / totals.sum()

    if count < _LEAST_PHASES or wave_power(unfitted).max() < _WORTH_A_SEARCH:
        return None
    centres, means = moments[filled] / totals[filled], sums[filled] / totals[filled]

    def binned_chi2(turn: float, without: int = -1) -> float:
        used = totals[filled] * (np.arange(count) != without)
        return float(used @ (means - harmonic_fit(centres * (turn / span), means, used)) ** 2)

    peak = turns[wave_power(sums - totals * sums.sum() / totals.sum()).argmax()]
    # A wave of about one turn or less has its peak in the wrong place, so those are all tried.
    starts = [float(peak), 1.5, 3.0, 4.5, 6.0, 7.5]
    start = min(starts, key=binned_chi2)
    low, high = max(start - 1.5, 0.5), start + 1.5
    golden = (math.sqrt(5) - 1) / 2
    for _ in range(18):
        left, right = high - golden * (high - low), low + golden * (high - low)
        low, high = (low, right) if binned_chi2(left) < binned_chi2(right) else (left, high)
    turn = (low + high) / 2
    chi2 = weights @ (values - harmonic_fit(angles * (turn / span), values, weights)) ** 2
    gain = weights @ residuals**2 - chi2
    if not gain > _CLEARLY_BETTER:
        return None
    noise = min(count_as_one * chi2 / len(values), 1)  # The weights came from s = 1, whose misfit passed for noise.
    left_over = binned_chi2(turn) - noise * (count + 4 * math.sqrt(2 * count))
    explains = left_over < _LEFT_OVER * gain
    if count <= _MOST_FIXED:
        but_for_one = min(binned_chi2(span, without) for without in range(count))
        if not explains or but_for_one < binned_chi2(turn) + _WORTH_A_SEARCH:
            return None
    curvature = (binned_chi2(turn - 0.1) - 2 * binned_chi2(turn) + binned_chi2(turn + 0.1)) / 0.1**2
    error = max(math.sqrt(2 * noise / max(curvature, 1e-6)), high - low)  # Where χ² has risen by 1.
    return _Factor(turn / span, error / span, explains)
