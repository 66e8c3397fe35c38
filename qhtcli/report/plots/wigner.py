"""The plot of the Wigner function."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qhtcli.estimation.result import Result
from qhtcli.physics.wigner import wigner
from qhtcli.report.density_matrix import whole_rho
from qhtcli.report.entry import unit
from qhtcli.report.plots.quadratures import x_limit
from qhtcli.report.summary import convention

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def wigner_grid(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """The common axis of x and p, which spans the data as it was before loss, and W[p, x]."""
    rho, scale = whole_rho(result), unit(result.vacuum_variance)
    radius = min(0.88 * x_limit(result.histogram) / scale / np.sqrt(result.efficiency), np.sqrt(len(rho)) + 1.5)
    radius = max(radius, 1.75)
    # The finest fringes of a state of this radius are π / (2·radius) apart. An odd count puts a node on the origin.
    half = int(np.clip(5 * radius**2, 100, 400))
    axis = np.linspace(-radius, radius, 2 * half + 1) * scale
    return axis, wigner(rho, axis, axis, result.vacuum_variance)


def draw_wigner(result: Result, figure: Figure) -> None:
    axis, values = wigner_grid(result)
    top, edge = np.abs(values).max(), axis[-1] + (axis[1] - axis[0]) / 2
    axes = figure.subplots()
    image = axes.imshow(
        values,
        "RdBu_r",
        vmin=-top,
        vmax=top,
        origin="lower",
        extent=(-edge, edge, -edge, edge),
        interpolation="bilinear",
    )
    remarks = ["unconstrained"] * (result.method != "maxlik") + ["phase-averaged"] * (result.phase_design == "none")
    axes.set_title(", ".join([*remarks, convention(result.vacuum_variance)]).capitalize(), fontsize=8.5)
    axes.set(xlabel="$x$", ylabel="$p$")
    axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
    figure.colorbar(image, label="$W(x,p)$")
