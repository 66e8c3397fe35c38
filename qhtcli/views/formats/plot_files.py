"""The plots of a report as figures and as files."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.mapping import Progress
from qhtcli.views.canvas import make_figure, render
from qhtcli.views.series import RunSeries
from qhtcli.views.series_plots import series_plots
from qhtcli.views.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure_files(files: Sequence[View] | RunSeries, formats: Sequence[str], progress: Progress) -> dict[str, bytes]:
    """Contents by file name, as best-wigner.pdf or series-n.pdf. Names that would collide are numbered."""
    if isinstance(files, RunSeries):
        named = [("series", series_plots(files))]
    else:
        stems = [Path(view.path).stem[:55] for view in files]  # At four bytes a character, that fits a name's 255.
        if len({stem.casefold() for stem in stems}) < len(stems):
            stems = [f"{number}-{stem}" for number, stem in enumerate(stems, 1)]
        named = list(zip(stems, (view.plots() for view in files), strict=True))
    wanted = [
        (f"{stem}-{plot.name}.{file_format}", plot.draw, file_format)
        for stem, found in named
        for plot in found
        for file_format in formats
        if plot.draw
    ]
    contents = {}
    for done, (name, draw, file_format) in enumerate(wanted, 1):
        contents[name] = render(draw, file_format)
        progress("Drawing", done, len(wanted))
    return contents


def named_figure(view: View, name: str) -> "Figure":
    """The plot of this name, as `--figures` writes it."""
    found = {plot.name: plot for plot in view.plots()}
    if name not in found:
        names = ", ".join(plot.name for plot in found.values() if plot.draw)
        raise OptionError(f"there is no plot {name!r} of this data. Choose one of {names}.")
    if not (draw := found[name].draw):
        raise QhtError(f"the plot {name!r} cannot be drawn. {found[name].caption}")
    return make_figure(draw)
