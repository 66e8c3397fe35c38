"""The tally as weights on a grid of fold × row × x, which is all that the kernel estimators see.

Each cell's samples are spread linearly over the neighbouring nodes. That blurs the distribution a little, which does
not matter to a variance; for a mean, `sharpen` undoes it on the kernel.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qhtcli.estimation.binning import folded_columns
from qhtcli.estimation.phases.design import Averaged, Design, Uniform
from qhtcli.estimation.phases.layout import Layout
from qhtcli.estimation.phases.rows import Rows
from qhtcli.estimation.phases.stratified import Stratified
from qhtcli.estimation.tally.cells import Cells, distinct
from qhtcli.estimation.tally.lattice import COARSE_BITS
from qhtcli.estimation.tally.tally import Tally

MARGIN = 2
"""Empty nodes on either side of every weight, for the stencil of `sharpen`."""

_LEAST_IN_ROW = 8
_INFLATION = {"fixed": 25, "scan": 4}
"""A scan has harmonics to spare, and a few fixed phases have not."""


@dataclass(frozen=True, eq=False)
class Grid:
    """`weights[f, j, i]` samples of fold f lie in row j at `x[i]`."""

    design: Design
    x: np.ndarray
    """Evenly spaced and ascending, but that stretches without weight are left out."""
    weights: np.ndarray
    slopes: np.ndarray
    """(2, rows, x): weights that give the derivative of a mean by the relative scale of x, and by an offset."""
    timeline: np.ndarray
    """(subensembles, rows, len(timeline_nodes)): weights that give each subensemble's deviation from the mean."""
    timeline_nodes: np.ndarray

    @cached_property
    def size(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def counts(self) -> np.ndarray:
        """(folds, strata). A stratum is a row, or all rows together where the phases are random."""
        return _strata(self.design, self.weights.sum(axis=2))

    @cached_property
    def bessel(self) -> np.ndarray:
        """n/(n − 1) for each stratum, which makes a scatter about its own mean unbiased."""
        counts = self.counts.sum(axis=0)
        return counts / np.maximum(counts - 1, 1e-9)

    def sharpen_x(self, values: np.ndarray, axis: int = -1) -> np.ndarray:
        """Values at the nodes whose mean under the weights is that of the function over the samples."""
        return _sharpened(values, axis)

    def sharpen_rows(self, values: np.ndarray, axis: int = -1) -> np.ndarray:
        """The same along the rows, where those are nodes of the phase."""
        return values if self.design.is_stratified else _sharpened(values, axis)


def _sharpened(values: np.ndarray, axis: int) -> np.ndarray:
    """Spreading multiplies a wave by sinc²(θ/2). The stencil 1 − δ²/12 + δ⁴/90 divides that out up to θ⁶/560."""
    result = values.copy()
    old, new = np.moveaxis(values, axis, -1), np.moveaxis(result, axis, -1)
    near, far = old[..., 1:-3] + old[..., 3:-1], old[..., :-4] + old[..., 4:]
    new[..., 2:-2] = (222 * old[..., 2:-2] - 23 * near + 2 * far) / 180
    return result


def build_grid(layout: Layout, dim: int) -> Grid:
    """The grid of a layout, with enough rows for harmonics below `dim`."""
    tally = layout.tally
    rows, design = _design(layout, dim)
    height = len(design.phases) if isinstance(design, Uniform) else len(rows)
    columns = folded_columns(tally, rows)
    width = 1 << COARSE_BITS
    nodes = distinct((width * columns[:, None] + np.arange(-MARGIN, width + MARGIN + 1)).ravel())
    weights, signed = np.zeros((len(tally.folds), height, len(nodes))), np.zeros((height, len(nodes)))
    for layer, cells in zip(weights, tally.folds, strict=True):
        _spread(tally, cells, rows, design, nodes, layer, signed)
    timeline = np.zeros((len(tally.timeline), height, len(columns)))
    for layer, cells in zip(timeline, tally.timeline, strict=True):
        row, sign = _locate(tally, cells, rows, design)
        index = row * len(columns) + np.searchsorted(columns, cells.folded_x_cells(sign))
        layer += np.bincount(index, cells.counts, layer.size).reshape(layer.shape)
    step = tally.lattice.step
    # The mean of v·R′(x) is a central difference of R, which summation by parts moves onto the weights.
    slopes = -np.gradient([weights.sum(axis=0) * nodes, signed / step], axis=2) / tally.size
    centres = np.searchsorted(nodes, width * columns + width // 2)
    return Grid(design, nodes * step, weights, slopes, _deviations(design, timeline), centres)


def _strata(design: Design, by_row: np.ndarray) -> np.ndarray:
    return by_row if design.is_stratified else by_row.sum(axis=-1, keepdims=True)


def _deviations(design: Design, timeline: np.ndarray) -> np.ndarray:
    """Take from each subensemble its share of every stratum, in place, and scale so that the squares are unbiased."""
    total, counts = timeline.sum(axis=0), _strata(design, timeline.sum(axis=2))
    shares = counts / counts.sum(axis=0)
    for layer, share in zip(timeline, shares, strict=True):
        layer -= share[:, None] * total
    free = np.sum(counts * (1 - shares))
    # In one slow ramp, hardly any phase occurs in two subensembles, and they cannot be compared.
    timeline *= 1 / np.sqrt(free * counts.sum()) if free > counts.sum() / 4 else np.nan
    return timeline


def _design(layout: Layout, dim: int) -> tuple[Rows, Design]:
    rows, tally = layout.rows, layout.tally
    if layout.name == "none":
        return rows, Averaged()
    if layout.name == "random":
        nodes = np.arange(-MARGIN, (1 << tally.phase_bits - 1) + MARGIN + 1)
        return rows, Uniform(nodes * tally.phase_step, layout.distinct)
    if layout.distinct:
        # Stray samples join a neighbour: alone, they would get the weight of a whole phase.
        rows = rows.binned(256).filled(np.clip(np.average(rows.counts, weights=rows.counts) / 4, 2, _LEAST_IN_ROW))
    else:
        rows = rows.binned(64 if dim <= 16 else 128 if dim <= 32 else 256).filled(_LEAST_IN_ROW)
    return rows, Stratified(rows, _INFLATION["fixed" if layout.distinct else "scan"], layout.has_gap)


def _locate(tally: Tally, cells: Cells, rows: Rows, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's row, or for random phases the node below it, and its sign."""
    if design.is_stratified:
        return rows.locate(cells.phase_cells)
    phase_cells, half_bits = cells.phase_cells, tally.phase_bits - 1
    return (phase_cells & ((1 << half_bits) - 1)) + MARGIN, 1 - 2 * (phase_cells >> half_bits)


def _spread(
    tally: Tally, cells: Cells, rows: Rows, design: Design, nodes: np.ndarray, layer: np.ndarray, signed: np.ndarray
) -> None:
    """Add a fold's samples to its layer, and to `signed`, where those that folding negated count as −1."""
    row, sign = _locate(tally, cells, rows, design)
    right, up = tally.fractions(cells)
    index = row * len(nodes) + np.searchsorted(nodes, cells.folded_x_cells(sign))
    right = np.where(sign < 0, 1 - right, right)
    shares = [(0, cells.counts)]
    if not design.is_stratified:
        shares = [(0, cells.counts * (1 - up)), (len(nodes), cells.counts * up)]
    for offset, share in shares:
        np.add.at(layer.ravel()[offset:], index, share * (1 - right))
        np.add.at(layer.ravel()[offset + 1 :], index, share * right)
    np.add.at(signed.ravel(), index, sign * cells.counts * (1 - right))
    np.add.at(signed.ravel()[1:], index, sign * cells.counts * right)
