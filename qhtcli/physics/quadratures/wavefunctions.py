"""Fock states in the quadrature basis, for a vacuum variance of 1/4."""

import math

import numpy as np


def wavefunctions(dim: int, x: np.ndarray) -> np.ndarray:
    """ψ_n(x) for n < dim, shape (dim, len(x)), with ψ_0 = (2/π)^¼ exp(−x²). Accurate up to dim = 1000."""
    x = np.asarray(x, dtype=float)
    # exp(−x²) underflows at x = 27, where high states still live: half of it waits until after the recurrence.
    half = np.exp(-0.5 * x * x) * (np.abs(x) < 37)
    psi = np.empty((dim, *x.shape))
    psi[:1] = (2 / math.pi) ** 0.25 * half
    for n in range(1, dim):
        psi[n] = (2 / math.sqrt(n)) * x * psi[n - 1]
        if n > 1:
            psi[n] -= math.sqrt((n - 1) / n) * psi[n - 2]
    psi *= half
    return psi
