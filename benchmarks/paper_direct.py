"""The paper's procedure point by point, with none of the package's guards: K = R + Σ μF + Σ μ*F*, where Aμ = b."""

from collections.abc import Callable, Sequence

import numpy as np

from qhtcli.physics.quadratures.null_functions import Member
from qhtcli.physics.quadratures.patterns import PatternFunctions

Solver = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""μ from F and R, each with a column for a function and a row for a weighted point."""


def corrected(nulls: np.ndarray, kernels: np.ndarray) -> np.ndarray:
    """A_kl = ⟨F_k* F_l⟩. Least squares on the points solves this system with twice the digits of A itself."""
    return np.linalg.lstsq(nulls, -kernels, rcond=1e-13)[0]


def misprinted(nulls: np.ndarray, kernels: np.ndarray) -> np.ndarray:
    """A_kl = ⟨F_k F_l*⟩."""
    return np.linalg.solve(nulls.T @ nulls.conj(), -nulls.conj().T @ kernels)


def diagonal_kernels(
    x: np.ndarray, phi: np.ndarray, weights: np.ndarray, dim: int, members: Sequence[Member], solve: Solver = corrected
) -> tuple[np.ndarray, np.ndarray]:
    """R and K of ρ[n,n] for n < dim at each point, of shape (dim, points)."""
    levels, level_of = np.unique(x, return_inverse=True)
    plain = PatternFunctions(dim, levels).diagonal(0)[:, level_of]
    nulls = np.array([x**member.k * np.exp(1j * member.harmonic * phi) for member in members])
    nulls /= np.sqrt(np.abs(nulls) ** 2 @ weights)[:, None]
    mu = solve((nulls * np.sqrt(weights)).T, (plain * np.sqrt(weights)).T)
    return plain, plain + 2 * np.real(mu.T @ nulls)
