"""Time and memory of `extract` on LeCroy files, beside lecroyscope with a NumPy product and beside a bare read.

Run as `python -m benchmarks.extract_speed`. It needs 4 GB in the temporary folder. Times are processor seconds of one
process, with the files in the page cache. This process loads no NumPy, since a child's peak memory starts from it.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import click

POINTS, SEGMENTS = 250, 500_000
"""A file of 250 MB."""

MODE = "exponential:centre=229ns,tau=18ns"

MAKE = f"""
import sys, numpy as np, qhtcli
from benchmarks.trace_apparatus import Apparatus, digitise, write_lecroy
folder, files = sys.argv[1], int(sys.argv[2])
apparatus, rng = Apparatus(), np.random.default_rng(1)
signal = digitise(apparatus.segments(rng, 50_000, qhtcli.simulate("fock:n=1", 50_000, seed=1).x), 1 / 3000, "i2")
write_lecroy(folder + "/vacuum.trc", digitise(apparatus.segments(rng, 50_000), 1 / 3000, "i2"), 1e-5, 2e-9)
for n in range(files):
    write_lecroy(f"{{folder}}/run{{n}}.trc", signal[(n + np.arange({SEGMENTS})) % len(signal)], 1e-5, 2e-9)
"""

LECROYSCOPE = f"""
import sys, numpy as np, lecroyscope
weights = np.exp(-np.abs(np.arange({POINTS}) - 114.5) / 9)
vacuum, *signal = (lecroyscope.Trace(path).voltage @ weights for path in sys.argv[2:])
np.save(sys.argv[1], (np.concatenate(signal) - vacuum.mean()) / (2 * vacuum.std()))
"""

BARE_READ = """
import sys
buffer = bytearray(1 << 18)
for path in sys.argv[1:]:
    with open(path, "rb", buffering=0) as file:
        while file.readinto(buffer):
            pass
"""


def cost(*words: object) -> tuple[float, float]:
    """Processor seconds and peak megabytes of `python WORDS`."""
    process = subprocess.Popen([sys.executable, *map(str, words)], env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


@click.command()
@click.option("--gigabytes", default=4, type=click.IntRange(2), help="The larger of the two sizes. The other is 1.")
@click.option("--repeats", default=3, help="Timings of each, of which the least counts.")
def main(gigabytes: int, repeats: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cost("-c", MAKE, folder, 4 * gigabytes)
        files, vacuum = [folder / f"run{n}.trc" for n in range(4 * gigabytes)], folder / "vacuum.trc"
        extract = ("-m", "qhtcli", "extract", "--vacuum", vacuum, "--phases", "none", "-qj1", "-o", folder / "out.h5")
        programs = {
            "A bare read": ("-c", BARE_READ, vacuum),
            "lecroyscope and NumPy": ("-c", LECROYSCOPE, folder / "out.npy", vacuum),
            "`extract`, a given mode": (*extract, "--mode", MODE),
            "`extract`, `auto`": extract,
        }
        print(f"| | 1 GB, s | Each further GB, s | Memory at {gigabytes} GB, MB |\n|---|---|---|---|")
        for label, words in programs.items():
            small, large = (min(cost(*words, *part) for _ in range(repeats)) for part in (files[:4], files))
            further = (large[0] - small[0]) / (gigabytes - 1)
            print(f"| {label} | {small[0]:.2f} | {further:.2f} | {large[1]:.0f} |", flush=True)


if __name__ == "__main__":
    main()
