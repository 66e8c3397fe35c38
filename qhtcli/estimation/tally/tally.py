"""All that is kept of the samples.

Every sum is an integer, so tallies merge exactly: no result depends on how the work was split.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.estimation.tally.cells import Cells, distinct
from qhtcli.estimation.tally.lattice import COARSE_BITS, DISCRETE_BITS, FRACTION_BITS, FRACTIONS, Lattice

FOLDS = 10
SUBENSEMBLES = 20
MAX_DISCRETE = 1024
"""With more distinct phases than this, the phase is counted as continuous."""

_MAX_COLUMNS = 4096


@dataclass(frozen=True, eq=False)
class Tally:
    """Samples by cell of phase and x. Phases go round the full circle, and are all zero in phase-averaged data."""

    lattice: Lattice
    is_discrete: bool = True
    folds: tuple[Cells, ...] = (Cells.empty(3),) * FOLDS
    """For each fold, the count and the sums of the samples' fractions within the cell, in x and in phase."""
    timeline: tuple[Cells, ...] = (Cells.empty(1),) * SUBENSEMBLES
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
        return DISCRETE_BITS if self.is_discrete else self.lattice.phase_bits

    @property
    def phase_step(self) -> float:
        return 2 * np.pi / (1 << self.phase_bits)

    def fractions(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        """The mean position of a fold's samples within each cell, from 0 to 1, in x and in phase."""
        x, phase = cells.sums[1:] / cells.counts
        # Fractions are rounded down, but for a discrete phase, which is rounded to the nearest.
        return (x + 0.5) / FRACTIONS, (phase + (0 if self.is_discrete else 0.5)) / FRACTIONS

    @cached_property
    def moments(self) -> np.ndarray:
        """Σx and Σx² in each occupied cell of phase, of shape (2, cells)."""
        moments = np.zeros((2, len(self.phase_cells)))
        for cells in self.folds:
            index = np.searchsorted(self.phase_cells, cells.phase_cells)
            x = (cells.x_cells + self.fractions(cells)[0]) * self.lattice.step
            moments += [np.bincount(index, cells.counts * power, len(self.phase_cells)) for power in (x, x**2)]
        return moments

    def continuous(self) -> "Tally":
        """Exactly what counting the same samples as continuous would have given."""
        if not self.is_discrete:
            return self
        shift = DISCRETE_BITS - self.lattice.phase_bits
        folds, timeline = (tuple(_coarsened(cells, shift) for cells in part) for part in (self.folds, self.timeline))
        return Tally(self.lattice, False, folds, timeline)

    def __add__(self, other: "Tally") -> "Tally":
        if self.is_discrete != other.is_discrete:
            return self.continuous() + other.continuous()
        return self.plus(other.folds, other.timeline)

    def plus(self, folds: Iterable[Cells], timeline: Iterable[Cells]) -> "Tally":
        """With more samples, counted in the same way. Each part is merged as it comes."""
        total = replace(
            self,
            folds=tuple(map(Cells.total, zip(self.folds, folds, strict=True))),
            timeline=tuple(map(Cells.total, zip(self.timeline, timeline, strict=True))),
        )
        total._require_narrow()
        return total.continuous() if total.is_discrete and len(total.phase_cells) > MAX_DISCRETE else total

    def _require_narrow(self) -> None:
        if len(self.columns) > _MAX_COLUMNS:
            span = _MAX_COLUMNS * self.lattice.step * (1 << COARSE_BITS)
            raise TooWideError(
                f"the values of x fill a range of more than {span:.0f}, the limit, where the vacuum has a standard "
                "deviation of 0.5. Uncalibrated values do that: import them with --vacuum-variance or --vacuum."
            )


class TooWideError(QhtError):
    """The samples fill more cells of x than the analysis can hold."""


def _coarsened(cells: Cells, shift: int) -> Cells:
    sums = cells.sums.astype(np.int64)
    if len(sums) > 1:
        sums[2] = cells.counts * ((cells.phase_cells >> (shift - FRACTION_BITS)) & (FRACTIONS - 1))
    return Cells.collect(cells.phase_cells >> shift, cells.x_cells, sums)
