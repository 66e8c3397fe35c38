"""`qhtcli import`: a lab's own files to a calibrated sample file."""

from pathlib import Path
from typing import Any

import click

from qhtcli.cli.options import EFFICIENCY, POSITIVE, common_options, output_options
from qhtcli.errors import OptionError

_FILE = click.Path(path_type=Path, readable=False)
_DECIMAL_MARKS = {"point": ".", "comma": ","}


@click.command("import", short_help="Convert a lab's own files to a calibrated sample file.")
@click.argument("files", nargs=-1, required=True, type=_FILE, metavar="FILE...")
@output_options
@click.option("--vacuum-variance", type=POSITIVE, metavar="V", help="The vacuum's variance in the units of the data.")
@click.option("--vacuum", type=_FILE, metavar="FILE", help="A recording of the vacuum, which gives scale and offset.")
@click.option("--vacuum-column", metavar="C", help="The column of that recording, if it is not found as x is.")
@click.option("--remove-offset", is_flag=True, help="Fit and remove the constant in x that no state can give.")
@click.option("--efficiency", type=EFFICIENCY, default=1.0, metavar="ETA", help="Detection efficiency.  [default: 1]")
@click.option("--x-column", metavar="C", help="The column or array of quadratures: a name, or a position from 1.")
@click.option("--phase-column", metavar="C", help="The column or array of phases.")
@click.option(
    "--phases",
    metavar="LIST|START:STOP:COUNT|none",
    help="One phase for each file, in natural order, or for each column: 0,30deg,90deg or 0:180deg:20, which "
    "includes both ends. none for phase-averaged data.",
)
@click.option("--phase-unit", type=click.Choice(["rad", "deg"]), help="The unit of phases that are plain numbers.")
@click.option(
    "--phase-sign",
    type=click.Choice(["+1", "-1", "1"]),
    default="+1",
    metavar="+1|-1",
    help="-1 reverses every phase, for data taken in the opposite convention.",
)
@click.option("--decimal", type=click.Choice(list(_DECIMAL_MARKS)), help="The decimal mark, where 1,234 is ambiguous.")
@click.option("--first-line", type=click.IntRange(1), metavar="N", help="The line of a text file where samples start.")
@click.option("--series", type=click.Choice(["columns", "rows"]), help="Which way the samples of a matrix run.")
@common_options
def command(files: tuple[Path, ...], output: Path, force: bool, quiet: bool, strict: bool, **options: Any) -> None:
    """Convert text, NumPy, MATLAB or HDF5 files to one calibrated sample file.

    The files may be tables with columns for x and the phase, one file for each phase with the angle in its name
    (quad_-30deg.csv), or tables with one column for each phase. The scale is never guessed: give either
    --vacuum-variance or --vacuum. The command ends by saying what it understood.

    \b
    Examples:
      qhtcli import scan.csv --vacuum-variance 0.5 -o samples.h5
      qhtcli import run/*.csv --vacuum run/vacuum.csv -o samples.h5
      qhtcli import trace*.dat --phases 0:180deg:20 --vacuum-variance 1 -o samples.h5
    """
    _require_consistent(options)

    from qhtcli.cli.provenance import provenance
    from qhtcli.cli.terminal import Terminal
    from qhtcli.files.output_rules import check_output
    from qhtcli.lab.conversion import Job, convert
    from qhtcli.lab.phase_list import parse_phases
    from qhtcli.lab.request import Request
    from qhtcli.lab.summary import summary

    phases = options["phases"]
    averaged = phases is not None and phases.strip().lower() == "none"
    request = Request(
        **{key: options[key] for key in ("x_column", "phase_column", "phase_unit", "first_line", "series")},
        phases=None if phases is None or averaged else parse_phases(phases, options["phase_unit"]),
        phase_averaged=averaged,
        decimal=_DECIMAL_MARKS.get(options["decimal"]),
    )
    keys = ("vacuum_variance", "vacuum", "vacuum_column", "remove_offset", "efficiency")
    job = Job(files, request, phase_sign=int(options["phase_sign"]), **{key: options[key] for key in keys})
    check_output(output, "samples", [*files, *([job.vacuum] if job.vacuum else [])], force)
    terminal = Terminal(quiet, strict)
    with terminal.progress() as progress:
        imported = convert(job, output, provenance(), progress)
    terminal.say(summary(job, imported, output))
    terminal.finish(imported.notices)


def _require_consistent(options: dict[str, Any]) -> None:
    given = {key for key, value in options.items() if value is not None}
    if not given & {"vacuum", "vacuum_variance"}:
        raise OptionError(
            "the scale is never guessed. Give --vacuum FILE, a recording of the vacuum, or --vacuum-variance V, the "
            "vacuum's variance in the units of the data (0.25, 0.5 and 1 are the usual conventions)."
        )
    if given >= {"vacuum", "vacuum_variance"}:
        raise OptionError("--vacuum and --vacuum-variance each set the scale. Give one of them.")
    if given >= {"phases", "phase_column"}:
        raise OptionError("--phases and --phase-column each give the phases. Give one of them.")
    if "vacuum_column" in given and "vacuum" not in given:
        raise OptionError("--vacuum-column names a column of the recording that --vacuum gives. Add --vacuum FILE.")
