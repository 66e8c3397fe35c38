"""Kernels, adaptive kernels and maximum likelihood on the same simulated runs: error and coverage.

Run as `python -m benchmarks.methods`. It prints the tables of docs/reference/accuracy.md.
"""

import warnings
from dataclasses import dataclass
from functools import partial

import click
import numpy as np

import qhtcli
from benchmarks.experiments import Experiment
from qhtcli.core.errors import QhtWarning
from qhtcli.core.result import Result
from qhtcli.fitting.error_bars import fidelity_estimate
from qhtcli.parallel.runner import open_runner
from qhtcli.physics import merit

METHODS = ("kernel", "adaptive", "maxlik")
LARGE = 0.05
"""An element counts as large from this size on."""


@dataclass(frozen=True)
class Case:
    label: str
    state: str
    design: str
    efficiency: float
    dim: int


CASES = (
    Case("Coherent, α = 1 + 0.5i", "coherent:alpha=1+0.5j", "random", 1.0, 10),
    Case("Cat, α = 1.5, 30 phases", "cat:alpha=1.5", "equal", 1.0, 14),
    Case("Thermal, n̄ = 0.5", "thermal:nbar=0.5", "random", 1.0, 12),
    Case("Rank 2, sine sweep, η = 0.8", "random", "sine", 0.8, 6),
    Case("One photon, η = 0.7", "fock:n=1", "random", 0.7, 5),
    Case("Squeezed, 6 dB less 15%", "squeezed:db=6,angle=30deg,loss=0.15", "random", 1.0, 16),
    Case("Kitten, 20% loss", "cat:alpha=1+0.5j,parity=odd,loss=0.2", "equal", 1.0, 9),
)


def _numbers(result: Result, case: Case, experiment: Experiment) -> dict[str, np.ndarray]:
    """For each group of numbers, their deviations from the truth and their error bars, as two rows."""
    truth, rho, n = experiment.state.density_matrix(case.dim), result.rho, result.observables["n"]
    whole = experiment.state.density_matrix(experiment.state.dim)
    lower, below = np.tril_indices(case.dim), np.tril_indices(case.dim, -1)

    def parts(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
        return np.concatenate([real[lower], imag[below]])

    deviation = rho.value - truth
    elements = np.array([parts(deviation.real, deviation.imag), parts(rho.error_real, rho.error_imag)])
    large = parts(abs(truth), abs(truth)) >= LARGE
    numbers = {
        "⟨n⟩": np.array([[n.value - np.diagonal(whole).real @ np.arange(len(whole))], [n.error]]),
        "large elements": elements[:, large],
        "small elements": elements[:, ~large],
    }
    if fit := result.likelihood:
        figures = {
            "purity": (fit.merit["purity"], merit.purity(whole)),
            "W(0,0)": (fit.merit["wigner_origin"], merit.wigner_origin(whole)),
            "negative volume": (fit.merit["negative_volume"], merit.negative_volume(whole)),
            "least variance": (fit.merit["min_variance_db"], merit.squeezing(whole).least),
            "fidelity": (fidelity_estimate(result, experiment.state), 1),
        }
        numbers |= {name: np.array([[found.value - true], [found.error]]) for name, (found, true) in figures.items()}
    return numbers


def one_run(case: Case, size: int, replicas: int, seed: int) -> list[dict[str, np.ndarray]]:
    """`_numbers` of each of METHODS."""
    experiment = Experiment(case.state, case.efficiency)
    samples = experiment.run(case.design, size, np.random.default_rng(seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", QhtWarning)
        results = (
            qhtcli.reconstruct(samples, dim=case.dim),
            qhtcli.optimize(samples, dim=case.dim),
            qhtcli.reconstruct(samples, dim=case.dim, method="maxlik", bootstrap=replicas, seed=seed),
        )
    return [_numbers(result, case, experiment) for result in results]


@dataclass(frozen=True)
class Score:
    """Over the runs, and pooled over the numbers of a group."""

    error: float
    """Root mean square deviation from the truth."""
    error_bar: float
    """Root mean square error bar, in units of `error`."""
    coverage: float
    """How often 1.96 error bars reach the truth."""

    @classmethod
    def of(cls, runs: list[np.ndarray]) -> "Score":
        deviations, bars = np.swapaxes(runs, 0, 1)
        error = np.sqrt(np.mean(deviations**2))
        return cls(error, np.sqrt(np.mean(bars**2)) / error, np.mean(abs(deviations) <= 1.96 * bars))


def _print_tables(scores: dict[Case, list[dict[str, Score]]]) -> None:
    print("| State | Numbers | Error: adaptive, maxlik | Coverage, %: kernel, adaptive, maxlik |\n" + "|---" * 4 + "|")
    for case, by_method in scores.items():
        for place, group in enumerate(by_method[0]):
            row = [method[group] for method in by_method]
            errors = ", ".join(f"{each.error / row[0].error:.2f}" for each in row[1:])
            coverages = ", ".join(f"{100 * each.coverage:.0f}" for each in row)
            print(f"| {'' if place else case.label} | {group} | {errors} | {coverages} |")
    names = list(next(iter(scores.values()))[-1])
    print(f"\n| State | {' | '.join(names)} |\n" + "|---" * (len(names) + 1) + "|")
    for case, (*_, fitted) in scores.items():
        figures = (f"{100 * each.coverage:.0f}, {each.error_bar:.2f}" for each in fitted.values())
        print(f"| {case.label} | {' | '.join(figures)} |")


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--runs", default=100, help="Runs of each state.")
@click.option("--samples", default=30_000, help="Samples in a run.")
@click.option("--bootstrap", default=30, help="Replicas in a run.")
@click.option("--only", default="", help="The states whose label has this text.")
@click.option("--jobs", type=int, help="Processes.")
def main(runs: int, samples: int, bootstrap: int, only: str, jobs: int | None) -> None:
    scores = {}
    with open_runner(jobs, None, seconds=runs * len(CASES) * 0.5) as runner:
        for case in (case for case in CASES if only in case.label):
            found = list(runner.map(partial(one_run, case, samples, bootstrap), range(runs)))
            by_method = zip(*found, strict=True)
            scores[case] = [{key: Score.of([run[key] for run in each]) for key in each[0]} for each in by_method]
    _print_tables(scores)


if __name__ == "__main__":
    from benchmarks import methods  # Under its own name, by which the workers can import it.

    methods.main()
