"""A short cut for the commonest text: numbers of a few digits, such as -0.12345 or 1.2e-03, with single separators.

NumPy reads whole numbers several times as fast as decimals. So a cell is read as its digits and its exponent, and is
scaled by a power of ten afterwards. Both operands are exact, so the result is correctly rounded, as from `float`.
This nearly halves the time of an import.
"""

import re

import numpy as np

_LONGEST = 15
"""Characters in a mantissa. As many digits stay below 2⁵³."""

_POWERS_OF_TEN = np.array([10**power for power in range(23)], float)
"""All that a float holds exactly."""

_LONG_NUMBER = re.compile(rf"[-+.0-9]{{{_LONGEST + 1}}}")


def read_short_numbers(text: str, separator: str, width: int) -> np.ndarray | None:
    """The rows of a text of whole lines, or None unless each line is `width` such numbers and nothing else."""
    if not text.isascii() or not text.endswith("\n") or _LONG_NUMBER.search(text, 0, 200):
        return None
    data, breaks = text.encode().replace(b"E", b"e"), f"{separator}\ne".encode()
    if data.translate(None, b"0123456789+-." + breaks):
        return None
    # A word is a mantissa or an exponent. Without its point, it is a whole number.
    codes = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero((codes == breaks[0]) | (codes == breaks[1]) | (codes == breaks[2]))
    points = np.flatnonzero(codes == ord("."))
    pointed = np.searchsorted(ends, points)
    if not _is_table(codes[ends].tobytes(), breaks[:1], width) or not _are_words(codes, ends, points, pointed):
        return None
    words = np.fromstring(data[:-1].translate(bytes.maketrans(breaks, b",,,"), b"."), np.int64, sep=",")
    powers = np.zeros(len(words), np.int64)
    powers[pointed] = points + 1 - ends[pointed]
    if b"e" in data:
        exponents = np.flatnonzero(codes[ends] == ord("e")) + 1
        if powers[exponents].any():
            return None
        powers[exponents - 1] += words[exponents]
        words, powers = np.delete(words, exponents), np.delete(powers, exponents)
    if np.abs(powers).max() >= len(_POWERS_OF_TEN):
        return None
    scale = _POWERS_OF_TEN[np.abs(powers)]
    values = words / scale
    np.multiply(words, scale, out=values, where=powers > 0)
    return values.reshape(-1, width)


def _is_table(breaks: bytes, separator: bytes, width: int) -> bool:
    cells = breaks.translate(None, b"e")
    return b"ee" not in breaks and cells == (separator * (width - 1) + b"\n") * (len(cells) // width)


def _are_words(codes: np.ndarray, ends: np.ndarray, points: np.ndarray, pointed: np.ndarray) -> bool:
    """Each word is short, ends in a digit, has a sign only at its start, and has one point at most."""
    starts = np.concatenate([[0], ends[:-1] + 1])
    signs = (codes == ord("-")) | (codes == ord("+"))
    return bool(
        (ends - starts).max() <= _LONGEST
        and (codes[ends - 1] - np.uint8(ord("0")) <= 9).all()
        and np.count_nonzero(signs) == np.count_nonzero(signs[starts])
        and np.diff(pointed).all()
    )
