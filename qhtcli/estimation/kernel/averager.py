"""From a batch of kernels to values and error bars."""

from dataclasses import dataclass

import numpy as np

from qhtcli.estimation.grid import Grid
from qhtcli.estimation.kernel.fit import Fit, Optimiser
from qhtcli.estimation.kernel.kernels import Kernels
from qhtcli.estimation.kernel.sums import Sums


@dataclass(frozen=True, eq=False)
class Averages:
    """One entry for each target. The three complex arrays hold the real part's figure and the imaginary part's."""

    value: np.ndarray
    error: np.ndarray
    subensemble_error: np.ndarray
    variance: np.ndarray
    """Of one sample's kernel, both parts together, and without the calibration."""
    fit: Fit | None = None


@dataclass(frozen=True, eq=False)
class Averager:
    """Averages kernels on a grid. The calibration's two standard errors go into every error bar."""

    grid: Grid
    scale_error: float = 0.0
    offset_error: float = 0.0
    optimiser: Optimiser | None = None

    def plain(self, kernels: Kernels, is_complex: bool = False) -> Averages:
        return self._averages(Sums(self.grid, kernels), 1 + is_complex, None)

    def both(self, kernels: Kernels, is_complex: bool = False, is_unbounded: bool = False) -> tuple[Averages, Averages]:
        """The plain averages and the optimised ones, which are the same if there is no optimiser."""
        sums, parts = Sums(self.grid, kernels), 1 + is_complex
        plain = self._averages(sums, parts, None)
        if self.optimiser is None:
            return plain, plain
        return plain, self._averages(sums, parts, self.optimiser.fit(sums, parts, is_unbounded))

    def _averages(self, sums: Sums, parts: int, fit: Fit | None) -> Averages:
        value, squares, subensembles, slopes = sums.mean, sums.squares.sum(axis=0), sums.subensembles, sums.slopes
        if fit and self.optimiser:
            nulls = self.optimiser.basis.sums
            value, squares = value + fit.change, fit.squares
            subensembles, slopes = subensembles - nulls.subensembles @ fit.beta, slopes - nulls.slopes @ fit.beta
        calibration = np.array([self.scale_error, self.offset_error]) ** 2 @ slopes**2
        error = np.sqrt(squares / self.grid.size**2 + calibration)
        subensemble_error = np.sqrt(np.sum(subensembles**2, axis=0) + calibration)
        variance = squares.reshape(parts, -1).sum(axis=0) / self.grid.size
        return Averages(joined(value, parts), joined(error, parts), joined(subensemble_error, parts), variance, fit)


def joined(values: np.ndarray, parts: int) -> np.ndarray:
    """A batch's real and imaginary parts, along the last axis, as complex numbers."""
    halves = np.split(values, parts, axis=-1)
    result = halves[0].astype(complex)
    result.imag = halves[-1] if parts == 2 else 0
    return result
