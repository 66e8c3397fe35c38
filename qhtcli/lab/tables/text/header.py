"""The names and units of a text table's columns, from the lines above its samples.

Those lines may be titles, settings, a header, a row of units, or a row of samples with a bad cell. A header may
itself be numbers: the angles of a wide table, pandas' numbering of the columns, or a count of the samples.
"""

import re
from collections.abc import Sequence
from itertools import pairwise, zip_longest

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.lab.names import DECIBELS, HERTZ_PER, RADIANS_PER, bare_angle, has_angle, is_unit, meaning
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.tables.table import LEAST_ROWS, Column, are_angles, rises_steadily
from qhtcli.lab.tables.text.cells import angle_suffix, is_missing, is_number, is_whole, plain, rough_value
from qhtcli.lab.tables.text.dialect import SEPARATORS, LineFormat, is_comment, split

_FAILED_READING = re.compile(r"#[A-Z/0]+[!?]|#{3,}|err(?:or)?|over(?:load|flow|range)|ovld|ovfl?|\*{3,}", re.IGNORECASE)
_DATE_OR_SETTING = re.compile(
    r"[0-9]{1,4}[./-][0-9]{1,2}[./-][0-9]{2}|[0-9]{6}[_T -]|[0-9]:[0-9]{2}|[:=_]|[^\W\d_]{3}|^[^\W\d_]+ |^[vV][0-9]"
    r"|[0-9] ?(?:[kMGmµμunp]?(?:W|Hz|s|S|m|K|A|V)|dB|%|[x×] ?[0-9]+)$"
)
"""Titles that are mostly digits: dates, times, names of runs, and quantities such as 12.5 mW."""

_CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}[0-9:.,]*")

_AXIS_UNIT = re.compile(
    r"\W*(?:(?P<x>x|freq|frequency|horizontal)|y|data|level|amplitude|vertical)[-_ ]?(?:axis)?[-_ ]?units?"
    r'[\s,;:="]+(?P<unit>[kMG]?Hz|[mµun]?[sVW]|dB[^\s,;"]*)[\s,;"]*',
    re.IGNORECASE,
)
"""A spectrum analyser's setting such as `x-Unit;Hz;` or `Y Axis Units,dBm`."""

_SEARCHED = 40
"""Lines above the samples among which the header is sought."""

_DAY, _YEAR = r"(?:0?[1-9]|[12][0-9]|3[01])", r"(?:19|20)[0-9]{2}"
_DATE = rf"(?![0-9]\.[0-9]\.[3-9][0-9]$){_DAY}[./-]{_DAY}[./-](?:{_YEAR}|[0-9]{{2}})|{_YEAR}[./-]{_DAY}[./-]{_DAY}"
"""1.3.24 may be a date. 0.1.23, 1.2.345 and 1.2.34 are numbers with a stray point."""
_SPOILT_NUMBER = re.compile(rf"(?!(?:{_DATE})$)[-+0-9.,eE]*[0-9][.,][-+0-9.,eE]*")
_NUMBER_WITH_LITTER = re.compile(r"[^\d:=]{0,8}[0-9]+[.,][0-9]{3,}\D{0,3}")

Rows = Sequence[Sequence[str]]

_SPREAD_RATIO = 30
"""The quadratures of one state differ less than this in their deviations, up to 15 dB of pure squeezing."""

_HEADER_ROWS = 6
"""Rows of names, units and remarks that a program such as Origin writes over each column."""

_FALLING_STEPS = 0.2
"""Noise falls at half of its steps. A time axis does so only where it starts over."""


def find_columns(name: str, above: Sequence[str], shape: LineFormat, rows: Rows, options: ReadOptions) -> list[Column]:
    """Label each column from the lines `above` the samples, whose first `rows` are given as cells."""
    # Columns may end early, so the first rows can be wider than a typical one. One such row alone is damaged.
    all_numbers = all(is_number(cell) or not cell for cell in rows[0])
    width = max(shape.width, min(map(len, rows[:2])) if all_numbers else 0)
    columns = list(zip_longest(*rows, fillvalue=""))[:width]
    lines = [line for line in above if line.strip(' \t,;"')][-_SEARCHED:]
    labels = [_labels(line, shape, columns) for line in lines]
    if analysers := _analyser_columns(above, labels[-1] if labels else [], shape, columns):
        return analysers
    place = _find_header(lines, labels, shape, rows, options)
    if place is None:
        _refuse_bare_decimal_commas(name, lines, shape, rows)
        return [_column(cells, "", "") for cells in columns]
    below = [line for line in lines[place + 1 :] if is_comment(lines[place]) or not is_comment(line)]
    units = next(filter(None, (_units(line, shape) for line in below)), [])
    return [_column(*parts) for parts in zip_longest(columns, labels[place], units[: len(columns)], fillvalue="")]


