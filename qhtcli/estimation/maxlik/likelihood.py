"""The measurement as a linear map: from ρ to the probability of each cell of a histogram, and back.

A histogram made as coarse as a given dimension allows, with the model of its cells.

The log-likelihood L = Σ n·log Tr(ρΠ), as every solver sees it, and what a solver returns.

The solvers minimise Tr ρ − L/N over positive ρ. At the minimum the trace is 1 by itself.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Protocol

import numpy as np

from qhtcli.estimation.result import Histogram
from qhtcli.physics.loss import loss_adjoint
from qhtcli.physics.quadrature_density import quadrature_density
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


class MeasurementSum:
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


@dataclass(frozen=True, eq=False)
class BinnedData:
    """`counts`, `x`, `step` and `sign` as in a `Histogram`, and `harmonics[j, d]`, the mean of e^{−idφ} in row j."""

    counts: np.ndarray
    x: np.ndarray
    step: float
    sign: np.ndarray
    harmonics: np.ndarray
    efficiency: float

    @property
    def samples(self) -> int:
        return int(self.counts.sum())

    def model(self, dim: int, scale: float = 1.0, offset: float = 0.0) -> LinearModel:
        """The measurement, if the true quadrature were scale·(x − offset) before folding."""

        def shifted(share: np.ndarray | float, shift: float) -> Measurement:
            return Measurement(
                share * self.harmonics, scale * (self.x - shift), scale * self.step, dim, self.efficiency
            )

        if offset == 0:
            return shifted(1, 0)
        unfolded = (1 + self.sign[:, None]) / 2
        return MeasurementSum(shifted(unfolded, offset), shifted(1 - unfolded, -offset))

    def within_reach(self, dim: int) -> np.ndarray:
        """For each bin, whether some state of this dimension gives a sample there more often than once in 1000 runs."""
        mixed = quadrature_density(np.eye(dim), self.x, None, self.efficiency)[0]
        return mixed * self.samples > 1e-3

    def select(self, bins: np.ndarray) -> "BinnedData":
        return replace(self, counts=self.counts[:, bins], x=self.x[bins])


def coarsen(histogram: Histogram, dim: int, efficiency: float) -> BinnedData:
    """Merge bins and rows until the finest fringes of dimension `dim` lose about a tenth of their information."""
    merged = _bins_to_merge(histogram, dim, efficiency)
    step = merged * histogram.step
    used = histogram.counts.any(axis=0)
    bins, first_bins = np.unique(np.floor(histogram.x[used] / step), return_index=True)
    counts = np.add.reduceat(histogram.counts[:, used].astype(np.int64), first_bins, axis=1)
    first_rows = _first_rows(histogram, max(32, 3 * dim))
    sizes = counts.sum(axis=1)

    def mean(values: np.ndarray) -> np.ndarray:
        return (np.add.reduceat(values.T * sizes, first_rows, axis=-1) / np.add.reduceat(sizes, first_rows)).T

    harmonics = mean(_harmonics(histogram, dim))
    return BinnedData(
        np.add.reduceat(counts, first_rows), (bins + 0.5) * step, step, mean(histogram.sign), harmonics, efficiency
    )


def _bins_to_merge(histogram: Histogram, dim: int, efficiency: float) -> int:
    # Without loss a pure state's density has zeros, and narrow bins there are what shows that it is pure.
    widest = 1 / 64 if efficiency > 0.99 else 1 / 32 if efficiency > 0.9 else 1 / 16
    counts = histogram.counts.sum(axis=0).astype(float)
    # The levels of a digitiser make a comb, which could beat against wider bins and so distort x.
    is_comb = np.sum(np.diff(counts, 2) ** 2) > 12 * counts.sum() + 0.02 * np.sum(counts**2)  # Noise gives 6·Σn.
    return 1 if is_comb else max(1, round(min(widest, 0.32 / np.sqrt(dim)) / histogram.step))


def _first_rows(histogram: Histogram, most: int) -> np.ndarray:
    """Where each group of neighbouring rows begins, for about `most` groups."""
    if histogram.phases is None or len(histogram.phases) <= most:
        return np.arange(len(histogram.counts))
    return np.unique(np.floor(histogram.phases * most / np.pi), return_index=True)[1]


def _harmonics(histogram: Histogram, dim: int) -> np.ndarray:
    """The phase within a row counts as uniform, with the row's own mean and spread: exact to second order."""
    if histogram.phases is None:
        return np.eye(1, dim, dtype=complex)
    d = np.arange(dim)
    return np.exp(-1j * np.outer(histogram.phases, d)) * np.sinc(np.outer(histogram.spread, d) * np.sqrt(3) / np.pi)


@dataclass(frozen=True, eq=False)
class StateFit:
    """A density matrix, its log-likelihood, and a certified bound on what any other state could add to that."""

    rho: np.ndarray
    log_likelihood: float
    bound: float
    iterations: int
    is_flat: bool = False
    """Whether descent was too slow, so that a fit of like data had better begin with Newton's method."""


class Objective:
    """Tr ρ − L/N at a point that moves by steps.

    Only differences are compared, and they are computed as such: at 10⁸ samples they lie below the rounding of L.
    """

    def __init__(self, model: LinearModel, counts: np.ndarray, rho: np.ndarray) -> None:
        self.model, self.samples = model, float(counts.sum())
        self._occupied = np.flatnonzero(counts)
        self.frequencies = counts.take(self._occupied) / self.samples
        self._weights = np.zeros(counts.shape)
        self._identity = np.eye(model.dim)
        self._move_to(rho, self.measure(rho))

    def measure(self, rho: np.ndarray) -> np.ndarray:
        """Tr(ρΠ) for the cells that hold samples."""
        return self.model.probabilities(rho).take(self._occupied)

    def operator(self, weights: np.ndarray) -> np.ndarray:
        """Σ weights·Π over the cells that hold samples."""
        self._weights.ravel()[self._occupied] = weights
        return self.model.operator(self._weights)

    def step(self, change: np.ndarray, allowed: float) -> float:
        """The rise of the objective from adding `change` to ρ. The step is taken if that is at most `allowed`."""
        shift = self.measure(change)
        ratios = shift / self.probabilities
        rise = float(change.trace().real - self.frequencies @ np.log1p(ratios)) if ratios.min() > -1 else np.inf
        if rise <= allowed:
            self._move_to(self.rho + change, self.probabilities + shift)
        return rise

    def _move_to(self, rho: np.ndarray, probabilities: np.ndarray) -> None:
        self.rho, self.probabilities = rho, probabilities
        self.gradient = self._identity - self.operator(self.frequencies / probabilities)  # 1 − R/N

    def bound(self) -> float:
        """λ_max(R) − N ≥ L_max − L for the normalised ρ (Glancy, Knill and Girard)."""
        largest = 1 - np.linalg.eigvalsh(self.gradient)[0]
        return max(0.0, float(self.samples * (largest * self.rho.trace().real - 1)))

    def fit(self, iterations: int) -> StateFit:
        trace = self.rho.trace().real
        log_likelihood = float(self.samples * self.frequencies @ np.log(self.probabilities / trace))
        return StateFit((self.rho + self.rho.conj().T) / (2 * trace), log_likelihood, self.bound(), iterations)
