"""`qhtcli plan`."""

from pathlib import Path
from typing import Any

import click

from qhtcli import api
from qhtcli.cli.options import COUNT, EFFICIENCY, POSITIVE, common_options, efficiency_error_option
from qhtcli.cli.terminal import terminal


@click.command("plan", short_help="Say how many samples to take at each phase.")
@click.argument("state", metavar="STATE|RESULT")
@click.option(
    "--observable",
    "observables",
    multiple=True,
    required=True,
    metavar="NAME",
    help="What matters: as for optimize, or min_variance_db or max_variance_db. May be repeated.",
)
@click.option("-n", "--samples", type=COUNT, metavar="N", help="Samples in all.")
@click.option("--error", type=POSITIVE, metavar="E", help="In place of -n: the standard error to reach.")
@click.option("--phases", type=COUNT, metavar="P", help="Use the P phases j*pi/P. The default suits the state.")
@click.option("--efficiency", type=EFFICIENCY, metavar="ETA", help="Of the detector. The default is the pilot's, or 1.")
@efficiency_error_option
@click.option(
    "--format",
    type=click.Choice(["text", "json", "csv"], case_sensitive=False),
    help="The default is the extension of -o, else text.",
)
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    help="Write here, and not to standard output.",
)
@click.option("--force", is_flag=True, help="Replace an existing HDF5 file, but never an input.")
@common_options
def command(output: Path | None, quiet: bool, strict: bool, **options: Any) -> None:
    """Share samples among the phases so that the observables get the smallest errors from optimize.

    Give the STATE that you expect, as for simulate, or the RESULT of a short pilot run.

    \b
    Examples:
      qhtcli plan cat:alpha=2,loss=0.1 --observable fidelity:cat:alpha=2 -n 1e5
      qhtcli plan pilot.h5 --observable min_variance_db --error 0.05 -o plan.csv
    """
    with terminal(quiet, strict):
        api.plan(output=None if str(output) == "-" else output, **options)
