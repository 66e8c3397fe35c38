"""The one pass over both records, and an excerpt of them that is kept in memory.

A pair of samples is a vector y of K values: one from a homodyne detector, and I and Q from a heterodyne one. It
measures y = U·(x₁, p₁, x₂, p₂), where the row of a homodyne detector holds cos φ and sin φ. The two phases choose a
cell, 2.5° wide each way, which keeps the sums of all products of up to four values, and where in it the phases lay.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.mapping import Runner
from qhtcli.core.reading import block_digest
from qhtcli.core.samples import BLOCK
from qhtcli.two_mode.records import Detectors

TURN = 144
"""Cells in a full turn of one phase. At 12 dB the squeezed variance doubles within three of them."""
ROWS, BINS, STEP = 24, 56, 0.25
"""The histogram of `maxlik` has so many rows of phases in [0, π), and bins of x so wide, for each mode."""

_WINDOWS, _SHORTEST, _LONGEST = 32, 256, BLOCK // 2
_TASK = 64 * BLOCK
_FAINT_MEAN = 0.1
"""A smaller displacement varies too little within a cell to be worth taking off each sample."""
_DITHER = ((math.sqrt(5) - 1) / 2, math.sqrt(2) - 1)
"""The multiples of an irrational number, modulo 1, are spread evenly. Each mode has its own."""


@dataclass(frozen=True, eq=False)
class Pairs:
    """N pairs of samples, in the order of their recording."""

    values: np.ndarray
    """(K, N): y."""
    phases: np.ndarray
    """(2, N) radians, and 0 for a heterodyne detector."""
    heterodyne: tuple[bool, ...]

    @classmethod
    def of(cls, detectors: Detectors, blocks: tuple[np.ndarray, ...]) -> "Pairs":
        kinds = tuple(each.is_heterodyne for each in detectors)
        values = [math.sqrt(2) * block if both else 2 * block[:1] for both, block in zip(kinds, blocks, strict=True)]
        phases = [0 * block[1] if both else block[1] for both, block in zip(kinds, blocks, strict=True)]
        return cls(np.vstack(values), np.array(phases), kinds)

    def __getitem__(self, part: slice | np.ndarray) -> "Pairs":
        return replace(self, values=self.values[:, part], phases=self.phases[:, part])

    @property
    def rows(self) -> np.ndarray:
        """(N, K, 4): U."""
        return measured_rows(self.phases, self.heterodyne)

    def cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cell of each pair (N,), its place along each phase (2, N), and the distance from its centre in cells."""
        turns = self.phases * (TURN / (2 * math.pi))
        nearest = np.rint(turns)
        places = (nearest - TURN * np.floor(nearest / TURN)).astype(np.intp)
        return places[0] * TURN + places[1], places, turns - nearest

    def less(self, mean: np.ndarray) -> "Pairs":
        """Without the part U·`mean` that a displacement of the four quadratures gives."""
        return replace(self, values=self.values - (self.rows.reshape(-1, 4) @ mean).reshape(-1, len(self.values)).T)


def measured_rows(phases: np.ndarray, heterodyne: tuple[bool, ...]) -> np.ndarray:
    """U at the `phases` (2, …), of shape (…, K, 4)."""
    rows = np.zeros((*phases.shape[1:], 2 + sum(heterodyne), 4))
    for mode, row in enumerate((0, 1 + heterodyne[0])):
        rows[..., row, 2 * mode], rows[..., row, 2 * mode + 1] = np.cos(phases[mode]), np.sin(phases[mode])
        if heterodyne[mode]:
            rows[..., row + 1, 2 * mode + 1] = 1
    return rows


