"""A homodyne histogram as the cells that are fitted: J rows of phases, by X bins of x. D is the dimension."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qhtcli.core.limits import MAX_DIM
from qhtcli.core.result import Histogram
from qhtcli.fitting.dimension import farthest_sample
from qhtcli.fitting.experiment import RAREST_SAMPLE, Cells, LinearModel
from qhtcli.fitting.replicas import perturbed_efficiency
from qhtcli.homodyne.methods.maxlik.resampling import RankedExcerpt
from qhtcli.physics.loss import apply_loss
from qhtcli.physics.quadratures.density import quadrature_density
from qhtcli.physics.quadratures.measurement import Measurement, MeasurementSum

_PAST_TURNING_POINT = 4
"""So far past |x| = √D, no state of dimension D has a density above 10⁻²⁰."""

_BIN_TIMES_ROOT_DIM = 0.32
_ROWS_PER_LEVEL = 3
_FEWEST_ROWS = 32
"""With bins 0.32/√D wide and 3D rows, but 32 at least, the finest fringes lose about a tenth of their information."""

_PAST_THE_LIMIT = 10
"""Levels past MAX_DIM that a fit for comparison may have, to show whether the limit itself is too small."""

_COMB_OVER_COUNTS = 12
_COMB_OVER_SQUARES = 0.02
"""A histogram is a comb if the squares of its second differences sum to more than 12·Σn + 0.02·Σn². Poisson noise
gives 6·Σn, and the second term allows for the curvature of a smooth density."""


@dataclass(frozen=True, eq=False)
class BinnedData(Cells):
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
    errors: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The standard errors of the scale of x (relative), of its offset, and of η."""
    correlation: float = 0.0
    """Of the errors of the scale and of η, which both depend on the vacuum if there is dark noise."""
    excerpt: RankedExcerpt | None = None
    """Of the samples, if they are correlated."""

    @property
    def widening(self) -> float:
        return self.excerpt.count_as_one if self.excerpt else 1.0

    def draw(self, probabilities: np.ndarray, random: np.random.Generator) -> np.ndarray:
        if self.excerpt:
            return self.excerpt.draw(probabilities, self.counts.sum(axis=1), random)
        return super().draw(probabilities, random)

    @property
    def sees_coherences(self) -> bool:
        return bool(self.harmonics[:, 1:].any())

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

    def without_outliers(self, dim: int) -> "BinnedData":
        possible = self._is_possible(self.x, dim)
        return replace(self, counts=self.counts[:, possible], x=self.x[possible])

    def outliers(self, dim: int) -> np.ndarray:
        return abs(self.x[~self._is_possible(self.x, dim)])

    def repeat(self, state: np.ndarray, dim: int, deviates: np.ndarray) -> tuple[LinearModel, Iterator[np.ndarray]]:
        cells = self._whole_axis(dim)
        assumed = cells.model(dim)

        def probabilities(scale: float, offset: float, efficiency: float) -> np.ndarray:
            rho, true = state, cells
            if efficiency:
                rho = apply_loss(state, perturbed_efficiency(self.efficiency, efficiency))
                true = replace(cells, efficiency=1.0)
            model = true.model(dim, np.exp(scale), offset) if scale or offset or efficiency else assumed
            return model.probabilities(np.ascontiguousarray(rho))

        normal, correlation = deviates.copy(), self.correlation
        normal[:, 2] = correlation * normal[:, 0] + np.sqrt(max(0, 1 - correlation**2)) * normal[:, 2]
        return assumed, (probabilities(*off) for off in normal * self.errors)

    def _is_possible(self, x: np.ndarray, dim: int) -> np.ndarray:
        """Whether a state of dimension `dim` can give a sample at each `x`. No density exceeds Σ_n p(x|n)."""
        return quadrature_density(np.eye(dim), x, None, self.efficiency)[0] * self.samples > RAREST_SAMPLE

    def _whole_axis(self, dim: int) -> "BinnedData":
        """The same rows, empty, with every bin that a new run on a state of dimension `dim` may fill."""
        step = max(self.step, _widest_bin(self.harmonics.shape[1], self.efficiency))
        half = int((np.sqrt(dim) + _PAST_TURNING_POINT) / step)
        x = (np.arange(-half, half) + 0.5) * step
        x = x[self._is_possible(x, dim)]
        return replace(self, counts=np.zeros((len(self.counts), len(x)), np.int64), x=x, step=step)


def ceiling(histogram: Histogram, efficiency: float) -> int:
    """A dimension that surely holds the state, (max |x| + 0.4)²/η + 2: level n gives samples out to |x| = √(ηn)."""
    extent = farthest_sample(abs(histogram.x), histogram.counts.sum(axis=0))
    if histogram.phases is not None:
        widest = np.diff(histogram.phases, append=histogram.phases[0] + np.pi).max()
        extent /= np.cos(min(widest, np.pi / 2) / 2)  # An amplitude may point between two phases.
    return int(min((extent + 0.4) ** 2 / efficiency + 2, MAX_DIM + _PAST_THE_LIMIT))


def coarsen(histogram: Histogram, dim: int, efficiency: float, excerpt: RankedExcerpt | None = None) -> BinnedData:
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
    excerpt = excerpt and replace(excerpt, rows=np.searchsorted(first_rows, excerpt.rows, side="right") - 1)
    counts, x = np.add.reduceat(counts, first_rows), (bins + 0.5) * step
    return BinnedData(counts, x, step, mean(histogram.sign), harmonics, efficiency, excerpt=excerpt)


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
