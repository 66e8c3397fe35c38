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


def steady(bench: Bench) -> Iterator[Row]:
    def record(size: int) -> Path:
        return bench.written(size, "steady.raw")

    def ours(*command: object) -> Cost:
        options = "--vacuum", record(4 * 10**6), "--dtype", "int16", "--sample-rate", "200MHz", "-j1"
        return bench.further(lambda size: bench.qhtcli(*command, record(size), *options), 4e9, 1e9)

    theirs = bench.further(lambda size: (*BASELINE, "welch", record(size)), 4e8, 1e9)
    yield Row("`spectrum`, each further GB", ours("spectrum"), "`scipy.signal.welch`", theirs)
    sideband = ours("extract", "--phases", 0, "--mode", "sideband:frequency=5MHz,bandwidth=2MHz")
    yield Row("`extract` of a sideband, each further GB", sideband, "`scipy.signal.welch`", theirs)


def heterodyne(bench: Bench) -> Iterator[Row]:
    def shots(size: int) -> Path:
        return bench.simulated(size, "coherent:alpha=1+1j", "--heterodyne")

    ours = bench.further(lambda size: bench.qhtcli("reconstruct", shots(size), "-j1"), 1e8, 1e8)
    theirs = bench.further(lambda size: (*BASELINE, "histogram_shots", size), 2e7, 1e8)
    yield Row("`reconstruct`, each further 10⁸ heterodyne shots", ours, "`histogram2d`", theirs)


def histogram(bench: Bench) -> Iterator[Row]:
    on, off = (bench.written(10**9, f"signal_{name}.npy") for name in ("on", "off"))
    samples, options = bench.folder / "samples.h5", ("--heterodyne", "--edges", "-5:5", "--noise-photons", 4.8)
    measure(*QHTCLI, "import", on, "--vacuum", off, *options, "-q", "-o", samples)
    ours = best(*bench.qhtcli("reconstruct", samples, "--method", "maxlik", "-j1"))
    theirs = best(*bench.qhtcli("optimize", bench.simulated(10**5, "coherent:alpha=1+1j")))
    yield Row("`maxlik` on a heterodyne histogram of 10⁹ counts", ours, "`optimize` on 10⁵ samples", theirs)


def pair(bench: Bench) -> Iterator[Row]:
    def files(size: int) -> tuple[Path, Path]:
        partner = bench.folder / f"{size}-partner.h5"
        return bench.simulated(size, "epr:db=3,loss=0.2", "--partner", partner), partner

    ours = bench.further(lambda size: bench.qhtcli("pair", *files(size), "-j1"), 1e8, 1e8)
    theirs = bench.further(lambda size: (*BASELINE, "read", *files(size)), 1e8, 1e8)
    yield Row("`pair`, each further 10⁸ pairs", ours, "A bare h5py read", theirs)


def maxlik(bench: Bench) -> Iterator[Row]:
    for case, work in (("one_mode", "in dimension 20"), ("two_modes", "of two modes in dimension 6")):
        ours, theirs = json.loads(output_of(sys.executable, "-m", "benchmarks.maxlik_speed", case))
        yield Row(f"One likelihood fit {work}", Cost(ours, 0), "RρR to the same bound", Cost(theirs, 0))


def wide(bench: Bench) -> Iterator[Row]:
    samples = bench.simulated(200_000, "squeezed:db=14,loss=0.06", "--phases", 12)
    fit = "reconstruct", samples, "--method", "maxlik", "--bootstrap", 0, "-j1"
    ours = best(*bench.qhtcli(*fit))
    [result] = json.loads(output_of(*QHTCLI, "report", bench.folder / "output.h5", "--format", "json"))["results"]
    theirs = best(*bench.qhtcli(*fit, "--dim", result["dim"]))
    yield Row("`maxlik` on 14 dB of squeezing, no replicas", ours, f"The same with `--dim {result['dim']}`", theirs)


GROUPS = {
    group.__name__: group for group in (optimize, text, extract, steady, heterodyne, histogram, pair, maxlik, wide)
}
