"""Numbers as a physicist writes them: two digits of the error, and the value to the same place."""

from math import floor, isfinite, log10
from typing import NamedTuple

UNDETERMINED = "undetermined"
UNKNOWN = "unknown"


class Rounded(NamedTuple):
    """The two sides of "value ± error". `error` is empty where there is no value either."""

    value: str
    error: str

    def __str__(self) -> str:
        return f"{self.value} ± {self.error}" if self.error else self.value


def rounded(value: float, error: float) -> Rounded:
    """`value` with its error. A missing error is said to be unknown, and never shown as zero."""
    if not isfinite(value):
        return Rounded(UNDETERMINED, "")
    if not error < 1e300:
        return Rounded(significant(value, zeros=True), UNKNOWN)
    if error <= max(1e-14 * abs(value), 1e-300):
        return Rounded(significant(value, 15), significant(error, 2))
    # Formatting rounds first, so that 0.0996 counts as 0.10 and not as 0.100.
    error = float(f"{error:.1e}")
    place = int(f"{error:.1e}".partition("e")[2]) - 1
    lead = floor(log10(max(abs(value), error)))
    if -7 <= lead < 6:
        return Rounded(fixed(value, -place), fixed(error, -place))
    digits = max(lead - place, 0)
    return Rounded(*(f"{fixed(number / 10.0**lead, digits)}e{lead:+03d}" for number in (value, error)))


def fixed(value: float, decimals: int) -> str:
    """`value` to so many decimals (to tens or hundreds if negative), and never as "-0.00"."""
    if not isfinite(value):
        return UNDETERMINED
    return f"{round(float(value), decimals) + 0.0:.{max(decimals, 0)}f}"


def significant(value: float, digits: int = 5, zeros: bool = False) -> str:
    """A number that has no error to set its last place. `zeros` keeps the trailing ones of a measured number."""
    return f"{value + 0.0:{'#' if zeros else ''}.{digits}g}".rstrip(".") if isfinite(value) else UNDETERMINED


def rate_text(rate: float, unit: str, digits: int = 6) -> str:
    """As in `500 MS/s` and `75.4 MHz`."""
    prefix, size = next((each for each in (("G", 1e9), ("M", 1e6), ("k", 1e3)) if rate >= 0.9999 * each[1]), ("", 1))
    return f"{rate / size:.{digits}g} {prefix}{unit}"
