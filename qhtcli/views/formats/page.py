"""The HTML report: one file with its style and plots inside, no script, and nothing to fetch."""

import base64
import json
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any

from qhtcli.core.mapping import Progress, no_progress
from qhtcli.core.notices import distinct
from qhtcli.version import __version__
from qhtcli.views.canvas import Plot, render
from qhtcli.views.markup import Markup, definitions, stacking_rules, table_markup, tag
from qhtcli.views.run_order import in_natural_order
from qhtcli.views.series import RunSeries, series_table
from qhtcli.views.series_plots import series_plots
from qhtcli.views.style import Detail
from qhtcli.views.view import View, file_headings, side_by_side

OPEN_FILES = 3
"""With more files than this, the tables or the provenance of each start folded."""

LONG_TEXT = 200

_NOTHING: tuple[Any, ...] = (None, "", [])


def html_report(views: Sequence[View], detail: Detail, progress: Progress = no_progress) -> str:
    """Warnings, the files side by side, their main numbers, plots, matrix elements and provenance, in that order."""
    views = in_natural_order(views)
    matrices = [list(map(table_markup, view.matrix_tables(detail))) for view in views]
    # A result with its sample file is one experiment, and there is nothing to compare.
    is_comparison = len({type(view.data) for view in views}) < len(views)
    return _page(
        f"{len(views)} files side by side" if is_comparison else " and ".join(view.path for view in views),
        _warnings(views),
        tag("section", table_markup(side_by_side(views))) if is_comparison else "",
        _section("", views, [_overview(view, detail) for view in views]),
        *_plots(views, is_comparison, progress),
        _section("Matrix elements", views, matrices),
        _section("Provenance", views, [_provenance(view) for view in views]),
    )


def series_page(series: RunSeries, detail: Detail, progress: Progress = no_progress) -> str:
    """The table and the plots of a series, its warnings, and the main numbers of each run, folded."""
    wanted, figures = series_plots(series), []
    for done, plot in enumerate(wanted, 1):
        figures.append(_figure(plot, plot.title))
        progress("Drawing", done, len(wanted))
    runs = [
        _folded_run(view.path, tag("div", _overview(view, detail), _provenance(view), class_="flow"))
        for view in series.views
    ]
    return _page(
        f"{len(runs)} run{'s' if len(runs) > 1 else ''} against {series.axis.key}",
        tag("section", table_markup(series_table(series))),
        _warnings(series.views),
        tag("section", tag("div", figures, class_="plots")),
        tag("section", tag("h2", "The runs"), runs),
    )


def _page(title: str, *sections: str) -> str:
    style = files("qhtcli.views.formats").joinpath("page.css").read_text("utf-8") + stacking_rules()
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{title} · qhtcli report"),
        tag("link", rel="icon", href="data:,"),
        tag("style", Markup(style)),
    )
    body = tag(
        "body",
        tag("header", tag("p", "qhtcli report"), tag("h1", title)),
        sections,
        tag("footer", f"Made by qhtcli {__version__}. Every ± is one standard error."),
    )
    return "<!DOCTYPE html>\n" + tag("html", head, body, lang="en")


def _overview(view: View, detail: Detail) -> list[Markup]:
    return [definitions(view.facts()), *map(table_markup, view.main_tables(detail))]


def _folded_run(name: str, content: Markup) -> Markup:
    return tag("details", tag("summary", name), content, class_="run")


def _warnings(views: Sequence[View]) -> Markup:
    """Each warning once, with the files that carry it if there are several."""
    items = []
    for notice in distinct(notice for view in views for notice in view.warnings):
        paths = ", ".join(view.path for view in views if notice in view.warnings)
        where = f" {paths}: " if len(views) > 1 else " "
        items.append(tag("li", tag("code", notice.code), where, notice.message.replace("\n", " ")))
    if not items:
        return tag("section", "No warnings.", class_="sound")
    return tag("section", tag("h2", "Warnings"), tag("ul", items), class_="warnings")