def _analyser_columns(above: Sequence[str], labels: list[str], shape: LineFormat, columns: Rows) -> list[Column]:
    """The columns, if settings give the axis in hertz or the levels in decibels. `labels` are the last line's."""
    settings = [match for line in above if (match := _AXIS_UNIT.fullmatch(line))]
    x_unit, y_unit = (next((one["unit"] for one in settings if bool(one["x"]) == x), "") for x in (True, False))
    if not _is_analysers_unit(x_unit) and not _is_analysers_unit(y_unit):
        return []
    if any(map(is_number, labels)) or _AXIS_UNIT.fullmatch(",".join(labels)):  # one more setting, and no names
        labels = []
    named = zip_longest(columns, labels[: len(columns)], fillvalue="")
    return [
        _column(cells, label, x_unit if n == shape.numeric[0] else y_unit) for n, (cells, label) in enumerate(named)
    ]


def _is_analysers_unit(cell: str) -> bool:
    return cell.lower() in HERTZ_PER or bool(DECIBELS.fullmatch(cell))


def _column(cells: Sequence[str], label: str, unit: str) -> Column:
    filled = [cell for cell in cells if not is_missing(cell)]
    if suffix := angle_suffix(filled):
        return Column(label, suffix)
    return Column(label, unit, numeric=2 * sum(map(is_number, filled)) > len(filled) or has_angle(label))


def _labels(line: str, shape: LineFormat, columns: Rows) -> list[str]:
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


def _find_header(
    lines: list[str], labels: list[list[str]], shape: LineFormat, rows: Rows, options: ReadOptions
) -> int | None:
    """The index of the header among `lines`, or None. `labels` has each line cut into one label for each column.

    A row of angles next to the samples wins. Then comes the last line with usual names such as x and phase, and
    failing that the line just above the samples or their units.
    """
    # A line of numbers that is no header is a row of samples that was commented out or skipped.
    numeric = [n for n, row in enumerate(labels) if 2 * sum(map(is_number, row)) > sum(map(bool, row))]
    angles = numeric[-1] if numeric and is_numeric_header([labels[numeric[-1]], *rows], options) else None
    places = [n for n in range(len(lines)) if n == angles or n not in numeric]
    if places and _units(lines[places[-1]], shape) and len(places) > 1 and labels[places[-2]]:
        places.pop()
    nearest = places[-1] if places and labels[places[-1]] else None
    if nearest is not None and nearest == angles and not is_comment(lines[nearest]):
        return nearest
    for place in places[-_HEADER_ROWS:]:
        # Origin writes names, units and then remarks, which may hold usual names too.
        if (
            usual_names(labels[place])
            and place + 2 < len(lines)
            and _gives_angle_unit(labels[place], lines[place + 1], shape)
        ):
            return place
    rivals = 0
    for place in reversed(places):
        names = usual_names(labels[place])
        is_setting = place != nearest and any(sign in label for label in labels[place] for sign in ":=")
        spans_columns = shape.numeric[-1] > 0 and not any(labels[place][shape.numeric[-1] :])  # as in "Values,,,"
        if names > min(rivals, 1) and not is_setting and not spans_columns:
            return place
        rivals += bool(labels[place]) and not is_comment(lines[place]) and not _units(lines[place], shape)
    return nearest


def _gives_angle_unit(labels: Sequence[str], line: str, shape: LineFormat) -> bool:
    """Whether the line has a unit of angle just below a label for the phase."""
    pairs = zip(labels, _units(line, shape), strict=False)
    return any(meaning(label).role == "phase" and meaning(label, unit).unit in RADIANS_PER for label, unit in pairs)


def _units(line: str, shape: LineFormat) -> list[str]:
    cells = split(line.lstrip("#%! "), shape.separator)
    has_angle_unit = any(is_unit(cell) and meaning("", cell).unit in RADIANS_PER for cell in cells)
    if len(cells) <= shape.numeric[-1] or (usual_names(cells) and not has_angle_unit):
        return []
    if any(map(_is_analysers_unit, cells)) and not any(map(is_number, cells)):
        return cells
    return cells if any(cell.strip("- ") and is_unit(cell) for cell in cells) else []


