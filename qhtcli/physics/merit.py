"""Figures of merit of a density matrix, for a vacuum variance of 1/4."""

from typing import NamedTuple

import numpy as np

from qhtcli.physics.wigner import wigner


class Squeezing(NamedTuple):
    """The least and greatest quadrature variance in dB above the vacuum's, and the phase in [0, π) of the least."""

    least: float
    greatest: float
    angle: float


def purity(rho: np.ndarray) -> float:
    """Tr ρ²."""
    return float(np.vdot(rho, rho).real)


def wigner_origin(rho: np.ndarray) -> float:
    """W(0, 0) = (2/π)·⟨parity⟩."""
    populations = np.diagonal(rho).real
    return float(2 / np.pi * (populations[::2].sum() - populations[1::2].sum()))


def negative_volume(rho: np.ndarray) -> float:
    """∫ max(−W, 0) dx dp, the same in every convention. It is half of Kenfack and Życzkowski's δ."""
    radius = np.sqrt(len(rho)) + 2
    # The finest fringes have the period π/(2·radius), and get ten points or more.
    axis, step = np.linspace(-radius, radius, max(300, int(13 * radius**2)), retstep=True)
    return float(np.maximum(-wigner(rho, axis, axis), 0).sum() * step**2)


def squeezing(rho: np.ndarray) -> Squeezing:
    """The extremes over φ of var x_φ = (1 + 2⟨δa†δa⟩ + 2 Re(⟨δa²⟩ e^{−2iφ})) / 4."""
    n = np.arange(len(rho))
    amplitude = np.diagonal(rho, -1) @ np.sqrt(n[1:])
    pairs = np.diagonal(rho, -2) @ np.sqrt(n[2:] * (n[2:] - 1)) - amplitude**2
    mean = 1 + 2 * (np.diagonal(rho).real @ n - abs(amplitude) ** 2)
    least, greatest = 10 * np.log10([mean - 2 * abs(pairs), mean + 2 * abs(pairs)])
    return Squeezing(float(least), float(greatest), float((np.angle(pairs) + np.pi) / 2 % np.pi))


def fidelity(rho: np.ndarray, sigma: np.ndarray) -> float:
    """(Tr √(√ρ σ √ρ))², which is ⟨ψ|ρ|ψ⟩ for a pure σ. σ may be the corner of a larger matrix, with trace below 1."""
    overlap = square_root(rho).conj().T @ square_root(sigma)
    return float(np.linalg.svd(overlap, compute_uv=False).sum() ** 2)


def square_root(rho: np.ndarray) -> np.ndarray:
    """A with A A† = ρ: the eigenvectors, each times the root of its eigenvalue. Rounding noise counts as zero."""
    values, vectors = np.linalg.eigh(rho)
    return vectors * np.sqrt(np.where(values > 1e-15 * values[-1], values, 0))
