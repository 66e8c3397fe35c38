"""From a batch of kernels to values and error bars.

Estimates of observables. One that is not linear is averaged, and optimised, through its linearised kernel.
"""

from dataclasses import dataclass, replace

import numpy as np

from qhtcli.estimation.binned.grid import SampleGrid
from qhtcli.estimation.kernel.kernels import operator_kernel
from qhtcli.estimation.kernel.least_squares import NullFit, Optimiser
from qhtcli.estimation.kernel.sums import Kernels, KernelSums, TabulatedKernels
from qhtcli.physics.observables import Observable


@dataclass(frozen=True, eq=False)
class Averages:
    """One entry for each target. The three complex arrays hold the real part's figure and the imaginary part's."""

    value: np.ndarray
    error: np.ndarray
    subensemble_error: np.ndarray
    variance: np.ndarray
    """Of one sample's kernel, both parts together, and without the calibration."""
    fit: NullFit | None = None


@dataclass(frozen=True, eq=False)
class Averager:
    """Averages kernels on a grid. The calibration's two standard errors go into every error bar."""

    grid: SampleGrid
    scale_error: float = 0.0
    offset_error: float = 0.0
    optimiser: Optimiser | None = None

    def plain(self, kernels: Kernels, is_complex: bool = False) -> Averages:
        return self._averages(KernelSums(self.grid, kernels), 1 + is_complex, None)

    def both(self, kernels: Kernels, is_complex: bool = False, is_unbounded: bool = False) -> tuple[Averages, Averages]:
        """The plain averages and the optimised ones, which are the same if there is no optimiser."""
        sums, parts = KernelSums(self.grid, kernels), 1 + is_complex
        plain = self._averages(sums, parts, None)
        if self.optimiser is None:
            return plain, plain
        return plain, self._averages(sums, parts, self.optimiser.fit(sums, parts, is_unbounded))

    def _averages(self, sums: KernelSums, parts: int, fit: NullFit | None) -> Averages:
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


_CLEARLY_NOT_ZERO = 5
"""Standard errors. With a smaller denominator, a ratio is too far from normal for an error bar to describe it."""

Pair = tuple[Averages | None, Averages | None]


def observe(averager: Averager, observable: Observable, efficiency: float) -> Pair | None:
    """The plain and the optimised average; None where a ratio has no meaning, or for both if the phases do not do."""
    found = [operator_kernel(averager.grid, operator, efficiency) for operator in observable.operators]
    kernels = [kernel for kernel in found if kernel is not None]
    if len(kernels) < len(found):
        return None
    if observable.is_linear:
        table = TabulatedKernels.of(kernels[0], observable.is_complex)
        return averager.both(table, observable.is_complex, observable.is_unbounded)
    table = TabulatedKernels(np.real(kernels))
    plain_parts, best_parts = averager.both(table, is_unbounded=observable.is_unbounded)
    if observable.is_ratio and not abs(plain_parts.value[0]) > _CLEARLY_NOT_ZERO * plain_parts.error[0].real:
        return None, None
    plain, _ = _linearised(replace(averager, optimiser=None), observable, table, plain_parts.value.real)
    if averager.optimiser is None:
        return plain, plain
    # About the plain values, the square of their noise would be a bias that the optimised error bar does not cover.
    before, best = _linearised(averager, observable, table, best_parts.value.real)
    if not before.variance[0] > 0 or (best.fit and best.fit.choice[0] == "plain"):
        return plain, replace(plain, fit=best.fit)
    # The gradient differs a little between the two points. That must not pass for a gain or a loss.
    ratio = plain.variance / before.variance
    errors = {name: getattr(best, name) * np.sqrt(ratio) for name in ("error", "subensemble_error")}
    return plain, replace(best, variance=best.variance * ratio, **errors)


def _linearised(
    averager: Averager, observable: Observable, table: TabulatedKernels, centre: np.ndarray
) -> tuple[Averages, Averages]:
    value, gradient = observable.formula(centre)
    slopes = np.real(gradient)
    kernel = TabulatedKernels(np.tensordot(slopes, table.values, 1)[None])
    plain, best = averager.both(kernel, is_unbounded=observable.is_unbounded)
    constant = value - slopes @ centre
    return replace(plain, value=plain.value + constant), replace(best, value=best.value + constant)
