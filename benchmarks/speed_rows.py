"""The comparisons of the speed table. Within each repeat, the two sides of a row run one after the other."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from benchmarks.timing import BASELINES, CAT, FIXED_PHASES, QHTCLI, Bench, measure, output_of, simulation

PIQUASSO = "piquasso==8.0.2"
PIQUASSO_ENVIRONMENT = Path("build/piquasso")
SMALL_JOB = 100_000


@dataclass(frozen=True)
class Row:
    """Our cost and the baseline's in each repeat: seconds, or megabytes if `scale` is "memory"."""

    work: str
    beside: str
    ours: Sequence[float]
    theirs: Sequence[float]
    scale: str
    """"faster" for theirs/ours, "times" for ours/theirs, "memory" for ours − theirs."""
    goal: float | None = None


def _in_turn(bench: Bench, *sides: Callable[[], float]) -> list[tuple[float, ...]]:
    """The costs of each side over the repeats."""
    return list(zip(*([side() for side in sides] for _ in range(bench.repeats)), strict=True))


def _seconds(*command: object) -> Callable[[], float]:
    measure(*command)  # Once to fill the caches of bytecode and files.
    return lambda: measure(*command).seconds


def _optimize(bench: Bench, kind: str, jobs: int) -> Callable[[], float]:
    return partial(bench.per_sample, lambda size: bench.analysis("optimize", kind, size, "--dim", 20, "--jobs", jobs))


def _baseline(bench: Bench, name: str, kind: str) -> Callable[[], float]:
    return partial(bench.per_sample, lambda size: (*BASELINES, name, bench.samples(kind, size)))


def histogram(bench: Bench) -> Iterator[Row]:
    one, two, theirs = _in_turn(
        bench, _optimize(bench, "random", 1), _optimize(bench, "random", 2), _baseline(bench, "histogram", "random")
    )
    yield Row("`optimize --dim 20 --jobs 1`, a sample", "h5py and `histogram2d`", one, theirs, "faster", 4)
    yield Row("`optimize --dim 20 --jobs 2`, a sample", "the same, on one core", two, theirs, "faster", 7)


def read(bench: Bench) -> Iterator[Row]:
    for kind, data in (("random", "random phases"), ("fixed", "fixed phases"), ("plain", "file without checksums")):
        ours, theirs = _in_turn(bench, _optimize(bench, kind, 1), _baseline(bench, "read", kind))
        yield Row(f"`optimize --jobs 1`, {data}, a sample", "a bare h5py read", ours, theirs, "times", 1.5)


def maxlik(bench: Bench) -> Iterator[Row]:
    code = f"import json, benchmarks.maxlik_speed as m; print(json.dumps(m.measure({bench.repeats})))"
    ours, theirs = zip(*json.loads(output_of(sys.executable, "-c", code)), strict=True)
    yield Row("Maximum likelihood, to a bound of 0.1", "binned RρR", ours, theirs, "faster", 10)


def simulate(bench: Bench) -> Iterator[Row]:
    def cost(kind: str) -> float:
        path = bench.folder / "simulated.h5"
        seconds = bench.per_sample(lambda size: simulation(kind, size, path, "--jobs", 1))
        path.unlink()
        return seconds

    fixed, random, gaussian = _in_turn(
        bench, partial(cost, "fixed"), partial(cost, "random"), lambda: float(output_of(*BASELINES, "gaussian"))
    )
    script, alpha = Path(__file__).with_name("speed_piquasso.py"), CAT.partition("=")[2]
    lines = output_of(bench.piquasso or _install_piquasso(), script, alpha, FIXED_PHASES, bench.repeats).splitlines()
    piquasso = zip(*(map(float, line.split()) for line in lines), strict=True)
    for kind, ours, theirs, goal in zip(("fixed", "random"), (fixed, random), piquasso, (100, 1000), strict=True):
        work = f"`simulate` of a cat, {kind} phases, a sample"
        yield Row(work, "Piquasso", ours, theirs, "faster", goal)
        yield Row(work, "a Gaussian draw", ours, gaussian, "times")


def _install_piquasso() -> Path:
    """Piquasso pins its own NumPy and Numba, so it gets an environment to itself."""
    python = PIQUASSO_ENVIRONMENT / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", PIQUASSO_ENVIRONMENT], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", PIQUASSO], check=True)
    return python


def memory(bench: Bench) -> Iterator[Row]:
    written = bench.folder / "written.h5"

    def importing(size: int) -> tuple[object, ...]:
        return *QHTCLI, "import", bench.samples("npz", size), "--vacuum-variance", 0.25, "-o", written, "-q"

    commands = {
        "simulate": lambda size: simulation("random", size, written, "--jobs", 1),
        "import": importing,
        "reconstruct": lambda size: bench.analysis("reconstruct", "random", size, "--dim", 20, "--jobs", 1),
        "optimize": lambda size: bench.analysis("optimize", "random", size, "--dim", 20, "--jobs", 1),
        "optimize --jobs 2": lambda size: bench.analysis("optimize", "random", size, "--dim", 20, "--jobs", 2),
    }
    for name, command in commands.items():
        small, large = ([measure(*command(size)).megabytes] for size in bench.sizes)
        work = f"Peak memory of `{name}`, {bench.sizes[1]:.0e} samples"
        yield Row(work, f"the same at {bench.sizes[0]:.0e}", large, small, "memory", 30)


def start(bench: Bench) -> Iterator[Row]:
    for flag in ("--help", "--version"):
        ours, theirs = _in_turn(bench, _seconds(*QHTCLI, flag), _seconds(sys.executable, "-c", "import click"))
        yield Row(f"`{flag}`", "importing click", ours, theirs, "times", 3)


def small(bench: Bench) -> Iterator[Row]:
    imports = _seconds(sys.executable, "-c", "import numpy, scipy.linalg, h5py")
    beside = "importing numpy, scipy.linalg, h5py"
    for dim in (100, 30, 10):
        ours, theirs = _in_turn(
            bench, _seconds(*bench.analysis("optimize", "random", SMALL_JOB, "--dim", dim)), imports
        )
        yield Row(f"`optimize --dim {dim}`, 10⁵ samples", beside, ours, theirs, "times", 2 if dim == 10 else None)
    ours, theirs = _in_turn(bench, _seconds(*QHTCLI, "report", bench.folder / "result.h5"), imports)
    yield Row("A text `report` of the last", beside, ours, theirs, "times")


GROUPS = {group.__name__: group for group in (histogram, read, maxlik, simulate, memory, start, small)}
