"""`qhtcli optimize`."""

from pathlib import Path

import click

from qhtcli.cli.analysis_options import OBSERVABLE_NAMES, analysis_options
from qhtcli.cli.options import common_options, output_options, parallel_options
from qhtcli.limits import MAX_NULL_FUNCTIONS

_HELP = f"""Shrink the error bars by adding null functions to the kernels.

    INPUT is a kernel result, or sample files. With no options, the null functions are chosen for each element and
    observable by cross-fitting, which keeps values and error bars true. A family with -M is the procedure of
    D'Ariano and Paris, fitted on all samples. A result's own options hold, unless they are given again here.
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
    help="How many of a named family to use. With auto, the most that may be chosen.",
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
def command(
    inputs: tuple[str, ...],
    output: Path,
    force: bool,
    family: str,
    count: int | None,
    moved: tuple[str, ...],
    dim: int | None,
    observables: tuple[str, ...],
    efficiency: float | None,
    phase_design: str | None,
    jobs: int | None,
    scheduler: str | None,
    quiet: bool,
    strict: bool,
) -> None:
    from dataclasses import replace
    from typing import Any

    from qhtcli.cli.analysis_run import Job, run_analysis, with_observables
    from qhtcli.cli.origin import find_origin
    from qhtcli.cli.terminal import Terminal

    origin = find_origin(inputs, moved)
    options: dict[str, Any] = {"dim": dim, "efficiency": efficiency, "phase_design": phase_design}
    given = {name: value for name, value in options.items() if value is not None}
    settings = replace(origin.settings, method="adaptive", family=family, count=count, **given)
    job = Job(output, force, jobs, scheduler, Terminal(quiet, strict))
    run_analysis(job, origin.paths, with_observables(settings, observables), inputs, origin.verify)
