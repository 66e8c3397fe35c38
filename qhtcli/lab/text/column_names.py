"""The names and units of the columns, from the lines above the samples."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from qhtcli.errors import QhtError
from qhtcli.lab.labels import is_unit, meaning
from qhtcli.lab.named_angles import has_angle
from qhtcli.lab.request import Request
from qhtcli.lab.table import Column
from qhtcli.lab.text.cells import angle_suffix, is_missing, is_number, is_whole
from qhtcli.lab.text.dialect import Shape, is_comment, split
from qhtcli.lab.text.header import split_labels, split_words, usual_names
from qhtcli.lab.text.numeric_header import Rows, is_numeric_header

_CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}[0-9:.,]*")

_SEARCHED = 40
"""Lines above the samples among which the header is sought."""


def find_columns(name: str, above: Sequence[str], shape: Shape, rows: Rows, request: Request) -> list[Column]:
    # Columns may end early, so the first row can be wider than a typical one.
    all_numbers = all(is_number(cell) or not cell for cell in rows[0])
    width = max(shape.width, len(rows[0]) if all_numbers else 0)
    columns = list(zip_longest(*rows, fillvalue=""))[:width]
    lines = [line for line in above if line.strip(' \t,;"')][-_SEARCHED:]
    labels = [_labels(line, shape, columns) for line in lines]
    place = _find_header(lines, labels, shape, rows, request)
    if place is None:
        _refuse_bare_decimal_commas(name, lines, shape, rows)
        return [_column(cells, "", "") for cells in columns]
    below = [line for line in lines[place + 1 :] if is_comment(lines[place]) or not is_comment(line)]
    units = next(filter(None, (_units(line, shape) for line in below)), [])
    return [_column(*parts) for parts in zip_longest(columns, labels[place], units[: len(columns)], fillvalue="")]


def _column(cells: Sequence[str], label: str, unit: str) -> Column:
    filled = [cell for cell in cells if not is_missing(cell)]
    if suffix := angle_suffix(filled):
        return Column(label, suffix)
    return Column(label, unit, numeric=2 * sum(map(is_number, filled)) > len(filled) or has_angle(label))


def _labels(line: str, shape: Shape, columns: Rows) -> list[str]:
    """One label for each column, or none if the line cannot be a header."""
    width, first = len(columns), list(columns[0])
    words = split_words(line) if shape.separator == " " else split(line, shape.separator)
    has_index = any(first == [str(n) for n in range(start, start + len(first))] for start in (0, 1)) and len(first) > 1
    unnamed = len(words) == width - 1 > 0 and meaning(words[0]).role != "counter" and any(columns[-1])
    if has_index and unnamed and not is_comment(line):  # R and pandas write no name over the index.
        return ["", *words]
    clock = next((n for n, cells in enumerate(columns) if n and _CLOCK.fullmatch(cells[0])), None)
    if clock and shape.separator == " " and len(words) == width - 1:  # one name over a date and its time
        return [*words[:clock], "", *words[clock:]]
    return split_labels(line, shape, width) or []


def _find_header(lines: list[str], labels: list[list[str]], shape: Shape, rows: Rows, request: Request) -> int | None:
    """A row of angles, or else the last line with usual names, or else the line next to the samples or their units."""
    # A line of numbers that is no header is a row of samples that was commented out or skipped.
    numeric = [n for n, row in enumerate(labels) if 2 * sum(map(is_number, row)) > sum(map(bool, row))]
    angles = numeric[-1] if numeric and is_numeric_header([labels[numeric[-1]], *rows], request) else None
    places = [n for n in range(len(lines)) if n == angles or n not in numeric]
    if places and _units(lines[places[-1]], shape) and len(places) > 1 and labels[places[-2]]:
        places.pop()
    nearest = places[-1] if places and labels[places[-1]] else None
    if nearest is not None and nearest == angles and not is_comment(lines[nearest]):
        return nearest
    rivals = 0
    for place in reversed(places):
        names = usual_names(labels[place])
        is_setting = place != nearest and any(sign in label for label in labels[place] for sign in ":=")
        spans_columns = shape.numeric[-1] > 0 and not any(labels[place][shape.numeric[-1] :])  # as in "Values,,,"
        if names > min(rivals, 1) and not is_setting and not spans_columns:
            return place
        rivals += bool(labels[place]) and not is_comment(lines[place]) and not _units(lines[place], shape)
    return nearest


def _units(line: str, shape: Shape) -> list[str]:
    cells = split(line.lstrip("#%! "), shape.separator)
    if len(cells) <= shape.numeric[-1] or usual_names(cells):
        return []
    return cells if any(cell.strip("- ") and is_unit(cell) for cell in cells) else []


def _refuse_bare_decimal_commas(name: str, lines: list[str], shape: Shape, rows: Rows) -> None:
    doubled = lines and shape.separator == "," and 2 * len(split(lines[-1], ",")) == shape.width > 2
    if doubled and all(is_whole(cell) for row in rows for cell in row):
        raise QhtError(
            f"{name}: the rows have twice as many cells as the header, as if commas were both separators and decimal "
            "marks. Save the table again with semicolons or with decimal points."
        )
