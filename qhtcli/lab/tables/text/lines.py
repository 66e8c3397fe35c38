"""From the bytes of a text file, in any encoding and with any line ends, to blocks of numbered lines."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_LINE
from qhtcli.lab.input_file import InputFile

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp932", "gbk", "cp949", "cp950", "cp1253", "mac_roman", "cp437")
_SIGNS = set("°ºθφΘΦµμπ±²")
_PROBE = 4096
"""Bytes from which the encoding is judged."""

BLOCK_CHARACTERS = 1 << 18
_LINES_IN_A_CELL = 20
"""Lines over which a quoted remark may run. A longer search would let a stray quote swallow samples."""


@contextmanager
def open_text(file: InputFile) -> Iterator[io.TextIOWrapper]:
    """Open the file as text, with "\\n" for every line end.

    Bytes that are not UTF-8 are kept as surrogates. Digits are ASCII in every code page, so only labels need `repair`.
    """
    with file.open() as stream:
        encoding = _encoding(file, stream.read(_PROBE))
        stream.seek(0)
        errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
        with io.TextIOWrapper(stream, encoding, errors) as text:
            yield text


def _encoding(file: InputFile, start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if high.count(0) > 0.9 * len(high) and not _is_binary(low):
            return encoding
    if _is_binary(start):
        raise QhtError(
            f"{file} is neither text nor an Excel, NumPy, MATLAB or HDF5 file. Unpack an archive, or export the "
            "data as CSV. An oscilloscope's traces and raw integers are read by `qhtcli extract`, and noise spectra "
            "by `qhtcli spectrum`."
        )
    return "utf-8-sig"


def _is_binary(data: bytes) -> bool:
    """Whether more than 4% of the bytes are control codes. Random bytes have 8% of them, and text has next to none."""
    return len(re.findall(rb"[\x00-\x08\x0e-\x19]", data)) > max(0.04 * len(data), 2)


def repair(line: str) -> str:
    """Decode a line that is not UTF-8, in the first code page that gives only signs such as ° and θ beside ASCII."""
    if not re.search("[\udc80-\udcff]", line):
        return line
    data = line.encode("utf-8", "surrogateescape")
    for code_page in _CODE_PAGES:
        with suppress(UnicodeError):
            text = data.decode(code_page)
            if all(character.isascii() or character in _SIGNS for character in text):
                return text
    return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), line)


def line_too_long(name: str, line: int) -> QhtError:
    return QhtError(
        f"{name}, line {line} is longer than the limit of {MAX_LINE:,} characters, which only a row of plain numbers "
        "may pass. Check the file's line ends and separators."
    )


def line_blocks(file: InputFile, skipped: int) -> Iterator[tuple[int, str]]:
    """Yield blocks of whole lines after the `skipped` ones, each as the number of its first line and its text."""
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
    """How many lines belong to a row whose first line opens a quote.

    A quote that is never closed, or only after further whole rows, is a stray one such as a ditto mark, and gives 1.
    """
    closing = next((n for n, line in enumerate(lines) if n and line.count('"') % 2), 0)
    whole_rows = sum(line.count(separator) >= width - 1 for line in lines[: closing + 1])
    return closing + 1 if whole_rows < 2 else 1
