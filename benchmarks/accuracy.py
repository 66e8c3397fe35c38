"""Bias, squared error and coverage of `optimize` with no options, and how often sound data is warned of.

    python -m benchmarks.accuracy [--scale 0.1] [--jobs 2]

It prints Markdown tables. Every run is seeded by its case and number, so the figures do not depend on --jobs.
"""

import argparse
import warnings
import zlib
from collections import Counter
from dataclasses import dataclass
from functools import cache

import numpy as np

import qhtcli
from benchmarks.experiments import DESIGNS, Experiment
from qhtcli.core.mapping import Runner
from qhtcli.core.result import Estimates, Result
from qhtcli.core.samples import ArraySource
from qhtcli.homodyne.description import describe
from qhtcli.parallel.runner import open_runner
from qhtcli.physics.observables import DEFAULT_OBSERVABLES, parse_observable

STATES = {
    "coherent": "coherent:alpha=1.5+0.87j",
    "squeezed": "squeezed:nbar=1,angle=30deg",
    "cat": "cat:alpha=1.5+0.87j",
    "Fock": "fock:n=2",
    "random": "random",
}
FIT_IN_EIGHT_PHASES = ("Fock", "random")
RUNS = {3000: 200, 30_000: 100, 1_000_000: 50}
DIM = 8
NAMES = [name for name in DEFAULT_OBSERVABLES if name != "a"]
"""The parts of `a` are x and p again."""
LOWER, BELOW = np.tril_indices(DIM), np.tril_indices(DIM, -1)
TARGETS = [
    *(
        f"{part} rho[{n},{m}]"
        for part, indices in (("Re", LOWER), ("Im", BELOW))
        for n, m in zip(*indices, strict=True)
    ),
    *NAMES,
]


@dataclass(frozen=True)
class Case:
    state: str
    design: str
    samples: int
    efficiency: float = 1.0

    def rng(self, run: int) -> np.random.Generator:
        return np.random.default_rng([zlib.crc32(repr(self).encode()), run])

    @property
    def experiment(self) -> Experiment:
        return _experiment(STATES[self.state], self.efficiency)


_experiment = cache(Experiment)


def cases() -> list[Case]:
    pairs = [(s, d) for d in DESIGNS for s in STATES if d != "uneven" or s in FIT_IN_EIGHT_PHASES]
    lossy = [Case(s, d, 30_000, 0.8) for s, d in pairs if d in ("random", "equal", "uneven")]
    return [Case(s, d, size) for size in RUNS for s, d in pairs] + lossy


def _by_target(real: np.ndarray, imag: np.ndarray, observables: list[float]) -> np.ndarray:
    """Elements past the dimension that the run chose are NaN."""
    real, imag = (
        np.pad(part[:DIM, :DIM], (0, max(DIM - len(part), 0)), constant_values=np.nan) for part in (real, imag)
    )
    return np.concatenate([real[LOWER], imag[BELOW], observables])


def _flat(estimates: Estimates | Result) -> list[np.ndarray]:
    rho, found = estimates.rho, [estimates.observables[name] for name in NAMES]
    return [
        _by_target(rho.value.real, rho.value.imag, [each.value.real for each in found]),
        _by_target(rho.error_real, rho.error_imag, [each.error for each in found]),
    ]


def _truth(case: Case) -> np.ndarray:
    rho = case.experiment.state.density_matrix(max(case.experiment.state.dim, DIM))
    return _by_target(rho.real, rho.imag, [parse_observable(name).expectation(rho).real for name in NAMES])


def _run(task: tuple[Case, int]) -> tuple[np.ndarray, list[str]]:
    """The optimised values and errors, the plain ones, and the warning codes."""
    case, run = task
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qhtcli.QhtWarning)
        result = qhtcli.optimize(case.experiment.run(case.design, case.samples, case.rng(run)))
    assert result.plain
    return np.array(_flat(result) + _flat(result.plain)), [notice.code for notice in result.warnings]


def _coverage(scores: np.ndarray) -> float:
    """The share of 95% intervals that hold the truth, from the deviations in units of their errors."""
    return float(np.mean(np.abs(scores[np.isfinite(scores)]) < 1.96))


