"""File names and other users' text, kept from acting on a terminal or a spreadsheet."""

import sys
import unicodedata

# Controls, undecodable bytes, line separators, and marks such as the one that reverses the writing direction.
_INVISIBLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}

_ASCII = {
    **{"±": "+/-", "−": "-", "×": "x", "²": "^2", "°": " deg", "√": "sqrt ", "†": "+", "≥": ">=", "≤": "<=", "≈": "~"},
    **{"α": "alpha", "γ": "gamma", "η": "eta", "π": "pi", "ρ": "rho", "σ": " sigma", "φ": "phi", "χ": "chi"},
    **dict(zip("⟨⟩─│┤└▁▂▃▄▅▆▇█", "<>-|++___===##", strict=True)),
}


def printable(text: str) -> str:
    r"""`text` on one line, with each invisible character written out, as `\x1b`."""
    if text.isprintable():
        return text
    return "".join(ascii(char)[1:-1] if unicodedata.category(char) in _INVISIBLE else char for char in text)


def spreadsheet_text(text: str) -> str:
    """`text` behind an apostrophe, if a spreadsheet would run it as a formula."""
    text = printable(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def encodable(text: str, encoding: str) -> str:
    """`text` for a terminal that may know no more than ASCII."""
    if text.isascii():
        return text
    return "".join(char if char.encode(encoding, "ignore") else _ASCII.get(char, ascii(char)[1:-1]) for char in text)


def for_stderr(text: str) -> str:
    """Lines in which a file name cannot drive the terminal, and with no character that it cannot show."""
    lines = "\n".join(printable(line) for line in text.split("\n"))
    return encodable(lines, getattr(sys.stderr, "encoding", None) or "utf-8")
