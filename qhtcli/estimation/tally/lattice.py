"""The fixed lattice of x and phase that samples are counted on."""

import math
from dataclasses import dataclass

import numpy as np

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
class Lattice:
    """Cell i of x spans [i, i + 1)·step. Continuous phases have 2^phase_bits cells round the full circle."""

    refinement: int = 1
    phase_bits: int = 9

    @classmethod
    def resolving(cls, wavenumber: float, harmonic: int) -> "Lattice":
        """The coarsest lattice for kernels up to this wavenumber in x and this harmonic of the phase."""
        refinement = next((r for r in (1, 2) if wavenumber <= _MAX_TURN * _CELLS_PER_UNIT * r), 3)
        return cls(refinement, 9 if harmonic * 2 * math.pi / 512 <= _MAX_TURN else 10)

    @property
    def cells_per_unit(self) -> float:
        return _CELLS_PER_UNIT * self.refinement

    @property
    def step(self) -> float:
        return 1 / self.cells_per_unit

    def covers(self, other: "Lattice") -> bool:
        return self.refinement >= other.refinement and self.phase_bits >= other.phase_bits

    def coarse_centres(self, coarse_cells: np.ndarray) -> np.ndarray:
        """x in the middle of the timeline's cells."""
        return (coarse_cells + 0.5) * (self.step * (1 << COARSE_BITS))
