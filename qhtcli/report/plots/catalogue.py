"""Which plots a file gets, what their captions say, and how to get one as a figure or a file."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qhtcli.errors import OptionError, QhtError
from qhtcli.estimation.result import Description, Result
from qhtcli.mapping import Progress
from qhtcli.report.density_matrix import NOISY, informative, photon_numbers, visible_size, why_no_wigner
from qhtcli.report.entry import Comparison, Entry
from qhtcli.report.plots.canvas import Plot, make_figure, render
from qhtcli.report.plots.matrix import draw_gamma, draw_part, draw_photon_numbers
from qhtcli.report.plots.quadratures import draw_histograms, draw_moments, draw_samples, has_fit, x_limit
from qhtcli.report.plots.wigner import draw_wigner
from qhtcli.report.summary import convention, folding

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ORDER = ("photon-numbers", "wigner", "rho-real", "rho-imag", "gamma", "samples", "histograms", "moments")


def plots(entry: Entry) -> list[Plot]:
    data = entry.data
    found = _data_plots(data)
    if isinstance(data, Result) and data.rho.value.size:
        found += [_wigner(data), *_matrix_plots(data, entry.comparison)]
    return sorted(found, key=lambda plot: ORDER.index(plot.name))


def _matrix_plots(result: Result, comparison: Comparison | None) -> list[Plot]:
    rho = result.rho
    known = np.isfinite(informative(rho))
    if not known.any():
        return []
    errors = "Error bars are one standard error." if np.isfinite(rho.error_real).any() else "The errors are unknown."
    errors += f" A question mark stands for an error above {NOISY}." * (not known.diagonal()[photon_numbers(rho)].all())
    exact = f" Orange lines are the exact values of {comparison.state}." if comparison else ""
    found = [Plot("photon-numbers", "Photon numbers", errors + exact, partial(draw_photon_numbers, result, comparison))]
    maps = [("rho-real", "Real part of ρ", "Row n and column m hold ⟨n|ρ|m⟩.", partial(draw_part, rho, "Re"))]
    if result.phase_design != "none":
        maps.append(("rho-imag", "Imaginary part of ρ", "The scale is the real part’s.", partial(draw_part, rho, "Im")))
        if rho.gamma is not None:
            caption = "The share of each element’s variance that the null functions removed."
            maps.append(("gamma", "Noise reduction γ", caption, partial(draw_gamma, result)))
    size, dim = visible_size(rho), len(rho.value)
    remarks = f" The first {size} of {dim} rows are shown." * (size < dim)
    remarks += f" Hatched elements are undetermined, or have an error above {NOISY}." * (not known[:size, :size].all())
    return found + [Plot(name, title, caption + remarks, draw) for name, title, caption, draw in maps]


def _wigner(result: Result) -> Plot:
    if reason := why_no_wigner(result):
        return Plot("wigner", "Wigner function", f"Left out, since {reason}")
    caption = f"For {convention(result.vacuum_variance)}, with integral 1. Blue is negative."
    if result.phase_design == "none":
        caption += " The data is phase-averaged, and so is this function."
    if result.method != "maxlik":
        caption += " Unconstrained: kernel estimates need not be a physical state, so noise alone makes ripples"
        caption += " and negative patches. For a physical one, use --method maxlik."
    return Plot("wigner", "Wigner function", caption, partial(draw_wigner, result))


def _data_plots(data: Result | Description) -> list[Plot]:
    histogram = data.histogram
    outside = int(histogram.counts[:, np.abs(histogram.x) > x_limit(histogram)].sum())
    beyond = f" {outside:,} of {data.samples:,} samples lie past the ends of the x axis." if outside else ""
    fit = ""
    if has_fit(data):
        zeroed = " Its hatched elements count as zero." * bool(why_no_wigner(data))
        fit = f" Lines are what the reconstructed ρ predicts, loss included.{zeroed}"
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


def figure_files(entries: Sequence[Entry], formats: Sequence[str], progress: Progress) -> dict[str, bytes]:
    """Contents by file name, as best-wigner.pdf. Files whose names would collide are numbered in front."""
    stems = [Path(entry.path).stem[:55] for entry in entries]  # At four bytes a character, that fits a name's 255.
    if len({stem.casefold() for stem in stems}) < len(stems):
        stems = [f"{number}-{stem}" for number, stem in enumerate(stems, 1)]
    wanted = [
        (f"{stem}-{plot.name}.{file_format}", plot.draw, file_format)
        for stem, entry in zip(stems, entries, strict=True)
        for plot in plots(entry)
        for file_format in formats
        if plot.draw
    ]
    files = {}
    for done, (name, draw, file_format) in enumerate(wanted, 1):
        files[name] = render(draw, file_format)
        progress("Drawing", done, len(wanted))
    return files


def named_figure(entry: Entry, name: str) -> "Figure":
    """The plot of this name, as `--figures` writes it."""
    found = {plot.name: plot for plot in plots(entry)}
    if name not in found:
        names = ", ".join(plot.name for plot in found.values() if plot.draw)
        raise OptionError(f"there is no plot {name!r} of this data. Choose one of {names}.")
    if not (draw := found[name].draw):
        raise QhtError(f"the plot {name!r} cannot be drawn. {found[name].caption}")
    return make_figure(draw)
