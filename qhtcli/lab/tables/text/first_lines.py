"""The start of a text file: its separator, its columns' names, and the line where the samples begin."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import dropwhile

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_LINE
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.tables.table import LEAST_ROWS, PREVIEW, Column
from qhtcli.lab.tables.text.cells import is_missing, is_number, rough_value
from qhtcli.lab.tables.text.dialect import LineFormat, find_line_format, is_comment, is_decimal_comma, split
from qhtcli.lab.tables.text.header import (
    find_columns,
    is_damaged_row,
    is_numeric_header,
    is_units_row,
    names_columns,
    names_phases,
)
from qhtcli.lab.tables.text.lines import line_too_long, open_text, repair

_HEAD_CHARACTERS = 1 << 17
_HEAD_LINES = 12
"""So many characters, and at least so many lines, reach well past the settings that an instrument writes."""

_JUDGED_CHARACTERS = 1 << 14
"""Enough text to find the separator in, and little enough to try every separator on."""

_PREAMBLE_NUMBERS = 20
"""Lines above a header that may look like samples, such as "2000,12" for the size of the table."""


@dataclass(frozen=True)
class FirstLines:
    """What the start of a text file says about the whole of it."""

    shape: LineFormat
    columns: Sequence[Column]
    above: Sequence[str]
    """The lines before the first sample."""
    rows: Sequence[Sequence[str]]
    """The cells of the first lines of samples."""
    overlong: bool
    """Whether a line is longer than a table's may be. It is cut short in `rows`."""


def read_first_lines(file: InputFile, options: ReadOptions) -> FirstLines:
    lines, overlong = _first_lines(file, options.first_line or 1)
    if lines and lines[0].startswith("# Created by Octave"):
        raise QhtError(f"{file} is in Octave's own text format. Save it with `save -v7`, or with csvwrite.")
    content = [n for n, line in enumerate(lines) if line.strip(' \t,;"\0\x1a') and not is_comment(line)]
    content = [n for n in content if n + 1 >= (options.first_line or 1)]
    shape = _shape(str(file), [lines[n] for n in content], options)
    if shape is None and overlong:
        raise line_too_long(str(file), len(lines))
    if shape is None:
        quoted = f' Line {content[-1] + 1} is "{lines[content[-1]][:60]}".' if content else ""
        if re.search(r"[-+] ?[\d.]+(e[-+]?\d+)?[ij]\b", quoted):
            quoted += " If it holds shots I + iQ, use `qhtcli import --heterodyne`, on a text file."
        raise QhtError(
            f"{file} holds no samples: no line has numbers separated by commas, semicolons, tabs or spaces.{quoted}"
        )
    start = content[0] if options.first_line else _first_sample(lines, content, shape, options)
    start = _past_settings(lines, [n for n in content if n >= start], shape, options.signal_first_line or 0)
    rows = [split(lines[n], shape.separator) for n in [n for n in content if n >= start][:PREVIEW]]
    return FirstLines(
        shape, find_columns(str(file), lines[:start], shape, rows, options), lines[:start], rows, overlong
    )


def _first_lines(file: InputFile, first_line: int) -> tuple[list[str], bool]:
    lines: list[str] = []
    counted = characters = total = 0
    with open_text(file) as text:
        while (characters < _HEAD_CHARACTERS or counted < _HEAD_LINES) and counted < 10 * PREVIEW:
            line = text.readline(MAX_LINE + 1)
            if len(line) > MAX_LINE:
                return [*lines, re.sub(r"[^ \t,;|]*$", "", line[:_JUDGED_CHARACTERS], count=1)], True
            total += len(line) + 20
            if not line or total > 16 * MAX_LINE:
                break
            lines.append(repair(line.rstrip("\n")))
            if len(lines) >= first_line and line.strip() and not is_comment(line):
                counted, characters = counted + 1, characters + len(line)
    return lines, False


