"""Workers on this machine.

Each worker has pipes of its own, and a thread here that waits on them. The pools of the standard library share one
pipe, on which they wait for ever if a worker is killed half-way through a large answer.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import chain, islice
from typing import Any

from qhtcli.core.errors import QhtError
from qhtcli.core.mapping import ordered_results

# A fresh interpreter inherits no open file and no thread, and does not run the user's script again.
_START = "import sys; sys.path[:] = sys.argv[2:]; from qhtcli.parallel.worker import serve; serve(int(sys.argv[1]))"
_WAIT_SECONDS = 0.2


class LocalPool:
    """Up to `workers` processes, each started when it is first needed."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._threads = ThreadPoolExecutor(workers)
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._lock = threading.Lock()
        self._closed = False

    def map(self, function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[Any]:
        """The `Map` of the pool. A lone task is not worth a process, and runs here."""

        def submit(task: Any) -> Future[Any]:
            return self._threads.submit(self._call, pickle.dumps((function, task), pickle.HIGHEST_PROTOCOL))

        rest = iter(tasks)
        head = list(islice(rest, 2))
        if len(head) < 2:
            return map(function, head)
        return ordered_results(submit, lambda future: _first_done([future]).result(), chain(head, rest), self.workers)

    def as_finished(self, function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[tuple[Any, Future[Any]]]:
        """Each task with its outcome, as they finish. `function` runs here, in threads, and hands work on by `call`."""
        pending = {self._threads.submit(function, task): task for task in tasks}
        while pending:
            future = _first_done(pending)
            yield pending.pop(future), future

    def call(self, function: Callable[[Any], Any], task: Any) -> Any:
        """`function(task)` in the process of the calling thread. If that dies, the next call gets a new one."""
        return self._call(pickle.dumps((function, task), pickle.HIGHEST_PROTOCOL))

    def close(self) -> None:
        """End the workers at once. They only read, so nothing is left half-done."""
        with self._lock:
            self._closed = True
        for process in self._processes.values():
            process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._processes.values():
            with suppress(OSError, ValueError):  # The pipes of one that died are closed already.
                process.communicate()

    def _call(self, call: bytes) -> Any:
        process = self._own_process()
        assert process.stdin
        assert process.stdout
        try:
            pickle.dump(call, process.stdin)
            process.stdin.flush()
            succeeded, value = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise _died(process) from None
        if not succeeded:
            raise value
        return value

    def _own_process(self) -> subprocess.Popen[bytes]:
        thread = threading.get_ident()
        with self._lock:
            if self._closed:
                raise QhtError("the workers have been stopped.")
            if thread not in self._processes or self._processes[thread].returncode is not None:
                # In a session of its own (on Windows, a group), a worker leaves Ctrl-C to the parent.
                self._processes[thread] = subprocess.Popen(
                    [sys.executable, "-c", _START, str(os.getpid()), *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    start_new_session=True,
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
            return self._processes[thread]


def _first_done(futures: Collection[Future[Any]]) -> Future[Any]:
    """Wait in short spells, since on Windows Ctrl-C does not interrupt a wait."""
    while not (done := wait(futures, _WAIT_SECONDS, FIRST_COMPLETED).done):
        pass
    return done.pop()


def _died(process: subprocess.Popen[bytes]) -> QhtError:
    process.kill()
    status = process.wait()
    for pipe in (process.stdin, process.stdout):
        with suppress(OSError):
            pipe.close()  # type: ignore[union-attr]
    cause = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
    return QhtError(
        f"a worker process {cause} before its task was done. "
        "If the machine ran out of memory, run again with fewer --jobs."
    )
