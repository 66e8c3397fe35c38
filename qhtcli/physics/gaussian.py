"""Gaussian states, which a mean and a covariance matrix describe completely: squeezed, thermal and lossy light."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qhtcli.physics.operators import Matrix, Operator, Parity
from qhtcli.physics.states import Squeezed, State, Thermal

VACUUM = np.eye(2) / 4
"""The covariance matrix of the vacuum."""


@dataclass(frozen=True, eq=False)
class Gaussian(State):
    """The Gaussian state with the `mean` (2,) and the `covariance` (2, 2) of x = x_0 and p = x_{π/2}.

    It counts as mixed. The formulas are smooth in the covariance, and go on past the uncertainty relation.
    """

    mean: np.ndarray
    covariance: np.ndarray

    @property
    def purity(self) -> float:
        """Tr ρ² = 1/(4·√det V)."""
        return 1 / (4 * math.sqrt(np.linalg.det(self.covariance)))

    def variance(self, phi: np.ndarray) -> np.ndarray:
        """The variance of x_φ = x·cos φ + p·sin φ."""
        (xx, xp), (_, pp) = self.covariance
        return (xx + pp) / 2 + (xx - pp) / 2 * np.cos(2 * phi) + xp * np.sin(2 * phi)

    def after_loss(self, efficiency: float) -> "Gaussian":
        """The state behind a beam splitter that passes this share. A share above 1 undoes a loss."""
        return Gaussian(math.sqrt(efficiency) * self.mean, VACUUM + efficiency * (self.covariance - VACUUM))

    def wigner(self, x: np.ndarray, p: np.ndarray) -> np.ndarray:
        """W[p, x] on the grid of the two axes, for a vacuum variance of 1/4: the normal density."""
        dx, dp = np.asarray(x) - self.mean[0], np.asarray(p)[:, None] - self.mean[1]
        (xx, xp), (_, pp) = np.linalg.inv(self.covariance)
        return 2 / np.pi * self.purity * np.exp(-(xx * dx**2 + 2 * xp * dx * dp + pp * dp**2) / 2)

    def expectation(self, operator: Operator) -> complex:
        """⟨operator⟩ in closed form, whatever the number of photons.

        Moments follow from Σ ⟨a†ᵐaⁿ⟩·sⁿtᵐ/(n!m!) = exp(αs + α*t + N·st + M·s²/2 + M*·t²/2).
        """
        if isinstance(operator, Matrix):
            return operator.expectation(self.density_matrix(len(operator.elements)))
        if isinstance(operator, Parity):
            centre = np.array([[operator.alpha.real], [operator.alpha.imag]])
            return complex(np.pi / 2 * self.wigner(*centre)[0, 0])
        alpha, photons, pairs = self._ladder_moments()
        order = operator.order
        table = list(_taylor_rows(1, alpha, photons, pairs, order + 1))
        return sum(
            factor * table[order - m][m] * math.sqrt(math.factorial(m) * math.factorial(order - m))
            for m, factor in enumerate(operator.coefficients)
        )

    def fidelity(self, other: "Gaussian") -> float:
        """F = exp(−dᵀ(V + V′)⁻¹d/2) / (√(Δ + δ) − √δ), for the distance d between the means (Scutaru, 1998).

        Here Δ = 4·det(V + V′) and δ = (16·det V − 1)(16·det V′ − 1)/4.
        """
        total, distance = self.covariance + other.covariance, self.mean - other.mean
        mixed = max((self.purity**-2 - 1) * (other.purity**-2 - 1) / 4, 0)
        overlap = math.exp(-distance @ np.linalg.solve(total, distance) / 2)
        return overlap / (math.sqrt(4 * np.linalg.det(total) + mixed) - math.sqrt(mixed))

    def ket(self, dim: int) -> None:
        return None

    def density_matrix(self, dim: int) -> np.ndarray:
        lower = np.tril(np.reshape(list(self._rows(dim)), (dim, dim)), -1)
        return lower + lower.conj().T + np.diag(self.populations(dim))

    def populations(self, dim: int) -> np.ndarray:
        return np.array([row[n].real for n, row in enumerate(self._rows(dim))])

    def _ladder_moments(self) -> tuple[complex, float, complex]:
        """α = ⟨a⟩, and N = ⟨δa†δa⟩ and M = ⟨δa²⟩ of δa = a − α."""
        (xx, xp), (_, pp) = self.covariance
        return complex(*self.mean), xx + pp - 1 / 2, complex(xx - pp, 2 * xp)

    def _rows(self, dim: int) -> Iterator[np.ndarray]:
        """The rows of ρ. Its Husimi function is Gaussian, and so is Σ ρ_nm·sⁿtᵐ/√(n!m!) = e^{st}·⟨s*|ρ|t⟩."""
        alpha, photons, pairs = self._ladder_moments()
        det = (photons + 1) ** 2 - abs(pairs) ** 2
        linear = ((photons + 1) * alpha - pairs * alpha.conjugate()) / det
        vacuum = math.exp(-(linear * alpha.conjugate()).real) / math.sqrt(det)
        return _taylor_rows(vacuum, linear, 1 - (photons + 1) / det, pairs / det, dim)


def as_gaussian(state: State) -> Gaussian | None:
    """The mean and the covariance of a squeezed, coherent or thermal state, and None for any other kind."""
    if isinstance(state, Squeezed):
        cos, sin = math.cos(state.angle), math.sin(state.angle)
        axes = np.array([[cos, -sin], [sin, cos]]) * np.exp([-state.r, state.r])
        return Gaussian(np.array([state.alpha.real, state.alpha.imag], float), axes @ axes.T / 4)
    if isinstance(state, Thermal):
        return Gaussian(np.zeros(2), (2 * state.nbar + 1) * VACUUM)
    return state if isinstance(state, Gaussian) else None


def _taylor_rows(first: float, b: complex, c: float, a: complex, size: int) -> Iterator[np.ndarray]:
    """Row after row of G, where Σ G_nm·sⁿtᵐ/√(n!m!) = first·exp(bs + b*t + c·st + a·s²/2 + a*·t²/2).

    Differentiating by s gives √(n+1)·G[n+1, m] = b·G[n, m] + a·√n·G[n−1, m] + c·√m·G[n, m−1].
    """
    roots = np.sqrt(np.arange(size + 1))
    column = [0j, complex(first)]
    for n in range(size - 1):
        column.append((b * column[-1] + a * roots[n] * column[-2]) / roots[n + 1])
    previous, row = np.zeros(size, complex), np.conj(column[1:])
    for n in range(size):
        yield row
        following = b * row + a * roots[n] * previous
        following[1:] += c * roots[1:size] * row[:-1]
        previous, row = row, following / roots[n + 1]


def gaussian_of(parameters: np.ndarray) -> Gaussian:
    """The state with the parameters (⟨x⟩, ⟨p⟩, V_xx, V_xp, V_pp)."""
    return Gaussian(parameters[:2], parameters[[[2, 3], [3, 4]]])
