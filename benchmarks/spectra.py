"""The coverage of the 95% intervals of `spectrum` and `fit`: python -m benchmarks.spectra."""

import contextlib
import os
import tempfile
import warnings
from collections import defaultdict
from dataclasses import replace

import click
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


def coverage(runs: int, chosen: tuple[str, ...]) -> None:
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
        for seed in range(4 * runs if name == "analyser" else runs):  # Those are quick.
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
@click.option("--runs", default=100, help="Of each case.")
@click.option("--case", "cases", multiple=True, help="Only this case, by its name in the table.")
def main(runs: int, cases: tuple[str, ...]) -> None:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with contextlib.ExitStack() as stack:
            stack.callback(os.chdir, os.getcwd())
            os.chdir(folder)
            coverage(runs, cases)


if __name__ == "__main__":
    main()
