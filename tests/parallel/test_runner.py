import itertools
import os
import signal
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest
from threadpoolctl import threadpool_info

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.parallel.runner import local_workers, open_runner
from qhtcli.physics.angles import parse_angle


def two_workers():
    return open_runner(2, None, seconds=0)


def test_the_map_is_ordered_and_lazy_and_its_workers_end():
    others = set(psutil.Process().children())
    tasks = itertools.count()
    with two_workers() as runner:
        assert list(itertools.islice(runner.map(str, tasks), 50)) == [str(n) for n in range(50)]
        assert next(tasks) <= 54
        pids = set(runner.map(eval, ["__import__('os').getpid()"] * 8))
        assert pids <= {child.pid for child in psutil.Process().children()}
    assert set(psutil.Process().children()) == others


def test_a_tasks_error_arrives_as_itself():
    with two_workers() as runner, pytest.raises(OptionError, match="'north' is not an angle"):
        list(runner.map(parse_angle, ["1", "north", "2"]))


@pytest.mark.parametrize(
    "death",
    [
        "os.kill(os.getpid(), 9)",
        "os._exit(3)",
        # Half an answer, on the descriptor that the worker keeps for them.
        "os.write(3, pickle.dumps(bytes(1000))[:500]); os.kill(os.getpid(), 9)",
    ],
)
def test_a_worker_that_dies_is_an_error(death):
    with two_workers() as runner, pytest.raises(QhtError, match=r"a worker process (was killed by signal 9|.* 3) "):
        list(runner.map(exec, ["pass", f"import os, pickle; {death}", "import time; time.sleep(600)"]))


@pytest.mark.slow
def test_blas_has_one_thread_here_and_in_workers(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    count = "__import__('numpy') and {p['num_threads'] for p in __import__('threadpoolctl').threadpool_info()} | {1}"
    with two_workers() as runner:
        assert list(runner.map(eval, [count] * 2)) == [{1}, {1}]
        assert all(pool["num_threads"] == 1 for pool in threadpool_info())
    assert os.environ["OPENBLAS_NUM_THREADS"] == "2"


def test_the_default_follows_the_size_of_the_job(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(4), raising=False)
    assert list(map(partial(local_workers, None), [0, 1, 2, 1000])) == [1, 1, 2, 4]
    assert local_workers(3, seconds=0) == 3


def running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_busy_worker_outlives_its_parent(stop):
    script = """if True:
        import signal
        from qhtcli.parallel.runner import open_runner
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with open_runner(2, None, seconds=0) as runner:
            list(runner.map(exec, ["import os, time; os.write(2, b'busy\\\\n'); time.sleep(600)"] * 2))
    """
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as parent:
        assert [parent.stderr.readline(), parent.stderr.readline()] == [b"busy\n"] * 2
        workers = psutil.Process(parent.pid).children()
        parent.send_signal(stop)
        parent.communicate(timeout=60)  # The workers hold this pipe too.
    deadline = time.monotonic() + 30
    while any(map(running, workers)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert [running(worker) for worker in workers] == [False, False]
