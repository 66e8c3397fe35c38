"""Each plot as a file of its own."""

from collections.abc import Sequence
from pathlib import Path

from qhtcli.mapping import Progress
from qhtcli.report.entry import Entry
from qhtcli.report.plots.canvas import render
from qhtcli.report.plots.catalogue import plots


def figure_files(entries: Sequence[Entry], formats: Sequence[str], progress: Progress) -> dict[str, bytes]:
    """Contents by file name, as best-wigner.pdf. Files whose names would collide are numbered in front."""
    stems = [Path(entry.path).stem[:55] for entry in entries]  # At four bytes a character, that fits a name's 255.
    if len({stem.casefold() for stem in stems}) < len(stems):
        stems = [f"{number}-{stem}" for number, stem in enumerate(stems, 1)]
    wanted = [
        (f"{stem}-{plot.name}.{file_format}", plot.draw, file_format)
        for stem, entry in zip(stems, entries, strict=True)
        for plot in plots(entry)
        for file_format in formats
        if plot.draw
    ]
    files = {}
    for done, (name, draw, file_format) in enumerate(wanted, 1):
        files[name] = render(draw, file_format)
        progress("Drawing", done, len(wanted))
    return files
