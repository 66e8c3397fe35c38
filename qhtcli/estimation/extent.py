"""How far the state reaches in photon number, and so which dimension holds it."""

import math
from dataclasses import dataclass

import numpy as np

from qhtcli.estimation.kernel.averager import Averager
from qhtcli.estimation.kernel.kernels import Products
from qhtcli.estimation.kernel.observed import observe
from qhtcli.estimation.tally.tally import Tally
from qhtcli.physics.observables import parse_observable
from qhtcli.physics.patterns import PatternFunctions

MOST_BY_DEFAULT = 100
_MARGIN = 2
"""Levels past the last that the data shows, so that a user sees the populations end."""


@dataclass(frozen=True, eq=False)
class Tails:
    """`population[D]` is 1 − Σ_{n<D} ρ_nn, for D from 0."""

    population: np.ndarray
    error: np.ndarray


def reach(tally: Tally) -> int:
    """A dimension past which the detected state has no population that these samples could show.

    Fock state n extends to |x| = √n, so this is the square of the largest |x|, but for a few outliers.
    """
    counts = np.zeros(len(tally.columns))
    for cells in tally.timeline:
        counts += np.bincount(np.searchsorted(tally.columns, cells.x_cells), cells.counts, len(counts))
    sizes = np.abs(tally.lattice.coarse_centres(tally.columns))
    order = np.argsort(-sizes)
    rank = np.searchsorted(np.cumsum(counts[order]), min(3 + 1e-6 * tally.size, tally.size))
    return math.ceil(sizes[order[rank]] ** 2) + 2


def tails(averager: Averager, dim: int, efficiency: float) -> Tails | None:
    """The tails up to `dim`, with the covariance of the populations counted. None if the phases have a gap."""
    profile = averager.grid.design.element_profile(0)
    if profile is None:
        return None
    traces = np.cumsum(PatternFunctions(dim, averager.grid.x, efficiency).diagonal(0), axis=0)
    found = averager.plain(Products.sharing(profile, traces, is_complex=False))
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
    return int(min(wanted, max(averager.grid.design.resolution, shown, 2), MOST_BY_DEFAULT))


def _from_moments(averager: Averager, efficiency: float) -> int:
    """The mean photon number and three standard deviations."""
    found = [observe(averager, parse_observable(name), efficiency) for name in ("n", "moment:2,2")]
    n, pairs = (pair[0].value[0].real if pair and pair[0] else 0 for pair in found)
    return int(min(max(n, 0) + 3 * math.sqrt(max(pairs + n - n**2, 0)) + 1, MOST_BY_DEFAULT))
