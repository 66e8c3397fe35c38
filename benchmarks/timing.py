"""Processor time and peak memory of whole processes.

This module and its callers stay free of NumPy: a child's peak memory starts from that of its parent.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from subprocess import PIPE, STDOUT

QHTCLI = (sys.executable, "-m", "qhtcli")
CAT = "cat:alpha=1.7320508"
FIXED_PHASES = 24

REPEATS, PATIENCE = 3, 5
"""A command runs so many times, or until it has used so many seconds."""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


def measure(*command: object) -> Cost:
    """Run a command once, with BLAS on one thread. The memory is that of the largest of its processes."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    process = subprocess.Popen([str(word) for word in command], stdout=PIPE, stderr=STDOUT, env=environment)
    printed = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    process.stdout.close()
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"{process.args} failed:\n{printed.decode()}")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)


def best(*command: object) -> Cost:
    """The quickest of a few runs, since whatever else the machine does can only slow one down."""
    costs = [measure(*command)]
    while len(costs) < REPEATS and sum(cost.seconds for cost in costs) < PATIENCE:
        costs.append(measure(*command))
    return min(costs, key=lambda cost: cost.seconds)


def further(command: Callable[[int], Sequence[object]], size: int, per: float) -> Cost:
    """The seconds for each further `per` items, and the memory at `size`.

    The difference between `size` items and a tenth of them leaves out the start-up and the fit.
    """
    small, large = (best(*command(items)) for items in (size // 10, size))
    return Cost((large.seconds - small.seconds) / (size - size // 10) * per, large.megabytes)


def output_of(*command: object) -> str:
    return subprocess.run([str(word) for word in command], capture_output=True, text=True, check=True).stdout
