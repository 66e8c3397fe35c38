"""The loop that every sample goes through.

A sample adds one 64-bit word to one entry of a dense table: its fraction in phase, its fraction in x and a count of
one, side by side. The table covers a window of x that is fitted to the data. Strays outside it take a slower path to
the same sums, so the window changes nothing but the speed.
"""

from functools import cache

import numpy as np

from qhtcli.homodyne.data.tally import (
    COARSE_BITS,
    DISCRETE_BITS,
    FOLDS,
    FRACTION_BITS,
    FRACTIONS,
    MAX_DISCRETE,
    SUBENSEMBLES,
    CellSizes,
    CellSums,
    Tally,
    distinct,
)

_CHUNK = 1 << 14
"""Samples at a time: the scratch arrays stay in the cache."""
_FIELD = 23
"""Bits for each sum of fractions, which leaves 17 for the count."""
_ONE = 1 << 2 * _FIELD
_CAPACITY = (1 << 17) - 1
_X_POINT = _FIELD + FRACTION_BITS
"""x is held in fixed point with this many bits below the cell, so that its fraction lies in its field as it is."""
_ROUNDER = 1.5 * 2.0**52
"""Adding this to a float leaves the nearest integer in the low bits, which is quicker than a cast."""
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_PHASE_BITS = DISCRETE_BITS + FRACTION_BITS
_MAX_HALF_WINDOW = 2048
_MAX_STRAYS = 1 << 18
_PERIOD = 65521
"""The length of the pattern of folds: a prime, so that no cycle of phases locks onto it."""


