"""Remake the simulated pump series in this folder: python sample_data/pump/make.py

Each folder holds the voltages of a parametric oscillator below threshold at one pump power: a file for each phase of
the local oscillator, and one of the vacuum. The detector's gain differs a little from run to run.
"""

from pathlib import Path

import numpy as np

POWERS = (10, 20, 40, 60, 80, 100, 120, 140)
THRESHOLD = 400
"""In mW, as the powers are."""
EFFICIENCY = 0.85
DEGREES = range(0, 180, 30)
SAMPLES, VACUUM_SAMPLES = 800, 3200


def variances(power: float) -> tuple[float, float]:
    """The least and the greatest variance over the vacuum's: 1 ∓ 4ηx/(1 ± x)², with x = √(power/threshold)."""
    x = np.sqrt(power / THRESHOLD)
    return 1 - 4 * EFFICIENCY * x / (1 + x) ** 2, 1 + 4 * EFFICIENCY * x / (1 - x) ** 2


def main() -> None:
    rng = np.random.default_rng(1)
    for power in POWERS:
        folder = Path(__file__).with_name(f"{power}mW")
        folder.mkdir(exist_ok=True)
        volts = rng.uniform(0.095, 0.105)  # The standard deviation of the vacuum.
        least, greatest = variances(power)
        records = {"vacuum": rng.normal(0, volts, VACUUM_SAMPLES)}
        for degrees in DEGREES:
            variance = greatest + (least - greatest) * np.sin(np.radians(degrees)) ** 2
            records[f"phase_{degrees}deg"] = rng.normal(0, volts * np.sqrt(variance), SAMPLES)
        for name, values in records.items():
            np.savetxt(folder / f"{name}.csv", values, "%.3f", header="voltage (V)", comments="")


if __name__ == "__main__":
    main()
