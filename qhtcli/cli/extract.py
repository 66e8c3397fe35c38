"""`qhtcli extract`: oscilloscope traces to a calibrated sample file."""

from pathlib import Path
from typing import Any

import click

from qhtcli import api
from qhtcli.cli.import_ import efficiency_options, files_option, phase_options
from qhtcli.cli.options import common_options, jobs_option, label_option, option_group, output_options
from qhtcli.cli.terminal import terminal

reading_options = option_group(
    click.option("--channel", metavar="C", help="The detector's channel, by name or number, if there are several."),
    click.option("--sample-rate", metavar="RATE", help="For files that give none: 500MHz."),
    click.option("--dtype", metavar="TYPE", help="Read raw binary files of int8, int16, or '>i2' if big-endian."),
    click.option("--header-bytes", type=click.IntRange(0), default=0, metavar="B", help="Bytes to skip in a raw file."),
    click.option("--channels", type=int, metavar="N", help="How many channels a raw file interleaves."),
    click.option("--series", type=click.Choice(["columns", "rows"]), help="Which of a matrix are its segments."),
)
"""How to read a file of traces, whatever is then done with it."""


@click.command("extract", short_help="Turn oscilloscope traces into a calibrated sample file.")
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path, readable=False), metavar="FILE...")
@output_options
@files_option("--vacuum", "Traces of the vacuum, which give scale and offset. Required.")
@files_option("--dark", "Traces with no light at all, whose noise counts as a loss.")
@click.option("--mode", default="auto", metavar="MODE", help="The weights over a segment, as above.  [default: auto]")
@click.option("--window", metavar="START:STOP", help="The part of each segment to use: 100ns:350ns.")
@click.option("--segment", metavar="LENGTH", help="Cut a long record into segments, or joined records apart.")
@click.option("--pulse-rate", metavar="auto|RATE", help="Cut a long record into pulses, at about this rate: 75.4MHz.")
@reading_options
@efficiency_options
@phase_options
@click.option(
    "--phase-column", metavar="C", help="The array with a phase for each segment, in each input or phase file."
)
@click.option("--piezo-channel", metavar="C", help="A piezo's voltage, kept for `track` in place of phases.")
@click.option("--fringe-channel", metavar="C", help="An interference fringe, kept for `track` in place of phases.")
@label_option
@jobs_option
@common_options
def command(files: tuple[Path, ...], phase_sign: str, quiet: bool, strict: bool, **options: Any) -> None:
    """Turn oscilloscope traces into quadratures, one for each segment or pulse.

    It reads LeCroy .trc, Tektronix .wfm and .isf, Keysight .bin and .h5, Rigol .bin, TDMS, raw binary files, and any
    matrix or vector that import reads. A folder stands for its files. Times are written 225ns, on the file's own time
    axis, and a bare number counts points from 0. The command ends by saying what it understood.

    \b
    MODE is one of these. A shape without its numbers has them fitted.
      auto                          found from the data
      exponential:centre=T,tau=T    exp(-|t - centre|/tau)
      gaussian:centre=T,sigma=T
      boxcar:start=T,stop=T
      sideband:frequency=F,bandwidth=B
                                    for steady light, with no --segment
      file:PATH                     a vector of weights, or an earlier sample file

    \b
    Examples:
      qhtcli extract C1photon*.trc --vacuum C1vacuum.trc --phases none -o samples.h5
      qhtcli extract run_*deg.wfm --vacuum vacuum.wfm --pulse-rate auto -o samples.h5
      qhtcli extract scan.bin --vacuum vacuum.bin --channel 1 --piezo-channel 2 \\
          --mode sideband:frequency=5MHz,bandwidth=1MHz -o samples.h5
    """
    with terminal(quiet, strict):
        api.extract(files, phase_sign=int(phase_sign), **options)
