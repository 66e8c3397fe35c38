"""All that a subcommand prints besides its results: remarks, a progress bar and warnings, on standard error."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from qhtcli.safe_text import encodable, printable

if TYPE_CHECKING:
    from qhtcli.mapping import Progress
    from qhtcli.notices import Notice

WARNINGS_STATUS = 3


def for_stderr(text: str) -> str:
    """Lines in which a file name cannot drive the terminal, and with no character that it cannot show."""
    lines = "\n".join(printable(line) for line in text.split("\n"))
    return encodable(lines, getattr(sys.stderr, "encoding", None) or "utf-8")


class Terminal:
    """Standard error, under the options `--quiet` and `--strict`."""

    def __init__(self, quiet: bool, strict: bool) -> None:
        self.quiet, self.strict = quiet, strict

    def say(self, text: str) -> None:
        """Print a remark that `--quiet` leaves out."""
        if not self.quiet:
            click.echo(for_stderr(text), err=True)

    @contextmanager
    def progress(self) -> Iterator["Progress"]:
        """A callback that draws a bar for long work on a terminal, and nothing elsewhere."""
        from qhtcli.cli.progress_bar import ProgressBar
        from qhtcli.mapping import no_progress

        if self.quiet or sys.stderr is None or not sys.stderr.isatty():
            yield no_progress
            return
        bar = ProgressBar()
        try:
            yield bar.update
        finally:
            bar.close()

    def finish(self, notices: Iterable["Notice"]) -> None:
        """Print the warnings, and under `--strict` exit with status 3 if there are any. Call it after writing."""
        lines = dict.fromkeys(f"Warning [{notice.code}]: {notice.message}" for notice in notices)
        for line in lines:
            click.echo(for_stderr(line), err=True)
        if lines and self.strict:
            raise click.exceptions.Exit(WARNINGS_STATUS)
