"""The Wigner function as a map, as a surface, and along a cut with its error band."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qhtcli.core.result import Result
from qhtcli.physics.gaussian import Gaussian
from qhtcli.physics.wigner import wigner
from qhtcli.views.canvas import BLUE, INK, PALE, Plot, legend_above
from qhtcli.views.one_mode.density_matrix import is_physical, why_mostly_noise, why_no_wigner
from qhtcli.views.one_mode.entry import method_of, unit
from qhtcli.views.one_mode.plots.quadratures import x_limit
from qhtcli.views.quantity import convention

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHALLOW = 0.02
"""A minimum above −2% of the greatest value is a ripple, and a cut through it would show nothing of the state."""

OFF_CENTRE = 0.4
"""Nearer to the centre than this many of the vacuum's deviations, noise would set the direction to a point."""

ROUND = 0.25
"""Where the two principal curvatures of W differ by less than this share, no direction stands out for a cut."""

SURFACE_CELLS = 200
"""The most along each side of the surface. Matplotlib's time goes with their square."""

FLAT = 0.01
"""Below this share of its greatest size, W is the flat ground of a plot."""


class Cut(NamedTuple):
    """W along the line on which the quadrature x_θ varies and x_{θ+90°} is constant."""

    angle: float
    """θ in radians."""
    positions: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    """NaN if the result cannot give them."""
    through: complex
    """x + ip of the lowest or the highest point."""


