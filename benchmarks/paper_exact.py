"""The paper's figures and ratios that follow from a state alone: the estimator on its exact distribution."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from matplotlib.figure import Figure

from benchmarks.exact_gain import exact_gain
from benchmarks.paper_direct import diagonal_kernels
from qhtcli.physics.observables import parse_observable
from qhtcli.physics.quadratures.null_functions import FAMILIES, members
from qhtcli.physics.states import Cat, Fock, Squeezed, State

COHERENT = Squeezed(math.sqrt(5))
MAP_DIM = 12


def squeezed_vacuum(nbar: float) -> State:
    return Squeezed(r=math.asinh(math.sqrt(nbar)), angle=math.pi / 2)


def expansion(state: State) -> np.ndarray:
    """ρ well past the state's own dimension, since high powers of x weigh the far tails."""
    return state.density_matrix(state.dim + 30)


def gammas(state: State, elements: list[tuple[int, int]], family: str, count: int) -> np.ndarray:
    gains = exact_gain(expansion(state), [f"rho[{n},{m}]" for n, m in elements], family, count)
    return np.array([gain.gamma for gain in gains.values()])


def diagonal_gammas(size: int, count: int) -> np.ndarray:
    """Figure 1 by the estimator: γ of the first diagonal elements, with `count` members of family I."""
    return gammas(COHERENT, [(n, n) for n in range(size)], "I", count)


def direct_gammas(size: int, count: int) -> np.ndarray:
    """The same by least squares on the nodes of a quadrature rule."""
    x, phi = np.arange(-10, 10, 0.08), np.arange(96) * np.pi / 96
    # In closed form: x⁵⁸ would magnify the rounding that a sum over Fock states leaves in the tails.
    weights = np.exp(-2 * (x - abs(COHERENT.alpha) * np.cos(phi)[:, None]) ** 2).ravel()
    plain, best = diagonal_kernels(np.tile(x, len(phi)), np.repeat(phi, len(x)), weights, size, members("I", count))
    return 1 - np.cov(best, aweights=weights).diagonal() / np.cov(plain, aweights=weights).diagonal()


def figure_1(figure: Figure) -> None:
    """Coherent state, |α|² = 5, family I: direct least squares, and the estimator's values as dots"""
    by_count, by_element = figure.subplots(1, 2, sharey=True)
    counts, dots = (
        [*range(1, 14), *range(14, 31, 2)],
        {"color": "black", "marker": ".", "linestyle": "", "markersize": 3},
    )
    by_count.plot(counts, [direct_gammas(6, count) for count in counts], label=[f"n = {n}" for n in range(6)])
    by_count.plot(counts, [diagonal_gammas(6, count) for count in counts], **dots)
    by_count.set(xlabel="M", ylabel="γ of ρ[n,n]", ylim=(0, 1.1), title="(a)")
    by_count.legend(ncols=3, loc="upper center", frameon=False)
    by_element.bar(range(16), direct_gammas(16, 30), color="lightsteelblue")
    by_element.plot(diagonal_gammas(16, 30), **dots)
    by_element.set(xlabel="n", xticks=range(0, 16, 3), title="(b) M = 30")


def _maps(figure: Figure, state: State) -> None:
    rows, columns = np.tril_indices(MAP_DIM)
    panels = figure.subplots(1, len(FAMILIES), sharey=True)
    for axes, letter, family in zip(panels, "abc", FAMILIES, strict=True):
        gamma = np.empty((MAP_DIM, MAP_DIM))
        gamma[rows, columns] = gamma[columns, rows] = gammas(state, list(zip(rows, columns, strict=True)), family, 10)
        image = axes.imshow(gamma, vmin=0, vmax=1, origin="lower", cmap="magma_r")
        axes.set(xlabel="m", xticks=range(0, MAP_DIM, 2), title=f"({letter}) family {family}")
    panels[0].set_ylabel("n")
    figure.colorbar(image, ax=panels, label="γ of ρ[n,m]", shrink=0.8)


def figure_3(figure: Figure) -> None:
    """Coherent state, |α|² = 5, M = 10"""
    _maps(figure, COHERENT)


def figure_4(figure: Figure) -> None:
    """Squeezed vacuum, ⟨n⟩ = 4, M = 10"""
    _maps(figure, squeezed_vacuum(4))


def figure_5(figure: Figure) -> None:
    """Even cat, |α|² = 3, M = 10"""
    _maps(figure, Cat(math.sqrt(3)))


def noise_ratios(state: State, name: str, count: int) -> tuple[float, float]:
    """δ_R and δ_K of n, x or a with `count` members of family I: a kernel's spread over an ideal measurement's."""
    rho = expansion(state)

    def mean(observable: str) -> complex:
        return parse_observable(observable).expectation(rho)

    n = mean("n").real
    ideal = {
        "n": mean("moment:2,2").real + n - n**2,
        "x": mean("variance:phase=0").real,
        "a": n + 1 - abs(mean("a")) ** 2,  # Heterodyne detection, both parts together.
    }[name]
    gain = exact_gain(rho, [name], "I", count)[name]
    return math.sqrt(gain.plain_variance / ideal), math.sqrt(gain.variance / ideal)


def ratio_table() -> Iterator[str]:
    """Each ratio with the first null function that helps: F₁ for x and a where ⟨a⟩ = 0, and else F₀."""
    yield "| State | δn plain | δn | δx plain | δx | δa plain | δa |\n|---|---|---|---|---|---|---|"
    kinds = [
        ("Coherent, \\|α\\|² = {}", lambda size: Squeezed(math.sqrt(size)), (1, 5, 50), 1),
        ("Squeezed vacuum, ⟨n⟩ = {}", squeezed_vacuum, (1, 4, 10), 2),
        ("Even cat, \\|α\\|² = {}", lambda size: Cat(math.sqrt(size)), (1, 3, 50), 2),
    ]
    for label, build, sizes, linear_count in kinds:
        for size in sizes:
            counts = {"n": 1, "x": linear_count, "a": linear_count}
            ratios = [ratio for name, count in counts.items() for ratio in noise_ratios(build(size), name, count)]
            yield f"| {label.format(size)} | {' | '.join(f'{ratio:.4f}' for ratio in ratios)} |"


def closing_values() -> Iterator[str]:
    def listed(values: Iterable[float]) -> str:
        return ", ".join(f"{value:.4f}" for value in values)

    yield f"Figure 1, γ at M = 30 for n = 0 to 5, direct:    {listed(direct_gammas(6, 30))}"
    yield f"Figure 1, γ at M = 30 for n = 0 to 5, estimator: {listed(diagonal_gammas(6, 30))}"
    squares = (noise_ratios(squeezed_vacuum(4), "n", count)[1] ** 2 for count in (1, 3, 9))
    yield f"Squeezed vacuum, ⟨n⟩ = 4, δn² at M = 1, 3 and 9: {listed(squares)}"
    yield f"Fock state |1⟩, γ of ρ[2,0] with F₀: {listed(gammas(Fock(1), [(2, 0)], 'I', 1))}"
