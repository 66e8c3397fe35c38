"""The yield, leakage, error bars and warnings of the sideband mode: python -m benchmarks.sideband."""

import tempfile
import warnings
from pathlib import Path

import click
import numpy as np

import qhtcli
from benchmarks.steady_apparatus import SteadyApparatus

MODE = "sideband:frequency=5MHz,bandwidth=2MHz"


def accuracy(folder: Path, runs: int) -> None:
    """The tone has 10⁶ times the power of all the noise. Intervals are those of the least variance, from 3 phases."""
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
@click.option("--runs", default=100, help="Simulated experiments.")
def main(runs: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        accuracy(Path(name), runs)


if __name__ == "__main__":
    main()
