"""Telling the header from titles, units and samples, and reading the names of the columns from it."""

import re
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.files.lab.labels import is_unit, meaning
from qhtcli.files.lab.named_angles import bare_angle, has_angle
from qhtcli.files.lab.table import Column, counts_up
from qhtcli.files.lab.text.cells import angle_suffix, is_missing, is_number, is_whole, plain, rough_value
from qhtcli.files.lab.text.dialect import SEPARATORS, Shape, is_comment, split

_SEARCHED = 6
"""Lines above the samples among which the header is sought."""

_SPOILT_NUMBER = re.compile(r"(?![0-9]{1,4}[./-][0-9]{1,2}[./-][0-9]{2,4}$)[-+0-9.,eE]*[0-9][.,][-+0-9.,eE]*")
_NUMBER_WITH_LITTER = re.compile(r"[^\d:=]{0,8}[0-9]+[.,][0-9]{3,}\D{0,3}")


def _labels(line: str, shape: Shape, width: int) -> list[str] | None:
    """The line as about `width` labels. A header need not be separated as the samples are."""
    line = re.sub(r"^\s*(?:[#%!]+|//)\s*(?:columns?\s*[:=]\s*)?", "", line, flags=re.IGNORECASE)
    first = _words(line) if shape.separator == " " else split(line, shape.separator)
    least = shape.numeric[-1] + 1
    if width == 1:
        return [plain(line).strip('"')]
    others = [re.split(r"\s{2,}", line.strip()), *(split(line, mark) for mark in SEPARATORS if mark != " ")]
    for labels in [first, *others, _words(line)]:
        if least <= len(labels) and not any(labels[width:]):
            return labels[:width]
    return first if len(first) > width and shape.separator != " " else None


def _words(line: str) -> list[str]:
    """Labels separated by spaces, each with the unit that follows it."""
    words: list[str] = []
    for word in split(line, " "):
        after_number = words and word.casefold() in ("deg", "rad", "°") and bare_angle(words[-1]) is not None
        if words and (after_number or (re.match(r"[(\[]", word) and not is_unit(words[-1]))):
            words[-1] += " " + word
        else:
            words.append(word.rstrip(",;"))
    return words


def _has_usual_name(labels: Sequence[str]) -> bool:
    """Whether a label is one that we know, and none is a value, as the second cell of a setting would be."""
    known = any(meaning(label).role in ("x", "phase", "signal") or has_angle(label) for label in labels)
    return known and not any(is_number(label) and rough_value(label) for label in labels)


def names_columns(line: str, shape: Shape) -> bool:
    """Whether the line is a header beyond doubt: it has usual names or angles where the samples have numbers."""
    labels = _labels(line, shape, shape.width) or []
    judged = [labels[index] for index in shape.numeric if index < len(labels)]
    if len(judged) == 1:  # A title is one cell as well, and may say "data" or give an angle.
        found = meaning(judged[0])
        return found.role == "x" or (found.role == "signal" and found.name.isalpha() and found.name != "data")
    return all(judged[1:]) and _has_usual_name(judged)


def is_units_row(line: str, shape: Shape) -> bool:
    cells = split(line, shape.separator)
    judged = [cells[index] for index in shape.numeric if index < len(cells)]
    if len(shape.numeric) == 1:
        return all(map(is_unit, judged)) and not any(map(is_number, cells))
    has_text = any(not is_missing(cell) or cell.startswith("--") for cell in judged)
    return has_text and not any(re.search("[0-9]", cell) and not is_unit(cell) for cell in judged)


