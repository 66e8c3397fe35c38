"""The plots of two modes: the covariance matrix, the pairs, their joint noise, and |ρ|."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qhtcli.core.rounding import fixed
from qhtcli.two_mode.result import JointNoise, Moments, PairResult, Scatter
from qhtcli.views.canvas import BLUE, GREY, INK, ORANGE, Plot, legend_above
from qhtcli.views.quantity import convention

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUADRATURES = ("$x_1$", "$p_1$", "$x_2$", "$p_2$")
_VISIBLE, _MOST_LEVELS = 0.01, 5
"""The plot of ρ shows the levels of each mode up to the last with this population, and one more, but at most five."""


def plots(result: PairResult, moments: Moments, vacuum_variance: float) -> list[Plot]:
    """Every plot, in order. `moments` are for `vacuum_variance`."""
    first, second = np.degrees(result.scatter.phases)
    covariance = f"Corrected for the loss, for {convention(vacuum_variance)}."
    covariance += " The phases do not determine the hatched elements." if np.isnan(moments.covariance).any() else ""
    pairs = (
        f"As detected, at or near φ₁ = {first:.0f}° and φ₂ = {second:.0f}°, where the correlation coefficient is "
        f"{result.scatter.coefficient:.2f}. The circle holds 95% of the pairs from two vacua."
    )
    noise = "As detected. Error bars are one standard error. A line is the fit, averaged over the other phase."
    has_noise = result.noise.phases.size or np.isfinite(result.noise.curve).any()
    found = [
        Plot("covariance", "Covariance matrix", covariance, partial(_draw_covariance, moments.covariance)),
        Plot("pairs", "The most correlated setting", pairs, partial(_draw_pairs, result.scatter, vacuum_variance)),
        Plot("joint-noise", "Noise of sum and difference", noise, partial(_draw_noise, result.noise))
        if has_noise
        else Plot("joint-noise", "Noise of sum and difference", "These phases do not determine it."),
    ]
    if result.rho:
        caption = "Row n₁n₂ and column m₁m₂ hold |⟨n₁, n₂|ρ|m₁, m₂⟩|, for the lowest levels."
        found.append(
            Plot("rho", "Size of the elements of ρ", caption, partial(_draw_rho, result.rho.value, result.dim))
        )
    return found


def _draw_covariance(covariance: np.ndarray, figure: Figure) -> None:
    axes, top = figure.subplots(), float(np.nan_to_num(abs(covariance)).max()) or 1
    axes.patch.set(hatch="//////", edgecolor=GREY, linewidth=0)
    image = axes.imshow(covariance, cmap="RdBu_r", vmin=-top, vmax=top, interpolation="nearest")
    for row, column in np.argwhere(np.isfinite(covariance)):
        value = covariance[row, column]
        text = fixed(value, max(0, 2 - int(np.log10(top)))).replace("-", "−")
        axes.text(column, row, text, ha="center", va="center", color="white" if abs(value) > 0.6 * top else INK)
    axes.set_xticks(range(4), _QUADRATURES)
    axes.set_yticks(range(4), _QUADRATURES)
    axes.tick_params(length=0, labelsize=10)
    figure.colorbar(image, label="Covariance")


def _draw_pairs(scatter: Scatter, vacuum_variance: float, figure: Figure) -> None:
    axes, points = figure.subplots(), scatter.points * np.sqrt(4 * vacuum_variance)
    circle = np.sqrt(-2 * np.log(0.05) * vacuum_variance) * np.exp(1j * np.linspace(0, 2 * np.pi, 121))
    reach = 1.15 * max(float(np.quantile(abs(points), 0.998)), abs(circle[0]))
    axes.plot(*points, ".", color=BLUE, markersize=2.5, markeredgewidth=0, alpha=0.6, rasterized=True)
    axes.plot(circle.real, circle.imag, color=ORANGE, label="vacuum")
    axes.set(xlabel="$x_1$", ylabel="$x_2$", xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    legend_above(axes)


def _draw_noise(noise: JointNoise, figure: Figure) -> None:
    axes = figure.subplots()
    axes.axhline(0, color=GREY, linewidth=0.8)
    for row, (colour, sign) in enumerate(((ORANGE, "+"), (BLUE, "-"))):
        label = rf"$(x_1 {sign} x_2)/\sqrt{{2}}$"
        axes.plot(np.linspace(0, 360, noise.curve.shape[1]), noise.curve[row], color=colour, label=label)
        axes.errorbar(np.degrees(noise.phases), noise.levels[row], noise.errors[row], fmt="o", color=colour, ms=2.5)
    axes.set(xlabel=rf"$\varphi_1 {'+' if noise.sign > 0 else '-'} \varphi_2$ (degrees)", xticks=range(0, 361, 90))
    axes.set(ylabel="Variance over the vacuum’s (dB)", xlim=(-10, 370))
    axes.spines[["top", "right"]].set_visible(False)
    legend_above(axes)


def _draw_rho(rho: np.ndarray, dim: int, figure: Figure) -> None:
    populated = np.argwhere(rho.diagonal().real.reshape(dim, dim) >= _VISIBLE)
    shown = min(int(populated.max(initial=0)) + 2, dim, _MOST_LEVELS)
    sizes = abs(rho).reshape((dim,) * 4)[:shown, :shown, :shown, :shown].reshape(shown**2, -1)
    axes = figure.subplots()
    image = axes.imshow(sizes, cmap="Blues", vmin=0, interpolation="nearest")
    ticks = range(0, shown**2, 1 if shown < 4 else shown + 1)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(ticks, ["{}{}".format(*divmod(tick, shown)) for tick in ticks])
    axes.set(xlabel="$m_1 m_2$", ylabel="$n_1 n_2$")
    figure.colorbar(image, label=r"$|\rho|$")
