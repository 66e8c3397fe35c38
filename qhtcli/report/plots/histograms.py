"""Histograms of x at a few phases, against what the reconstructed state predicts."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from qhtcli.estimation.result import Description, Result
from qhtcli.physics.quadrature_density import quadrature_density
from qhtcli.report.plots.binning import densities, panels, reach
from qhtcli.report.plots.canvas import BLUE, ORANGE, PALE
from qhtcli.report.plots.data import x_label
from qhtcli.report.selection import informative
from qhtcli.report.units import unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_histograms(data: Result | Description, figure: Figure) -> None:
    histogram, fixed = data.histogram, data.phase_design == "fixed"
    groups, counts, limit = panels(histogram, not fixed), histogram.counts.sum(axis=1), reach(histogram)
    typical = np.median([counts[rows].sum() for rows in groups])
    edges, density = densities(histogram, groups, np.clip(0.7 * np.sqrt(typical), 16, 120))
    x = np.linspace(-limit, limit, 600)
    for axes, rows, heights in zip(_grid(figure, len(groups)), groups, density, strict=True):
        axes.stairs(heights, edges, fill=True, facecolor=PALE, edgecolor=BLUE, linewidth=0.3)
        if has_fit(data):
            axes.plot(x, fitted_density(data, rows, x), color=ORANGE, linewidth=0.9)
        if histogram.phases is not None:
            phase = round(np.degrees(np.average(histogram.phases[rows], weights=counts[rows])), 1 if fixed else 0)
            axes.text(0.03, 0.95, f"${phase + 0.0:g}°$", transform=axes.transAxes, va="top", fontsize=8.5)
    figure.axes[0].set(xlim=(-limit, limit), ylim=(0, 1.15 * density.max()))
    figure.supxlabel(x_label(data))
    figure.supylabel("Probability density")


def _grid(figure: Figure, count: int) -> list[Axes]:
    """Panels on shared axes, down one column and then the next. A spare one keeps only the column's x axis."""
    columns = 2 if count > 3 else 1
    grid = list(figure.subplots(-(-count // columns), columns, sharex=True, sharey=True, squeeze=False).T.flat)
    grid[0].locator_params(axis="x", nbins=5 if columns > 1 else 8, steps=[1, 2, 5, 10])
    for place, axes in enumerate(grid):
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines["left"].set_visible(place < count)
        axes.yaxis.set_visible(place < count)
    return grid[:count]


def has_fit(data: Result | Description) -> TypeGuard[Result]:
    return isinstance(data, Result) and bool(np.isfinite(informative(data.rho)).any())


def fitted_density(result: Result, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    """What the reconstructed state predicts for these rows of the histogram together, loss included."""
    histogram, scale = result.histogram, unit(result.vacuum_variance)
    weights, phases = histogram.counts[rows].sum(axis=1), histogram.phases
    if phases is not None:
        # Two nodes at ± one standard deviation stand for the range of phases within a row.
        phases = np.concatenate([phases[rows] + side * histogram.spread[rows] for side in (-1, 1)])
        weights = np.tile(weights, 2)
    density = quadrature_density(np.nan_to_num(informative(result.rho)), x / scale, phases, result.efficiency)
    return np.average(density, axis=0, weights=weights) / scale
