"""What is assumed of the phase: that in each stretch it is a smooth curve plus a Brownian drift.

On B blocks, φ_b = u_b + w_b. The second differences of the curve u and the first differences of the drift w are
independent Gaussians with the precisions λ = (λ_curve, λ_drift). Stored as z = (u_0, w_0, u_1, w_1, …), they have a
banded precision matrix, so everything here takes a time proportional to B.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtbtrs
from scipy.optimize import minimize

_BANDS = 5
_STIFFEST = 20
"""The largest ln(λ / a block's information). A stiffer curve would be lost to rounding in the factorisation."""


def phase_of(z: np.ndarray) -> np.ndarray:
    """u + w, of shape (B, …), from z of shape (2B, …)."""
    return z[::2] + z[1::2]


class Smoothness:
    """The prior of z, for blocks that belong to the stretches `stretch`, of shape (B,)."""

    def __init__(self, stretch: np.ndarray) -> None:
        size = len(stretch)
        identity = sparse.identity(2 * size, format="csr")
        u, w = identity[::2], identity[1::2]
        bends = (u[2:] - 2 * u[1:-1] + u[:-2])[stretch[2:] == stretch[:-2]]
        # The drift starts from zero in each stretch, since the curve has a free start.
        steps = w - sparse.diags((stretch[1:] == stretch[:-1]).astype(float), -1) @ w
        self._differences = (bends, steps)
        squares = [each.T @ each for each in self._differences]
        self._bands = np.array([[np.pad(each.diagonal(-k), (0, k)) for k in range(_BANDS)] for each in squares])

    def penalty(self, z: np.ndarray, precisions: np.ndarray) -> float:
        """−ln prior = (λ_curve·Σ(Δ²u)² + λ_drift·Σ(Δw)²)/2."""
        return float(precisions @ [np.sum((each @ z) ** 2) for each in self._differences]) / 2

    def gradient(self, z: np.ndarray, precisions: np.ndarray) -> np.ndarray:
        """Of the penalty, of shape (2B,)."""
        return precisions @ np.array([each.T @ (each @ z) for each in self._differences])

    def factor(self, information: np.ndarray, precisions: np.ndarray) -> np.ndarray:
        """The banded Cholesky factor of z's posterior precision, when the data has this `information` on each φ_b."""
        bands = np.tensordot(precisions, self._bands, 1)
        bands[0] += np.repeat(information, 2)
        bands[1, ::2] += information
        bands[0] *= 1 + 1e-14  # Against rounding, where a whole stretch has next to no information.
        return cholesky_banded(bands, lower=True, check_finite=False)

    def likeliest(
        self,
        z: np.ndarray,
        score: np.ndarray,
        information: np.ndarray,
        start: np.ndarray,
        further_cost: Callable[[np.ndarray, np.ndarray], float],
    ) -> np.ndarray:
        """The precisions with the largest marginal likelihood, searched from `start`.

        The data's log-likelihood is taken as score·δ − information·δ²/2 for a change δ of φ. Then −ln(marginal
        likelihood) is the least value of −ln(likelihood) + penalty, plus ln det(posterior precision)/2 − Σ n·ln(λ)/2,
        where n counts the differences of each kind. `further_cost` adds that of other unknowns, given the factor and δ.
        """
        counts = np.array([each.shape[0] for each in self._differences])
        pulls = np.array([self.gradient(z, unit) for unit in np.eye(2)])

        def cost(logarithms: np.ndarray) -> float:
            precisions = np.exp(logarithms)
            factor = self.factor(information, precisions)
            change = solve(factor, np.repeat(score, 2) - precisions @ pulls)
            misfit = information @ phase_of(change) ** 2 / 2 - score @ phase_of(change)
            misfit += further_cost(factor, phase_of(change))
            return misfit + self.penalty(z + change, precisions) + np.log(factor[0]).sum() - counts @ logarithms / 2

        top = np.log(information.mean()) + _STIFFEST
        first = np.clip(np.log(start), 1, top - 1)
        options = {"initial_simplex": first + np.array([[0, 0], [1, 0], [0, 0.5]]), "xatol": 0.3, "fatol": 0.1}
        return np.exp(minimize(cost, first, method="Nelder-Mead", bounds=[(0, top)] * 2, options=options).x)


def solve(factor: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(L·Lᵀ)⁻¹·right for the banded factor L."""
    return cho_solve_banded((factor, True), right, check_finite=False)


def draw(factor: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` Gaussian draws of φ whose z has the precision L·Lᵀ, as L⁻ᵀ·noise. Returns the shape (B, count)."""
    noise = rng.standard_normal((count, factor.shape[1])).T
    return phase_of(dtbtrs(factor, noise, uplo="L", trans="T", overwrite_b=True)[0])
