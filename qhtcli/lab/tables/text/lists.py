"""Lists in braces, as Mathematica writes them, or in brackets, as Python does: `{{0.31, 1.5}, {-1.2*^-3, 0.2}}`.

They are written out as plain rows, one for each innermost list, and then read as any other table.
"""

import re
from collections.abc import Iterator

from qhtcli.core.errors import QhtError
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.tables.text.lines import BLOCK_CHARACTERS, open_text, repair

_PROBE = 1 << 14
"""Characters from which a file is judged."""

_START = re.compile(r'^[ \t]*(?:\w+ *= *)?[{\[][\s{\[]*(?:"[^"\n]*"|[-+.\d][-+.\d`*^eE]*|\w+)\s*[,}\]]', re.MULTILINE)
_BRACKET = re.compile(r"([{}]|(?<![\w\"])\[|\](?!\"))")
_COMMENT = re.compile(r"\(\*.*?\*\)", re.DOTALL)
_PRECISION = re.compile(r"(?<=[\d.])`+[\d.]*")


def holds_lists(file: InputFile) -> bool:
    """Whether a line starts with a list, and the numbers stand inside lists and not beside them."""
    with open_text(file) as stream:
        text = _COMMENT.sub("", stream.read(_PROBE))
    if not (start := _START.search(text)):
        return False
    depth, digits = 0, [0, 0]
    for part in _BRACKET.split(text[start.start() :]):
        depth += (part in ("{", "[")) - (part in ("}", "]"))
        digits[depth > 0] += len(re.findall(r"\d", part))
    return digits[True] > 4 * digits[False]


def plain_rows(file: InputFile) -> Iterator[str]:
    """The text of the rows. What stands outside the lists, such as a title or a header, is kept."""
    depth, in_row, outside = 0, False, ""
    for part in _parts(file):
        if part in ("{", "["):
            if depth == 0 and (title := re.sub(r"(?m)^[ \t,;]*(?:\w+ *= *)?$", "", outside).strip("\n")):
                yield repair(title) + "\n"
            if depth == 2 or in_row:
                raise QhtError(
                    f"{file} holds lists of more than two levels, or of mixed depth. Save a list of rows, such as "
                    "Flatten[data, 1] gives."
                )
            depth, outside = depth + 1, ""
        elif part in ("}", "]") and depth:
            yield "\n" if in_row else ""
            depth, in_row = depth - 1, False
        elif depth == 0:
            outside += part
        elif in_row or part.strip(", \t\n"):
            yield _PRECISION.sub("", part).replace("\n", " ")
            in_row = True
    if depth:
        raise QhtError(f"{file} ends inside a list, so it is truncated. Copy or save it again.")
    yield repair(outside.lstrip(",; \t"))


def _parts(file: InputFile) -> Iterator[str]:
    """Brackets and the text between them, which is cut only after a comma or a bracket, so never inside a number."""
    with open_text(file) as stream:
        rest = ""
        while block := stream.read(BLOCK_CHARACTERS):
            text = _COMMENT.sub("", (rest + block).replace("\\\n", ""))  # A backslash continues a long line.
            cut = max(text.rfind(mark) for mark in ",}]") + 1 or len(text)
            yield from _BRACKET.split(text[:cut])
            rest = text[cut:]
            file.advance_to(stream.fileno())
        yield rest
