"""How far the state reaches in photon number, and so which dimension holds it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qhtcli.core.notices import Notice
from qhtcli.core.result import MOST_BY_DEFAULT, NOISY, MatrixEstimate
from qhtcli.homodyne.data.averaging.averages import Averager, observe
from qhtcli.homodyne.data.averaging.sums import SeparableKernels
from qhtcli.homodyne.data.tally import Tally
from qhtcli.physics.observables import parse_observable
from qhtcli.physics.quadratures.patterns import PatternFunctions

_OCCUPIED = 0.05
"""The share of the detected population that makes drowned levels worth a warning. The report marks a thinner tail."""
_CLEAR_TAIL = 4
"""Standard errors at which a population past the chosen dimension is real. Chance gets there in 3 runs of 100,000."""
_SUSPECTED_TAIL = 2
"""The same past a lower dimension, where a population is to be expected. It is what `choose_dimension` itself uses."""
_MARGIN = 2
"""Levels past the last that the data shows, so that a user sees the populations end."""


@dataclass(frozen=True, eq=False)
class Tails:
    """The population from each level up, `population[D]` = 1 − Σ_{n<D} ρ_nn for D = 0, 1, …, and its standard error."""

    population: np.ndarray
    error: np.ndarray


def detected_dimension(tally: Tally) -> int:
    """A dimension past which the detected state has no population that these samples could show.

    Fock state n extends to |x| = √n, so this is the square of the largest |x|, but for a few outliers.
    """
    return math.ceil(_exceeded_by(tally, 3 + 1e-6 * tally.size) ** 2) + 2


def bulk_photons(tally: Tally) -> float:
    """The photon number that a quarter of the samples lie beyond: about 0.85·⟨n⟩ for coherent light."""
    return _exceeded_by(tally, tally.size / 4) ** 2


def _exceeded_by(tally: Tally, count: float) -> float:
    """The |x| that this many samples reach."""
    counts = np.zeros(len(tally.columns))
    for cells in tally.timeline:
        counts += np.bincount(np.searchsorted(tally.columns, cells.x_cells), cells.counts, len(counts))
    sizes = np.abs(tally.cell_sizes.coarse_centres(tally.columns))
    order = np.argsort(-sizes)
    rank = np.searchsorted(np.cumsum(counts[order]), min(count, tally.size))
    return float(sizes[order[rank]])


def tails(averager: Averager, dim: int, efficiency: float) -> Tails | None:
    """The tails for D up to `dim`, or None if the phases have a gap.

    Each is the mean of the one kernel Σ_{n<D} f_nn(x), so its error includes the covariance of the populations.
    It leaves out the error of η, which has no bearing on what the samples show.
    """
    profile = averager.grid.phase_weights.element_profile(0)
    if profile is None:
        return None
    traces = np.cumsum(PatternFunctions(dim, averager.grid.x, efficiency).diagonal(0), axis=0)
    averager = replace(averager, calibration=averager.calibration * np.outer([1, 1, 0], [1, 1, 0]))
    found = averager.plain(SeparableKernels.sharing(profile, traces, is_complex=False))
    return Tails(np.append(1, 1 - found.value.real), np.append(0, found.error.real))


def holds_state(averager: Averager, dim: int, chosen: int, efficiency: float) -> bool:
    """Whether the data shows no population from `dim` up, neither before the loss nor, with less noise, after it.

    chosen: the dimension from `choose_dimension`.
    """
    errors = _CLEAR_TAIL if chosen <= dim < MOST_BY_DEFAULT else _SUSPECTED_TAIL
    found = [tails(averager, dim, eta) for eta in {efficiency, 1.0}] if dim else [None]
    return all(each and not each.population[dim] > errors * each.error[dim] for each in found)


def choose_dimension(averager: Averager, top: int, efficiency: float) -> int:
    """A dimension that holds all the population that the data shows, for a detected state that ends below `top`.

    The tails are those of the detected state, whose kernels are not swamped by the correction for loss. The moments,
    which are corrected for it, set a floor.
    """
    found = tails(averager, min(top, MOST_BY_DEFAULT), 1.0)
    shown = 1
    if found:
        ended = found.population <= _SUSPECTED_TAIL * found.error
        shown = int(ended.argmax()) if ended.any() else len(ended) - 1
    wanted = max(shown, min(_from_moments(averager, efficiency), top / efficiency)) + _MARGIN
    # The margin is not worth elements that the phases cannot determine.
    return int(min(wanted, max(averager.grid.phase_weights.resolution, shown, 2), MOST_BY_DEFAULT))


def _from_moments(averager: Averager, efficiency: float) -> int:
    """⟨n⟩ + 3Δn + 1, where Δn² = ⟨a†²a²⟩ + ⟨n⟩ − ⟨n⟩²."""
    found = [observe(averager, parse_observable(name), efficiency) for name in ("n", "moment:2,2")]
    n, pairs = (pair[0].value[0].real if pair and pair[0] else 0 for pair in found)
    return int(min(max(n, 0) + 3 * math.sqrt(max(pairs + n - n**2, 0)) + 1, MOST_BY_DEFAULT))


def check_loss(averager: Averager, rho: MatrixEstimate, efficiency: float) -> list[Notice]:
    """Warn `noisy-elements` if correcting for the loss drowns levels that the state really occupies.

    The noise of ρ_nn grows about as (2η − 1)⁻ⁿ. That empty levels at the edge of the matrix drown is no loss.
    """
    drowned = np.flatnonzero(rho.error_real.diagonal() > NOISY)
    found = tails(averager, int(drowned[0]), 1.0) if efficiency < 1 and len(drowned) and drowned[0] else None
    if found is None or not found.population[-1] > max(_OCCUPIED, _CLEAR_TAIL * found.error[-1]):
        return []
    message = (
        f"Corrected for an efficiency of {efficiency:.3g}, the elements from photon number {drowned[0]} on have errors "
        f"above {NOISY}, though {found.population[-1]:.0%} or more of the state lies there. They mean nothing, and "
        "neither do the figures of merit that follow from ρ. Use reconstruct --method maxlik. The moments and the "
        "squeezing are sound."
    )
    return [Notice("noisy-elements", message)]
