"""`qhtcli import`: a lab's own files to a calibrated sample file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from qhtcli import api
from qhtcli.cli.options import (
    EFFICIENCY,
    POSITIVE,
    Command,
    common_options,
    efficiency_error_option,
    heterodyne_options,
    label_option,
    option_group,
    output_options,
)
from qhtcli.cli.terminal import terminal

_FILE = click.Path(path_type=Path, readable=False)


def files_option(name: str, purpose: str) -> Callable[[Command], Command]:
    """An option for one file or several. It gives None, a path, or a tuple of paths."""
    return click.option(
        name,
        type=_FILE,
        multiple=True,
        metavar="FILE",
        callback=lambda context, parameter, paths: paths if len(paths) > 1 else next(iter(paths), None),
        help=f"{purpose} May be repeated, or be a pattern in quotes.",
    )


efficiency_options = option_group(
    click.option(
        "--efficiency", type=EFFICIENCY, default=1.0, metavar="ETA", help="Detection efficiency.  [default: 1]"
    ),
    efficiency_error_option,
)

phase_options = option_group(
    click.option(
        "--phases",
        metavar="LIST|START:STOP:COUNT|none",
        help="One phase for each file, in natural order, or for each column: 0,30deg,90deg or 0:180deg:20, which "
        "includes both ends. none for phase-averaged data.",
    ),
    files_option("--phase-file", "A phase for each sample, once for each input and in their order."),
    click.option(
        "--phase-unit",
        type=click.Choice(["rad", "deg", "cycles"]),
        help="The unit of phases that are plain numbers.",
    ),
    click.option(
        "--phase-sign",
        type=click.Choice(["+1", "-1", "1"]),
        default="+1",
        metavar="+1|-1",
        help="-1 reverses every phase, for data taken in the opposite convention.",
    ),
    click.option("--phase-offset", metavar="ANGLE", help="Added to every phase, after --phase-sign: 30deg."),
)


@click.command("import", short_help="Convert a lab's own files to a calibrated sample file.")
@click.argument("files", nargs=-1, required=True, type=_FILE, metavar="FILE...")
@output_options
@click.option("--vacuum-variance", type=POSITIVE, metavar="V", help="The vacuum's variance in the units of the data.")
@files_option("--vacuum", "A recording of the vacuum, which gives scale and offset.")
@click.option("--vacuum-column", metavar="C", help="The column of that recording, if it is not found as x is.")
@files_option("--dark", "A recording with no light. Its electronic noise lowers the efficiency.")
@click.option("--dark-column", metavar="C", help="The column of that recording, if it is not found as the vacuum's is.")
@click.option("--remove-offset", is_flag=True, help="Fit and remove the constant in x that no state can give.")
@efficiency_options
@click.option("--x-column", metavar="C", help="The quadratures: a name, a position from 1, or an index: 'raw[0,1]'.")
@click.option("--phase-column", metavar="C", help="The column or array of phases.")
@phase_options
@click.option("--piezo-column", metavar="C", help="A piezo's voltage, in place of phases: `track` finds them from it.")
@click.option("--fringe-column", metavar="C", help="An interference fringe, in place of phases, for `track`.")
@heterodyne_options
@click.option("--i-column", metavar="C", help="With --heterodyne: the column of I, or a complex array, or a histogram.")
@click.option("--q-column", metavar="C", help="With --heterodyne: the column of Q.")
@click.option(
    "--edges", metavar="START:STOP", help="Each file is a square histogram of I and Q, with these outer edges."
)
@label_option
@click.option("--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark, where 1,234 is ambiguous.")
@click.option("--first-line", type=click.IntRange(1), metavar="N", help="The line of a text file where samples start.")
@click.option("--series", type=click.Choice(["columns", "rows"]), help="Which way the samples of a matrix run.")
@common_options
def command(files: tuple[Path, ...], phase_sign: str, quiet: bool, strict: bool, **options: Any) -> None:
    """Convert text, Excel, NumPy, MATLAB or HDF5 files to one calibrated sample file.

    The files may be tables with columns for x and the phase, one file for each phase with the angle in its name
    (quad_-30deg.csv), or tables with one column for each phase. A folder stands for its files. The scale is never
    guessed: give either --vacuum-variance or --vacuum. The command ends by saying what it understood.

    \b
    Examples:
      qhtcli import scan.csv --vacuum-variance 0.5 -o samples.h5
      qhtcli import run/*.csv --vacuum run/vacuum.csv -o samples.h5
      qhtcli import sig_*.dat --phases none --vacuum 'vac_*.dat' --dark dark.dat -o samples.h5
      qhtcli import trace*.dat --phases 0:180deg:20 --vacuum-variance 1 -o samples.h5
      qhtcli import on.npy --heterodyne --vacuum off.npy --noise-photons 4.8 -o samples.h5
    """
    with terminal(quiet, strict):
        api.import_files(files, phase_sign=int(phase_sign), **options)
