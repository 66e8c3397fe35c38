"""Plots of the measured quadratures: their density against the phase, their moments and noise, and histograms."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qhtcli.core.result import Description, GaussianFit, Histogram, NoiseCurve, Result
from qhtcli.physics.quadratures.density import quadrature_density
from qhtcli.views.canvas import BLUE, GREY, INK, ORANGE, PALE, legend_above
from qhtcli.views.one_mode.density_matrix import why_mostly_noise
from qhtcli.views.one_mode.entry import unit
from qhtcli.views.quantity import convention

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PHASE_LABEL = r"Phase $\varphi$ (degrees)"
PHASE_TICKS = range(0, 181, 30)


PANELS = 6
NEIGHBOURS = np.radians(4)
"""Continuous phases this close to a panel's phase are counted into it."""


def x_label(data: Result | Description) -> str:
    return f"$x$ ({convention(data.vacuum_variance)})"


def draw_samples(data: Result | Description, figure: Figure) -> None:
    """The density of x as a strip at each phase. Phases that were not measured stay blank."""
    histogram, limit = data.histogram, x_limit(data.histogram)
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
    """The range of the phase axis, and the image over it: separate strips for a few fixed phases, else a full map."""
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
    upper.errorbar(phases, description.means, description.mean_errors, fmt="o", color=BLUE, ecolor=INK, ms=3, lw=0.7)
    upper.set_ylabel("Mean of $x$")
    lower.axhline(vacuum, color=ORANGE, linestyle="--", linewidth=0.8, label=convention(vacuum))
    lower.plot(phases, description.variances, "o", color=BLUE, markersize=3)
    lower.set(xlabel=PHASE_LABEL, xticks=PHASE_TICKS, xlim=(min(phases.min(), 0) - 6, 186))
    lower.set(ylabel="Variance of $x$", ylim=(0, 1.12 * lower.get_ylim()[1]))
    lower.legend(loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, handlelength=2)


def draw_noise(noise: NoiseCurve, efficiency: float, figure: Figure) -> None:
    """The variance in dB above the shot noise, 10·log₁₀(V / V_vacuum), against the phase, with the fitted curve."""
    phases = np.linspace(-4, 184, 941)
    basis = np.column_stack([np.ones_like(phases), np.cos(np.radians(2 * phases)), np.sin(np.radians(2 * phases))])
    curve, spread = basis @ noise.coefficients, np.sqrt(((basis @ noise.uncertainty) * basis).sum(axis=1))
    corrected = (curve - (1 - efficiency) / 4) / efficiency
    points = _decibels(noise.variances)
    lower, upper = _decibels(noise.variances - noise.errors), _decibels(noise.variances + noise.errors)
    axes = figure.subplots()
    axes.axhline(0, color=INK, linestyle="--", linewidth=0.7, label="shot noise")
    axes.plot(phases, _decibels(curve), color=ORANGE, linewidth=0.9, label="fit")
    if efficiency < 1:
        axes.plot(phases, _decibels(corrected), color=ORANGE, linestyle=":", linewidth=0.9, label="without loss")
    axes.fill_between(
        phases, _decibels(curve - spread), _decibels(curve + spread), color=ORANGE, alpha=0.2, linewidth=0
    )
    bars = (points - lower, upper - points)
    axes.errorbar(np.degrees(noise.phases), points, bars, fmt="o", color=BLUE, ms=2.6, elinewidth=0.7, label="data")
    # Where the fit nears zero within its error, its decibels have no floor, and must not set the scale.
    sure = [curve[curve > 2 * spread], corrected[corrected > 2 * spread / efficiency]]
    shown = np.concatenate([[-1, 1], np.maximum(lower, points - 3), upper, *map(_decibels, sure)])
    low, high = np.nanmin(shown), np.nanmax(shown)
    axes.set(xlabel=PHASE_LABEL, xticks=PHASE_TICKS, xlim=(phases[0], phases[-1]))
    axes.set(ylabel="Noise relative to shot noise (dB)", ylim=(low - 0.06 * (high - low), high + 0.06 * (high - low)))
    legend_above(axes)


def _decibels(variance: np.ndarray) -> np.ndarray:
    """Of a stored variance. Zero or less gives −100 dB, which is off the scale of any plot."""
    return 10 * np.log10(np.maximum(4 * variance, 1e-10))


