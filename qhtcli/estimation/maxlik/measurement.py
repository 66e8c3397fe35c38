"""The measurement as a linear map: from ρ to the probability of each cell of a histogram, and back."""

from functools import lru_cache
from typing import Protocol

import numpy as np

from qhtcli.physics.loss import loss_adjoint
from qhtcli.physics.wavefunctions import wavefunctions
from qhtcli.physics.wigner import integration_grid

_GAUSS_LEGENDRE = np.polynomial.legendre.leggauss(5)
"""Good to 10⁻⁹ on bins up to 0.4/√dim wide."""


class LinearModel(Protocol):
    """Positive operators Π, one for each cell, that would sum to 1 in each row if the bins had no end."""

    dim: int
    level_densities: np.ndarray | None
    """[n, i]: the probability of bin i in Fock state n, if there are no phases and so nothing else to know."""

    def probabilities(self, rho: np.ndarray) -> np.ndarray:
        """Tr(ρΠ) for each row and bin, for any Hermitian, complex and contiguous `rho`."""
        ...

    def operator(self, weights: np.ndarray) -> np.ndarray:
        """Σ weights·Π over the cells: the adjoint of `probabilities`."""
        ...


class Measurement:
    """The operators Π of all cells, never formed one by one.

    Diagonal d of ρ adds a sum of ψ_k(√2 x) to the density, over the k < 2·dim of d's parity, times e^{−idφ}. So
    Tr(ρΠ) factors into three small matrix products: over the diagonal, over d, and over k. Bins are integrated
    exactly and each row has its own mean of e^{−idφ}, so binning costs a little precision but brings no bias.
    """

    def __init__(self, harmonics: np.ndarray, x: np.ndarray, step: float, dim: int, efficiency: float) -> None:
        """`harmonics[j, d]` is the mean of e^{−idφ} in row j, and `x` the centres of bins of width `step`."""
        self.dim = dim
        self._expansion = expansion(dim, efficiency)
        self._bins = _bin_integrals(dim, x, step)
        orders = _orders(dim)
        # Harmonic −d is the conjugate of harmonic d, and Re(h·c) = Re h·Re c − Im h·Im c.
        weights = np.pad(harmonics[:, :dim], [(0, 0), (0, 1)])[:, orders].conj() * np.where(orders > 0, 2, 1)
        self._phases = np.ascontiguousarray(weights).view(float).reshape(len(harmonics), 2, -1).swapaxes(0, 1).copy()
        self._gather, self._scatter, self._signs = _layout(dim)
        self.level_densities = None
        if len(harmonics) == 1 and not harmonics[:, 1:].any():
            self.level_densities = harmonics[0, 0].real * self._expansion[0] @ self._bins[:dim]

    def probabilities(self, rho: np.ndarray) -> np.ndarray:
        coefficients = rho.view(float).take(self._gather) @ self._expansion
        rows = self._phases @ coefficients.reshape(2, -1, self.dim)
        return rows.swapaxes(0, 1).reshape(-1, 2 * self.dim) @ self._bins

    def operator(self, weights: np.ndarray) -> np.ndarray:
        rows = (weights @ self._bins.T).reshape(-1, 2, self.dim).swapaxes(0, 1)
        coefficients = (self._phases.swapaxes(1, 2) @ rows).reshape(-1, 2, self.dim)
        diagonals = coefficients @ self._expansion.swapaxes(1, 2)
        return (diagonals.take(self._scatter) * self._signs).view(complex)


class Mixture:
    """The sum of two measurements, each of which describes a share of every row."""

    def __init__(self, first: Measurement, second: Measurement) -> None:
        self.dim = first.dim
        self._first, self._second = first, second
        self.level_densities = None
        if first.level_densities is not None and second.level_densities is not None:
            self.level_densities = first.level_densities + second.level_densities

    def probabilities(self, rho: np.ndarray) -> np.ndarray:
        return self._first.probabilities(rho) + self._second.probabilities(rho)

    def operator(self, weights: np.ndarray) -> np.ndarray:
        return self._first.operator(weights) + self._second.operator(weights)


def _orders(dim: int) -> np.ndarray:
    """The diagonals d, even ones first. An odd `dim` gets the empty diagonal d = dim, to have as many odd ones."""
    return np.arange(dim + dim % 2).reshape(-1, 2).T.ravel()


@lru_cache(maxsize=1)
def expansion(dim: int, efficiency: float) -> np.ndarray:
    """[d, m, k]: how much of ψ_{2k + d mod 2}(√2 x) the element ρ[m+d, m] puts into the detected density."""
    nodes, step = integration_grid(dim)
    psi = wavefunctions(dim, nodes)
    # By parity, one of each pair of functions reaches the even diagonals only, and the other the odd ones.
    pairs = np.sqrt(2) * step * wavefunctions(2 * dim, np.sqrt(2) * nodes).reshape(dim, 2, -1).sum(axis=1)
    orders = _orders(dim)
    table = np.zeros((len(orders), dim, dim))
    for start in range(0, dim, 20):
        operators = loss_adjoint((psi * pairs[start : start + 20, None]) @ psi.T, efficiency)
        for place, d in enumerate(orders):
            table[place, : dim - d, start : start + 20] = np.diagonal(operators, -d, 1, 2).T
    return table


def _bin_integrals(dim: int, x: np.ndarray, step: float) -> np.ndarray:
    """∫ ψ_k(√2 x) dx over each bin, for k < 2·dim, even k first."""
    nodes, weights = _GAUSS_LEGENDRE
    points = x[:, None] + nodes * step / 2
    return (wavefunctions(2 * dim, np.sqrt(2) * points) @ (weights * step / 2))[_orders(2 * dim)]


def _layout(dim: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Flat indices from a matrix viewed as floats to its diagonals [d, real or imaginary, m], and back with signs."""
    orders, part, m = _orders(dim), np.arange(2), np.arange(dim)
    gather = (np.minimum(m + orders[:, None], dim - 1) * dim + m)[:, None] * 2 + part[:, None]
    d = m[:, None] - m
    scatter = (np.argsort(orders)[abs(d), None] * 2 + part) * dim + np.minimum(m[:, None], m)[..., None]
    signs = np.stack([np.where(d == 0, 1, 0.5), np.sign(d) / 2], axis=-1)
    return gather, scatter.reshape(dim, -1), signs.reshape(dim, -1)
