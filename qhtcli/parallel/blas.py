"""One thread for linear algebra: more would fight the workers, and would change the last bits of a sum."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import numpy  # noqa: F401 (loads its BLAS while the environment is still the user's)
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

_lock = threading.Lock()
_limit = ExitStack()
_users = 0


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread inside the block, and then give the process its own numbers of threads back.

    Blocks may overlap, as tasks on the threads of a Dask worker do. Where a library has one limit for the whole
    process, the first block sets it and the last lifts it. Where it has one for each thread, each block sets its own.
    """
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_limited())
        _users += 1
    try:
        with threadpool_limits(1):
            yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


@contextmanager
def _limited() -> Iterator[None]:
    """Limit the libraries that are loaded, and through the environment those yet to load and any child process."""
    variables = {name: os.environ[name] for name in _VARIABLES if name in os.environ}
    threads = {library["filepath"]: library["num_threads"] or 1 for library in threadpool_info()}
    usual = max(threads.values(), default=1)
    try:
        os.environ.update(dict.fromkeys(_VARIABLES, "1"))
        if usual > 1:
            _set_threads(lambda path: 1)
        yield
    finally:
        for name in _VARIABLES:
            os.environ.pop(name, None)
        os.environ.update(variables)
        if usual > 1:  # A library that was loaded in the meantime, as SciPy's is, gets as many as the others had.
            _set_threads(lambda path: threads.get(path, usual))


def _set_threads(count: Callable[[str], int]) -> None:
    """Set each library's threads by its path. threadpoolctl heeds only the thread that did so last, while it lives."""

    def set_all() -> None:
        for library in ThreadpoolController().lib_controllers:
            library.set_num_threads(count(library.filepath))

    short_lived = threading.Thread(target=set_all)
    short_lived.start()
    short_lived.join()
