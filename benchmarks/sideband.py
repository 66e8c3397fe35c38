"""The sideband mode: its speed beside scipy.signal.welch, its yield and leakage, and its error bars and warnings.

Run as `python -m benchmarks.sideband`. The timing needs 5 GB in the temporary folder, and counts processor seconds
with the files in the page cache. It comes first, since a child's peak memory starts from that of this process.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import click

from benchmarks.spectra import MAKE, WELCH
from benchmarks.timing import QHTCLI, measure

MODE = "sideband:frequency=5MHz,bandwidth=2MHz"


def speed(folder: Path, gigabytes: int) -> None:
    vacuum, small, large = (folder / f"{name}.raw" for name in ("vacuum", "small", "large"))
    measure(sys.executable, "-c", MAKE, vacuum, 1, small, 51, large, 250 * gigabytes + 1)
    options = ("--vacuum", vacuum, "--dtype", "int16", "--sample-rate", "200MHz", "--phases", 0, "--mode", MODE, "-qj1")
    ours = [measure(*QHTCLI, "extract", file, *options, "-o", folder / "out.h5") for file in (small, large)]
    theirs = [measure(sys.executable, "-c", WELCH, large, pieces).seconds for pieces in (5, 55)]
    further = (ours[1].seconds - ours[0].seconds) / (gigabytes - 0.2)
    print(f"| | Each further GB, s | Memory at {gigabytes} GB, MB |\n|---|---|---|")
    print(f"| `scipy.signal.welch`, 4 MB at a time | {(theirs[1] - theirs[0]) / 0.2:.1f} | |")
    print(f"| `extract`, a sideband | {further:.1f} | {ours[1].megabytes:.0f} |\n", flush=True)


def accuracy(folder: Path, runs: int) -> None:
    """The tone has 10⁶ times the power of all the noise. Intervals are those of the least variance, from 3 phases."""
    import numpy as np

    import qhtcli
    from benchmarks.steady_apparatus import SteadyApparatus

    apparatus, points, rng = SteadyApparatus(), 200_000, np.random.default_rng(1)
    sources = {"0deg": 0.0, "60deg": np.pi / 3, "120deg": 2 * np.pi / 3, "vacuum": "vacuum", "dark": "dark"}
    truth = 10 * np.log10(apparatus.variance(np.linspace(4e6, 6e6, 21), 0).mean())

    def extracted(records: dict[str, np.ndarray], length: int) -> qhtcli.Samples:
        for name, record in records.items():
            np.save(folder / name, record.reshape(-1, length))
        *files, vacuum, dark = [folder / f"{name}.npy" for name in records]
        return qhtcli.extract(files, vacuum=vacuum, dark=dark, mode=MODE, sample_rate=apparatus.rate)

    print("| BT of a record | Share of 2BT | Moved by the tone, dB | Covered, % | Warned |\n|---|---|---|---|---|")
    for length in (points, 1000):
        covered = warned = 0
        for _ in range(runs):
            records = {name: apparatus.record(rng, points, source) for name, source in sources.items()}
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                samples = extracted(records, length)
                least = qhtcli.reconstruct(samples, method="gaussian", dim=0).merit["min_variance_db"]
            warned += bool(caught)
            covered += abs(least.value - truth) < 1.96 * least.error
        first = records["0deg"]
        tone = 1414 * first.std() * np.cos(2 * np.pi * 13.0003e6 / apparatus.rate * np.arange(points))
        count = len(samples.x) // 3
        moved = 10 * np.log10(
            extracted(records | {"0deg": first + tone}, length).x[:count].var() / samples.x[:count].var()
        )
        share = count / (2 * 2e6 * points / apparatus.rate)
        print(
            f"| {length / 100:,.0f} | {share:.3f} | {abs(moved):.4f} | {100 * covered / runs:.0f} | {warned} |",
            flush=True,
        )


@click.command()
@click.option("--gigabytes", default=4, help="The size of the timed record, or 0 for no timing.")
@click.option("--runs", default=100, help="Simulated experiments, or 0 for none.")
def main(gigabytes: int, runs: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        if gigabytes:
            speed(Path(name), gigabytes)
        if runs:
            accuracy(Path(name), runs)


if __name__ == "__main__":
    main()