def measure(case: Case, runs: int, runner: Runner) -> tuple[str, list[list[str]]]:
    """A row of the table, and each run's warnings."""
    numbers, codes = zip(*runner.map(_run, [(case, run) for run in range(runs)]), strict=True)
    value, error, plain, plain_error = np.transpose(numbers, (1, 0, 2))
    # A target counts if nearly every run has it, so that the choice of dimension selects nothing.
    kept = np.isfinite(value).mean(axis=0) > 0.95
    off, plain_off = (value - _truth(case))[:, kept], (plain - _truth(case))[:, kept]
    scores = off / error[:, kept], plain_off / plain_error[:, kept]
    bias = np.abs(np.nanmean(off, axis=0)) / np.nanstd(off, axis=0) * np.sqrt(runs)
    plain_squares = np.nanmean(plain_off**2, axis=0)
    ratios = np.nanmean(off**2, axis=0) / plain_squares
    noise = np.nanstd(off**2 - ratios * plain_off**2, axis=0) / plain_squares / np.sqrt(runs)
    worst, names = ratios.argmax(), np.array(TARGETS)[kept]
    cells = [
        *(case.state, case.design, f"{case.samples:,}", f"{case.efficiency:g}", str(runs), str(kept.sum())),
        ", ".join(f"{100 * _coverage(each):.1f}" for each in scores),
        ", ".join(f"{100 * _coverage(each[:, names == 'g2']):.1f}" for each in scores),
        f"{bias.max():.1f}",
        *(f"{ratio:.2f}" for ratio in (ratios[0], ratios[names == "n"][0], np.exp(np.log(ratios).mean()))),
        f"{ratios[worst]:.2f} ± {noise[worst]:.2f}",
    ]
    return "| " + " | ".join(cells) + " |", list(codes)


def _headline_run(seed: int) -> tuple[float, float, float]:
    rho = qhtcli.optimize(qhtcli.simulate("coherent:alpha=2+1j", 10**6, seed=seed)).rho
    assert rho.gamma is not None
    return rho.value[0, 0].real - np.exp(-5), rho.error_real[0, 0], rho.gamma[0, 0]


def headline(runs: int, runner: Runner) -> str:
    """rho[0,0] of a coherent state with |α|² = 5, from 10⁶ samples at random phases."""
    off, error, gamma = np.transpose(list(runner.map(_headline_run, range(runs))))
    return (
        f"Over {runs} runs, γ has the median {np.median(gamma):.3f}, spans {gamma.min():.3f} to {gamma.max():.3f}, and "
        f"is at least 0.95 in {np.sum(gamma >= 0.95)}. The scatter is {np.sqrt(np.mean((off / error) ** 2)):.2f} "
        f"stated errors, the bias {np.mean(off / error):.2f}, the coverage {_coverage(off / error):.1%}."
    )


def _describe(task: tuple[Case, int, int]) -> list[str]:
    case, phases, run = task
    phi = np.arange(case.samples) % phases * np.pi / phases
    return [notice.code for notice in describe([ArraySource(case.experiment.at(phi, case.rng(run)), phi)]).warnings]


def _alarms(label: str, runs: list[list[str]]) -> str:
    counts = Counter(code for codes in runs for code in set(codes))
    found = ", ".join(f"`{code}` {count}" for code, count in counts.most_common()) or "none"
    return f"| {label} | {len(runs):,} | {sum(map(bool, runs))} | {found} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of runs")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--only", default="", help="the cases whose description has this text")
    options = parser.parse_args()
    headings = "State | Design | N | η | Runs | Targets | Coverage | Of g2 | Bias | rho[0,0] | n | Typical | Worst"
    by_design: dict[str, list[list[str]]] = {}
    with open_runner(options.jobs, None, seconds=1e3) as runner:
        print(headline(max(round(200 * options.scale), 5), runner))
        print(f"\n| {headings} |\n|{'---|' * 13}", flush=True)
        for case in (case for case in cases() if options.only in repr(case)):
            runs = RUNS[case.samples] * (4 if case.design == "averaged" else 1)  # It has few targets to pool.
            row, codes = measure(case, max(round(options.scale * runs), 5), runner)
            by_design.setdefault(case.design, []).extend(codes)
            print(row, flush=True)
        print("\n| Sound data | Runs | Warned | Codes |\n|---|---|---|---|")
        for design, codes in by_design.items():
            print(_alarms(design, codes))
        for phases, each in ((12, 40), (25, 40), (6, 150), (12, 400)):
            few = [Case(state, "equal", phases * each) for state in STATES]
            tasks = [(case, phases, run) for case in few for run in range(round(200 * options.scale))]
            print(_alarms(f"{phases} phases of {each} samples", list(runner.map(_describe, tasks))), flush=True)


if __name__ == "__main__":
    # Workers unpickle the functions by the module's name, which must not be __main__.
    from benchmarks import accuracy

    accuracy.main()
