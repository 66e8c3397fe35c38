"""The lines of a text file, in blocks and with their numbers."""

import re
from collections.abc import Iterator

from qhtcli.errors import QhtError
from qhtcli.lab.lab_file import LabFile
from qhtcli.lab.text.decoding import open_text
from qhtcli.limits import MAX_LINE

BLOCK_CHARACTERS = 1 << 18
_LINES_IN_A_CELL = 20


def line_too_long(name: str, line: int) -> QhtError:
    return QhtError(
        f"{name}, line {line} is longer than the limit of {MAX_LINE:,} characters, which only a row of plain numbers "
        "may pass. Check the file's line ends and separators."
    )


def line_blocks(file: LabFile, skipped: int) -> Iterator[tuple[int, str]]:
    """The number of a block's first line, and its text."""
    with open_text(file) as stream:
        for _ in range(skipped):
            stream.readline()
        first = skipped + 1
        while text := stream.read(BLOCK_CHARACTERS):
            text += stream.readline(MAX_LINE + 1)
            if '"' in text and text.count('"') % 2:  # A quoted cell may go on in the next lines.
                for _ in range(_LINES_IN_A_CELL):
                    line = stream.readline(MAX_LINE + 1)
                    text += line
                    if '"' in line:
                        break
            for number, line in enumerate(text.split("\n") if len(text) > MAX_LINE else (), first):
                if len(line) > MAX_LINE:
                    raise line_too_long(str(file), number)
            file.advance_to(stream.fileno())
            yield first, text
            first += text.count("\n")


def records(first: int, text: str, separator: str, width: int) -> Iterator[tuple[int, str]]:
    """The lines with their numbers, joined where a quoted cell holds a line break."""
    opens = re.compile(rf'(?:^|{re.escape(separator)}) *"[^"]*$')
    lines, index = text.split("\n"), 0
    while index < len(lines):
        count = 1
        if lines[index].count('"') % 2 and opens.search(lines[index]):
            count = _lines_in_record(lines[index : index + _LINES_IN_A_CELL], separator, width)
        yield first + index, " ".join(lines[index : index + count])
        index += count


def _lines_in_record(lines: list[str], separator: str, width: int) -> int:
    """A quote that is never closed, or only after further whole rows, is a stray one, such as a ditto mark."""
    closing = next((n for n, line in enumerate(lines) if n and line.count('"') % 2), 0)
    whole_rows = sum(line.count(separator) >= width - 1 for line in lines[: closing + 1])
    return closing + 1 if whole_rows < 2 else 1
