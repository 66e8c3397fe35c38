"""Plots of the samples: x against φ, histograms against the fit, and the moments at each phase."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qhtcli.estimation.histogram import Histogram
from qhtcli.estimation.result import Description, Result
from qhtcli.physics.quadrature_density import quadrature_density
from qhtcli.report.facts import convention
from qhtcli.report.plots.binning import densities, panels, reach
from qhtcli.report.plots.canvas import BLUE, GREY, INK, ORANGE, PALE
from qhtcli.report.quantities import mean_errors
from qhtcli.report.state import whole_rho, why_not_drawn
from qhtcli.report.units import unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PHASE_LABEL = r"Phase $\varphi$ (degrees)"
PHASE_TICKS = range(0, 181, 30)


def draw_samples(data: Result | Description, figure: Figure) -> None:
    """The density of x as a strip at each phase. Phases that were not measured stay blank."""
    histogram = data.histogram
    assert histogram.phases is not None
    rows = [np.array([row]) for row in range(len(histogram.counts))]
    edges, density = densities(histogram, rows, max(24, 2 * np.sqrt(data.samples / len(rows))))
    phases = np.degrees(histogram.phases)
    spacing = float(np.median(np.diff(phases))) if len(phases) > 1 else 20
    fixed = data.phase_design == "fixed"
    half_width = 0.42 * min(spacing, 30) if fixed and len(phases) < 40 else 0.8 * min(spacing, 6)
    span = (min(0, phases[0] - half_width), max(180, phases[-1] + half_width)) if fixed else (0, 180)
    distance = np.abs(np.linspace(*span, 1440)[:, None] - phases)
    strips = np.where(distance.min(axis=1) <= half_width, density[distance.argmin(axis=1)].T, np.nan)
    axes = figure.subplots()
    # A row of a few samples has a spike for a density, which must not set the scale.
    counts = histogram.counts.sum(axis=1)
    top = density[counts >= np.median(counts) / 4].max()
    extent = (*span, edges[0], edges[-1])
    image = axes.imshow(
        strips, "Blues", vmin=0, vmax=top, origin="lower", extent=extent, aspect="auto", interpolation="nearest"
    )
    axes.set(xlabel=PHASE_LABEL, ylabel=_x_label(data), xticks=PHASE_TICKS, ylim=_span(histogram))
    figure.colorbar(image, label=r"Probability density $p(x\,|\,\varphi)$")


def draw_histograms(data: Result | Description, figure: Figure) -> None:
    histogram = data.histogram
    groups = panels(histogram, data.phase_design != "fixed")
    edges, density = densities(
        histogram, groups, np.clip(0.7 * np.sqrt(np.median([histogram.counts[rows].sum() for rows in groups])), 16, 120)
    )
    columns = 2 if len(groups) > 3 else 1
    grid = figure.subplots(-(-len(groups) // columns), columns, sharex=True, sharey=True, squeeze=False).T.ravel()
    x = np.linspace(edges[0], edges[-1], 600)
    for axes, rows, heights in zip(grid, groups, density, strict=False):
        axes.stairs(heights, edges, fill=True, facecolor=PALE, edgecolor=BLUE, linewidth=0.3)
        if has_fit(data):
            assert isinstance(data, Result)
            axes.plot(x, fitted_density(data, rows, x), color=ORANGE, linewidth=0.9)
        if histogram.phases is not None:
            phase = np.degrees(np.average(histogram.phases[rows], weights=histogram.counts[rows].sum(axis=1)))
            axes.text(
                0.03,
                0.95,
                f"${round(phase, int(data.phase_design == 'fixed')) + 0.0:g}°$",
                transform=axes.transAxes,
                va="top",
                fontsize=8.5,
            )
        axes.spines[["top", "right"]].set_visible(False)
    for axes in grid[len(groups) :]:
        axes.yaxis.set_visible(False)
        axes.spines[["top", "right", "left"]].set_visible(False)
    grid[0].set(xlim=_span(histogram), ylim=(0, 1.15 * density.max()))
    grid[0].locator_params(steps=[1, 2, 5, 10], nbins=6 // columns + 2, axis="x")
    figure.supxlabel(_x_label(data))
    figure.supylabel("Probability density")


def has_fit(data: Result | Description) -> bool:
    return isinstance(data, Result) and not why_not_drawn(data)


def fitted_density(result: Result, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    """What the reconstructed state predicts for these rows of the histogram together, loss included."""
    histogram, scale = result.histogram, unit(result.vacuum_variance)
    weights, phases = histogram.counts[rows].sum(axis=1), histogram.phases
    if phases is not None:
        # Two nodes at ± one standard deviation stand for the range of phases within a row.
        phases = np.concatenate([phases[rows] + side * histogram.spread[rows] for side in (-1, 1)])
        weights = np.tile(weights, 2)
    density = quadrature_density(whole_rho(result), x / scale, phases, result.efficiency)
    return np.average(density, axis=0, weights=weights) / scale


def draw_moments(description: Description, figure: Figure) -> None:
    assert description.phases is not None
    phases = np.degrees(description.phases)
    upper, lower = figure.subplots(2, sharex=True)
    upper.axhline(0, color=GREY, linewidth=0.6)
    upper.errorbar(phases, description.means, mean_errors(description), fmt="o", color=BLUE, ecolor=INK, ms=3, lw=0.7)
    upper.set_ylabel("Mean of $x$")
    lower.axhline(
        description.vacuum_variance, color=ORANGE, ls="--", lw=0.8, label=convention(description.vacuum_variance)
    )
    lower.plot(phases, description.variances, "o", color=BLUE, markersize=3)
    lower.set(xlabel=PHASE_LABEL, ylabel="Variance of $x$", ylim=(0, 1.12 * lower.get_ylim()[1]))
    lower.set(xticks=PHASE_TICKS, xlim=(min(phases.min(), 0) - 6, 186))
    lower.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, handlelength=2)


def _span(histogram: Histogram) -> tuple[float, float]:
    return -reach(histogram), reach(histogram)


def _x_label(data: Result | Description) -> str:
    return f"$x$ ({convention(data.vacuum_variance)})"
