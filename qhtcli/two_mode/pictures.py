"""What the plots show of the samples: the pairs at their best setting, and their joint noise against the phase."""

import numpy as np

from qhtcli.two_mode.covariance import BASIS, CovarianceFit
from qhtcli.two_mode.result import JointNoise, Scatter
from qhtcli.two_mode.tally import Pairs

_MOST_POINTS, _NEAREST_SHARE = 2000, 0.06
"""Continuous phases have no settings, so the scatter takes this share of the pairs, from the best cells."""
_RANGES = 36
_ENOUGH = 30
"""Samples that a variance in decibels needs."""
_COMBINATIONS = np.array([[1, 1], [1, -1]]) / np.sqrt(2)


def scatter(fit: CovarianceFit, excerpt: Pairs) -> Scatter:
    """x₁ and x₂ where their correlation coefficient is greatest in size. Heterodyne shots are turned to get there."""
    split, variances = 1 + excerpt.heterodyne[0], fit.variances
    axes = np.zeros((len(variances), 2, len(excerpt.values)))
    left, _, right = np.linalg.svd(variances[:, :split, split:])
    axes[:, 0, :split], axes[:, 1, split:] = (each if each.shape[1] > 1 else 1 for each in (left[..., 0], right[:, 0]))
    projected = axes @ variances @ axes.swapaxes(1, 2)
    coefficients = projected[:, 0, 1] / np.sqrt(projected[:, 0, 0] * projected[:, 1, 1])
    cells = fit.locate(excerpt)
    best = cells[abs(coefficients[cells]).argmax()]
    ranked = np.argsort(-np.sign(coefficients[best]) * coefficients[cells], kind="stable")
    own = np.count_nonzero(cells == best)
    chosen = ranked[: min(own if own >= 100 else max(own, int(_NEAREST_SHARE * len(cells))), _MOST_POINTS)]
    points = (axes[cells[chosen]] @ fit.residuals(excerpt[chosen])[..., None])[..., 0].T / 2
    direction = axes[best] @ fit.settings.rows[best].mean(axis=0)
    phases = np.arctan2(direction[[0, 1], [1, 3]], direction[[0, 1], [0, 2]]).round(9) % (2 * np.pi)
    return Scatter(phases, points.astype(np.float32), float(coefficients[best]))


def joint_noise(fit: CovarianceFit) -> JointNoise:
    """Against φ₁ + φ₂ for light like a two-mode squeezed vacuum, and φ₁ − φ₂ for light that a beam splitter shared."""

    def terms(matrix: np.ndarray, sign: int) -> np.ndarray:
        """var((x₁ ± x₂)/√2) = t₀ ± (t₁·cos θ + t₂·sin θ), averaged over the other phase."""
        cos, sin = matrix[..., 0, 2] - sign * matrix[..., 1, 3], matrix[..., 1, 2] + sign * matrix[..., 0, 3]
        return np.array([np.trace(matrix, axis1=-2, axis2=-1) / 4, cos / 2, sin / 2])

    settings = fit.settings
    sign = max((1, -1), key=lambda each: round(float(np.hypot(*terms(fit.matrix, each)[1:])), 9))
    level, cos, sin = np.where(settings.determines(terms(BASIS, sign)).all(), terms(fit.matrix, sign), np.nan)
    grid = np.linspace(0, 2 * np.pi, 181)
    curve = _decibels(level + np.outer([1, -1], cos * np.cos(grid) + sin * np.sin(grid)))
    if any(settings.heterodyne):
        return JointNoise(sign, np.zeros(0), np.zeros((2, 0)), np.zeros((2, 0)), curve)
    # y − centre = V^(1/2)·w, so each combination's moments follow from those of w.
    axes = _COMBINATIONS @ np.linalg.inv(fit.whitening)
    squares = (axes[..., None] * axes[:, :, None]).reshape(-1, 2, 4)
    second = np.einsum("csi,ci->sc", squares, fit.moments[:, 0, 0, 1:, 1:].reshape(-1, 4))
    fourth = np.sum(squares @ fit.moments[:, 1:, 1:, 1:, 1:].reshape(-1, 4, 4) * squares, axis=2).T
    turns = (settings.phases[0] + sign * settings.phases[1]) / (2 * np.pi) * _RANGES
    nearest = np.floor(turns + 0.501)  # Settings at odd multiples of 5° must not straddle two ranges.
    members = (nearest % _RANGES == np.arange(_RANGES)[:, None]) * settings.counts
    used = np.flatnonzero(members.sum(axis=1) >= _ENOUGH)
    counts = members[used].sum(axis=1)
    offsets, variances, fourth = (each @ members[used].T / counts for each in (turns - nearest, second, fourth))
    errors = np.sqrt((fourth - variances**2).clip(0) * fit.correlation.factor(2) / counts) / variances
    return JointNoise(
        sign, (used + offsets) * 2 * np.pi / _RANGES, _decibels(variances), 10 / np.log(10) * errors, curve
    )


def _decibels(variances: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.where(variances > 0, variances, np.nan))