def read_windows(detectors: Detectors) -> list[Pairs]:
    """Up to 32 stretches of the run, from its start to its end. They hold all of a run of up to a million pairs."""
    size = detectors[0].size
    if size > _WINDOWS * _LONGEST:
        starts = np.linspace(0, size - _LONGEST, _WINDOWS).astype(np.int64).tolist()
        return [Pairs.of(detectors, next(read_both(detectors, start, start + _LONGEST))) for start in starts]
    whole = Pairs.of(detectors, tuple(np.hstack(list(each.blocks(0, size))) for each in detectors))
    count = max(1, min(_WINDOWS, size // _SHORTEST))
    return [whole[size * number // count : size * (number + 1) // count] for number in range(count)]


def joined(windows: list[Pairs], most: int) -> Pairs:
    """The same share of each window, `most` pairs in all."""
    parts = [window[: most // len(windows)] for window in windows]
    values, phases = np.hstack([part.values for part in parts]), np.hstack([part.phases for part in parts])
    return replace(parts[0], values=values, phases=phases)


def require_two_records(detectors: Detectors, excerpt: Pairs) -> None:
    """Refuse a detector that shows no noise, and one recording under two names, however it was scaled."""
    first, second = excerpt.values[0], excerpt.values[1 + excerpt.heterodyne[0]]
    for detector, values in zip(detectors, (first, second), strict=True):
        if not values.std() > 1e-6:
            raise QhtError(f"{detector.source.name} shows no noise at all. Check the column and the scale.")
    if abs(np.corrcoef(first, second)[0, 1]) > 1 - 1e-9:
        raise QhtError(
            f"{detectors[0].source.name} and {detectors[1].source.name} hold the same samples, which would pass for "
            "a perfect correlation. Give the files of two detectors, and check the column or channel of each."
        )


@dataclass
class Tally:
    """Sums over the pairs in each of the TURN² cells."""

    powers: np.ndarray
    """(products, cells): of each product in `products`, of y less the `rough_mean`. The first is the count."""
    offsets: np.ndarray
    """(5, cells): of δ₁, δ₂, δ₁², δ₁δ₂ and δ₂², the distances of the phases from the cell's centre, in cells."""
    histogram: np.ndarray
    """(ROWS, ROWS, BINS, BINS) counts, with x negated where π was taken off the phase. Empty unless asked for."""
    steps: list[float]
    """Of each digitiser, in x. Its levels would beat against the bins, so each is spread evenly over a step."""
    digests: list[int]
    rough_mean: np.ndarray
    """(4,): a first guess of the displacement, so that the sums keep their digits, and the cells' width no noise."""


def products(values: int) -> list[tuple[int, ...]]:
    """The indices of every product of four among (1, y₁, …, y_K)."""
    return list(combinations_with_replacement(range(values + 1), 4))


def folded_rows(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row of the histogram for each place along a phase, and the sign of x there: (x, φ + π) is (−x, φ)."""
    rows = (places + 1) // (TURN // (2 * ROWS))
    return rows % ROWS, 1 - 2 * (rows // ROWS % 2)


def read_tally(detectors: Detectors, excerpt: Pairs, with_histogram: bool, runner: Runner) -> Tally:
    """Read both records once. The tasks are of a fixed size, so that no digit depends on the number of workers."""
    mean = np.linalg.lstsq(excerpt.rows.reshape(-1, 4), excerpt.values.T.ravel(), rcond=0.01)[0]
    # A digitiser's step is the distance between its levels, or 0 if they are too fine to matter.
    gaps = [np.diff(np.unique(values / 2)) for values in excerpt.values if with_histogram]
    steps = [float(np.median(each)) if 3 * len(each) + 3 < len(excerpt.values[0]) else 0.0 for each in gaps]
    count = partial(_count, detectors, mean if abs(mean).max() > _FAINT_MEAN else 0 * mean, steps)
    runner.progress("Reading pairs", 0, size := detectors[0].size)
    parts = runner.map(count, range(0, size, _TASK))
    total = replace(first := next(parts), histogram=first.histogram.astype(np.int64))
    for number, part in enumerate(parts, 1):
        runner.progress("Reading pairs", number * _TASK, size)
        total.powers += part.powers
        total.offsets += part.offsets
        total.histogram += part.histogram
        total.digests = [one + other for one, other in zip(total.digests, part.digests, strict=True)]
    runner.progress("Reading pairs", size, size)
    return total


def read_both(detectors: Detectors, start: int, stop: int) -> Iterator[tuple[np.ndarray, ...]]:
    return zip(*(each.blocks(start, stop) for each in detectors), strict=True)


def _count(detectors: Detectors, mean: np.ndarray, steps: list[float], start: int) -> Tally:
    wanted = products(2 + sum(each.is_heterodyne for each in detectors))
    histogram = np.zeros((ROWS, ROWS, BINS, BINS) if steps else 0, np.int32)
    tally = Tally(np.zeros((len(wanted), TURN**2)), np.zeros((5, TURN**2)), histogram, steps, [0, 0], mean)
    for number, blocks in enumerate(read_both(detectors, start, min(start + _TASK, detectors[0].size)), start // BLOCK):
        for mode, (first, second) in enumerate(blocks):
            tally.digests[mode] += block_digest(first, second, number)
        pairs = Pairs.of(detectors, blocks)
        cells, places, (one, other) = pairs.cells()
        values = [np.ones(len(cells)), *(pairs.less(mean) if mean.any() else pairs).values]
        squares = {(a, b): values[a] * values[b] for a, b in combinations_with_replacement(range(len(values)), 2)}
        for sums, (a, b, c, d) in zip(tally.powers, wanted, strict=True):
            sums += np.bincount(cells, squares[a, b] * squares[c, d] if b else squares[c, d], TURN**2)
        for sums, weights in zip(tally.offsets, (one, other, one * one, one * other, other * other), strict=True):
            sums += np.bincount(cells, weights, TURN**2)
        if steps:
            rows, signs = (table[places] for table in folded_rows(np.arange(TURN)))
            x = signs * pairs.values / 2
            for mode in np.flatnonzero(steps).tolist():
                x[mode] += steps[mode] * (_DITHER[mode] * (number * BLOCK + np.arange(len(cells))) % 1 - 0.5)
            bins = np.clip(x / STEP + BINS // 2, 0, BINS - 1).astype(np.intp)
            np.add.at(histogram.ravel(), np.ravel_multi_index((*rows, *bins), histogram.shape), np.int32(1))
    return tally
