"""The text report. No number is ever cut: a table that is too wide for the terminal goes on underneath."""

import io
import re
import textwrap
from collections.abc import Iterator, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.padding import Padding
from rich.table import Table as RichTable
from rich.text import Text

from qhtcli.core.safe_text import encodable, printable
from qhtcli.views.run_order import in_natural_order
from qhtcli.views.series import RunSeries, series_table
from qhtcli.views.style import Detail, Screen
from qhtcli.views.table import Cell, Table, error_width
from qhtcli.views.view import View, file_headings, side_by_side

LABEL_WIDTH = 14


INDENT, GAP = 2, 3
NAME_WIDTH = 16
"""A narrow terminal may fold the names in the first column, but only longer ones than this."""

Column = list[str]
"""The heading and then the cells, all padded to one width."""


def text_report(views: Sequence[View], detail: Detail, screen: Screen) -> str:
    """All the files side by side, and then each in turn."""
    writer, views = TextWriter(screen), in_natural_order(views)
    if len(views) > 1:
        writer.table(side_by_side(views))
    for label, view in zip(file_headings(views), views, strict=True):
        writer.heading(label, "bold cyan")
        _write_view(writer, view, detail)
    return writer.text()


def series_text(series: RunSeries, screen: Screen) -> str:
    """One table, with a row for each run. The warnings have their codes there, and their words on standard error."""
    writer = TextWriter(screen)
    writer.table(series_table(series))
    return writer.text()


def _write_view(writer: "TextWriter", view: View, detail: Detail) -> None:
    for label, text in view.facts().items():
        writer.paragraph(text, label.ljust(LABEL_WIDTH))
    codes = ", ".join(view.warning_codes)
    writer.paragraph(codes or "none", "Warnings".ljust(LABEL_WIDTH), "bold yellow" if codes else "")
    for table in view.main_tables(detail) + view.matrix_tables(detail):
        writer.table(table)
        if table.picture:
            writer.picture(table.picture(writer.width))
    if codes and not writer.screen.shows_warnings:
        writer.heading("Warnings", "bold yellow")
        for notice in view.warnings:
            writer.paragraph(f"{notice.code}: {notice.message}", "- ")


class TextWriter:
    """Collects headings, paragraphs and tables. All goes to rich as `Text`, lest it read rho[0,0] as markup."""

    def __init__(self, screen: Screen) -> None:
        self.screen = screen
        self.width = min(max(screen.width or 80, 30), 100)
        self._stream = io.StringIO()
        self._console = Console(
            file=self._stream, width=1 << 20, height=25, color_system="standard" if screen.colour else None
        )

    def text(self) -> str:
        return "\n".join(line.rstrip() for line in self._stream.getvalue().lstrip("\n").split("\n"))

    def heading(self, text: str, style: str = "bold") -> None:
        self._line()
        self._line(text, style)

    def paragraph(self, text: str, label: str = "", style: str = "") -> None:
        """Wrapped lines behind a hanging label."""
        words, room = self._safe(text.replace("\n", " ")), self.width - INDENT - len(label)
        for number, line in enumerate(textwrap.wrap(words, room, break_long_words=False, break_on_hyphens=False)):
            self._line(" " * INDENT + (" " * len(label) if number else label) + line, style)

    def picture(self, lines: list[str]) -> None:
        for line in ["", *lines] if lines else ():
            self._line(line, "cyan")

    def table(self, table: Table) -> None:
        self.heading(table.title)
        if table.rows:
            (heading, cells), *others = table.columns.items()
            names = [self._safe(str(name)) for name in (heading, *cells)]
            columns = [self._aligned(*column) for column in others]
            name_width = min(max(map(cell_len, names)), _room_for_names(columns, self._room))
            for number, group in enumerate(_column_groups(columns, self._room - name_width)):
                if number:
                    self._line()
                self._draw(names, name_width, group)
        self.paragraph(table.note, style="dim")

    @property
    def _room(self) -> int:
        return (self.screen.width or self._console.width) - INDENT

    def _safe(self, text: str) -> str:
        return encodable(printable(text), self.screen.encoding)

    def _line(self, text: str = "", style: str = "") -> None:
        self._console.print(Text(self._safe(text), style))

    def _aligned(self, heading: str, cells: list[Cell]) -> Column:
        """Flush right, with the signs ± under one another."""
        widest = error_width(cells)
        texts = [
            self._safe(str(cell)) + " " * (widest - error_width([cell]) if error_width([cell]) else 0) for cell in cells
        ]
        column = [self._safe(heading), *texts]
        width = max(map(cell_len, column))
        return [" " * (width - cell_len(text)) + text for text in column]

    def _draw(self, names: Column, name_width: int, columns: list[Column]) -> None:
        rule = box.Box(str(box.SIMPLE_HEAD).replace("─", self._safe("─")))
        drawn = RichTable(box=rule, show_edge=False, pad_edge=False, header_style="")
        drawn.add_column(Text(names[0]), max_width=name_width, overflow="fold")
        for column in columns:
            drawn.add_column(Text(column[0]))
        for name, *cells in list(zip(names, *columns, strict=True))[1:]:
            if "".join(cells).strip():
                drawn.add_row(Text(_folded(name, name_width)), *map(Text, cells))
        self._console.print(Padding(drawn, (0, 0, 0, INDENT), expand=False))


def _folded(name: str, width: int) -> str:
    """Broken after a colon, a comma or a space, and so not inside a number. Rich folds what is still too long."""
    lines = [""]
    for piece in re.split(r"(?<=[:, ])", name):
        if lines[-1] and cell_len(lines[-1] + piece) > width:
            lines.append("")
        lines[-1] += piece
    return "\n".join(lines)


def _room_for_names(columns: list[Column], room: int) -> int:
    """The width of the first column: what the others leave free, or up to a third of the line if they must wrap."""
    widths = [cell_len(column[0]) + GAP for column in columns]
    spare = room - sum(widths)
    return spare if spare >= NAME_WIDTH else max(min(room - max(widths), room // 3), NAME_WIDTH)


def _column_groups(columns: list[Column], room: int) -> Iterator[list[Column]]:
    """The columns in sets that fit the room."""
    group: list[Column] = []
    for column in columns:
        if group and sum(cell_len(each[0]) + GAP for each in [*group, column]) > room:
            yield group
            group = []
        group.append(column)
    yield group
