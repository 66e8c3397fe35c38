"""`import_files`: a lab's own files to calibrated samples."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from qhtcli.api.arguments import (
    FilePath,
    checked_labels,
    one_or_more,
    require_choice,
    require_efficiency,
    require_efficiency_error,
    require_positive,
    whole,
)
from qhtcli.api.caller import caller
from qhtcli.api.data import Samples, written_samples
from qhtcli.core.errors import OptionError
from qhtcli.files.safe_write import is_stream
from qhtcli.files.samples import open_samples
from qhtcli.homodyne.diagnostics.values import check_values
from qhtcli.lab.conversion import ImportJob, convert
from qhtcli.lab.names import natural_order
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.phases import parse_offset, phase_list
from qhtcli.lab.references import expand_patterns
from qhtcli.lab.summary import summary

Files = FilePath | Iterable[FilePath]

_DECIMAL_MARKS = {None: None, "point": ".", "comma": ","}


def import_files(
    paths: Files,
    *,
    vacuum_variance: float | None = None,
    vacuum: Files | None = None,
    vacuum_column: str | int | None = None,
    dark: Files | None = None,
    dark_column: str | int | None = None,
    remove_offset: bool = False,
    efficiency: float = 1.0,
    efficiency_error: float | None = None,
    x_column: str | int | None = None,
    phase_column: str | int | None = None,
    phases: str | Iterable[float | str] | None = None,
    phase_file: Files | None = None,
    phase_unit: str | None = None,
    phase_sign: int = 1,
    phase_offset: str | float | None = None,
    piezo_column: str | int | None = None,
    fringe_column: str | int | None = None,
    labels: Mapping[str, object] | None = None,
    decimal: str | None = None,
    first_line: int | None = None,
    series: str | None = None,
    output: FilePath | None = None,
    force: bool = False,
) -> Samples | Path:
    """Read text, Excel, NumPy, MATLAB or HDF5 files as one calibrated set of samples.

    paths: one file or several.
    vacuum_variance, vacuum: the vacuum's variance in the units of the data, or a recording of the vacuum, which gives
        scale and offset. The scale is never guessed, so one of the two is required.
    dark: a recording with no light, whose electronic noise counts as a loss. Like `vacuum` and `phase_file`, it may
        be several files or a pattern such as "dark_*.dat".
    x_column, phase_column, vacuum_column, dark_column: a column or an array, by its name or its position from 1. An
        array's name may carry an index, as in "raw[0,1]".
    remove_offset: fit and remove the constant in x that no state can give.
    efficiency, efficiency_error: that of the detection, η, and its standard error.
    phases: one for each file or column, as numbers or as text: "0,30deg,60deg" or "0:180deg:20". "none" for
        phase-averaged data. If left out, they are found in the files or their names.
    phase_file: for each of `paths`, a file with the phase of each sample.
    phase_unit: "rad", "deg" or "cycles", for phases that are plain numbers.
    phase_sign, phase_offset: the stored phase is sign · φ + offset. The offset is a number, or text such as "30deg".
    piezo_column, fringe_column: a piezo's voltage or an interference fringe, kept for `track` in place of phases.
    labels: what tells this run from others, such as {"pump": "20mW"}.
    decimal: "point" or "comma", where 1,234 is ambiguous.
    first_line: the line of a text file where the samples start.
    series: "columns" or "rows", the way that the samples of a matrix run.
    output: a sample file to stream to. Its path is then returned, in place of `Samples`.
    force: replace an `output` of another kind.

    >>> np.save("run_90deg.npy", [0.3, -1.2, 0.8])
    >>> import_files("run_90deg.npy", vacuum_variance=1).x.tolist()
    [0.15, -0.6, 0.4]
    """
    _require_one_scale(vacuum_variance, vacuum, vacuum_column, dark, dark_column)
    monitors = {
        kind: str(name) for kind, name in (("piezo", piezo_column), ("fringe", fringe_column)) if name is not None
    }
    listed, averaged, offset = phase_arguments(phases, phase_file, phase_unit, phase_sign, phase_offset, monitors)
    if phase_column is not None and (phases is not None or monitors):
        other = f"--{next(iter(monitors))}-column" if monitors else "--phases"
        raise OptionError(f"{other} and --phase-column each give the phases. Give one of them.")
    require_efficiency(efficiency)
    require_efficiency_error(efficiency_error)
    require_choice("decimal", decimal, _DECIMAL_MARKS)
    require_choice("series", series, (None, "columns", "rows"))
    require_positive("first_line", first_line)
    files = [Path(path) for path in one_or_more("paths", paths)]
    files, phase_files = with_phase_files(files, phase_file)
    options = ReadOptions(
        x_column=_column(x_column),
        phase_column=_column(phase_column),
        phase_unit=phase_unit,
        phases=listed,
        phase_averaged=averaged,
        monitors=monitors,
        has_phase_file=bool(phase_files),
        decimal=_DECIMAL_MARKS[decimal],
        first_line=None if first_line is None else whole("first_line", first_line),
        series=series,
    )
    job = ImportJob(
        files,
        options,
        vacuum_variance=vacuum_variance,
        vacuum=named_files("--vacuum", vacuum),
        vacuum_column=_column(vacuum_column),
        dark=named_files("--dark", dark),
        dark_column=_column(dark_column),
        phase_files=phase_files,
        remove_offset=remove_offset,
        phase_sign=phase_sign,
        phase_offset=offset,
        efficiency=efficiency,
        efficiency_error=efficiency_error or 0.0,
        labels=checked_labels(labels),
    )

    def write(path: Path) -> None:
        with caller().progress() as progress:
            imported = convert(job, path, caller().provenance(), progress)
        caller().say(summary(job, imported, path))
        # The tests of the values are not stored, since every analysis makes them again. A pipe cannot be read back.
        caller().warn([*imported.notices, *([] if is_stream(path) else check_values(open_samples(path)))])

    return written_samples(write, output, [*files, *job.vacuum, *job.dark, *phase_files], force)


def named_files(option: str, names: Files | None) -> list[Path]:
    """The files of an option such as --vacuum: none, one or several, each of which may be a pattern."""
    return [] if names is None else expand_patterns(one_or_more(option[2:].replace("-", "_"), names), option)


def with_phase_files(inputs: list[Path], phase_file: Files | None) -> tuple[list[Path], list[Path]]:
    """The inputs and their phase files, in pairs. Under a pattern both take natural order."""
    typed = [] if phase_file is None else one_or_more("phase_file", phase_file)
    phase_files = named_files("--phase-file", typed or None)
    return natural_order(inputs) if len(phase_files) > len(typed) else inputs, phase_files


def phase_arguments(
    phases: str | Iterable[float | str] | None,
    phase_file: Files | None,
    unit: str | None,
    sign: int,
    offset: str | float | None,
    monitors: Collection[str] = (),
) -> tuple[tuple[float, ...] | None, bool, float]:
    """Check the arguments about phases. `monitors` names those of "piezo" and "fringe" that stand in for them.

    Returns the listed phases in radians or None, whether the samples get no phases, and the offset in radians.
    """
    require_choice("phase_unit", unit, (None, "rad", "deg", "cycles"))
    require_choice("phase_sign", sign, (1, -1))
    listed, averaged = phase_list(phases, unit)
    if phases is not None and phase_file is not None:
        raise OptionError("--phases and --phase-file each give the phases. Give one of them.")
    if monitors and (listed is not None or phase_file is not None):
        raise OptionError("a piezo's voltage or a fringe takes the place of the phases. Give either, and not both.")
    if monitors and sign != 1:
        raise OptionError("with a piezo's voltage or a fringe there are no phases yet. Give --phase-sign to `track`.")
    if offset is not None and (averaged or monitors):
        raise OptionError("--phase-offset is added to the phases, and these samples have none. Leave it out.")
    return listed, averaged or bool(monitors), parse_offset(offset, unit)


def _require_one_scale(
    variance: float | None, vacuum: Files | None, column: object, dark: Files | None, dark_column: object
) -> None:
    if variance is None and vacuum is None:
        raise OptionError(
            "the scale is never guessed. Give --vacuum FILE, a recording of the vacuum, or --vacuum-variance V, the "
            "vacuum's variance in the units of the data (0.25, 0.5 and 1 are the usual conventions)."
        )
    if variance is not None and vacuum is not None:
        raise OptionError("--vacuum and --vacuum-variance each set the scale. Give one of them.")
    if column is not None and vacuum is None:
        raise OptionError("--vacuum-column names a column of the recording that --vacuum gives. Add --vacuum FILE.")
    if dark is not None and vacuum is None:
        raise OptionError("--dark is measured against a recording of the vacuum. Give --vacuum FILE for the scale.")
    if dark_column is not None and dark is None:
        raise OptionError("--dark-column names a column of the recording that --dark gives. Add --dark FILE.")
    require_positive("the vacuum variance", variance)


def _column(name: str | int | None) -> str | None:
    return None if name is None else str(name)
