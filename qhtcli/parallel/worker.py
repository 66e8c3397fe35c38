"""The loop of a local worker: pickled calls come in on standard input, and their outcomes leave on standard output."""

import os
import pickle
import sys
import threading
import traceback
from queue import SimpleQueue


def serve() -> None:
    """Answer each call with (True, its value) or (False, its exception), until the parent is gone."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A stray print must not land among the answers.
    calls: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(calls,), daemon=True).start()
    try:
        while True:
            pickle.dump(_outcome(calls.get()), answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()
    finally:
        os._exit(1)


def _listen(calls: SimpleQueue[bytes]) -> None:
    """However the parent ends, its pipe closes. Reading in a thread notices that in the middle of a task too."""
    try:
        while True:
            calls.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _outcome(call: bytes) -> tuple[bool, object]:
    try:
        function, task = pickle.loads(call)
        return True, function(task)
    except Exception as error:
        error.__notes__ = [f"In a worker:\n{traceback.format_exc()}"]
        return False, error
