"""The unit of phases that come as plain numbers. Degrees must never be taken for radians in silence."""

import math

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.lab.labels import RADIANS_PER
from qhtcli.lab.request import Request
from qhtcli.lab.table import Column
from qhtcli.notices import Notice

_LONGEST_SCAN = 40.0
"""Radians, about six turns. Degrees that stay below it cover too little of the half circle to be of use."""

WAY_OUT = "Pass --phase-unit deg, or --phase-unit rad if they are radians."


def phase_unit(name: str, column: Column, request: Request) -> str | None:
    """The key of `RADIANS_PER` that the options or the file give, if they give one."""
    unit = request.phase_unit or column.meaning.unit
    if unit and unit not in RADIANS_PER:
        raise QhtError(
            f'{name}: the unit "{unit}" of {column.label or "the phases"} is not a unit of angle. '
            "Convert them to phases first. If they are angles all the same, pass --phase-unit deg or --phase-unit rad."
        )
    return unit or None


class UnitlessPhases:
    """Watches phases that are read as radians because nothing says otherwise."""

    def __init__(self) -> None:
        self._name, self._largest, self._step = "", 0.0, 1.0

    def watch(self, name: str, phases: np.ndarray) -> None:
        largest = float(np.abs(phases).max(initial=0))
        if largest > self._largest:
            self._name, self._largest = name, largest
        while self._step and np.any(phases % self._step):
            self._step = 0.5 if self._step == 1 else 0

    @property
    def look_like_degrees(self) -> bool:
        """Too large for a scan in radians, or past a full turn in round numbers."""
        return self._largest > (2 * math.pi if self._step else _LONGEST_SCAN)

    def refuse_degrees(self, all_seen: bool) -> None:
        if self.look_like_degrees and (all_seen or self._largest > _LONGEST_SCAN):
            raise QhtError(
                f"{self._name}: the phases reach {self._largest:g} and have no unit, so they look like degrees. "
                + WAY_OUT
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
