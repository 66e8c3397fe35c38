"""What an import understood, in words, so that a misreading is seen at once."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from qhtcli.files.lab.columns import listing
from qhtcli.files.lab.conversion import Imported, Job
from qhtcli.files.lab.recording import Part


def summary(job: Job, imported: Imported, output: Path) -> str:
    parts = imported.parts
    files = list(dict.fromkeys(part.file for part in parts))
    wide = len(parts) > len(files)
    unit = _distinct(part.unit for part in parts if part.unit)
    facts = {
        "Format": _distinct(part.form for part in parts),
        "x": (f"{len(parts):,} columns" if wide else _distinct(part.column for part in parts))
        + (f", in {unit}" if unit else ""),
        "Phases": _distinct(part.phases_from for part in parts) + ("; sign reversed" if job.phase_sign < 0 else ""),
        "Scale": _scale(job, imported),
        "Offset": _offset(job, imported),
        "Efficiency": f"{job.efficiency:g}",
    }
    samples, dropped = sum(part.samples for part in parts), sum(part.dropped for part in parts)
    return "\n".join(
        [
            f"Read {files[0] if len(files) == 1 else f'{len(files):,} files'}:",
            *_pairing(parts, len(files) > 1 or not wide, wide, job.phase_sign),
            *(f"{key + ':':<12}{value}" for key, value in facts.items()),
            f"Wrote {samples:,} samples to {output}" + (f", and dropped {dropped:,}." if dropped else "."),
        ]
    )


def _distinct(words: Iterable[str]) -> str:
    return "; ".join(list(dict.fromkeys(words))[:4])


def _pairing(parts: Sequence[Part], show_file: bool, show_column: bool, sign: int) -> list[str]:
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


def _ends(part: Part) -> Sequence[float]:
    return part.phase_range if part.phase is None else [part.phase]


def _scale(job: Job, imported: Imported) -> str:
    calibration, parts = imported.calibration, imported.vacuum_parts
    if job.vacuum is None:
        return f"× {calibration.scale:.6g}, from the declared vacuum variance of {job.vacuum_variance:g}"
    return (
        f"× {calibration.scale:.6g} ± {100 * calibration.scale_error:.2g}%, from a vacuum variance of "
        f"{0.25 / calibration.scale**2:.5g} in {sum(part.samples for part in parts):,} samples of {job.vacuum}, "
        + listing([part.column for part in parts])
    )


def _offset(job: Job, imported: Imported) -> str:
    if not job.remove_offset and job.vacuum is None:
        return "none removed"
    origin = "fitted to the samples" if job.remove_offset else "the mean of the vacuum"
    calibration = imported.calibration
    return f"{calibration.offset:.5g} ± {calibration.offset_error:.2g} in the data's units, {origin}, removed"
