"""The coverage of the 95% intervals of `spectrum` and `fit`, and the time and memory of `spectrum` beside SciPy's.

Run as `python -m benchmarks.spectra`. The speed takes 4 GB in the temporary folder. Its times are processor seconds,
with the files in the page cache. It comes first, since a child's peak memory starts from that of this process.
"""

import contextlib
import os
import tempfile
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import click

from benchmarks.extract_speed import cost

MAKE = """
import sys, numpy as np
from benchmarks.steady_apparatus import SteadyApparatus
from benchmarks.trace_apparatus import digitise
record = digitise(SteadyApparatus().record(np.random.default_rng(1), 2_000_000, "vacuum"), 1 / 3000, "i2")
for path, copies in zip(sys.argv[1::2], sys.argv[2::2]):
    with open(path, "wb") as file:
        for _ in range(int(copies)):
            record.tofile(file)
"""

WELCH = """
import sys, numpy as np, scipy.signal
with open(sys.argv[1], "rb") as file:
    for _ in range(int(sys.argv[2])):
        scipy.signal.welch(np.fromfile(file, "i2", 2_000_000), 200e6, nperseg=1000)
"""


def speed(folder: Path, gigabytes: int) -> None:
    vacuum, small, large = (folder / f"{name}.raw" for name in ("vacuum", "small", "large"))
    cost("-c", MAKE, vacuum, 1, small, 50, large, 250 * gigabytes)
    options = ("--vacuum", vacuum, "--dtype", "int16", "--sample-rate", "200MHz", "-qj1", "-o", folder / "out.h5")
    ours = [cost("-m", "qhtcli", "spectrum", file, *options) for file in (small, large)]
    theirs = [cost("-c", WELCH, large, pieces)[0] for pieces in (5, 55)]
    print(f"| | Each further GB, s | Memory at {gigabytes} GB, MB |\n|---|---|---|")
    print(f"| `scipy.signal.welch`, 4 MB at a time | {(theirs[1] - theirs[0]) / 0.2:.1f} | |")
    print(f"| `spectrum` | {(ours[1][0] - ours[0][0]) / (gigabytes - 0.2):.1f} | {ours[1][1]:.0f} |\n", flush=True)


def coverage(runs: int, chosen: tuple[str, ...]) -> None:
    import numpy as np

    import qhtcli
    from benchmarks.steady_apparatus import (
        BAND,
        POWERS,
        THRESHOLD,
        SteadyApparatus,
        from_analyser,
        from_traces,
        misses,
        pump_results,
    )

    apparatus, options = SteadyApparatus(tone=7.3), {"range": "1MHz:60MHz", "band": BAND}  # The tone is 40 dB high.

    def series(rng: np.random.Generator) -> tuple:
        pumps = ((replace(apparatus, pump_ratio=power / THRESHOLD), {"pump": power}) for power in POWERS[1::2])
        return None, [from_traces(each, rng, 200_000, labels=labels, **options) for each, labels in pumps]

    cases = {
        "traces": lambda rng: (from_traces(apparatus, rng, 2_000_000, **options),) * 2,
        "analyser": lambda rng: (from_analyser(apparatus, rng, 5, **options),) * 2,
        "series of spectra": series,
        "series of results": lambda rng: (None, pump_results(apparatus, rng, 30_000)),
    }
    print("| Data | Quantity | Coverage, % | Median error | Scatter | Bias |\n|---|---|---|---|---|---|")
    for name in chosen or cases:
        found, warned = defaultdict(list), 0
        for seed in range(runs):
            spectrum, data = cases[name](np.random.default_rng(seed))
            fit = qhtcli.fit("opo", data)
            warned += bool(fit.warnings or (spectrum and spectrum.warnings))
            for key, pairs in misses(apparatus, spectrum, fit).items():
                found[key] += pairs
        for key, pairs in found.items():
            miss, error = np.transpose(pairs)
            figures = f"{np.median(error):.3g} | {miss.std():.3g} | {miss.mean():.2g}"
            print(f"| {name} | {key} | {100 * np.mean(np.abs(miss) <= 1.96 * error):.1f} | {figures} |")
        print(f"| {name} | runs with a warning: {warned} | | | | |", flush=True)


@click.command()
@click.option("--runs", default=100, help="Of each case of the coverage. 0 leaves that out.")
@click.option("--case", "cases", multiple=True, help="Only this case, by its name in the table.")
@click.option("--gigabytes", default=4, help="The size of the record for the speed. 0 leaves that out.")
def main(runs: int, cases: tuple[str, ...], gigabytes: int) -> None:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        if gigabytes:
            speed(Path(folder), gigabytes)
        warnings.simplefilter("ignore")
        with contextlib.ExitStack() as stack:
            stack.callback(os.chdir, os.getcwd())
            os.chdir(folder)
            if runs:
                coverage(runs, cases)


if __name__ == "__main__":
    main()
