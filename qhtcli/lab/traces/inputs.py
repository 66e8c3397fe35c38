"""The files behind the names that `extract` is given: folders, other channels, and references among the inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from qhtcli.lab.references import folder_files, signal_files
from qhtcli.lab.scopes.channel import TraceOptions
from qhtcli.lab.scopes.opening import detector_files


@dataclass(frozen=True)
class TraceInput:
    """A file, or a folder that stands for its files. It takes one of the phases that are listed."""

    path: Path
    files: Sequence[Path]
    passed_over: int = 0
    """Files of a folder whose extension is not its commonest, such as notes and the instrument's settings."""


@dataclass(frozen=True)
class TraceFiles:
    """The traces of one run, and how to read them."""

    signal: Sequence[TraceInput]
    vacuum: Sequence[TraceInput]
    dark: Sequence[TraceInput]
    options: TraceOptions
    phase_files: Sequence[Path] = ()


def trace_inputs(paths: Sequence[Path], options: TraceOptions) -> list[TraceInput]:
    """The inputs in their order, with only the files of the detector's channel."""
    folders = {path: _folder(path, options) for path in paths if path.is_dir()}
    if not folders:
        return [TraceInput(path, [path]) for path in detector_files(paths, options)]
    return [one for path in paths for one in ([folders[path]] if path in folders else trace_inputs([path], options))]


def _folder(path: Path, options: TraceOptions) -> TraceInput:
    files, passed_over = folder_files(path)
    return TraceInput(path, detector_files(files, options), passed_over)


def files_of(inputs: Sequence[TraceInput]) -> list[Path]:
    return [file for one in inputs for file in one.files]


def without_references(
    inputs: Sequence[TraceInput], vacuum: Sequence[TraceInput], dark: Sequence[TraceInput], others: Sequence[Path]
) -> list[TraceInput]:
    """The inputs without the vacuum, the dark noise and `others`, which a pattern or a folder may hold too."""
    kept = set(signal_files(files_of(inputs), files_of(vacuum), files_of(dark), others))
    trimmed = [replace(one, files=[file for file in one.files if file in kept]) for one in inputs]
    return [one for one in trimmed if one.files]
