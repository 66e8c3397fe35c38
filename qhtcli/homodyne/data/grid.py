"""The grid: the samples as weights at nodes of phase and x, which is all that the kernel estimators see.

Evaluating a kernel at a few thousand nodes replaces evaluating it at every sample. Each cell of the tally shares its
samples linearly between the neighbouring nodes, in x and for random phases also in φ. That blurs the distribution: a
wave that turns by θ across a cell is multiplied by sinc²(θ/2). The weights for means have this factor divided out, so
that a mean stays within 0.05 standard errors of the sum over the samples.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qhtcli.homodyne.data.excerpt import Excerpt, ExcerptOnGrid
from qhtcli.homodyne.data.histogram import folded_columns
from qhtcli.homodyne.data.phase_bins import PhaseBins
from qhtcli.homodyne.data.phase_design import PhaseDesign
from qhtcli.homodyne.data.phase_weights import PhaseAveragedWeights, PhaseWeights, StratifiedWeights, UniformWeights
from qhtcli.homodyne.data.tally import COARSE_BITS, CellSums, Tally, distinct


@dataclass(frozen=True, eq=False)
class SampleGrid:
    """The sum of a kernel R over the samples of fold f is Σ_ji weights[f, j, i]·R[j, i].

    Row j is a phase bin, or for random phases a node in φ. Column i is the node x[i].
    """

    phase_weights: PhaseWeights
    x: np.ndarray
    """Evenly spaced and ascending, but that stretches without weight are left out."""
    weights: np.ndarray
    """(folds, rows, x): the spread samples, for variances. They are never negative, and the blur does not matter."""
    mean_weights: np.ndarray
    """(folds, rows, x): the same with the blur divided out, for means."""
    slopes: np.ndarray
    """(3, rows, x): weights that give the derivatives of a mean by ln(scale of x), by an offset of x, and by ln η."""
    timeline: np.ndarray
    """(subensembles, rows, len(timeline_nodes)): weights that give each subensemble's deviation from the mean."""
    timeline_nodes: np.ndarray
    """The indices in `x` of the centres of the timeline's coarser cells."""
    excerpt: ExcerptOnGrid | None = None
    """None for independent samples."""

    @property
    def count_as_one(self) -> float:
        return self.excerpt.count_as_one if self.excerpt else 1.0

    @cached_property
    def total(self) -> np.ndarray:
        """(1, rows, x): the weights of all folds."""
        return self.weights.sum(axis=0, keepdims=True)

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of samples in each fold and stratum, of shape (folds, strata). `KernelSums` defines a stratum."""
        return self.phase_weights.strata(self.weights.sum(axis=2))

    @cached_property
    def size(self) -> float:
        """N, the number of samples."""
        return float(self.counts.sum())

    @cached_property
    def bessel(self) -> np.ndarray:
        """n/(n − 1) for each stratum, which makes a scatter about its own mean unbiased."""
        counts = self.counts.sum(axis=0)
        return counts / np.maximum(counts - 1, 1e-9)


_WIDTH = 1 << COARSE_BITS
"""Cells of x in one coarse cell of the timeline."""
_MARGIN = 2
"""Empty nodes on either side of every weight, for the stencil that undoes the blur."""
_LEAST_IN_ROW = 8
"""Samples that a phase bin needs for a usable variance. A bin with fewer joins its neighbour."""


def build_grid(design: PhaseDesign, harmonic: int, state_dim: int, excerpt: Excerpt) -> SampleGrid:
    """A grid for kernels up to `harmonic` in the phase, on a state that ends below the dimension `state_dim`."""
    tally = design.tally
    placer = _NodeRows(design, harmonic) if design.name == "random" else _bin_rows(design, harmonic, state_dim)
    columns = placer.columns
    nodes = distinct((_WIDTH * columns[:, None] + np.arange(-_MARGIN, _WIDTH + _MARGIN + 1)).ravel())
    signed = np.zeros((placer.height, len(nodes)))
    weights = np.array([placer.reduced(_spread(tally, cells, placer, nodes, signed)) for cells in tally.folds])
    timeline = np.array([placer.reduced(_nearest(cells, placer)) for cells in tally.timeline])
    step = tally.cell_sizes.step
    # The mean of v·R′(x) is a central difference of R, which summation by parts moves onto the weights.
    slopes = -np.gradient([weights.sum(axis=0) * nodes, placer.reduced(signed) / step], axis=2) / tally.size
    # To assume a higher η is to add loss to the data: x shrinks, and diffuses. ∂⟨R⟩/∂ln η = −⟨x·R′⟩/2 + ⟨R″⟩/8.
    curvature = np.diff(weights.sum(axis=0), 2, prepend=0, append=0) / (step**2 * tally.size)
    slopes = np.array([*slopes, curvature / 8 - slopes[0] / 2])
    centres = np.searchsorted(nodes, _WIDTH * columns + _WIDTH // 2)
    mean_weights = _sharpened(placer.sharpened(weights))
    return SampleGrid(
        placer.phase_weights,
        nodes * step,
        weights,
        mean_weights,
        slopes,
        _deviations(placer.phase_weights, timeline),
        centres,
        ExcerptOnGrid.of(excerpt, *placer.nearest(excerpt), nodes * step, design.name != "random") if excerpt else None,
    )


class _BinRows:
    """The rows of the grid for fixed, scanned or no phases: each cell of phase goes to its bin, and nothing is
    spread."""

    def __init__(self, tally: Tally, rows: PhaseBins, phase_weights: PhaseWeights) -> None:
        self.phase_weights, self.height, self.locate = phase_weights, len(rows), rows.locate
        self.columns, self._rows = folded_columns(tally, rows), rows

    def nearest(self, excerpt: Excerpt) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The row and the sign of each sample, and the phase of each row."""
        return self._rows.row_of[excerpt.cells], self._rows.signs[excerpt.cells], self._rows.phases

    def reduced(self, weights: np.ndarray) -> np.ndarray:
        return weights

    sharpened = reduced


