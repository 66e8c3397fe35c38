"""The excerpt: samples in the order of their recording, which the tally forgets. It shows whether they are correlated.

Values always come from the tally, and so does the error that independent samples would give. The excerpt adds the
factor g by which the correlation changes that error's square (physics/correlation.py). g is measured for each estimate,
on what each sample adds to it, so it holds for any state, any noise and any order of the phases.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from qhtcli.core.result import Widening
from qhtcli.core.samples import BLOCK, Source
from qhtcli.homodyne.data.phase_design import PhaseDesign
from qhtcli.homodyne.data.tally import DISCRETE_BITS, FRACTION_BITS
from qhtcli.physics.correlation import EXCERPT, Correlation, measure_correlation

_STRETCHES = 32
"""A long run gives this many stretches, since the correlation of squeezed light depends on the phase."""
_LEAST_VARIANCE = 0.05
"""A roughly fitted variance is kept above this share of the mean one, so that noise makes no weight huge."""
_POOLED = 30
"""Degrees of freedom with which the g of all groups together joins that of each."""
_STUDENT = 6
"""A g that is itself uncertain must be a little larger to cover as often, as Student's t is. That takes as much as this
many fitted means would: 1% of an error for 24,000 samples that are correlated by 0.9, and 5% for 5,000."""
_MOST_LOST = 0.25
"""The share of a slow noise that the means of the grid's rows may take up, before rows are joined."""


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Samples x = mean(φ) + deviation(φ)·z, not folded. It is false if they are independent."""

    phi: np.ndarray
    z: np.ndarray
    mean: np.ndarray
    """(3,): the coefficients of 1, cos φ and sin φ."""
    variance: np.ndarray
    """(3,): those of 1, cos 2φ and sin 2φ."""
    least_variance: float
    correlation: Correlation
    cells: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """Each sample's cell of phase, as an index into the `PhaseBins` of the run."""

    def __bool__(self) -> bool:
        return bool(self.correlation)

    def deviation(self, phi: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(self.variance @ waves(2 * phi), self.least_variance))

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.deviation(self.phi) * self.z

    @property
    def kept(self) -> float:
        """What a measured g is divided by, for the three fitted means and for its own uncertainty."""
        return self.correlation.kept(len(self.z), 3 + _STUDENT)

    def factors(self, terms: np.ndarray) -> np.ndarray:
        """g of each sum of `terms`, which have the shape (…, samples)."""
        return self.correlation.factors(terms - terms.mean(axis=-1, keepdims=True), self.kept, least=0)

    def cautious(self, terms: np.ndarray) -> float:
        """g for a test of the data: at least 1, and three of its own standard errors high."""
        margin = 1 + 3 * math.sqrt(2 / self.correlation.freedom(len(self.z)))
        return max(float(self.factors(terms)), 1) * margin if self else 1.0

    def by_group(self, terms: np.ndarray, group_of_cell: np.ndarray) -> np.ndarray:
        """g of the sum over each group of phases, for terms of mean zero and of one size."""
        groups, count = group_of_cell[self.cells], group_of_cell.max() + 1
        long = np.array([self.correlation.long_squares(terms * (groups == each)) for each in range(count)])
        squares, share = np.bincount(groups, terms**2, count), _POOLED / self.correlation.freedom(len(terms))
        return (long + share * long.sum()) / (squares + share * squares.sum()) / self.kept

    @cached_property
    def widening(self) -> Widening | None:
        if not self:
            return None
        return Widening(self.correlation.neighbours, *np.sqrt(self.factors(np.array([self.z, self.z**2]))).tolist())

    @cached_property
    def count_as_one(self) -> float:
        """How many samples count as one, where a single figure must serve: the g of a variance, and at least 1."""
        return max(self.widening.variance_factor**2, 1) if self.widening else 1.0


def waves(angles: np.ndarray) -> np.ndarray:
    """1, cos and sin of the angles, of shape (3, angles)."""
    return np.array([np.ones_like(angles), np.cos(angles), np.sin(angles)])


