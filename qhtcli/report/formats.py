"""The formats of a report. Each imports what it needs only when it is asked for."""

from collections.abc import Sequence
from pathlib import Path

from qhtcli.mapping import Progress
from qhtcli.report.csv_report import csv_report
from qhtcli.report.entry import Entry
from qhtcli.report.json_report import json_report
from qhtcli.report.style import Detail, Screen

_EXTENSIONS = {".json": "json", ".csv": "csv", ".html": "html", ".htm": "html", ".npy": "npy"}


def format_of(output: Path | None) -> str:
    """The format that the extension asks for, else text."""
    return _EXTENSIONS.get(output.suffix.lower(), "text") if output else "text"


def formatted(entries: Sequence[Entry], file_format: str, detail: Detail, screen: Screen, progress: Progress) -> bytes:
    """The report. Text is in the encoding of the screen, and the rest in UTF-8."""
    if file_format == "text":
        from qhtcli.report.text import text_report

        return text_report(entries, detail, screen).encode(screen.encoding)
    if file_format == "html":
        from qhtcli.report.page import html_report

        return html_report(entries, detail, progress).encode()
    return (json_report if file_format == "json" else csv_report)(entries).encode()
