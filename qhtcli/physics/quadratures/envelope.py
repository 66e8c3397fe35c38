"""Step functions above and below p(x|φ), for rejection sampling."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qhtcli.physics.quadratures.wavefunctions import wavefunctions

GridDensity = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""p[j, i] from x[i] and φ[j]."""

_MAX_TURN = 0.7
"""Radians that the fastest fringe may turn between nodes: at nine nodes a period, no peak can hide."""
_CELLS = 1 << 18
"""Cells for a small state. More would bound it more tightly, but fall out of the cache."""
_MAX_CELLS = 1 << 20
_STRIP = 256
"""Columns that are tabulated at a time."""


@dataclass(frozen=True)
class Envelope:
    """lower[j, i] ≤ p(x|φ) ≤ upper[j, i] for i ≤ (x − start)/step ≤ i + 1 and φ in row j.

    Of J rows, row j is the phase jπ/J, or if `banded` all phases from there to the next.
    """

    start: float
    step: float
    lower: np.ndarray
    upper: np.ndarray
    banded: bool

    def rows(self, phi: np.ndarray) -> np.ndarray:
        """The row of each phase in [0, π)."""
        count = len(self.upper)
        return np.minimum((phi * (count / np.pi) + (0 if self.banded else 0.5)).astype(np.intp), count - 1)


def envelope(density: GridDensity, populations: np.ndarray, phases: int | None) -> Envelope:
    """Bounds on the density of a state with these populations, at the phases jπ/`phases` or at all phases."""
    dim, reach = len(populations), _reach(populations)
    # Radians that the fastest fringe turns along each axis: ψ_n² has the wavenumber 4√n, and φ harmonics below dim.
    across_x, across_phi = 2 * reach * (4 * math.sqrt(dim) + 4), math.pi * dim
    turn = min(_MAX_TURN, math.sqrt(across_x * across_phi / _CELLS))
    rows, columns = across_phi / turn, across_x / turn
    pool = math.ceil(math.sqrt(rows * columns / _MAX_CELLS))
    if phases is not None and phases * pool <= rows:
        columns = max(columns, min(_CELLS / phases, 15 * across_x))
        phi, pools, banded = np.arange(phases) * (np.pi / phases), (1, 1), False
    else:
        bands = pool * math.ceil(rows / pool)
        phi, pools, banded = np.arange(-1, bands + 2) * (np.pi / bands), (pool, pool), True
    width = _STRIP - _STRIP % pools[1]
    strips = math.ceil(columns / width)
    step = 2 * reach / (strips * width)
    nodes = (-reach + step * (strip * width + np.arange(-1, width + 2)) for strip in range(strips))
    lower, upper = zip(*(_bounds(density(x, phi), banded, pools) for x in nodes), strict=True)
    return Envelope(-reach, step * pools[1], np.hstack(lower), np.hstack(upper), banded)


def _reach(populations: np.ndarray) -> float:
    """The |x| past which p(x|φ) ≤ (Σ √ρ_nn |ψ_n|)² is below 10⁻¹⁶ at every phase."""
    x = np.arange(0, math.sqrt(len(populations)) + 6, 0.05)
    bound = np.sqrt(populations) @ np.abs(wavefunctions(len(populations), x))
    return float(x[bound > 1e-8][-1]) + 0.05


def _bounds(table: np.ndarray, banded: bool, pools: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Bounds between the nodes of a table that has one spare node at each end of x, and of φ if banded.

    A function leaves the range of a cell's corners by at most an eighth of its second differences; allow twice that.
    """
    bend = np.abs(np.diff(table, 2, axis=1))
    table = table[:, 1:-1]
    if banded:
        bend = bend[1:-1] + np.abs(np.diff(table, 2, axis=0))
        table = table[1:-1]
    margin = _over_corners(np.maximum, bend, banded) / 4
    lower = _over_corners(np.minimum, table, banded) - margin
    upper = _over_corners(np.maximum, table, banded) + margin
    for axis, pool in enumerate(pools):
        if pool > 1:
            firsts = np.arange(0, upper.shape[axis], pool)
            lower, upper = np.minimum.reduceat(lower, firsts, axis), np.maximum.reduceat(upper, firsts, axis)
    return lower, np.maximum(upper, 1e-30)  # Rounding can leave a far tail at or below zero.


def _over_corners(extreme: np.ufunc, table: np.ndarray, banded: bool) -> np.ndarray:
    table = extreme(table[:, :-1], table[:, 1:])
    return extreme(table[:-1], table[1:]) if banded else table
