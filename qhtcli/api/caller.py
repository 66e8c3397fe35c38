"""Who called a public function: a Python program, or a command with a terminal.

A function does the same work for both. What it has to tell on the way, it hands to `caller()`, so that progress bars
and messages need no place among its arguments.
"""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

from qhtcli.core.errors import QhtWarning
from qhtcli.core.mapping import Progress, no_progress
from qhtcli.core.notices import Notice
from qhtcli.version import __version__
from qhtcli.views.style import Screen as Screen


class Caller:
    """A Python program: it gets the warnings, and nothing is printed. The commands' `Printer` overrides it all."""

    quiet = True
    """Whether remarks go unread, so that a costly one need not be put together."""

    def progress(self) -> AbstractContextManager[Progress]:
        """A callback for the progress of long work, valid inside the `with` block."""
        return nullcontext(no_progress)

    def say(self, text: str) -> None:
        """Take a remark, such as which file was written."""

    def warn(self, notices: Iterable[Notice], about: str = "") -> None:
        """Take the warnings, once the output is written. `about` names their file where there are several."""
        # Python shows each at the line that called the package.
        level, frame = 1, inspect.currentframe()
        while frame and frame.f_globals.get("__name__", "").startswith("qhtcli."):
            level, frame = level + 1, frame.f_back
        for notice in notices:
            warnings.warn(
                f"[{notice.code}] {about}{': ' if about else ''}{notice.message}", QhtWarning, stacklevel=level
            )

    def screen(self) -> Screen:
        """The width, colours and encoding for a report that goes to no file."""
        return Screen()

    def show(self, report: bytes) -> None:
        """Take such a report."""

    def provenance(self) -> dict[str, Any]:
        """What a new file records of how it was made, as plain JSON values."""
        return {"version": __version__}


_CALLER: ContextVar[Caller] = ContextVar("caller")


def caller() -> Caller:
    """The caller of the public function that is running."""
    return _CALLER.get(Caller())


@contextmanager
def called_by(who: Caller) -> Iterator[None]:
    """Make `who` the caller of the public functions inside the block."""
    token = _CALLER.set(who)
    try:
        yield
    finally:
        _CALLER.reset(token)
