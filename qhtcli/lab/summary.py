"""What an import understood, in words, so that a misreading is seen at once."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from qhtcli.lab.calibration import Calibration
from qhtcli.lab.conversion import Imported, ImportJob
from qhtcli.lab.tables.recording import ColumnRead
from qhtcli.lab.tables.table import listing


def summary(job: ImportJob, imported: Imported, output: Path) -> str:
    parts = imported.parts
    files = list(dict.fromkeys(part.file for part in parts))
    wide = len(parts) > len(files)
    added = f"; {math.degrees(job.phase_offset):g}° added" if job.phase_offset else ""
    facts = {
        "Format": _distinct(part.form for part in parts),
        "x": f"{len(parts):,} columns" if wide else _distinct(part.column for part in parts),
        "Phases": _distinct(part.phases_from for part in parts)
        + ("; sign reversed" if job.phase_sign < 0 else "")
        + added,
        **_scale(job, imported),
        "Offset": _offset(job, imported),
        "Efficiency": _efficiency(job, imported.calibration),
        **({"Labels": ", ".join(f"{key}={value}" for key, value in job.labels.items())} if job.labels else {}),
    }
    samples, dropped = sum(part.samples for part in parts), sum(part.dropped for part in parts)
    return "\n".join(
        [
            f"Read {files[0] if wide else '1 file'}:" if len(files) == 1 else f"Read {len(files):,} files:",
            *_pairing(parts, len(files) > 1 or not wide, wide, job),
            *(f"{key + ':':<12}{value}" for key, value in facts.items()),
            f"Wrote {samples:,} samples to {output}" + (f", and dropped {dropped:,}." if dropped else "."),
        ]
    )


def _distinct(words: Iterable[str]) -> str:
    return "; ".join(list(dict.fromkeys(words))[:4])


def _pairing(parts: Sequence[ColumnRead], show_file: bool, show_column: bool, job: ImportJob) -> list[str]:
    """One aligned line for each column that was read: its name, its phase or range of phases, and its samples."""
    names = [", ".join([part.file] * show_file + [part.column] * show_column) for part in parts]
    phases = [" to ".join(f"{math.degrees(phase) + 0.0:.6g}°" for phase in _ends(part, job)) for part in parts]
    counts = [f"{part.samples:,}" for part in parts]
    name_width, phase_width, count_width = (max(map(len, column)) for column in (names, phases, counts))
    return [
        f"  {name:<{name_width}}  {phase:>{phase_width}}  {count:>{count_width}} samples"
        + (f", {part.dropped:,} dropped" if part.dropped else "")
        for name, phase, count, part in zip(names, phases, counts, parts, strict=True)
    ]


def _ends(part: ColumnRead, job: ImportJob) -> Sequence[float]:
    ends = part.phase_range if part.phase is None else [part.phase]
    return sorted({job.phase_sign * end + job.phase_offset for end in ends})


def _scale(job: ImportJob, imported: Imported) -> dict[str, str]:
    calibration = imported.calibration
    deviation = 0.5 / calibration.scale
    factor, variance = f"× {calibration.scale:.6g}", f"vacuum variance of {deviation * deviation:.6g}"
    if not job.vacuum:
        return {"Scale": f"{factor}, from the declared {variance}"}
    return {
        "Vacuum": _reference(imported.vacuum_parts),
        **({"Dark": f"{_reference(imported.dark_parts)}, {calibration.clearance}"} if job.dark else {}),
        "Scale": f"{factor} ± {100 * calibration.scale_error:.2g}%, from the measured {variance}",
    }


def _reference(parts: Sequence[ColumnRead]) -> str:
    files, columns = (
        listing(list(dict.fromkeys(words))) for words in zip(*((p.file, p.column) for p in parts), strict=True)
    )
    return f"{files}, {columns}, {sum(part.samples for part in parts):,} samples"


def _efficiency(job: ImportJob, calibration: Calibration) -> str:
    total, error = calibration.efficiency(job.efficiency, job.efficiency_error)
    if not job.dark:
        return f"{total:g}" + (f" ± {error:.2g}" if error else "")
    return (
        f"{total:.4g} ± {error:.2g}: {job.efficiency:g} times the electronics' {calibration.electronic_efficiency:.4g}"
    )


def _offset(job: ImportJob, imported: Imported) -> str:
    if not job.remove_offset and not job.vacuum:
        return "none removed"
    origin = "fitted to the samples" if job.remove_offset else "the mean of the vacuum"
    calibration = imported.calibration
    return f"{calibration.offset:.5g} ± {calibration.offset_error:.2g} in the data's units, {origin}, removed"
