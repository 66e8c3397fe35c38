"""The rows of the speed table: what is timed, on which files, and beside what."""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.timing import CAT, QHTCLI, Cost, best, further, measure, output_of

BASELINE = (sys.executable, "-m", "benchmarks.speed_baselines")
WRITE = (sys.executable, "-m", "benchmarks.speed_inputs")


@dataclass(frozen=True)
class Row:
    work: str
    ours: Cost
    baseline: str
    theirs: Cost


@dataclass(frozen=True)
class Bench:
    """A folder for the files of one group of rows, and a factor on their sizes."""

    folder: Path
    scale: float

    def qhtcli(self, *words: object) -> tuple[object, ...]:
        return *QHTCLI, *words, "-q", "--force", "-o", self.folder / "output.h5"

    def simulated(self, size: int, state: str, *options: object) -> Path:
        path = self.folder / f"{size}.h5"
        if not path.exists():
            measure(*QHTCLI, "simulate", state, "-n", size, "--seed", 1, *options, "-q", "-o", path)
        return path

    def written(self, size: int, name: str) -> Path:
        """The file that the function of `speed_inputs` with this name, less its extension, writes."""
        path = self.folder / f"{size}-{name}"
        if not path.exists():
            measure(*WRITE, Path(name).stem, path, size)
        return path

    def further(self, command: Callable[[int], Sequence[object]], size: float, per: float) -> Cost:
        return further(command, round(size * self.scale), per)


def optimize(bench: Bench) -> Iterator[Row]:
    def cat(size: int) -> Path:
        return bench.simulated(size, CAT)

    work = "`optimize`, each further 10⁸ samples"
    ours = bench.further(lambda size: bench.qhtcli("optimize", cat(size), "--dim", 20, "-j1"), 1e8, 1e8)
    yield Row(work, ours, "`histogram2d`", bench.further(lambda size: (*BASELINE, "histogram", cat(size)), 1e7, 1e8))
    yield Row(work, ours, "A bare h5py read", bench.further(lambda size: (*BASELINE, "read", cat(size)), 1e8, 1e8))
    imports = best(sys.executable, "-c", "import numpy, scipy.linalg, h5py")
    small = best(*bench.qhtcli("optimize", cat(10**5), "--dim", 10))
    yield Row("`optimize`, 10⁵ samples", small, "Importing NumPy, SciPy and h5py", imports)


def text(bench: Bench) -> Iterator[Row]:
    def table(size: int) -> Path:
        return bench.written(size, "table.csv")

    ours = bench.further(lambda size: bench.qhtcli("import", table(size), "--vacuum-variance", 1), 1e7, 1e7)
    theirs = bench.further(lambda size: (*BASELINE, "loadtxt", table(size)), 1e7, 1e7)
    yield Row("`import`, each further 10⁷ rows of text", ours, "`loadtxt`", theirs)


def extract(bench: Bench) -> Iterator[Row]:
    def photon(size: int) -> Path:
        return bench.written(size, "photon.trc")

    options = "--vacuum", bench.written(25 * 10**6, "vacuum.trc"), "--phases", "none", "-j1"
    ours = bench.further(lambda size: bench.qhtcli("extract", photon(size), *options), 1e9, 1e9)
    theirs = bench.further(lambda size: (*BASELINE, "lecroy_product", photon(size)), 3e8, 1e9)
    yield Row("`extract`, each further GB", ours, "`lecroyscope` and a matrix product", theirs)


def maxlik(bench: Bench) -> Iterator[Row]:
    ours, theirs = json.loads(output_of(sys.executable, "-m", "benchmarks.maxlik_speed"))
    yield Row("A likelihood fit in dimension 20", Cost(ours, 0), "Binned RρR", Cost(theirs, 0))


def wide(bench: Bench) -> Iterator[Row]:
    samples = bench.simulated(200_000, "squeezed:db=14,loss=0.06", "--phases", 12)
    fit = "reconstruct", samples, "--method", "maxlik", "--bootstrap", 0, "-j1"
    ours = best(*bench.qhtcli(*fit))
    [result] = json.loads(output_of(*QHTCLI, "report", bench.folder / "output.h5", "--format", "json"))["results"]
    theirs = best(*bench.qhtcli(*fit, "--dim", result["dim"]))
    yield Row("`maxlik` on 14 dB of squeezing, no replicas", ours, f"The same with `--dim {result['dim']}`", theirs)


GROUPS = {group.__name__: group for group in (optimize, text, extract, maxlik, wide)}
