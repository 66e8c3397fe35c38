"""Ctrl-C, SIGTERM and SIGHUP unwind the stack, so that temporary files and workers go, and then end the process."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


class Stopped(BaseException):
    """A signal asked the process to end. Not an Exception, so that no handler of errors takes it for one."""


class _Handler:
    """Raises `Stopped` once: a second Ctrl-C must not cut the clean-up short."""

    def __init__(self) -> None:
        self.received: int | None = None
        self.unwinding = False

    def __call__(self, number: int, frame: Any) -> None:
        self.received = number
        if not self.unwinding:
            self.unwinding = True
            raise Stopped

    def on_unraisable(self, event: Any) -> None:
        """Python drops an exception raised in a finaliser, and h5py runs many of them: send the signal again."""
        if self.received is None:
            sys.__unraisablehook__(event)
        elif event.exc_type is Stopped:
            threading.Thread(target=_send_again, args=(self.received,), daemon=True).start()
            self.unwinding = False


@contextmanager
def stop_cleanly() -> Iterator[None]:
    """Handle the signals that the parent did not choose to ignore, as `nohup` does."""
    handler = _Handler()
    sys.unraisablehook = handler.on_unraisable
    numbers = [number for number in SIGNALS if signal.getsignal(number) is not signal.SIG_IGN]
    try:
        for number in numbers:
            signal.signal(number, handler)
        yield
    finally:
        handler.unwinding = True
        # Whatever a library has made of the exception on its way up, the signal was the cause.
        if handler.received is not None:
            with suppress(OSError):
                print(f"Error: stopped by {signal.Signals(handler.received).name}.", file=sys.stderr, flush=True)
            _die(handler.received)


def _send_again(number: int) -> None:
    """Until the process ends, since on a busy machine the first may arrive before the finaliser has returned."""
    while True:
        time.sleep(0.05)
        if sys.platform == "win32":  # There os.kill ends the process on the spot.
            signal.raise_signal(number)
        else:
            signal.pthread_kill(threading.main_thread().ident or 0, number)


def _die(number: int) -> None:
    """End by the signal itself, which tells a shell loop or make to stop as well.

    Windows would make the signal's number the exit status, and 2 means bad usage. There, and as the first process of a
    container, which no default action ends, give the status that a shell shows for a signal.
    """
    if sys.platform != "win32":
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    os._exit(128 + number)
