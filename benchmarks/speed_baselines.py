"""What the product is timed against, and copies of its files. Each runs in its own process: `FUNCTION ARGUMENT...`."""

import sys
import time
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


def read(path: str) -> None:
    for _ in blocks(path):
        pass


def histogram(path: str) -> None:
    counts = np.zeros((512, 1024))
    for x, phi in blocks(path):
        counts += np.histogram2d(phi, x, counts.shape, [(0, np.pi), (-6, 6)])[0]


def gaussian() -> None:
    """Print the seconds that one standard normal number takes."""
    rng, buffer = np.random.default_rng(1), np.empty(BLOCK)
    start = time.perf_counter()
    for _ in range(40):
        rng.standard_normal(out=buffer)
    print((time.perf_counter() - start) / (40 * BLOCK))


def copy_plain(source: str, target: str) -> None:
    with h5py.File(source) as old, h5py.File(target, "w") as new:
        new.attrs.update(format="qhtcli-samples", format_version=1)
        for key in ("x", "phi"):
            new[key] = old[key][:]


def copy_npz(source: str, target: str) -> None:
    with h5py.File(source) as old:
        np.savez(target, x=old["x"], phi=old["phi"])


if __name__ == "__main__":
    functions = {function.__name__: function for function in (read, histogram, gaussian, copy_plain, copy_npz)}
    functions[sys.argv[1]](*sys.argv[2:])
