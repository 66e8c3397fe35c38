"""How the lines of a table are cut into cells, and how that is found out."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from qhtcli.core.errors import QhtError
from qhtcli.lab.names import is_unit, meaning
from qhtcli.lab.tables.text.cells import is_missing, is_number, plain

SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", ",": "commas", " ": "spaces"}
"""In the order in which they win a tie. " " stands for any run of spaces and tabs."""

COMMENT_SIGNS = "#%!/`"
_COMMENT = re.compile(r'\s*"?(?:#(?!N/A|DIV/0|VALUE!|NUM!|REF!|NAME\?|NULL!|###+\s*[,;\t]\s*-?\d)|%|!|//|```)')
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_TWO_WHOLE_NUMBERS = re.compile(r"[+-]?[0-9]+,([0-9]+(?:[eEdD][+-]?[0-9]+)?)")


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def split(line: str, separator: str) -> list[str]:
    """The `plain` cells of a line."""
    if "#" in line and '"' not in line:
        line = re.sub(r"(?<=\S)[ \t]+#(?:[ \t].*|[^\d,;\t!?/]*)$", "", line)
    if separator == " ":
        cells = [quoted or bare for quoted, bare in _WORD.findall(line)]
    elif '"' in line:
        cells = _unquote(line, separator)
    else:
        cells = line.split(separator)
    return [plain(cell) for cell in cells]


def _unquote(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line.replace("\0", "")], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a cell of absurd length
        return line.split(separator)


@dataclass(frozen=True)
class LineFormat:
    """What a typical line of samples looks like."""

    separator: str
    width: int
    numeric: tuple[int, ...]
    """The positions of the numbers."""


def find_line_format(lines: Sequence[str], decimal: str | None) -> LineFormat | None:
    """The format of these lines, which are mostly samples, or None if they hold no number.

    Each separator is tried, and the one wins that leaves the most digits in cells that make sense.
    """
    best, found = 0, None
    for separator in SEPARATORS:
        if separator != " " and 2 * sum(separator in line for line in lines) < len(lines):
            continue
        if separator == decimal and not any('"' in line for line in lines):
            continue
        score, shape = _score([split(line, separator) for line in lines], separator)
        if score > best:
            best, found = score, shape
    return found


def _score(rows: list[list[str]], separator: str) -> tuple[int, LineFormat | None]:
    """The commonest format of rows that were cut at `separator`, and the digits that it explains."""
    numbers = [tuple(index for index, cell in enumerate(row) if is_number(cell)) for row in rows]
    votes: Counter[tuple[int, tuple[int, ...]]] = Counter()
    for row, numeric in zip(rows, numbers, strict=True):
        votes[len(row), numeric] += sum(_digits(row[index]) for index in numeric)
    (width, numeric), digits = votes.most_common(1)[0]
    if not digits:
        return 0, None
    # A column of numbers with gaps is one all the same.
    same = [row for row in rows if len(row) == width]
    gappy = [n for n in range(width) if n not in numeric and _numbers_with_gaps([row[n] for row in same])]
    # Digits in words, as in "31 Jan 2024", are explained too, and so are no reason to cut at spaces.
    score = sum(_digits(cell) for row in same for cell in row if is_number(cell) or re.search(r"[^\W\d_eEdD]", cell))
    return score, LineFormat(separator, width, tuple(sorted([*numeric, *gappy])))


def _numbers_with_gaps(cells: list[str]) -> bool:
    return any(map(is_number, cells)) and all(is_number(cell) or is_missing(cell) for cell in cells)


def _digits(cell: str) -> int:
    return sum(map(str.isdigit, cell))


def is_decimal_comma(name: str, lines: Sequence[str], heading: str) -> bool:
    """Whether lines such as "12,5" are one number each, and not two. `heading` is the last line above them."""
    fractions = [match[1] for line in lines if (match := _TWO_WHOLE_NUMBERS.fullmatch(plain(line)))]
    others = [line for line in lines if "," in line and line.strip(", ") and is_number(plain(line.split(",")[0]))]
    if not fractions or len(fractions) < len(others):
        return False
    names = split(heading, ",")
    if len(names) == 2 and not is_unit(names[1]) and any(meaning(name).role != "unknown" for name in names):
        return False
    if any(re.match("0[0-9]|.*[eEdD]", digits) for digits in fractions) or any("-0," in line for line in lines):
        return True
    if len(names) == 1 and meaning(heading).role in ("x", "signal"):
        return True
    if sum(len(digits) > 1 for digits in fractions) >= 100:  # As many decimals would have had a leading zero.
        return False
    raise QhtError(
        f'{name}: a line such as "{lines[-1].strip()[:40]}" may be two whole numbers, or one with a decimal comma. '
        "Pass --decimal point for two columns, or --decimal comma for one."
    )
