"""The plots of a series: each quantity against the setting that was varied."""

from __future__ import annotations

import re
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from qhtcli.views.canvas import BLUE, INK, ORANGE, Plot, legend_above, literal
from qhtcli.views.quantity import Quantity, convention, real_parts
from qhtcli.views.run_order import BY_NAME
from qhtcli.views.series import RunSeries

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SQUEEZING = ("min_variance_db", "max_variance_db")

DECADES = 100
"""Positive settings that span this factor or more get a logarithmic axis."""

_LABELS = {"n": r"Mean photon number $\langle n\rangle$", "g2": "$g^{(2)}(0)$", "wigner_origin": "$W(0,0)$"}


def series_plots(series: RunSeries) -> list[Plot]:
    """One plot for each quantity, and one of the least and the greatest variance together if both are there."""
    caption = "Error bars are one standard error."
    if any(view.warning_codes for view in series.views):
        caption += " Open circles are runs with a warning."
    found = []
    if set(SQUEEZING) <= series.quantities.keys():
        found.append(Plot("squeezing", "Squeezing and antisqueezing", caption, partial(draw_series, series, SQUEEZING)))
    for name, estimates in series.quantities.items():
        title = series.for_reading(name, estimates[0]).name
        file_name = re.sub(r"[^\w.+=-]+", "_", name).strip("_")[:50]
        if any(file_name.casefold() == plot.name.casefold() for plot in found):
            file_name += f"-{len(found) + 1}"
        if np.isfinite([each.value for each in estimates]).any():
            found.append(Plot(file_name, title, caption, partial(draw_series, series, (name,))))
        else:
            found.append(Plot(file_name, title, "Left out, since it is undetermined in every run."))
    return found


def draw_series(series: RunSeries, names: tuple[str, ...], figure: Figure) -> None:
    axes = figure.subplots()
    positions = _draw_axis(axes, series)
    warned = np.array([bool(view.warning_codes) for view in series.views])
    curves: list[tuple[Quantity, ...]] = []
    for name in names:
        curves += zip(*(real_parts([series.for_reading(name, each)]) for each in series.quantities[name]), strict=True)
    for curve, colour, marker in zip(curves, (BLUE, ORANGE), "os", strict=False):
        values, errors = np.array([(each.estimate.value.real, each.estimate.error) for each in curve]).T
        if (figure_of_merit := series.figures.get(names[0])) and figure_of_merit.period:
            values = _near_one_another(values)
        label = literal(curve[0].name.removesuffix(" (dB)"))
        style: dict[str, Any] = {"marker": marker, "color": colour, "ms": 3.2, "mew": 0.7, "linestyle": "none"}
        axes.errorbar(positions, values, errors, elinewidth=0.7, capsize=2, label=label, **style)
        axes.plot(positions[warned], values[warned], mfc="white", zorder=3, **style)
    if names[0] in SQUEEZING:
        axes.axhline(0, color=INK, linestyle="--", linewidth=0.7, label="shot noise")
    elif names[0] == "wigner_origin":
        axes.axhline(0, color=INK, linewidth=0.5)
    axes.set_ylabel("Noise relative to shot noise (dB)" if names == SQUEEZING else _y_label(series, names[0]))
    if warned.any():
        axes.plot([], [], "o", color=INK, mfc="white", ms=3.2, mew=0.7, label="warned")
    if len(curves) > 1 or names[0] in SQUEEZING or warned.any():
        legend_above(axes)


def _draw_axis(axes: Axes, series: RunSeries) -> np.ndarray:
    """Label the horizontal axis, and give each run's position on it."""
    axis = series.axis
    axes.set_xlabel(literal(axis.title.replace(BY_NAME, "Number in the name", axis.key == BY_NAME)))
    if axis.numbers is None:
        words = list(dict.fromkeys(axis.texts))
        slanted: dict[str, Any] = {"rotation": 35, "ha": "right"} if len(words) * max(map(len, words)) > 36 else {}
        axes.set_xticks(range(len(words)), [literal(word[:30]) for word in words], **slanted)
        axes.margins(x=0.1)
        return np.array([words.index(text) for text in axis.texts])
    if 0 < DECADES * min(axis.numbers) <= max(axis.numbers) and np.median(axis.numbers) < max(axis.numbers) / 5:
        axes.set_xscale("log")
    return np.array(axis.numbers)


def _y_label(series: RunSeries, name: str) -> str:
    estimates = series.quantities[name]
    words = series.for_reading(name, estimates[0]).name
    label = _LABELS.get(name) or literal(words[0].upper() + words[1:] if name in series.views[0].merit else words)
    if any(each.quadrature_power for each in estimates):
        label += f" ({convention(series.views[0].vacuum_variance or 0.25)})"
    return label


def _near_one_another(degrees: np.ndarray) -> np.ndarray:
    """Angles that count modulo 180°, moved to within 90° of their mean, so that 1° and 179° lie together."""
    mean = np.degrees(np.angle(np.nansum(np.exp(2j * np.radians(degrees))))) / 2 % 180
    return mean + (degrees - mean + 90) % 180 - 90
