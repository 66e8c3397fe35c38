"""Giving each segment its phase: from a list, from the angles in the names, or from a file."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice
from qhtcli.lab.options import unused_option
from qhtcli.lab.phases import PhaseOptions, check_listed_order, named_angles
from qhtcli.lab.scopes.channel import Channel, Scratch
from qhtcli.lab.tables.phase_file import read_phases
from qhtcli.lab.traces.inputs import TraceFiles, files_of
from qhtcli.lab.traces.segments import Segments, TraceSet, one_for_each


def with_phases(
    signal: TraceSet, traces: TraceFiles, options: PhaseOptions, scratch: Scratch
) -> tuple[TraceSet, str, list[Notice]]:
    """The signal with its phases, where they came from in words, and any warning about them."""
    if options.averaged:
        unused = {"--phase-unit": options.unit, "--phase-sign": options.sign < 0}
        return signal, "none", [unused_option(name, "these samples have no phases") for name in unused if unused[name]]
    if traces.phase_files or options.column:
        return replace(signal, parts=_from_files(signal, traces, options, scratch)), "one for each segment", []
    paths, files, listed = signal.inputs, files_of(traces.signal), options.listed
    settings = sum(part.settings for part in signal.parts)
    if listed and len(listed) == settings != len(paths):
        parts = _one_each(signal.parts, "--phases", [np.array(listed)], options, scratch)
        return replace(signal, parts=parts), "from --phases, one for each segment", []
    if listed and len(listed) not in (1, len(paths), len(files)):
        raise QhtError(
            f"--phases gives {len(listed):,} phases for {len(paths):,} input{'s' if len(paths) > 1 else ''} with "
            f"{settings:,} {_noun(signal.parts)}. Give one for each file or folder, or one each with --phase-file."
        )
    notices = []
    if listed:
        names = files if len(listed) == len(files) else paths
        phases = dict(zip(names, listed * len(names), strict=False))
        notices = check_listed_order([path.name for path in names], listed) if len(listed) == len(names) else []
    else:
        phases = _named_angles(files, [one.path for one in traces.signal for _ in one.files])
        if options.unit not in (None, "deg") and not options.offset:
            notices = [unused_option("--phase-unit", "the angles in the names have their own unit")]
    angles = (phases[part.source if part.source in phases else part.channel.file] for part in signal.parts)
    parts = [replace(part, phase=options.stored(angle)) for part, angle in zip(signal.parts, angles, strict=True)]
    return replace(signal, parts=parts), "from --phases" if listed else "from the angles in the names", notices


def _noun(parts: Sequence[Segments]) -> str:
    return "whole pulses" if parts[0].pulses else "records" if parts[0].sideband else "segments"


def _named_angles(files: Sequence[Path], folders: Sequence[Path]) -> dict[Path, float]:
    """The angle in the name of each file, or of its folder."""
    found = {file: angle for file, angle in zip(files, named_angles(files, folders), strict=True) if angle is not None}
    if (unnamed := next((file for file in files if file not in found), None)) is None:
        return found
    raise QhtError(
        f"{unnamed} has no angle in its name, as run_30deg.trc has, and no option gives its phase. Give --phases with "
        "one for each file, --phase-file, or --piezo-channel or --fringe-channel for `track`. For phase-averaged data, "
        "such as a heralded photon's, give --phases none."
    )


def _from_files(signal: TraceSet, traces: TraceFiles, options: PhaseOptions, scratch: Scratch) -> list[Segments]:
    """Phases from a --phase-file for each input, or else from an array in each of the signal's own files."""
    if traces.phase_files and len(traces.phase_files) != len(signal.inputs):
        raise QhtError(
            f"--phase-file names {len(traces.phase_files):,} files for {len(signal.inputs):,} inputs. Give it once for "
            "each input and in their order, or as a pattern in quotes."
        )
    file_of = dict(zip(signal.inputs, traces.phase_files, strict=False))
    groups: dict[Path, list[Segments]] = {}
    for part in signal.parts:
        groups.setdefault(part.source if traces.phase_files else part.channel.file, []).append(part)
    found = []
    for path, parts in groups.items():
        phases = read_phases(file_of.get(path, path), options.unit, options.column, scratch.folder)
        found += _one_each(parts, str(file_of.get(path, path)), phases, options, scratch)
    return found


def _one_each(
    parts: Sequence[Segments], name: str, phases: Iterable[np.ndarray], options: PhaseOptions, scratch: Scratch
) -> list[Segments]:
    vector = Channel(Path(name), "", "", np.dtype(float), 1, -1, 0, gain=options.sign, offset=options.offset)
    vector, starts = scratch.store(vector, phases), np.cumsum([0, *(part.settings for part in parts)]).tolist()
    if vector.points != starts[-1]:
        raise QhtError(
            f"{name} holds {vector.points:,} phases, and {parts[0].source} has {starts[-1]:,} "
            f"{_noun(parts)}. Give one phase for each."
        )
    return [
        replace(part, beside={"phi": one_for_each(vector, first, part.settings)})
        for part, first in zip(parts, starts, strict=False)
    ]
