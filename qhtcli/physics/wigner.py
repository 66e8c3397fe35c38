"""The Wigner function of a density matrix."""

import numpy as np

from qhtcli.physics.quadratures.wavefunctions import wavefunctions


def wigner(rho: np.ndarray, x: np.ndarray, p: np.ndarray, vacuum_variance: float = 0.25) -> np.ndarray:
    """W[p, x] on the grid of the two axes, which are in units where the vacuum has `vacuum_variance`.

    W integrates to 1 in those units, and a coherent state peaks at x + ip = α·√(4·vacuum_variance).
    """
    scale = np.sqrt(2 * vacuum_variance)
    coefficients = _hermite_coefficients(np.asarray(rho))
    along_x, along_p = (wavefunctions(len(coefficients), np.asarray(axis, float) / scale) for axis in (x, p))
    return along_p.T @ coefficients @ along_x / (4 * vacuum_variance)


def integration_grid(dim: int) -> tuple[np.ndarray, float]:
    """Nodes x and their spacing, on which a plain sum gives ∫ ψ_n(x) ψ_m(x) ψ_k(√2 x) dx for n, m < dim, k < 2·dim."""
    radius = np.sqrt(dim) + 5 / dim**0.12  # Past it the wavefunctions are below 10⁻¹².
    step = np.pi / (4 * radius)  # The sum is exact for wave numbers below 2π/step.
    half = int(radius / step) + 1
    return np.arange(-half, half + 1) * step, step


def _hermite_coefficients(rho: np.ndarray) -> np.ndarray:
    """C in the finite sum W(x, p) = Σ C[k, j] ψ_k(√2 p) ψ_j(√2 x), for a vacuum variance of 1/4.

    W = (2/π) ∫ ⟨x+y|ρ|x−y⟩ e^{−4ipy} dy, and the integrand is a sum of ψ_j(√2 x) ψ_k(√2 y), which the Fourier
    transform only multiplies by (−i)^k. Every term is bounded, so nothing cancels as in a Laguerre series.
    """
    dim = len(rho)
    nodes, step = integration_grid(dim)
    half = len(nodes) // 2
    index = np.arange(-half, half + 1)
    psi = wavefunctions(dim, nodes)
    # A border of zeros stands for all positions past the grid.
    position = np.pad(psi.T @ (rho.real + rho.imag) @ psi, 1)
    ket, bra = (np.clip(index + sign * index[:, None] + half + 1, 0, 2 * half + 2) for sign in (1, -1))
    basis = wavefunctions(2 * dim - 1, np.sqrt(2) * nodes)
    # Re ρ is even in y and Im ρ is odd, so one real array carries both: even k take the first, odd k the second.
    signs = (-1.0) ** (np.arange(2 * dim - 1) // 2)
    return np.sqrt(8 / np.pi) * step**2 * signs[:, None] * (basis @ position[ket, bra] @ basis.T)
