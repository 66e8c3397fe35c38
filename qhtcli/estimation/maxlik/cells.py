"""A histogram made as coarse as a given dimension allows, with the model of its cells."""

from dataclasses import dataclass, replace

import numpy as np

from qhtcli.estimation.histogram import Histogram
from qhtcli.estimation.maxlik.measurement import LinearModel, Measurement, Mixture
from qhtcli.physics.quadrature_density import quadrature_density


@dataclass(frozen=True, eq=False)
class Cells:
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
        return Mixture(shifted(unfolded, offset), shifted(1 - unfolded, -offset))

    def within_reach(self, dim: int) -> np.ndarray:
        """For each bin, whether some state of this dimension gives a sample there more often than once in 1000 runs."""
        mixed = quadrature_density(np.eye(dim), self.x, None, self.efficiency)[0]
        return mixed * self.samples > 1e-3

    def select(self, bins: np.ndarray) -> "Cells":
        return replace(self, counts=self.counts[:, bins], x=self.x[bins])


def coarsen(histogram: Histogram, dim: int, efficiency: float) -> Cells:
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
    return Cells(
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
