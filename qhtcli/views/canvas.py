"""The look of every plot, and its way into a file."""

import io
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from qhtcli.core.safe_text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, ORANGE, GREY, PALE, INK = "#2166ac", "#d95f02", "#b4b9c0", "#c6dbef", "#1a1a1a"

SIZE = (3.4, 2.75)
"""Inches: one column of Physical Review."""

STYLE: dict[str, Any] = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 9.5,
    "axes.titlesize": 9.5,
    "axes.titlepad": 4,
    "axes.linewidth": 0.6,
    "axes.labelpad": 2.5,
    "figure.labelsize": 9.5,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "legend.handlelength": 1.2,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 1,
    "pdf.fonttype": 42,  # Journals refuse Type 3 fonts.
    "svg.hashsalt": "qhtcli",
    **{f"{axis}tick.{key}": value for axis in "xy" for key, value in {"labelsize": 8.5, "major.width": 0.6}.items()},
}

# Without a date, the same result gives the same bytes.
_METADATA: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}


@dataclass(frozen=True)
class Plot:
    """A plot that is yet to be drawn. Users' text goes into it only through `literal`."""

    name: str
    title: str
    caption: str
    draw: Callable[["Figure"], None] | None = None
    """None if the data cannot give this plot. The caption then says why."""


def literal(text: str) -> str:
    """Users' text for a label, in which matplotlib will then find no formula."""
    return printable(text).replace("$", r"\$")


def legend_above(axes: "Axes") -> None:
    """A legend in one line above the axes, where it covers no data."""
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0, columnspacing=0.9, handlelength=1.4)


@contextmanager
def _our_style() -> Iterator[None]:
    """Matplotlib's settings while a plot is drawn or saved, whatever the user's matplotlibrc says."""
    # On import, matplotlib logs that it builds its font cache or has no home to keep it in, and cron would mail that.
    for library in ("matplotlib", "fontTools"):
        logging.getLogger(library).setLevel(logging.ERROR)
    import matplotlib.style

    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A label in a script that the font lacks shows boxes.
        yield


def make_figure(draw: Callable[["Figure"], None]) -> "Figure":
    """The plot as a figure that needs no display, and that pyplot does not know of."""
    with _our_style():
        from matplotlib.figure import Figure

        figure = Figure(SIZE, dpi=200, layout="compressed")
        draw(figure)
    # A notebook shows figures by itself only once pyplot is loaded.
    vars(figure)["_repr_png_"] = partial(_saved, figure, "png", 150)
    return figure


def render(draw: Callable[["Figure"], None], file_format: str, dpi: int = 400) -> bytes:
    """The plot as the contents of a PDF, SVG or PNG file."""
    return _saved(make_figure(draw), file_format, dpi)


def _saved(figure: "Figure", file_format: str, dpi: int) -> bytes:
    stream = io.BytesIO()
    with _our_style():
        figure.savefig(stream, format=file_format, dpi=dpi, metadata=_METADATA[file_format])
    return stream.getvalue()
