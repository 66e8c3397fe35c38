"""The binned samples, and their log-likelihood L(ρ) = Σ n·log Tr(ρΠ) as the solvers see it.

The sum runs over the cells of a histogram: n is a cell's count, and Π its operator (see `measurement`). N = Σ n. The
operator R = Σ n·Π/Tr(ρΠ) is the gradient of L. D is the dimension, J the number of rows and X of bins.
"""

from dataclasses import dataclass, replace

import numpy as np

from qhtcli.core.result import Histogram
from qhtcli.homodyne.methods.maxlik.measurement import LinearModel, Measurement, MeasurementSum
from qhtcli.physics.quadrature_density import quadrature_density

_RAREST_SAMPLE = 1e-3
"""A sample that no state would give even once in 1000 runs is a glitch. Fitting it would distort the whole of ρ."""

_PAST_TURNING_POINT = 4
"""So far past |x| = √D, no state of dimension D has a density above 10⁻²⁰."""

_BIN_TIMES_ROOT_DIM = 0.32
_ROWS_PER_LEVEL = 3
_FEWEST_ROWS = 32
"""With bins 0.32/√D wide and 3D rows, but 32 at least, the finest fringes lose about a tenth of their information."""

_COMB_OVER_COUNTS = 12
_COMB_OVER_SQUARES = 0.02
"""A histogram is a comb if the squares of its second differences sum to more than 12·Σn + 0.02·Σn². Poisson noise
gives 6·Σn, and the second term allows for the curvature of a smooth density."""


@dataclass(frozen=True, eq=False)
class BinnedData:
    """The histogram that is fitted, with what it takes to compute the probability of its cells."""

    counts: np.ndarray
    """(J, X) samples in each row of phases and bin of x."""
    x: np.ndarray
    """(X,) centres of the bins."""
    step: float
    """The width of a bin."""
    sign: np.ndarray
    """(J,) mean of the ±1 that x was multiplied by when the phases were folded into a half circle."""
    harmonics: np.ndarray
    """(J, D) mean of e^{−idφ} in each row, for d below the largest dimension that may be fitted."""
    efficiency: float

    @property
    def samples(self) -> int:
        return int(self.counts.sum())

    def model(self, dim: int, scale: float = 1.0, offset: float = 0.0) -> LinearModel:
        """The operators Π of the cells in dimension `dim`, if the true quadrature were scale·(x − offset)."""

        def shifted(share: np.ndarray | float, shift: float) -> Measurement:
            return Measurement(
                share * self.harmonics, scale * (self.x - shift), scale * self.step, dim, self.efficiency
            )

        if offset == 0:
            return shifted(1, 0)
        # Folding negated some samples of each row, and their offset with them.
        unfolded = (1 + self.sign[:, None]) / 2
        return MeasurementSum(shifted(unfolded, offset), shifted(1 - unfolded, -offset))

    def within_reach(self, dim: int) -> np.ndarray:
        """(X,) whether a state of dimension `dim` can give a sample in each bin. No density exceeds Σ_n p(x|n)."""
        greatest_density = quadrature_density(np.eye(dim), self.x, None, self.efficiency)[0]
        return greatest_density * self.samples > _RAREST_SAMPLE

    def whole_axis(self, dim: int) -> "BinnedData":
        """The same rows, empty, with every bin that dimension `dim` can reach: a new run may fill any of them."""
        step = max(self.step, _widest_bin(self.harmonics.shape[1], self.efficiency))
        half = int((np.sqrt(dim) + _PAST_TURNING_POINT) / step)
        x = (np.arange(-half, half) + 0.5) * step
        x = x[replace(self, x=x).within_reach(dim)]
        return replace(self, counts=np.zeros((len(self.counts), len(x)), np.int64), x=x, step=step)

    def select(self, bins: np.ndarray) -> "BinnedData":
        """Only the bins that the mask `bins`, of shape (X,), picks."""
        return replace(self, counts=self.counts[:, bins], x=self.x[bins])


def coarsen(histogram: Histogram, dim: int, efficiency: float) -> BinnedData:
    """Merge bins and rows as far as a state of dimension `dim` allows, since a fit's time grows with their number."""
    step = _bins_to_merge(histogram, dim, efficiency) * histogram.step
    used = histogram.counts.any(axis=0)
    bins, first_bins = np.unique(np.floor(histogram.x[used] / step), return_index=True)
    counts = np.add.reduceat(histogram.counts[:, used].astype(np.int64), first_bins, axis=1)
    first_rows = _first_rows(histogram, max(_FEWEST_ROWS, _ROWS_PER_LEVEL * dim))
    sizes = counts.sum(axis=1)

    def mean(values: np.ndarray) -> np.ndarray:
        return (np.add.reduceat(values.T * sizes, first_rows, axis=-1) / np.add.reduceat(sizes, first_rows)).T

    harmonics = mean(_harmonics(histogram, dim))
    return BinnedData(
        np.add.reduceat(counts, first_rows), (bins + 0.5) * step, step, mean(histogram.sign), harmonics, efficiency
    )


