"""The homodyne measurement as a linear map: from ρ to the probability of each cell of a histogram, and back.

A cell is one bin of x in one row of phases. Its operator Π is the projector |x_φ⟩⟨x_φ|, seen through the loss,
integrated over the bin and averaged over the row. Throughout, D is the dimension, J the number of rows and X of bins.
"""

from functools import lru_cache

import numpy as np

from qhtcli.physics.loss import loss_adjoint
from qhtcli.physics.quadratures.wavefunctions import wavefunctions
from qhtcli.physics.wigner import integration_grid

_GAUSS_LEGENDRE = np.polynomial.legendre.leggauss(5)
"""Five nodes integrate a bin up to 0.4/√D wide to 10⁻⁹."""

_BLOCK = 24
"""Levels, and diagonals, in one of the `_filled_blocks`."""

_FUNCTIONS_AT_ONCE = 20
"""The loss is applied to this many D × D matrices at a time, which bounds the memory."""


class Measurement:
    """The operators Π of all cells, as three small tables and never one by one.

    The density is p(x|φ) = Σ ρ_nm e^{−i(n−m)φ} ψ_n(x) ψ_m(x), and each product ψ_n ψ_m, with or without loss, is a
    finite sum of the functions ψ_k(√2 x) with k < 2D. So, with d = n − m,

        Tr(ρ Π_ji) = Σ_d H[j, d] Σ_k B[k, i] Σ_m E[d, m, k] ρ[m + d, m].

    H holds each row's mean of e^{−idφ}, B the integrals of ψ_k(√2 x) over the bins, and E is `product_expansion`. As H
    and B are exact averages, binning costs a little precision but brings no bias.
    """

    def __init__(self, harmonics: np.ndarray, x: np.ndarray, step: float, dim: int, efficiency: float) -> None:
        """`harmonics` is H, of shape (J, D or more), and `x` holds the X centres of bins of width `step`."""
        self.dim, self.levels = dim, np.arange(dim)
        self._expansion = product_expansion(dim, efficiency)
        self._blocks = _filled_blocks(dim)
        self._bins = _bin_integrals(dim, x, step)
        orders = _even_then_odd(dim)
        # Diagonal −d is the conjugate of diagonal d, so d > 0 counts twice, and Re(h·c) = Re h·Re c − Im h·Im c.
        weights = np.pad(harmonics[:, :dim], [(0, 0), (0, 1)])[:, orders].conj() * np.where(orders > 0, 2, 1)
        self._phases = np.ascontiguousarray(weights).view(float).reshape(len(harmonics), 2, -1).swapaxes(0, 1).copy()
        self._to_diagonals, self._to_matrix, self._signs = _diagonal_indices(dim)
        self.level_densities = None
        if len(harmonics) == 1 and not harmonics[:, 1:].any():
            self.level_densities = harmonics[0, 0].real * self._expansion[0] @ self._bins[:dim]

    def probabilities(self, rho: np.ndarray) -> np.ndarray:
        """Tr(ρΠ), of shape (J, X): the sums over m, d and k in turn. Even and odd d go apart, as they share no k."""
        diagonals = rho.view(float).take(self._to_diagonals)
        coefficients = np.zeros(diagonals.shape)
        for d, m, k in self._blocks:
            coefficients[d, :, k] += diagonals[d, :, m] @ self._expansion[d, m, k]
        rows = self._phases @ coefficients.reshape(2, -1, self.dim)
        return rows.swapaxes(0, 1).reshape(-1, 2 * self.dim) @ self._bins

    def operator(self, weights: np.ndarray) -> np.ndarray:
        """Σ weights·Π, of shape (D, D): the same three products, transposed and in reverse order."""
        rows = (weights @ self._bins.T).reshape(-1, 2, self.dim).swapaxes(0, 1)
        coefficients = (self._phases.swapaxes(1, 2) @ rows).reshape(-1, 2, self.dim)
        diagonals = np.zeros(coefficients.shape)
        for d, m, k in self._blocks:
            diagonals[d, :, m] = coefficients[d, :, k] @ self._expansion[d, m, k].swapaxes(1, 2)
        return (diagonals.take(self._to_matrix) * self._signs).view(complex)


