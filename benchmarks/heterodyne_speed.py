"""Speed and memory on heterodyne shots, beside numpy.histogram2d, as processor time on one core.

    python -m benchmarks.heterodyne_speed [--shots 1e8]

The shots need 18 bytes each in the temporary folder.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import QHTCLI, best, further, measure

HISTOGRAM2D = """
import sys, numpy as np
i, q = np.random.default_rng(1).standard_normal((2, 1 << 20))
for _ in range(int(sys.argv[1]) >> 20):
    np.histogram2d(i, q, 100, [[-6, 6]] * 2)
"""
"""The shots are in memory already, whereas qhtcli also reads them and verifies their checksums."""

HISTOGRAMS = """
import sys, numpy as np
z = (x := np.linspace(-4.95, 4.95, 100))[:, None] + 1j * x
off, efficiency, random = np.exp(-abs(z) ** 2), 1 / 5.8, np.random.default_rng(1)
on = off * (1 + efficiency * (abs(z) ** 2 - 1) / 2 + efficiency**0.5 * z.imag)
for name, q in (("on", on), ("off", off)):
    np.save(f"{sys.argv[1]}/{name}", random.multinomial(10**9, q.ravel() / q.sum()).reshape(q.shape))
"""
"""(|0⟩ + i|1⟩)/√2 behind 4.8 photons of noise."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--shots", type=float, default=1e8)
    shots = int(parser.parse_args().shots)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        samples, output = folder / "samples.h5", ("-o", folder / "result.h5", "-q", "--jobs", 1)

        def reconstruct(size: int) -> tuple:
            measure(*QHTCLI, "simulate", "coherent:alpha=1+1j", "--heterodyne", "-n", size, "--jobs", 1, "-qo", samples)
            return (*QHTCLI, "reconstruct", samples, *output)

        ours = further(reconstruct, shots, 1e9)
        theirs = further(lambda size: (sys.executable, "-c", HISTOGRAM2D, size), 20 << 20, 1e9)
        print(f"Each further shot: {ours.seconds:.1f} ns, and {theirs.seconds:.1f} ns in numpy.histogram2d.")
        print(f"That is {theirs.seconds / ours.seconds:.1f} times faster. {shots:.0e} shots: {ours.megabytes:.0f} MB.")

        measure(*QHTCLI, "simulate", "coherent:alpha=1+1j", "-n", 100_000, "-qo", samples)
        yardstick = best(*QHTCLI, "optimize", samples, *output).seconds
        measure(sys.executable, "-c", HISTOGRAMS, folder)
        options = "--heterodyne", "--vacuum", folder / "off.npy", "--edges", "-5:5", "--noise-photons", 4.8
        measure(*QHTCLI, "import", folder / "on.npy", *options, "-qo", samples)
        fit = best(*QHTCLI, "reconstruct", samples, "--method", "maxlik", *output).seconds
        print(f"A histogram of 1e9 counts, by likelihood with 100 replicas: {fit:.2f} s.")
        print(f"That is {fit / yardstick:.1f} times the {yardstick:.2f} s of optimize on 1e5 homodyne samples.")


if __name__ == "__main__":
    main()
