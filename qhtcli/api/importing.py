"""`import_files`: a lab's own files to calibrated samples."""

from collections.abc import Iterable
from pathlib import Path

from qhtcli.api.arguments import FilePath, one_or_more, require_choice, require_efficiency, require_positive, whole
from qhtcli.api.caller import caller
from qhtcli.api.data import Samples, written_samples
from qhtcli.errors import OptionError
from qhtcli.lab.conversion import ImportJob, convert
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.phases import parse_phases
from qhtcli.lab.summary import summary

_DECIMAL_MARKS = {None: None, "point": ".", "comma": ","}


def import_files(
    paths: FilePath | Iterable[FilePath],
    *,
    vacuum_variance: float | None = None,
    vacuum: FilePath | None = None,
    vacuum_column: str | int | None = None,
    remove_offset: bool = False,
    efficiency: float = 1.0,
    x_column: str | int | None = None,
    phase_column: str | int | None = None,
    phases: str | Iterable[float | str] | None = None,
    phase_unit: str | None = None,
    phase_sign: int = 1,
    decimal: str | None = None,
    first_line: int | None = None,
    series: str | None = None,
    output: FilePath | None = None,
    force: bool = False,
) -> Samples | Path:
    """Read text, NumPy, MATLAB or HDF5 files as one calibrated set of samples.

    paths: one file or several.
    vacuum_variance, vacuum: the vacuum's variance in the units of the data, or a recording of the vacuum, which gives
        scale and offset. The scale is never guessed, so one of the two is required.
    vacuum_column, x_column, phase_column: a column or an array, by its name or its position from 1.
    remove_offset: fit and remove the constant in x that no state can give.
    efficiency: that of the detection, η.
    phases: one for each file or column, as numbers or as text: "0,30deg,60deg" or "0:180deg:20". "none" for
        phase-averaged data. If left out, they are found in the files or their names.
    phase_unit: "rad" or "deg", for phases that are plain numbers.
    phase_sign: −1 reverses every phase.
    decimal: "point" or "comma", where 1,234 is ambiguous.
    first_line: the line of a text file where the samples start.
    series: "columns" or "rows", the way that the samples of a matrix run.
    output: a sample file to stream to. Its path is then returned, in place of `Samples`.
    force: replace an `output` of another kind.

    >>> np.save("run_90deg.npy", [0.3, -1.2, 0.8])
    >>> import_files("run_90deg.npy", vacuum_variance=1).x.tolist()
    [0.15, -0.6, 0.4]
    """
    files = [Path(path) for path in one_or_more("paths", paths)]
    _require_one_scale(vacuum_variance, vacuum, vacuum_column)
    if phases is not None and phase_column is not None:
        raise OptionError("--phases and --phase-column each give the phases. Give one of them.")
    require_efficiency(efficiency)
    require_choice("phase_unit", phase_unit, (None, "rad", "deg"))
    require_choice("phase_sign", phase_sign, (1, -1))
    require_choice("decimal", decimal, _DECIMAL_MARKS)
    require_choice("series", series, (None, "columns", "rows"))
    require_positive("first_line", first_line)
    listed = phases if phases is None or isinstance(phases, str) else ",".join(map(str, phases))
    averaged = listed is not None and listed.strip().lower() == "none"
    options = ReadOptions(
        x_column=_column(x_column),
        phase_column=_column(phase_column),
        phase_unit=phase_unit,
        phases=None if listed is None or averaged else parse_phases(listed, phase_unit),
        phase_averaged=averaged,
        decimal=_DECIMAL_MARKS[decimal],
        first_line=None if first_line is None else whole("first_line", first_line),
        series=series,
    )
    recording = None if vacuum is None else Path(vacuum)
    job = ImportJob(
        files, options, vacuum_variance, recording, _column(vacuum_column), remove_offset, phase_sign, efficiency
    )

    def write(path: Path) -> None:
        with caller().progress() as progress:
            imported = convert(job, path, caller().provenance(), progress)
        caller().say(summary(job, imported, path))
        caller().warn(imported.notices)

    return written_samples(write, output, [*files, *filter(None, [recording])], force)


def _require_one_scale(variance: float | None, vacuum: FilePath | None, column: str | int | None) -> None:
    if variance is None and vacuum is None:
        raise OptionError(
            "the scale is never guessed. Give --vacuum FILE, a recording of the vacuum, or --vacuum-variance V, the "
            "vacuum's variance in the units of the data (0.25, 0.5 and 1 are the usual conventions)."
        )
    if variance is not None and vacuum is not None:
        raise OptionError("--vacuum and --vacuum-variance each set the scale. Give one of them.")
    if column is not None and vacuum is None:
        raise OptionError("--vacuum-column names a column of the recording that --vacuum gives. Add --vacuum FILE.")
    require_positive("the vacuum variance", variance)


def _column(name: str | int | None) -> str | None:
    return None if name is None else str(name)
