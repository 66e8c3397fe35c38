"""Bytes to text, in any encoding and with any line ends."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from qhtcli.errors import QhtError
from qhtcli.lab.lab_file import LabFile

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp932", "gbk", "cp949", "cp950", "cp1253", "mac_roman", "cp437")
_SIGNS = set("°ºθφΘΦµμπ±²")
_PROBE = 4096


@contextmanager
def open_text(file: LabFile) -> Iterator[io.TextIOWrapper]:
    """The text with "\\n" for every line end. Bytes that are not UTF-8 are kept for `repair`: digits are ASCII."""
    with file.open() as stream:
        encoding = _encoding(file, stream.read(_PROBE))
        stream.seek(0)
        errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
        with io.TextIOWrapper(stream, encoding, errors) as text:
            yield text


def _encoding(file: LabFile, start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if high.count(0) > 0.9 * len(high) and not _is_binary(low):
            return encoding
    if _is_binary(start):
        raise QhtError(
            f"{file} is neither text nor a NumPy, MATLAB or HDF5 file. Save a spreadsheet as CSV, unpack an archive, "
            "and convert raw binary data with numpy.fromfile and numpy.save."
        )
    return "utf-8-sig"


def _is_binary(data: bytes) -> bool:
    return len(re.findall(rb"[\x00-\x08\x0e-\x19]", data)) > max(0.04 * len(data), 2)


def repair(line: str) -> str:
    """A line in a legacy code page. The one that turns its bytes into °, θ and the like is taken to be right."""
    if not re.search("[\udc80-\udcff]", line):
        return line
    data = line.encode("utf-8", "surrogateescape")
    for code_page in _CODE_PAGES:
        with suppress(UnicodeError):
            text = data.decode(code_page)
            if all(character.isascii() or character in _SIGNS for character in text):
                return text
    return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), line)
