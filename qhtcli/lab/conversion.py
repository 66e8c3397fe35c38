"""From a lab's files to a calibrated sample file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_QUADRATURE
from qhtcli.core.mapping import Progress
from qhtcli.core.notices import Notice
from qhtcli.core.samples import SampleInfo
from qhtcli.files.identity import identity
from qhtcli.files.safe_write import is_stream
from qhtcli.files.samples import write_samples
from qhtcli.lab.calibration import Calibration, declared, from_vacuum, with_dark, without_offset
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.references import check_vacuum_names, refuse_lookalikes, signal_files, unlike_the_first
from qhtcli.lab.tables.recording import ColumnRead, Recording
from qhtcli.lab.tables.table import listing


@dataclass(frozen=True)
class ImportJob:
    """The files and options of one import. The scale comes from either `vacuum_variance` or `vacuum`."""

    paths: Sequence[Path]
    options: ReadOptions
    vacuum_variance: float | None = None
    vacuum: Sequence[Path] = ()
    vacuum_column: str | None = None
    dark: Sequence[Path] = ()
    dark_column: str | None = None
    phase_files: Sequence[Path] = ()
    remove_offset: bool = False
    phase_sign: int = 1
    phase_offset: float = 0.0
    """Radians. The stored phase is sign · φ + offset."""
    efficiency: float = 1.0
    efficiency_error: float = 0.0
    labels: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Imported:
    """What an import understood and did."""

    parts: Sequence[ColumnRead]
    vacuum_parts: Sequence[ColumnRead]
    dark_parts: Sequence[ColumnRead]
    calibration: Calibration
    notices: Sequence[Notice]


def convert(job: ImportJob, output: Path, provenance: Mapping[str, Any], progress: Progress) -> Imported:
    """Import the job's files into the sample file `output`, which appears only if all goes well.

    Under `remove_offset` the files are read twice, so that memory does not grow with them.
    """
    scratch = None if is_stream(output) else Path(os.path.realpath(output)).parent
    recording = Recording(_signal_files(job), job.options, scratch, progress, job.phase_files)
    vacuum = Recording(job.vacuum, _reference_options(job, "--vacuum-column"), scratch, progress)
    dark = Recording(job.dark, _reference_options(job, "--dark-column"), scratch, progress)
    calibration = from_vacuum(_name(job.vacuum), vacuum.blocks()) if job.vacuum else declared(job.vacuum_variance or 1)
    if job.dark:
        calibration = with_dark(calibration, _name(job.dark), dark.blocks())
    if job.remove_offset:
        calibration = without_offset(_name(recording.paths), calibration, recording.blocks())
    with write_samples(output, not job.options.phase_averaged, tuple(job.options.monitors)) as writer:
        for values, beside in recording.rows():
            x = calibration.apply(values)
            _require_in_range(recording, values, x)
            if "phi" in beside and (job.phase_sign, job.phase_offset) != (1, 0):
                beside["phi"] = job.phase_offset + job.phase_sign * beside["phi"]
            writer.append(x, **beside)
        _require_one_unit([*recording.parts, *vacuum.parts, *dark.parts])
        notices = recording.notices() + check_vacuum_names(job.vacuum if job.vacuum_column is None else ())
        for option, reference in (("--vacuum", vacuum), ("--dark", dark)):
            notices += _check_reference(recording, reference, option) if reference.paths else []
        imported = Imported(recording.parts, vacuum.parts, dark.parts, calibration, [*notices, *calibration.notices])
        writer.info = _info(job, imported, provenance)
    return imported


def _name(paths: Sequence[Path]) -> str:
    return f"{paths[0]} and the other files" if len(paths) > 1 else str(paths[0])


def _signal_files(job: ImportJob) -> list[Path]:
    """The input files, without those that hold only a reference or phases."""
    # With a column of its own, a reference may share its file with the signal. So may the phases.
    vacuum = job.vacuum if job.vacuum_column is None else _not_among(job.vacuum, job.paths)
    dark = job.dark if job.dark_column is None else _not_among(job.dark, job.paths)
    files = signal_files(job.paths, vacuum, dark, job.phase_files if len(job.phase_files) < len(job.paths) else ())
    if job.phase_files and len(job.phase_files) != len(files):
        raise QhtError(
            f"--phase-file names {len(job.phase_files):,} of the {len(files):,} files that the inputs need: "
            f"{listing([str(path) for path in files])}. Give it once for each input and in their order, or as a "
            "pattern in quotes."
        )
    return files


def _not_among(paths: Sequence[Path], others: Sequence[Path]) -> list[Path]:
    known = set(map(identity, others))
    return [path for path in paths if identity(path) not in known]


def _reference_options(job: ImportJob, option: str) -> ReadOptions:
    """How to read the vacuum or the dark recording: without phases, and by default from the signal's column."""
    signal = job.options
    column = job.vacuum_column if option == "--vacuum-column" else job.dark_column
    # A dark recording is laid out as the vacuum is, unless that is a part of the signal's file.
    as_vacuum = job.vacuum_column if job.dark and _not_among(job.vacuum, job.paths) else None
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
    )


def _check_reference(signal: Recording, reference: Recording, option: str) -> list[Notice]:
    """Refuse inputs that are more of this reference, and warn if its own files disagree."""
    spans = (part.phase_range[1] - part.phase_range[0] for part in signal.parts if part.phase_range)
    has_own_phases = any(part.phase is not None for part in signal.parts) or min(spans, default=np.pi) < np.pi / 2
    refuse_lookalikes(signal.noise, reference.noise, option, has_own_phases)
    difference = unlike_the_first(reference.noise)
    return reference.notices() + ([Notice("calibration", difference)] if difference else [])


def _require_in_range(recording: Recording, values: np.ndarray, x: np.ndarray) -> None:
    if max(x.max(), -x.min()) > MAX_QUADRATURE:
        files = [part.file for part in recording.parts]
        raise QhtError(
            f"{files[-1]}: the value {values[np.abs(x).argmax()]:g} is more than {2 * MAX_QUADRATURE:.0e} times the "
            "vacuum's noise. If it marks an overload, replace it with NaN; else check the column and the scale."
        )


def _require_one_unit(parts: Sequence[ColumnRead]) -> None:
    by_unit = {part.unit: part for part in parts if part.unit in ("V", "mV", "µV")}
    if len(by_unit) > 1:
        found = " and ".join(f"{part.file} is in {unit}" for unit, part in by_unit.items())
        raise QhtError(f"{found}. One scale applies to all the files, so save them in the same unit.")


def _info(job: ImportJob, imported: Imported, provenance: Mapping[str, Any]) -> SampleInfo:
    calibration = imported.calibration
    record = {
        **{key: getattr(calibration, key) for key in ("scale", "scale_error", "offset", "offset_error")},
        "offset_from": "fit" if job.remove_offset else "vacuum" if job.vacuum else None,
        "vacuum": [asdict(part) for part in imported.vacuum_parts],
        **({"dark": [asdict(part) for part in imported.dark_parts]} if job.dark else {}),
    }
    inputs = list(dict.fromkeys(part.file for part in imported.parts))
    columns = [asdict(part) for part in imported.parts]
    return replace(
        calibration.sample_info(job.efficiency, job.efficiency_error),
        labels=job.labels,
        declared_variance=job.vacuum_variance,
        warnings=tuple(imported.notices),
        provenance={**provenance, "inputs": inputs, "columns": columns, "calibration": record},
    )
