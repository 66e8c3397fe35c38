"""The paper's simulated experiments, with its states and numbers of samples, through the Python API."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import qhtcli
from benchmarks.paper_direct import Solver, corrected, diagonal_kernels, misprinted
from qhtcli.physics.quadratures.null_functions import members
from qhtcli.physics.state_names import parse_state

SEED = 1
COHERENT = f"coherent:alpha={math.sqrt(3)}"
DIM = 12


@dataclass(frozen=True)
class Diagonal:
    """One panel: photon-number probabilities with their errors, and the warnings that came with them."""

    values: np.ndarray
    errors: np.ndarray
    codes: tuple[str, ...] = ()


def optimize(samples: qhtcli.Samples, **options: Any) -> qhtcli.Result:
    """Warnings stay in the result, and the figures name them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qhtcli.QhtWarning)
        return qhtcli.optimize(samples, **options)


def diagonal(result: qhtcli.Result, plain: bool = False) -> Diagonal:
    if plain:
        return Diagonal(result.plain.rho.value.diagonal().real, result.plain.rho.error_real.diagonal())
    # The figures show the first DIM elements on purpose.
    codes = tuple(notice.code for notice in result.warnings if notice.code != "truncation")
    return Diagonal(result.rho.value.diagonal().real, result.rho.error_real.diagonal(), codes)


def unguarded(samples: qhtcli.Samples, family: str, solve: Solver = corrected) -> Diagonal:
    """The paper's procedure with M = 32, with the error from its five blocks."""
    _, kernels = diagonal_kernels(samples.x, samples.phi, np.ones(len(samples.x)), DIM, members(family, 32), solve)
    blocks = kernels.reshape(DIM, 5, -1).mean(axis=2)
    return Diagonal(blocks.mean(axis=1), blocks.std(axis=1, ddof=1) / math.sqrt(5))


def _draw(figure: Figure, state: str, panels: Mapping[str, Diagonal], rows: int = 1) -> None:
    """Panels in one row share their scale. In several rows, each has its own."""
    truth, photons = parse_state(state).populations(DIM), np.arange(DIM)
    grid = figure.subplots(rows, len(panels) // rows, sharey=rows == 1).ravel()
    for axes, letter, (title, panel) in zip(grid, "abcdef", panels.items(), strict=False):
        axes.bar(photons, panel.values, yerr=panel.errors, color="lightsteelblue", capsize=1.5)
        axes.plot(photons, truth, "s", color="firebrick", markersize=3)
        axes.set(xlabel="n", xticks=photons[::2], title=f"({letter}) {title}")
        worst = np.max(np.abs(panel.values - truth) / panel.errors)
        lines = [f"ρ[0,0] ± {panel.errors[0]:.4f}", f"worst {worst:.1f}σ off", *panel.codes]
        axes.text(0.97, 0.97, "\n".join(lines), transform=axes.transAxes, ha="right", va="top", fontsize="small")
    for axes in grid if rows > 1 else grid[:1]:
        bottom, top = axes.get_ylim()
        axes.set(ylabel="ρ[n,n]", ylim=(bottom, top + 0.25 * (top - bottom)))


def _few_coherent_samples() -> qhtcli.Samples:
    return qhtcli.simulate(COHERENT, 6250, phases=25, seed=SEED)


def figure_2(figure: Figure) -> None:
    """Coherent state, |α|² = 3, 6250 samples at 25 phases"""
    result = optimize(_few_coherent_samples(), dim=DIM, family="I", count=6)
    _draw(figure, COHERENT, {"plain": diagonal(result, plain=True), "family I, M = 6": diagonal(result)})


def figure_6(figure: Figure) -> None:
    """Squeezed vacuum, ⟨n⟩ = 4, 25,000 samples"""
    state = "squeezed:nbar=4"
    panels = {}
    for design, phases in (("50 phases", 50), ("random", None)):
        result = optimize(qhtcli.simulate(state, 25_000, phases=phases, seed=SEED), dim=DIM, family="II", count=10)
        panels |= {f"{design}, plain": diagonal(result, plain=True), f"{design}, II, M = 10": diagonal(result)}
    _draw(figure, state, panels)


def figure_7(figure: Figure) -> None:
    """⟨n⟩ of coherent states from 3375 samples, with F₀"""
    intensities = np.arange(1, 21)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, title, phases in zip(panels, ("(a) 15 phases", "(b) random phases"), (15, None), strict=True):
        runs = (qhtcli.simulate(f"coherent:alpha={n**0.5}", 3375, phases=phases, seed=SEED + n) for n in intensities)
        results = [optimize(samples, dim=0, family="I", count=1) for samples in runs]
        for shift, label, each in ((-0.15, "plain", [r.plain for r in results]), (0.15, "optimised", results)):
            values, errors = np.array([(e.observables["n"].value, e.observables["n"].error) for e in each]).T
            axes.errorbar(intensities + shift, values - intensities, errors, fmt=".", label=label)
        axes.axhline(0, color="grey", linewidth=0.5)
        axes.set(xlabel="|α|²", xticks=range(0, 21, 5), title=title)
    panels[0].set_ylabel("⟨n⟩ − |α|²")
    panels[0].legend(frameon=False)


def figure_8(figure: Figure) -> None:
    """Kernels of x on a coherent state, |α|² = 3, 5000 samples at 50 phases"""
    samples = qhtcli.simulate(COHERENT, 5000, phases=50, seed=SEED)
    # Declared random, as the paper takes them: at fixed phases F₀ changes no mean, and the package leaves it out.
    fitted = optimize(samples, dim=0, family="I", count=1, phase_design="random").coefficients
    plain = 2 * samples.x * np.cos(samples.phi)
    optimised = plain + 2 * np.real(fitted.mu[fitted.targets.index("x"), 0] * np.exp(2j * samples.phi))
    panels = figure.subplots(1, 2, sharey=True)
    for axes, title, values in zip(panels, ("(a) plain", "(b) with F₀"), (plain, optimised), strict=True):
        axes.hist(values, np.linspace(-2, 7, 61), color="lightsteelblue")
        axes.axvline(math.sqrt(3), color="firebrick")
        axes.set(xlabel="value of the kernel", title=f"{title}: mean {values.mean():.3f}, spread {values.std():.3f}")
    panels[0].set_ylabel("samples")


def figure_9(figure: Figure) -> None:
    """M = 32 null functions, on the samples of Figure 2"""
    samples = _few_coherent_samples()
    panels = {
        "unguarded, family I, misprinted A": unguarded(samples, "I", misprinted),
        "unguarded, family I": unguarded(samples, "I"),
        "unguarded, family II": unguarded(samples, "II"),
        "optimize": diagonal(optimize(samples, dim=DIM)),
        "optimize --family I -M 32": diagonal(optimize(samples, dim=DIM, family="I", count=32)),
        "optimize --family II -M 32": diagonal(optimize(samples, dim=DIM, family="II", count=32)),
    }
    figure.set_figheight(5.5)
    _draw(figure, COHERENT, panels, rows=2)
