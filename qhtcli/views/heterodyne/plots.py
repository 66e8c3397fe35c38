"""The plots that only heterodyne shots have: their Q functions, and their moments."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qhtcli.core.result import ShotSummary
from qhtcli.views.canvas import BLUE, INK, ORANGE, PALE, SIZE, Plot, legend_above
from qhtcli.views.quantity import Quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def shot_plots(shots: ShotSummary, moments: Sequence[Quantity]) -> list[Plot]:
    off = "the vacuum’s record" if shots.has_vacuum_record else "an ideal vacuum, since none was recorded"
    densities = (
        f"The density of the shots with the added noise, scaled so that the vacuum has ⟨|z|²⟩ = 1. Signal off is "
        f"{off}. Both are smoothed by a Gaussian of width {shots.blur:.2g}."
    )
    bars = "Before the added noise, with one standard error."
    bars += " Orange lines are the exact values." if moments[0].exact is not None else ""
    return [
        Plot("q-function", "Q function", densities, partial(draw_q_functions, shots)),
        Plot("moments", "Moments", bars, partial(draw_moments, moments)),
    ]


def draw_q_functions(shots: ShotSummary, figure: "Figure") -> None:
    figure.set_size_inches(2 * SIZE[0], 0.85 * SIZE[1])
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    half = (shots.i[1] - shots.i[0]) / 2
    extent = (shots.i[0] - half, shots.i[-1] + half, shots.q[0] - half, shots.q[-1] + half)
    difference, top = shots.signal - shots.vacuum, max(shots.signal.max(), shots.vacuum.max())
    swing = np.abs(difference).max()
    maps = {
        "signal on": (shots.signal, "Blues", 0, top),
        "signal off": (shots.vacuum, "Blues", 0, top),
        "on − off": (difference, "RdBu_r", -swing, swing),
    }
    for axes, (title, (values, colours, low, high)) in zip(panels, maps.items(), strict=True):
        image = axes.imshow(
            values, colours, vmin=low, vmax=high, origin="lower", extent=extent, interpolation="bilinear"
        )
        axes.set(title=title, xlabel="$I$")
        if axes is not panels[0]:
            figure.colorbar(image, ax=axes)
    panels[0].set_ylabel("$Q$")


def draw_moments(moments: Sequence[Quantity], figure: "Figure") -> None:
    axes = figure.subplots()
    for place, each in enumerate(moments):
        estimate, exact = each.estimate, complex(each.exact or 0)
        parts = [("Re", BLUE, estimate.value.real, estimate.error, exact.real)]
        if estimate.error_imag is not None:
            parts.append(("Im", PALE, estimate.value.imag, estimate.error_imag, exact.imag))
        for number, (label, colour, value, error, true) in enumerate(parts):
            x = place + 0.38 * (number - (len(parts) - 1) / 2)
            axes.bar(x, value, 0.38, yerr=error, color=colour, ecolor=INK, label=None if place else label)
            if each.exact is not None:
                axes.plot([x - 0.19, x + 0.19], [true, true], color=ORANGE)
    axes.axhline(0, color=INK, linewidth=0.6)
    axes.set_xticks(range(len(moments)), [each.name.removeprefix("moment:") for each in moments])
    axes.set(xlabel="$n$, $m$", ylabel=r"$\langle a^{\dagger n} a^m\rangle$")
    legend_above(axes)
