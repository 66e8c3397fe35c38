"""What `track` achieves on simulated scans: the error of the phase, the coverage of later error bars, and refusals.

    python -m benchmarks.tracking [phases] [coverage] [fringes] [awkward] [refusals] [speed] [--scale 0.1] [--jobs 2]

It prints the figures of docs/reference/accuracy.md. Every run is seeded, so only the speed depends on the machine.
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import lfilter

import qhtcli
from benchmarks.experiments import Experiment
from benchmarks.scan_apparatus import Scan, phase_error, record, stated_error, tracked_truth
from qhtcli.core.mapping import Runner
from qhtcli.parallel.runner import open_runner
from qhtcli.physics import merit

STATES = {
    "α = 0.5": ("coherent:alpha=0.4+0.3j", 1.0),
    "α = 2": ("coherent:alpha=1.6+1.2j", 1.0),
    "3 dB": ("squeezed:db=3,angle=20deg", 0.8),
    "6 dB": ("squeezed:db=6,angle=20deg", 0.8),
    "Kitten": ("cat:alpha=1.2,parity=odd", 0.7),
    "0 + 1": ("qubit", 1.0),
}
"""Each with its efficiency."""

_experiment = cache(Experiment)


@dataclass(frozen=True)
class Case:
    state: str
    shape: str
    size: int = 200_000
    options: Mapping[str, Any] = field(default_factory=dict)
    """Those of `record`."""

    @property
    def experiment(self) -> Experiment:
        return _experiment(*STATES.get(self.state, (self.state, 1.0)))

    def recorded(self, seed: int) -> tuple[qhtcli.Samples, Scan]:
        warnings.simplefilter("ignore", qhtcli.QhtWarning)
        return record(self.experiment, self.shape, self.size, seed, **self.options)

    def __str__(self) -> str:
        options = "".join(f", {key} {value:.3g}" for key, value in self.options.items() if value is not True)
        return f"{self.state}, {self.shape}{' with voltage' * ('voltage' in self.options)}{options} | {self.size:,}"


VOLTAGE = {"voltage": True}
SOUND = [
    Case("α = 0.5", "sawtooth"),
    Case("α = 2", "triangle", options=VOLTAGE),
    Case("3 dB", "sawtooth"),
    Case("6 dB", "ramp"),
    Case("Kitten", "triangle", options=VOLTAGE),
    Case("0 + 1", "sawtooth"),
    Case("α = 2", "sawtooth", 1_000_000),
]
AWKWARD = [
    Case(state, shape, 100_000, {"sweeps": 10, **options})
    for shape, options in (
        ("sine", {}),
        ("sine", VOLTAGE),
        ("triangle", {}),
        ("triangle", {"travel": 1.3 * np.pi}),
        ("sawtooth", {"travel": 1.3 * np.pi}),
        ("sawtooth", {"drift": 1}),
    )
    for state in ("α = 2", "6 dB")
]
"""Scans that the method was not made for. It must be right, warn or refuse."""


def _phase_error(case: Case, seed: int) -> float:
    samples, truth = case.recorded(seed)
    return phase_error(qhtcli.track(samples), truth)


def phases(runs: int, runner: Runner) -> None:
    noises = {f"Fringe, {noise:.0%} noise": noise for noise in (0.1, 0.05)}
    print(f"| Rms mrad over {runs} runs | {' | '.join([*STATES, *noises])} |\n{'|---' * 9}|")
    for shape, options in (("ramp", {}), ("sawtooth", {}), ("triangle", VOLTAGE)):
        cases = [Case(state, shape, options=options) for state in STATES]
        cases += [Case("vacuum", shape, options={**options, "fringe": noise}) for noise in noises.values()]
        errors = np.array([list(runner.map(partial(_phase_error, case), range(runs))) for case in cases])
        print(f"| {shape} | {' | '.join(f'{e:.1f}' for e in 1000 * np.sqrt(np.mean(errors**2, axis=1)))} |", flush=True)


def deviations(case: Case, seed: int, dim: int = 3) -> tuple[dict[str, float], bool] | None:
    """(estimate − truth)/error of ⟨n⟩, the least variance and the low elements, and whether `optimize` warned.

    None if the record is refused.
    """
    try:
        tracked = qhtcli.track(case.recorded(seed)[0])
    except qhtcli.QhtError:
        return None
    result, rho = qhtcli.optimize(tracked, dim=dim), tracked_truth(case.experiment.state, tracked)
    n, least = np.diagonal(rho).real @ np.arange(len(rho)), merit.squeezing(rho).least
    pairs = {"n": (result.observables["n"], n), "dB": (result.merit["min_variance_db"], least)}
    found = {name: (estimate.value - truth) / estimate.error for name, (estimate, truth) in pairs.items()}
    for row, column in zip(*np.tril_indices(dim), strict=True):
        difference = result.rho.value[row, column] - rho[row, column]
        found[f"rho[{row},{column}]"] = difference.real / result.rho.error_real[row, column]
    warned = any(notice.code != "truncation" for notice in result.warnings)  # The dimension is too small on purpose.
    return {name: z for name, z in found.items() if np.isfinite(z)}, warned


def coverage(cases: list[Case], runs: int, runner: Runner) -> None:
    """Bias and coverage are those of the runs that gave no warning."""
    print(f"| Scan | Samples | Of {runs}: refused, warned | Worst bias, σ | Coverage: mean, worst |\n{'|---' * 5}|")
    for case in cases:
        found = [each for each in runner.map(partial(deviations, case), range(runs)) if each]
        rows, figures = [row for row, warned in found if not warned], "– | –"
        if rows:
            z = np.ma.masked_invalid([[row.get(key, np.nan) for key in rows[0]] for row in rows])
            bias, covered = z.mean(axis=0), (np.abs(z) < 1.96).mean(axis=0)
            worst = int(np.abs(bias).argmax())
            figures = f"{bias[worst]:+.2f} ({list(rows[0])[worst]}) | {covered.mean():.0%}, {covered.min():.0%}"
        print(f"| {case} | {runs - len(found)}, {len(found) - len(rows)} | {figures} |", flush=True)


def _with_fringe(case: Case, largest: float, seed: int) -> tuple[float, float, float, bool]:
    """The phase's true and stated error, the squeezing's (estimate − truth)/error, and whether `track` warned."""
    harmonics = tuple(np.random.default_rng([seed, 1]).uniform(0, largest, 2))
    samples, truth = replace(case, options={**case.options, "fringe": 0.03, "harmonics": harmonics}).recorded(seed)
    tracked = qhtcli.track(samples)
    least = qhtcli.reconstruct(tracked, method="gaussian", dim=0).merit["min_variance_db"]
    miss = (least.value + 10) / least.error
    return phase_error(tracked, truth), stated_error(tracked), miss, bool(tracked._info.warnings)


def fringes(runs: int, runner: Runner) -> None:
    """10 dB of squeezing, and a fringe with 3% of noise whose harmonics 2 and 3 have random sizes and phases."""
    print(f"| Scan | Samples | Harmonics | True mrad | Stated mrad | Of {runs}: warned | Coverage |\n{'|---' * 7}|")
    drives = [("ramp", {}), ("sawtooth", {"sweeps": 6}), ("triangle", {"sweeps": 6})]
    for largest in (0.05, 0):
        for shape, options in (*drives, ("triangle", {"sweeps": 6, **VOLTAGE})):
            case = Case("squeezed:db=10,angle=20deg", shape, 60_000, options)
            true, stated, miss, warned = np.transpose([*runner.map(partial(_with_fringe, case, largest), range(runs))])
            errors = " | ".join(f"{1000 * np.sqrt(np.mean(each**2)):.1f}" for each in (true, stated))
            covered = np.mean(np.abs(miss) < 1.96)
            print(f"| {case} | up to {largest:.0%} | {errors} | {warned.sum():.0f} | {covered:.0%} |", flush=True)


def _is_refused(samples: qhtcli.Samples) -> bool:
    try:
        qhtcli.track(samples)
    except qhtcli.QhtError:
        return True
    return False


def _refuses_noise(state: str, correlation: float, seed: int) -> bool:
    rng = np.random.default_rng(seed)
    x = _experiment(state).at(np.zeros(int(10 ** rng.uniform(3.5, 5.3))), rng)
    return _is_refused(qhtcli.Samples(lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], x)))


def _refuses_drift(state: str, seed: int) -> bool:
    return _is_refused(Case(state, "free", options={"drift": 0.3 * 2 ** (seed % 5)}).recorded(seed)[0])


def refusals(runs: int, runner: Runner) -> None:
    for state in ("vacuum", "thermal:nbar=1", "fock:n=1"):
        for correlation in (0, 0.3):
            refused = sum(runner.map(partial(_refuses_noise, state, correlation), range(runs)))
            print(f"{state}, neighbours correlated by {correlation}: {refused} of {runs} refused", flush=True)
    count = max(runs // 25, 1)
    for state in STATES:
        refused = sum(runner.map(partial(_refuses_drift, state), range(count)))
        print(f"{state}, drifting freely: {refused} of {count} refused", flush=True)


_TIMED = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run([sys.executable, "-m", "qhtcli", "track", "-q", sys.argv[1], "-o", sys.argv[2]], check=True)
print(f"{time.perf_counter() - start:.1f} s, {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3:.0f} MB")
"""
"""Run in a small process of its own, since a child's peak memory starts from its parent's. For Linux."""


def speed(runs: int, runner: Runner) -> None:
    with tempfile.TemporaryDirectory() as folder:
        given, tracked = Path(folder, "scan.h5"), Path(folder, "tracked.h5")
        for size, sweeps in ((10**6, 20), (10**7, 20), (10**7, 200)):
            qhtcli.save(given, Case("α = 2", "sawtooth", size, {"sweeps": sweeps}).recorded(1)[0])
            print(f"{size:,} samples in {sweeps} sweeps:", flush=True)
            for _ in range(runs):
                subprocess.run([sys.executable, "-c", _TIMED, given, tracked], check=True)


def main() -> None:
    parts = {
        "phases": (phases, 10),
        "coverage": (partial(coverage, SOUND), 60),
        "fringes": (fringes, 30),
        "awkward": (partial(coverage, AWKWARD), 20),
        "refusals": (refusals, 1000),
        "speed": (speed, 2),
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of runs")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    with open_runner(options.jobs, None, seconds=1e3) as runner:
        for name in options.parts or parts:
            measure, runs = parts[name]
            measure(max(round(options.scale * runs), 1), runner)
            print()


if __name__ == "__main__":
    # Workers unpickle the functions by the module's name, which must not be __main__.
    from benchmarks import tracking

    tracking.main()
