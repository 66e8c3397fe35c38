"""The tally: all that is kept of the samples after the one pass over them.

The plane of phase and x is cut into small *cells*. For each cell that holds samples the tally keeps their number, and
their mean position within the cell. It does so for each of ten *folds*, the random tenths of the samples that
cross-fitting needs. A coarser *timeline* counts 20 consecutive stretches of the run, the paper's subensembles.

Every sum is an integer, so tallies add exactly, and no result depends on how the work was split.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qhtcli.core.errors import QhtError

FRACTION_BITS = 6
FRACTIONS = 1 << FRACTION_BITS
"""A position within a cell is kept as a whole number below this."""

DISCRETE_BITS = 20
"""While there are few distinct phases, the full circle has 2²⁰ cells, which with the fractions resolves 10⁻⁷ rad."""

COARSE_BITS = 2
"""The timeline counts 2² cells of x as one."""

_CELLS_PER_UNIT = 61.8034
"""Far from any simple ratio, so that the levels of a digitiser do not line up with the cells."""

_MAX_TURN = 0.4
"""Radians that a kernel may turn across a cell. The tally then stays within 0.05σ of the sum over samples."""


@dataclass(frozen=True)
class CellSizes:
    """How fine the cells are. Cell i of x spans [i, i + 1)·step, and `refinement` divides the usual step.

    Continuous phases have 2^phase_bits cells round the full circle.
    """

    refinement: int = 1
    phase_bits: int = 9

    @classmethod
    def resolving(cls, wavenumber: float, harmonic: int) -> "CellSizes":
        """The widest cells for kernels that oscillate up to this wavenumber in x and this harmonic of the phase."""
        refinement = next((r for r in (1, 2) if wavenumber <= _MAX_TURN * _CELLS_PER_UNIT * r), 3)
        return cls(refinement, 9 if harmonic * 2 * math.pi / 512 <= _MAX_TURN else 10)

    @property
    def cells_per_unit(self) -> float:
        return _CELLS_PER_UNIT * self.refinement

    @property
    def step(self) -> float:
        return 1 / self.cells_per_unit

    def covers(self, other: "CellSizes") -> bool:
        """Whether these cells are at least as fine as the other's."""
        return self.refinement >= other.refinement and self.phase_bits >= other.phase_bits

    def coarse_centres(self, coarse_cells: np.ndarray) -> np.ndarray:
        """x in the middle of the timeline's cells."""
        return (coarse_cells + 0.5) * (self.step * (1 << COARSE_BITS))


_X_BITS = 40
_X_ZERO = 1 << (_X_BITS - 1)


@dataclass(frozen=True, eq=False)
class CellSums:
    """Integer sums for the cells that hold samples: a sparse table.

    keys: (cells,), distinct and ascending; each packs a cell's index of phase and of x into one 64-bit integer.
    sums: (quantities, cells); the first quantity is the count. It has the narrowest integer type that holds it, since a
    wide state fills millions of cells.
    """

    keys: np.ndarray
    sums: np.ndarray

    @classmethod
    def empty(cls, width: int) -> "CellSums":
        return cls(np.zeros(0, np.int64), np.zeros((width, 0), np.int64))

    @classmethod
    def collect(cls, phase_cells: np.ndarray, x_cells: np.ndarray, sums: np.ndarray) -> "CellSums":
        """Add up entries that come in any order, and may share a cell. NumPy's own integers may have 32 bits."""
        return _reduced((phase_cells.astype(np.int64) << _X_BITS) + (x_cells.astype(np.int64) + _X_ZERO), sums)

    @classmethod
    def total(cls, parts: Sequence["CellSums"]) -> "CellSums":
        """The cell-by-cell sum of several tables."""
        filled = [part for part in parts if len(part.keys)]
        if len(filled) < 2:
            return (filled or parts)[0]
        return _reduced(np.concatenate([part.keys for part in filled]), np.hstack([part.sums for part in filled]))

    @property
    def phase_cells(self) -> np.ndarray:
        return self.keys >> _X_BITS

    @property
    def x_cells(self) -> np.ndarray:
        return (self.keys & (2 * _X_ZERO - 1)) - _X_ZERO

    @property
    def counts(self) -> np.ndarray:
        return self.sums[0].astype(np.int64)

    def folded_x_cells(self, signs: np.ndarray) -> np.ndarray:
        """The cells of ±x. Negating x takes cell i to −1 − i, which flips every bit."""
        return self.x_cells ^ (signs >> 1)


def run_starts(ordered: np.ndarray) -> np.ndarray:
    """The positions at which an ordered array takes a new value."""
    return np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1]])[: len(ordered)])


def distinct(values: np.ndarray) -> np.ndarray:
    """The distinct values in order. For integers that lie close together, this is far quicker than a sort."""
    if len(values) and (lowest := values.min()) > values.max() - (1 << 16):
        return np.flatnonzero(np.bincount(values - lowest)) + lowest
    ordered = np.sort(values)
    return ordered[run_starts(ordered)]


def _reduced(keys: np.ndarray, sums: np.ndarray) -> CellSums:
    """The table in which entries of equal key have been added."""
    if not np.all(keys[1:] > keys[:-1]):
        order = np.argsort(keys, kind="stable")
        starts = run_starts(keys[order])
        keys, sums = keys[order[starts]], np.add.reduceat(sums.take(order, axis=1), starts, axis=1, dtype=np.int64)
    largest = sums.max(initial=0)
    return CellSums(
        keys, sums.astype(next(kind for kind in (np.int16, np.int32, np.int64) if largest <= np.iinfo(kind).max))
    )


