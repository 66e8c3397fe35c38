"""What several test modules need: the command as a process, and files as a lab's script writes them."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
from click.testing import CliRunner

from qhtcli.cli.main import cli

ROOT = Path(__file__).parent.parent
QHTCLI = [sys.executable, "-m", "qhtcli"]


def environment(**changes):
    """A user's environment with this installation first on PATH. A value of None removes a variable."""
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    merged = os.environ | {"PATH": path, "MAKEFLAGS": None, "MAKELEVEL": None, "MFLAGS": None} | changes
    return {key: str(value) for key, value in merged.items() if value is not None}


def invoke(*args, **options):
    """Run `qhtcli ARGS` in this process. An exception that escapes fails the test."""
    return CliRunner().invoke(cli, [str(arg) for arg in args], catch_exceptions=False, prog_name="qhtcli", **options)


def spawn(*args, **options):
    """Start `qhtcli ARGS` as a process of its own, in a session of its own."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([*QHTCLI, *map(str, args)], **pipes | options, encoding="utf-8", start_new_session=True)


def read_terminal(ours, theirs):
    """The bytes that a process sends to its end of a pseudo-terminal, until it exits. Both ends are then closed."""
    os.close(theirs)
    screen = b""
    with suppress(OSError):  # Linux reports the end as an error.
        while data := os.read(ours, 1 << 16):
            screen += data
    os.close(ours)
    return screen


def finish(process):
    """Wait for a process, and return what `subprocess.run` would."""
    with process:
        try:
            stdout, stderr = process.communicate(timeout=120)
        finally:
            process.kill()
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def run_process(*args, **options):
    return finish(spawn(*args, **options))


def wait_for(condition):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + 60
    while not (value := condition()):
        assert time.monotonic() < deadline, "the awaited event never came"
        time.sleep(0.005)
    return value


def snapshot(folder="."):
    """The contents of every file under a folder, hidden ones too."""
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def coherent_samples(size=4000, seed=0):
    """x and φ of the coherent state α = 1 + 0.5i, at random phases."""
    rng = np.random.default_rng(seed)
    phi = rng.uniform(0, 2 * np.pi, size)
    return np.cos(phi) + 0.5 * np.sin(phi) + 0.5 * rng.normal(size=size), phi


def write_minimal(path, x, phi, **storage):
    """The least that is a sample file."""
    with h5py.File(path, "w") as file:
        file.attrs["format"] = "qhtcli-samples"
        file.attrs["format_version"] = 1
        file.create_dataset("x", data=x, **storage)
        if phi is not None:
            file.create_dataset("phi", data=phi, **storage)


def reported(run, path):
    """The JSON entry of one result file."""
    outcome = run("report", path, "--format", "json")
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout)["results"][0]


def restricted(new, old):
    """`new` without the keys that were added after `old`."""
    return {key: restricted(new[key], old[key]) for key in old} if isinstance(old, dict) else new
