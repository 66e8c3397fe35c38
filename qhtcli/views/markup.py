"""HTML in which text is escaped unless it was made here, so that a file name can never become markup."""

from collections.abc import Iterable, Mapping
from html import escape

from qhtcli.core.rounding import Rounded
from qhtcli.core.safe_text import printable
from qhtcli.views.table import Cell, Table, error_width

LONG_TABLE = 14
"""A foldable table with more rows starts folded. The photon numbers of a small state have 12."""

WIDTHS = range(36, 127, 5)
"""The widths, in characters, that a table may say it needs. The last is what the widest page holds."""

WRAPPED = 14
"""Words in a table wrap if they are longer than this, and the room is short."""

Column = tuple[str, list[Cell]]

_STACKED = (
    "& thead {display: none} & tr {display: grid; grid-template-columns: repeat(auto-fill, minmax(18ch, 1fr))}"
    " & td {text-align: left; white-space: normal} & td:empty {display: none}"
    " & td:first-child {grid-column: 1 / -1; font-weight: 600}"
    " & td:first-child:not([title=quantity])::before {content: attr(title) ': '}"
    " & td + td::before {content: attr(title); display: block; color: var(--soft); font-size: 0.85em}"
)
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
    return Markup(f"<{name}{settings}>{inner}{closing}" + ("\n" if name not in _INLINE else ""))


def definitions(lines: Mapping[str, str]) -> Markup:
    return tag("dl", (part for label, text in lines.items() for part in (tag("dt", label), tag("dd", text))))


def table_markup(table: Table) -> Markup:
    """The table under its title. No column is cut off: those that no screen would hold go on underneath."""
    content = [
        *map(_grid, _groups(list(table.columns.items()))),
        tag("p", table.note, class_="note") if table.note else "",
    ]
    if table.foldable and len(table.rows) > LONG_TABLE:
        return tag("details", tag("summary", f"{table.title} ({len(table.rows)} rows)"), content, class_="table")
    return tag("div", tag("h3", table.title), content, class_="table")


def stacking_rules() -> str:
    """CSS that writes each row of a table as a block of labelled cells, wherever its columns would not fit."""
    return "".join(f"@container (max-width: {width}ch) {{{_STACKED.replace('&', f'.w{width}')}}}\n" for width in WIDTHS)


def _groups(columns: list[Column]) -> list[list[Column]]:
    """The columns in the fewest groups of about one size that fit the page. The first column heads every group."""
    groups: list[list[Column]] = []
    for count in range(1, len(columns)):
        size = -(-(len(columns) - 1) // count)
        groups = [[columns[0], *columns[start : start + size]] for start in range(1, len(columns), size)]
        if max(map(_width, groups)) <= WIDTHS[-1]:
            break
    return groups


def _grid(columns: list[Column]) -> Markup:
    headings = [heading for heading, _ in columns]
    digits = [error_width(cells) for _, cells in columns]
    head = tag("thead", tag("tr", (tag("th", heading, scope="col") for heading in headings)))
    rows = zip(*(cells for _, cells in columns), strict=True)
    body = tag("tbody", (tag("tr", map(_cell, row, digits, headings)) for row in rows))
    width = next((each for each in WIDTHS if each >= _width(columns)), WIDTHS[-1])
    return tag("div", tag("table", head, body, class_=f"w{width}"), class_="grid")


def _width(columns: list[Column]) -> int:
    """The characters that the columns need. Numbers stay on one line, and words may wrap."""
    needs = [
        max(min(len(heading), WRAPPED), *(_length(cell, error_width(cells)) for cell in cells))
        for heading, cells in columns
    ]
    return sum(needs) + 2 * len(needs)


def _length(cell: Cell, digits: int) -> int:
    return len(cell.value) + (digits + 2) * bool(cell.error) if isinstance(cell, Rounded) else min(len(cell), WRAPPED)


def _cell(cell: Cell, digits: int, heading: str) -> Markup:
    if not (isinstance(cell, Rounded) and cell.error):
        return tag("td", str(cell), title=heading, class_="words" if len(str(cell)) > WRAPPED else None)
    error = tag("span", f"± {cell.error}", class_="error", style=f"--digits:{digits}")
    return tag("td", cell.value, " ", error, title=heading)
