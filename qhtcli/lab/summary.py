"""What an import understood, in words, so that a misreading is seen at once."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from qhtcli.lab.conversion import Imported, ImportJob
from qhtcli.lab.recording import ColumnRead
from qhtcli.lab.table import listing


def summary(job: ImportJob, imported: Imported, output: Path) -> str:
    parts = imported.parts
    files = list(dict.fromkeys(part.file for part in parts))
    wide = len(parts) > len(files)
    facts = {
        "Format": _distinct(part.form for part in parts),
        "x": f"{len(parts):,} columns" if wide else _distinct(part.column for part in parts),
        "Phases": _distinct(part.phases_from for part in parts) + ("; sign reversed" if job.phase_sign < 0 else ""),
        **_scale(job, imported),
        "Offset": _offset(job, imported),
        "Efficiency": f"{job.efficiency:g}",
    }
    samples, dropped = sum(part.samples for part in parts), sum(part.dropped for part in parts)
    return "\n".join(
        [
            f"Read {files[0] if wide else '1 file'}:" if len(files) == 1 else f"Read {len(files):,} files:",
            *_pairing(parts, len(files) > 1 or not wide, wide, job.phase_sign),
            *(f"{key + ':':<12}{value}" for key, value in facts.items()),
            f"Wrote {samples:,} samples to {output}" + (f", and dropped {dropped:,}." if dropped else "."),
        ]
    )


def _distinct(words: Iterable[str]) -> str:
    return "; ".join(list(dict.fromkeys(words))[:4])


def _pairing(parts: Sequence[ColumnRead], show_file: bool, show_column: bool, sign: int) -> list[str]:
    """One aligned line for each column that was read: its name, its phase or range of phases, and its samples."""
    names = [", ".join([part.file] * show_file + [part.column] * show_column) for part in parts]
    phases = [
        " to ".join(f"{math.degrees(phase) + 0.0:.6g}°" for phase in sorted(sign * end for end in _ends(part)))
        for part in parts
    ]
    counts = [f"{part.samples:,}" for part in parts]
    name_width, phase_width, count_width = (max(map(len, column)) for column in (names, phases, counts))
    return [
        f"  {name:<{name_width}}  {phase:>{phase_width}}  {count:>{count_width}} samples"
        + (f", {part.dropped:,} dropped" if part.dropped else "")
        for name, phase, count, part in zip(names, phases, counts, parts, strict=True)
    ]


def _ends(part: ColumnRead) -> Sequence[float]:
    return part.phase_range if part.phase is None else [part.phase]


def _scale(job: ImportJob, imported: Imported) -> dict[str, str]:
    calibration, parts = imported.calibration, imported.vacuum_parts
    deviation = 0.5 / calibration.scale
    factor, variance = f"× {calibration.scale:.6g}", f"vacuum variance of {deviation * deviation:.6g}"
    if job.vacuum is None:
        return {"Scale": f"{factor}, from the declared {variance}"}
    samples = sum(part.samples for part in parts)
    return {
        "Vacuum": f"{job.vacuum}, {listing([part.column for part in parts])}, {samples:,} samples",
        "Scale": f"{factor} ± {100 * calibration.scale_error:.2g}%, from the measured {variance}",
    }


def _offset(job: ImportJob, imported: Imported) -> str:
    if not job.remove_offset and job.vacuum is None:
        return "none removed"
    origin = "fitted to the samples" if job.remove_offset else "the mean of the vacuum"
    calibration = imported.calibration
    return f"{calibration.offset:.5g} ± {calibration.offset_error:.2g} in the data's units, {origin}, removed"