class MeasurementSum:
    """Π = Π₁ + Π₂, where each of two measurements describes a share of the samples in every row."""

    def __init__(self, first: Measurement, second: Measurement) -> None:
        self.levels = first.levels
        self._first, self._second = first, second
        self.level_densities = None
        if first.level_densities is not None and second.level_densities is not None:
            self.level_densities = first.level_densities + second.level_densities

    def probabilities(self, rho: np.ndarray) -> np.ndarray:
        return self._first.probabilities(rho) + self._second.probabilities(rho)

    def operator(self, weights: np.ndarray) -> np.ndarray:
        return self._first.operator(weights) + self._second.operator(weights)


@lru_cache(maxsize=2)  # The efficiency of the fit, and the lossless model that replicas are drawn through.
def product_expansion(dim: int, efficiency: float) -> np.ndarray:
    """E[d, m, k]: how much of ψ_{2k + d mod 2}(√2 x) the element ρ[m + d, m] puts into the detected density.

    Without loss that is √2 ∫ ψ_{m+d}(x) ψ_m(x) ψ_{2k + d mod 2}(√2 x) dx. The shape is (D rounded up to even, D, D),
    with d in the order of `_even_then_odd`.
    """
    nodes, step = integration_grid(dim)
    psi = wavefunctions(dim, nodes)
    # Functions 2k and 2k + 1 can be added up: by parity, one reaches only the even diagonals and the other the odd.
    pairs = np.sqrt(2) * step * wavefunctions(2 * dim, np.sqrt(2) * nodes).reshape(dim, 2, -1).sum(axis=1)
    orders = _even_then_odd(dim)
    table = np.zeros((len(orders), dim, dim))
    for start in range(0, dim, _FUNCTIONS_AT_ONCE):
        some = slice(start, start + _FUNCTIONS_AT_ONCE)
        operators = loss_adjoint((psi * pairs[some, None]) @ psi.T, efficiency)
        for place, d in enumerate(orders):
            table[place, : dim - d, some] = np.diagonal(operators, -d, 1, 2).T
    return table


@lru_cache(maxsize=2)
def _filled_blocks(dim: int) -> list[tuple[slice, slice, slice]]:
    """Ranges of E[d, m, k] that hold all but its zeros: m < D − d, and k ≤ m + d/2.

    That is a quarter of the table. A large one takes longer to fetch from memory than to multiply.
    """
    if dim <= 2 * _BLOCK:
        return [(slice(None),) * 3]
    orders, blocks = _even_then_odd(dim), []
    half = len(orders) // 2
    for first, stop in ((0, half), (half, 2 * half)):
        for start in range(first, stop, _BLOCK // 2):
            d = slice(start, min(start + _BLOCK // 2, stop))
            levels = dim - orders[d][0]
            for low in range(0, levels, _BLOCK):
                high = min(low + _BLOCK, levels)
                blocks.append((d, slice(low, high), slice(min(high + orders[d][-1] // 2, dim))))
    return blocks


def _bin_integrals(dim: int, x: np.ndarray, step: float) -> np.ndarray:
    """B[k, i] = ∫ ψ_k(√2 x) dx over bin i, of shape (2D, X), with the even k first."""
    nodes, weights = _GAUSS_LEGENDRE
    points = x[:, None] + nodes * step / 2
    return (wavefunctions(2 * dim, np.sqrt(2) * points) @ (weights * step / 2))[_even_then_odd(2 * dim)]


def _even_then_odd(count: int) -> np.ndarray:
    """0, 2, 4, …, 1, 3, 5, … below `count`. An odd `count` is itself included, so that the two halves are equal."""
    return np.arange(count + count % 2).reshape(-1, 2).T.ravel()


def _diagonal_indices(dim: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Flat indices between a complex matrix viewed as floats and its diagonals, laid out as [d, real or imaginary, m].

    Returns the indices that pick the diagonals from the matrix, those that pick the matrix from the diagonals, and the
    factors that then make it Hermitian.
    """
    orders, part, m = _even_then_odd(dim), np.arange(2), np.arange(dim)
    to_diagonals = (np.minimum(m + orders[:, None], dim - 1) * dim + m)[:, None] * 2 + part[:, None]
    d = m[:, None] - m
    to_matrix = (np.argsort(orders)[abs(d), None] * 2 + part) * dim + np.minimum(m[:, None], m)[..., None]
    signs = np.stack([np.where(d == 0, 1, 0.5), np.sign(d) / 2], axis=-1)
    return to_diagonals, to_matrix.reshape(dim, -1), signs.reshape(dim, -1)
