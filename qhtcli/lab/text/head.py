"""The start of a text file: where its samples begin, and how they are laid out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import dropwhile

from qhtcli.errors import QhtError
from qhtcli.lab.lab_file import LabFile
from qhtcli.lab.request import Request
from qhtcli.lab.table import PREVIEW, Column
from qhtcli.lab.text.cells import is_missing, is_number
from qhtcli.lab.text.column_names import find_columns
from qhtcli.lab.text.decoding import open_text, repair
from qhtcli.lab.text.dialect import Shape, find_shape, is_comment, is_decimal_comma, split
from qhtcli.lab.text.header import is_damaged_row, is_units_row, names_columns, names_phases
from qhtcli.lab.text.lines import line_too_long
from qhtcli.lab.text.numeric_header import is_numeric_header
from qhtcli.limits import MAX_LINE

_HEAD_CHARACTERS = 1 << 17
_HEAD_LINES = 12
_JUDGED_CHARACTERS = 1 << 14
_PREAMBLE_NUMBERS = 20
"""Lines above a header that may look like samples, such as "2000,12" for the size of the table."""


@dataclass(frozen=True)
class Head:
    shape: Shape
    columns: Sequence[Column]
    above: Sequence[str]
    """The lines before the first sample."""
    rows: Sequence[Sequence[str]]
    """The cells of the first lines of samples."""
    overlong: bool
    """Whether a line is longer than a table's may be. It is cut short in `rows`."""


def read_head(file: LabFile, request: Request) -> Head:
    lines, overlong = _first_lines(file, request.first_line or 1)
    if lines and lines[0].startswith("# Created by Octave"):
        raise QhtError(f"{file} is in Octave's own text format. Save it with `save -v7`, or with csvwrite.")
    content = [n for n, line in enumerate(lines) if line.strip(' \t,;"\0\x1a') and not is_comment(line)]
    content = [n for n in content if n + 1 >= (request.first_line or 1)]
    shape = _shape(str(file), [lines[n] for n in content], request)
    if shape is None and overlong:
        raise line_too_long(str(file), len(lines))
    if shape is None:
        quoted = f' Line {content[-1] + 1} is "{lines[content[-1]][:60]}".' if content else ""
        raise QhtError(
            f"{file} holds no samples: no line has numbers separated by commas, semicolons, tabs or spaces.{quoted}"
        )
    start = content[0] if request.first_line else _first_sample(lines, content, shape, request)
    rows = [split(lines[n], shape.separator) for n in [n for n in content if n >= start][:PREVIEW]]
    return Head(shape, find_columns(str(file), lines[:start], shape, rows, request), lines[:start], rows, overlong)


def _first_lines(file: LabFile, first_line: int) -> tuple[list[str], bool]:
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


def _shape(name: str, lines: list[str], request: Request) -> Shape | None:
    """Judged on the last lines at hand, which are past any preamble."""
    with_digits = [line for line in lines if re.search(r"\d", line)]
    if not with_digits:
        return None
    count = min(100, max(2, len(with_digits) // 2), max(2, _JUDGED_CHARACTERS // max(map(len, with_digits[-5:]))))
    shape = find_shape(with_digits[-count:], request.decimal)
    if shape and (shape.separator, shape.width, request.decimal) == (",", 2, None) and not _needs_two(request):
        heading = next((line for line in reversed(lines[:-count]) if re.match(r'\s*"?[^\W\d]', line)), "")
        if is_decimal_comma(name, with_digits[-500:], heading):
            return find_shape(with_digits[-count:], ",")
    return shape


def _needs_two(request: Request) -> bool:
    return request.phase_column is not None or request.x_column == "2"


def _fits(cells: Sequence[str], shape: Shape) -> bool:
    """Whether a line could be a row of samples."""
    judged = [cells[index] for index in shape.numeric if index < len(cells)]
    if len(judged) < len(shape.numeric) or not all(is_number(cell) or is_missing(cell) for cell in judged):
        return False
    if any(cell and not is_number(cell) and not is_missing(cell) for cell in cells[shape.width :]):
        return False  # as in "2000 samples"
    return any(judged) and not all(cell.startswith("-") and not is_number(cell) for cell in judged)


def _first_sample(lines: list[str], content: list[int], shape: Shape, request: Request) -> int:
    """The index of the first line of samples. A damaged one counts, so that it is reported and not passed over."""
    fitting: list[int] = []
    for place, index in enumerate(content):
        cells = split(lines[index], shape.separator)
        if _fits(cells, shape):
            fitting.append(place)
        elif names_columns(lines[index], shape) and len(fitting) <= len(content[place + 1 :]) // 4:
            below = _past_units(lines, content[place + 1 :], shape)
            if below and _starts_samples(lines[below[0]], shape):
                named = names_phases(lines[index], shape) or len(shape.numeric) < 3
                return below[0] if named else _after_numeric_header(lines, below, shape, request)
        if len(fitting) > _PREAMBLE_NUMBERS:
            break
    first = fitting[0] if fitting else len(content) - 1
    while first and is_damaged_row(split(lines[content[first - 1]], shape.separator), shape):
        first -= 1
    return _after_numeric_header(lines, content[first:], shape, request)


def _starts_samples(line: str, shape: Shape) -> bool:
    """Whether the line below a likely header bears it out, and is not more of a preamble."""
    if names_columns(line, shape):
        return False
    cells = split(line, shape.separator)
    is_setting = bool(re.search(r"^[^\W\d].*[:=]", cells[0])) and 0 in shape.numeric
    return _fits(cells, shape) or is_number(cells[0]) or (len(cells) >= shape.numeric[-1] + 1 and not is_setting)


def _after_numeric_header(lines: list[str], content: list[int], shape: Shape, request: Request) -> int:
    count = max(3, min(PREVIEW, _HEAD_CHARACTERS // (len(lines[content[0]]) + 1)))
    rows = [split(lines[n], shape.separator) for n in content[:count]]
    if len(rows) < 2 or not is_numeric_header(rows, request):
        return content[0]
    return (_past_units(lines, content[1:], shape) or content)[0]


def _past_units(lines: list[str], content: list[int], shape: Shape) -> list[int]:
    return list(dropwhile(lambda index: is_units_row(lines[index], shape), content))
