"""Histograms by row, from the tally."""

import numpy as np

from qhtcli.estimation.histogram import Histogram
from qhtcli.estimation.phases.layout import Layout
from qhtcli.estimation.phases.rows import Rows
from qhtcli.estimation.tally.cells import distinct
from qhtcli.estimation.tally.lattice import COARSE_BITS
from qhtcli.estimation.tally.tally import Tally

_PLOT_ROWS = 64
_PLOT_BINS = 200


def fine_histogram(layout: Layout) -> Histogram:
    """As fine as the tally."""
    return _histogram(layout, layout.rows.binned(512), 1)


def plot_histogram(layout: Layout) -> Histogram:
    """Coarse enough to store and to draw."""
    columns = folded_columns(layout.tally, layout.rows)
    joined = 1
    while len(distinct(columns // joined)) > _PLOT_BINS:
        joined += 1 + joined // 4
    return _histogram(layout, layout.rows.binned(_PLOT_ROWS), joined << COARSE_BITS)


def folded_columns(tally: Tally, rows: Rows) -> np.ndarray:
    """The coarse cells of x that can hold a sample after folding."""
    return tally.columns if rows.signs.min() > 0 else distinct(np.concatenate([tally.columns, ~tally.columns]))


def _histogram(layout: Layout, rows: Rows, joined: int) -> Histogram:
    """With `joined` cells of x to a bin. The timeline is enough, and quicker, where its cells are whole."""
    tally, width = layout.tally, 1 << COARSE_BITS
    parts, per_bin = (tally.folds, joined) if joined % width else (tally.timeline, joined // width)
    bins = distinct((width * folded_columns(tally, rows)[:, None] + np.arange(width)).ravel() // joined)
    counts = np.zeros((len(rows), len(bins)), np.int64)
    for cells in parts:
        row, sign = rows.locate(cells.phase_cells)
        column = np.searchsorted(bins, cells.folded_x_cells(sign) // per_bin)
        np.add.at(counts.ravel(), row * len(bins) + column, cells.counts)
    step = joined * tally.lattice.step
    phases, spreads = (None, np.zeros(1)) if layout.name == "none" else (rows.phases, rows.spreads)
    return Histogram(counts, (bins + 0.5) * step, step, phases, spreads, rows.mean(rows.signs))
