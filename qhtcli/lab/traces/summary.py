"""What `extract` understood, in words, so that a misreading is seen at once."""

import math
from collections.abc import Iterable
from pathlib import Path

from qhtcli.lab.traces.inputs import files_of
from qhtcli.lab.traces.job import ExtractJob, rate_text
from qhtcli.lab.traces.modes.shapes import centre_and_width
from qhtcli.lab.traces.segments import TraceSet
from qhtcli.lab.traces.steps import Extracted

_LISTED = 40
"""Inputs that get a line each."""


def summary(job: ExtractJob, done: Extracted, output: Path) -> str:
    data, info, files = done.data, done.info, len(files_of(job.signal))
    noun = "pulses" if data.pulse_frequency else "segments"
    assert info.mode
    centre, width = centre_and_width(info.mode.weights)
    correlation, error = done.correlation
    monitors = " and the ".join(job.options.monitors)
    facts = {
        "Format": _formats(data.signal),
        "Segments": _segments(done),
        **_pulses(done),
        "Mode": info.mode.description,
        "Weights": f"centre at {data.axis.text(centre)}, width {data.axis.text(width, True)} at half their height",
        "Neighbours": f"their correlation is {round(correlation, 3) + 0.0:.3f} ± {error:.3f}",
        "Phases": f"none yet; the {monitors} is kept for `track`" if monitors else done.phases_from,
        "Vacuum": f"{data.vacuum.name}, {data.vacuum.count:,} {noun}; scale known to {100 * info.scale_error:.2g}%",
    }
    if data.dark:
        share = done.calibration.electronic_efficiency
        facts["Clearance"] = f"the dark noise is {done.calibration.clearance}, an efficiency of {share:.3f}"
    facts["Efficiency"] = f"{info.efficiency:.4g}" + (
        f" ± {info.efficiency_error:.2g}" if info.efficiency_error else ""
    )
    samples = sum(done.counts.values())
    dropped = f", and dropped {data.signal.count - samples:,}" if samples < data.signal.count else ""
    return "\n".join(
        [
            f"Read {files:,} file{'s' if files > 1 else ''}:",
            *_inputs(job, done, noun),
            *(f"{key + ':':<12}{value}" for key, value in facts.items()),
            f"Wrote {samples:,} samples to {output}{dropped}.",
        ]
    )


def _inputs(job: ExtractJob, done: Extracted, noun: str) -> list[str]:
    """One aligned line for each input: its name, its phase if it has just one, and its segments."""
    phases: dict[Path, set[float | None]] = {}
    for part in done.data.signal.parts:
        phases.setdefault(part.source, set()).add(part.phase)
    shown = job.signal if len(job.signal) <= _LISTED else job.signal[:3]
    rows = [(str(one.path), _angle(phases[one.path]), f"{done.counts.get(one.path, 0):,}") for one in shown]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        f"  {name:<{widths[0]}}  {angle:>{widths[1]}}{'  ' * bool(widths[1])}{count:>{widths[2]}} {noun}"
        + (f"; passed over {one.passed_over:,} of its files, with other extensions" if one.passed_over else "")
        for one, (name, angle, count) in zip(shown, rows, strict=True)
    ]
    return lines + ([f"  and {len(job.signal) - len(shown):,} more"] if len(shown) < len(job.signal) else [])


def _angle(phases: set[float | None]) -> str:
    phase = next(iter(phases))
    return "" if phase is None or len(phases) > 1 else f"{math.degrees(phase) + 0.0:.6g}°"


def _formats(traces: TraceSet) -> str:
    channels = [part.channel for part in traces.parts]
    names = _distinct(channel.name for channel in channels)
    return _distinct(channel.form for channel in channels) + (f"; channel {names}" if names else "")


def _distinct(words: Iterable[str]) -> str:
    return ", ".join(list(dict.fromkeys(filter(None, words)))[:4])


def _segments(done: Extracted) -> str:
    signal, axis = done.data.signal, done.data.axis
    text = f"{signal.count:,} of {signal.points:,} points"
    if axis.interval is None:
        text += ", at an unknown sample rate"
    else:
        text += f" at {rate_text(1 / axis.interval, 'S/s')}, from {axis.text(0)} to {axis.text(signal.points)}"
    return text


def _pulses(done: Extracted) -> dict[str, str]:
    frequency, interval = done.data.pulse_frequency, done.data.axis.interval
    if frequency is None:
        return {}
    rate = f"{rate_text(frequency / interval, 'Hz')}, " if interval else ""
    earlier = len(done.taps) - 1
    filtered = f"; the trace of {earlier} earlier pulse{'s' if earlier > 1 else ''} is removed" if earlier else ""
    facts = {"Pulses": f"{rate}a period of {1 / frequency:.6g} points{filtered}"}
    if done.loses_slow_changes:
        facts["Coupling"] = (
            "slow changes are lost, as by AC coupling: a slowly scanned displacement comes out too small"
        )
    return facts
