"""Angles as users type them."""

import math

from qhtcli.core.errors import OptionError
from qhtcli.core.limits import MAX_PHASE

_UNITS = {"deg": math.radians, "°": math.radians, "rad": float, "": float}


def parse_angle(text: str) -> float:
    """Radians from "0.5", "0.5rad", "30deg" or "30°"."""
    spelling = text.strip().lower().replace("−", "-")
    unit = next(unit for unit in _UNITS if spelling.endswith(unit))
    try:
        angle = _UNITS[unit](float(spelling.removesuffix(unit)))
    except ValueError:
        raise OptionError(f"{text!r} is not an angle. Write radians as 0.5, or degrees as 30deg.") from None
    if not abs(angle) <= MAX_PHASE:
        raise OptionError(f"the angle {text!r} must be finite, and at most {MAX_PHASE:g} radians in size.")
    return angle
