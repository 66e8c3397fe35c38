"""The plots of a spectrum and of a fit."""

import math
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from qhtcli.spectra.result import EXTREMES, Curve, FittedCurve, ModelFit, Spectrum
from qhtcli.spectra.tones import outside
from qhtcli.views.canvas import BLUE, GREY, INK, ORANGE, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

AnyCurve = TypeVar("AnyCurve", Curve, FittedCurve)


def frequency_unit(frequency: float) -> tuple[str, float]:
    """The unit in which to show frequencies up to this one, and the hertz in it."""
    power = int(np.clip(np.log10(frequency / 2) // 3, 0, 3)) if frequency > 0 else 0
    return ("Hz", "kHz", "MHz", "GHz")[power], 1e3**power


def by_name(curves: Sequence[AnyCurve]) -> dict[str, AnyCurve]:
    """The curves in the order of their phases, each named by its phase, or else by its file."""
    short = [PurePath(curve.name).name for curve in curves]
    files = short if len(set(short)) == len(short) else [curve.name for curve in curves]
    pairs = sorted(zip(files, curves, strict=True), key=lambda pair: (pair[1].phase is None, pair[1].phase or 0))
    return {file if curve.phase is None else f"{math.degrees(curve.phase):.6g}°": curve for file, curve in pairs}


def draw_spectrum(data: Spectrum, curves: Mapping[str, Curve], figure: "Figure") -> None:
    top, bottom = _panels(figure, data.clearance_db is not None)
    x = data.frequencies / _frequency_axis(bottom, data.frequencies)
    for (name, curve), colour in zip(curves.items(), _colours(len(curves)), strict=True):
        _shaded(top, x, curve.db, curve.error, colour, name)
    _mark_tones(top, data, np.array([curve.db for curve in curves.values()]))
    _legend(top)
    if data.clearance_db is not None:
        bottom.plot(x, data.clearance_db, color=INK, linewidth=0.6)
        bottom.set_ylabel("Clearance (dB)")
        bottom.set(ylim=(0, 1.3 * np.quantile(data.clearance_db, 0.95)), xmargin=0)


def draw_extremes(data: Spectrum, figure: "Figure") -> None:
    assert data.extremes
    top, bottom = _panels(figure)
    x = data.frequencies / _frequency_axis(bottom, data.frequencies)
    least, greatest, angle = (data.extremes[key] for key in EXTREMES)
    _shaded(top, x, least[0], least[1], BLUE, "least")
    _shaded(top, x, greatest[0], greatest[1], ORANGE, "greatest")
    _mark_tones(top, data, np.array([least[0], greatest[0]]))
    _legend(top)
    # Within a quarter turn of their mean, so that angles about 0 do not jump to 180°.
    centre = np.angle(np.nansum(np.exp(2j * angle[0]))) / 2
    turned = np.where(outside(data.tones, data.frequencies), (angle[0] - centre + np.pi / 2) % np.pi, np.nan)
    _shaded(bottom, x, np.degrees(turned + centre - np.pi / 2), np.degrees(angle[1]), BLUE, "")
    bottom.set_ylabel("Angle (deg)")


def draw_course(courses: Mapping[str, np.ndarray], figure: "Figure") -> None:
    axes, _ = _panels(figure, False)
    for (name, course), colour in zip(courses.items(), _colours(len(courses)), strict=True):
        places = 100 * (np.arange(len(course)) + 0.5) / len(course)
        axes.plot(places, course, ".-", color=colour, markersize=3, linewidth=0.6, label=_short(name))
    axes.set(xlabel="Place in the recording (%)", xlim=(0, 100))
    _legend(axes)


def draw_fit(data: ModelFit, figure: "Figure") -> None:
    """Against the frequency, with a colour for each pump of a series. Without frequencies, against the pump."""
    top, bottom = _panels(figure)
    is_series = "threshold" in data.parameters
    if data.pump_curves is None:
        hertz = _frequency_axis(bottom, np.concatenate([curve.frequencies for curve in data.curves]))
        names = {curve: f"{curve.pump:g} {data.pump_unit}" for curve in sorted(data.curves, key=lambda each: each.pump)}
        names = names if is_series else {curve: name for name, curve in by_name(data.curves).items()}
        colours = dict(zip(dict.fromkeys(names.values()), _colours(len(set(names.values()))), strict=True))
        for curve, name in names.items():
            top.plot(curve.frequencies / hertz, curve.model, color=colours[name], linewidth=0.8, label=_short(name))
        dots = [(each, each.frequencies / hertz, colours[name], each.model < np.inf) for each, name in names.items()]
        _legend(top)
    else:
        top.plot(data.pump_curves[0], data.pump_curves[1:].T, color=INK, linewidth=0.8)
        unit = f" ({literal(data.pump_unit)})" if data.pump_unit else ""
        bottom.set_xlabel(f"Pump power{unit}" if is_series else "Pump power over threshold")
        dots = [(each, np.full(len(each.db), each.pump), BLUE, each.model < 0) for each in data.curves]
        dots += [(curve, x, ORANGE, ~squeezed) for curve, x, _, squeezed in dots]
    for curve, x, colour, shown in dots:
        style: dict[str, Any] = {"color": colour, "markersize": 2.5 if len(x) > 2 else 6, "linewidth": 0.5}
        top.errorbar(x[shown], curve.db[shown], curve.error[shown], fmt=".", **style)
        bottom.plot(x[shown], curve.residuals[shown], ".", **style)
    bottom.axhspan(-2, 2, color=GREY, alpha=0.3, linewidth=0, zorder=0)
    bottom.set_ylabel("Residual (σ)")


def _panels(figure: "Figure", has_lower: bool = True) -> tuple["Axes", "Axes"]:
    """The axes of the noise, with the shot noise drawn in, and the lowest axes, which may be the same."""
    if has_lower:
        figure.set_size_inches(3.4, 3.3)
    grid = figure.subplots(1 + has_lower, sharex=True, height_ratios=[2.6, 1][: 1 + has_lower], squeeze=False)
    grid[0, 0].axhline(0, color=INK, linewidth=0.6, linestyle="--")
    grid[0, 0].set_ylabel("Noise over shot noise (dB)")
    return grid[0, 0], grid[-1, 0]


def _frequency_axis(axes: "Axes", frequencies: np.ndarray) -> float:
    """Label the axis, and return the hertz in its unit."""
    unit, hertz = frequency_unit(frequencies.max())
    axes.set_xlabel(f"Frequency ({unit})")
    return hertz


def _colours(count: int) -> list[Any]:
    if count <= 4:
        return [BLUE, "#1b9e77", ORANGE, "#7b3294"][:count] if count > 2 else [BLUE, ORANGE][:count]
    from matplotlib import colormaps

    return [tuple(colour) for colour in colormaps["viridis"](np.linspace(0, 0.9, count))]


def _short(name: str) -> str:
    """The end of a long name. Matplotlib would hide one that starts with an underscore."""
    return literal(name[-24:].lstrip("_"))


def _shaded(axes: "Axes", x: np.ndarray, values: np.ndarray, errors: np.ndarray, colour: Any, name: str) -> None:
    style: dict[str, Any] = {"color": colour, "rasterized": len(x) > 3000}
    axes.fill_between(x, values - errors, values + errors, alpha=0.3, linewidth=0, **style)
    axes.plot(x, values, "-" if len(x) > 1 else ".", linewidth=0.6, label=_short(name), **style)
    axes.set_xmargin(0)


def _legend(axes: "Axes") -> None:
    if len(lines := {line.get_label(): line for line in axes.get_legend_handles_labels()[0]}) <= 16:
        layout = {"ncols": min(max(42 // (max(len(str(name)) for name in lines) + 4), 1), 4), "labelspacing": 0.15}
        axes.legend(handles=list(lines.values()), loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, **layout)


def _mark_tones(axes: "Axes", data: Spectrum, values: np.ndarray) -> None:
    """Grey bars. The scale is that of the noise, and a tone may run off it."""
    hertz = frequency_unit(data.frequencies.max())[1]
    for tone in data.tones:
        start, stop = np.clip([tone.start, tone.stop], *data.frequencies[[0, -1]]) / hertz
        axes.axvspan(start, stop, color=GREY, alpha=0.45, linewidth=0, zorder=0)
    noise = values[:, outside(data.tones, data.frequencies)]
    if np.isfinite(noise).any():
        low, high = min(np.nanmin(noise), 0), max(np.nanmax(noise), 0)
        axes.set_ylim(low - 0.08 * (high - low) - 0.05, high + 0.08 * (high - low) + 0.05)
