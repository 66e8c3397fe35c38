"""How well `extract` finds a mode, and whether its error bars hold, on a simulated apparatus.

Run as `python -m benchmarks.modes`. It prints the figures of docs/reference/accuracy.md.
"""

import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import click
import numpy as np

import qhtcli
from benchmarks.trace_apparatus import Apparatus, digitise, pulse_train, write_lecroy

SEGMENTS, EFFICIENCY, PHOTON = 10_000, 0.7, "fock:n=1"
USUAL = Apparatus()


@dataclass(frozen=True)
class Case:
    label: str
    state: str = PHOTON
    apparatus: Apparatus = USUAL
    efficiency: float = EFFICIENCY
    mode: str = "auto"
    background: Callable[[np.ndarray], np.ndarray] | None = None
    """The variance of steady light around the mode, from the phase."""


CASES = [
    Case("Photon"),
    Case("Photon, `--mode exponential`", mode="exponential"),
    Case("Photon at η = 0.15", efficiency=0.15),
    Case("Photon, wander as large as the shot noise", apparatus=replace(USUAL, wander=1)),
    Case("Photon, pickup of twice the shot noise", apparatus=replace(USUAL, pickup=2)),
    Case("Photon, a detector of 12 MHz", apparatus=replace(USUAL, bandwidth=12e6)),
    Case("Photon, a pulsed local oscillator", apparatus=replace(USUAL, pulsed=True)),
    Case("Photon, trigger jitter of 2 ns rms", apparatus=replace(USUAL, jitter=2e-9)),
    Case("Photon, trigger jitter of 10 ns rms", apparatus=replace(USUAL, jitter=10e-9)),
    Case("Photon, a background of 3 dB of squeezing", background=lambda phi: 1.25 + 0.75 * np.cos(2 * phi)),
    Case("Photon, a background of 6 dB of squeezing", background=lambda phi: 2.125 + 1.875 * np.cos(2 * phi)),
    Case("Photon, a background of 10 dB of squeezing", background=lambda phi: 5.05 + 4.95 * np.cos(2 * phi)),
    Case("3 dB of squeezing, scanned", "squeezed:db=3"),
    Case("α = 1, scanned", "coherent:alpha=1"),
]


@dataclass(frozen=True)
class Run:
    samples: qhtcli.Samples
    true_x: np.ndarray
    codes: set[str]

    @property
    def weights(self) -> np.ndarray:
        return self.samples._info.mode.weights


def extracted(folder: Path, **options: object) -> tuple[qhtcli.Samples, set[str]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qhtcli.QhtWarning)
        samples = qhtcli.extract(folder / "signal.trc", vacuum=folder / "vacuum.trc", **options)
    return samples, {notice.code for notice in samples._info.warnings}


def run(case: Case, seed: int, folder: Path) -> Run:
    """Signal and vacuum through an 8-bit converter, LeCroy files and `extract`."""
    rng, apparatus = np.random.default_rng([seed, 1]), case.apparatus
    drawn = qhtcli.simulate(case.state, SEGMENTS, efficiency=case.efficiency, seed=seed)
    x, phi = drawn.x[np.argsort(drawn.phi)], np.sort(drawn.phi)
    signal = apparatus.segments(rng, SEGMENTS, x, case.background(phi) if case.background else None)
    step = signal.std(axis=0).max() / 22
    for name, segments in (("signal", signal), ("vacuum", apparatus.segments(rng, SEGMENTS))):
        write_lecroy(folder / f"{name}.trc", digitise(segments, step), 1e-3, 1 / apparatus.rate)
    np.save(folder / "phases.npy", phi)
    samples, codes = extracted(folder, mode=case.mode, phase_file=folder / "phases.npy")
    return Run(samples, x, codes)


def overlaps(runs: int, folder: Path) -> None:
    print("| Light and apparatus | Overlap, mean | Least | Efficiency | Warnings |\n|---|---|---|---|---|")
    for case in CASES:
        done = [run(case, seed, folder) for seed in range(runs)]
        found = [case.apparatus.overlap(one.weights) for one in done]
        # The slope of the samples against the mode's true quadratures counts the folds and the jitter too.
        efficiency = np.mean([np.polyfit(one.true_x, one.samples.x, 1)[0] ** 2 for one in done])
        codes = ", ".join(sorted(set().union(*(one.codes for one in done))))
        print(f"| {case.label} | {np.mean(found):.3f} | {min(found):.3f} | {efficiency:.3f} | {codes} |", flush=True)


def coverage(runs: int, folder: Path) -> None:
    """rho[1,1] against the truth for the weights that were used."""
    print("\n| Light | Bias, σ | Scatter, σ | Covered by 95% | `no-mode` |\n|---|---|---|---|---|")
    for case in (Case("Vacuum", "vacuum"), Case("Photon"), Case("Photon at η = 0.07", efficiency=0.07)):
        scores, warned = [], 0
        for seed in range(100, 100 + runs):
            done = run(case, seed, folder)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", qhtcli.QhtWarning)
                rho = qhtcli.reconstruct(done.samples, dim=3).rho
            truth = case.efficiency * USUAL.efficiency(done.weights) * (case.state == PHOTON)
            scores.append((rho.value[1, 1].real - truth) / rho.error_real[1, 1])
            warned += "no-mode" in done.codes
        figures = f"{np.mean(scores):+.2f} | {np.std(scores):.2f} | {np.mean(np.abs(scores) < 1.96):.0%}"
        print(f"| {case.label} | {figures} | {warned} of {runs} |", flush=True)


def trains(folder: Path, pulses: int = 60_000) -> None:
    """A period of 16.578 points at 1.25 GS/s, which drifts by 5 ppm."""
    print("\n| Detector | AC coupling | Efficiency | Neighbours' correlation |\n|---|---|---|---|")
    rng, x = np.random.default_rng(1), qhtcli.simulate(PHOTON, pulses, efficiency=EFFICIENCY, seed=1).x
    for bandwidth, coupling in ((40, 0), (40, 5), (75, 1), (150, 0), (150, 5)):
        for name, quadratures in (("signal", x), ("vacuum", rng.normal(0, 0.5, pulses))):
            record = pulse_train(rng, quadratures, bandwidth=bandwidth / 1250, coupling=coupling / 1250)
            write_lecroy(folder / f"{name}.trc", digitise(record[None], 0.12), 1e-3, 0.8e-9)
        found = extracted(folder, pulse_rate="auto", phases="none")[0].x[: pulses - 3]
        efficiency = max(np.polyfit(x[first : first + len(found)], found, 1)[0] ** 2 for first in range(3))
        neighbours = np.corrcoef(found[1:], found[:-1])[0, 1]
        print(f"| {bandwidth} MHz | {coupling} MHz | {efficiency:.3f} | {neighbours:+.3f} |", flush=True)


@click.command()
@click.option("--runs", default=5, help="Runs for each overlap.")
@click.option("--coverage-runs", default=100, help="Runs for each coverage.")
def main(runs: int, coverage_runs: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        if runs:
            overlaps(runs, Path(name))
            trains(Path(name))
        if coverage_runs:
            coverage(coverage_runs, Path(name))


if __name__ == "__main__":
    main()
