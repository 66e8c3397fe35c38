"""Windows and macOS, imitated on Linux: each test makes one call behave as it does there."""

import builtins
import errno
import os
import pty
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from qhtcli.parallel.runner import open_runner
from tests.helpers import environment, read_terminal, snapshot

AS_WINDOWS = """
import os, platform, signal, subprocess, sys, shutil, tempfile, click, h5py, numpy, scipy.special, threadpoolctl
sys.platform, platform.system = "win32", lambda: "Windows"
os.kill = lambda pid, number: os._exit(number)
"""
"""The libraries are loaded first, since they would look for parts of Windows that are not here."""

MAIN = "from qhtcli.cli.main import main; main()"


def python(script, *args, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": environment()} | options
    return subprocess.run([sys.executable, "-c", script, *args], text=True, timeout=120, **options)


@pytest.mark.slow
def test_no_thread_of_a_worker_waits_on_its_input_while_a_task_runs():
    """On Windows that wait can hang the import of NumPy. A reader holds the lock of the stream, which shows here."""
    task = """if True:
        import sys, threading, time
        time.sleep(0.2)
        probe = threading.Thread(target=sys.stdin.buffer.readinto, args=[bytearray()], daemon=True)
        probe.start()
        probe.join(2)
        assert not probe.is_alive(), "another thread is reading the standard input"
    """
    with open_runner(2, None, seconds=0) as runner:
        assert list(runner.map(exec, [task] * 2)) == [None, None]


def refuse_locks(monkeypatch, number, detail=""):
    real = h5py.File

    class File(real):
        def __init__(self, name, mode="r", *args, **options):
            if mode == "r" and isinstance(name, str | Path) and options.get("locking") is not False:
                text = f"Unable to synchronously open file (unable to lock file, errno = {number}, "
                text += f"error message = 'text'{detail})"
                raise OSError(number, text) if number else OSError(text)
            super().__init__(name, mode, *args, **options)

    monkeypatch.setattr(h5py, "File", File)


@pytest.mark.parametrize(("number", "detail"), [(0, ", Win32 GetLastError() = 33"), (35, "")])
def test_a_file_that_another_program_holds_is_not_called_damaged(monkeypatch, refusal, number, detail):
    refuse_locks(monkeypatch, number, detail)
    assert "samples.h5 is still being written" in refusal("reconstruct", "samples.h5", "-o", "new.h5")
    assert "samples.h5 is open in another program" in refusal("simulate", "vacuum", "-o", "samples.h5")


@pytest.mark.parametrize(("number", "detail"), [(45, ""), (524, ""), (0, ", Win32 GetLastError() = 1")])
def test_a_share_without_locks_is_read(monkeypatch, run, number, detail):
    refuse_locks(monkeypatch, number, detail)
    assert run("reconstruct", "samples.h5", "--dim", 0, "-o", "old.h5").exit_code == 0


def test_a_drive_without_inode_numbers_allows_a_rerun_and_still_protects_inputs(monkeypatch, run, refusal):
    real = os.stat

    def stat(*args, **options):
        status = real(*args, **options)
        times = {name: getattr(status, name) for name in ("st_mtime", "st_mtime_ns")}
        return os.stat_result((status.st_mode, 0, *status[2:]), times)

    monkeypatch.setattr(os, "stat", stat)
    assert os.path.samefile("samples.h5", "old.h5")
    assert run("reconstruct", "samples.h5", "--dim", 0, "-o", "old.h5").exit_code == 0
    assert "never replaced" in refusal("reconstruct", "samples.h5", "-o", "./samples.h5", "--force")


@pytest.mark.slow
@pytest.mark.parametrize(
    "event", ["signal.raise_signal(signal.SIGINT)", "weakref.finalize(set(), signal.raise_signal, signal.SIGINT)"]
)
def test_ctrl_c_cleans_up_and_is_not_taken_for_bad_usage(event):
    script = f"""{AS_WINDOWS}
import time, weakref
from qhtcli.cli.signals import stop_cleanly
from qhtcli.files.safe_write import atomic_path
signal.signal(signal.SIGINT, signal.default_int_handler)
with stop_cleanly(), atomic_path("notes.txt"):
    {event}
    for _ in range(2000):
        time.sleep(0.01)
"""
    before = snapshot()
    outcome = python(script)
    assert (outcome.returncode, outcome.stderr) == (130, "Error: stopped by SIGINT.\n")
    assert snapshot() == before


@pytest.mark.slow
def test_an_old_console_gets_no_colour_codes():
    ours, theirs = pty.openpty()
    env = environment(TERM=None, NO_COLOR=None)
    arguments = [sys.executable, "-c", AS_WINDOWS + MAIN, "report", "result.h5"]
    with subprocess.Popen(arguments, stdout=theirs, env=env) as process:
        screen = read_terminal(ours, theirs)
    assert (process.returncode, b"g2" in screen, b"\x1b" in screen) == (0, True, False)


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [("report", "result.h5", "--format", "json"), ("--help",), ("report", "--help")])
def test_a_closed_pipe_is_an_invalid_argument_and_still_ends_without_a_word(arguments):
    closed = """
import errno, io
class Closed(io.FileIO):
    def write(self, data):
        if len(data) and os.path.sameopenfile(1, PIPE):
            raise OSError(errno.EINVAL, "Invalid argument")
        return len(data)
PIPE = os.dup(1)
sys.stdout = io.TextIOWrapper(io.BufferedWriter(Closed(1, "w", closefd=False)), encoding="utf-8")
"""
    outcome = python(AS_WINDOWS + closed + MAIN, *arguments)
    assert (outcome.returncode, outcome.stderr) == (1, "")


