"""What a lab would run in our place. Each runs in its own process: `FUNCTION ARGUMENT...`."""

import sys
from collections.abc import Iterator

import h5py
import numpy as np

BLOCK = 1 << 18


def blocks(path: str) -> Iterator[np.ndarray]:
    """x and φ, read straight into a buffer that is used again: the quickest way that h5py offers."""
    buffer = np.empty((2, BLOCK))
    with h5py.File(path) as file:
        columns = file["x"], file["phi"]
        for start in range(0, len(columns[0]), BLOCK):
            count = min(BLOCK, len(columns[0]) - start)
            for column, row in zip(columns, buffer, strict=True):
                column.read_direct(row, np.s_[start : start + count], np.s_[:count])
            yield buffer[:, :count]


def read(*paths: str) -> None:
    for path in paths:
        for _ in blocks(path):
            pass


def histogram(path: str) -> None:
    counts = np.zeros((512, 1024))
    for x, phi in blocks(path):
        counts += np.histogram2d(phi, x, counts.shape, [(0, np.pi), (-6, 6)])[0]


def histogram_shots(shots: str) -> None:
    """These are in memory already, whereas qhtcli also reads them and verifies their checksums."""
    i, q = np.random.default_rng(1).standard_normal((2, 10**6))
    for _ in range(int(shots) // len(i)):
        np.histogram2d(i, q, 100, [[-6, 6]] * 2)


def welch(path: str) -> None:
    import scipy.signal

    with open(path, "rb") as file:
        while len(piece := np.fromfile(file, "i2", 2_000_000)):
            scipy.signal.welch(piece, 200e6, nperseg=1000)


def loadtxt(path: str) -> None:
    np.loadtxt(path, delimiter=",", skiprows=1)


def lecroy_product(path: str) -> None:
    import lecroyscope

    volts = lecroyscope.Trace(path).voltage
    print(np.std(volts @ np.exp(-np.abs(np.arange(volts.shape[1]) - 114.5) / 9)))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