class _NodeRows:
    """The rows of the grid for random phases: samples are spread over fine nodes in φ, then moved to fewer rows.

    A product of two kernels is a trigonometric polynomial of twice their degree, so its values at 2·harmonic + 1
    phases give it exactly at every other. Its even harmonics are even in x, and its odd ones odd.
    """

    def __init__(self, design: PhaseDesign, harmonic: int) -> None:
        tally = design.tally
        self._half_bits = tally.phase_bits - 1
        self.height = (1 << self._half_bits) + 1
        self.columns = distinct(np.concatenate([tally.columns, ~tally.columns]))
        count = min(2 * harmonic + 1, self.height - 2)
        phases, harmonics = np.arange(count) * np.pi / count, np.arange(count)
        self._phases = phases
        self.phase_weights: PhaseWeights = UniformWeights(phases, design.phase_count)
        self._reduce = _interpolators(phases, np.arange(self.height) * tally.phase_step, np.ones(count))
        self._sharpen = _interpolators(phases, phases, np.sinc(harmonics * tally.phase_step / (2 * np.pi)) ** -2)

    def locate(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The node below each cell, and its sign."""
        return cells & (self.height - 2), 1 - 2 * (cells >> self._half_bits)

    def nearest(self, excerpt: Excerpt) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        turns, rows = np.divmod(np.rint(excerpt.phi * (len(self._phases) / np.pi)).astype(int), len(self._phases))
        return rows, 1 - 2 * (turns % 2), self._phases

    def reduced(self, weights: np.ndarray) -> np.ndarray:
        return _by_parity(self._reduce, weights)

    def sharpened(self, weights: np.ndarray) -> np.ndarray:
        return _by_parity(self._sharpen, weights)


def _interpolators(rows: np.ndarray, nodes: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The matrix of trigonometric interpolation that moves weights from the phases `nodes` to the phases `rows`.

    Harmonic s is multiplied by gains[s]. The shape is (2 × rows, nodes): the upper half gives the weights that keep
    their x, and the lower half those that go to −x, since e^{isφ} changes sign over π for odd s.
    """
    harmonics = np.arange(len(gains))
    left = np.exp(1j * np.outer(rows, harmonics)) * np.where(harmonics, 1, 0.5) * gains / len(rows)
    right = np.exp(-1j * np.outer(harmonics, nodes))
    return np.vstack([(left @ right).real, (left * (-1) ** harmonics @ right).real])


def _by_parity(interpolators: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Apply `_interpolators` to weights of shape (…, nodes, x), whose x is symmetric about 0."""
    kept, mirrored = np.split(interpolators @ weights, 2, axis=-2)
    return kept + mirrored[..., ::-1]


def _bin_rows(design: PhaseDesign, harmonic: int, state_dim: int) -> _BinRows:
    """The phase bins and their weights, fine enough for the kernels' harmonics and the state's."""
    rows, dim = design.rows, max(harmonic, state_dim)
    if design.name == "none":
        return _BinRows(design.tally, rows, PhaseAveragedWeights())
    if design.phase_count:
        # Stray samples join a neighbour: alone, they would get the weight of a whole phase.
        rows = rows.binned(256).filled(np.clip(np.average(rows.counts, weights=rows.counts) / 4, 2, _LEAST_IN_ROW))
    else:
        rows = rows.binned(64 if dim <= 20 else 128 if dim <= 40 else 256).filled(_LEAST_IN_ROW)
    return _BinRows(design.tally, rows, StratifiedWeights(rows, not design.phase_count, design.has_gap, state_dim))


def _spread(
    tally: Tally, cells: CellSums, placer: _BinRows | _NodeRows, nodes: np.ndarray, signed: np.ndarray
) -> np.ndarray:
    """One fold's samples, shared linearly between neighbouring nodes, of shape (rows, nodes).

    They are also added to `signed`, where a sample that folding negated counts as −1. That gives the effect of an
    offset.
    """
    row, sign = placer.locate(cells.phase_cells)
    right, up = tally.fractions(cells)
    index = row * len(nodes) + np.searchsorted(nodes, cells.folded_x_cells(sign))
    right = cells.counts * np.where(sign < 0, 1 - right, right)
    layer = np.zeros(signed.size)
    for offset, share in enumerate((cells.counts - right, right)):
        np.add.at(signed.ravel()[offset:], index, sign * share)
        if isinstance(placer, _NodeRows):
            np.add.at(layer[offset + len(nodes) :], index, share * up)
            share *= 1 - up
        np.add.at(layer[offset:], index, share)
    return layer.reshape(signed.shape)


def _nearest(cells: CellSums, placer: _BinRows | _NodeRows) -> np.ndarray:
    """A subensemble's counts, at the centres of its coarse cells."""
    row, sign = placer.locate(cells.phase_cells)
    index = row * len(placer.columns) + np.searchsorted(placer.columns, cells.folded_x_cells(sign))
    return (
        np.bincount(index, cells.counts, placer.height * len(placer.columns)).reshape(placer.height, -1).astype(float)
    )


def _sharpened(weights: np.ndarray) -> np.ndarray:
    """Along x, the stencil 1 − δ²/12 + δ⁴/90 divides out sinc²(θ/2) up to θ⁶/560."""
    stencil = np.array([2, -23, 222, -23, 2]) / 180
    return np.convolve(weights.ravel(), stencil, "same").reshape(weights.shape)


def _deviations(phase_weights: PhaseWeights, timeline: np.ndarray) -> np.ndarray:
    """Weights that give how far each subensemble's mean of a kernel lies from the mean of all, computed in place.

    timeline: counts of shape (subensembles, rows, x). Each subensemble loses its expected share of every stratum, and
    the scale is such that the squared deviations add up to an unbiased variance of the overall mean.
    """
    total, counts = timeline.sum(axis=0), phase_weights.strata(timeline.sum(axis=2))
    shares = counts / counts.sum(axis=0)
    for layer, share in zip(timeline, shares, strict=True):
        layer -= share[:, None] * total
    free = np.sum(counts * (1 - shares))
    # In one slow ramp, hardly any phase occurs in two subensembles, and they cannot be compared.
    timeline *= 1 / np.sqrt(free * counts.sum()) if free > counts.sum() / 4 else np.nan
    return timeline
