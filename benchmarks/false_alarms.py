"""How often the tests of the recorded values warn on sound data: python -m benchmarks.false_alarms [RUNS]."""

import itertools
import sys
from collections import Counter

import numpy as np

from benchmarks.experiments import DESIGNS, Experiment
from qhtcli.core.samples import ArraySource
from qhtcli.homodyne.diagnostics.values import check_values

STATES = (
    "vacuum",
    "fock:n=1",
    "thermal:nbar=10",
    "coherent:alpha=1+0.5j",
    "coherent:alpha=12+9j",
    "squeezed:db=3,angle=1",
    "squeezed:db=20,angle=0.4,alpha=2j",
    "cat:alpha=1.5+1j",
    "random",
)
SIZES = (200, 500, 2000, 20_000)
STEPS = (0, 1 / 64)
"""None, and that of an 8-bit digitiser whose range is ±4 standard deviations of the vacuum (here without rails)."""


def main(runs: int) -> None:
    rng, alarms, total = np.random.default_rng(12), Counter(), 0
    for state in STATES:
        experiment = Experiment(state)
        for design, size, step, _ in itertools.product(DESIGNS, SIZES, STEPS, range(runs)):
            samples = experiment.run(design, size, rng)
            x = np.round(samples.x / step) * step if step else samples.x
            alarms.update((state, design, size, step, each.code) for each in check_values(ArraySource(x, samples.phi)))
            total += 1
    for case, count in alarms.items():
        print(count, *case)
    print(f"{alarms.total()} warnings in {total:,} runs")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
