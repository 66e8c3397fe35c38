"""The text report. No number is ever cut: a table that is too wide for the terminal goes on underneath."""

import io
import textwrap
from collections.abc import Iterator, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.padding import Padding
from rich.table import Table as RichTable
from rich.text import Text

from qhtcli.estimation.result import Result
from qhtcli.report.bar_chart import bar_chart
from qhtcli.report.entry import Entry
from qhtcli.report.facts import facts
from qhtcli.report.rounding import Rounded
from qhtcli.report.safe_text import encodable, printable
from qhtcli.report.style import Detail, Screen
from qhtcli.report.table import Cell, Table
from qhtcli.report.tables import main_tables, matrix_tables, side_by_side

PROSE_WIDTH = 80
GAP = 3


def text_report(entries: Sequence[Entry], detail: Detail, screen: Screen) -> str:
    """Each file in turn, and then all of them side by side."""
    writer = _Writer(screen)
    for number, entry in enumerate(entries, 1):
        writer.line(f"{number}: {entry.path}" if len(entries) > 1 else entry.path, "bold cyan")
        for label, text in facts(entry).items():
            writer.paragraph(text, label.ljust(14))
        for table in main_tables(entry, detail) + matrix_tables(entry, detail):
            writer.table(table)
            if table.title == "Photon numbers" and isinstance(entry.data, Result):
                writer.chart(bar_chart(entry.data.rho, writer.width))
        writer.line()
        writer.line("Warnings" if entry.data.warnings else "No warnings.", "bold yellow" if entry.data.warnings else "")
        for notice in entry.data.warnings:
            writer.paragraph(f"{notice.code}: {notice.message}", "- ")
        writer.line()
    if len(entries) > 1:
        writer.table(side_by_side(entries))
    text = "\n".join(line.rstrip() for line in writer.stream.getvalue().split("\n"))
    return text.replace("\n\n\n", "\n\n").rstrip() + "\n"


class _Writer:
    """Prints everything as `Text`, so that rich reads no markup in a name such as rho[0,0]."""

    def __init__(self, screen: Screen) -> None:
        self.screen = screen
        self.width = max(min(screen.width or PROSE_WIDTH, 100), 30)
        self.stream = io.StringIO()
        self.console = Console(
            file=self.stream, width=1 << 20, height=25, color_system="standard" if screen.colour else None
        )

    def safe(self, text: str) -> str:
        return encodable(printable(text), self.screen.encoding)

    def line(self, text: str = "", style: str = "") -> None:
        self.console.print(Text(self.safe(text), style))

    def paragraph(self, text: str, label: str = "", style: str = "") -> None:
        words = self.safe(text.replace("\n", " "))
        lines = textwrap.wrap(words, self.width - 2 - len(label), break_long_words=False, break_on_hyphens=False)
        for number, line in enumerate(lines):
            self.line(f"  {' ' * len(label) if number else label}{line}", style)

    def chart(self, lines: list[str]) -> None:
        self.line()
        for line in lines:
            self.line(line, "cyan")

    def table(self, table: Table) -> None:
        self.line()
        self.line(table.title, "bold")
        columns = [self._aligned(*column, first=not place) for place, column in enumerate(table.columns.items())]
        for number, group in enumerate(_groups(columns, self.screen.width)):
            if number:
                self.line()
            self._draw(group)
        self.paragraph(table.note, style="dim")

    def _draw(self, columns: list[list[str]]) -> None:
        rule = box.Box(str(box.SIMPLE_HEAD).replace("─", self.safe("─")))
        drawn = RichTable(box=rule, show_edge=False, pad_edge=False, header_style="", safe_box=False)
        for heading, *_ in columns:
            drawn.add_column(Text(heading))
        for row in zip(*(column[1:] for column in columns), strict=True):
            drawn.add_row(*map(Text, row))
        self.console.print(Padding(drawn, (0, 0, 0, 2), expand=False))

    def _aligned(self, heading: str, cells: list[Cell], first: bool) -> list[str]:
        """A column as text: names to the left, and numbers to the right with their signs ± under one another."""
        widest = max((len(cell.error) for cell in cells if isinstance(cell, Rounded)), default=0)
        texts = [self.safe(heading)]
        for cell in cells:
            has_error = isinstance(cell, Rounded) and cell.error
            texts.append(self.safe(str(cell)) + " " * (widest - len(cell[1]) if has_error else 0))
        width = max(map(cell_len, texts))
        return texts if first else [" " * (width - cell_len(text)) + text for text in texts]


def _groups(columns: list[list[str]], width: int | None) -> Iterator[list[list[str]]]:
    """The columns in sets that fit the terminal, each behind the first column."""
    if not columns:
        return
    group = columns[:1]
    for column in columns[1:]:
        needed = 2 - GAP + sum(max(map(cell_len, each)) + GAP for each in [*group, column])
        if width and needed > width and len(group) > 1:
            yield group
            group = columns[:1]
        group.append(column)
    yield group
