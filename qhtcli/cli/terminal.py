"""The way from a subcommand to the terminal. It loads little, since `--help` imports every subcommand."""

from collections.abc import Iterator
from contextlib import contextmanager

import click

WARNINGS_STATUS = 3


@contextmanager
def terminal(quiet: bool, strict: bool) -> Iterator[None]:
    """Print what the public function inside the block has to tell. Under `strict`, a warning ends in status 3."""
    from qhtcli.api.caller import called_by
    from qhtcli.cli.printer import Printer

    printer = Printer(quiet)
    with called_by(printer):
        yield
    if strict and printer.warned:
        raise click.exceptions.Exit(WARNINGS_STATUS)
