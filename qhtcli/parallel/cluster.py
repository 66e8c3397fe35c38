"""Workers on a Dask cluster."""

import asyncio
import logging
import os
import pickle
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.mapping import ordered_results
from qhtcli.parallel.remote import execution, inspection

try:
    import distributed
except ImportError:
    raise QhtError(
        "--scheduler needs Dask, which is not installed. Add it with: pip install 'qhtcli[cluster]'. "
        "On one machine, --jobs needs nothing more."
    ) from None

CONNECT_SECONDS = 5.0
"""How long the scheduler has to answer, and then to get its first worker."""
REPLACE_SECONDS = 30.0
"""How long a run waits for a new worker once it has lost them all."""


class Cluster:
    """A connection to a scheduler. Dask gives the tasks of a lost worker to another, and the order is kept here."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._execute = execution()
        self.workers = self._await_workers(CONNECT_SECONDS)

    def inspect(self, paths: Iterable[str | os.PathLike[str]]) -> None:
        """Refuse the cluster if any worker has another version of the package, or cannot see one of the files."""
        inspect = inspection(paths)
        with self._faults():
            # A worker that dies just now returns an exception, and will get no task.
            problems = self._client.run(inspect, on_error="return")
        for worker, problem in sorted(problems.items()):
            if isinstance(problem, str):
                raise QhtError(f"the Dask worker at {worker} {problem}")

    def map(self, function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[Any]:
        """The `Map` of the cluster."""

        def submit(task: Any) -> Any:
            call = pickle.dumps((function, task), pickle.HIGHEST_PROTOCOL)
            with self._faults():
                return self._client.submit(self._execute, call, pure=False)

        return ordered_results(submit, self._collect, tasks, self.workers)

    def _collect(self, future: Any) -> Any:
        # `future.result(timeout)` does not time the fetch, which never ends if the last worker took the result with it.
        fetch = asyncio.run_coroutine_threadsafe(_fetch(self._client, future), self._client.loop.asyncio_loop)
        while not wait([fetch], timeout=1).done:
            self._await_workers(REPLACE_SECONDS)
        with self._faults():
            problem, value = fetch.result()
        if problem:
            raise QhtError(f"a Dask worker of {self._address} {problem}")
        return value

    def _await_workers(self, seconds: float) -> int:
        """The number of worker threads, as soon as there are any."""
        deadline = time.monotonic() + seconds
        while True:
            with self._faults():
                threads = sum(self._client.nthreads().values())
            if threads:
                return threads
            if time.monotonic() > deadline:
                raise QhtError(
                    f"the Dask scheduler at {self._address} has had no worker for {seconds:g} s. "
                    f"Start some with: dask worker {self._address}"
                )
            time.sleep(0.1)

    @contextmanager
    def _faults(self) -> Iterator[None]:
        """Turn Dask's own failures into errors for the user. What a task raised passes as it is."""
        try:
            yield
        except distributed.KilledWorker:
            raise QhtError(
                f"several Dask workers of {self._address} died on one task. "
                "See their logs: they may need a higher --memory-limit."
            ) from None
        except Exception as error:
            lost = isinstance(error, CancelledError | distributed.comm.CommClosedError)
            if not lost and self._client.status == "running":
                raise
            raise QhtError(f"the Dask scheduler at {self._address} was lost. Restart it, and run again.") from None


@contextmanager
def open_cluster(address: str, paths: Iterable[str | os.PathLike[str]]) -> Iterator[Cluster]:
    """The cluster of the scheduler at `address`, once its workers are known to be fit for these files."""
    with ExitStack() as stack:
        stack.enter_context(_quiet_dask())
        client = _connect(address)
        stack.callback(_disconnect, client)
        cluster = Cluster(client, address)
        cluster.inspect(paths)
        yield cluster


async def _fetch(client: Any, future: Any) -> Any:
    return await client.gather(future, asynchronous=True)


def _connect(address: str) -> Any:
    try:
        host, port = distributed.comm.get_address_host_port(address)
        if not host or not 0 < port < 1 << 16:
            raise ValueError(address)
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError:
        raise OptionError(f"{address!r} is not the address of a Dask scheduler. Write tcp://HOST:PORT.") from None
    except Exception as error:  # Dask has no class of its own for a failed connection.
        raise QhtError(
            f"cannot reach a Dask scheduler at {address} ({str(error) or type(error).__name__}). "
            "Check the address, or start one with: dask scheduler"
        ) from None


def _disconnect(client: Any) -> None:
    with suppress(OSError, distributed.TimeoutError):
        client.close(timeout=CONNECT_SECONDS)


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask logs, with tracebacks, faults that it mends itself or that are reported here."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado", "asyncio")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL + 1)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="distributed|dask")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
