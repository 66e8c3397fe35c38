"""Which recordings make one curve, and at which phase."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice
from qhtcli.lab.names import angles_in
from qhtcli.lab.phases import SAME_ANGLE, PhaseOptions, check_listed_order


class Origin(NamedTuple):
    """Where a recording lies."""

    given: Path
    """The file or the folder that the user named."""
    file: Path
    column: str = ""
    """Its label, if the file holds several."""

    def __str__(self) -> str:
        return f"{self.given}, {self.column}" if self.column else str(self.given)


class Pool(NamedTuple):
    """The recordings of one curve, by their places in the list."""

    name: str
    phase: float | None
    members: list[int]


def pool_by_phase(origins: Sequence[Origin], options: PhaseOptions) -> tuple[list[Pool], list[Notice]]:
    """Recordings of one phase are one curve. Without a phase, so is each file, folder or column."""
    given, listed = list(dict.fromkeys(origin.given for origin in origins)), options.listed
    phases: list[float | None] = [None] * len(origins)
    notices = []
    if listed and len(listed) in (1, len(origins)):
        phases = [listed[place % len(listed)] for place in range(len(origins))]
        if len(listed) > 1:
            notices = check_listed_order([origin.column or origin.file.name for origin in origins], listed)
    elif listed and len(listed) == len(given):
        phases = [listed[given.index(origin.given)] for origin in origins]
    elif listed:
        raise QhtError(
            f"--phases gives {len(listed):,} phases for the {len(origins):,} recordings in {origins[0].given}"
            f"{' and the other inputs' if len(given) > 1 else ''}. Give one for each file, folder or column."
        )
    elif not options.averaged:
        names = [(origin.column, origin.given.absolute().name, origin.file.name) for origin in origins]
        angles = zip(*map(angles_in, zip(*names, strict=True)), strict=True)
        phases = [next((angle for angle in found if angle is not None), None) for found in angles]
    pools: dict[object, list[int]] = {}
    for place, (origin, phase) in enumerate(zip(origins, phases, strict=True)):
        pools.setdefault(str(origin) if phase is None else round(phase / SAME_ANGLE), []).append(place)
    found = []
    for members in pools.values():
        first, *others = dict.fromkeys(str(origins[place]) for place in members)
        found.append(Pool(f"{first} and {len(others)} more" if others else first, phases[members[0]], members))
    return found, notices
