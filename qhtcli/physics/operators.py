"""The kinds of operator that can be estimated: polynomials in a† and a, matrices in the Fock basis, and parity."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from qhtcli.physics.quadratures.wavefunctions import wavefunctions


@dataclass(frozen=True)
class Polynomial:
    """Σ_n coefficients[n]·a†ⁿaᵐ, where n + m is the same `order` in every term."""

    coefficients: tuple[complex, ...]

    @property
    def order(self) -> int:
        return len(self.coefficients) - 1

    @property
    def harmonics(self) -> dict[int, complex]:
        """The factor of each e^{idφ} in Richter's kernel."""
        terms = enumerate(self.coefficients)
        return {self.order - 2 * n: factor / math.comb(self.order, n) for n, factor in terms if factor}

    @property
    def is_hermitian(self) -> bool:
        return bool(np.allclose(self.coefficients, np.conj(self.coefficients[::-1]), rtol=1e-12, atol=0))

    def expectation(self, rho: np.ndarray) -> complex:
        lower = np.diag(np.sqrt(np.arange(1.0, len(rho))), 1)
        power = np.linalg.matrix_power
        terms = [(n, factor) for n, factor in enumerate(self.coefficients) if factor]
        return complex(sum(c * np.vdot(power(lower, n), power(lower, self.order - n) @ rho) for n, c in terms))


@dataclass(frozen=True, eq=False)
class Matrix:
    """An operator with `elements[n, m]` = ⟨n|A|m⟩, and zero past them."""

    elements: np.ndarray

    @property
    def harmonics(self) -> dict[int, np.ndarray]:
        """For each e^{idφ} in the kernel, the factor of f_{m+|d|,m} for m = 0, 1, …"""
        size = len(self.elements)
        diagonals = {d: np.diagonal(self.elements, d) for d in range(1 - size, size)}
        return {d: diagonal for d, diagonal in diagonals.items() if diagonal.any()}

    @property
    def is_hermitian(self) -> bool:
        return bool(np.abs(self.elements - self.elements.conj().T).max() <= 1e-10 * np.abs(self.elements).max())

    def expectation(self, rho: np.ndarray) -> complex:
        size = min(len(rho), len(self.elements))
        return complex(np.sum(rho[:size, :size] * self.elements[:size, :size].T))


@dataclass(frozen=True)
class Parity:
    """D(α)·(−1)^{a†a}·D(α)†, the reflection of phase space through α. Its mean is (π/2)·W(α).

    It has no last element, so whoever needs a matrix says how large.
    """

    alpha: complex = 0j
    is_hermitian = True

    @property
    def harmonics(self) -> tuple[int, ...]:
        """The lowest d among its elements' e^{idφ}. About the origin it is diagonal."""
        return (0, 1) if self.alpha else (0,)

    def matrix(self, dim: int) -> Matrix:
        """The elements below `dim`: ∫ ψ_n(x)·e^{4i·Im α·(x − Re α)}·ψ_m(2·Re α − x) dx."""
        if not self.alpha:
            return Matrix(np.diag((-1.0) ** np.arange(dim)).astype(complex))
        radius = math.sqrt(dim) + 5  # Past it, these Fock states have no weight in x or in p.
        if abs(self.alpha) > radius:
            return Matrix(np.zeros((dim, dim), complex))
        x, step = np.linspace(-radius, radius, int(6 * radius**2), retstep=True)
        mirrored = wavefunctions(dim, 2 * self.alpha.real - x) * np.exp(4j * self.alpha.imag * (x - self.alpha.real))
        return Matrix(step * wavefunctions(dim, x) @ mirrored.T)

    def expectation(self, rho: np.ndarray) -> complex:
        return self.matrix(len(rho)).expectation(rho)


Operator = Polynomial | Matrix | Parity


def moment(n: int, m: int) -> Polynomial:
    """a†ⁿaᵐ."""
    return Polynomial(tuple(complex(power == n) for power in range(n + m + 1)))


def quadrature(phase: float, power: int = 1) -> Polynomial:
    """A power of x_φ = (a e^{−iφ} + a† e^{iφ})/2, normally ordered."""
    turns = (cmath.exp(1j * (2 * n - power) * phase) for n in range(power + 1))
    return Polynomial(tuple(math.comb(power, n) * turn / 2**power for n, turn in enumerate(turns)))
