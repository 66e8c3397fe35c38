"""What `import` or `extract` understood, in words, so that a misreading is seen at once."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from qhtcli.core.rounding import rate_text
from qhtcli.lab.calibration import Calibration
from qhtcli.lab.conversion import Conversion, Recording
from qhtcli.lab.phases import PhaseOptions
from qhtcli.lab.tables.recording import ColumnRead, TableRecording
from qhtcli.lab.tables.table import listing
from qhtcli.lab.traces.inputs import TraceInput, files_of
from qhtcli.lab.traces.modes.shapes import centre_and_width

if TYPE_CHECKING:  # These load SciPy, which `import` does without.
    from qhtcli.lab.extraction import Extracted
    from qhtcli.lab.traces.segments import TraceSet

_LISTED = 40
"""Inputs of traces that get a line each."""


def _summary(read: str, inputs: Sequence[str], facts: Mapping[str, str], signal: Recording, output: Path) -> str:
    dropped = signal.dropped.total()
    wrote = f"Wrote {signal.rows_read - dropped:,} samples to {output}"
    wrote += f", and dropped {dropped:,}." if dropped else "."
    return "\n".join([f"Read {read}:", *inputs, *(f"{key + ':':<12}{value}" for key, value in facts.items()), wrote])


def _aligned(rows: Sequence[tuple[str, str, str, str]], empty_phases: str) -> list[str]:
    """A line for each (name, phase, count, remark). `empty_phases` stands for their column if no row has one."""
    names, phases, counts = (max(len(row[n]) for row in rows) for n in range(3))
    gap = "  " if phases else empty_phases
    return [f"  {name:<{names}}  {phase:>{phases}}{gap}{count:>{counts}} {rest}" for name, phase, count, rest in rows]


def _files(count: int) -> str:
    return f"{count:,} files" if count > 1 else "1 file"


def _degrees(phase: float) -> str:
    return f"{math.degrees(phase) + 0.0:.6g}°"


def _distinct(words: Iterable[str], separator: str = "; ") -> str:
    return separator.join(list(dict.fromkeys(words))[:4])


def import_summary(done: Conversion[TableRecording], output: Path) -> str:
    parts, phases, labels = done.signal.parts, done.options.phases, done.options.labels
    files = list(dict.fromkeys(part.file for part in parts))
    wide = len(parts) > len(files)
    turned = "; sign reversed" if phases.sign < 0 else ""
    turned += f"; {math.degrees(phases.offset):g}° added" if phases.offset else ""
    facts = {
        "Format": _distinct(part.form for part in parts),
        "x": f"{len(parts):,} columns" if wide else _distinct(part.column for part in parts),
        "Phases": _distinct(part.phases_from for part in parts) + turned,
        **_calibration(done),
        **({"Labels": ", ".join(f"{key}={value}" for key, value in labels.items())} if labels else {}),
    }
    rows = []
    for part in parts:
        name = part.file if not wide else part.column if len(files) == 1 else f"{part.file}, {part.column}"
        remark = f"samples, {part.dropped:,} dropped" if part.dropped else "samples"
        rows.append((name, _phase_range(part, phases), f"{part.samples:,}", remark))
    read = files[0] if wide and len(files) == 1 else _files(len(files))
    return _summary(read, _aligned(rows, "  "), facts, done.signal, output)


def _phase_range(part: ColumnRead, phases: PhaseOptions) -> str:
    ends = part.phase_range if part.phase is None else [part.phase]
    return " to ".join(map(_degrees, sorted(set(map(phases.stored, ends)))))


def _calibration(done: Conversion[TableRecording]) -> dict[str, str]:
    calibration, options, facts = done.calibration, done.options, {}
    deviation = 0.5 / calibration.scale
    origin = f" ± {100 * calibration.scale_error:.2g}%, from the measured" if done.vacuum else ", from the declared"
    total, error = calibration.efficiency(options.efficiency, options.efficiency_error)
    efficiency = f"{total:g}" + (f" ± {error:.2g}" if error else "")
    if done.vacuum:
        facts["Vacuum"] = _reference(done.vacuum.parts) + _widened(calibration)
    if done.dark:
        facts["Dark"] = f"{_reference(done.dark.parts)}, {calibration.clearance}"
        product = f"{options.efficiency:g} times the electronics' {calibration.electronic_efficiency:.4g}"
        efficiency = f"{total:.4g} ± {error:.2g}: {product}"
    facts["Scale"] = f"× {calibration.scale:.6g}{origin} vacuum variance of {deviation * deviation:.6g}"
    source = "fitted to the samples" if options.remove_offset else "the mean of the vacuum"
    offset = f"{calibration.offset:.5g} ± {calibration.offset_error:.2g} in the data's units, {source}, removed"
    facts["Offset"] = offset if options.remove_offset or done.vacuum else "none removed"
    return {**facts, "Efficiency": efficiency}


def _widened(calibration: Calibration) -> str:
    if not (widening := calibration.widening):
        return ""
    return (
        f"; neighbours are correlated by {widening.neighbours:.2f}, so the scale's error is "
        f"× {widening.variance_factor:.2f} and the offset's × {widening.mean_factor:.2f}"
    )


def _reference(parts: Sequence[ColumnRead]) -> str:
    files = listing(list(dict.fromkeys(part.file for part in parts)))
    columns = listing(list(dict.fromkeys(part.column for part in parts)))
    return f"{files}, {columns}, {sum(part.samples for part in parts):,} samples"


def extract_summary(done: Extracted, inputs: Sequence[TraceInput], output: Path) -> str:
    data, info, calibration = done.data, done.info, done.conversion.calibration
    is_sideband = data.signal.parts[0].sideband is not None
    noun = "samples" if is_sideband else "pulses" if data.pulse_frequency else "segments"
    assert info.mode
    centre, width = centre_and_width(info.mode.weights)
    weights = f"centre at {data.axis.text(centre)}, width {data.axis.text(width, True)} at half their height"
    monitors = " and the ".join(done.conversion.options.phases.monitors)
    facts = {
        "Format": _formats(data.signal),
        **({"Records": _records(done)} if is_sideband else {"Segments": _segments(done)}),
        **_pulses(done),
        "Mode": info.mode.description,
        **({} if is_sideband else {"Weights": weights}),
        "Neighbours": _neighbours(done),
        "Phases": f"none yet; the {monitors} is kept for `track`" if monitors else done.phases_from,
        "Vacuum": f"{data.vacuum.name}, {data.vacuum.count:,} {noun}; scale known to {100 * info.scale_error:.2g}%",
    }
    facts["Vacuum"] += _widened(calibration)
    if data.dark:
        share = calibration.electronic_efficiency
        facts["Clearance"] = f"the dark noise is {calibration.clearance}, an efficiency of {share:.3f}"
    uncertainty = f" ± {info.efficiency_error:.2g}" if info.efficiency_error else ""
    facts["Efficiency"] = f"{info.efficiency:.4g}{uncertainty}"
    return _summary(_files(len(files_of(inputs))), _inputs(done, inputs, noun), facts, done.conversion.signal, output)


def _inputs(done: Extracted, inputs: Sequence[TraceInput], noun: str) -> list[str]:
    """One aligned line for each input: its name, its phase if it has just one, and its segments."""
    phases: dict[Path, set[float | None]] = {}
    for part in done.data.signal.parts:
        phases.setdefault(part.source, set()).add(part.phase)
    counts, rows = {path: noise.count for path, noise in done.conversion.signal.noise.items()}, []
    for one in inputs if len(inputs) <= _LISTED else inputs[:3]:
        skipped = f"; passed over {one.passed_over:,} of its files, with other extensions" if one.passed_over else ""
        phase, *others = phases[one.path]
        angle = "" if phase is None or others else _degrees(phase)
        rows.append((str(one.path), angle, f"{counts.get(one.path, 0):,}", noun + skipped))
    return _aligned(rows, "") + ([f"  and {len(inputs) - len(rows):,} more"] if len(rows) < len(inputs) else [])


def _formats(traces: TraceSet) -> str:
    channels = [part.channel for part in traces.parts]
    names = _distinct((channel.name for channel in channels if channel.name), ", ")
    forms = _distinct((channel.form for channel in channels if channel.form), ", ")
    return forms + (f"; channel {names}" if names else "")


def _segments(done: Extracted) -> str:
    signal, axis = done.data.signal, done.data.axis
    text = f"{signal.count:,} of {signal.points:,} points"
    if axis.interval is None:
        text += ", at an unknown sample rate"
    else:
        text += f" at {rate_text(1 / axis.interval, 'S/s')}, from {axis.text(0)} to {axis.text(signal.points)}"
    return text


def _records(done: Extracted) -> str:
    """The unbroken records that a sideband is taken from."""
    channels, axis = [part.channel for part in done.data.signal.parts], done.data.axis
    lengths = " to ".join(dict.fromkeys(axis.text(end(one.points for one in channels), True) for end in (min, max)))
    return f"{sum(one.rows for one in channels):,} of {lengths} at {rate_text(1 / (axis.interval or 1), 'S/s')}"


def _neighbours(done: Extracted) -> str:
    (correlation, error), residual = done.correlation, done.residual_correlation
    text = f"their correlation is {round(correlation, 3) + 0.0:.3f} ± {error:.3f}"
    if abs(correlation - residual) > max(0.02, 4 * error):
        text += f", or {round(residual, 2) + 0.0:.2f} without the mean that follows the phase"
    return text


def _pulses(done: Extracted) -> dict[str, str]:
    frequency, interval = done.data.pulse_frequency, done.data.axis.interval
    if frequency is None:
        return {}
    rate = f"{rate_text(frequency / interval, 'Hz')}, " if interval else ""
    earlier = len(done.conversion.signal.taps) - 1
    filtered = f"; the trace of {earlier} earlier pulse{'s' if earlier > 1 else ''} is removed" if earlier else ""
    facts = {"Pulses": f"{rate}a period of {1 / frequency:.6g} points{filtered}"}
    if done.loses_slow_changes:
        facts["Coupling"] = (
            "slow changes are lost, as by AC coupling: a slowly scanned displacement comes out too small"
        )
    return facts
