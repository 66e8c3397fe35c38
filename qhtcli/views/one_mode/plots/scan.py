"""A tracked scan as it was recorded: the phase that was found, over the mean and the variance that showed it."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qhtcli.core.result import Description
from qhtcli.core.samples import ScanOverview
from qhtcli.views.canvas import BLUE, GREY, INK, ORANGE, Plot, legend_above
from qhtcli.views.one_mode.entry import unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STRETCHES = 12
"""In the width of one column, more sweeps than this merge into a band. A second plot then shows the first few."""

_TALLER = 1.45
"""Than other plots, to hold four panels."""


def scan_plots(description: Description) -> list[Plot]:
    if (tracks := description.info.tracks) is None:
        return []
    overview = tracks.overview
    draw = partial(draw_scan, overview, description.vacuum_variance)
    caption = (
        "The tracked phase and its standard error, over the running mean and variance of x. Whole turns are taken "
        "off each sweep. The shaded samples were dropped."
    )
    found = [Plot("scan", "The scan", caption, partial(draw, overview.recorded))]
    if len(overview.kept) > _MOST_STRETCHES:
        found.append(Plot("scan-start", "The first sweeps", "The same, enlarged.", partial(draw, overview.kept[4, 0])))
    return found


def draw_scan(overview: ScanOverview, vacuum_variance: float, stop: int, figure: "Figure") -> None:
    """The record up to the sample `stop`."""
    figure.set_figheight(_TALLER * figure.get_figheight())
    panels = figure.subplots(4, sharex=True, height_ratios=[3, 1.5, 2, 2])
    phase_axes, error_axes, mean_axes, variance_axes = panels
    per_unit, label = (1e6, "Sample (millions)") if stop > 2e6 else (1e3, "Sample (thousands)")
    shown = overview.position < stop
    position = overview.position[shown] / per_unit
    phase_axes.plot(position, _phase_by_stretch(overview)[shown] / np.pi, color=BLUE, linewidth=0.8)
    error_axes.plot(position, 1000 * overview.phase_error[shown], color=BLUE, linewidth=0.6)
    mean_axes.plot(position, overview.mean[shown] * unit(vacuum_variance), color=INK, linewidth=0.5)
    variance_axes.plot(position, overview.variance[shown] * unit(vacuum_variance, 2), color=INK, linewidth=0.5)
    variance_axes.axhline(vacuum_variance, color=GREY, linewidth=0.8, linestyle="--", zorder=0)
    gaps = np.concatenate([[0], overview.kept.ravel(), [overview.recorded]]).reshape(-1, 2) / per_unit
    dropped = [(start, end - start) for start, end in gaps if end > start]
    for axes, name in zip(panels, ("Phase / π", "± (mrad)", "Mean", "Variance"), strict=True):
        axes.broken_barh(dropped, (0, 1), transform=axes.get_xaxis_transform(), color=ORANGE, alpha=0.3, linewidth=0)
        axes.set_ylabel(name)
    if dropped:
        phase_axes.collections[-1].set_label("dropped")
        legend_above(phase_axes)
    error_axes.set_ylim(bottom=0)
    variance_axes.set(xlabel=label, xlim=(0, stop / per_unit), ylim=(0, None))
    figure.align_ylabels()


def _phase_by_stretch(overview: ScanOverview) -> np.ndarray:
    """The phase at each position, less the whole turns that bring the least of each stretch between −π and π.

    The first stretch is usually the end of a sweep, so its greatest phase is brought near that of the second instead.
    """
    phase = overview.phase.astype(float)
    parts = [phase[start:stop] for start, stop in np.searchsorted(overview.position, overview.kept) if stop > start]
    for part in parts:
        part -= 2 * np.pi * np.round(part.min() / (2 * np.pi))
    if len(parts) > 1 and parts[0][-1] > parts[0][0]:
        parts[0] -= 2 * np.pi * np.round((parts[0].max() - parts[1].max()) / (2 * np.pi))
    return phase
