"""The loop of a local worker: pickled calls come in on standard input, and their outcomes leave on standard output."""

import os
import pickle
import sys
import threading
import time
import traceback
from contextlib import suppress

_WATCH_SECONDS = 0.1
"""How often a worker looks whether its parent is still there."""


def serve(parent: int) -> None:
    """Answer each call with (True, its value) or (False, its exception), until the process `parent` is gone.

    The thread that runs the calls also reads them. On Windows, a thread that waits on a piped standard input can hang
    another that imports NumPy.
    """
    answers = os.fdopen(os.dup(1), "wb")
    with suppress(OSError):  # A program without a console has no standard error.
        os.dup2(2, 1)  # A stray print must not land among the answers.
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    try:
        while True:
            pickle.dump(_outcome(pickle.load(sys.stdin.buffer)), answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()
    finally:
        os._exit(1)


def _end_with(parent: int) -> None:
    """End this process when the parent has ended, in the middle of a task too. Between tasks, its pipe tells."""
    if sys.platform == "win32":  # There an orphan keeps the number of its parent.
        with suppress(ImportError, OSError):
            import _winapi

            _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE)
            os._exit(0)
    else:
        first = os.getppid()
        while os.getppid() == first:
            time.sleep(_WATCH_SECONDS)
        os._exit(0)


def _outcome(call: bytes) -> tuple[bool, object]:
    try:
        function, task = pickle.loads(call)
        return True, function(task)
    except Exception as error:
        error.__notes__ = [f"In a worker:\n{traceback.format_exc()}"]
        return False, error
