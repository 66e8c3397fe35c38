"""Which plots one mode's file gets, and what their captions say."""

from functools import partial

import numpy as np

from qhtcli.core.result import NOISY, Description, Result
from qhtcli.views.canvas import Plot
from qhtcli.views.one_mode.density_matrix import informative, is_set_to_zero, visible_rows
from qhtcli.views.one_mode.entry import Comparison, Entry
from qhtcli.views.one_mode.plots.matrix import LOWEST_BAR, draw_gamma, draw_part, draw_photon_numbers
from qhtcli.views.one_mode.plots.mode import mode_plots
from qhtcli.views.one_mode.plots.quadratures import (
    draw_histograms,
    draw_moments,
    draw_noise,
    draw_samples,
    why_no_curve,
    x_limit,
)
from qhtcli.views.one_mode.plots.scan import scan_plots
from qhtcli.views.one_mode.plots.wigner import wigner_plots
from qhtcli.views.one_mode.summary import folding

ORDER = (
    *("wigner", "wigner-surface", "wigner-cut", "noise", "photon-numbers", "rho-real", "rho-imag", "gamma"),
    *("samples", "histograms", "moments"),
)
"""The order of the plots on the page. Those that show how a sample file was made come before these."""


def plots(entry: Entry) -> list[Plot]:
    """Every plot of a file, in order. One that its data cannot give has the reason for a caption."""
    data = entry.data
    found = _data_plots(data) + _noise_plots(entry)
    if isinstance(data, Result):
        found += state_plots(entry)
    else:
        found += mode_plots(data) + scan_plots(data)
    return sorted(found, key=lambda plot: ORDER.index(plot.name) if plot.name in ORDER else -1)


def state_plots(entry: Entry) -> list[Plot]:
    """The Wigner function and the density matrix of a result."""
    result = entry.data
    assert isinstance(result, Result)
    wigner = wigner_plots(result) if result.rho.value.size or result.gaussian else []
    return wigner + _matrix_plots(result, entry.comparison)


def _matrix_plots(result: Result, comparison: Comparison | None) -> list[Plot]:
    rho = result.rho
    known = np.isfinite(informative(rho)) & ~is_set_to_zero(rho)
    if not known.any():
        return []
    bars, rows, dim = visible_rows(rho, LOWEST_BAR), visible_rows(rho), len(rho.value)
    errors = "Error bars are one standard error." if np.isfinite(rho.error_real).any() else "The errors are unknown."
    errors += f" A question mark stands for an error above {NOISY}." if not known.diagonal()[bars].all() else ""
    exact = f" Orange lines are the exact values of {comparison.state}." if comparison else ""
    found = [Plot("photon-numbers", "Photon numbers", errors + exact, partial(draw_photon_numbers, result, comparison))]
    maps = [("rho-real", "Real part of ρ", "Row n and column m hold ⟨n|ρ|m⟩.", partial(draw_part, rho, "Re"))]
    if result.phase_design != "none":
        maps.append(("rho-imag", "Imaginary part of ρ", "The scale is the real part’s.", partial(draw_part, rho, "Im")))
        if rho.gamma is not None:
            caption = "The share of each element’s variance that the null functions removed."
            maps.append(("gamma", "Noise reduction γ", caption, partial(draw_gamma, result)))
    remarks = (
        f" Rows {rows[0]} to {rows[-1]} of {dim} are shown, which hold all that can be seen." if len(rows) < dim else ""
    )
    if not known[np.ix_(rows, rows)].all():
        remarks += f" Hatched elements are undetermined, or have an error above {NOISY}."
    return found + [Plot(name, title, caption + remarks, draw) for name, title, caption, draw in maps]


def _noise_plots(entry: Entry) -> list[Plot]:
    if not (noise := entry.data.noise):
        return []
    caption = "The variance of x as it was detected. The fit is c₀ + c₁ cos 2φ + c₂ sin 2φ, which holds in every state."
    caption += " Bars and band are one standard error, without that of the calibration."
    if entry.efficiency < 1:
        caption += f" The dotted curve is corrected for the efficiency {entry.efficiency:g}, as a result’s figures are."
    return [Plot("noise", "Noise against phase", caption, partial(draw_noise, noise, entry.efficiency))]


def _data_plots(data: Result | Description) -> list[Plot]:
    histogram = data.histogram
    outside = int(histogram.counts[:, np.abs(histogram.x) > x_limit(histogram)].sum())
    beyond = f" {outside:,} of {data.samples:,} samples lie past the ends of the x axis." if outside else ""
    fit = ""
    if isinstance(data, Result) and (reason := why_no_curve(data)):
        fit = f" No curve is predicted, since {reason}"
    elif isinstance(data, Result):
        fit = " The reconstruction’s curve includes the loss."
        if data.phase_design != "none" and np.isnan(data.rho.value).any():
            fit += " Undetermined elements count as zero in it."
    if histogram.phases is None:
        return [Plot("histograms", "Histograms", f"All phases together.{fit}{beyond}", partial(draw_histograms, data))]
    caption = f"The density of x at each phase. {folding(histogram)}{beyond}"
    found = [
        Plot("samples", "The data", caption, partial(draw_samples, data)),
        Plot("histograms", "Histograms", f"The data at the phases named.{fit}", partial(draw_histograms, data)),
    ]
    if isinstance(data, Description):
        found.append(Plot("moments", "Mean and variance", "Dashes mark the vacuum.", partial(draw_moments, data)))
    return found
