"""The formats of a report. Each imports what it needs only when it is asked for."""

from collections.abc import Sequence
from pathlib import Path

from qhtcli.core.mapping import Progress
from qhtcli.core.notices import Notice
from qhtcli.views.formats.csv_report import csv_report, series_csv
from qhtcli.views.formats.json_report import json_report
from qhtcli.views.series import RunSeries
from qhtcli.views.style import Detail, Screen
from qhtcli.views.view import View

_EXTENSIONS = {".json": "json", ".csv": "csv", ".html": "html", ".htm": "html", ".npy": "npy"}
_TEXT_EXTENSIONS = ("", ".txt", ".text", ".log", ".out", ".dat")


def extension_warnings(output: Path) -> list[Notice]:
    """A warning if the name promises a format that we do not write, as z.xlsx does."""
    if output.suffix.lower() in (*_EXTENSIONS, *_TEXT_EXTENSIONS):
        return []
    message = (
        f"{output} holds plain text, since no {output.suffix} format is written. The formats are .txt, .json, .html, "
        ".npy for ρ, and .csv, which a spreadsheet opens."
    )
    return [Notice("output-format", message)]


def format_of(output: Path | None) -> str:
    """The format that the extension asks for, else text."""
    return _EXTENSIONS.get(output.suffix.lower(), "text") if output else "text"


def formatted(
    files: Sequence[View] | RunSeries, file_format: str, detail: Detail, screen: Screen, progress: Progress
) -> bytes:
    """The report on some files, or on a series. Text is in the encoding of the screen, and the rest in UTF-8."""
    if file_format == "text":
        from qhtcli.views.formats.text import series_text, text_report

        text = series_text(files, screen) if isinstance(files, RunSeries) else text_report(files, detail, screen)
        return text.encode(screen.encoding)
    if file_format == "html":
        from qhtcli.views.formats.page import html_report, series_page

        return (
            series_page(files, detail, progress)
            if isinstance(files, RunSeries)
            else html_report(files, detail, progress)
        ).encode()
    if isinstance(files, RunSeries):
        return (json_report(files.views, files) if file_format == "json" else series_csv(files)).encode()
    return (json_report(files) if file_format == "json" else csv_report(files)).encode()
