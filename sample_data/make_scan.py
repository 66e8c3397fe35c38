"""Write sample_data/scan/: squeezed light under a sawtooth scan, with the piezo's voltage and no phase.

Run as `python -m sample_data.make_scan`.
"""

from pathlib import Path

import numpy as np

from benchmarks.experiments import Experiment
from benchmarks.scan_apparatus import record

STATE = "squeezed:db=6,angle=20deg,loss=0.2"
"""−3.97 dB and +5.30 dB."""

VOLTS, OFFSET = 0.04, 0.002
"""The detector gives VOLTS·x + OFFSET."""


def main() -> None:
    folder = Path(__file__).with_name("scan")
    folder.mkdir(exist_ok=True)
    samples, _ = record(Experiment(STATE), "sawtooth", 40_000, 1, voltage=True, sweeps=4, drift=0.15)
    columns = np.c_[VOLTS * samples.x + OFFSET, 60 * samples.piezo]
    np.savetxt(folder / "scan.csv", columns, ("%.4f", "%.1f"), ",", header="detector (V),piezo (V)", comments="")
    vacuum = VOLTS * np.random.default_rng(2).normal(0, 0.5, 20_000) + OFFSET
    np.savetxt(folder / "vacuum.csv", vacuum, "%.4f", header="detector (V)", comments="")


if __name__ == "__main__":
    main()