def coefficients(columns: np.ndarray, values: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """c of the weighted least-squares fit c·columns to the values."""
    weighted = columns * weights
    return np.linalg.lstsq(weighted @ columns.T, weighted @ values, rcond=1e-12)[0]


def excerpt_of(x: np.ndarray, phi: np.ndarray, variance: np.ndarray | None = None) -> Excerpt:
    """The excerpt of these samples. The coefficients of their `variance` are fitted roughly, unless they are given."""
    first, second, least = waves(phi), waves(2 * phi), 1e-12
    if variance is None:
        squares = (x - coefficients(first, x) @ first) ** 2
        variance, least = coefficients(second, squares), max(_LEAST_VARIANCE * squares.mean(), least)
    weights = 1 / np.maximum(variance @ second, least)
    mean = coefficients(first, x, weights)
    z = (x - mean @ first) * np.sqrt(weights)
    return Excerpt(phi, z, mean, variance, least, measure_correlation(z))


def read_excerpt(sources: Sequence[Source], design: PhaseDesign, variance: np.ndarray | None) -> Excerpt:
    """The excerpt of a run that has been counted."""
    (x, phi), rows, bits = read_in_order(sources), design.rows, DISCRETE_BITS + FRACTION_BITS
    fixed = np.rint(phi * (2.0**bits / (2 * np.pi))).astype(np.int64) % (1 << bits)  # As counter.py rounds them.
    cells = np.minimum(np.searchsorted(rows.cells, fixed >> (bits - design.tally.phase_bits)), len(rows.cells) - 1)
    if design.phase_count:  # The noise of the read-out is left out.
        phi = (rows.cell_phases + np.pi * (rows.signs < 0))[cells]
    found = replace(excerpt_of(x, phi, variance), cells=cells)
    if design.phase_count and found.correlation.neighbours:
        # A wrong label moves all the samples of one phase alike. That is a fault, and no correlation.
        groups = (2 * rows.row_of + (rows.signs < 0))[cells]
        means = np.bincount(groups, found.z) / np.maximum(np.bincount(groups), 1)
        if not (within := measure_correlation(found.z - means[groups])):
            return replace(found, correlation=within)
    return found


def read_in_order(sources: Sequence[Source]) -> np.ndarray:
    """x and φ, of shape (2, samples): all of a short run, or stretches from all over a long one and from each file."""
    total = sum(source.size for source in sources)
    count = min(len(sources), max(2 * _STRETCHES, math.ceil(EXCERPT * len(sources) / total)))
    chosen = [sources[index] for index in np.linspace(0, len(sources) - 1, count).round().astype(int)]
    shares = [1 if total <= EXCERPT else max(round(_STRETCHES * each.size / total), 1) for each in chosen]
    parts = []
    for source, share in zip(chosen, shares, strict=True):
        length = source.size if total <= EXCERPT else min(EXCERPT // sum(shares), source.size // share)
        # Even steps could lock onto the period of a scan. The fractions of k²·√2 are as good as random.
        steps = np.arange(share)
        jitter = steps**2 * math.sqrt(2) % 1 * (source.size // share - length + 1)
        starts = steps * source.size // share + jitter.astype(int)
        for block in np.unique(starts // BLOCK * BLOCK).tolist():
            own = starts[(block <= starts) & (starts < block + BLOCK)] - block
            x, phi = next(source.blocks(block, min(block + BLOCK, source.size)))
            phi = np.zeros(len(x)) if phi is None else phi
            parts += [np.array([x[at : at + length], phi[at : at + length] % (2 * np.pi)]) for at in own]
    return np.hstack(parts)


@dataclass(frozen=True, eq=False)
class ExcerptOnGrid:
    """The row and the node of the grid at which each sample of the excerpt lies."""

    correlation: Correlation
    rows: np.ndarray
    nodes: np.ndarray
    strata: np.ndarray
    """Each sample's stratum. Only the scatter within one is noise."""
    kept: float
    """As `Excerpt.kept`, with a fitted mean for each stratum."""
    count_as_one: float

    @classmethod
    def of(
        cls,
        excerpt: Excerpt,
        rows: np.ndarray,
        signs: np.ndarray,
        phases: np.ndarray,
        x: np.ndarray,
        is_stratified: bool,
    ) -> "ExcerptOnGrid":
        """For samples in these `rows` and with these `signs` of folding, on a grid of these `phases` and `x`.

        Each sample is moved to its row's own phase, and keeps its z. A slow scan across a row then passes for no noise.
        """

        def lost(strata: np.ndarray) -> float:
            return sum(
                excerpt.correlation.long_squares(1.0 * (strata == j)) / np.sum(strata == j) for j in np.unique(strata)
            ) / len(strata)

        share = lost(rows * is_stratified)
        if is_stratified and (joined := math.ceil(share / _MOST_LOST)) > 1:
            rows = np.minimum(rows // joined * joined + joined // 2, len(phases) - 1)
            share = lost(rows)
        phi = phases[rows] + np.pi * (signs < 0)
        moved = signs * (excerpt.mean @ waves(phi) + excerpt.deviation(phi) * excerpt.z)
        nodes = np.searchsorted((x[1:] + x[:-1]) / 2, moved)
        kept = max(excerpt.correlation.kept(len(rows), _STUDENT) - share, 0.5)
        return cls(excerpt.correlation, rows, nodes, rows * is_stratified, kept, excerpt.count_as_one)

    def centred(self, values: np.ndarray) -> np.ndarray:
        """The `values` (kernels, samples) less their means in each stratum, in place."""
        counts = np.maximum(np.bincount(self.strata), 1)
        for each in values:
            each -= (np.bincount(self.strata, each) / counts).take(self.strata)
        return values

    def factors(self, terms: np.ndarray) -> np.ndarray:
        """g of each kernel, from its `centred` values."""
        return self.correlation.factors(terms, self.kept, least=0)
