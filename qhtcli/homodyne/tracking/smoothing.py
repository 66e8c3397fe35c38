"""What is assumed of the phase: that in each stretch it is a smooth curve plus a Brownian drift.

On B blocks, φ_b = u_b + w_b. The second differences of the curve u and the first differences of the drift w are
independent Gaussians with the precisions λ_curve and λ_drift. A fringe adds a third series, the wander l of its level
(hum, or noise of the power), whose second differences have the precision λ_bend, and which λ_size holds near 0.
Stored as z = (u_0, w_0, l_0, u_1, …), they have a banded precision matrix, so all here takes a time proportional to B.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtbtrs
from scipy.optimize import minimize

_STIFFEST = 20
"""The largest ln(λ / a block's information). A stiffer curve would be lost to rounding in the factorisation."""


class Smoothness:
    """The prior of z, for blocks that belong to the stretches `stretch`, of shape (B,), with 2 or 3 `series`."""

    def __init__(self, stretch: np.ndarray, series: int) -> None:
        size, self.series = len(stretch), series
        identity = sparse.identity(series * size, format="csr")
        u, w, level = (identity[k::series] for k in range(3))
        bends = (u[2:] - 2 * u[1:-1] + u[:-2])[stretch[2:] == stretch[:-2]]
        # The drift starts from zero in each stretch, since the curve has a free start.
        steps = w - sparse.diags((stretch[1:] == stretch[:-1]).astype(float), -1) @ w
        self._differences = [bends, steps]
        if series == 3:  # With l mirrored at the record's ends, these differences have known eigenvalues.
            self._differences += [level[np.r_[1:size, -1]] - 2 * level + level[np.r_[0, : size - 1]], level]
        self._transposes = [each.T for each in self._differences]
        squares = [each.T @ each for each in self._differences]
        self._bands = np.array([[np.pad(s.diagonal(-k), (0, k)) for k in range(2 * series + 1)] for s in squares])
        self._eigenvalues = (2 - 2 * np.cos(np.pi * np.arange(size) / size)) ** 2

    def phase_of(self, z: np.ndarray) -> np.ndarray:
        """u + w, of shape (B, …), from z of shape (series·B, …)."""
        return z[:: self.series] + z[1 :: self.series]

    def penalty(self, z: np.ndarray, precisions: np.ndarray) -> float:
        """−ln prior = (λ_curve·Σ(Δ²u)² + λ_drift·Σ(Δw)² + λ_bend·Σ(Δ²l)² + λ_size·Σl²)/2."""
        return float(precisions @ [np.sum((each @ z) ** 2) for each in self._differences]) / 2

    def gradient(self, z: np.ndarray, precisions: np.ndarray) -> np.ndarray:
        """Of the penalty, of the shape of z."""
        return precisions @ [back @ (each @ z) for each, back in zip(self._differences, self._transposes, strict=True)]

    def factor(self, information: np.ndarray, precisions: np.ndarray) -> np.ndarray:
        """The banded Cholesky factor of z's posterior precision, for an `information` of (B, series, series)."""
        bands = np.tensordot(precisions, self._bands, 1)
        for row, column in zip(*np.tril_indices(self.series), strict=True):
            bands[row - column, column :: self.series] += information[:, row, column]
        bands[0] *= 1 + 1e-14  # Against rounding, where a whole stretch has next to no information.
        return cholesky_banded(bands, lower=True, check_finite=False)

    def log_determinant(self, precisions: np.ndarray) -> float:
        """Of the prior's precision, up to a constant."""
        wander = np.log(precisions[2] * self._eigenvalues + precisions[3]).sum() if self.series == 3 else 0
        return float(np.log(precisions[:2]) @ [each.shape[0] for each in self._differences[:2]] + wander)


def likeliest(cost: Callable[[np.ndarray], float], start: np.ndarray, count: int, information: float) -> np.ndarray:
    """The precisions with the least `cost`. The first `count` are searched from `start`, and the others stay."""
    top = np.log(information) + _STIFFEST
    first = np.clip(np.log(start[:count]), 1, top - 1)
    simplex = np.vstack([first, first + np.diag([1, 0.5, 1, 1][:count])])
    options = {"initial_simplex": simplex, "xatol": 0.3, "fatol": 0.1}

    def precisions(logarithms: np.ndarray) -> np.ndarray:
        return np.append(np.exp(logarithms), start[count:])

    bounds = [(0, top)] * count
    found = minimize(lambda at: cost(precisions(at)), first, method="Nelder-Mead", bounds=bounds, options=options)
    return precisions(found.x)


def solve(factor: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(L·Lᵀ)⁻¹·right for the banded factor L."""
    return cho_solve_banded((factor, True), right, check_finite=False)


def draw(factor: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` Gaussian draws of z with the precision L·Lᵀ, as L⁻ᵀ·noise, one in each column."""
    noise = rng.standard_normal((count, factor.shape[1])).T
    return dtbtrs(factor, noise, uplo="L", trans="T", overwrite_b=True)[0]