@dataclass(frozen=True, eq=False)
class WignerFunction:
    """W of a result in the report's convention, computed when a plot first needs it."""

    result: Result

    @cached_property
    def grid(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The axes x and p of a square that holds the state, and W[p, x]."""
        result, scale = self.result, unit(self.result.vacuum_variance)
        if isinstance(state := method_of(result).own_state(result), Gaussian):
            narrow, wide = np.sqrt(np.linalg.eigvalsh(state.covariance))
            # A state many widths from the origin would be a dot on a map that shows both.
            centre = np.asarray(state.mean) * (np.abs(state.mean).max() > 8 * wide)
            radius = max(np.abs(state.mean - centre).max() + 3.2 * wide, 1.75)
            x, p = centre[:, None] + _axis(radius, 4 * radius / narrow)
            return x * scale, p * scale, state.wigner(x, p) / scale**2
        rho = result.whole_rho
        extent = np.inf if result.shots else x_limit(result.histogram)
        radius = min(0.88 * extent / scale / np.sqrt(result.efficiency), np.sqrt(len(rho)) + 1.5)
        radius = max(radius, 1.75)
        # The finest fringes of a state of this radius are π / (2·radius) apart.
        axis = _axis(radius, 5 * radius**2) * scale
        return axis, axis, wigner(rho, axis, axis, result.vacuum_variance)

    @cached_property
    def centre(self) -> complex:
        """⟨x⟩ + i⟨p⟩."""
        x, p, values = self.grid
        return complex(values.sum(axis=0) @ x, values.sum(axis=1) @ p) / values.sum()

    @cached_property
    def cut(self) -> Cut:
        """Through the lowest point if W is negative there by over two errors, else through the highest.

        The line joins that point to the centre of the state. If the two are one, it runs where W curves most.
        """
        values = self.grid[2]
        if values.min() < -SHALLOW * values.max():
            cut = self._cut_through(lowest=True)
            if not cut.values.min() > -2 * cut.errors[cut.values.argmin()]:
                return cut
        return self._cut_through(lowest=False)

    def _cut_through(self, lowest: bool) -> Cut:
        x, p, values = self.grid
        row, column = np.unravel_index(values.argmin() if lowest else values.argmax(), values.shape)
        point = complex(x[column], p[row])
        if abs(point - self.centre) > OFF_CENTRE * np.sqrt(self.result.vacuum_variance) and not self.result.gaussian:
            angle = float(np.angle(point - self.centre))
        else:
            angle = _steepest_direction(values, int(row), int(column))
        angle = float(np.radians(round(np.degrees(angle)) % 180))
        if self.result.phase_design == "none":
            point, angle = complex(abs(point)), 0.0
        turn, middle = np.exp(-1j * angle), complex(x.mean(), p.mean())
        positions = (middle * turn).real + np.linspace(-1, 1, max(len(x), 401)) * (x[-1] - x[0]) / 2
        offset = float((point * turn).imag)
        return Cut(angle, positions, *along_line(self.result, angle, offset, positions), point)


def along_line(result: Result, angle: float, offset: float, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """W and its standard error at the points x + ip = (position + i·offset)·e^{i·angle}, in the report's convention."""
    scale = unit(result.vacuum_variance)
    points = (positions + 1j * offset) * np.exp(1j * angle) / scale

    def line(rho: np.ndarray) -> np.ndarray:
        # ρ_nm·e^{−i(n−m)θ} is the state turned by −θ, which lays the line along the x axis.
        turn = np.exp(-1j * angle * np.arange(len(rho)))
        turned = np.diag(rho.diagonal()) if result.phase_design == "none" else rho * np.outer(turn, turn.conj())
        return wigner(turned, positions, np.array([offset]), result.vacuum_variance)[0]

    return method_of(result).estimate(
        result, line, lambda state: state.wigner(points.real, points.imag).diagonal() / scale**2
    )


def _axis(radius: float, half: float) -> np.ndarray:
    """About `half` nodes on either side of one at zero."""
    return np.linspace(-radius, radius, 2 * int(np.clip(half, 150, 400)) + 1)


def _steepest_direction(values: np.ndarray, row: int, column: int) -> float:
    """The angle along which W curves most at a node of its grid: across a fringe, or along the squeezed quadrature."""
    row, column = (int(np.clip(index, 1, len(values) - 2)) for index in (row, column))
    near = values[row - 1 : row + 2, column - 1 : column + 2]
    xx, pp = near[1] @ [1, -2, 1], near[:, 1] @ [1, -2, 1]
    xp = (near[2, 2] + near[0, 0] - near[0, 2] - near[2, 0]) / 4
    if np.hypot(xx - pp, 2 * xp) < ROUND * abs(xx + pp) / 2:
        return 0.0
    return float(np.angle(np.sign(xx + pp) * complex(xx - pp, 2 * xp)) / 2)


def wigner_plots(result: Result) -> list[Plot]:
    names = {"wigner": "Wigner function", "wigner-surface": "Wigner surface", "wigner-cut": "Cut through W"}
    if reason := why_no_wigner(result):
        return [Plot(name, title, f"Left out, since {reason}") for name, title in names.items()]
    function = WignerFunction(result)
    on_map = f"For {convention(result.vacuum_variance)}, with integral 1. Blue is negative. The dashed circle has the"
    on_map += " size of the vacuum, where its W has fallen to 1/e."
    on_map += " The ellipse is that contour of this state." if result.gaussian else ""
    on_cut = "Through the lowest point, or the highest if W has no clear negative value, and through the centre of"
    on_cut += " the state. The vacuum’s curve is drawn about that centre."
    if result.phase_design == "none":
        on_map += " The data is phase-averaged, and so is this function."
    if not is_physical(result):
        on_map += " Unconstrained: kernel estimates need not be a physical state, so noise alone makes ripples"
        on_map += " and negative patches. For a physical one, use --method maxlik."
        if why_mostly_noise(result):
            on_map += " Here noise makes up much of the picture."
        on_cut += " Kernels give no error band, and --method maxlik does."
    captions = (on_map, "The same function, above its map.", on_cut)
    drawings = (partial(draw, function) for draw in (draw_map, draw_surface, draw_cut))
    return [Plot(*named, caption, draw) for named, caption, draw in zip(names.items(), captions, drawings, strict=True)]


def _title(result: Result) -> str:
    remarks = (["unconstrained"] if not is_physical(result) else []) + (
        ["phase-averaged"] if result.phase_design == "none" else []
    )
    return ", ".join(
        [*remarks, *(["Gaussian fit"] if result.gaussian else []), convention(result.vacuum_variance)]
    ).capitalize()


def draw_map(function: WignerFunction, figure: Figure) -> None:
    (x, p, values), result = function.grid, function.result
    top, half = np.abs(values).max(), (x[1] - x[0]) / 2
    extent = (x[0] - half, x[-1] + half, p[0] - half, p[-1] + half)
    axes = figure.subplots()
    image = axes.imshow(values, "RdBu_r", vmin=-top, vmax=top, origin="lower", extent=extent, interpolation="bilinear")
    circle = complex(x.mean(), p.mean()) + np.sqrt(2 * result.vacuum_variance) * np.exp(
        1j * np.linspace(0, 2 * np.pi, 99)
    )
    axes.plot(circle.real, circle.imag, color="white", linewidth=0.6)  # Keeps the dashes visible on a dark ground.
    axes.plot(circle.real, circle.imag, color=INK, linestyle=(0, (3, 2)), linewidth=0.6, label="vacuum")
    if result.gaussian:
        axes.contour(x, p, values, [top / np.e], colors=INK, linewidths=0.5)
        axes.plot([], [], color=INK, linewidth=0.5, label="this state")
    axes.legend(loc="lower right", fontsize=7.5, borderaxespad=0.2, handlelength=1.6)
    axes.set_title(_title(result), fontsize=8.5)
    axes.set(xlabel="$x$", ylabel="$p$")
    axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
    figure.colorbar(image, label="$W(x,p)$")


def draw_surface(function: WignerFunction, figure: Figure) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import LightSource
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection  # type: ignore[import-untyped]

    x, p, values = _surface_grid(*function.grid)
    top = np.abs(values).max()
    floor = min(values.min(), 0) - 0.8 * top
    figure.set_layout_engine("none")  # Matplotlib's layouts do not see the labels of three axes.
    axes: Any = figure.add_axes((0.0, 0.06, 0.92, 0.98), projection="3d", computed_zorder=False)
    ground = axes.contourf(x, p, values, np.linspace(-top, top, 42), offset=floor, cmap="RdBu_r")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Rasterization of")  # Before matplotlib 3.11 it stays a vector drawing.
        ground.set_rasterized(True)
    nodes = np.dstack([*np.meshgrid(x, p), values])
    cells = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2)
    heights = cells[..., 2].mean(axis=2) / top
    colours = colormaps["RdBu_r"](0.5 + heights / 2)
    colours[..., :3] *= 0.72 + 0.28 * LightSource(300, 50).hillshade(heights * len(x) / 4, fraction=0.7)[..., None]
    colours[..., 3] = np.minimum(0.35 + 8 * np.abs(heights), 1)  # What is negative shows through the flat ground.
    surface = Poly3DCollection(cells.reshape(-1, 4, 3), facecolors=colours.reshape(-1, 4), lw=0, antialiaseds=False)
    surface.set_rasterized(True)  # As vectors, so many cells would make a PDF of megabytes.
    axes.add_collection3d(surface)
    axes.view_init(elev=20, azim=-58)
    axes.set(xlim=(x[0], x[-1]), ylim=(p[0], p[-1]), zlim=(floor, max(values.max(), 0.3 * top)))
    for axis, label, pad in ((axes.xaxis, "$x$", -7), (axes.yaxis, "$p$", -7), (axes.zaxis, "$W(x,p)$", -1)):
        axis.set_label_text(label)
        axis.labelpad = pad
        axis.line.set_linewidth(0.6 if axis is axes.zaxis else 1.2)  # The map covers half of the lower two.
        axis.set_tick_params(pad=pad / 2)
        axis.set_pane_color("none")
        axis.get_major_locator().set_params(nbins=5, steps=[1, 2, 5, 10], prune="both")
    axes.grid(False)
    figure.suptitle(_title(function.result), fontsize=8.5)


