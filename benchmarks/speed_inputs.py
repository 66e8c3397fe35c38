"""The large files of the speed table, made by repeating a short record: `FUNCTION PATH SIZE`."""

import io
import sys
from pathlib import Path

import numpy as np

import qhtcli
from benchmarks.steady_apparatus import SteadyApparatus
from benchmarks.trace_apparatus import Apparatus, digitise, write_lecroy

DISTINCT = 50_000


def table(path: Path, rows: int) -> None:
    rng, text = np.random.default_rng(0), io.StringIO()
    np.savetxt(text, np.column_stack([rng.normal(size=DISTINCT), rng.uniform(0, np.pi, DISTINCT)]), "%.5e", ",")
    with path.open("w") as file:
        file.writelines(["x,phi\n", *[text.getvalue()] * (rows // DISTINCT)])


def _sequence(path: Path, size: int, quadratures: np.ndarray | None, seed: int) -> None:
    """A LeCroy sequence of `size` bytes, in 16-bit points."""
    counts = digitise(Apparatus().segments(np.random.default_rng(seed), DISTINCT, quadratures), 1 / 3000, "i2")
    write_lecroy(path, np.resize(counts, (size // counts[0].nbytes, counts.shape[1])), 1e-5, 2e-9)


def photon(path: Path, size: int) -> None:
    _sequence(path, size, qhtcli.simulate("fock:n=1", DISTINCT, seed=1).x, seed=1)


def vacuum(path: Path, size: int) -> None:
    _sequence(path, size, None, seed=2)


def steady(path: Path, size: int) -> None:
    """A raw record of at least `size` bytes, in 16-bit points."""
    record = digitise(SteadyApparatus().record(np.random.default_rng(1), 2_000_000, "vacuum"), 1 / 3000, "i2")
    with path.open("wb") as file:
        for _ in range(0, size, record.nbytes):
            record.tofile(file)


def _counts(path: Path, shots: int, efficiency: float) -> None:
    """A histogram of (|0⟩ + i|1⟩)/√2 between the edges ±5."""
    x = np.linspace(-4.95, 4.95, 100)
    z = x[:, None] + 1j * x
    q = np.exp(-(abs(z) ** 2)) * (1 + efficiency * (abs(z) ** 2 - 1) / 2 + efficiency**0.5 * z.imag)
    np.save(path, np.random.default_rng(1).multinomial(shots, q.ravel() / q.sum()).reshape(q.shape))


def signal_on(path: Path, shots: int) -> None:
    _counts(path, shots, efficiency=1 / 5.8)


def signal_off(path: Path, shots: int) -> None:
    _counts(path, shots, efficiency=0)


if __name__ == "__main__":
    globals()[sys.argv[1]](Path(sys.argv[2]), int(sys.argv[3]))