def _shape(name: str, lines: list[str], options: ReadOptions) -> LineFormat | None:
    """The format of a line of samples, judged on the last of these lines, which are past any title or settings."""
    with_digits = [line for line in lines if re.search(r"\d", line)]
    if not with_digits:
        return None
    count = min(100, max(2, len(with_digits) // 2), max(2, _JUDGED_CHARACTERS // max(map(len, with_digits[-5:]))))
    shape = find_line_format(with_digits[-count:], options.decimal)
    needs_two = options.phase_column is not None or options.x_column == "2"
    if shape and (shape.separator, shape.width, options.decimal) == (",", 2, None) and not needs_two:
        heading = next((line for line in reversed(lines[:-count]) if re.match(r'\s*"?[^\W\d]', line)), "")
        if is_decimal_comma(name, with_digits[-500:], heading):
            return find_line_format(with_digits[-count:], ",")
    return shape


def _fits(cells: Sequence[str], shape: LineFormat) -> bool:
    """Whether a line could be a row of samples."""
    judged = [cells[index] for index in shape.numeric if index < len(cells)]
    if len(judged) < len(shape.numeric) or not all(is_number(cell) or is_missing(cell) for cell in judged):
        return False
    if any(cell and not is_number(cell) and not is_missing(cell) for cell in cells[shape.width :]):
        return False  # as in "2000 samples"
    return any(judged) and not all(cell.startswith("-") and not is_number(cell) for cell in judged)


def _first_sample(lines: list[str], content: list[int], shape: LineFormat, options: ReadOptions) -> int:
    """The index of the first line of samples among the `content` lines, those that are neither empty nor comments.

    It is the line below a sure header, or else the first that has numbers in the right places. A row with a bad cell
    just above that counts as the first, so that it is reported and not passed over.
    """
    fitting: list[int] = []
    for place, index in enumerate(content):
        cells = split(lines[index], shape.separator)
        if _fits(cells, shape):
            fitting.append(place)
        elif names_columns(lines[index], shape) and len(fitting) <= len(content[place + 1 :]) // 4:
            below = _past_units(lines, content[place + 1 :], shape)
            if below and _starts_samples(lines[below[0]], shape):
                named = names_phases(lines[index], shape) or len(shape.numeric) < 3
                return below[0] if named else _after_numeric_header(lines, below, shape, options)
        if len(fitting) > _PREAMBLE_NUMBERS:
            break
    first = fitting[0] if fitting else len(content) - 1
    while first and is_damaged_row(split(lines[content[first - 1]], shape.separator), shape):
        first -= 1
    return _after_numeric_header(lines, content[first:], shape, options)


def _past_settings(lines: list[str], content: list[int], shape: LineFormat, first_line: int) -> int:
    """The first of a vacuum's `content` lines, or the signal's `first_line` if a line above that is no sample.

    The vacuum may come without the signal's settings. Where it has them, they hold text or lie far outside the noise.
    """
    count = sum(index + 1 < first_line for index in content)
    if not 0 < count <= len(content) - LEAST_ROWS:
        return content[0]
    rows = [[*split(lines[n], shape.separator), *[""] * shape.width] for n in content[: count + PREVIEW]]
    values = np.array([[rough_value(row[n]) for n in shape.numeric] for row in rows]).clip(-1e100, 1e100)
    above, below = values[:count], np.nan_to_num(values[count:])
    return content[0] if (abs(above - below.mean(axis=0)) <= 5 * below.std(axis=0)).all() else content[count]


def _starts_samples(line: str, shape: LineFormat) -> bool:
    """Whether the line below a likely header bears it out, and is not more of a preamble."""
    if names_columns(line, shape):
        return False
    cells = split(line, shape.separator)
    is_setting = bool(re.search(r"^[^\W\d].*[:=]", cells[0])) and 0 in shape.numeric
    return _fits(cells, shape) or is_number(cells[0]) or (len(cells) >= shape.numeric[-1] + 1 and not is_setting)


def _after_numeric_header(lines: list[str], content: list[int], shape: LineFormat, options: ReadOptions) -> int:
    """The first of the `content` lines, or the next one if that is a header made of numbers."""
    count = max(3, min(PREVIEW, _HEAD_CHARACTERS // (len(lines[content[0]]) + 1)))
    rows = [split(lines[n], shape.separator) for n in content[:count]]
    if len(rows) < 2 or not is_numeric_header(rows, options):
        return content[0]
    return (_past_units(lines, content[1:], shape) or content)[0]


def _past_units(lines: list[str], content: list[int], shape: LineFormat) -> list[int]:
    return list(dropwhile(lambda index: is_units_row(lines[index], shape), content))