def draw_histograms(data: Result | Description, figure: Figure) -> None:
    histogram, fixed = data.histogram, data.phase_design == "fixed"
    groups, counts, limit = panels(histogram, not fixed), histogram.counts.sum(axis=1), x_limit(histogram)
    typical = np.median([counts[rows].sum() for rows in groups])
    bins, highest = np.clip(0.7 * np.sqrt(typical), 16, 120), 0.0
    x = np.linspace(-limit, limit, 600)
    vacuum = _normal(x, 0, data.vacuum_variance)
    for axes, rows in zip(_grid(figure, len(groups)), groups, strict=True):
        # A squeezed phase gets finer bins than the others: at least three to its standard deviation.
        weights = histogram.counts[rows].sum(axis=0)
        deviation = float(np.cov(histogram.x, aweights=weights, ddof=0)) ** 0.5 + histogram.step / 4
        edges, (heights,) = densities(histogram, [rows], max(bins, 6 * limit / deviation))
        highest = max(highest, heights.max())
        axes.stairs(heights, edges, fill=True, facecolor=PALE, edgecolor=BLUE, linewidth=0.3, label="data")
        if isinstance(data, Result) and not why_no_curve(data):
            axes.plot(x, fitted_density(data, rows, x), color=ORANGE, linewidth=0.9, label="reconstruction")
        axes.plot(x, vacuum, color=INK, linestyle=(0, (3, 2)), linewidth=0.5, label="vacuum")
        if histogram.phases is not None:
            phase = round(np.degrees(np.average(histogram.phases[rows], weights=counts[rows])), 1 if fixed else 0)
            axes.text(0.03, 0.95, f"${phase + 0.0:g}°$", transform=axes.transAxes, va="top", fontsize=8.5)
    # The vacuum may rise to twice the data, and is cut off above: else it would flatten a wide state.
    figure.axes[0].set(xlim=(-limit, limit), ylim=(0, 1.1 * np.clip(vacuum.max(), highest, 2 * highest)))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3, borderaxespad=0.2)
    figure.supxlabel(x_label(data))
    figure.supylabel("Probability density")


def _grid(figure: Figure, count: int) -> list[Axes]:
    """`count` panels on shared axes, in one or two columns. An unused last panel shows nothing but the x axis."""
    columns = 2 if count > 3 else 1
    grid = list(figure.subplots(-(-count // columns), columns, sharex=True, sharey=True, squeeze=False).T.flat)
    grid[0].locator_params(axis="x", nbins=5 if columns > 1 else 8, steps=[1, 2, 5, 10])
    for place, axes in enumerate(grid):
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines["left"].set_visible(place < count)
        axes.yaxis.set_visible(place < count)
    return grid[:count]


def why_no_curve(result: Result) -> str:
    """Why the histograms get no predicted curve, or empty if they do get one."""
    if result.gaussian:
        return ""
    if not result.rho.value.size or not np.isfinite(result.rho.value.diagonal()).all():
        return "the result lacks the photon numbers."
    return why_mostly_noise(result)


def fitted_density(result: Result, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    """What the reconstructed state predicts for these rows of the histogram together, loss included."""
    histogram, scale = result.histogram, unit(result.vacuum_variance)
    weights, phases = histogram.counts[rows].sum(axis=1), histogram.phases
    if phases is not None:
        # Two nodes at ± one standard deviation stand for the range of phases within a row.
        phases = np.concatenate([phases[rows] + side * histogram.spread[rows] for side in (-1, 1)])
        weights = np.tile(weights, 2)
    if result.gaussian and phases is not None:
        density = _gaussian_density(result.gaussian, x / scale, phases, result.efficiency)
    else:
        density = quadrature_density(np.nan_to_num(result.rho.value), x / scale, phases, result.efficiency)
    return np.average(density, axis=0, weights=weights) / scale


def _gaussian_density(fit: GaussianFit, x: np.ndarray, phases: np.ndarray, efficiency: float) -> np.ndarray:
    """p[j, i]: normal, with the mean √η·u·m and the variance η·uᵀVu + (1 − η)/4, for u = (cos φ_j, sin φ_j)."""
    u = np.column_stack([np.cos(phases), np.sin(phases)])
    variances = efficiency * ((u @ fit.covariance) * u).sum(axis=1) + (1 - efficiency) / 4
    # A fit that missed the minimum can pass below zero there, and then predicts nothing.
    return _normal(
        x, np.sqrt(efficiency) * (u @ fit.mean)[:, None], np.where(variances > 0, variances, np.nan)[:, None]
    )


def _normal(x: np.ndarray, mean: np.ndarray | float, variance: np.ndarray | float) -> np.ndarray:
    return np.exp(-((x - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def x_limit(histogram: Histogram) -> float:
    """The end of the x axis: a little past 99.95% of the |x|, but at most 4 times past 90%, in case of outliers."""
    order = np.argsort(np.abs(histogram.x))
    share = np.cumsum(histogram.counts.sum(axis=0)[order]) / histogram.counts.sum()
    sizes = np.abs(histogram.x[order]) + histogram.step / 2
    bulk, nearly_all = sizes[np.searchsorted(share, [0.9, 0.9995])]
    return float(1.12 * min(nearly_all, 4 * bulk))


def densities(histogram: Histogram, groups: list[np.ndarray], bins: float) -> tuple[np.ndarray, np.ndarray]:
    """The edges (B + 1,) of about `bins` bins, and the density of x (groups, B) in each group of histogram rows."""
    half = int(np.ceil(x_limit(histogram) / histogram.step))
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
