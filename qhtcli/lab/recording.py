"""A set of files as one stream of samples, in the lab's units."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.estimation.binned.reading import check_repeats, fingerprint
from qhtcli.files.hdf5 import require_file
from qhtcli.files.sample_reader import first_blank
from qhtcli.lab.columns import listing, title
from qhtcli.lab.formats import open_table
from qhtcli.lab.lab_file import LabFile
from qhtcli.lab.labels import RADIANS_PER
from qhtcli.lab.layout import Layout, find_layout
from qhtcli.lab.named_angles import angles_in
from qhtcli.lab.natural_order import natural_order
from qhtcli.lab.phase_list import misordered
from qhtcli.lab.phase_units import UnitlessPhases
from qhtcli.lab.request import Request
from qhtcli.lab.table import Table
from qhtcli.limits import MAX_PHASE
from qhtcli.mapping import Progress
from qhtcli.notices import Notice
from qhtcli.samples import Block


@dataclass
class Part:
    """What was understood of one column of quadratures, and how much of it was kept."""

    file: str
    form: str
    column: str
    unit: str
    phases_from: str
    phase: float | None
    """Radians, if the whole column has one phase."""
    samples: int = 0
    dropped: int = 0
    phase_range: list[float] = field(default_factory=list)
    """The least and the greatest phase in radians, if they come from a column."""


class Recording:
    """Files that are read one at a time. `parts` and `notices` describe the last pass over them."""

    def __init__(self, paths: Sequence[Path], request: Request, scratch: Path | None, progress: Progress) -> None:
        self._per_file = not request.phase_averaged and len(request.phases or ()) == len(paths)
        self.paths = list(paths) if request.phases is None else natural_order(paths)
        self.request, self._scratch, self._progress = request, scratch, progress
        self.parts: list[Part] = []
        self._marks: list[tuple[str, bytes]] = []
        self._unitless = UnitlessPhases()
        self._states = [_state(path) for path in self.paths]

    def blocks(self) -> Iterator[Block]:
        """Finite x as it was recorded, and φ in radians."""
        self.parts, self._marks = [], []
        for index, path in enumerate(self.paths):
            before = len(self.parts)
            with ExitStack() as resources:
                table, request = open_table(LabFile(path, self._scratch, self._progress, resources), self.request)
                listed = request.phases[index] if request.phases and self._per_file else None
                yield from self._read(table, find_layout(table, request, listed, partial(self._named_angle, index)))
            if _state(path) != self._states[index]:
                raise QhtError(f"{path} changed while it was being read. Try again when nothing is writing to it.")
            if not any(part.samples for part in self.parts[before:]):
                raise QhtError(f"{path} holds no samples: it has no values, or only empty and non-finite ones.")
        self._unitless.refuse_degrees(all_seen=True)

    def notices(self) -> list[Notice]:
        notices = self._unitless.notices() + check_repeats(self._marks)
        if (phases := self.request.phases) and not self.request.phase_averaged:
            names = [Path(part.file).name if self._per_file else part.column for part in self.parts[: len(phases)]]
            notices += misordered(names, phases)
        if dropped := sum(part.dropped for part in self.parts):
            total = dropped + sum(part.samples for part in self.parts)
            files = listing(list(dict.fromkeys(part.file for part in self.parts if part.dropped)))
            message = (
                f"{dropped:,} of {total:,} samples ({100 * dropped / total:.2g}%) had an empty or non-finite value and "
                f"were dropped, in {files}. If they stand for overloads of the detector, the rest is biased."
            )
            notices.append(Notice("dropped-samples", message))
        return notices

    @cached_property
    def _named_angles(self) -> list[float | None]:
        return angles_in([path.name for path in self.paths])

    def _named_angle(self, index: int) -> float | None:
        return self._named_angles[index]

    def _read(self, table: Table, layout: Layout) -> Iterator[Block]:
        phases = [None] * len(layout.x) if layout.phases is None else layout.phases
        parts = [
            Part(table.name, table.form, title(table, x), table.columns[x].meaning.unit, layout.origin, phase)
            for x, phase in zip(layout.x, phases, strict=True)
        ]
        self.parts += parts
        if layout.phase_column is not None:
            for x, phi in table.together([layout.x[0], layout.phase_column]):
                yield from self._with_phase_column(parts[0], layout, x, phi)
            return
        if layout.assumed_radians:
            self._watch(table.name, np.array(layout.phases))
        for part, blocks in zip(parts, table.in_turn(layout.x), strict=True):
            for block in blocks:
                (x,) = _keep_finite(part, block)
                if len(x):
                    self._mark(part, x)
                    yield x, None if part.phase is None else np.full(len(x), part.phase)

    def _with_phase_column(self, part: Part, layout: Layout, x: np.ndarray, phi: np.ndarray) -> Iterator[Block]:
        x, phi = _keep_finite(part, x, phi)
        if not len(x):
            return
        self._mark(part, x)
        if layout.assumed_radians:
            self._watch(part.file, phi)
        if np.abs(phi).max() > MAX_PHASE:
            raise QhtError(f"{part.file}: a phase of {np.abs(phi).max():g} is too large. Check --phase-column.")
        phi = phi * RADIANS_PER[layout.phase_unit or "rad"]
        ends = [*part.phase_range, float(phi.min()), float(phi.max())]
        part.phase_range = [min(ends), max(ends)]
        yield x, phi

    def _mark(self, part: Part, x: np.ndarray) -> None:
        if part.samples == len(x):
            self._marks.append((f"{part.column} of {part.file}", fingerprint(x)))

    def _watch(self, name: str, phases: np.ndarray) -> None:
        self._unitless.watch(name, phases)
        self._unitless.refuse_degrees(all_seen=False)


def _state(path: Path) -> tuple[int, int]:
    status = require_file(path)
    return status.st_size, status.st_mtime_ns


def _keep_finite(part: Part, *columns: np.ndarray) -> Sequence[np.ndarray]:
    """The rows without gaps. The first column is x."""
    if len(columns[0]) and (blank := first_blank(columns[0], 0.0)) is not None:
        sample = part.samples + part.dropped + blank + 1
        raise QhtError(
            f"{part.file}: {part.column} is 0 throughout a stretch at sample {sample:,}, as when space was set aside "
            "and never written. Let the recording finish, or cut the stretch out."
        )
    finite = np.logical_and.reduce([np.isfinite(column) for column in columns])
    kept = int(np.count_nonzero(finite))
    part.samples += kept
    part.dropped += len(finite) - kept
    return columns if kept == len(finite) else [column[finite] for column in columns]