def _widest_bin(dim: int, efficiency: float) -> float:
    """Without loss a pure state's density has zeros, and it takes narrow bins to see them and so that it is pure."""
    return min(1 / 64 if efficiency > 0.99 else 1 / 32 if efficiency > 0.9 else 1 / 16, _BIN_TIMES_ROOT_DIM / dim**0.5)


def _bins_to_merge(histogram: Histogram, dim: int, efficiency: float) -> int:
    """How many neighbouring bins of x become one."""
    counts = histogram.counts.sum(axis=0).astype(float)
    # The levels of a digitiser make a comb, which could beat against wider bins and so distort x.
    roughness = np.sum(np.diff(counts, 2) ** 2)
    is_comb = roughness > _COMB_OVER_COUNTS * counts.sum() + _COMB_OVER_SQUARES * np.sum(counts**2)
    return 1 if is_comb else max(1, round(_widest_bin(dim, efficiency) / histogram.step))


def _first_rows(histogram: Histogram, most: int) -> np.ndarray:
    """Where each group of neighbouring rows begins, for about `most` groups."""
    if histogram.phases is None or len(histogram.phases) <= most:
        return np.arange(len(histogram.counts))
    return np.unique(np.floor(histogram.phases * most / np.pi), return_index=True)[1]


def _harmonics(histogram: Histogram, dim: int) -> np.ndarray:
    """⟨e^{−idφ}⟩ = e^{−idφ_j}·sin(√3 d s_j)/(√3 d s_j) in each row, of shape (J, D).

    This takes the phase in row j as uniform, with the row's mean φ_j and standard deviation s_j, which is exact to
    second order in s_j. Without phases, only d = 0 survives.
    """
    if histogram.phases is None:
        return np.eye(1, dim, dtype=complex)
    d = np.arange(dim)
    return np.exp(-1j * np.outer(histogram.phases, d)) * np.sinc(np.outer(histogram.spread, d) * np.sqrt(3) / np.pi)


@dataclass(frozen=True, eq=False)
class StateFit:
    """What a solver returns."""

    rho: np.ndarray
    """(D, D) positive, with trace 1."""
    log_likelihood: float
    bound: float
    """No state has a log-likelihood more than this above that of `rho`."""
    iterations: int
    is_flat: bool = False
    """Whether the likelihood was too flat for gradient descent. A fit of like data then begins with Newton's method."""


class Objective:
    """The function f(ρ) = Tr ρ − L(ρ)/N that the solvers minimise, at a point `rho` that they move by steps.

    Its minimum over all positive matrices has trace 1 by itself, so the solvers need no constraint on the trace.
    `gradient` is 1 − R/N, of shape (D, D). `frequencies` (n/N) and `probabilities` list the C cells that hold samples.
    """

    def __init__(self, model: LinearModel, counts: np.ndarray, rho: np.ndarray) -> None:
        self.model, self.samples = model, float(counts.sum())
        self._occupied = np.flatnonzero(counts)
        self.frequencies = counts.take(self._occupied) / self.samples
        self._weights = np.zeros(counts.shape)
        self._identity = np.eye(model.dim)
        self._move_to(rho, self.measure(rho))

    def measure(self, rho: np.ndarray) -> np.ndarray:
        """Tr(ρΠ) for the cells that hold samples, of shape (C,)."""
        return self.model.probabilities(rho).take(self._occupied)

    def operator(self, weights: np.ndarray) -> np.ndarray:
        """Σ weights·Π over the cells that hold samples, of shape (D, D), for `weights` of shape (C,)."""
        self._weights.ravel()[self._occupied] = weights
        return self.model.operator(self._weights)

    def step(self, change: np.ndarray, allowed: float) -> float:
        """Return f(ρ + Δ) − f(ρ) for Δ = `change`, and move there if that rise is at most `allowed`.

        It is computed as Tr Δ − Σ (n/N)·log(1 + Tr(ΔΠ)/Tr(ρΠ)), since at 10⁸ samples it is below the rounding of f.
        """
        shift = self.measure(change)
        ratios = shift / self.probabilities
        rise = float(change.trace().real - self.frequencies @ np.log1p(ratios)) if ratios.min() > -1 else np.inf
        if rise <= allowed:
            self._move_to(self.rho + change, self.probabilities + shift)
        return rise

    def _move_to(self, rho: np.ndarray, probabilities: np.ndarray) -> None:
        self.rho, self.probabilities = rho, probabilities
        self.gradient = self._identity - self.operator(self.frequencies / probabilities)

    def bound(self) -> float:
        """λ_max(R) − N for the normalised ρ, which is at least L_max − L(ρ) (Glancy, Knill and Girard)."""
        largest = 1 - np.linalg.eigvalsh(self.gradient)[0]
        return max(0.0, float(self.samples * (largest * self.rho.trace().real - 1)))

    def fit(self, iterations: int) -> StateFit:
        """The present point, normalised, as the outcome of so many `iterations`."""
        trace = self.rho.trace().real
        log_likelihood = float(self.samples * self.frequencies @ np.log(self.probabilities / trace))
        return StateFit((self.rho + self.rho.conj().T) / (2 * trace), log_likelihood, self.bound(), iterations)
