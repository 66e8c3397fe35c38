"""The HTML report: one file with its style and plots inside, no script, and nothing to fetch."""

import base64
import html
import json
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files
from typing import Any

from qhtcli.estimation.result import Result
from qhtcli.mapping import Progress, no_progress
from qhtcli.report.entry import Entry
from qhtcli.report.facts import facts
from qhtcli.report.plots.canvas import Plot, render
from qhtcli.report.plots.catalogue import ORDER, plots
from qhtcli.report.rounding import Rounded
from qhtcli.report.safe_text import printable
from qhtcli.report.style import Detail
from qhtcli.report.table import Cell, Table
from qhtcli.report.tables import main_tables, matrix_tables, side_by_side
from qhtcli.version import __version__


class Markup(str):
    """HTML that `tag` made. Any other string is text, and is escaped wherever it is put."""


def tag(name: str, *content: str | Iterable[str], **attributes: str) -> Markup:
    """An element. Write `class_` for the attribute `class`."""
    parts = [part for item in content for part in ([item] if isinstance(item, str) else item)]
    inner = "".join(part if isinstance(part, Markup) else html.escape(printable(part)) for part in parts)
    settings = "".join(f' {key.rstrip("_")}="{html.escape(printable(value))}"' for key, value in attributes.items())
    closing = "" if name in ("img", "meta", "link") else f"</{name}>"
    return Markup(f"<{name}{settings}>{inner}{closing}" + "\n" * (name not in ("span", "code", "td", "th")))


def html_report(entries: Sequence[Entry], detail: Detail, progress: Progress = no_progress) -> str:
    """Warnings, observables, plots, matrix elements and provenance, in that order."""
    title = entries[0].path if len(entries) == 1 else f"{len(entries)} files side by side"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{title} · qhtcli report"),
        tag("link", rel="icon", href="data:,"),
        tag("style", Markup(files(__package__).joinpath("page.css").read_text("utf-8"))),
    )
    body = tag(
        "body",
        tag("header", tag("p", "Homodyne tomography report"), tag("h1", title)),
        _warnings(entries),
        tag("section", _table(side_by_side(entries))) if len(entries) > 1 else "",
        _each("", entries, [[_facts(facts(entry)), *map(_table, main_tables(entry, detail))] for entry in entries]),
        _plots(entries, progress),
        _each("Density matrix", entries, [list(map(_table, matrix_tables(entry, detail))) for entry in entries]),
        _each("Provenance", entries, [_provenance(entry) for entry in entries]),
        tag("footer", f"Made by qhtcli {__version__}. Every ± is one standard error."),
    )
    return "<!DOCTYPE html>\n" + tag("html", head, body, lang="en")


def _warnings(entries: Sequence[Entry]) -> Markup:
    items = [
        tag(
            "li",
            tag("code", notice.code),
            f" {entry.path}: " if len(entries) > 1 else " ",
            notice.message.replace("\n", " "),
        )
        for entry in entries
        for notice in entry.data.warnings
    ]
    if not items:
        return tag("section", "No warnings.", class_="sound")
    return tag("section", tag("h2", "Warnings"), tag("ul", items), class_="warnings")


def _each(title: str, entries: Sequence[Entry], blocks: list[list[Markup]]) -> str:
    """A section in which the blocks of one file flow in columns, and those of several files stand side by side."""
    if not any(blocks):
        return ""
    if len(entries) > 1:
        named = enumerate(zip(entries, blocks, strict=True), 1)
        cards = [
            tag("div", tag("h3", f"{number}: {entry.path}", class_="file"), own)
            for number, (entry, own) in named
            if own
        ]
        content = tag("div", cards, class_="files")
    else:
        content = tag("div", blocks[0], class_="flow")
    return tag("section", tag("h2", title) if title else "", content)


def _facts(lines: Mapping[str, str]) -> Markup:
    return tag("dl", (part for label, text in lines.items() for part in (tag("dt", label), tag("dd", text))))


def _table(table: Table) -> Markup:
    columns = table.columns
    head = tag("thead", tag("tr", (tag("th", heading, scope="col") for heading in columns)))
    widths = [
        max((len(cell.error) for cell in cells if isinstance(cell, Rounded)), default=0) for cells in columns.values()
    ]
    body = tag("tbody", (tag("tr", map(_cell, row, widths)) for row in zip(*columns.values(), strict=True)))
    grid = tag("div", tag("table", head, body), class_="scroll") if columns else ""
    return tag(
        "div", tag("h3", table.title), grid, tag("p", table.note, class_="note") if table.note else "", class_="table"
    )


def _cell(cell: Cell, error_width: int) -> Markup:
    if isinstance(cell, Rounded) and cell.error:
        return tag(
            "td", cell.value, " ", tag("span", f"± {cell.error}", class_="error", style=f"--digits:{error_width}")
        )
    return tag("td", str(cell))


def _plots(entries: Sequence[Entry], progress: Progress) -> Markup:
    """The plots of one file in a grid, or a row for each kind of plot with the files side by side."""
    wanted = [(plot, f"{number}: {entry.path}") for number, entry in enumerate(entries, 1) for plot in plots(entry)]
    rows: dict[str, list[Markup]] = {}
    for done, (plot, label) in enumerate(sorted(wanted, key=lambda each: ORDER.index(each[0].name)), 1):
        row, heading = (plot.title, label) if len(entries) > 1 else ("Plots", plot.title)
        rows.setdefault(row, []).append(_figure(plot, heading))
        progress("Drawing", done, len(wanted))
    return tag(
        "section", (part for title, row in rows.items() for part in (tag("h2", title), tag("div", row, class_="plots")))
    )


def _figure(plot: Plot, heading: str) -> Markup:
    # As an image of its own, each SVG keeps its identifiers and its style apart from the others'.
    source = plot.draw and "data:image/svg+xml;base64," + base64.b64encode(render(plot.draw, "svg", dpi=200)).decode()
    image = tag("img", src=source, alt=plot.title) if source else ""
    return tag("figure", tag("h3", heading), image, tag("figcaption", plot.caption), class_=plot.name)


def _provenance(entry: Entry) -> list[Markup]:
    records = [(entry.path, entry.provenance)]
    if isinstance(entry.data, Result):
        records += [
            (each.name, {"samples": each.samples, "digest": each.digest, **each.provenance})
            for each in entry.data.inputs
        ]
    return [
        tag(
            "details",
            tag("summary", name),
            _facts({key: _recorded(value) for key, value in record.items()}),
            **({"open": ""} if len(records) <= 4 or not place else {}),
        )
        if record
        else tag("p", f"{name} does not say how it was made.", class_="note")
        for place, (name, record) in enumerate(records)
    ]


def _recorded(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
