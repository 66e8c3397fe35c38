"""The option --phases."""

import re
from collections.abc import Sequence

import numpy as np

from qhtcli.errors import OptionError, QhtError
from qhtcli.lab.labels import RADIANS_PER
from qhtcli.lab.named_angles import angles_in
from qhtcli.lab.phase_units import look_like_degrees
from qhtcli.limits import MAX_PHASES
from qhtcli.notices import Notice
from qhtcli.physics.angles import parse_angle


def parse_phases(text: str, unit: str | None) -> tuple[float, ...]:
    """Radians from "0,30deg,60deg" or "START:STOP:COUNT", both ends included. Bare numbers are in `unit`, if any."""
    if ":" not in text:
        words = re.split(r"[,;\s]+", re.sub(r"\s+(?=deg|rad|°)", "", text.strip().strip(",")))
        _require_count(len(words), text)
        return tuple(_angles(words, unit))
    *ends, count = text.split(":")
    if len(ends) != 2 or not re.fullmatch("[0-9]{1,9}", count.strip()):
        raise OptionError(f"--phases {text!r} is not START:STOP:COUNT, such as 0:180deg:20, which includes both ends.")
    _require_count(int(count), text)
    start, stop = _angles(ends, unit)
    if int(count) == 1 and start != stop:
        raise OptionError(f"--phases {text!r}: one phase cannot be at both ends. Give it alone, as in --phases 30deg.")
    return tuple(np.linspace(start, stop, int(count)).tolist())


def misordered(names: Sequence[str], phases: Sequence[float]) -> list[Notice]:
    """A warning if the names hold the very angles that are listed, but in another order."""
    try:
        named = np.array(angles_in(names), float)
    except QhtError:
        return []
    differs = ~np.isclose(named, phases, atol=1e-3)
    if not differs.any() or not np.allclose(np.sort(named), np.sort(phases), atol=1e-3):
        return []
    first = int(differs.argmax())
    message = (
        f"--phases gives {np.degrees(phases[first]):g}° to {names[first]}: it lists the angles in the names, but in "
        "another order. Leave --phases out to take each angle from its name."
    )
    return [Notice("phase-range", message)]


def _require_count(count: int, text: str) -> None:
    if not 1 <= count <= MAX_PHASES:
        raise OptionError(f"--phases {text[:40]!r} gives {count:,} phases. It must give from 1 to {MAX_PHASES:,}.")


def _angles(words: list[str], unit: str | None) -> list[float]:
    angles = [parse_angle(word) for word in words]
    is_bare = [word.strip()[-1] in "0123456789." for word in words]
    bare = [angle for angle, without_unit in zip(angles, is_bare, strict=True) if without_unit]
    whole_beside_degrees = not all(is_bare) and any(angle and angle.is_integer() for angle in bare)
    if unit is None and (look_like_degrees(np.array(bare)) or whole_beside_degrees):
        raise OptionError(
            f"--phases: {max(bare, key=abs):g} has no unit and looks like degrees. Write each angle as in 30deg, "
            "or pass --phase-unit deg (--phase-unit rad if they are radians)."
        )
    factor = RADIANS_PER[unit or "rad"]
    return [angle * factor if without_unit else angle for angle, without_unit in zip(angles, is_bare, strict=True)]
