"""The density matrix and the observables of a kernel analysis, gathered in the form that a result keeps.

The values and their error bars come from averages.py.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qhtcli.core.mapping import Progress, no_progress
from qhtcli.core.result import LARGE_SHIFT, Coefficients, Estimate, Estimates, MatrixEstimate
from qhtcli.fitting.gaussian import observable_estimate
from qhtcli.homodyne.data.averaging.averages import Averager, Averages, joined, observe
from qhtcli.homodyne.data.averaging.kernels import element_kernels
from qhtcli.homodyne.data.averaging.least_squares import NullFit
from qhtcli.homodyne.data.moments import MomentFit
from qhtcli.physics.observables import Observable

_UNDETERMINED = complex(math.nan, math.nan)
_CLEARLY_BETTER = 0.95
"""The fit of the moments replaces a cross-fitted kernel that it beats by this factor in variance. A smaller lead may
be the noise of the two variances, and choosing by that would make error bars too small."""


@dataclass(frozen=True, eq=False)
class KernelEstimates:
    """What a kernel analysis gives. Without an optimiser, `plain` and `coefficients` are None."""

    best: Estimates
    plain: Estimates | None
    coefficients: Coefficients | None
    unresolved: tuple[str, ...]
    """The observables that the phases do not determine."""
    diagonals: Mapping[int, Averages]
    """The averages behind `best.rho`, for each n − m ≥ 0 that the phases determine."""


def estimate(
    averager: Averager,
    dim: int,
    observables: Sequence[Observable],
    efficiency: float,
    progress: Progress = no_progress,
    moments: MomentFit | None = None,
) -> KernelEstimates:
    """Average the kernel of every element below `dim`, a diagonal at a time, and of every observable.

    `moments` is one more candidate for the optimised value of the observables that it determines.
    """
    diagonals: dict[int, tuple[Averages, Averages]] = {}
    for d, kernels in element_kernels(averager.grid, dim, efficiency):
        diagonals[d] = averager.both(kernels, is_complex=d > 0)
        progress("Averaging kernels", d + 1, dim)
    found = {observable.name: observe(averager, observable, efficiency) for observable in observables}
    pairs = {name: pair or (None, None) for name, pair in found.items()}
    unresolved = tuple(name for name, pair in found.items() if pair is None)
    for observable in observables:
        plain, best = pairs[observable.name]
        if moments and plain and best and observable.is_quadratic:
            pairs[observable.name] = (
                plain,
                _from_moments(averager, moments, observable, efficiency, plain, best) or best,
            )
    best_diagonals = {d: best for d, (_, best) in diagonals.items()}

    def gathered(optimised: bool) -> Estimates:
        named = {o.name: _estimate(o, pairs[o.name][0], pairs[o.name][optimised], optimised) for o in observables}
        return Estimates(_matrix(dim, diagonals, optimised), named)

    if averager.optimiser is None:
        return KernelEstimates(gathered(False), None, None, unresolved, best_diagonals)
    batches = [([f"rho[{m + d},{m}]" for m in range(dim - d)], best) for d, best in best_diagonals.items()]
    batches += [([name], best) for name, (_, best) in pairs.items() if best]
    basis = averager.optimiser.basis
    betas = [joined(best.fit.beta, best.fit.beta.shape[1] // len(names)) for names, best in batches if best.fit]
    coefficients = Coefficients(
        np.array(basis.members, int).reshape(-1, 2),
        tuple(name for names, _ in batches for name in names),
        *basis.coefficients(np.hstack([np.zeros((len(basis), 0)), *betas])),
    )
    return KernelEstimates(gathered(True), gathered(False), coefficients, unresolved, best_diagonals)


def _from_moments(
    averager: Averager, moments: MomentFit, observable: Observable, efficiency: float, plain: Averages, best: Averages
) -> Averages | None:
    """The observable from the fit of the moments, if that is clearly more precise than `best`, and else None.

    The fit is the kernel with all null functions of the powers x and x², and has the same guard as any other: a value
    that lies too far from the plain one shows a fault of the apparatus, and is not taken.
    """

    def fitted(calibration: np.ndarray, scatter: np.ndarray | None = None) -> tuple[complex, complex]:
        found = observable_estimate(moments.corrected(efficiency, calibration, scatter), observable)
        return complex(found.value), complex(found.error, found.error_imag or 0)

    size, statistical = averager.grid.size, abs(fitted(np.zeros((3, 3)))[1])
    if best.fit is None or not statistical**2 * size < _CLEARLY_BETTER * best.variance[0]:
        return None
    value, error = fitted(averager.calibration)
    change = value - plain.value[0]
    shift = max(change.real, change.imag, key=abs) / math.sqrt(plain.variance[0] / size - statistical**2)
    if abs(shift) > LARGE_SHIFT:
        return None
    has_subensembles = np.isfinite(plain.subensemble_error[0]) and np.isfinite(moments.subensemble_scatter).all()
    subensemble = fitted(averager.calibration, moments.subensemble_scatter)[1] if has_subensembles else _UNDETERMINED
    fit: NullFit = replace(
        best.fit, beta=best.fit.beta * math.nan, shift=np.array([shift]), choice=np.array(["moments/2"])
    )
    numbers = (np.array([each]) for each in (value, error, subensemble, statistical**2 * size))
    return replace(
        best, fit=fit, **dict(zip(("value", "error", "subensemble_error", "variance"), numbers, strict=True))
    )


def _gamma(plain: Averages, best: Averages) -> np.ndarray:
    """The noise reduction γ = 1 − var K / var R."""
    return 1 - np.divide(best.variance, plain.variance, out=np.ones_like(best.variance), where=plain.variance > 0)


def _estimate(observable: Observable, plain: Averages | None, best: Averages | None, optimised: bool) -> Estimate:
    """One observable in the form that a result keeps. It is NaN where an average is None."""
    value = error = subensemble_error = _UNDETERMINED
    gamma, choice, shift = (math.nan, "plain", math.nan) if optimised else (None, None, None)
    if plain and best and np.isfinite(best.error[0]):
        value, error, subensemble_error = (complex(a[0]) for a in (best.value, best.error, best.subensemble_error))
        if optimised and best.fit:
            gamma, choice, shift = float(_gamma(plain, best)[0]), str(best.fit.choice[0]), float(best.fit.shift[0])
    is_complex = observable.is_complex
    return Estimate(
        value if is_complex else value.real,
        error.real,
        error.imag if is_complex else None,
        subensemble_error.real,
        subensemble_error.imag if is_complex else None,
        gamma,
        choice,
        shift,
        observable.quadrature_power,
    )


def _matrix(dim: int, diagonals: dict[int, tuple[Averages, Averages]], optimised: bool) -> MatrixEstimate:
    """ρ from its diagonals n − m = d ≥ 0, with ρ_mn = ρ_nm*. Diagonals that are missing stay NaN."""
    value, error, subensemble_error = np.full((3, dim, dim), _UNDETERMINED)
    gamma, shift = np.full((2, dim, dim), math.nan)
    choice = np.full((dim, dim), "plain", "U8")
    for d, (plain, best) in diagonals.items():
        own = best if optimised else plain
        columns = np.flatnonzero(np.isfinite(plain.error))  # Kernels of high elements overflow as η nears 1/2.
        fields = [(value, own.value), (error, own.error), (subensemble_error, own.subensemble_error)]
        if own.fit:
            fields += [(gamma, _gamma(plain, own)), (shift, own.fit.shift), (choice, own.fit.choice)]
        for matrix, diagonal in fields:
            matrix[columns + d, columns] = matrix[columns, columns + d] = diagonal[columns]
        if d:
            value[columns, columns + d] = own.value[columns].conj()
    errors = (part.copy() for both in (error, subensemble_error) for part in (both.real, both.imag))
    return MatrixEstimate(value, *errors, *((gamma, choice, shift) if optimised else ()))  # type: ignore[arg-type]
