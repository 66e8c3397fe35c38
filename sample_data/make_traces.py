"""Write sample_data/traces/: simulated LeCroy sequences of a heralded photon, of the vacuum and of the dark noise.

Run as `python -m sample_data.make_traces`.
"""

from pathlib import Path

import numpy as np

import qhtcli
from benchmarks.trace_apparatus import Apparatus, digitise, write_lecroy

APPARATUS = Apparatus(points=80, rate=250e6, centre=150e-9, clearance_db=12)
EFFICIENCY = 0.7
START = -100e-9
"""The time of a segment's first point. The photon so comes 50 ns after the trigger."""

COUNTS_PER_DEVIATION = 18
VOLTS_PER_COUNT = 1e-3


def main() -> None:
    folder = Path(__file__).with_name("traces")
    folder.mkdir(exist_ok=True)
    rng = np.random.default_rng(1)
    x = qhtcli.simulate("fock:n=1", 8000, efficiency=EFFICIENCY, seed=1).x
    recordings = {
        "C1photon.trc": APPARATUS.segments(rng, len(x), x),
        "C1vacuum.trc": APPARATUS.segments(rng, 8000),
        "C1dark.trc": APPARATUS.dark(rng, 1000),
    }
    for name, segments in recordings.items():
        counts = digitise(segments, 1 / COUNTS_PER_DEVIATION)
        write_lecroy(folder / name, counts, VOLTS_PER_COUNT, 1 / APPARATUS.rate, start=START)


if __name__ == "__main__":
    main()
