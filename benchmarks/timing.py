"""Time and peak memory of whole processes, and the files that they run on.

This module and its callers stay free of NumPy: a child's peak memory starts from that of its parent.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

QHTCLI = (str(Path(sys.executable).with_name("qhtcli")),)
BASELINES = (sys.executable, str(Path(__file__).with_name("speed_baselines.py")))
CAT = "cat:alpha=1.7320508"
FIXED_PHASES = 24


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


def measure(*command: object) -> Cost:
    """Run a command. The memory is that of the largest of its processes."""
    start = time.perf_counter()
    process = subprocess.Popen([str(word) for word in command], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return Cost(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)


def output_of(*command: object) -> str:
    return subprocess.run([str(word) for word in command], stdout=subprocess.PIPE, text=True, check=True).stdout


@dataclass(frozen=True)
class Bench:
    """The settings of one run of the benchmark, and its folder of sample files."""

    folder: Path
    sizes: tuple[int, int]
    repeats: int
    piquasso: Path | None

    def samples(self, kind: str, size: int) -> Path:
        """A file of a cat state, made on first use.

        "random" and "fixed" are as `simulate` writes them. "plain" holds the samples of "random" without chunks or
        checksums, as a lab's script would write them, and "npz" holds them for `import`.
        """
        path = self.folder / f"{kind}-{size}.{'npz' if kind == 'npz' else 'h5'}"
        if not path.exists():
            if kind in ("plain", "npz"):
                measure(*BASELINES, f"copy_{kind}", self.samples("random", size), path)
            else:
                measure(*simulation(kind, size, path))
            os.sync()  # Writing the file back must not run beside a measurement.
        return path

    def analysis(self, verb: str, kind: str, size: int, *options: object) -> tuple[object, ...]:
        return *QHTCLI, verb, self.samples(kind, size), "-o", self.folder / "result.h5", "-q", *options

    def per_sample(self, command: Callable[[int], tuple[object, ...]]) -> float:
        """Seconds a sample, from the difference between the two sizes, which leaves out start-up and fitting."""
        small, large = (measure(*command(size)).seconds for size in self.sizes)
        return (large - small) / (self.sizes[1] - self.sizes[0])


def simulation(kind: str, size: int, path: Path, *options: object) -> tuple[object, ...]:
    phases = FIXED_PHASES if kind == "fixed" else "random"
    return *QHTCLI, "simulate", CAT, "-n", size, "--phases", phases, "--seed", 1, "-o", path, "-q", *options
