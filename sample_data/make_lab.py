"""Write sample_data/lab/: simulated measurements, saved as laboratories save theirs.

The state is always the coherent state α = 1 + 0.5i, whose mean photon number is 1.25.
"""

from pathlib import Path

import h5py
import numpy as np

FOLDER = Path(__file__).parent / "lab"
ALPHA = 1 + 0.5j
GAIN, OFFSET = 0.08, 0.015
"""The detector gives OFFSET + GAIN·x volts, for x with a vacuum variance of 1/4."""

rng = np.random.Generator(np.random.PCG64(1))


def measure(degrees: np.ndarray, alpha: complex = ALPHA) -> np.ndarray:
    return (alpha * np.exp(-1j * np.radians(degrees))).real + 0.5 * rng.standard_normal(degrees.shape)


def save(name: str, values: np.ndarray, header: str = "", digits: str = "%.4f", separator: str = ",") -> Path:
    path = FOLDER / name
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, values, digits, separator, header=header, comments="", encoding="utf-8")
    return path


def oscilloscope() -> None:
    """One file for each phase, in volts, and the vacuum."""
    header = "Balanced detector (simulated)\nRange,0.5 V\n\nVoltage (V)"
    for degrees in range(0, 180, 15):
        save(f"volts/run7_{degrees}deg.csv", OFFSET + GAIN * measure(np.full(1000, degrees)), header)
    save("volts/vacuum.csv", OFFSET + GAIN * measure(np.zeros(12_000), alpha=0), header)


def long_table() -> None:
    """A scan round the full circle, for a vacuum variance of 1/2, with an offset of 0.2."""
    degrees = np.linspace(0, 360, 3000, endpoint=False)
    columns = np.column_stack([np.arange(1, 3001), degrees, 0.2 + np.sqrt(2) * measure(degrees)])
    save("scan.csv", columns, "Shot,Phase (°),Quadrature", "%d,%.2f,%.4f")


def wide_table() -> None:
    """A spreadsheet's export with decimal commas, for a vacuum variance of 1."""
    degrees = np.arange(8) * 22.5
    header = ";".join(f"{angle:g}deg" for angle in degrees)
    path = save("wide.csv", 2 * measure(np.tile(degrees, (400, 1))), header, separator=";")
    path.write_text(path.read_text().replace(".", ","))


def long_rows() -> None:
    """Numbered files of one row each, from 0° to 180°, for a vacuum variance of 1/2."""
    for number, degrees in enumerate(np.linspace(0, 180, 10), 1):
        save(f"rows/trace{number}.dat", np.sqrt(2) * measure(np.full((1, 300), degrees)), separator=" ")


def no_phases() -> None:
    """A free-running phase that was not recorded, for a vacuum variance of 1/2."""
    save("unlocked.txt", np.sqrt(2) * measure(rng.uniform(0, 360, 3000)))


def digitiser() -> None:
    """Counts of a converter, the phase and the vacuum in one HDF5 file."""
    degrees = rng.uniform(0, 180, 3000)
    arrays = {
        "run/counts": np.rint(2048 + 300 * measure(degrees)).astype(">u2"),
        "run/phase": degrees.astype("f4"),
        "shot_noise/counts": np.rint(2048 + 300 * measure(np.zeros(6000), alpha=0)).astype(">u2"),
    }
    with h5py.File(FOLDER / "digitiser.hdf5", "w") as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=values, track_times=False)
        file["run/phase"].attrs["units"] = "deg"


if __name__ == "__main__":
    for write in (oscilloscope, long_table, wide_table, long_rows, no_phases, digitiser):
        write()
