"""The distribution of the detected quadrature in a given state."""

import numpy as np

from qhtcli.physics.loss import apply_loss
from qhtcli.physics.quadratures.wavefunctions import wavefunctions


def quadrature_density(
    rho: np.ndarray, x: np.ndarray, phases: np.ndarray | None, efficiency: float = 1.0
) -> np.ndarray:
    """p[j, i] = Σ ρ_nm e^{−i(n−m)φ_j} ψ_n(x_i) ψ_m(x_i), after loss and for a vacuum variance of 1/4.

    Without `phases` there is one row, the average over all phases, and only the diagonal of `rho` is read.
    """
    if phases is None:
        rho, phases = np.diag(np.diagonal(rho)), np.zeros(1)
    detected = apply_loss(rho, efficiency)
    dim = len(detected)
    psi = wavefunctions(dim, np.asarray(x, float))
    harmonics = np.array([np.diagonal(detected, -d) @ (psi[d:] * psi[: dim - d]) for d in range(dim)])
    harmonics[1:] *= 2  # Harmonic −d is the conjugate of harmonic d.
    return (np.exp(-1j * np.outer(phases, np.arange(dim))) @ harmonics).real
