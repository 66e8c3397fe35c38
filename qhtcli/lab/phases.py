"""The option --phases, and the unit of phases that come as plain numbers.

Plain numbers are radians. Degrees must never be taken for radians in silence, so numbers that look like degrees are
refused until --phase-unit says which they are.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.limits import MAX_PHASE, MAX_PHASES
from qhtcli.core.notices import Notice
from qhtcli.lab.names import RADIANS_PER, angles_in
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.tables.table import Column
from qhtcli.physics.angles import parse_angle

_LONGEST_SCAN = 40.0
"""Radians, about six turns. Degrees that stay below it cover too little of the half circle to be of use."""

_WAY_OUT = "Pass --phase-unit deg, or --phase-unit rad if they are radians."

SAME_ANGLE = 1e-3
"""Radians within which two spellings, such as 30deg and 0.524, are one angle."""


@dataclass(frozen=True)
class PhaseOptions:
    """What the user says about the phases. The stored phase is sign · φ + offset, and all angles are in radians."""

    listed: tuple[float, ...] | None
    averaged: bool
    monitors: Mapping[str, str]
    """The columns or channels of the "piezo" and the "fringe", which stand in for phases. `averaged` is then set."""
    column: str | None
    unit: str | None
    sign: int
    offset: float
    has_plain_numbers: bool = False
    """Whether the listed phases or the offset have numbers without a unit, which are then in `unit`."""

    def stored(self, phi: Any) -> Any:
        """An angle or an array of them, as the sample file holds it."""
        return self.offset + self.sign * phi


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


def phase_list(phases: str | Iterable[float | str] | None, unit: str | None) -> tuple[tuple[float, ...] | None, bool]:
    """The argument `phases` of the API, as text or as numbers: its radians or None, and whether it says "none"."""
    text = phases if phases is None or isinstance(phases, str) else ",".join(map(str, phases))
    averaged = text is not None and text.strip().lower() == "none"
    return None if text is None or averaged else parse_phases(text, unit), averaged


def parse_offset(offset: str | float | None, unit: str | None) -> float:
    """--phase-offset in radians. A bare number is in `unit`, if any."""
    return 0.0 if offset is None else _angles([str(offset)], unit, "--phase-offset")[0]


def named_angles(files: Sequence[Path], folders: Sequence[Path]) -> list[float | None]:
    """The angle in each file's name, or else in that of the folder which stood for it. A file may stand for itself.

    Where the names in a folder hold several angles, the folder's is something else, such as that of a wave plate.
    """
    angles = angles_in([file.name for file in files])
    pairs = {(folder, angle) for folder, angle in zip(folders, angles, strict=True) if angle is not None}
    if list(files) == list(folders) or len(pairs) > len(dict(pairs)):
        return angles
    outer = angles_in([folder.absolute().name for folder in folders])
    for file, own, other in zip(files, angles, outer, strict=True):
        if own is not None and other is not None and abs(own - other) > SAME_ANGLE:
            raise QhtError(f"{file} and its folder have different angles in their names. Give --phases.")
    return [other if own is None else own for own, other in zip(angles, outer, strict=True)]


def check_listed_order(names: Sequence[str], phases: Sequence[float]) -> list[Notice]:
    """A warning if the names hold the very angles that are listed, but in another order."""
    try:
        named = np.array(angles_in(names), float)
    except QhtError:
        return []
    differs = ~np.isclose(named, phases, atol=SAME_ANGLE)
    if not differs.any() or not np.allclose(np.sort(named), np.sort(phases), atol=SAME_ANGLE):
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


def _angles(words: list[str], unit: str | None, option: str = "--phases") -> list[float]:
    angles = [parse_angle(word) for word in words]
    is_bare = [word.strip()[-1] in "0123456789." for word in words]
    bare = [angle for angle, without_unit in zip(angles, is_bare, strict=True) if without_unit]
    whole_beside_degrees = not all(is_bare) and any(angle and angle.is_integer() for angle in bare)
    if unit is None and (look_like_degrees(np.array(bare)) or whole_beside_degrees):
        raise OptionError(
            f"{option}: {max(bare, key=abs):g} has no unit and looks like degrees. Write each angle as in 30deg, "
            "or pass --phase-unit deg (--phase-unit rad if they are radians)."
        )
    factor = RADIANS_PER[unit or "rad"]
    return [angle * factor if without_unit else angle for angle, without_unit in zip(angles, is_bare, strict=True)]


def phase_unit(name: str, column: Column, options: ReadOptions) -> str | None:
    """The unit of a column of phases, as a key of `RADIANS_PER`. None if neither option nor file gives one."""
    options.heed("phase_unit")
    unit = options.phase_unit or column.meaning.unit
    if unit and unit not in RADIANS_PER:
        raise QhtError(
            f'{name}: the unit "{unit}" of {column.label or "the phases"} is not a unit of angle. '
            "Import a piezo's voltage with --piezo-column, or a fringe with --fringe-column, and `qhtcli track` will "
            "find the phases. If they are angles all the same, pass --phase-unit deg or --phase-unit rad."
        )
    return unit or None


class UnitlessPhases:
    """Watches phases that are read as radians only because nothing gives their unit.

    It keeps the largest of them, and whether all so far are multiples of 1 or of 0.5, as degrees often are.
    """

    def __init__(self) -> None:
        self._name, self._largest, self._step = "", 0.0, 1.0

    def watch(self, name: str, phases: np.ndarray) -> None:
        largest = float(np.abs(phases).max(initial=0))
        if largest > self._largest:
            self._name, self._largest = name, largest
        while self._step and np.any(phases % self._step):
            self._step = 0.5 if self._step == 1 else 0
        if self._largest > _LONGEST_SCAN and name:  # No later value can change that.
            self.refuse_degrees()

    @property
    def look_like_degrees(self) -> bool:
        """Too large for a scan in radians, or past a full turn in round numbers."""
        return self._largest > (2 * math.pi if self._step else _LONGEST_SCAN)

    def refuse_degrees(self) -> None:
        """Stop if the phases look like degrees. Call it when all have been seen, since the last may not be round."""
        if self.look_like_degrees:
            raise QhtError(
                f"{self._name}: the phases reach {self._largest:g} and have no unit, so they look like degrees. "
                + _WAY_OUT
            )

    def notices(self) -> list[Notice]:
        if self._step != 1 or self._largest == 0:
            return []
        message = (
            f"{self._name}: the phases are whole numbers up to {self._largest:g}, and were read as radians. If they "
            "count the settings of the phase, replace them with angles; if they are angles, pass --phase-unit."
        )
        return [Notice("phase-range", message)]


def look_like_degrees(phases: np.ndarray) -> bool:
    watcher = UnitlessPhases()
    watcher.watch("", phases)
    return watcher.look_like_degrees


def in_radians(name: str, phases: np.ndarray, unit: str | None, unitless: UnitlessPhases) -> np.ndarray:
    """A block of the phases of the file `name` in radians. Without a `unit`, `unitless` watches them."""
    is_finite = np.isfinite(phases)
    finite = phases if is_finite.all() else phases[is_finite]
    if unit is None:
        unitless.watch(name, finite)
    if (largest := np.abs(finite).max(initial=0)) > MAX_PHASE:
        raise QhtError(f"{name}: a phase of {largest:g} is too large. Check --phase-column.")
    return phases * RADIANS_PER[unit or "rad"]
