"""What `track` achieves on simulated scans: the error of the phase, the coverage of later error bars, and refusals.

Run one part with `python -m benchmarks.tracking phases|coverage|refusals|speed`, or all of them with no name.
"""

import argparse
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import qhtcli
from benchmarks.scans import as_state, measure, phase_error, scan, tracked_truth

STATES = {
    "α = 0.5": ("coherent:alpha=0.4+0.3j", 1.0),
    "α = 2": ("coherent:alpha=1.6+1.2j", 1.0),
    "3 dB": ("squeezed:db=3,angle=20deg", 0.8),
    "6 dB": ("squeezed:db=6,angle=20deg", 0.8),
    "Kitten": ("cat:alpha=1.2,parity=odd", 0.7),
    "|0⟩ + i|1⟩": (np.array([1, 1j]) / np.sqrt(2), 1.0),
}
SHAPES = ("ramp", "sawtooth", "triangle")
"""The triangle comes with its voltage."""

COVERAGE_CASES = [
    ("α = 0.5", "sawtooth", 200_000),
    ("α = 2", "triangle", 200_000),
    ("3 dB", "sawtooth", 200_000),
    ("6 dB", "ramp", 200_000),
    ("Kitten", "triangle", 200_000),
    ("|0⟩ + i|1⟩", "sawtooth", 200_000),
    ("α = 2", "sawtooth", 1_000_000),
]


def record(state, efficiency, shape, size, seed, *, voltage=False, fringe=0.0, **options):
    """Samples without phases, and their true phases. `fringe` is the noise of a fringe of amplitude 1."""
    rng = np.random.default_rng(seed)
    truth = scan(shape, size, rng, **options)
    monitors = {"piezo": truth.voltage + rng.normal(0, 0.003, size)} if voltage else {}
    monitors |= {"fringe": np.cos(truth.phase + 1) + rng.normal(0, fringe, size)} if fringe else {}
    return qhtcli.Samples(measure(state, truth.phase, rng, efficiency), None, efficiency, **monitors), truth.phase


def phases(runs: int) -> None:
    print(f"Rms phase error in mrad, over {runs} runs of 200,000 samples")
    print(f"{'':10}", *(f"{name:>11}" for name in [*STATES, "10% fringe"]))
    cases = [(*case, 0.0) for case in STATES.values()] + [("vacuum", 1.0, 0.1)]
    for shape in SHAPES:
        row = []
        for state, efficiency, fringe in cases:
            errors = []
            for seed in range(runs):
                samples, truth = record(state, efficiency, shape, 200_000, seed, voltage=shape == "triangle", fringe=fringe)
                errors.append(phase_error(qhtcli.track(samples), truth))
            row.append(1000 * np.sqrt(np.mean(np.square(errors))))
        print(f"{shape:10}", *(f"{error:11.0f}" for error in row), flush=True)


def deviations(state, tracked, dim=3) -> dict[str, float]:
    """(estimate − truth)/error for ⟨n⟩, the least variance and the low elements, as `optimize` gives them."""
    result, rho = qhtcli.optimize(tracked, dim=dim), tracked_truth(as_state(state), tracked)
    lower = np.diag(np.sqrt(np.arange(1.0, len(rho))), 1)
    a, n = np.trace(rho @ lower), np.diagonal(rho).real @ np.arange(len(rho))
    least = 1 + 2 * (n - abs(a) ** 2) - 2 * abs(np.trace(rho @ lower @ lower) - a**2)
    pairs = {"n": (result.observables["n"], n), "dB": (result.merit["min_variance_db"], 10 * np.log10(least))}
    found = {name: (estimate.value - truth) / estimate.error for name, (estimate, truth) in pairs.items()}
    for row, column in zip(*np.tril_indices(dim), strict=True):
        difference = result.rho.value[row, column] - rho[row, column]
        found[f"rho[{row},{column}]"] = difference.real / result.rho.error_real[row, column]
    return {name: z for name, z in found.items() if np.isfinite(z)}


def coverage(runs: int) -> None:
    print(f"Over {runs} runs: the worst bias in σ, and how often 1.96σ covers the truth, on average and at worst")
    for name, shape, size in COVERAGE_CASES:
        rows = []
        for seed in range(runs):
            samples, _ = record(*STATES[name], shape, size, seed, voltage=shape == "triangle")
            rows.append(deviations(STATES[name][0], qhtcli.track(samples)))
        z = np.array([[row.get(key, np.nan) for key in rows[0]] for row in rows])
        bias, covered = np.nanmean(z, axis=0), np.mean(np.abs(z) < 1.96, axis=0)
        worst = int(np.argmax(np.abs(bias)))
        print(
            f"{name:11} {shape:9} {size:9,}  {bias[worst]:+.2f} ({list(rows[0])[worst]})  {covered.mean():.0%}  "
            f"{covered.min():.0%}",
            flush=True,
        )


def is_refused(samples) -> bool:
    try:
        qhtcli.track(samples)
    except qhtcli.QhtError:
        return True
    return False


def refusals(runs: int) -> None:
    rng = np.random.default_rng(1)
    for state in ("vacuum", "thermal:nbar=1", "fock:n=1"):
        pool = measure(state, np.zeros(1_000_000), rng)
        for correlation in (0, 0.3):
            records = (rng.choice(pool, int(10 ** rng.uniform(3.5, 5.3))) for _ in range(runs))
            filtered = (lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], x) for x in records)
            refused = sum(is_refused(qhtcli.Samples(x)) for x in filtered)
            print(f"{state}, neighbours correlated by {correlation}: {refused} of {runs} refused", flush=True)
    count = max(runs // 25, 1)
    for name, case in STATES.items():
        records = (record(*case, "free", 200_000, seed, drift=0.3 * 2 ** (seed % 5))[0] for seed in range(count))
        print(f"{name}, drifting freely: {sum(map(is_refused, records))} of {count} refused", flush=True)


def speed(runs: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        given, tracked = Path(folder, "scan.h5"), Path(folder, "tracked.h5")
        for size, sweeps in ((10**6, 20), (10**7, 20), (10**7, 200)):
            qhtcli.save(given, record(*STATES["α = 2"], "sawtooth", size, 1, sweeps=sweeps)[0])
            seconds = []
            for _ in range(runs):
                start = time.process_time()
                qhtcli.track(given, output=tracked)
                seconds.append(time.process_time() - start)
            print(f"{size:,} samples in {sweeps} sweeps: {min(seconds):.1f} s of processor time", flush=True)


if __name__ == "__main__":
    parts = {"phases": (phases, 5), "coverage": (coverage, 60), "refusals": (refusals, 1000), "speed": (speed, 1)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts)
    parser.add_argument("--runs", type=int)
    arguments = parser.parse_args(sys.argv[1:])
    warnings.simplefilter("ignore", qhtcli.QhtWarning)
    for part in [arguments.part] if arguments.part else parts:
        parts[part][0](arguments.runs or parts[part][1])
