"""The two functions that run on a Dask worker.

Both are closures, which travel by value: they must run, and say what is wrong, where this package is missing or is
another version. Calls travel as bytes, so that the scheduler does not need the package at all.
"""

import os
import pickle
import zlib
from collections.abc import Callable, Iterable
from importlib import import_module
from typing import Any

from qhtcli.version import __version__


def inspection(paths: Iterable[str | os.PathLike[str]]) -> Callable[[], str | None]:
    """A function that tells why the process that runs it cannot work for this one, or gives None."""
    version = __version__

    def fingerprint(path: str) -> tuple[int, int]:
        with open(path, "rb") as file:
            return os.fstat(file.fileno()).st_size, zlib.crc32(file.read(1 << 16))

    expected = {path: fingerprint(path) for path in map(os.path.abspath, paths)}

    def inspect() -> str | None:
        try:
            package = import_module("qhtcli")  # Whatever goes by that name on the worker.
        except ImportError as error:
            return f"cannot import qhtcli ({error}). Install qhtcli {version} there."
        theirs = getattr(package, "__version__", "of unknown version")
        if theirs != version:
            return f"has qhtcli {theirs}, and this is {version}. Install the same version on both."
        for path, ours in expected.items():
            try:
                problem = None if fingerprint(path) == ours else "another file has that name there"
            except OSError as error:
                problem = error.strerror
            if problem:
                return f"cannot see {path} ({problem}). Put the samples on a shared file system, under the same path."
        return None

    return inspect


def execution() -> Callable[[bytes], tuple[str | None, Any]]:
    """A function that runs a pickled call. It gives (None, value), or (problem, None) on an unfit worker."""
    inspect = inspection(())

    def qhtcli_task(call: bytes) -> tuple[str | None, Any]:
        if problem := inspect():  # A worker may have joined since the run began.
            return problem, None
        from qhtcli.parallel.blas import one_thread

        with one_thread():  # The worker is not ours alone.
            function, task = pickle.loads(call)
            return None, function(task)

    return qhtcli_task
