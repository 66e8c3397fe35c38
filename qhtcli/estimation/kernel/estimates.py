"""The density matrix and the observables of a kernel analysis, and the dimension that holds the state."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qhtcli.estimation.binned.tally import Tally
from qhtcli.estimation.kernel.averages import Averager, Averages, joined, observe
from qhtcli.estimation.kernel.kernels import element_kernels
from qhtcli.estimation.kernel.sums import SeparableKernels
from qhtcli.estimation.result import Coefficients, Estimate, Estimates, MatrixEstimate
from qhtcli.mapping import Progress, no_progress
from qhtcli.physics.observables import Observable, parse_observable
from qhtcli.physics.patterns import PatternFunctions

_UNDETERMINED = complex(math.nan, math.nan)


@dataclass(frozen=True, eq=False)
class KernelEstimates:
    """The estimates to report, `best`. With an optimiser, also the `plain` ones and the null functions'
    coefficients."""

    best: Estimates
    plain: Estimates | None
    coefficients: Coefficients | None
    unresolved: tuple[str, ...]
    """The observables that the phases do not determine."""


def estimate(
    averager: Averager, dim: int, observables: Sequence[Observable], efficiency: float, progress: Progress = no_progress
) -> KernelEstimates:
    """Average the kernel of every element below `dim`, a diagonal at a time, and of every observable."""
    diagonals: dict[int, tuple[Averages, Averages]] = {}
    for d, kernels in element_kernels(averager.grid, dim, efficiency):
        diagonals[d] = averager.both(kernels, is_complex=d > 0)
        progress("Averaging kernels", d + 1, dim)
    found = {observable.name: observe(averager, observable, efficiency) for observable in observables}
    pairs = {name: pair or (None, None) for name, pair in found.items()}
    unresolved = tuple(name for name, pair in found.items() if pair is None)

    def gathered(optimised: bool) -> Estimates:
        named = {o.name: _estimate(o, pairs[o.name][0], pairs[o.name][optimised], optimised) for o in observables}
        return Estimates(_matrix(dim, diagonals, optimised), named)

    if averager.optimiser is None:
        return KernelEstimates(gathered(False), None, None, unresolved)
    batches = [([f"rho[{m + d},{m}]" for m in range(dim - d)], best) for d, (_, best) in diagonals.items()]
    batches += [([name], best) for name, (_, best) in pairs.items() if best]
    basis = averager.optimiser.basis
    betas = [joined(best.fit.beta, best.fit.beta.shape[1] // len(names)) for names, best in batches if best.fit]
    coefficients = Coefficients(
        np.array(basis.members, int).reshape(-1, 2),
        tuple(name for names, _ in batches for name in names),
        *basis.coefficients(np.hstack([np.zeros((len(basis), 0)), *betas])),
    )
    return KernelEstimates(gathered(True), gathered(False), coefficients, unresolved)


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


MOST_BY_DEFAULT = 100
_MARGIN = 2
"""Levels past the last that the data shows, so that a user sees the populations end."""


@dataclass(frozen=True, eq=False)
class Tails:
    """The population from each level up, `population[D]` = 1 − Σ_{n<D} ρ_nn for D = 0, 1, …, and its standard error."""

    population: np.ndarray
    error: np.ndarray


def reach(tally: Tally) -> int:
    """A dimension past which the detected state has no population that these samples could show.

    Fock state n extends to |x| = √n, so this is the square of the largest |x|, but for a few outliers.
    """
    counts = np.zeros(len(tally.columns))
    for cells in tally.timeline:
        counts += np.bincount(np.searchsorted(tally.columns, cells.x_cells), cells.counts, len(counts))
    sizes = np.abs(tally.cell_sizes.coarse_centres(tally.columns))
    order = np.argsort(-sizes)
    rank = np.searchsorted(np.cumsum(counts[order]), min(3 + 1e-6 * tally.size, tally.size))
    return math.ceil(sizes[order[rank]] ** 2) + 2


def tails(averager: Averager, dim: int, efficiency: float) -> Tails | None:
    """The tails for D up to `dim`, or None if the phases have a gap.

    Each is the mean of the one kernel Σ_{n<D} f_nn(x), so its error includes the covariance of the populations.
    """
    profile = averager.grid.phase_weights.element_profile(0)
    if profile is None:
        return None
    traces = np.cumsum(PatternFunctions(dim, averager.grid.x, efficiency).diagonal(0), axis=0)
    found = averager.plain(SeparableKernels.sharing(profile, traces, is_complex=False))
    return Tails(np.append(1, 1 - found.value.real), np.append(0, found.error.real))


def choose_dimension(averager: Averager, top: int, efficiency: float) -> int:
    """A dimension that holds all the population that the data shows, for a detected state that ends below `top`.

    The tails are those of the detected state, whose kernels are not swamped by the correction for loss. The moments,
    which are corrected for it, set a floor.
    """
    found = tails(averager, min(top, MOST_BY_DEFAULT), 1.0)
    shown = 1
    if found:
        ended = found.population <= 2 * found.error
        shown = int(ended.argmax()) if ended.any() else len(ended) - 1
    wanted = max(shown, min(_from_moments(averager, efficiency), top / efficiency)) + _MARGIN
    # The margin is not worth elements that the phases cannot determine.
    return int(min(wanted, max(averager.grid.phase_weights.resolution, shown, 2), MOST_BY_DEFAULT))


def _from_moments(averager: Averager, efficiency: float) -> int:
    """⟨n⟩ + 3Δn + 1, where Δn² = ⟨a†²a²⟩ + ⟨n⟩ − ⟨n⟩²."""
    found = [observe(averager, parse_observable(name), efficiency) for name in ("n", "moment:2,2")]
    n, pairs = (pair[0].value[0].real if pair and pair[0] else 0 for pair in found)
    return int(min(max(n, 0) + 3 * math.sqrt(max(pairs + n - n**2, 0)) + 1, MOST_BY_DEFAULT))
