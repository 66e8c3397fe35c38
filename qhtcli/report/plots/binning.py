"""From the stored histogram to what the plots of the data show."""

import numpy as np

from qhtcli.estimation.result import Histogram

PANELS = 6
NEIGHBOURS = np.radians(4)
"""Continuous phases this close to a panel's phase are counted into it."""


def reach(histogram: Histogram) -> float:
    """A bound on |x| that spans the data, and that a few outliers do not stretch."""
    order = np.argsort(np.abs(histogram.x))
    share = np.cumsum(histogram.counts.sum(axis=0)[order]) / histogram.counts.sum()
    sizes = np.abs(histogram.x[order]) + histogram.step / 2
    bulk, nearly_all = sizes[np.searchsorted(share, [0.9, 0.9995])]
    return float(1.12 * min(nearly_all, 4 * bulk))


def densities(histogram: Histogram, groups: list[np.ndarray], bins: float) -> tuple[np.ndarray, np.ndarray]:
    """Edges of at most about `bins` bins within the reach, and the density of x in each group of rows."""
    half = int(np.ceil(reach(histogram) / histogram.step))
    merged = max(1, round(2 * half / bins))
    half = -(-half // merged)
    edges = np.arange(-half, half + 1) * merged * histogram.step
    counts = [histogram.counts[rows].sum(axis=0) for rows in groups]
    return edges, np.array([np.histogram(histogram.x, edges, weights=row / row.sum())[0] for row in counts]) / np.diff(
        edges
    )


def panels(histogram: Histogram, continuous: bool) -> list[np.ndarray]:
    """The rows that make each of a few histograms, spread over the phases."""
    phases, count = histogram.phases, len(histogram.counts)
    if phases is None or count <= PANELS:
        return [np.array([row]) for row in range(count)]
    chosen = np.arange(PANELS) * count // PANELS
    return [np.flatnonzero(np.abs(phases - phases[row]) <= NEIGHBOURS * continuous) for row in chosen]