@cache
def fold_pattern() -> np.ndarray:
    """The sample at position i of a run is in fold `pattern[i % len(pattern)]`: a hash of the position."""
    z = np.arange(1, _PERIOD + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    return ((z >> np.uint64(32)) % np.uint64(FOLDS)).astype(np.int64)


class Counter:
    """Counts some of the `total` samples of a run. Give `add` finite values, then call `finish`."""

    def __init__(self, cell_sizes: CellSizes, total: int) -> None:
        self._tally = Tally(cell_sizes)
        self._total = total
        self._scratch = np.empty((4, _CHUNK), np.int64)
        self._row_of = np.zeros(1 << DISCRETE_BITS, np.int64)
        """The table's row for each discrete phase cell. Row 0 stands for a phase not seen yet."""
        self._phase_of = np.zeros(1, np.int64)
        self._subensemble = 0
        self._open(0)

    def add(self, x: np.ndarray, phi: np.ndarray | None, position: int, extent: float) -> None:
        """Count samples that start at `position` in the run, with |x| ≤ extent and |φ| ≤ 10⁸."""
        farthest_cell = extent * self._tally.cell_sizes.cells_per_unit + 1
        if farthest_cell >= self._half:
            self._widen(x)
        start = 0
        while start < len(x):
            subensemble = (position + start) * SUBENSEMBLES // self._total
            if subensemble != self._subensemble:
                self._close_subensemble()
                self._subensemble = subensemble
            boundary = -(-(subensemble + 1) * self._total // SUBENSEMBLES) - position
            part = slice(start, min(start + _CHUNK, len(x), boundary))
            self._count(x[part], None if phi is None else phi[part], position + start, farthest_cell >= self._half)
            start = part.stop

    def finish(self) -> Tally:
        self._flush()
        return self._tally

    def _open(self, half: int) -> None:
        """Start empty tables for the cells of x from −half to half."""
        self._half = half
        rows = MAX_DISCRETE + 1 if self._tally.is_discrete else len(self._phase_of)
        self._table = np.zeros((FOLDS, rows, 2 * half), np.int64)
        self._coarse = np.zeros((rows, 2 * half >> COARSE_BITS), np.int64)
        self._fold_offsets = np.resize(fold_pattern(), _PERIOD + _CHUNK) * (rows * 2 * half)
        self._timeline = list(Tally.timeline)
        self._strays: list[np.ndarray] = []
        self._stray_count = 0
        self._closed_peak = self._room = 0

    def _widen(self, x: np.ndarray) -> None:
        """Refit the window if many samples lie outside it. A few outliers do not move it."""
        per_unit = self._tally.cell_sizes.cells_per_unit
        sizes = np.sort(np.abs(x[:: 1 + len(x) // 2048])) * per_unit
        most, bulk = sizes[len(sizes) * 85 // 100], sizes[len(sizes) * 99 // 100]
        if bulk >= self._half and self._half < _MAX_HALF_WINDOW:
            self._flush()
            wanted = bulk + 2.5 * (bulk - most) + per_unit / 2  # Over five standard deviations of a normal tail.
            self._open(min(int(wanted) // 8 * 8 + 12, _MAX_HALF_WINDOW))

    def _count(self, x: np.ndarray, phi: np.ndarray | None, position: int, may_stray: bool) -> None:
        if self._room < len(x):
            self._make_room()
        index, word, cells, fractions = self._scratch[:, : len(x)]
        self._place_phases(phi, index, word)
        self._room -= len(x)
        fold_offsets = self._fold_offsets[position % _PERIOD :][: len(x)]
        fixed = cells.view(np.float64)
        np.multiply(x, self._tally.cell_sizes.cells_per_unit * 2.0**_X_POINT, out=fixed)
        strays = np.flatnonzero(np.abs(fixed) >= (self._half - 1) * 2.0**_X_POINT) if may_stray else None
        if strays is not None:
            self._set_aside(fixed[strays], index[strays], word[strays], position + strays)
            fixed[strays] = 0
        # The same addition moves the window to zero, and sets the bit that counts one.
        fixed += _ROUNDER + _ONE + (self._half << _X_POINT)
        np.bitwise_and(cells, _ONE | (FRACTIONS - 1) << _FIELD, out=fractions)
        word |= fractions
        cells -= _ROUNDER_BITS + _ONE
        cells >>= _X_POINT
        index *= 2 * self._half
        index += cells
        np.right_shift(index, COARSE_BITS, out=cells)
        index += fold_offsets
        if strays is not None:
            word[strays] = 0
            np.subtract.at(self._coarse.ravel(), cells[strays], 1)
        np.add.at(self._coarse.ravel(), cells, 1)
        np.add.at(self._table.ravel(), index, word)
        if self._stray_count > _MAX_STRAYS:
            self._flush_strays()

    def _place_phases(self, phi: np.ndarray | None, rows: np.ndarray, fractions: np.ndarray) -> None:
        """Fill in each sample's row of the table, and its fraction of a cell in phase."""
        fixed = fractions.view(np.float64)
        np.multiply(0.0 if phi is None else phi, 2.0**_PHASE_BITS / (2 * np.pi), out=fixed)
        fixed += _ROUNDER
        if self._tally.is_discrete and self._look_up(fractions, rows):
            fractions &= FRACTIONS - 1
            return
        fractions >>= DISCRETE_BITS - self._tally.phase_bits
        np.right_shift(fractions, FRACTION_BITS, out=rows)
        rows &= len(self._phase_of) - 1
        fractions &= FRACTIONS - 1

    def _look_up(self, fixed: np.ndarray, rows: np.ndarray) -> bool:
        """Find the rows of discrete phases. If there are too many, go over to continuous ones and give False."""
        cells = self._scratch[2, : len(rows)]
        np.right_shift(fixed, FRACTION_BITS, out=cells)
        cells &= (1 << DISCRETE_BITS) - 1
        if self._row_of.take(cells, out=rows, mode="wrap").min():
            return True
        new = distinct(cells[rows == 0])
        if len(self._phase_of) + len(new) > MAX_DISCRETE + 1:
            self._go_continuous()
            return False
        self._row_of[new] = len(self._phase_of) + np.arange(len(new))
        self._phase_of = np.concatenate([self._phase_of, new])
        self._row_of.take(cells, out=rows, mode="wrap")
        return True

    def _go_continuous(self) -> None:
        self._flush()
        self._tally = self._tally.continuous()
        self._phase_of = np.arange(1 << self._tally.phase_bits)
        self._open(self._half)

    def _set_aside(self, fixed: np.ndarray, rows: np.ndarray, fractions: np.ndarray, positions: np.ndarray) -> None:
        x = np.floor(np.rint(fixed) / 2.0**_FIELD).astype(np.int64)
        layers = fold_pattern()[positions % _PERIOD], np.full_like(x, self._subensemble)
        sums = np.ones_like(x), x & (FRACTIONS - 1), fractions
        self._strays.append(np.array([*layers, self._phase_of[rows], x >> FRACTION_BITS, *sums]))
        self._stray_count += len(x) + 64

    def _peak(self) -> int:
        """A bound on the count in any entry of the table, from the coarse counts."""
        return self._closed_peak + int(self._coarse[: len(self._phase_of)].max(initial=0))

    def _make_room(self) -> None:
        if self._peak() + _CHUNK > _CAPACITY:
            self._flush()
            self._open(self._half)
        self._room = _CAPACITY - self._peak()

    def _close_subensemble(self) -> None:
        self._closed_peak = self._peak()
        phases, x, counts = self._entries(self._coarse)
        earlier = self._timeline[self._subensemble]
        self._timeline[self._subensemble] = CellSums.total([earlier, CellSums.collect(phases, x, counts[None])])
        self._coarse[: len(self._phase_of)] = 0

    def _entries(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cell of phase, the cell of x and the value of each entry of a table that is not zero."""
        used = table[: len(self._phase_of)].ravel()
        filled = np.flatnonzero(used != 0)
        rows = filled // max(table.shape[1], 1)
        return self._phase_of[rows], filled - rows * table.shape[1] - table.shape[1] // 2, used[filled]

    def _flush(self) -> None:
        """Move the tables and the strays into the tally. The tables must be opened again before further use."""
        self._close_subensemble()
        self._flush_strays()
        folds = (CellSums.collect(phases, x, _unpacked(words)) for phases, x, words in map(self._entries, self._table))
        self._tally = self._tally.plus(folds, self._timeline)
        del self._table, self._timeline

    def _flush_strays(self) -> None:
        if not self._strays:
            return
        strays, self._strays, self._stray_count = np.hstack(self._strays), [], 0
        folds = (strays[2:, strays[0] == fold] for fold in range(FOLDS))
        timeline = (strays[2:5, strays[1] == subensemble] for subensemble in range(SUBENSEMBLES))
        self._tally = self._tally.plus(
            (CellSums.collect(part[0], part[1], part[2:]) for part in folds),
            (CellSums.collect(part[0], part[1] >> COARSE_BITS, part[2:]) for part in timeline),
        )


def _unpacked(words: np.ndarray) -> np.ndarray:
    field = (1 << _FIELD) - 1
    return np.array([words >> 2 * _FIELD, (words >> _FIELD) & field, words & field])
