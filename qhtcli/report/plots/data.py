"""Plots of the samples against the phase: their density, and their mean and variance."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qhtcli.estimation.result import Description, Result
from qhtcli.report.facts import convention
from qhtcli.report.plots.binning import densities, reach
from qhtcli.report.plots.canvas import BLUE, GREY, INK, ORANGE
from qhtcli.report.quantities import mean_errors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PHASE_LABEL = r"Phase $\varphi$ (degrees)"
PHASE_TICKS = range(0, 181, 30)


def x_label(data: Result | Description) -> str:
    return f"$x$ ({convention(data.vacuum_variance)})"


def draw_samples(data: Result | Description, figure: Figure) -> None:
    """The density of x as a strip at each phase. Phases that were not measured stay blank."""
    histogram, limit = data.histogram, reach(data.histogram)
    assert histogram.phases is not None
    counts = histogram.counts.sum(axis=1)
    edges, density = densities(histogram, list(np.arange(len(counts))[:, None]), max(24, 2 * np.sqrt(counts.mean())))
    span, strips = _strips(np.degrees(histogram.phases), density, data.phase_design == "fixed")
    axes = figure.subplots()
    image = axes.imshow(strips, "Blues", origin="lower", extent=(*span, edges[0], edges[-1]), interpolation="nearest")
    # A row of a few samples has a spike for a density, which must not set the scale.
    image.set_clim(0, density[counts >= np.median(counts) / 4].max())
    axes.set(xlabel=PHASE_LABEL, ylabel=x_label(data), xticks=PHASE_TICKS, ylim=(-limit, limit), aspect="auto")
    figure.colorbar(image, label=r"Probability density $p(x\,|\,\varphi)$")


def _strips(phases: np.ndarray, density: np.ndarray, fixed: bool) -> tuple[tuple[float, float], np.ndarray]:
    """The range of the phase axis, and an image in which a few fixed phases stand apart and others join up."""
    spacing = float(np.median(np.diff(phases))) if len(phases) > 1 else 20
    half_width = 0.42 * min(spacing, 30) if fixed and len(phases) < 40 else 0.8 * min(spacing, 6)
    span = (min(0, phases[0] - half_width), max(180, phases[-1] + half_width)) if fixed else (0, 180)
    distance = np.abs(np.linspace(*span, 1440)[:, None] - phases)
    return span, np.where(distance.min(axis=1) <= half_width, density[distance.argmin(axis=1)].T, np.nan)


def draw_moments(description: Description, figure: Figure) -> None:
    assert description.phases is not None
    phases, vacuum = np.degrees(description.phases), description.vacuum_variance
    upper, lower = figure.subplots(2, sharex=True)
    upper.axhline(0, color=GREY, linewidth=0.6)
    upper.errorbar(phases, description.means, mean_errors(description), fmt="o", color=BLUE, ecolor=INK, ms=3, lw=0.7)
    upper.set_ylabel("Mean of $x$")
    lower.axhline(vacuum, color=ORANGE, linestyle="--", linewidth=0.8, label=convention(vacuum))
    lower.plot(phases, description.variances, "o", color=BLUE, markersize=3)
    lower.set(xlabel=PHASE_LABEL, xticks=PHASE_TICKS, xlim=(min(phases.min(), 0) - 6, 186))
    lower.set(ylabel="Variance of $x$", ylim=(0, 1.12 * lower.get_ylim()[1]))
    lower.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, handlelength=2)
