"""Telling a header from a title, a row of units and a row of samples."""

import re
from collections.abc import Sequence

from qhtcli.lab.labels import is_unit, meaning
from qhtcli.lab.named_angles import bare_angle, has_angle
from qhtcli.lab.text.cells import is_missing, is_number, plain, rough_value
from qhtcli.lab.text.dialect import SEPARATORS, Shape, split

_SPOILT_NUMBER = re.compile(r"(?![0-9]{1,4}[./-][0-9]{1,2}[./-][0-9]{2,4}$)[-+0-9.,eE]*[0-9][.,][-+0-9.,eE]*")
_NUMBER_WITH_LITTER = re.compile(r"[^\d:=]{0,8}[0-9]+[.,][0-9]{3,}\D{0,3}")


def split_labels(line: str, shape: Shape, width: int) -> list[str] | None:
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
    """How many labels are ones that we know. None count beside a value, which marks the line as a setting."""
    if any(is_number(label) and rough_value(label) for label in labels):
        return 0
    return sum(meaning(label).role in ("x", "phase", "signal") or has_angle(label) for label in labels)


def names_phases(line: str, shape: Shape) -> bool:
    labels = split_labels(line, shape, shape.width) or []
    return any(meaning(label).role == "phase" or has_angle(label) for label in labels)


def names_columns(line: str, shape: Shape) -> bool:
    """Whether the line is a header beyond doubt: it has usual names or angles where the samples have numbers."""
    labels = split_labels(line, shape, shape.width) or []
    judged = [labels[index] for index in shape.numeric if index < len(labels)]
    if len(judged) == 1:  # A title is one cell as well, and may say "data" or give an angle.
        found = meaning(judged[0])
        return found.role == "x" or (found.role == "signal" and found.name.isalpha() and found.name != "data")
    return all(judged[1:]) and usual_names(judged) > 0


def is_units_row(line: str, shape: Shape) -> bool:
    cells = [plain(line)] if shape.width == 1 else split(line, shape.separator)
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
