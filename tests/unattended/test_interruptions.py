"""Signals, a full disk and a rival run leave the old file or a whole new one."""

import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest

from qhtcli.files.samples import open_samples
from tests.helpers import QHTCLI, finish, run_process, snapshot, spawn, wait_for

ENDLESS = ("simulate", "vacuum", "-n", "2e8", "--jobs", "2", "-o", "samples.h5")


def temporary_files():
    return list(Path().glob(".*.tmp"))


def stop_in_mid_write(send, number):
    process = spawn(*ENDLESS)
    try:
        wait_for(lambda: any(file.stat().st_size > 1e6 for file in temporary_files()))
        workers = psutil.Process(process.pid).children(recursive=True)
    finally:
        send(process.pid, number)
    outcome = finish(process)
    assert workers
    wait_for(lambda: not any(map(is_alive, workers)))
    return outcome


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture
def _ctrl_c_is_heard():
    """A shell makes its background jobs ignore SIGINT, and their children would inherit that."""
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, usual)


@pytest.mark.slow
@pytest.mark.usefixtures("_ctrl_c_is_heard")
@pytest.mark.parametrize(("send", "number"), [(os.kill, signal.SIGTERM), (os.killpg, signal.SIGINT)])
def test_a_polite_signal_leaves_nothing_behind(send, number):
    before = snapshot()
    outcome = stop_in_mid_write(send, number)
    assert (outcome.returncode, outcome.stderr) == (-number, f"Error: stopped by {number.name}.\n")
    assert snapshot() == before


@pytest.mark.slow
def test_sigkill_leaves_the_old_file_whole_and_blocks_no_later_run(run):
    before = Path("samples.h5").read_bytes()
    assert stop_in_mid_write(os.kill, signal.SIGKILL).returncode == -signal.SIGKILL
    assert Path("samples.h5").read_bytes() == before
    assert run("simulate", "vacuum", "-n", "10", "-o", "samples.h5").exit_code == 0


@pytest.mark.slow
def test_a_signal_that_lands_in_a_finaliser_is_not_lost():
    script = """
import signal, time, weakref
from qhtcli.cli.signals import stop_cleanly
with stop_cleanly():
    weakref.finalize(item := set(), signal.raise_signal, signal.SIGTERM)
    del item
    time.sleep(20)
    print("carried on", flush=True)
"""
    outcome = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (outcome.returncode, outcome.stdout, outcome.stderr) == (-signal.SIGTERM, "", "Error: stopped by SIGTERM.\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "limit"),
    [
        (("simulate", "vacuum", "-n", "1e6", "-o", "samples.h5"), 3_000_000),
        (("simulate", "vacuum", "-n", "1000", "-o", "samples.h5"), 100),
        (("import", "lab.npz", "--vacuum-variance", "0.5", "-o", "samples.h5"), 10_000),
        (("optimize", "result.h5", "-o", "old.h5"), 10_000),
        (("report", "result.h5", "-o", "notes.txt"), 100),
    ],
)
def test_a_write_that_the_system_cuts_short(command, limit):
    np.savez("lab.npz", x=np.random.default_rng(1).normal(0, 0.7, 5000), phi=np.linspace(0, 3, 5000))
    before = snapshot()
    outcome = run_process(*command, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)))
    assert outcome.returncode == 1
    assert outcome.stderr.startswith(f"Error: {command[-1]}: cannot write: File too large.")
    assert outcome.stderr.count("\n") == 1
    assert snapshot() == before


@pytest.mark.slow
def test_a_full_disk():
    private = ["unshare", "--mount", "--map-root-user", "sh", "-c"]
    mount = "mount -t tmpfs -o size=1m none disk"
    os.mkdir("disk")
    if not shutil.which("unshare") or subprocess.run([*private, mount], capture_output=True).returncode:
        pytest.skip("this system does not let a test mount a small disk of its own")
    script = f'{mount}; cp samples.h5 disk; "$@"; echo $?; ls -A disk; cmp samples.h5 disk/samples.h5'
    command = [*QHTCLI, "simulate", "vacuum", "-n", "1e6", "-o", "disk/samples.h5"]
    outcome = subprocess.run([*private, script, "sh", *command], capture_output=True, text=True)
    assert (outcome.returncode, outcome.stdout) == (0, "1\nsamples.h5\n")
    assert outcome.stderr.startswith("Error: disk/samples.h5: cannot write: No space left on device.")


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_standard_output_on_a_full_disk():
    with open("/dev/full", "w") as full:
        outcome = run_process("report", "result.h5", stdout=full)
    assert (outcome.returncode, outcome.stderr) == (1, "Error: No space left on device.\n")


@pytest.mark.slow
def test_two_runs_on_one_output(run):
    """The first is held in mid-write while the second runs from start to end."""
    first = spawn("simulate", "vacuum", "-n", "2e6", "--seed", "1", "--jobs", "1", "-q", "-o", "samples.h5")
    try:
        wait_for(temporary_files)
        first.send_signal(signal.SIGSTOP)
        assert run("simulate", "fock:n=1", "-n", "777", "-o", "samples.h5").exit_code == 0
        assert open_samples("samples.h5").size == 777
    finally:
        first.send_signal(signal.SIGCONT)
        outcome = finish(first)
    assert (outcome.returncode, outcome.stderr, temporary_files()) == (0, "", [])
    with h5py.File("samples.h5") as file:
        assert len(file["x"]) == 2_000_000
        assert np.var(file["x"]) == pytest.approx(0.25, rel=5 * np.sqrt(2 / 2e6))
