"""Coverage, false alarms and precision of heterodyne detection, from a lab's files to the result.

    python -m benchmarks.heterodyne [--runs 100] [--jobs 2] [--only NAME]

Each run has a vacuum record as long as the signal's, and a mixer 5% out of balance and 3° out of square. It prints
Markdown tables. Every run is seeded. benchmarks/heterodyne_speed.py has the speed.
"""

import argparse
import tempfile
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import qhtcli
from qhtcli.api.states import read_state
from qhtcli.parallel.runner import open_runner

LARGE = 0.1
"""An element of ρ, or its imaginary part, counts as large from this size."""
BINS, EDGE = 100, 1600
COMPARED = 20
"""The runs that also compare the shots with their histogram, and measure the distance to the true ρ."""


@dataclass(frozen=True)
class Case:
    state: object
    noise_photons: float
    shots: int
    dim: int
    """In which the distance to the true ρ is measured. The coverage is in the dimension that the fit chooses."""


CASES = {
    "superposition": Case(np.array([1, 1j]) / np.sqrt(2), 4.8, 2_000_000, 3),
    "photon": Case("fock:n=1", 2, 1_000_000, 3),
    "cat": Case("cat:alpha=1.5j", 0.25, 200_000, 12),
    "squeezed": Case("squeezed:db=4,angle=30deg,alpha=0.3+0.2j", 1, 500_000, 10),
}


def mixed(z: np.ndarray) -> np.ndarray:
    """What a real mixer gives, in a digitiser's counts."""
    skew = np.radians(3)
    return 300 * (z.real + 1.05j * (z.imag * np.cos(skew) + z.real * np.sin(skew))) + (12 - 40j)


def imported(
    on: np.ndarray, off: np.ndarray, noise_photons: float, edges: tuple | None = None
) -> qhtcli.HeterodyneSamples:
    with tempfile.TemporaryDirectory() as folder:
        for name, z in (("on", on), ("off", off)):
            np.save(Path(folder, name), np.histogram2d(z.real, z.imag, BINS, [edges] * 2)[0] if edges else z)
        files = Path(folder, "on.npy"), Path(folder, "off.npy")
        return qhtcli.import_files(files[0], vacuum=files[1], heterodyne=True, noise_photons=noise_photons, edges=edges)


def figures(result: qhtcli.Result, case: Case) -> dict[str, np.ndarray]:
    """For each group of figures, the rows: the value less the truth, and the error."""
    rho = read_state(case.state)[0].density_matrix(60)
    lower = np.diag(np.sqrt(np.arange(1, 60)), 1)
    n, a = result.observables["n"], result.observables["a"]
    off = a.value - np.trace(rho @ lower)
    found = {
        "n": [[n.value - np.trace(rho @ lower.T @ lower).real], [n.error]],
        "a": [[off.real, off.imag], [a.error, a.error_imag]],
    }
    if dim := len(result.rho.value):
        true, fit = rho[:dim, :dim], result.rho
        picks = [
            (part, error, np.tril(abs(part(true)) > LARGE))
            for part, error in ((np.real, fit.error_real), (np.imag, fit.error_imag))
        ]
        found["elements"] = np.hstack([[part(fit.value - true)[large], error[large]] for part, error, large in picks])
        fidelity = qhtcli.summary(result, compare=case.state)["merit"]["fidelity"]
        found["fidelity"] = [[fidelity["value"] - 1], [fidelity["error"]]]
    return {name: np.array(rows, float) for name, rows in found.items()}


def one_run(name: str, seed: int) -> dict:
    case = CASES[name]
    warnings.simplefilter("ignore")
    on = qhtcli.simulate(case.state, case.shots, heterodyne=True, noise_photons=case.noise_photons, seed=2 * seed)
    off = qhtcli.simulate("vacuum", case.shots, heterodyne=True, seed=2 * seed + 1)
    samples = imported(mixed(on.z), mixed(off.z), case.noise_photons)
    methods = ("kernel", "maxlik", *(["gaussian"] if name == "squeezed" else []))
    results = {method: qhtcli.reconstruct(samples, method=method) for method in methods}
    found: dict = {method: (figures(result, case), result.warnings) for method, result in results.items()}
    if seed < COMPARED:
        fit = partial(qhtcli.reconstruct, method="maxlik", dim=case.dim, bootstrap=0)
        true = read_state(case.state)[0].density_matrix(case.dim)
        found["distances"] = [np.linalg.norm(fit(each).rho.value - true) for each in (on, samples)]
        counted = imported(mixed(on.z), mixed(off.z), case.noise_photons, (-EDGE, EDGE))
        other = figures(qhtcli.reconstruct(counted, method="maxlik", bootstrap=0), case)
        own = found["maxlik"][0]
        found["apart"] = np.hstack([(other[key][0] - own[key][0]) / own[key][1] for key in own])
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--only", choices=CASES)
    options, precision = parser.parse_args(), []
    print(
        "Coverage of the 95% intervals: of the worst figure in each group. In brackets, the error over the scatter.\n"
    )
    print("| State | Method | ⟨n⟩ | ⟨a⟩ | Large elements | Fidelity | Runs that warn |\n|---|---|---|---|---|---|---|")
    with open_runner(options.jobs, None, seconds=1e3) as runner:
        for name in [options.only] if options.only else CASES:
            runs = list(runner.map(partial(one_run, name), range(options.runs)))
            for method in (key for key in ("kernel", "maxlik", "gaussian") if key in runs[0]):
                groups = dict.fromkeys(("n", "a", "elements", "fidelity"), "")
                for key in runs[0][method][0]:
                    width = min(run[method][0][key].shape[1] for run in runs)
                    off, errors = np.array([run[method][0][key][:, :width] for run in runs]).swapaxes(0, 1)
                    ratio = np.sqrt(np.mean(errors**2) / np.mean(off**2))
                    groups[key] = f"{np.mean(abs(off) <= 1.96 * errors, axis=0).min():.0%} ({ratio:.2f})"
                codes = [run[method][1][0].code for run in runs if run[method][1]]
                print(
                    f"| {name} | {method} | {' | '.join(groups.values())} | {len(codes)} {' '.join(set(codes))}|",
                    flush=True,
                )
            exact, calibrated = np.mean([run["distances"] for run in runs[:COMPARED]], axis=0)
            apart = np.abs(np.hstack([run["apart"] for run in runs[:COMPARED]]))
            rms = np.sqrt(np.mean(apart**2))
            precision.append(f"| {name} | {exact:.3f} | {calibrated:.3f} | {rms:.2f} | {apart.max():.2f} |")
    print("\nThe mean of ‖ρ − true ρ‖, the root of the summed squares. Shots less their histogram, in errors.\n")
    print(
        "| State | Exact calibration | With the vacuum's | Histogram, rms | Histogram, largest |\n|---|---|---|---|---|"
    )
    print("\n".join(precision))


if __name__ == "__main__":
    # Workers unpickle the functions by the module's name, which must not be __main__.
    from benchmarks import heterodyne

    heterodyne.main()
