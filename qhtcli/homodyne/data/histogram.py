"""Histograms of x for each phase bin, from the tally: the input of maximum likelihood and of the plots."""

import numpy as np

from qhtcli.core.result import Histogram
from qhtcli.homodyne.data.phase_bins import PhaseBins
from qhtcli.homodyne.data.phase_design import PhaseDesign
from qhtcli.homodyne.data.tally import COARSE_BITS, Tally, distinct

_PLOT_ROWS = 64
_PLOT_BINS = 200


def fine_histogram(design: PhaseDesign) -> Histogram:
    """A histogram with the tally's own cells in x, and at most 512 phase bins."""
    return _histogram(design, fine_rows(design), 1)


def fine_rows(design: PhaseDesign) -> PhaseBins:
    return design.rows.binned(512)


def plot_histogram(design: PhaseDesign) -> Histogram:
    """A histogram that is coarse enough to store in a result and to draw."""
    columns = folded_columns(design.tally, design.rows)
    joined = 1
    while len(distinct(columns // joined)) > _PLOT_BINS:
        joined += 1 + joined // 4
    return _histogram(design, design.rows.binned(_PLOT_ROWS), joined << COARSE_BITS)


def folded_columns(tally: Tally, rows: PhaseBins) -> np.ndarray:
    """The coarse cells of x that can hold a sample after folding."""
    return tally.columns if rows.signs.min() > 0 else distinct(np.concatenate([tally.columns, ~tally.columns]))


def _histogram(design: PhaseDesign, rows: PhaseBins, joined: int) -> Histogram:
    """With `joined` cells of x to a bin. The timeline is enough, and quicker, where its cells are whole."""
    tally, width = design.tally, 1 << COARSE_BITS
    parts, per_bin = (tally.folds, joined) if joined % width else (tally.timeline, joined // width)
    bins = distinct((width * folded_columns(tally, rows)[:, None] + np.arange(width)).ravel() // joined)
    counts = np.zeros((len(rows), len(bins)), np.int64)
    for cells in parts:
        row, sign = rows.locate(cells.phase_cells)
        column = np.searchsorted(bins, cells.folded_x_cells(sign) // per_bin)
        np.add.at(counts.ravel(), row * len(bins) + column, cells.counts)
    step = joined * tally.cell_sizes.step
    phases, spreads = (None, np.zeros(1)) if design.name == "none" else (rows.phases, rows.spreads)
    return Histogram(counts, (bins + 0.5) * step, step, phases, spreads, rows.mean(rows.signs))
