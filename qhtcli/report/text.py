"""The text report."""

from collections.abc import Sequence

from qhtcli.estimation.result import Result
from qhtcli.report.bar_chart import bar_chart
from qhtcli.report.entry import Entry, labels
from qhtcli.report.facts import facts
from qhtcli.report.style import Detail, Screen
from qhtcli.report.summary import side_by_side
from qhtcli.report.tables import PHOTON_NUMBERS, main_tables, matrix_tables
from qhtcli.report.text_writer import TextWriter

LABEL_WIDTH = 14


def text_report(entries: Sequence[Entry], detail: Detail, screen: Screen) -> str:
    """Each file in turn, and then all of them side by side."""
    writer = TextWriter(screen)
    for label, entry in zip(labels(entries), entries, strict=True):
        writer.heading(label, "bold cyan")
        _write_entry(writer, entry, detail)
    if len(entries) > 1:
        writer.table(side_by_side(entries))
    return writer.text()


def _write_entry(writer: TextWriter, entry: Entry, detail: Detail) -> None:
    for label, text in facts(entry).items():
        writer.paragraph(text, label.ljust(LABEL_WIDTH))
    codes = ", ".join(entry.warning_codes)
    writer.paragraph(codes or "none", "Warnings".ljust(LABEL_WIDTH), "bold yellow" if codes else "")
    for table in main_tables(entry, detail) + matrix_tables(entry, detail):
        writer.table(table)
        if table.title == PHOTON_NUMBERS and isinstance(entry.data, Result):
            writer.picture(bar_chart(entry.data.rho, writer.width))
    if codes and not writer.screen.shows_warnings:
        writer.heading("Warnings", "bold yellow")
        for notice in entry.data.warnings:
            writer.paragraph(f"{notice.code}: {notice.message}", "- ")
