"""The CPU time of `qhtcli import` on 10⁷ rows of clean text, start-up included, beside `numpy.loadtxt` alone."""

import io
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROWS, DISTINCT_ROWS = 10**7, 10**5


def write_table(path: Path, digits: str) -> None:
    rng = np.random.default_rng(0)
    text = io.StringIO()
    np.savetxt(text, np.column_stack([rng.normal(size=DISTINCT_ROWS), rng.uniform(0, 3, DISTINCT_ROWS)]), digits, ",")
    with path.open("w") as file:
        file.writelines(["x,phi\n", *[text.getvalue()] * (ROWS // DISTINCT_ROWS)])


def seconds_to_import(path: Path) -> float:
    options = ["--vacuum-variance", "1", "-q", "-o", path.with_suffix(".h5")]
    before = os.times()
    subprocess.run([sys.executable, "-m", "qhtcli", "import", path, *options], check=True)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def seconds_to_load(path: Path) -> float:
    start = time.process_time()
    np.loadtxt(path, delimiter=",", skiprows=1)
    return time.process_time() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "table.csv"
        for digits in ("%.5f", "%.5e", "%.18e"):
            write_table(table, digits)
            ours, theirs = seconds_to_import(table), seconds_to_load(table)
            print(f"{digits:6} import {ours:.1f} s, loadtxt {theirs:.1f} s, ratio {ours / theirs:.2f}")
