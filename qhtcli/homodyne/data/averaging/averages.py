"""From kernels to values and error bars.

The value of a target is the mean of its kernel K over the N samples. Its error bar is computed in
`Averager._averages`, for plain and optimised kernels alike. `observe` does the same for an observable, which may be a
function of several such means, as g2 is.

Two later steps can change an error bar. estimates.py takes x, a, ⟨n⟩ or a variance from the fit of the moments where
that is more precise, and over_tracks.py adds the share of a tracked phase.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from qhtcli.homodyne.data.averaging.kernels import operator_kernel
from qhtcli.homodyne.data.averaging.least_squares import NullFit, Optimiser
from qhtcli.homodyne.data.averaging.sums import Kernels, KernelSums, TabulatedKernels
from qhtcli.homodyne.data.grid import SampleGrid
from qhtcli.physics.observables import CLEARLY_NOT_ZERO, Observable


@dataclass(frozen=True, eq=False)
class Averages:
    """Values and standard errors of a batch of targets. Every array has the shape (targets,).

    The errors are complex numbers too: `error.real` is the error of the real part, and `error.imag` of the imaginary
    one.
    """

    value: np.ndarray
    error: np.ndarray
    subensemble_error: np.ndarray
    variance: np.ndarray
    """⟨|K − ⟨K⟩|²⟩ of a single sample, times g, without the calibration's share. It gives the noise reduction γ."""
    fold_deviations: np.ndarray
    """(folds, real kernels): Σ(K − ⟨K⟩)/N over each fold, from which covariances between targets follow."""
    fit: NullFit | None = None


@dataclass(frozen=True, eq=False)
class Averager:
    """Averages kernels over the samples of `grid`.

    calibration: the covariance (3, 3) of the errors of ln(scale of x), the offset of x and ln η.
    optimiser: what adds null functions in `both`, if anything does.
    """

    grid: SampleGrid
    calibration: np.ndarray = field(default_factory=lambda: np.zeros((3, 3)))
    optimiser: Optimiser | None = None

    def plain(self, kernels: Kernels, is_complex: bool = False) -> Averages:
        """The means of a batch of kernels as they are. If `is_complex`, its second half is the imaginary parts."""
        return self._averages(KernelSums(self.grid, kernels), 1 + is_complex, None)

    def both(self, kernels: Kernels, is_complex: bool = False, is_unbounded: bool = False) -> tuple[Averages, Averages]:
        """The plain averages and the optimised ones, which are the same if there is no optimiser."""
        sums, parts = KernelSums(self.grid, kernels), 1 + is_complex
        plain = self._averages(sums, parts, None)
        if self.optimiser is None:
            return plain, plain
        return plain, self._averages(sums, parts, self.optimiser.fit(sums, parts, is_unbounded))

    def _averages(self, sums: KernelSums, parts: int, fit: NullFit | None) -> Averages:
        """The value ⟨K⟩ and the error bar of each kernel, where K is R, or R − Σ β·F with a `fit`.

            error² = g·Σ(K − ⟨K⟩)²/N² + sᵀ·calibration·s

        Here g is 1 unless the samples are correlated, and s holds the derivatives of ⟨K⟩ by the scale, the offset and
        the efficiency. The subensemble error is the paper's: its first term comes from the scatter between consecutive
        stretches of the run.
        """
        value, squares, subensembles, slopes = sums.mean, sums.squares.sum(axis=0), sums.subensembles, sums.slopes
        deviations, factors = sums.residuals.sum(axis=1), sums.factors
        if fit and self.optimiser:
            nulls = self.optimiser.basis.sums
            value, squares, factors = value + fit.change, fit.squares, fit.factors
            subensembles, slopes = subensembles - nulls.subensembles @ fit.beta, slopes - nulls.slopes @ fit.beta
            deviations = deviations - nulls.residuals.sum(axis=1) @ fit.beta
        squares, deviations = squares * factors, deviations * np.sqrt(factors)
        calibration = np.sum(slopes * (self.calibration @ slopes), axis=0)
        error = np.sqrt(squares / self.grid.size**2 + calibration)
        subensemble_error = np.sqrt(np.sum(subensembles**2, axis=0) + calibration)
        variance = squares.reshape(parts, -1).sum(axis=0) / self.grid.size
        value, error, subensemble_error = (joined(each, parts) for each in (value, error, subensemble_error))
        return Averages(value, error, subensemble_error, variance, deviations / self.grid.size, fit)


def joined(values: np.ndarray, parts: int) -> np.ndarray:
    """Complex numbers of shape (…, targets) from real ones of shape (…, parts × targets), real parts first."""
    halves = np.split(values, parts, axis=-1)
    result = halves[0].astype(complex)
    result.imag = halves[-1] if parts == 2 else 0
    return result


Pair = tuple[Averages | None, Averages | None]
"""The plain and the optimised average of an observable. Each is None for a ratio that has no value."""


def observe(averager: Averager, observable: Observable, efficiency: float) -> Pair | None:
    """The plain and the optimised estimate of an observable.

    A linear observable is the mean of one kernel. Any other is a function f of the means m_i of several kernels R_i,
    and gets its error and its null functions from the linearised kernel Σ_i (∂f/∂m_i)·R_i.

    Returns None if the phases do not determine the observable. Returns (None, None) for a ratio whose denominator
    cannot be told from zero, such as g2 of the vacuum.
    """
    found = [operator_kernel(averager.grid, operator, efficiency) for operator in observable.operators]
    kernels = [kernel for kernel in found if kernel is not None]
    if len(kernels) < len(found):
        return None
    if observable.is_linear:
        table = TabulatedKernels.of(kernels[0], observable.is_complex)
        return averager.both(table, observable.is_complex, observable.is_unbounded)
    table = TabulatedKernels(np.real(kernels))
    plain_parts, best_parts = averager.both(table, is_unbounded=observable.is_unbounded)
    if observable.is_ratio and not abs(plain_parts.value[0]) > CLEARLY_NOT_ZERO * plain_parts.error[0].real:
        return None, None
    plain, _ = _linearised(replace(averager, optimiser=None), observable, table, plain_parts.value.real)
    if averager.optimiser is None:
        return plain, plain
    # Linearise about the optimised means. About the plain ones, the neglected second order (the plain error
    # squared) would be a bias that the smaller, optimised error bar does not cover.
    before, best = _linearised(averager, observable, table, best_parts.value.real)
    if not before.variance[0] > 0 or (best.fit and best.fit.choice[0] == "plain"):
        return plain, replace(plain, fit=best.fit)
    # The gradient differs a little between the plain and the optimised means, and with it the variance. Scale that
    # difference out, so that γ shows the gain of the null functions alone.
    ratio = plain.variance / before.variance
    errors = {name: getattr(best, name) * np.sqrt(ratio) for name in ("error", "subensemble_error")}
    return plain, replace(best, variance=best.variance * ratio, **errors)


def _linearised(
    averager: Averager, observable: Observable, table: TabulatedKernels, centre: np.ndarray
) -> tuple[Averages, Averages]:
    """The plain and the optimised mean of f(m) + Σ_i (∂f/∂m_i)·(R_i − m_i), about the means m = `centre`.

    table: the kernels R_i of the observable's operators.
    """
    value, gradient = observable.formula(centre)
    slopes = np.real(gradient)
    kernel = TabulatedKernels(np.tensordot(slopes, table.values, 1)[None])
    plain, best = averager.both(kernel, is_unbounded=observable.is_unbounded)
    constant = value - slopes @ centre
    return replace(plain, value=plain.value + constant), replace(best, value=best.value + constant)
