"""`qhtcli spectrum`: the noise of steady light over the shot noise, against frequency."""

from pathlib import Path
from typing import Any

import click

from qhtcli import api
from qhtcli.cli.extract import reading_options
from qhtcli.cli.import_ import files_option
from qhtcli.cli.options import common_options, jobs_option, label_option, output_options
from qhtcli.cli.terminal import terminal


@click.command("spectrum", short_help="Give the noise of steady light against frequency.")
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path, readable=False), metavar="FILE...")
@output_options
@files_option("--vacuum", "The shot noise, recorded with the signal blocked. Required.")
@files_option("--dark", "The noise with no light at all, which is subtracted.")
@click.option("--resolution", metavar="RATE", help="The spacing of the bins.  [default: about the sample rate / 1000]")
@click.option("--range", metavar="START:STOP", help="The frequencies to keep: 1MHz:60MHz.")
@click.option("--band", multiple=True, metavar="START:STOP", help="One figure to quote: 4MHz:6MHz. May be repeated.")
@click.option(
    "--unit",
    type=click.Choice(["db", "amplitude", "power"], case_sensitive=False),
    help="What the levels of an analyser's table are, if its header does not say.",
)
@reading_options
@click.option("--phases", metavar="LIST", help="One for each file, in natural order, or for each column: 0,90deg.")
@click.option("--phase-unit", type=click.Choice(["rad", "deg", "cycles"]), help="Of phases that are plain numbers.")
@label_option
@jobs_option
@common_options
def command(files: tuple[Path, ...], quiet: bool, strict: bool, **options: Any) -> None:
    """Give the noise of each FILE in decibels over the shot noise: (signal - dark)/(vacuum - dark).

    A FILE is a time trace in any format that extract reads, or a spectrum analyser's table, swept or at zero span.
    Phases come from the names, as in run_90deg.trc, and files of one phase are averaged. Three phases also give the
    least and the greatest variance. `qhtcli report` draws the curves, and `qhtcli fit` tells loss from phase noise.

    \b
    Examples:
      qhtcli spectrum run_*deg.trc --vacuum shot.trc --dark dark.trc --band 4MHz:6MHz -o spectrum.h5
      qhtcli spectrum squeezed.dat --vacuum shot.dat --unit db -o spectrum.h5
    """
    with terminal(quiet, strict):
        api.spectrum(files, **options)
