"""A short cut for the commonest text: plain decimals such as -0.12345, with single separators.

NumPy reads whole numbers four times as fast as decimals. So the points are taken out, and each value is divided by its
power of ten afterwards. Both operands are exact, so the quotient is the correctly rounded value, as from `float`.
"""

import numpy as np

_LONGEST = 15
"""Characters in a cell. As many digits stay below 2⁵³."""

_POWERS_OF_TEN = np.array([10**power for power in range(_LONGEST + 1)], float)


def read_fixed_point(text: str, separator: str, width: int) -> np.ndarray | None:
    """The rows of a text of whole lines, or None unless each line is `width` such numbers and nothing else."""
    if not text.isascii() or not text.endswith("\n") or "e" in text or "E" in text:
        return None
    data, between = text.encode(), f"{separator}\n".encode()
    if data.translate(None, b"0123456789+-." + between):
        return None
    codes = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero((codes == between[0]) | (codes == between[1]))
    if codes[ends].tobytes() != (between[:1] * (width - 1) + b"\n") * (len(ends) // width):
        return None
    points = np.flatnonzero(codes == ord("."))
    cells = np.searchsorted(ends, points)
    too_long = np.diff(ends, prepend=-1).max() > _LONGEST + 1
    misplaced = (np.diff(cells) == 0).any() or (codes[points + 1] - np.uint8(ord("0")) > 9).any()
    if too_long or misplaced:
        return None
    digits = data[:-1].translate(bytes.maketrans(between, b",,"), b".").decode()
    try:
        values = np.loadtxt([digits or ","], np.int64, delimiter=",", comments=None, ndmin=1).astype(float)
    except ValueError:
        return None
    values[cells] /= _POWERS_OF_TEN[ends[cells] - points - 1]
    return values.reshape(-1, width)
