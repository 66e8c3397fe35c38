"""The temporal mode of samples that came from traces, over the variance that it was found in."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qhtcli.core.result import Description
from qhtcli.core.samples import TemporalMode
from qhtcli.views.canvas import BLUE, GREY, INK, Plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNITS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}

_DRAWN = 2000
"""Points of a curve. A longer segment is shown around its weights, and then averaged down to this."""


def mode_plots(description: Description) -> list[Plot]:
    if (mode := description.info.mode) is None:
        return []
    caption = (
        "Above, the variance of the traces at each time, over the vacuum’s mean variance. Below, the weights that make "
        f"a segment one quadrature: {mode.description}."
    )
    return [Plot("mode", "Temporal mode", caption, partial(draw_mode, mode))]


def draw_mode(mode: TemporalMode, figure: "Figure") -> None:
    used = np.flatnonzero(mode.weights)
    margin = max(len(used), _DRAWN // 2)
    shown = slice(max(0, used[0] - margin), used[-1] + margin) if len(used) else slice(None)
    times, label = np.arange(len(mode.weights), dtype=float)[shown], "Point of the segment"
    if mode.interval:
        times = mode.start + mode.interval * times
        unit = next((unit for unit, seconds in _UNITS.items() if np.ptp(times) >= 2 * seconds), "ns")
        times, label = times / _UNITS[unit], f"Time ({unit})"
    vacuum = mode.vacuum_variance[np.isfinite(mode.vacuum_variance)]
    level = vacuum.mean() if vacuum.any() else 1.0
    upper, lower = figure.subplots(2, sharex=True)
    upper.plot(_thinned(times), _thinned(mode.vacuum_variance[shown]) / level, color=GREY, label="vacuum")
    upper.plot(_thinned(times), _thinned(mode.signal_variance[shown]) / level, color=BLUE, label="signal")
    upper.set_ylabel("Variance")
    upper.legend(loc="lower center", bbox_to_anchor=(0.5, 0.97), ncols=2, borderaxespad=0)
    lower.axhline(0, color=GREY, linewidth=0.6)
    lower.plot(_thinned(times), _thinned(mode.weights[shown]) / (np.abs(mode.weights).max() or 1), color=INK)
    lower.set(xlabel=label, ylabel="Weight")
    lower.margins(x=0)
    upper.margins(x=0)
    figure.align_ylabels()


def _thinned(values: np.ndarray) -> np.ndarray:
    size = -(-len(values) // _DRAWN)
    return values[: len(values) // size * size].reshape(-1, size).mean(axis=1)
