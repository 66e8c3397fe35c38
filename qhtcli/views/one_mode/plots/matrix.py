"""Plots of the density matrix: its diagonal, its real and imaginary parts, and the gain on each element."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qhtcli.core.result import MatrixEstimate, Result
from qhtcli.views.canvas import BLUE, GREY, INK, ORANGE, legend_above
from qhtcli.views.one_mode.density_matrix import informative, is_set_to_zero, visible_rows
from qhtcli.views.one_mode.entry import Comparison
from qhtcli.views.quantity import imaginary

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


LOWEST_BAR = 0.005
"""A photon number below this share of the largest has a bar no higher than the axis is thick."""


def draw_photon_numbers(result: Result, comparison: Comparison | None, figure: Figure) -> None:
    axes = figure.subplots()
    n = np.array(visible_rows(result.rho, LOWEST_BAR))
    if result.plain:
        _bars(axes, result.plain.rho, n, -0.21, 0.42, GREY, "plain")
        _bars(axes, result.rho, n, 0.21, 0.42, BLUE, "optimised")
    else:
        _bars(axes, result.rho, n, 0, 0.76, BLUE, "measured")
    if comparison:
        axes.hlines(comparison.rho.real[n, n], n - 0.47, n + 0.47, color=ORANGE, lw=1.1, label="exact", zorder=1.5)
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.set(xlabel="Photon number $n$", ylabel=r"Probability $\rho_{nn}$", xlim=(n[0] - 0.7, n[-1] + 0.7))
    axes.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    axes.spines[["top", "right"]].set_visible(False)
    if result.plain or comparison:
        legend_above(axes)


def _bars(axes: Axes, rho: MatrixEstimate, n: np.ndarray, shift: float, width: float, colour: str, label: str) -> None:
    values, errors = informative(rho).real[n, n], rho.error_real[n, n]
    known = np.isfinite(values)
    axes.bar(n[known] + shift, values[known], width, color=colour, linewidth=0, label=label)
    known &= np.isfinite(errors)
    if known.any():
        cap = min(2, 40 * width / len(n))
        axes.errorbar(
            n[known] + shift, values[known], errors[known], fmt="none", color=INK, lw=0.7, capsize=cap, mew=0.7
        )
    for missing in n[~np.isfinite(values)] if shift >= 0 else ():
        axes.annotate("?", (missing, 0), (0, 2), textcoords="offset points", ha="center")


def draw_part(rho: MatrixEstimate, part: str, figure: Figure) -> None:
    """Re ρ or Im ρ, both on one scale."""
    shown = informative(rho)
    top = float(np.nan_to_num(np.abs(shown)).max()) or 1
    values = imaginary(shown) if part == "Im" else shown.real
    values = np.where(is_set_to_zero(rho), np.nan, values)
    _heat_map(figure, values, visible_rows(rho), rf"$\mathrm{{{part}}}\,\rho_{{nm}}$", "RdBu_r", -top, top)


def draw_gamma(result: Result, figure: Figure) -> None:
    assert result.rho.gamma is not None
    rows = visible_rows(result.rho)
    gamma = np.where(np.isfinite(informative(result.rho)), result.rho.gamma, np.nan)
    top = max(np.ceil(10 * np.nan_to_num(gamma[np.ix_(rows, rows)]).max()) / 10, 0.1)
    _heat_map(figure, np.maximum(gamma, 0), rows, r"Noise reduction $\gamma_{nm}$", "YlGnBu", 0, top)


def _heat_map(
    figure: Figure, matrix: np.ndarray, rows: range, label: str, colours: str, low: float, high: float
) -> None:
    """Row n runs downwards, as a matrix is written. Undetermined elements let a hatched ground show through."""
    axes, values, first, last = figure.subplots(), matrix[np.ix_(rows, rows)], rows[0] - 0.5, rows[-1] + 0.5
    if np.isnan(values).any():
        axes.patch.set(hatch="//////", edgecolor=GREY, linewidth=0)
    image = axes.imshow(
        values, cmap=colours, vmin=low, vmax=high, interpolation="nearest", extent=(first, last, last, first)
    )
    axes.set(xlabel="$m$", ylabel="$n$")
    axes.locator_params(integer=True, nbins=7, steps=[1, 2, 5, 10], min_n_ticks=1)
    figure.colorbar(image, label=label)
