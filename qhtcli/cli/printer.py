"""All that a subcommand prints: a report on standard output; remarks, a progress bar and warnings on standard error."""

import errno
import json
import os
import shlex
import shutil
import sys
import textwrap
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime, timezone
from typing import Any

import click

from qhtcli.api.caller import Caller, Screen
from qhtcli.cli.options import ARGUMENTS
from qhtcli.core.errors import QhtError
from qhtcli.core.mapping import Progress, no_progress
from qhtcli.core.notices import Notice
from qhtcli.core.safe_text import for_stderr, printable
from qhtcli.version import __version__

DELAY = 0.5
"""Seconds before the progress bar appears."""

REFRESH = 0.1
"""Seconds between its redraws."""


class Printer(Caller):
    """The running command. `quiet` leaves out the remarks and the progress bar."""

    def __init__(self, quiet: bool) -> None:
        self.quiet, self.warned = quiet, False
        self._bar: ProgressBar | None = None

    @contextmanager
    def progress(self) -> Iterator[Progress]:
        if self.quiet or not _is_terminal(sys.stderr):
            yield no_progress
            return
        with closing(ProgressBar()) as self._bar:
            yield self._bar.update

    def say(self, text: str) -> None:
        if not self.quiet:
            self._print(for_stderr(text))

    def warn(self, notices: Iterable[Notice], about: str = "") -> None:
        for notice in dict.fromkeys(notices):
            self.warned = True
            line = f"{printable(about)}{': ' if about else ''}Warning [{notice.code}]: {notice.message}"
            self._print(_wrapped(for_stderr(line)))

    def screen(self) -> Screen:
        """Only a terminal gets colour, and a width to keep to."""
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        if not _is_terminal(sys.stdout):
            return Screen(encoding=encoding, shows_warnings=_is_one_stream())
        colour = not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb" and not _is_old_console()
        return Screen(shutil.get_terminal_size().columns, colour, encoding, _is_terminal(sys.stderr))

    def show(self, report: bytes) -> None:
        """All of it or an error. Under PYTHONUNBUFFERED, one write to a disk that fills up just stops short."""
        if sys.stdout is None:
            raise QhtError("standard output is closed. Give -o FILE.")
        rest = memoryview(report)
        try:
            while rest:
                rest = rest[sys.stdout.buffer.write(rest) :]
            sys.stdout.buffer.flush()
        except OSError as error:
            if error.errno == errno.EINVAL:  # Windows' word for a closed pipe.
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from error
            raise

    def provenance(self) -> dict[str, Any]:
        """The command line, the version, the options and the time in UTC."""
        context = click.get_current_context()
        return {
            "command": shlex.join(["qhtcli", *context.meta.get(ARGUMENTS, ())]),
            "version": __version__,
            "options": json.loads(json.dumps(context.params, default=str)),
            "time": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        }

    def _print(self, text: str) -> None:
        if self._bar:
            self._bar.close()  # It is drawn again, under the text, at its next update.
        click.echo(text, err=True)


def _wrapped(text: str) -> str:
    """On a terminal, lines that break between words. A log keeps one line for each warning, to be searched."""
    if not _is_terminal(sys.stderr):
        return text
    try:
        width = int(os.environ.get("COLUMNS") or os.get_terminal_size(sys.stderr.fileno()).columns) or 80
    except (OSError, ValueError):
        width = 80
    return textwrap.fill(
        text, max(width - 1, 20), subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def _is_one_stream() -> bool:
    """Whether standard output and standard error lead to one place, as in cron's mail or after `2>&1`."""
    try:
        output, errors = (os.fstat(stream.fileno()) for stream in (sys.stdout, sys.stderr))
    except (OSError, ValueError, AttributeError):
        return False
    return bool(output.st_ino) and os.path.samestat(output, errors)


def _is_old_console() -> bool:
    """Whether this is a Windows console that would print colour codes as text."""
    if sys.platform != "win32":
        return False
    from rich.console import detect_legacy_windows

    return detect_legacy_windows()


def _is_terminal(stream: Any) -> bool:
    return stream is not None and stream.isatty()


class ProgressBar:
    """One line that shows the current stage, and is erased at the end. Short runs never draw it, nor import rich."""

    def __init__(self) -> None:
        self._due = time.monotonic() + DELAY
        self._display: Any = None
        self._label: str | None = None

    def update(self, label: str, done: int, total: int) -> None:
        if time.monotonic() < self._due:
            return
        if self._display is None:
            self._open()
        (task,) = self._display.task_ids
        if label != self._label:
            self._label = label
            self._display.reset(task, description=label, completed=done, total=total or None)
        self._display.update(task, completed=done, total=total or None, refresh=True)
        self._due = time.monotonic() + REFRESH

    def close(self) -> None:
        if self._display is not None:
            self._display.stop()
        self._display = self._label = None

    def _open(self) -> None:
        from rich import progress
        from rich.console import Console

        console = Console(stderr=True)
        self._display = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            console=console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            disable=not console.is_interactive,
        )
        self._display.add_task("")
        self._display.start()
