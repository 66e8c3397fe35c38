"""From a lab's files to a calibrated sample file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.files.identity import each_once, identity
from qhtcli.files.safe_write import is_stream
from qhtcli.files.samples import write_samples
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.recording import ColumnRead, Recording
from qhtcli.limits import MAX_QUADRATURE
from qhtcli.mapping import Progress
from qhtcli.notices import Notice
from qhtcli.preparation.calibration import Calibration, declared, from_vacuum, without_offset
from qhtcli.samples import SampleInfo


@dataclass(frozen=True)
class ImportJob:
    """The files and options of one import. The scale comes from either `vacuum_variance` or `vacuum`."""

    paths: Sequence[Path]
    options: ReadOptions
    vacuum_variance: float | None
    vacuum: Path | None
    vacuum_column: str | None
    remove_offset: bool
    phase_sign: int
    efficiency: float


@dataclass(frozen=True)
class Imported:
    """What an import understood and did."""

    parts: Sequence[ColumnRead]
    vacuum_parts: Sequence[ColumnRead]
    calibration: Calibration
    notices: Sequence[Notice]


def convert(job: ImportJob, output: Path, provenance: Mapping[str, Any], progress: Progress) -> Imported:
    """Import the job's files into the sample file `output`, which appears only if all goes well.

    Under `remove_offset` the files are read twice, so that memory does not grow with them.
    """
    scratch = None if is_stream(output) else Path(os.path.realpath(output)).parent
    recording = Recording(_signal_files(job), job.options, scratch, progress)
    if job.vacuum is None:
        calibration, vacuum_parts, notices = declared(job.vacuum_variance or 0.25), [], []
    else:
        calibration, vacuum = _read_vacuum(job, job.vacuum, scratch, progress)
        vacuum_parts, notices = vacuum.parts, vacuum.notices()
    if job.remove_offset:
        calibration = without_offset(_name(recording.paths), calibration, recording.blocks())
    with write_samples(output, has_phases=not job.options.phase_averaged) as writer:
        for values, phi in recording.blocks():
            x = calibration.apply(values)
            _require_in_range(recording, values, x)
            writer.append(x, phi if phi is None or job.phase_sign == 1 else 0.0 - phi)
        _require_one_unit([*recording.parts, *vacuum_parts])
        notices = [*recording.notices(), *notices, *calibration.notices]
        imported = Imported(recording.parts, vacuum_parts, calibration, notices)
        writer.info = _info(job, imported, provenance)
    return imported


def _name(paths: Sequence[Path]) -> str:
    return f"{paths[0]} and the other files" if len(paths) > 1 else str(paths[0])


def _signal_files(job: ImportJob) -> list[Path]:
    """The input files, each once, and without the vacuum recording, which a pattern such as *.csv also matches."""
    files = each_once(job.paths)
    if job.vacuum is not None and job.vacuum_column is None and len(files) > 1:
        files.pop(identity(job.vacuum), None)
    return list(files.values())


def _read_vacuum(job: ImportJob, path: Path, scratch: Path | None, progress: Progress) -> tuple[Calibration, Recording]:
    options = replace(job.options, phase_column=None, phase_averaged=True, is_vacuum=True, first_line=None)
    options = replace(options, x_column=job.vacuum_column, signal_column=job.options.x_column)
    vacuum = Recording([path], options, scratch, progress)
    return from_vacuum(str(path), vacuum.blocks()), vacuum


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
    }
    inputs = list(dict.fromkeys(part.file for part in imported.parts))
    columns = [asdict(part) for part in imported.parts]
    return SampleInfo(
        efficiency=job.efficiency,
        declared_variance=job.vacuum_variance,
        scale_error=calibration.scale_error,
        offset_error=calibration.offset_error * calibration.scale,
        warnings=tuple(imported.notices),
        provenance={**provenance, "inputs": inputs, "columns": columns, "calibration": record},
    )
