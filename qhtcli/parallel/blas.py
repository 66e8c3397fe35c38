"""One thread for linear algebra: more would fight the workers, and would change the last bits of a sum."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def limit_threads() -> threadpool_limits:
    """Limit the libraries that are loaded, and through the environment those yet to load and any child process."""
    os.environ.update(dict.fromkeys(_VARIABLES, "1"))
    return threadpool_limits(1)


@contextmanager
def one_thread() -> Iterator[None]:
    """`limit_threads` for a while."""
    before = {name: os.environ[name] for name in _VARIABLES if name in os.environ}
    try:
        with limit_threads():
            yield
    finally:
        for name in _VARIABLES:
            os.environ.pop(name, None)
        os.environ.update(before)
