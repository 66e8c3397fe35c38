"""The error bars of every method on correlated samples: their coverage, and their size over the true scatter.

    python -m benchmarks.correlated [--runs 100] [--samples 24000] [--method NAME]... [--case NUMBER]... [--jobs 2]

Its rows "all" are in docs/reference/accuracy.md. Every run is seeded, so the figures do not depend on --jobs.
"""

import warnings
from collections import Counter
from functools import cache, partial
from itertools import chain

import click
import numpy as np
from scipy.signal import butter, lfilter
from scipy.special import ndtr

import qhtcli
from benchmarks.experiments import DESIGNS, named_state
from qhtcli.core.result import Result
from qhtcli.homodyne.methods import METHODS
from qhtcli.parallel.runner import open_runner
from qhtcli.physics import merit
from qhtcli.physics.gaussian import as_gaussian
from qhtcli.physics.quadratures.density import quadrature_density

STATES = {
    "vacuum": "vacuum",
    "coherent": "coherent:alpha=1+0.5j",
    "squeezed": "squeezed:db=6,angle=30deg,loss=0.3",
    "kitten": "cat:alpha=1+0.5j,parity=odd,loss=0.2",
    "photon": "fock:n=1,loss=0.3",
}
PHASES = {
    "fixed": lambda size, rng: np.arange(size) * 12 // size * np.pi / 12,
    "in turn": lambda size, rng: np.arange(size) % 12 * np.pi / 12,
    "scan": DESIGNS["ramp"],
    "random": DESIGNS["random"],
}
CASES = (
    ("vacuum", "fixed", "0.9"),
    ("coherent", "scan", "0.9"),
    ("squeezed", "fixed", "0.9"),
    ("kitten", "scan", "0.9"),
    ("coherent", "random", "0.9"),
    ("squeezed", "in turn", "0.9"),
    ("squeezed", "scan", "0.5"),
    ("photon", "random", "0.5"),
    ("kitten", "fixed", "0.5"),
    ("coherent", "fixed", "-0.5"),
    ("vacuum", "scan", "-0.9"),
    ("squeezed", "random", "band"),
    ("coherent", "fixed", "band"),
    ("photon", "scan", "held"),
    ("squeezed", "fixed", "cavity"),
)
"""A state, the order of its phases, and the noise."""