def _refuse_bare_decimal_commas(name: str, lines: list[str], shape: LineFormat, rows: Rows) -> None:
    doubled = lines and shape.separator == "," and 2 * len(split(lines[-1], ",")) == shape.width > 2
    if doubled and all(is_whole(cell) for row in rows for cell in row):
        raise QhtError(
            f"{name}: the rows have twice as many cells as the header, as if commas were both separators and decimal "
            "marks. Save the table again with semicolons or with decimal points."
        )


def split_labels(line: str, shape: LineFormat, width: int) -> list[str] | None:
    """The line as about `width` labels. A header need not be separated as the samples are."""
    line = re.sub(r"^\s*(?:[#%!]+|//) *(?:columns?\s*[:=]\s*)?", "", line, flags=re.IGNORECASE)
    first = split_words(line) if shape.separator == " " else split(line, shape.separator)
    least = shape.numeric[-1] + 1
    if width == 1:
        return [plain(line).strip('"')]
    others = [re.split(r"\s{2,}", line.strip()), *(split(line, mark) for mark in SEPARATORS if mark != " ")]
    for labels in [first, *others, split_words(line)]:
        if least <= len(labels) and not any(labels[width:]):
            return labels[:width]
    return first if len(first) > width and shape.separator != " " else None


def split_words(line: str) -> list[str]:
    """Labels separated by spaces, each with the unit that follows it."""
    words: list[str] = []
    for word in split(line, " "):
        after_number = words and word.casefold() in ("deg", "rad", "°") and bare_angle(words[-1]) is not None
        if words and (after_number or words[-1] == "LO" or (re.match(r"[(\[]", word) and not is_unit(words[-1]))):
            words[-1] += " " + word
        else:
            words.append(word.rstrip(",;"))
    return words


def usual_names(labels: Sequence[str]) -> int:
    """How many labels are usual names or angles. A line such as `phase,30` is a setting, and gives 0."""
    if any(is_number(label) and rough_value(label) for label in labels):
        return 0
    return sum(meaning(label).role in ("x", "phase", "signal") or has_angle(label) for label in labels)


def names_phases(line: str, shape: LineFormat) -> bool:
    labels = split_labels(line, shape, shape.width) or []
    return any(meaning(label).role == "phase" or has_angle(label) for label in labels)


def names_columns(line: str, shape: LineFormat) -> bool:
    """Whether the line is a header beyond doubt: it has usual names or angles where the samples have numbers."""
    labels = split_labels(line, shape, shape.width) or []
    judged = [labels[index] for index in shape.numeric if index < len(labels)]
    if _FAILED_READING.match(line.strip()) and is_damaged_row(split(line, shape.separator), shape):
        return False  # #VALUE! is no comment that names a column "value".
    if _AXIS_UNIT.fullmatch(line):
        return False
    if line.startswith("X_Value"):  # LabVIEW's, above channels of any name
        return True
    if len(judged) == 1:  # A title is one cell as well, and may say "data" or give an angle.
        found = meaning(judged[0])
        return found.role == "x" or (found.role == "signal" and found.name.isalpha() and found.name != "data")
    return all(judged[1:]) and usual_names(judged) > 0


def is_units_row(line: str, shape: LineFormat) -> bool:
    cells = [plain(line)] if shape.width == 1 else split(line, shape.separator)
    judged = [cells[index] for index in shape.numeric if index < len(cells)]
    if len(shape.numeric) == 1:
        return all(map(is_unit, judged)) and not any(map(is_number, cells))
    has_text = any(not is_missing(cell) or cell.startswith("--") for cell in judged)
    return has_text and not any(re.search("[0-9]", cell) and not is_unit(cell) for cell in judged)


def is_damaged_row(cells: Sequence[str], shape: LineFormat) -> bool:
    """Whether a line just above the samples is one of them with a bad cell, and no title."""
    cells = [" ".join(cells)] if shape.width == 1 and not all(map(is_number, cells)) else cells
    judged = [cells[index] for index in shape.numeric if index < len(cells)]
    if len(judged) < len(shape.numeric) or any(cells[shape.width :]) or any(map(has_angle, judged)):
        return False
    bad = [cell for cell in judged if not is_number(cell) and not is_missing(cell)]
    if bad == [cells[0]] and not all(judged) and not _is_spoilt_number(cells[0]) and sum(map(bool, judged)) == 2:
        return False  # a setting, as in "Values;691;"
    mostly_numbers = 0 < 2 * len(bad) < len(judged) and any(map(is_number, judged))  # unlike "Title,,"
    if mostly_numbers or (len(bad) == 1 < len(judged) and bad[0] != cells[0]):
        return True
    return any(_is_spoilt_number(cell) and bare_angle(cell) is None for cell in bad)


