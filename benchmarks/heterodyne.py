"""Coverage, false alarms and precision of heterodyne detection, from a lab's files to the result.

    python -m benchmarks.heterodyne [--runs 100] [--jobs 2] [--only NAME]

Each run has a vacuum record as long as the signal's, and a mixer 5% out of balance and 3° out of square. Coverage and
distances come from histograms that are drawn from the exact Q function, with 40 replicas. Every run is seeded.
It prints Markdown tables.
"""

import argparse
import tempfile
import warnings
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.special import factorial

import qhtcli
from qhtcli.api.states import read_state
from qhtcli.parallel.runner import open_runner
from qhtcli.physics.loss import apply_loss

LARGE = 0.1
"""An element of ρ, or its imaginary part, counts as large from this size."""
BINS, EDGE = 100, 1600
REPLICAS = 40
COMPARED = 8
"""The runs that also draw single shots, to compare them with their histogram."""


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
    "noisy": Case("squeezed:db=6,loss=0.2,angle=20deg", 10, 10_000_000, 11),
}


def mixed(z: np.ndarray) -> np.ndarray:
    """What a real mixer gives, in a digitiser's counts."""
    skew = np.radians(3)
    return 300 * (z.real + 1.05j * (z.imag * np.cos(skew) + z.real * np.sin(skew))) + (12 - 40j)


def imported(
    on: np.ndarray, off: np.ndarray, noise_photons: float, edges: tuple | None = None
) -> qhtcli.HeterodyneSamples:
    """Shots through `import`, or with `edges` their histograms. Matrices are such histograms already."""
    with tempfile.TemporaryDirectory() as folder:
        for name, z in (("on", on), ("off", off)):
            np.save(
                Path(folder, name), np.histogram2d(z.real, z.imag, BINS, [edges] * 2)[0] if edges and z.ndim < 2 else z
            )
        files = Path(folder, "on.npy"), Path(folder, "off.npy")
        return qhtcli.import_files(files[0], vacuum=files[1], heterodyne=True, noise_photons=noise_photons, edges=edges)


@cache
def bin_shares(name: str | None) -> np.ndarray:
    """⟨z|ρ|z⟩ behind the loss and the mixer, summed over 3 × 3 nodes in each bin. None stands for the vacuum."""
    case = CASES[name] if name else Case("vacuum", 0, 0, 0)
    rho = apply_loss(read_state(case.state)[0].density_matrix(30), 1 / (1 + case.noise_photons))
    nodes, weights = np.polynomial.legendre.leggauss(3)
    axis = ((np.arange(BINS)[:, None] + (1 + nodes) / 2) * 2 * EDGE / BINS - EDGE).ravel()
    origin, along_i, along_q = mixed(np.array([0, 1, 1j])) - np.array([0, 1, 1]) * mixed(np.array(0j))
    raw = axis[:, None] + 1j * axis - origin
    i = raw.real / along_i.real
    z = (i + 1j * (raw - i * along_i).imag / along_q.imag)[..., None]
    kets = np.exp(-(abs(z) ** 2) / 2) * z ** np.arange(30) / np.sqrt(factorial(np.arange(30)))
    q = ((kets.conj() @ rho) * kets).sum(axis=-1).real.reshape(BINS, 3, BINS, 3)
    shares = np.einsum("iajb,a,b->ij", q, weights, weights).clip(0)
    return shares / shares.sum()


def figures(result: qhtcli.Result, case: Case) -> dict[str, np.ndarray]:
    """For each group of figures, the rows: the value less the truth, and the error."""
    rho = true_state(case, 60)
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
    case, random, edges = CASES[name], np.random.default_rng([seed, len(name)]), (-EDGE, EDGE)
    warnings.simplefilter("ignore")
    on, off = (random.multinomial(case.shots, bin_shares(each).ravel()).reshape(BINS, BINS) for each in (name, None))
    samples = imported(on, off, case.noise_photons, edges)
    options = {"kernel": {}, "maxlik": {"bootstrap": REPLICAS}, **({"gaussian": {}} if name == "squeezed" else {})}
    results = {method: qhtcli.reconstruct(samples, method=method, **more) for method, more in options.items()}
    found: dict = {method: (figures(result, case), result.warnings) for method, result in results.items()}
    fit = partial(qhtcli.reconstruct, method="maxlik", bootstrap=0)
    found["distance"] = np.linalg.norm(fit(samples, dim=case.dim).rho.value - true_state(case, case.dim))
    if seed < COMPARED:
        on = qhtcli.simulate(case.state, case.shots, heterodyne=True, noise_photons=case.noise_photons, seed=2 * seed).z
        off = qhtcli.simulate("vacuum", case.shots, heterodyne=True, seed=2 * seed + 1).z
        shots, counts = (
            figures(fit(imported(mixed(on), mixed(off), case.noise_photons, each)), case) for each in (None, edges)
        )
        found["apart"] = np.hstack(
            [(shots[key][0] - counts[key][0]) / rows[1] for key, rows in found["maxlik"][0].items()]
        )
    return found


def short_run_warns(seed: int) -> bool:
    """Single shots also meet the tests of their order: those for drift and correlation."""
    warnings.simplefilter("ignore")
    case, size = list(CASES.values())[seed % 4], 20_000  # So few shots of the last case resolve no squeezing.
    on = qhtcli.simulate(case.state, size, heterodyne=True, noise_photons=case.noise_photons, seed=2 * seed).z
    off = qhtcli.simulate("vacuum", size, heterodyne=True, seed=2 * seed + 1).z
    return bool(qhtcli.reconstruct(imported(mixed(on), mixed(off), case.noise_photons)).warnings)


def true_state(case: Case, dim: int) -> np.ndarray:
    return read_state(case.state)[0].density_matrix(dim)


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
            distance = np.mean([run["distance"] for run in runs])
            apart = np.abs(np.hstack([run["apart"] for run in runs[:COMPARED]]))
            rms = np.sqrt(np.mean(apart**2))
            precision.append(f"| {name} | {distance:.3f} | {rms:.2f} | {apart.max():.2f} |")
        alarms = sum(runner.map(short_run_warns, range(2 * options.runs)))
    print(f"\nOf {2 * options.runs} runs of 20,000 single shots, {alarms} warn.")
    print("\nThe mean of ‖ρ − true ρ‖, the root of the summed squares. Shots less their histogram, in errors.\n")
    print("| State | Distance | Histogram, rms | Histogram, largest |\n|---|---|---|---|")
    print("\n".join(precision))


if __name__ == "__main__":
    # Workers unpickle the functions by the module's name, which must not be __main__.
    from benchmarks import heterodyne

    heterodyne.main()
