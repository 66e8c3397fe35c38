"""`qhtcli optimize`."""

from typing import Any

import click

from qhtcli import api
from qhtcli.cli.options import OBSERVABLE_NAMES, analysis_options, common_options, output_options, parallel_options
from qhtcli.cli.terminal import terminal
from qhtcli.core.limits import MAX_NULL_FUNCTIONS

_HELP = f"""Shrink the error bars by adding null functions to the kernels.

    INPUT is a kernel result, or sample files. With no options, the null functions are chosen for each element and
    observable by cross-fitting, which keeps values and error bars true. A family with -M is the procedure of
    D'Ariano and Paris, fitted on all samples. A result's own options hold unless they are given again here,
    except for --family and -M.
{OBSERVABLE_NAMES}
    \b
    Examples:
      qhtcli optimize samples.h5 -o best.h5
      qhtcli optimize result.h5 --family I -M 3 -o paper.h5
    """


@click.command("optimize", help=_HELP, short_help="Shrink the error bars with null functions.")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=click.Path(readable=False))
@output_options
@click.option(
    "--family",
    type=click.Choice(["auto", "I", "II", "III"], case_sensitive=False),
    default="auto",
    show_default=True,
    metavar="auto|I|II|III",
    help="Of the null functions.",
)
@click.option(
    "-M",
    "count",
    type=click.IntRange(0, MAX_NULL_FUNCTIONS),
    metavar="COUNT",
    help="How many of a named family to use. With auto, the most that may be chosen. Best left out.",
)
@click.option(
    "--samples",
    "moved",
    multiple=True,
    type=click.Path(readable=False),
    metavar="FILE",
    help="Where a result's samples are now; once for each file.",
)
@analysis_options
@click.option("--method", type=click.Choice(["kernel"]), expose_value=False, hidden=True)
@parallel_options
@common_options
def command(inputs: tuple[str, ...], moved: tuple[str, ...], quiet: bool, strict: bool, **options: Any) -> None:
    with terminal(quiet, strict):
        api.optimize(inputs, sample_files=moved, **options)
