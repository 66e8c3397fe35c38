"""Phase bins: the tally's cells of phase, folded into a half circle and grouped.

The sample (x, φ + π) is the sample (−x, φ), so *folding* takes every phase into [0, π) and negates x where need be.
A bin is one fixed phase, or a narrow range of a continuous one. It is a *row* of the grid and of the histograms.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qhtcli.homodyne.data.tally import Tally


@dataclass(frozen=True, eq=False)
class PhaseBins:
    """A grouping of the occupied cells of phase into rows, numbered in the order of their phases.

    The fields have one entry for each cell, in the tally's order. The properties have one for each row.
    """

    cells: np.ndarray
    cell_counts: np.ndarray
    cell_phases: np.ndarray
    """The mean phase after folding."""
    cell_variances: np.ndarray
    """Of the phase within the cell."""
    signs: np.ndarray
    """−1 where folding took off an odd multiple of π, and so negates x."""
    row_of: np.ndarray
    """The row that each cell belongs to."""

    @classmethod
    def of_cells(cls, tally: Tally) -> "PhaseBins":
        """One row for each pair of cells that are π apart."""
        cells = tally.phase_cells
        counts, fractions = np.zeros((2, len(cells)))
        for fold in tally.folds:
            index = np.searchsorted(cells, fold.phase_cells)
            counts += np.bincount(index, fold.counts, len(cells))
            fractions += np.bincount(index, fold.counts * tally.fractions(fold)[1], len(cells))
        turns, folded = np.divmod(cells, 1 << (tally.phase_bits - 1))
        phases = (folded + fractions / counts) * tally.phase_step
        variances = (0 if tally.is_discrete else tally.phase_step**2 / 12) * (1 - 1 / counts)
        return cls(cells, counts, phases, variances, 1 - 2 * turns, _ranks(folded))

    def __len__(self) -> int:
        return int(self.row_of.max()) + 1

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of samples in each row."""
        return np.bincount(self.row_of, self.cell_counts)

    @cached_property
    def phases(self) -> np.ndarray:
        """The mean folded phase of each row."""
        return self.mean(self.cell_phases)

    @property
    def spreads(self) -> np.ndarray:
        """The standard deviation of the phase within each row."""
        return np.sqrt(self.mean((self.cell_phases - self.phases[self.row_of]) ** 2 + self.cell_variances))

    @property
    def gaps(self) -> np.ndarray:
        """The distance in phase from each row to the next, and from the last round to the first."""
        return np.diff(self.phases, append=self.phases[0] + np.pi)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The mean over each row's samples of a value per cell."""
        return np.bincount(self.row_of, self.cell_counts * values) / self.counts

    def response(self, harmonics: np.ndarray) -> np.ndarray:
        """The mean of e^{isφ} in each row, of shape (rows, harmonics)."""
        order = np.argsort(self.row_of, kind="stable")
        exponents = np.outer(1j * self.cell_phases, harmonics) - np.outer(self.cell_variances, harmonics**2 / 2)
        terms = (self.cell_counts[:, None] * np.exp(exponents))[order]
        starts = np.searchsorted(self.row_of[order], np.arange(len(self)))
        return np.add.reduceat(terms, starts) / self.counts[:, None]

    def locate(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The row and the sign of each of the given cells of phase."""
        index = np.searchsorted(self.cells, cells)
        return self.row_of[index], self.signs[index]

    def around(self, centres: np.ndarray) -> "PhaseBins":
        """Every cell in the row of the nearest centre, folded anew where that lies across 0 or π."""
        distances = (self.cell_phases[:, None] - centres + np.pi / 2) % np.pi - np.pi / 2
        nearest = np.abs(distances).argmin(axis=1)
        turns = np.rint((self.cell_phases - centres[nearest]) / np.pi).astype(int)
        phases, signs = self.cell_phases - np.pi * turns, self.signs * (1 - 2 * (turns % 2))
        return replace(self, cell_phases=phases, signs=signs, row_of=_ranks(centres[nearest]))

    def joined(self, labels: np.ndarray) -> "PhaseBins":
        """Merge the rows that have the same label. `labels` has one for each row, in ascending order."""
        return replace(self, row_of=_ranks(labels[self.row_of]))

    def binned(self, count: int) -> "PhaseBins":
        """At most `count` rows, over equal ranges of phase."""
        if len(self) <= count:
            return self
        return self.joined(np.clip(self.phases * count // np.pi, 0, count - 1))

    def filled(self, least: float) -> "PhaseBins":
        """Neighbouring rows joined until each holds `least` samples."""
        labels, gathered = np.zeros(len(self), int), 0.0
        for row in range(1, len(self)):
            gathered += self.counts[row - 1]
            labels[row] = labels[row - 1] + (gathered >= least)
            gathered *= gathered < least
        if gathered + self.counts[-1] < least:
            labels = np.minimum(labels, max(labels[-1] - 1, 0))
        return self.joined(labels)


def _ranks(labels: np.ndarray) -> np.ndarray:
    """Labels renumbered 0, 1, 2, … in ascending order."""
    return np.unique(labels, return_inverse=True)[1]