def _is_spoilt_number(cell: str) -> bool:
    """Whether a cell that is no number was meant as one, such as 0.12x or #VALUE!, and is no name, date or setting."""
    if _SPOILT_NUMBER.fullmatch(cell) or _NUMBER_WITH_LITTER.fullmatch(cell) or _FAILED_READING.fullmatch(cell):
        return True
    if _DATE_OR_SETTING.search(cell):
        return False
    digits = len(re.findall("[0-9]", cell))
    like_a_number = re.match(r"\W{0,3}[0-9]|[OoIl]?[.,][0-9]", cell) or re.search(r"[0-9][.,][0-9]{2}", cell)
    return bool(like_a_number) and len(re.findall(r"[^-+.,\s0-9]", cell)) <= digits


def is_numeric_header(rows: Rows, options: ReadOptions) -> bool:
    """Whether the first of two or more rows is a header, by signs that a row of samples would hardly show."""
    places = [index for index, cell in enumerate(rows[0]) if is_number(cell)]
    cells = [[row[n] if n < len(row) else "" for n in places] for row in rows]
    numbers = np.array([[rough_value(cell) for cell in row] for row in cells]).clip(-1e100, 1e100)
    first = numbers[0].tolist()
    if (
        not options.numeric_header
        or not places
        or len(set(first)) < len(first)
        or places[-1] - places[0] >= len(places)
    ):
        return False
    if _has_a_gap_above_noise(rows):
        return False
    if len(places) == 1:
        # pandas heads a lone column with 0, and instruments with a count. Any other whole number is a sample.
        return _alone_in_being_whole(cells) and (first[0] == 0 or abs(first[0]) > 4 * np.nanmax(np.abs(numbers[1:])))
    if _alone_in_being_whole(cells):
        return True
    if first == list(range(len(first))) and _numbers_the_columns(rows, cells):
        return True
    return are_angles(numbers, options) or (_in_order(first) and _stands_out(cells, numbers))


def _has_a_gap_above_noise(rows: Rows) -> bool:
    """Whether the first row lacks a value that the others have. A header's corner is empty only above an index."""
    for index, cell in enumerate(rows[0]):
        if is_missing(cell) or (not is_number(cell) and _is_spoilt_number(cell)):
            below = [row[index] for row in rows[1:] if index < len(row) and is_number(row[index])]
            falls = sum(rough_value(after) < rough_value(before) for before, after in pairwise(below))
            if len(below) >= LEAST_ROWS and not all(map(is_whole, below)) and falls > _FALLING_STEPS * len(below):
                return True
    return False


def _numbers_the_columns(rows: Rows, cells: Rows) -> bool:
    """0, 1, … beside the empty corner above an index, or above a column that has no other whole number."""
    if not rows[0][0]:
        return rises_steadily(np.array([rough_value(row[0]) for row in rows[1:]]))
    return any(_alone_in_being_whole([[cell] for cell in column]) for column in zip(*cells, strict=True))


def _alone_in_being_whole(cells: Rows) -> bool:
    """Whether the first row is whole numbers, and at most one in a hundred of the cells below it is."""
    below = [cell for row in cells[1:] for cell in row if is_number(cell)]
    return all(map(is_whole, cells[0])) and len(below) >= LEAST_ROWS and sum(map(is_whole, below)) <= len(below) // 100


def _in_order(values: Sequence[float]) -> bool:
    return len(values) >= 3 and abs(np.sign(np.diff(values)).sum()) == len(values) - 1


def _stands_out(cells: Rows, numbers: np.ndarray) -> bool:
    """Whether a first row of ordered numbers is unlike the noise below it, and so holds unevenly spaced angles.

    The columns must be noise of a like size. The first row must then be written with another number of digits, be the
    only ordered row of a wide table, or start with the only 0.
    """
    complete = np.isfinite(numbers[1:]).all(axis=1)
    below = numbers[1:][complete]
    if len(below) < LEAST_ROWS:
        return False
    spread = below.std(axis=0)
    if not spread.max() < _SPREAD_RATIO * spread.min() or any(rises_steadily(column) for column in below.T):
        return False
    rows_in_order = sum(_in_order(row) for row in below)
    lengths = np.array([sum(len(cell.lstrip("+-")) for cell in row) for row in cells]) / len(cells[0])
    usual = lengths[1:][complete]
    return bool(
        abs(lengths[0] - usual.mean()) > 0.5 + 6 * usual.std()
        or (rows_in_order == 0 and len(spread) >= 8)
        or (numbers[0, 0] == 0 and not (below == 0).any() and 2 * rows_in_order < len(below))
    )