def _surface_grid(x: np.ndarray, p: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The grid without its flat border, and thinned. It keeps its middle node, where W often has its extreme."""
    middle = len(x) // 2
    half = min(middle, int(1.1 * np.abs(np.argwhere(np.abs(values) > FLAT * np.abs(values).max()) - middle).max()) + 2)
    stride = -(-2 * half // SURFACE_CELLS)
    nodes = slice(middle - half // stride * stride, middle + half + 1, stride)
    return x[nodes], p[nodes], values[nodes, nodes]


def draw_cut(function: WignerFunction, figure: Figure) -> None:
    cut, result = function.cut, function.result
    variance, degrees = result.vacuum_variance, round(np.degrees(cut.angle))
    axes = figure.subplots()
    axes.plot(cut.positions, cut.values, color=BLUE, label="$W$", zorder=3)
    if np.isfinite(cut.errors).any():
        band = (cut.values - cut.errors, cut.values + cut.errors)
        axes.fill_between(cut.positions, *band, color=PALE, linewidth=0, label="standard error")
    centre = (function.centre * np.exp(-1j * cut.angle)).real
    vacuum = np.exp(-((cut.positions - centre) ** 2) / (2 * variance)) / (2 * np.pi * variance)
    axes.plot(cut.positions, vacuum, color=INK, linestyle=(0, (3, 2)), linewidth=0.6, label="vacuum")
    axes.axhline(0, color=INK, linewidth=0.5)
    seen = cut.positions[(np.abs(cut.values) > FLAT * np.abs(cut.values).max()) | (vacuum > 0.002 * vacuum.max())]
    name = {0: "x", 90: "p"}.get(degrees, f"x_{{{degrees}°}}")
    point = ", ".join(f"{round(part, 2) + 0.0:g}" for part in (cut.through.real, cut.through.imag))
    axes.set(xlabel=f"${name}$, on the line through $(x, p) = ({point})$", xlim=(seen[0], seen[-1]))
    axes.set_ylabel(f"$W$ ({convention(variance)})")
    axes.spines[["top", "right"]].set_visible(False)
    legend_above(axes)
