"""Integer sums over the occupied cells of a lattice."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_X_BITS = 40
_X_ZERO = 1 << (_X_BITS - 1)


@dataclass(frozen=True, eq=False)
class Cells:
    """`sums[:, i]` belongs to the cell `keys[i]`, and begins with its count. The keys are distinct and ascending.

    The sums are stored in the narrowest type that holds them, since a wide state fills millions of cells.
    """

    keys: np.ndarray
    sums: np.ndarray

    @classmethod
    def empty(cls, width: int) -> "Cells":
        return cls(np.zeros(0, np.int64), np.zeros((width, 0), np.int64))

    @classmethod
    def collect(cls, phase_cells: np.ndarray, x_cells: np.ndarray, sums: np.ndarray) -> "Cells":
        """Add up entries that come in any order, and may share a cell."""
        return _reduced((phase_cells << _X_BITS) + (x_cells + _X_ZERO), sums)

    @classmethod
    def total(cls, parts: Sequence["Cells"]) -> "Cells":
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


def _reduced(keys: np.ndarray, sums: np.ndarray) -> Cells:
    if not np.all(keys[1:] > keys[:-1]):
        order = np.argsort(keys, kind="stable")
        starts = run_starts(keys[order])
        keys, sums = keys[order[starts]], np.add.reduceat(sums.take(order, axis=1), starts, axis=1, dtype=np.int64)
    largest = sums.max(initial=0)
    return Cells(
        keys, sums.astype(next(kind for kind in (np.int16, np.int32, np.int64) if largest <= np.iinfo(kind).max))
    )