def _section(title: str, views: Sequence[View], blocks: list[list[Markup]]) -> str:
    """The blocks of one file flow in columns, those of a few stand side by side, and those of many are folded."""
    if not any(blocks):
        return ""
    named = [(label, own) for label, own in zip(file_headings(views), blocks, strict=True) if own]
    if len(views) == 1:
        content = tag("div", blocks[0], class_="flow")
    elif len(views) > OPEN_FILES:
        content = tag("div", [_folded_run(label, tag("div", own, class_="flow")) for label, own in named])
    else:
        columns = [tag("div", tag("h3", label, class_="file"), own) for label, own in named]
        content = tag("div", columns, class_="files")
    return tag("section", tag("h2", title) if title else "", content)


def _plots(views: Sequence[View], is_comparison: bool, progress: Progress) -> list[Markup]:
    """The plots of one experiment in a grid, or a row for each kind of plot with the files side by side."""
    by_file = [view.plots() for view in views]
    wanted = [(plot, label) for label, own in zip(file_headings(views), by_file, strict=True) for plot in own]
    wanted = [(plot, label) for plot, label in wanted if plot.draw or not plot.name.startswith("wigner-")]
    order = _plot_order(by_file)
    rows: dict[str, list[Markup]] = {}
    for done, (plot, label) in enumerate(sorted(wanted, key=lambda each: order.index(each[0].name)), 1):
        title = plot.title if len(views) == 1 else f"{plot.title} ({label})"
        row, heading = (plot.title, label) if is_comparison else ("Plots", title)
        rows.setdefault(row, []).append(_figure(plot, heading))
        progress("Drawing", done, len(wanted))
    return [tag("section", tag("h2", title), tag("div", row, class_="plots")) for title, row in rows.items()]


def _plot_order(by_file: Sequence[Sequence[Plot]]) -> list[str]:
    """The names of all the files' plots, merged so that each file keeps its own order."""
    order: list[str] = []
    for plots in by_file:
        following = len(order)
        for plot in reversed(plots):
            if plot.name not in order:
                order.insert(following, plot.name)
            following = order.index(plot.name)
    return order


def _figure(plot: Plot, heading: str) -> Markup:
    # As an image of its own, each SVG keeps its identifiers and its style apart from the others'.
    source = plot.draw and "data:image/svg+xml;base64," + base64.b64encode(render(plot.draw, "svg", dpi=200)).decode()
    image = tag("img", src=source, alt=plot.title) if source else ""
    return tag(
        "figure",
        tag("h3", heading),
        image,
        tag("figcaption", plot.caption, class_=None if source else "absent"),
        class_=plot.name,
    )


def _provenance(view: View) -> list[Markup]:
    inputs = view.inputs
    return [_record(view.path, view.provenance, unfolded=True)] + [
        _record(
            each.name, {"samples": each.samples, "digest": each.digest, **each.provenance}, len(inputs) <= OPEN_FILES
        )
        for each in inputs
    ]


def _record(name: str, record: Mapping[str, Any], unfolded: bool) -> Markup:
    lines = {key: _folded(_words(value)) for key, value in record.items() if value not in _NOTHING}
    content = definitions(lines) if lines else tag("p", "The file does not say how it was made.", class_="note")
    return tag("details", tag("summary", name), content, open="" if unfolded else None)


def _folded(text: str) -> str:
    """A long text, such as the names of many files, behind its first words."""
    return text if len(text) <= LONG_TEXT else tag("details", tag("summary", text[: LONG_TEXT // 4] + "…"), text)


def _words(value: Any) -> str:
    """A JSON value without its quotes, and without the options that were not given."""
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {_words(item)}" for key, item in value.items() if item not in _NOTHING)
    if isinstance(value, list):
        return "[" + "; ".join(map(_words, value)) + "]"
    return value if isinstance(value, str) else json.dumps(value)
