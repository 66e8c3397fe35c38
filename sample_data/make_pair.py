"""Write sample_data/pair/: two homodyne detectors on a two-mode squeezed vacuum, and on the vacuum.

Run as `python -m sample_data.make_pair`.
"""

from pathlib import Path

import numpy as np

from benchmarks.pair_apparatus import epr, phase_pairs, quadratures

VOLTS = np.array([[0.4], [0.55]])
"""Each detector's gain."""


def main() -> None:
    folder, rng = Path(__file__).with_name("pair"), np.random.default_rng(1)
    folder.mkdir(exist_ok=True)
    phi = np.repeat(phase_pairs(16, 4, rng), 500, axis=1)
    columns = np.vstack([VOLTS * quadratures(epr(6), phi, rng), np.degrees(phi)]).T
    header = "alice (V),bob (V),alice_phase (deg),bob_phase (deg)"
    np.savetxt(folder / "epr.csv", columns, ("%.3f", "%.3f", "%.0f", "%.0f"), ",", header=header, comments="")
    vacuum = VOLTS * rng.normal(0, 0.5, (2, 12_000))
    np.savetxt(folder / "vacuum.csv", vacuum.T, "%.3f", ",", header="alice (V),bob (V)", comments="")


if __name__ == "__main__":
    main()
