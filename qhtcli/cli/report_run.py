"""The work of `qhtcli report`: read every input, check every target, make everything, and only then write."""

import os
import shutil
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from qhtcli.cli.terminal import Terminal
from qhtcli.errors import OptionError, QhtError
from qhtcli.estimation.result import Description, Result
from qhtcli.files.arrays import load_array
from qhtcli.files.kinds import file_kind
from qhtcli.files.output_rules import check_output
from qhtcli.files.results import read_result
from qhtcli.files.safe_write import atomic_path
from qhtcli.mapping import Progress, Runner
from qhtcli.notices import Notice
from qhtcli.report.density_matrix import rho_caveat, rho_file
from qhtcli.report.entry import Entry, make_entry
from qhtcli.report.formats import format_of, formatted
from qhtcli.report.style import Detail, Screen


@dataclass(frozen=True)
class Request:
    """The options of the command."""

    paths: tuple[str, ...]
    file_format: str | None
    output: Path | None
    compare: str | None
    vacuum_variance: float | None
    figures: Path | None
    figure_formats: tuple[str, ...]
    save_rho: Path | None
    subensemble: bool
    all_elements: bool
    force: bool


def run(request: Request, terminal: Terminal) -> None:
    file_format = request.file_format or format_of(request.output)
    rho_path = request.output if file_format == "npy" else request.save_rho
    _check_usage(request, rho_path)
    with terminal.progress() as progress:
        entries, inputs = _read(request, progress)
        check = partial(check_output, kind="report", inputs=inputs, force=request.force)
        for target in filter(None, (request.output, request.save_rho)):
            check(target)
        rho = rho_file(entries[0]) if rho_path else b""
        screen, detail = Screen() if request.output else _screen(), Detail(request.subensemble, request.all_elements)
        report = rho if file_format == "npy" else formatted(entries, file_format, detail, screen, progress)
        figures = _figures(request.figures, request.figure_formats, entries, progress) if request.figures else {}
    for target in figures:
        check(target)
    for path, content in (*figures.items(), (request.save_rho, rho), (request.output, report)):
        if path:
            with atomic_path(path) as temporary:
                temporary.write_bytes(content)
    if not request.output:
        _print(report)
    elif file_format != "npy":
        terminal.say(f"Wrote the report to {request.output}, as {file_format}.")
    if rho_path:
        terminal.say(f"Wrote the density matrix to {rho_path}.{rho_caveat(entries[0])}")
    if request.compare and not all(entry.comparison for entry in entries):
        terminal.say("--compare applies to results only. For samples, run `qhtcli reconstruct` first.")
    if figures:
        terminal.say(f"Wrote {len(figures)} figure{'s' * (len(figures) > 1)} to {request.figures}.")
    terminal.finish(_notices(entries))


def _check_usage(request: Request, rho_path: Path | None) -> None:
    if rho_path and len(request.paths) > 1:
        raise OptionError(f"{rho_path} can hold one density matrix. Give one result, not {len(request.paths)}.")
    if request.output and not request.file_format and request.output.suffix.lower() in (".png", ".pdf", ".svg"):
        raise OptionError(
            f"{request.output}: -o writes no image. For the plots, use --figures DIR and --figure-format."
        )
    if request.figure_formats and not request.figures:
        raise OptionError("--figure-format needs --figures DIR.")
    if request.output and request.save_rho and os.path.realpath(request.output) == os.path.realpath(request.save_rho):
        raise OptionError(f"-o and --save-rho both name {request.output}. Give each a file of its own.")


def _read(request: Request, progress: Progress) -> tuple[list[Entry], list[str]]:
    """The entries, and the paths of all the files that they were made from."""
    inputs = list(request.paths)

    def load(path: str) -> np.ndarray:
        inputs.append(path)
        return load_array(path)

    entries = (make_entry(path, _data(path, progress), request.vacuum_variance) for path in request.paths)
    if request.compare is None:
        return list(entries), inputs
    from qhtcli.physics.state_names import parse_state
    from qhtcli.report.comparison import compared

    state = parse_state(request.compare, load)
    return [compared(entry, request.compare, state) for entry in entries], inputs


def _data(path: str, progress: Progress) -> Result | Description:
    if file_kind(path) == "result":
        return read_result(path)
    from qhtcli.estimation.analysis import describe
    from qhtcli.files.samples import open_samples

    return describe([open_samples(path)], Runner(progress=progress))


def _figures(folder: Path, formats: tuple[str, ...], entries: list[Entry], progress: Progress) -> dict[Path, bytes]:
    from qhtcli.report.plots.catalogue import figure_files

    if folder.exists() and not folder.is_dir():
        raise QhtError(f"{folder} is a file. Give --figures the name of a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    return {folder / name: content for name, content in figure_files(entries, formats or ("pdf",), progress).items()}


def _screen() -> Screen:
    """Standard output. Only a terminal gets colour, and a width to keep to."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if sys.stdout is None or not sys.stdout.isatty():
        return Screen(encoding=encoding)
    colour = not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    return Screen(shutil.get_terminal_size().columns, colour, encoding, sys.stderr is not None and sys.stderr.isatty())


def _print(report: bytes) -> None:
    """All of it or an error. Under PYTHONUNBUFFERED, one write to a disk that fills up just stops short."""
    if sys.stdout is None:
        raise QhtError("standard output is closed. Give -o FILE.")
    rest = memoryview(report)
    while rest:
        rest = rest[sys.stdout.buffer.write(rest) :]
    sys.stdout.buffer.flush()


def _notices(entries: list[Entry]) -> list[Notice]:
    """The warnings that travel with the files, each with its file's name if there are several."""
    return [
        Notice(notice.code, f"{entry.path}: {notice.message}") if len(entries) > 1 else notice
        for entry in entries
        for notice in entry.data.warnings
    ]
