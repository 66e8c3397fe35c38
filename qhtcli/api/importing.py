"""`import_files`: a lab's own files to calibrated samples."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from qhtcli.api.arguments import FilePath, heterodyne_efficiency, one_or_more, require_choice, require_positive, whole
from qhtcli.api.caller import caller
from qhtcli.api.converting import (
    Files,
    as_text,
    conversion_options,
    folder_beside,
    named_files,
    phase_options,
    with_phase_files,
)
from qhtcli.api.data import HeterodyneSamples, Samples, written_samples
from qhtcli.api.importing_shots import refuse_given, shot_files, write_shots
from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.notices import Notice
from qhtcli.files.safe_write import is_stream
from qhtcli.files.samples import open_samples
from qhtcli.homodyne.diagnostics.values import check_values
from qhtcli.lab.importing import TableFiles, import_samples
from qhtcli.lab.options import ReadOptions, unused_option
from qhtcli.lab.phases import PhaseOptions
from qhtcli.lab.references import folder_files
from qhtcli.lab.summary import import_summary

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
    heterodyne: bool = False,
    noise_photons: float | None = None,
    i_column: str | int | None = None,
    q_column: str | int | None = None,
    edges: str | tuple[float, float] | None = None,
    labels: Mapping[str, object] | None = None,
    decimal: str | None = None,
    first_line: int | None = None,
    series: str | None = None,
    output: FilePath | None = None,
    force: bool = False,
) -> Samples | HeterodyneSamples | Path:
    """Read text, Excel, NumPy, MATLAB or HDF5 files as one calibrated set of samples.

    Args:
        paths: one file or several. A folder stands for its files with the commonest extension, and may have one phase.
        vacuum_variance: the vacuum's variance in the units of the data.
        vacuum: a recording of the vacuum, which gives scale and offset. The scale is never guessed, so this or
            `vacuum_variance` is required.
        dark: a recording with no light, whose electronic noise counts as a loss. Like `vacuum` and `phase_file`, it may
            be several files or a pattern such as "dark_*.dat".
        x_column: the column or array of the quadratures, by its name or its position from 1. An array's name may carry
            an index, as in "raw[0,1]".
        phase_column: likewise, that of the phases.
        vacuum_column: likewise, that of the vacuum.
        dark_column: likewise, that of the dark noise.
        remove_offset: fit and remove the constant in x that no state can give.
        efficiency: that of the detection, η.
        efficiency_error: the standard error of η.
        phases: one for each file or column, as numbers or as text: "0,30deg,60deg" or "0:180deg:20". "none" for
            phase-averaged data. If left out, they are found in the files or their names.
        phase_file: for each of `paths`, a file with the phase of each sample.
        phase_unit: "rad", "deg" or "cycles", for phases that are plain numbers.
        phase_sign: +1 or −1. The stored phase is sign · φ + offset.
        phase_offset: a number, or text such as "30deg".
        piezo_column: a piezo's voltage, kept for `track` in place of phases.
        fringe_column: likewise, an interference fringe.
        heterodyne: each sample is a shot I + iQ, as a complex number or a pair of columns. `vacuum` is then the record
            with the signal off, and `vacuum_variance` that of I alone. The phase's sign and offset mirror and turn it.
        noise_photons: the N that a heterodyne detector adds, in place of an `efficiency` of 1/(1 + N).
        i_column: the column of I. Without `q_column`, a complex array or a histogram.
        q_column: the column of Q. A `vacuum_column` may name such a pair as "I_off,Q_off".
        edges: (start, stop) or "START:STOP". Each file is then a square histogram [I, Q] between these outer edges.
        labels: what tells this run from others, such as {"pump": "20mW"}.
        decimal: "point" or "comma", where 1,234 is ambiguous.
        first_line: the line of a text file where the samples start.
        series: "columns" or "rows", the way that the samples of a matrix run.
        output: a sample file to stream to. Its path is then returned, in place of `Samples`.
        force: replace an `output` of another kind.

    Returns:
        The samples, or the path of `output` if that is given.

    Example:
        >>> np.save("run_90deg.npy", [0.3, -1.2, 0.8])
        >>> import_files("run_90deg.npy", vacuum_variance=1).x.tolist()
        [0.15, -0.6, 0.4]
    """
    _require_one_scale(vacuum_variance, vacuum, vacuum_column, dark, dark_column)
    efficiency = heterodyne_efficiency(heterodyne, efficiency, noise_photons)
    if heterodyne:
        refuse_given(
            "does not apply to heterodyne shots: they have no phases, their offset comes from --vacuum, and all their "
            "added noise is in --noise-photons. Leave it out.",
            **{"phases": phases, "phase_column": phase_column, "phase_file": phase_file, "dark": dark},
            **{"piezo_column": piezo_column, "fringe_column": fringe_column, "remove_offset": remove_offset or None},
        )
    else:
        refuse_given("describes heterodyne data. Add --heterodyne.", i_column=i_column, q_column=q_column, edges=edges)
    phasing = phase_options(
        phases, phase_file, phase_column, phase_unit, phase_sign, phase_offset, piezo=piezo_column, fringe=fringe_column
    )
    if phase_column is not None and (phases is not None or phasing.monitors):
        other = f"--{next(iter(phasing.monitors))}-column" if phasing.monitors else "--phases"
        raise OptionError(f"{other} and --phase-column each give the phases. Give one of them.")
    options = conversion_options(phasing, efficiency, efficiency_error, labels)
    options = replace(options, vacuum_variance=vacuum_variance, remove_offset=remove_offset)
    require_choice("decimal", decimal, _DECIMAL_MARKS)
    require_choice("series", series, (None, "columns", "rows"))
    require_positive("first_line", first_line)
    folders: dict[Path, Path] = {}
    named, phase_files = with_phase_files(_open_folders(one_or_more("paths", paths), folders), phase_file)
    phase_files = _open_folders(phase_files, {})
    reading = ReadOptions(
        x_column=as_text(x_column),
        phase_column=phasing.column,
        phase_unit=phase_unit,
        phases=phasing.listed,
        phase_averaged=phasing.averaged,
        monitors=phasing.monitors,
        has_phase_file=bool(phase_files),
        decimal=_DECIMAL_MARKS[decimal],
        first_line=None if first_line is None else whole("first_line", first_line),
        series=series,
    )
    vacua, darks = (_open_folders(named_files(*option), {}) for option in (("--vacuum", vacuum), ("--dark", dark)))
    unused = partial(_unused_options, reading, phasing, " ".join([str(phases), *(path.name for path in named)]))
    if heterodyne:
        shots = shot_files(named, vacua, reading, as_text(i_column), as_text(q_column), as_text(vacuum_column), edges)
        return written_samples(partial(write_shots, shots, options, unused), output, [*named, *vacua], force)
    files = TableFiles(named, reading, vacua, as_text(vacuum_column), darks, as_text(dark_column), phase_files, folders)

    def write(path: Path) -> None:
        with caller().progress() as progress, _naming_scope_files([*named, *vacua, *darks]):
            done, notices = import_samples(files, options, path, folder_beside(path), progress)
        caller().say(import_summary(done, path))
        # The tests of the values are not stored, since every analysis makes them again. A pipe cannot be read back.
        caller().warn([*unused(), *notices, *([] if is_stream(path) else check_values(open_samples(path)))])

    return written_samples(write, output, [*named, *vacua, *darks, *phase_files], force)


@contextmanager
def _naming_scope_files(paths: Iterable[Path]) -> Iterator[None]:
    """Where a file is refused that an oscilloscope wrote, say what it holds."""
    try:
        yield
    except QhtError as error:
        from qhtcli.lab.scopes.opening import refuse_scope_file

        for path in paths:
            if str(error).startswith((f"{path} ", f"{path}:", f"{path},")) and os.path.isfile(path):
                refuse_scope_file(path)
        raise


def _open_folders(names: Iterable[FilePath], folders: dict[Path, Path]) -> list[Path]:
    """The files, with those of each folder in its place. `folders` is told where each of these came from."""
    paths: list[Path] = []
    for path in map(Path, names):
        files, passed_over = folder_files(path) if os.path.isdir(path) else ([path], 0)
        if passed_over:
            caller().say(f"Passed over {passed_over:,} of the files in {path}, with other extensions than most.")
        folders.update({file: path for file in files if file != path})
        paths += files
    return paths


def _unused_options(reading: ReadOptions, phasing: PhaseOptions, angles: str) -> list[Notice]:
    """Warnings of the options that no file had a use for. They do the samples no harm, and so are not stored."""
    reasons = {
        "first_line": "the signal is no text file or sheet. An index skips values of an array, as in 'x[10:]'",
        "decimal": "no file is a table of text",
        "series": "no table or matrix could be read that way",
    }
    # To repeat the unit in which the `angles` are written is no mistake. Headers are nearly always in degrees.
    is_repeated = phasing.unit == "deg" or (phasing.unit or "") in angles
    if not phasing.has_plain_numbers and (phasing.averaged or not is_repeated):
        reasons["phase_unit"] = "no phase is a plain number"
    unused = {"--" + name.replace("_", "-"): reason for name, reason in reasons.items() if reading.is_unused(name)}
    if phasing.sign < 0 and phasing.averaged:
        unused["--phase-sign"] = "these samples have no phases"
    return [unused_option(option, reason) for option, reason in unused.items()]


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
