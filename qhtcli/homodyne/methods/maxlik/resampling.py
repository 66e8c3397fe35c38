"""Replicas of correlated samples: a block bootstrap of their ranks.

A sample of the excerpt is reduced to its rank u, from 0 to 1. A replica strings together blocks of consecutive ranks,
from random places, and turns each u into the x at which the state's cumulative distribution reaches u. Its samples then
have exactly the state's distribution, and follow each other as the recorded ones do, in whatever way that is.

The correlation of squeezed light depends on the phase. So phases of like variance form a *pool*, and a block is taken
from the pool of the phase that it goes to.
"""

import math
from dataclasses import dataclass

import numpy as np

from qhtcli.homodyne.data.excerpt import Excerpt
from qhtcli.homodyne.data.phase_bins import PhaseBins

_MOST_POOLS = 4
_REACHES_IN_POOL = 200
"""The least size of a pool, in units of the correlation's reach. It then gives an error to about 8%."""


@dataclass(frozen=True, eq=False)
class RankedExcerpt:
    """The ranks of the excerpt, and the order in which a replica visits the rows of phase."""

    ranks: np.ndarray
    """(2, samples): the lower end and the width of each sample's range of u."""
    by_pool: list[np.ndarray]
    """The positions in the excerpt of each pool's samples."""
    block: int
    rows: np.ndarray
    """The row of each sample of a replica. `is_negated` says whether it is folded, and `pools` gives its pool."""
    is_negated: np.ndarray
    pools: np.ndarray
    kept: float
    """The share of the true variance that blocks have: they lose the correlation across their ends, and their pool is
    finite."""
    count_as_one: float

    @classmethod
    def of(cls, excerpt: Excerpt, bins: PhaseBins) -> "RankedExcerpt":
        rows, size, reach = bins.row_of[excerpt.cells], len(excerpt.z), excerpt.correlation.reach
        count = int(np.clip(size // (_REACHES_IN_POOL * reach), 1, _MOST_POOLS))
        order = np.argsort(excerpt.deviation(bins.phases), kind="stable")
        seen = np.bincount(rows, minlength=len(bins))
        pool_of = np.empty(len(bins), int)
        pool_of[order] = np.minimum((np.cumsum(seen[order]) - seen[order] / 2) * count // size, count - 1)
        filled = np.unique(pool_of[rows])
        pool_of = np.minimum(np.searchsorted(filled, pool_of), len(filled) - 1)
        ranks, by_pool = np.empty((2, size)), [np.flatnonzero(pool_of[rows] == each) for each in range(len(filled))]
        for own in by_pool:
            ranks[0, own[np.argsort(excerpt.z[own])]], ranks[1, own] = np.arange(len(own)) / len(own), 1 / len(own)
        block = math.ceil(math.sqrt(reach * size / count) / 2)
        kept = max(excerpt.kept - block * (count + 2) / size - reach / (4 * block), 0.5)
        # A replica scatters more by 1/kept, so it has fewer samples. Each block gives up its share.
        block, is_drawn = math.ceil(kept * block), np.arange(size) % block < kept * block
        rows, is_negated = rows[is_drawn], bins.signs[excerpt.cells[is_drawn]] < 0
        # The stretches of a long run may miss some rows of a slow scan. Each then gets its share in one visit.
        share = np.ceil(bins.counts * len(rows) / bins.counts.sum()).astype(int)
        seen = np.bincount(rows, minlength=len(bins))
        added = np.repeat(np.arange(len(bins)), np.where(seen < share / 4, share - seen, 0))
        rows, is_negated = np.append(rows, added), np.append(is_negated, np.zeros(len(added), bool))
        return cls(ranks, by_pool, block, rows, is_negated, pool_of[rows], kept, excerpt.count_as_one)

    def draw(self, probabilities: np.ndarray, sizes: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The counts of a replica with `sizes[j]` samples in row j, in the shape (rows, bins) of the probabilities.

        A row of N samples is drawn with n of the excerpt, and its departure from the mean is scaled by √(N/(n·kept)).
        """
        size = len(self.rows)
        middles = np.minimum(np.arange(0, size, self.block) + self.block // 2, size - 1)
        picks = np.empty(len(middles), int)
        for pool, positions in enumerate(self.by_pool):
            own = self.pools[middles] == pool
            picks[own] = random.choice(positions, own.sum())
        lower, width = self.ranks.take(np.arange(size) + np.repeat(picks - middles, self.block)[:size], 1, mode="wrap")
        u = lower + width * random.random(size)
        u = np.clip(np.where(self.is_negated, 1 - u, u), 1e-10, 1 - 1e-10)
        # Row j's cumulative distribution runs from j to j + 1, so that one search serves all rows.
        edges = np.cumsum(probabilities, axis=1) + np.arange(len(sizes))[:, None]
        counts = np.diff(np.searchsorted(np.sort(self.rows + u), edges.ravel()), prepend=0).reshape(edges.shape)
        drawn, sizes = counts.sum(axis=1, keepdims=True), sizes[:, None]
        scales = np.minimum(np.sqrt(sizes / (drawn * self.kept)), sizes / drawn)  # No count may be negative.
        scaled = sizes * probabilities + scales * (counts - drawn * probabilities)
        return np.floor(scaled.clip(0) + random.random(scaled.shape)).astype(np.int64)