def refuse_replacing(monkeypatch, times):
    real, left = os.replace, [None] * times

    def replace(source, target):
        if left:
            left.pop()
            raise PermissionError(errno.EACCES, "Access is denied", str(source), None, str(target))
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr("time.sleep", lambda seconds: None)


def test_an_output_that_is_opened_in_a_spreadsheet_meanwhile(monkeypatch, refusal):
    refuse_replacing(monkeypatch, 1000)
    message = refusal("report", "result.h5", "--format", "csv", "-o", "notes.txt")
    assert "notes.txt is open in another program" in message
    assert "Close it" in message


def test_an_output_that_a_virus_scanner_holds_for_a_moment(monkeypatch, run):
    refuse_replacing(monkeypatch, 2)
    assert run("report", "result.h5", "--format", "json", "-o", "notes.txt").exit_code == 0
    assert "qhtcli-report" in Path("notes.txt").read_text()


def test_an_output_that_is_open_already_is_refused_before_the_work(monkeypatch, refusal):
    real = open

    def sharing(file, mode="r", *args, **options):
        if str(file) == "samples.h5" and "+" in mode:
            raise PermissionError(errno.EACCES, "Permission denied", str(file))
        return real(file, mode, *args, **options)

    monkeypatch.setattr(builtins, "open", sharing)
    assert "open in another program" in refusal("simulate", "vacuum", "-n", 10, "-o", "samples.h5", "--force")


@pytest.mark.slow
def test_accelerate_is_told_of_one_thread_before_numpy_loads():
    script = """
import os, sys
sys.addaudithook(lambda event, args: event == "import" and args[0] == "numpy" and print(os.environ[NAME]))
NAME = "VECLIB_MAXIMUM_THREADS"
"""
    arguments = ("reconstruct", "samples.h5", "--dim", "0", "-o", "new.h5")
    outcome = python(script + MAIN, *arguments, env=environment(VECLIB_MAXIMUM_THREADS=8))
    assert (outcome.returncode, set(outcome.stdout.split())) == (0, {"1"})


@pytest.mark.slow
def test_a_dask_worker_gets_its_threads_back():
    """Two tasks overlap, as on a worker with two threads, and one of them loads SciPy's BLAS."""
    script = """
import os, pickle, threading, numpy, threadpoolctl
from qhtcli.parallel.remote import execution
setup = threading.Thread(target=threadpoolctl.threadpool_limits, args=(2,))
setup.start()
setup.join()
threads = lambda: {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
started, finished = threading.Event(), threading.Event()
def first(_):
    import scipy.linalg
    other.start()
    started.wait()
def second(_):
    started.set()
    finished.wait()
    print(threads())
other = threading.Thread(target=execution(), args=(pickle.dumps((second, 0)),))
execution()(pickle.dumps((first, 0)))
finished.set()
other.join()
print(threads(), os.environ.get("OMP_NUM_THREADS"))
"""
    outcome = python(script, env=environment(OMP_NUM_THREADS=None))
    assert outcome.stdout == "{1}\n{2} None\n", outcome.stderr


@pytest.mark.slow
def test_patterns_are_expanded_for_the_shell_but_that_of_the_vacuum_stays_its_own():
    for seed, name in enumerate(["sig_0deg", "sig_60deg", "vac_1", "vac_2"]):
        np.save(name, np.random.default_rng(seed).normal(size=3000))
    outcome = python(AS_WINDOWS + MAIN, "import", "sig_*.npy", "--vacuum", "vac_*.npy", "-o", "new.h5")
    assert (outcome.returncode, "Wrote 6,000 samples" in outcome.stderr) == (0, True), outcome.stderr