FOLDS = 10
SUBENSEMBLES = 20
MAX_DISCRETE = 1024
"""With more distinct phases than this, the phase is counted as continuous."""

_MAX_COLUMNS = 4096


@dataclass(frozen=True, eq=False)
class Tally:
    """The samples, counted by cell of phase and x. Phases go round the full circle, and are 0 in phase-averaged data.

    While `is_discrete`, each distinct phase has a cell of its own. Past MAX_DISCRETE of them, cells are ranges of
    phase.
    """

    cell_sizes: CellSizes
    is_discrete: bool = True
    folds: tuple[CellSums, ...] = (CellSums.empty(3),) * FOLDS
    """For each fold, the count and the sums of the samples' fractions within the cell, in x and in phase."""
    timeline: tuple[CellSums, ...] = (CellSums.empty(1),) * SUBENSEMBLES
    """For each consecutive stretch of the run, the count in coarser cells of x."""

    @cached_property
    def size(self) -> int:
        return sum(int(cells.counts.sum()) for cells in self.timeline)

    @cached_property
    def phase_cells(self) -> np.ndarray:
        """The occupied cells of phase, ascending."""
        return distinct(np.concatenate([distinct(cells.phase_cells) for cells in self.timeline]))

    @cached_property
    def columns(self) -> np.ndarray:
        """The occupied coarse cells of x, ascending."""
        return distinct(np.concatenate([distinct(cells.x_cells) for cells in self.timeline]))

    @property
    def phase_bits(self) -> int:
        return DISCRETE_BITS if self.is_discrete else self.cell_sizes.phase_bits

    @property
    def phase_step(self) -> float:
        return 2 * np.pi / (1 << self.phase_bits)

    def fractions(self, cells: CellSums) -> tuple[np.ndarray, np.ndarray]:
        """The mean position of a fold's samples within each cell, from 0 to 1, in x and in phase."""
        x, phase = cells.sums[1:] / cells.counts
        # Fractions are rounded down, but for a discrete phase, which is rounded to the nearest.
        return (x + 0.5) / FRACTIONS, (phase + (0 if self.is_discrete else 0.5)) / FRACTIONS

    @cached_property
    def power_sums(self) -> np.ndarray:
        """Σx^k for k = 0 … 4 in each occupied cell of phase, of shape (5, cells).

        The n samples of a cell of x scatter about their mean with the variance (1 − 1/n)·step²/12, which is put back.
        """
        sums, step = np.zeros((5, len(self.phase_cells))), self.cell_sizes.step
        for cells in (fold for fold in self.folds if len(fold.keys)):
            starts = run_starts(cells.phase_cells)
            index = np.searchsorted(self.phase_cells, cells.phase_cells[starts])
            x, counts = (cells.x_cells + self.fractions(cells)[0]) * step, cells.counts
            spread, squares = (counts - 1) * (step**2 / 12), counts * x * x
            terms = counts, counts * x, squares + spread, (squares + 3 * spread) * x, (squares + 6 * spread) * x * x
            sums[:, index] += [np.add.reduceat(term, starts) for term in terms]
        return sums

    @property
    def moments(self) -> np.ndarray:
        """Σx and Σx² in each occupied cell of phase, of shape (2, cells)."""
        return self.power_sums[1:3]

    def continuous(self) -> "Tally":
        """Exactly what counting the same samples as continuous would have given."""
        if not self.is_discrete:
            return self
        shift = DISCRETE_BITS - self.cell_sizes.phase_bits
        folds, timeline = (tuple(_coarsened(cells, shift) for cells in part) for part in (self.folds, self.timeline))
        return Tally(self.cell_sizes, False, folds, timeline)

    def __add__(self, other: "Tally") -> "Tally":
        if self.is_discrete != other.is_discrete:
            return self.continuous() + other.continuous()
        return self.plus(other.folds, other.timeline)

    def plus(self, folds: Iterable[CellSums], timeline: Iterable[CellSums]) -> "Tally":
        """With more samples, counted in the same way. Each part is merged as it comes."""
        total = replace(
            self,
            folds=tuple(map(CellSums.total, zip(self.folds, folds, strict=True))),
            timeline=tuple(map(CellSums.total, zip(self.timeline, timeline, strict=True))),
        )
        total._require_narrow()
        return total.continuous() if total.is_discrete and len(total.phase_cells) > MAX_DISCRETE else total

    def _require_narrow(self) -> None:
        if len(self.columns) > _MAX_COLUMNS:
            span = _MAX_COLUMNS * self.cell_sizes.step * (1 << COARSE_BITS)
            raise TooWideError(
                f"the values of x fill a range of more than {span:.0f}, the limit, where the vacuum has a standard "
                "deviation of 0.5. Uncalibrated values do that: import them with --vacuum-variance or --vacuum."
            )


class TooWideError(QhtError):
    """The samples fill more cells of x than the analysis can hold."""


def _coarsened(cells: CellSums, shift: int) -> CellSums:
    """The same sums in cells of phase that are 2^shift times as wide."""
    sums = cells.sums.astype(np.int64)
    if len(sums) > 1:
        sums[2] = cells.counts * ((cells.phase_cells >> (shift - FRACTION_BITS)) & (FRACTIONS - 1))
    return CellSums.collect(cells.phase_cells >> shift, cells.x_cells, sums)
