"""Coverage and precision of the squeezing in dB, and of the kernels' purity and parity.

    python -m benchmarks.squeezing [--runs 400] [--jobs 2] [--only squeezing|merit]

It prints Markdown tables. Every run is seeded, so the figures do not depend on --jobs.
"""

import argparse
import warnings
import zlib
from functools import cache, partial

import numpy as np

import qhtcli
from benchmarks.experiments import Experiment
from qhtcli.core.mapping import Runner
from qhtcli.parallel.runner import open_runner
from qhtcli.physics import merit
from qhtcli.physics.gaussian import Gaussian
from qhtcli.physics.quadratures.sampling import sampler

SAMPLES = 24_000
ANGLE = np.radians(31)
"""Of the least variance: 1° from one of the 24 fixed phases."""
DESIGNS = ("random", "scan", "24 fixed")
GAUSSIAN = [(3, 4, 0), (6, 9, 1 + 0.5j), (10, 15, 0), (12, 18, 3 + 2j)]
"""The squeezing and the antisqueezing in dB, and α."""
OTHERS = {
    "Photon, 30% loss": "fock:n=1,loss=0.3",
    "Kitten": "cat:alpha=1+0.5j,parity=odd,loss=0.2",
    "Pure cat": "cat:alpha=1.7+1j",
}


def gaussian_state(squeezing: float, antisqueezing: float, alpha: complex = 0, angle: float = ANGLE) -> Gaussian:
    axes = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    variances = np.diag([10 ** (-squeezing / 10), 10 ** (antisqueezing / 10)]) / 4
    return Gaussian(np.array([np.real(alpha), np.imag(alpha)], float), axes @ variances @ axes.T)


def phases_of(design: str, size: int, rng: np.random.Generator) -> np.ndarray:
    if design == "random":
        return rng.uniform(0, np.pi, size)
    return np.linspace(0, 2 * np.pi, size) if design == "scan" else np.arange(size) % 24 * np.pi / 24


def gaussian_samples(state: Gaussian, phi: np.ndarray, rng: np.random.Generator) -> qhtcli.Samples:
    return qhtcli.Samples(sampler(state, None)(phi, rng), phi)


def bound_in_db(state: Gaussian, phi: np.ndarray, angle: float = ANGLE) -> float:
    """The Cramér–Rao error of the variance at `angle`, from the Fisher information Σ BBᵀ/(2V²), B = (1, cos 2φ, sin
    2φ)."""
    scaled = np.array([np.ones_like(phi), np.cos(2 * phi), np.sin(2 * phi)]) / state.variance(phi)
    wanted = np.array([1, np.cos(2 * angle), np.sin(2 * angle)])
    error = np.sqrt(wanted @ np.linalg.solve(scaled @ scaled.T / 2, wanted))
    return float(10 / np.log(10) * error / state.variance(np.array(angle)))


_experiment = cache(Experiment)


def _samples(state: tuple | str, design: str, run: int) -> qhtcli.Samples:
    rng = np.random.default_rng([zlib.crc32(repr((state, design)).encode()), run])
    phi = phases_of(design, SAMPLES, rng)
    if isinstance(state, str):
        return qhtcli.Samples(_experiment(state).at(phi, rng), phi)
    return gaussian_samples(gaussian_state(*state), phi, rng)


def _squeezing_run(state: tuple | str, design: str, run: int) -> tuple[float, float, bool]:
    warnings.simplefilter("ignore", qhtcli.QhtWarning)
    result = qhtcli.reconstruct(_samples(state, design, run), method="gaussian", dim=0)
    least = result.merit["min_variance_db"]
    return least.value.real, least.error, any(notice.code == "not-gaussian" for notice in result.warnings)


def _merit_run(state: str, design: str, run: int) -> list[tuple[float, float]]:
    warnings.simplefilter("ignore", qhtcli.QhtWarning)
    result = qhtcli.optimize(_samples(state, design, run), observables=["parity"])
    return [(each.value.real, each.error) for each in (result.merit["purity"], result.observables["parity"])]


def _covered(values: np.ndarray, errors: np.ndarray, truth: float) -> str:
    return f"{100 * np.mean(np.abs(values - truth) < 1.96 * errors):.1f}"


def _exact(name: str) -> np.ndarray:
    state = _experiment(name).state
    return state.density_matrix(state.dim)


def squeezing_table(runs: int, runner: Runner) -> None:
    print("| State | Error in dB | Over the bound | Coverage | `not-gaussian` |\n|---|---|---|---|---|")
    named = {f"{each[0]}/{each[1]} dB" + f", α = {each[2]:g}" * bool(each[2]): each for each in GAUSSIAN}
    for label, state in (named | OTHERS).items():
        truth = merit.squeezing(_exact(state)).least if isinstance(state, str) else -state[0]
        cells = []
        for design in DESIGNS:
            values, errors, warned = np.transpose(list(runner.map(partial(_squeezing_run, state, design), range(runs))))
            error, phi = np.median(errors), _samples(state, design, 0).phi
            ratio = "–" if isinstance(state, str) else f"{error / bound_in_db(gaussian_state(*state), phi):.2f}"
            cells.append((f"{error:.3f}", ratio, _covered(values, errors, truth), f"{warned.sum():.0f}"))
        print(f"| {label} | " + " | ".join(map(", ".join, zip(*cells, strict=True))) + " |", flush=True)


def merit_table(runs: int, runner: Runner) -> None:
    print("| State | Phases | Purity: error, bias, coverage | Parity: error, bias, coverage |\n|---|---|---|---|")
    for label, state in OTHERS.items():
        truths = merit.purity(_exact(state)), merit.wigner_origin(_exact(state)) * np.pi / 2
        for design in ("random", "24 fixed"):
            found = np.transpose(list(runner.map(partial(_merit_run, state, design), range(runs))), (1, 2, 0))
            cells = (
                f"{np.nanmedian(errors):.3f}, {np.nanmean(values - truth) / np.nanstd(values):+.2f}σ, "
                + _covered(values, errors, truth)
                for (values, errors), truth in zip(found, truths, strict=True)
            )
            print(f"| {label} | {design} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    tables = {"squeezing": squeezing_table, "merit": merit_table}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--only", choices=tables)
    options = parser.parse_args()
    with open_runner(options.jobs, None, seconds=1e3) as runner:
        for name in [options.only] if options.only else tables:
            tables[name](options.runs, runner)
            print()


if __name__ == "__main__":
    # Workers unpickle the functions by the module's name, which must not be __main__.
    from benchmarks import squeezing

    squeezing.main()
