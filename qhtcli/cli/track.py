"""`qhtcli track`: the phase of a scanned record, from the record itself."""

from pathlib import Path
from typing import Any

import click

from qhtcli import api
from qhtcli.cli.options import common_options, output_options
from qhtcli.cli.terminal import terminal


@click.command("track", short_help="Find the phase of a scanned record from its samples.")
@click.argument("samples", type=click.Path(path_type=Path, readable=False))
@output_options
@click.option(
    "--phase-sign",
    type=click.Choice(["+1", "-1", "1"]),
    default="+1",
    metavar="+1|-1",
    help="+1 makes the phase grow with time, or with the voltage. -1 reverses it, which conjugates the state.",
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    metavar="S",
    help="For the random tracks that stand for the phase's uncertainty.  [default: 0]",
)
@common_options
def command(samples: Path, phase_sign: str, quiet: bool, strict: bool, **options: Any) -> None:
    """Give each sample of a scanned record its phase.

    SAMPLES is a sample file in the order of acquisition, imported with --piezo-column, --fringe-column or --phases
    none. The scan may be a ramp, a sawtooth or a triangle, with any travel. Fly-backs are dropped, and the error of the
    phase goes into every later error bar. A record that gives no trustworthy phase is refused, with the reason.

    \b
    Examples:
      qhtcli import scan.csv --piezo-column 2 --vacuum vacuum.csv -o scan.h5
      qhtcli track scan.h5 -o tracked.h5
      qhtcli optimize tracked.h5 -o result.h5
    """
    with terminal(quiet, strict):
        api.track(samples, phase_sign=int(phase_sign), **options)
