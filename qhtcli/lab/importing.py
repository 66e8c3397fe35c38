"""The steps of `import`: from tables of quadratures to a sample file."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from qhtcli.core.errors import QhtError
from qhtcli.core.mapping import Progress
from qhtcli.core.notices import Notice
from qhtcli.files.identity import identity
from qhtcli.lab.conversion import Conversion, ConversionOptions, Rows, calibrate
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.phases import PhaseOptions
from qhtcli.lab.references import signal_files
from qhtcli.lab.tables.recording import ColumnRead, TableRecording
from qhtcli.lab.tables.table import listing


@dataclass(frozen=True)
class TableFiles:
    """The files of one import, and how to read them."""

    paths: Sequence[Path]
    options: ReadOptions
    vacuum: Sequence[Path]
    vacuum_column: str | None
    dark: Sequence[Path]
    dark_column: str | None
    phase_files: Sequence[Path]
    folders: Mapping[Path, Path]
    """For each file that was named by its folder, that folder."""


def import_samples(
    files: TableFiles, options: ConversionOptions, output: Path, scratch: Path | None, progress: Progress
) -> tuple[Conversion[TableRecording], list[Notice]]:
    """Write the sample file `output`, which appears only if all goes well. Returns what was done, and the warnings."""
    references = ((files.vacuum_column, files.vacuum), (files.dark_column, files.dark))
    shared = tuple(name for name, paths in references if name and len(_not_among(paths, files.paths)) < len(paths))
    reading = replace(files.options, reference_columns=shared)
    signal = TableRecording(_signal_files(files), reading, scratch, progress, files.phase_files, files.folders)
    vacuum, dark = (
        TableRecording(paths, _reference_options(files, option), scratch, progress) if paths else None
        for paths, option in ((files.vacuum, "--vacuum-column"), (files.dark, "--dark-column"))
    )
    conversion = calibrate(signal, vacuum, dark, options)
    with conversion.write(output, _with_stored_phases(signal, options.phases)) as writer:
        _require_one_unit([part for recording in (signal, vacuum, dark) if recording for part in recording.parts])
        notices, inputs = conversion.check(), list(dict.fromkeys(part.file for part in signal.parts))
        writer.info = conversion.info(notices, inputs=inputs, columns=signal.provenance())
    return conversion, notices


def _with_stored_phases(signal: TableRecording, phases: PhaseOptions) -> Iterator[Rows]:
    for values, beside in signal.rows():
        if "phi" in beside and (phases.sign, phases.offset) != (1, 0):
            beside["phi"] = phases.stored(beside["phi"])
        yield values, beside


def _signal_files(files: TableFiles) -> list[Path]:
    """The input files, without those that hold only a reference or phases."""
    # With a column of its own, a reference may share its file with the signal. So may the phases.
    vacuum = files.vacuum if files.vacuum_column is None else _not_among(files.vacuum, files.paths)
    dark = files.dark if files.dark_column is None else _not_among(files.dark, files.paths)
    others = files.phase_files if len(files.phase_files) < len(files.paths) else ()
    signal = signal_files(files.paths, vacuum, dark, others)
    if files.phase_files and len(files.phase_files) != len(signal):
        raise QhtError(
            f"--phase-file names {len(files.phase_files):,} of the {len(signal):,} files that the inputs need: "
            f"{listing([str(path) for path in signal])}. Give it once for each input and in their order, or as a "
            "pattern in quotes."
        )
    return signal


def _not_among(paths: Sequence[Path], others: Sequence[Path]) -> list[Path]:
    known = set(map(identity, others))
    return [path for path in paths if identity(path) not in known]


def _reference_options(files: TableFiles, option: str) -> ReadOptions:
    """How to read the vacuum or the dark recording: without phases, and by default from the signal's column."""
    signal = files.options
    column = files.vacuum_column if option == "--vacuum-column" else files.dark_column
    # A dark recording is laid out as the vacuum is, unless that is a part of the signal's file.
    as_vacuum = files.vacuum_column if files.dark and _not_among(files.vacuum, files.paths) else None
    return replace(
        signal,
        x_column=column,
        x_option=option,
        signal_column=as_vacuum or signal.x_column,
        not_signal=tuple(signal.monitors.values()),
        phase_column=None,
        phase_averaged=True,
        monitors={},
        first_line=None,
        signal_first_line=signal.first_line,
    )


def _require_one_unit(parts: Sequence[ColumnRead]) -> None:
    by_unit = {part.unit: part for part in parts if part.unit in ("V", "mV", "µV")}
    if len(by_unit) > 1:
        found = " and ".join(f"{part.file} is in {unit}" for unit, part in by_unit.items())
        raise QhtError(f"{found}. One scale applies to all the files, so save them in the same unit.")