def normal_noise(kind: str, phi: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Standard normal numbers, one for each phase.

    kind: the r of ρ_k = r^k; "band" for a fourth-order low-pass with ρ_1 = 0.9; "held" for values that are read 5
    times each; or "cavity" for r = 0.3 within 45° of the least variance and 0.9 elsewhere.
    """
    if kind == "held":
        return np.repeat(rng.standard_normal(len(phi)), 5)[: len(phi)]
    if kind == "cavity":
        return np.where(np.cos(2 * phi - np.pi / 3) > 0, normal_noise("0.3", phi, rng), normal_noise("0.9", phi, rng))
    taps = butter(4, 0.24) if kind == "band" else ([1], [1, -float(kind)])
    gain = np.linalg.norm(lfilter(*taps, np.eye(1, 2000)[0]))
    return lfilter(*taps, rng.standard_normal(len(phi) + 2000))[2000:] / gain


@cache
def _quantiles(name: str) -> tuple[np.ndarray, np.ndarray]:
    """x, and the cumulative distribution at each quarter degree plus the number of that step."""
    state, (x, step) = named_state(name), np.linspace(-5, 5, 1000, retstep=True)
    density = quadrature_density(state.density_matrix(state.dim), x, np.arange(1440) * np.pi / 720).clip(1e-300)
    cumulative = np.cumsum(density, axis=1) / density.sum(axis=1, keepdims=True)
    return np.tile(x + step / 2, 1440), (cumulative + np.arange(1440)[:, None]).ravel()


def correlated(name: str, design: str, noise: str, size: int, seed: int) -> qhtcli.Samples:
    """Samples with exactly the distribution of one of the `STATES`, and the ranks of correlated normal noise."""
    rng = np.random.default_rng(seed)
    phi = PHASES[design](size, rng)
    z = normal_noise(noise, phi, rng)
    if state := as_gaussian(named_state(STATES[name])):
        return qhtcli.Samples(state.mean @ [np.cos(phi), np.sin(phi)] + np.sqrt(state.variance(phi)) * z, phi)
    x, cumulative = _quantiles(STATES[name])
    return qhtcli.Samples(np.interp(np.rint(phi * 720 / np.pi) % 1440 + ndtr(z), cumulative, x), phi)


def analyse(samples: qhtcli.Samples, method: str, **options: object) -> Result:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qhtcli.QhtWarning)
        if method == "adaptive":
            return qhtcli.optimize(samples, **options)
        return qhtcli.reconstruct(samples, method=method, **options)


def deviations(result: Result, name: str) -> dict[str, tuple[float, float]]:
    """The distance from the truth and the error bar of ⟨x⟩, ⟨p⟩, ⟨n⟩, the figures of merit and the corner of ρ."""
    state = named_state(STATES[name])
    rho, gaussian = state.density_matrix(max(state.dim, 4)), as_gaussian(state)
    a = np.sqrt(np.arange(1, len(rho))) @ rho.diagonal(-1)
    exact = {"x": a.real, "p": a.imag, "n": np.arange(len(rho)) @ rho.diagonal().real}
    exact |= {"purity": merit.purity(rho), "wigner_origin": merit.wigner_origin(rho)}
    if gaussian:
        least, greatest = 10 * np.log10(4 * np.linalg.eigvalsh(gaussian.covariance))
        exact |= {"min_variance_db": least, "max_variance_db": greatest}
    estimates = {**result.merit, **result.observables}
    found = {key: (estimates[key].value - value, estimates[key].error) for key, value in exact.items()}
    for n, m in zip(*np.tril_indices(min(len(result.rho.value), 4)), strict=True):
        deviation = result.rho.value[n, m] - rho[n, m]
        found[f"Re rho[{n},{m}]"] = deviation.real, result.rho.error_real[n, m]
        if n > m:
            found[f"Im rho[{n},{m}]"] = deviation.imag, result.rho.error_imag[n, m]
    return {key: pair for key, pair in found.items() if np.isfinite(pair).all()}


def _run(case: tuple[str, str, str], method: str, size: int, seed: int) -> tuple[dict, list[str]]:
    result = analyse(correlated(*case, size, seed), method, **({"bootstrap": 30} if method == "maxlik" else {}))
    alarms = [notice.code for notice in result.warnings if "error bars allow for it" not in notice.message]
    return deviations(result, case[0]), alarms


def _row(labels: tuple[str, ...], found: list[dict], alarms: list[str]) -> str:
    """The coverage of all 95% intervals, and for each quantity its errors over its scatter."""
    keys = [key for key, count in Counter(chain(*found)).items() if count > len(found) / 2]
    pulls = {key: np.array([run[key][0] / run[key][1] for run in found if key in run]) for key in keys}
    ratios = {key: np.mean(each**2) ** -0.5 for key, each in pulls.items()}
    covered = {key: np.mean(abs(each) <= 1.96) for key, each in pulls.items()}
    least, largest = min(covered, key=covered.__getitem__), max(ratios, key=ratios.__getitem__)
    cells = (
        f"{np.mean([*covered.values()]):.1%}",
        f"{covered[least]:.1%}, {least}",
        f"{np.median([*ratios.values()]):.2f}",
        f"{ratios[largest]:.2f}, {largest}",
        ", ".join(f"{code}: {count}" for code, count in Counter(alarms).items()) or "none",
    )
    return f"| {' | '.join(labels + cells)} |"


@click.command()
@click.option("--runs", default=100)
@click.option("--samples", default=24_000)
@click.option("--method", "methods", multiple=True, type=click.Choice(list(METHODS)))
@click.option("--case", "numbers", multiple=True, type=int)
@click.option("--jobs", default=1)
def main(runs: int, samples: int, methods: tuple[str, ...], numbers: tuple[int, ...], jobs: int) -> None:
    print("| Method | Case | Coverage | Least | Error over scatter, median | Largest | Other warnings |")
    print("|---" * 7 + "|")
    with open_runner(jobs, None, seconds=runs * 0.2) as runner:
        for method in methods or METHODS:
            everything, every_alarm = [], []
            for number in numbers or range(len(CASES)):
                case, seeds = CASES[number], range(10_000 * number, 10_000 * number + runs)
                if method != "gaussian" or as_gaussian(named_state(STATES[case[0]])):
                    found, alarms = zip(*runner.map(partial(_run, case, method, samples), seeds), strict=True)
                    print(_row((method, ", ".join(case)), list(found), list(chain(*alarms))), flush=True)
                    everything += found
                    every_alarm += chain(*alarms)
            print(_row((method, "all"), everything, every_alarm), flush=True)


if __name__ == "__main__":
    main()
