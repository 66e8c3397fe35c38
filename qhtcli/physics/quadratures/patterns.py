"""Pattern functions: the mean of f_nm(x)·e^{i(n−m)φ} over uniform phases is ⟨n|ρ|m⟩.

With d = n − m ≥ 0, X = x·√(2/η) and the normalised Laguerre function ℓ(u) = √(m!/n!)·u^{d/2}·e^{−u/2}·L_m^d(u),

    f_nm(x) = ∫₀^∞ t · ℓ(t²/2) · exp(t²(1−η)/4η) · cos(tX − dπ/2) dt.

Near the origin this is a Gauss–Legendre sum. Far out the cosine oscillates too fast for that, and the path is turned
onto the imaginary axis, where the cosine becomes a decaying exponential.
"""

import math
from functools import cache

import numpy as np

from qhtcli.core.errors import QhtError

_PANEL_NODES = 32
_PANEL_RADIANS = 48
"""How far the integrand may turn within a panel, for an error near 10⁻¹⁴."""
_FAR_NODES = 40


class PatternFunctions:
    """The pattern functions of indices below `dim`, at the detected quadratures `x`."""

    def __init__(self, dim: int, x: np.ndarray, efficiency: float = 1.0) -> None:
        require_patterns(efficiency)
        self.dim = dim
        self._decay = (2 * efficiency - 1) / (2 * efficiency)
        scaled = np.asarray(x, dtype=float) * math.sqrt(2 / efficiency)
        self._is_far = np.abs(scaled) > 3 * math.sqrt(dim) + 14
        self._far = scaled[self._is_far]
        near = scaled[~self._is_far]
        t, weights = _panels(_last_t(dim, self._decay), np.abs(near).max(initial=0) + 2 * math.sqrt(2 * dim) + 6)
        self._u = t**2 / 2
        self._angles = np.outer(t, near)
        self._measure = (t * weights)[:, None]
        self._waves: dict[int, np.ndarray] = {}

    def diagonal(self, d: int) -> np.ndarray:
        """f_{m+d,m}(x) for m < dim − d, of shape (dim − d, len(x)). It overflows for high m as η nears 1/2."""
        if d % 2 not in self._waves:
            self._waves[d % 2] = self._measure * (np.sin if d % 2 else np.cos)(self._angles)
        values = np.empty((self.dim - d, len(self._is_far)))
        with np.errstate(over="ignore", invalid="ignore"):
            values[:, ~self._is_far] = (-1) ** (d // 2) * self._laguerre(d, self._u) @ self._waves[d % 2]
            if len(self._far):
                values[:, self._is_far] = self._tails(d)
        return values

    def _tails(self, d: int) -> np.ndarray:
        """With t = is/X, f = −X⁻² ∫ s·|ℓ(−s²/2X²)|·e^{−s} ds for X > 0, and f has the parity of d."""
        s, weights = _gauss_laguerre()
        u = -((s / self._far[:, None]) ** 2) / 2
        return -(self._laguerre(d, u) @ (s * weights)) * np.sign(self._far) ** d / self._far**2

    def _laguerre(self, d: int, u: np.ndarray) -> np.ndarray:
        """ℓ(u)·exp(u(1−η)/2η) for each m, with |u| in the power, by the normalised recurrence."""
        rows = np.empty((self.dim - d, *u.shape))
        rows[0] = np.exp((d * np.log(np.abs(u)) - math.lgamma(d + 1)) / 2 - self._decay * u)
        for m in range(len(rows) - 1):
            lower = math.sqrt(m * (m + d)) * rows[m - 1] if m else 0
            rows[m + 1] = ((2 * m + 1 + d - u) * rows[m] - lower) / math.sqrt((m + 1) * (m + d + 1))
        return rows


def require_patterns(efficiency: float) -> None:
    """Refuse an efficiency at which the integral diverges."""
    if efficiency <= 0.5:
        raise QhtError(
            f"matrix elements have no kernel at efficiency {efficiency:g}; it must be above 0.5.\n"
            "Use reconstruct --method maxlik, or --dim 0 for the observables alone."
        )


def wavenumber(dim: int, efficiency: float) -> float:
    """How fast, in radians per unit of x, the fastest pattern function below `dim` oscillates."""
    peak = dim * max(4, 2 * efficiency / (2 * efficiency - 1))
    return 2 * math.sqrt(peak / efficiency)


def _last_t(dim: int, decay: float) -> float:
    """Where u^dim·exp(−decay·u), the envelope of the integrand, has fallen far below rounding."""
    return math.sqrt(2 * (max(2 * dim * decay * 2, dim) + 9 * math.sqrt(dim) + 40) / max(decay, 1e-3))


def _panels(end: float, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, end] for an integrand that turns by `rate` radians per unit."""
    count = min(math.ceil(end * rate / _PANEL_RADIANS), 400)
    nodes, weights = _gauss_legendre()
    half = end / count / 2
    return (half * (2 * np.arange(count)[:, None] + 1 + nodes)).ravel(), np.tile(half * weights, count)


@cache
def _gauss_legendre() -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(_PANEL_NODES)


@cache
def _gauss_laguerre() -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.laguerre.laggauss(_FAR_NODES)
