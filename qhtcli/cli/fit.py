"""`qhtcli fit`: the model of a parametric oscillator, which tells loss from phase noise."""

from pathlib import Path
from typing import Any

import click

from qhtcli import api
from qhtcli.cli.options import common_options, output_options
from qhtcli.cli.terminal import terminal


@click.command("fit", short_help="Fit a parametric oscillator, for its loss and phase noise.")
@click.argument("model", metavar="opo[:KEY=VALUE,...]")
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path, readable=False), metavar="FILE...")
@output_options
@click.option("--pump", default="pump", metavar="KEY", help="The label with the pump's power.  [default: pump]")
@click.option("--range", metavar="START:STOP", help="The frequencies to fit: 1MHz:60MHz.")
@click.option("--exclude", multiple=True, metavar="START:STOP", help="Frequencies to leave out. May be repeated.")
@common_options
def command(model: str, files: tuple[Path, ...], quiet: bool, strict: bool, **options: Any) -> None:
    """Fit a parametric oscillator to spectra, or to results that have a squeezing.

    Several files are a series in the pump's power. Tones are left out. A number that is given is held fixed, and one
    that the data do not determine must be given.

    \b
    KEY is one of these.
      efficiency    from 0 to 1
      phase_noise   radians rms, or as 20mrad
      half_width    of the cavity, as 36MHz
      pump_ratio    the pump's power over the threshold, for one file
      threshold     the threshold's power, for a series
      frequency     of results and of traces at zero span, which else count as 0 Hz

    \b
    Examples:
      qhtcli fit opo spectrum.h5 --range 1MHz:60MHz -o fit.h5
      qhtcli fit opo:frequency=5MHz,half_width=36MHz results/*.h5 -o fit.h5
    """
    with terminal(quiet, strict):
        api.fit(model, files, **options)