def is_damaged_row(cells: Sequence[str], shape: Shape) -> bool:
    """Whether a line just above the samples is one of them with a bad cell, and no title."""
    judged = [cells[index] for index in shape.numeric if index < len(cells)]
    if len(judged) < len(shape.numeric) or any(cells[shape.width :]) or any(map(has_angle, judged)):
        return False
    bad = [cell for cell in judged if not is_number(cell) and not is_missing(cell)]
    if 0 < 2 * len(bad) < len(judged) or (len(bad) == 1 < len(judged) and bad[0] != cells[0]):
        return True
    spoilt = [cell for cell in bad if _SPOILT_NUMBER.fullmatch(cell) or _NUMBER_WITH_LITTER.fullmatch(cell)]
    return any(bare_angle(cell) is None for cell in spoilt)


def find_columns(name: str, above: Sequence[str], shape: Shape, rows: Sequence[Sequence[str]]) -> list[Column]:
    """The columns, named by the best of the lines above the samples."""
    # Columns may end early, so the first rows can be wider than the typical one.
    width = max([shape.width, *(len(row) for row in rows[:1] if all(is_number(c) or not c for c in row))])
    cells = list(zip_longest(*rows, fillvalue=""))[:width]
    lines = [line for line in above if line.strip(' \t,;"')][-_SEARCHED:]
    labels, units = _header(lines, shape, width, counts_up(np.array([rough_value(cell) for cell in cells[0]])))
    if not labels and lines and shape.separator == "," and 2 * len(split(lines[-1], ",")) == width > 2:
        _refuse_bare_decimal_commas(name, rows)
    return [_column(*parts) for parts in zip_longest(cells, labels, units[: len(cells)], fillvalue="")]


def _column(cells: Sequence[str], label: str, unit: str) -> Column:
    filled = [cell for cell in cells if not is_missing(cell)]
    if suffix := angle_suffix(filled):
        return Column(label, suffix)
    return Column(label, unit, numeric=2 * sum(map(is_number, filled)) > len(filled) or has_angle(label))


def _header(lines: list[str], shape: Shape, width: int, has_index: bool) -> tuple[list[str], list[str]]:
    """The labels and the units below them."""
    found = [(line, _labels(line, shape, width) or _without_index(line, shape, width, has_index)) for line in lines]
    candidates = [(place, line, labels) for place, (line, labels) in enumerate(found) if labels]
    best = [c for c in candidates if _has_usual_name(c[2]) and all(c[2][1 : shape.numeric[-1] + 1][-1:])]
    best = [c for c in best if not any(":" in label or "=" in label for label in c[2]) or c is candidates[-1]]
    # Without a usual name, only a line next to the samples is a header: the last, or the one above their units.
    near = [c for c in candidates if c[0] == len(lines) - 1 or (c[0] == len(lines) - 2 and _units(lines[-1], shape))]
    numbered = [c for c in near if width > 2 and all(is_number(label) for label in c[2][1:] if label) and c[2][1]]
    best = numbered[:1] or best
    if not best and not near:
        return [], []
    place, _, labels = best[-1] if best else near[0]
    units = [_units(line, shape) for line in lines[place + 1 :] if not is_comment(line) or is_comment(lines[place])]
    return labels, next(filter(None, units), [])


def _without_index(line: str, shape: Shape, width: int, has_index: bool) -> list[str] | None:
    """R and pandas write no name over the index."""
    labels = _words(line) if shape.separator == " " else split(line, shape.separator)
    return ["", *labels] if has_index and len(labels) == width - 1 and not is_comment(line) else None


def _units(line: str, shape: Shape) -> list[str]:
    cells = split(line.lstrip("#%! "), shape.separator)
    is_whole_row = len(cells) > shape.numeric[-1]
    is_whole_row = is_whole_row and not any(map(has_angle, cells))
    return cells if is_whole_row and any(cell.strip("- ") and is_unit(cell) for cell in cells) else []


def _refuse_bare_decimal_commas(name: str, rows: Sequence[Sequence[str]]) -> None:
    if all(is_whole(cell) for row in rows for cell in row):
        raise QhtError(
            f"{name}: the rows have twice as many cells as the header, as if commas were both separators and decimal "
            "marks. Save the table again with semicolons or with decimal points."
        )
