"""The `qhtcli` command: finds the subcommand, and turns each failure into one message and an exit status."""

import errno
import importlib
import io
import os
import stat
import sys
from contextlib import suppress
from typing import Any

import click

from qhtcli.cli.options import ARGUMENTS
from qhtcli.cli.signals import stop_cleanly
from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.safe_text import for_stderr
from qhtcli.version import __version__

MODULES = {
    "simulate": "simulate",
    "import": "import_",
    "extract": "extract",
    "track": "track",
    "reconstruct": "reconstruct",
    "optimize": "optimize",
    "pair": "pair",
    "spectrum": "spectrum",
    "fit": "fit",
    "report": "report",
    "plan": "plan",
    "batch": "batch",
}
"""The module of each subcommand, in the order of the pipeline."""


_OWN_PATTERNS = ("--vacuum", "--dark", "--phase-file")
"""The options that expand a pattern themselves."""


class Refusal(click.ClickException):
    """A message that may quote users' text, and an exit status."""

    def __init__(self, message: str, status: int = 1) -> None:
        super().__init__(for_stderr(message))
        self.exit_code = status  # type: ignore[misc]


class Pipeline(click.Group):
    """A group that imports a subcommand only when it is needed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return importlib.import_module(f"qhtcli.cli.{MODULES[cmd_name]}").command if cmd_name in MODULES else None

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[ARGUMENTS] = list(args)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except QhtError as error:
            raise Refusal(str(error), 2 if isinstance(error, OptionError) else 1) from error
        except MemoryError as error:
            raise Refusal("out of memory. Try a smaller --dim, -M, --bootstrap or --jobs.") from error
        except OSError as error:
            if _is_closed_pipe(error):  # The reader has seen enough: click ends the run without a word.
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from error
            place = f"{error.filename}: " if error.filename else ""
            raise Refusal(f"{place}{error.strerror or error}.") from error


@click.group(cls=Pipeline, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="qhtcli", message="%(prog)s %(version)s")
def cli() -> None:
    """Quantum homodyne tomography: from quadrature samples to a density matrix and observables, with error bars.

    \b
    Example:
      qhtcli simulate coherent:alpha=1+0.5j -o samples.h5
      qhtcli optimize samples.h5 -o best.h5
      qhtcli report best.h5

    Your own data comes in by `import` if it is quadratures, and by `extract` if it is oscilloscope traces. The exit
    status is 0 when done, 1 when not done, 2 for bad usage, and 3 when done with warnings under --strict.
    """


def main(arguments: list[str] | None = None) -> None:
    """Run the command as the work of this process. It always ends in SystemExit."""
    # The engine keeps BLAS to one thread. Saying so before it loads saves OpenBLAS a pool that would stay idle, and is
    # the only way to tell Apple's Accelerate.
    os.environ.update(OPENBLAS_NUM_THREADS="1", VECLIB_MAXIMUM_THREADS="1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments is None and sys.platform == "win32":
        arguments = _expand_patterns(sys.argv[1:])
    try:
        with stop_cleanly():
            cli(arguments, prog_name="qhtcli")
    except Exception as error:
        if _is_closed_pipe(error):
            sys.exit(1)
        if os.environ.get("QHTCLI_DEBUG"):
            raise
        Refusal(
            f"qhtcli {__version__} failed unexpectedly ({type(error).__name__}: {error}).\n"
            "This is a bug. Please report it with the output of the same command under QHTCLI_DEBUG=1."
        ).show()
        sys.exit(1)
    finally:
        _release_stdout()


def _expand_patterns(arguments: list[str]) -> list[str]:
    """Do what Windows' shells leave undone: expand `~`, variables and patterns such as *.csv.

    click would also expand a quoted pattern after --vacuum, and so make signal of all its files but the first.
    """
    import glob

    expanded = []
    for before, argument in zip(["", *arguments], arguments, strict=False):
        word = os.path.expandvars(os.path.expanduser(argument))
        expanded += [word] if before in _OWN_PATTERNS else glob.glob(word, recursive=True) or [word]
    return expanded


def _is_closed_pipe(error: Exception) -> bool:
    """Whether nobody reads our output any more. Windows reports that as an invalid argument."""
    if not isinstance(error, OSError):
        return False
    if error.errno == errno.EINVAL and error.filename is None:
        with suppress(OSError, AttributeError):
            return sys.platform == "win32" and stat.S_ISFIFO(os.fstat(sys.stdout.fileno()).st_mode)
    return error.errno == errno.EPIPE


def _release_stdout() -> None:
    """Drop output that a closed pipe or a full disk refused, so that Python does not complain of it again at exit."""
    try:
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
