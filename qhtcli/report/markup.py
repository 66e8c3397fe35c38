"""HTML in which text is escaped unless it was made here, so that a file name can never become markup."""

from collections.abc import Iterable, Mapping
from html import escape

from qhtcli.report.table import Cell, Rounded, Table, error_width
from qhtcli.safe_text import printable

_EMPTY = {"img", "meta", "link"}
_INLINE = {"span", "code", "td", "th"}


class Markup(str):
    """HTML that `tag` made. Any other string is text."""


def tag(name: str, /, *content: str | Iterable[str], **attributes: str | None) -> Markup:
    """An element. Write `class_` for the attribute `class`. An attribute that is None is left out."""
    parts = [part for item in content for part in ([item] if isinstance(item, str) else item)]
    inner = "".join(part if isinstance(part, Markup) else escape(printable(part)) for part in parts)
    given = {key: text for key, text in attributes.items() if text is not None}
    settings = "".join(f' {key.rstrip("_")}="{escape(printable(text))}"' for key, text in given.items())
    closing = "" if name in _EMPTY else f"</{name}>"
    return Markup(f"<{name}{settings}>{inner}{closing}" + "\n" * (name not in _INLINE))


def definitions(lines: Mapping[str, str]) -> Markup:
    return tag("dl", (part for label, text in lines.items() for part in (tag("dt", label), tag("dd", text))))


def table_markup(table: Table) -> Markup:
    columns = table.columns
    head = tag("thead", tag("tr", (tag("th", heading, scope="col") for heading in columns)))
    widths = [error_width(cells) for cells in columns.values()]
    body = tag("tbody", (tag("tr", map(_cell, row, widths)) for row in zip(*columns.values(), strict=True)))
    grid = tag("div", tag("table", head, body), class_="scroll") if columns else ""
    note = tag("p", table.note, class_="note") if table.note else ""
    return tag("div", tag("h3", table.title), grid, note, class_="table")


def _cell(cell: Cell, digits: int) -> Markup:
    if not (isinstance(cell, Rounded) and cell.error):
        return tag("td", str(cell))
    return tag("td", cell.value, " ", tag("span", f"± {cell.error}", class_="error", style=f"--digits:{digits}"))
