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
from qhtcli.lab.formats import open_table
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.layout import ColumnChoice, choose_columns
from qhtcli.lab.names import RADIANS_PER, angles_in, natural_order
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.phases import UnitlessPhases, check_listed_order
from qhtcli.lab.table import LabTable, listing, title
from qhtcli.limits import MAX_PHASE
from qhtcli.mapping import Progress
from qhtcli.notices import Notice
from qhtcli.samples import Block


@dataclass
class ColumnRead:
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
    """A set of files that is read one file at a time, any number of times.

    `parts` and `notices` describe the latest pass through `blocks`.
    """

    def __init__(self, paths: Sequence[Path], options: ReadOptions, scratch: Path | None, progress: Progress) -> None:
        self._per_file = not options.phase_averaged and len(options.phases or ()) == len(paths)
        self.paths = list(paths) if options.phases is None else natural_order(paths)
        self.options, self._scratch, self._progress = options, scratch, progress
        self.parts: list[ColumnRead] = []
        self._fingerprints: list[tuple[str, bytes]] = []
        self._unitless = UnitlessPhases()
        self._sizes_and_times = [_size_and_time(path) for path in self.paths]

    def blocks(self) -> Iterator[Block]:
        """Yield (x, φ): the finite values in the lab's own units, and their phases in radians, or None."""
        self.parts, self._fingerprints = [], []
        for index, path in enumerate(self.paths):
            before = len(self.parts)
            with ExitStack() as resources:
                table, options = open_table(InputFile(path, self._scratch, self._progress, resources), self.options)
                listed = options.phases[index] if options.phases and self._per_file else None
                yield from self._read(table, choose_columns(table, options, listed, partial(self._named_angle, index)))
            if _size_and_time(path) != self._sizes_and_times[index]:
                raise QhtError(f"{path} changed while it was being read. Try again when nothing is writing to it.")
            if not any(part.samples for part in self.parts[before:]):
                raise QhtError(f"{path} holds no samples: it has no values, or only empty and non-finite ones.")
        self._unitless.refuse_degrees()

    def notices(self) -> list[Notice]:
        notices = self._unitless.notices() + check_repeats(self._fingerprints)
        if (phases := self.options.phases) and not self.options.phase_averaged:
            names = [Path(part.file).name if self._per_file else part.column for part in self.parts[: len(phases)]]
            notices += check_listed_order(names, phases)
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

    def _read(self, table: LabTable, choice: ColumnChoice) -> Iterator[Block]:
        phases = [None] * len(choice.x) if choice.phases is None else choice.phases
        parts = [
            ColumnRead(table.name, table.form, title(table, x), table.columns[x].meaning.unit, choice.origin, phase)
            for x, phase in zip(choice.x, phases, strict=True)
        ]
        self.parts += parts
        if choice.phase_column is not None:
            for x, phi in table.read_together([choice.x[0], choice.phase_column]):
                yield from self._with_phase_column(parts[0], choice, x, phi)
            return
        if choice.assumed_radians:
            self._unitless.watch(table.name, np.array(choice.phases))
        for part, blocks in zip(parts, table.read_in_turn(choice.x), strict=True):
            for block in blocks:
                (x,) = _keep_finite(part, block)
                if len(x):
                    self._remember_start(part, x)
                    yield x, None if part.phase is None else np.full(len(x), part.phase)

    def _with_phase_column(
        self, part: ColumnRead, choice: ColumnChoice, x: np.ndarray, phi: np.ndarray
    ) -> Iterator[Block]:
        x, phi = _keep_finite(part, x, phi)
        if not len(x):
            return
        self._remember_start(part, x)
        if choice.assumed_radians:
            self._unitless.watch(part.file, phi)
        if np.abs(phi).max() > MAX_PHASE:
            raise QhtError(f"{part.file}: a phase of {np.abs(phi).max():g} is too large. Check --phase-column.")
        phi = phi * RADIANS_PER[choice.phase_unit or "rad"]
        ends = [*part.phase_range, float(phi.min()), float(phi.max())]
        part.phase_range = [min(ends), max(ends)]
        yield x, phi

    def _remember_start(self, part: ColumnRead, x: np.ndarray) -> None:
        """Keep a fingerprint of each column's first block, by which a recording that is given twice is noticed."""
        if part.samples == len(x):
            self._fingerprints.append((f"{part.column} of {part.file}", fingerprint(x)))


def _size_and_time(path: Path) -> tuple[int, int]:
    status = require_file(path)
    return status.st_size, status.st_mtime_ns


def _keep_finite(part: ColumnRead, *columns: np.ndarray) -> Sequence[np.ndarray]:
    """The columns without the rows in which any value is not finite, which `part` counts. The first column is x."""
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
