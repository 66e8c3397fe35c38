"""Write sample_data/heterodyne/: (|0⟩ + i|1⟩)/√2 behind a noisy amplifier and a real mixer, with the signal on and off.

Run as `python -m sample_data.make_heterodyne`.
"""

from pathlib import Path

import numpy as np

import qhtcli
from benchmarks.heterodyne import BINS, EDGE, mixed

NOISE_PHOTONS = 2
COUNTED, KEPT = 10_000_000, 20_000
"""The shots in each histogram, and the first of them that are also kept one by one."""


def main() -> None:
    folder = Path(__file__).with_name("heterodyne")
    folder.mkdir(exist_ok=True)
    ket = np.array([1, 1j]) / np.sqrt(2)
    np.save(folder / "ket.npy", ket)
    for seed, (name, state) in enumerate({"on": ket, "off": "vacuum"}.items()):
        z = mixed(qhtcli.simulate(state, COUNTED, heterodyne=True, noise_photons=NOISE_PHOTONS, seed=seed).z)
        counts = np.histogram2d(z.real, z.imag, BINS, [[-EDGE, EDGE]] * 2)[0]
        np.savetxt(folder / f"counts_{name}.csv", counts, "%d", ",")
        np.save(folder / f"shots_{name}.npy", np.rint([z.real, z.imag])[:, :KEPT].T.astype("<i2", order="C"))


if __name__ == "__main__":
    main()
