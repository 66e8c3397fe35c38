"""Write sample_data/steady/: simulated LeCroy records of steady squeezed light, of the vacuum and of the dark noise.

Run as `python -m sample_data.make_steady`.
"""

from pathlib import Path

import numpy as np

from benchmarks.steady_apparatus import SteadyApparatus
from benchmarks.trace_apparatus import digitise, write_lecroy

APPARATUS = SteadyApparatus(rate=100e6, phase_noise=0.08, tone=0.5)
POINTS = 200_000
DEGREES = (0, 45, 90, 135)

COUNTS_PER_UNIT = 13
VOLTS_PER_COUNT = 1e-3


def main() -> None:
    folder = Path(__file__).with_name("steady")
    folder.mkdir(exist_ok=True)
    rng = np.random.default_rng(1)
    sources = {f"signal_{degrees}deg": np.radians(degrees) for degrees in DEGREES}
    for name, source in {**sources, "vacuum": "vacuum", "dark": "dark"}.items():
        counts = digitise(APPARATUS.record(rng, POINTS, source), 1 / COUNTS_PER_UNIT)
        write_lecroy(folder / f"{name}.trc", counts[None], VOLTS_PER_COUNT, 1 / APPARATUS.rate)


if __name__ == "__main__":
    main()
