"""A set of files as one stream of samples, in the lab's units."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_QUADRATURE
from qhtcli.core.mapping import Progress
from qhtcli.core.notices import Notice, distinct
from qhtcli.core.reading import check_repeats, fingerprint
from qhtcli.files.hdf5 import require_file
from qhtcli.files.sample_reader import first_blank
from qhtcli.lab.conversion import Recording, Rows
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.names import bare_angle, natural_order
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.phases import UnitlessPhases, check_listed_order, in_radians, named_angles
from qhtcli.lab.references import Noise
from qhtcli.lab.tables.formats import open_table
from qhtcli.lab.tables.layout import ColumnChoice, choose_columns, has_i_and_q
from qhtcli.lab.tables.phase_file import PhaseFile
from qhtcli.lab.tables.table import LabTable, listing, title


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


class TableRecording(Recording):
    """A set of files that is read one file at a time, any number of times.

    `parts`, `noise` and `notices` describe the latest pass through them.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        options: ReadOptions,
        scratch: Path | None,
        progress: Progress,
        phase_files: Sequence[Path] = (),
        folders: Mapping[Path, Path] | None = None,
    ) -> None:
        super().__init__(paths)
        self.may_share_files = options.x_column is not None
        self.paths = list(paths) if options.phases is None else natural_order(paths)
        self._sources = [(folders or {}).get(path, path) for path in self.paths]
        # --phases may have one for each file, or one for each folder and each file that was named by itself.
        phases = () if options.phase_averaged else options.phases or ()
        names = self.paths if len(phases) == len(paths) else natural_order(set(self._sources))
        self._listed = dict(zip(names, phases, strict=True)) if len(names) == len(phases) else {}
        self.options, self._scratch, self._progress, self._phase_files = options, scratch, progress, phase_files
        self.parts: list[ColumnRead] = []
        self._fingerprints: list[tuple[str, bytes]] = []
        self._pooled: list[str] = []
        self._of_files: list[Notice] = []
        self._with_i_and_q: dict[str, None] = {}
        self._unitless = UnitlessPhases()
        self._sizes_and_times = {path: _size_and_time(path) for path in [*self.paths, *phase_files]}

    def rows(self) -> Iterator[Rows]:
        self.parts, self._fingerprints, self._pooled, self.rows_read = [], [], [], 0
        self.dropped.clear()
        for index, path in enumerate(self.paths):
            noise = self.noise[path] = Noise()
            with ExitStack() as resources:
                file = InputFile(path, self._scratch, self._progress, resources, notices=self._of_files)
                for x, beside in self._read_file(index, file):
                    noise.add(x)
                    yield x, beside
            for read in [path, *self._phase_files[index : index + 1]]:
                if _size_and_time(read) != self._sizes_and_times[read]:
                    raise QhtError(f"{read} changed while it was being read. Try again when nothing is writing to it.")
            if not noise.count:
                raise QhtError(f"{path} holds no samples: it has no values, or only empty and non-finite ones.")
        self._unitless.refuse_degrees()

    def notices(self) -> list[Notice]:
        notices = [*distinct(self._of_files), *self._unitless.notices(), *check_repeats(self._fingerprints)]
        if (phases := self.options.phases) and not self.options.phase_averaged:
            names = [path.name for path in self._listed] or [part.column for part in self.parts[: len(phases)]]
            notices += check_listed_order(names, phases)
        if self._pooled:
            message = (
                f"the columns numbered 1, 2, … of {listing(self._pooled)} were pooled as samples of one state. If they "
                f"are the channels of different detectors, choose one by its position with {self.options.x_option}."
            )
            notices.append(Notice("pooled-columns", message))
        if self._with_i_and_q:
            message = (
                f"{listing(list(self._with_i_and_q))} has columns named I and Q, and was read as homodyne samples. For "
                f"shots of both at once that gives a wrong state: add --heterodyne. Else choose a column "
                f"with {self.options.x_option}."
            )
            notices.append(Notice("pooled-columns", message))
        return notices + self.check_dropped("samples")

    def has_own_phases(self) -> bool:
        spans = (part.phase_range[1] - part.phase_range[0] for part in self.parts if part.phase_range)
        return any(part.phase is not None for part in self.parts) or min(spans, default=np.pi) < np.pi / 2

    def out_of_range(self, value: float) -> QhtError:
        return QhtError(
            f"{self.parts[-1].file}: the value {value:g} is more than {2 * MAX_QUADRATURE:.0e} times the "
            "vacuum's noise. If it marks an overload, replace it with NaN; else check the column and the scale."
        )

    def provenance(self) -> list[dict[str, Any]]:
        return [asdict(part) for part in self.parts]

    @cached_property
    def _named_angles(self) -> list[float | None]:
        return named_angles(self.paths, self._sources)

    def _read_file(self, index: int, file: InputFile) -> Iterator[Rows]:
        if self._phase_files:
            return self._with_phase_file(file, replace(file, path=self._phase_files[index]))
        table, options = open_table(file, self.options)
        listed = self._listed.get(file.path, self._listed.get(self._sources[index]))
        return self._read_table(table, choose_columns(table, options, listed, lambda: self._named_angles[index]))

    def _read_table(self, table: LabTable, choice: ColumnChoice) -> Iterator[Rows]:
        parts = self._add_parts(table, choice)
        if self.options.x_column is None and self.options.signal_column is None and has_i_and_q(table):
            self._with_i_and_q[table.name] = None
        if choice.may_be_channels:
            self._pooled.append(table.name)
        if choice.phase_column is not None:
            for x, phi in table.read_together([choice.x[0], choice.phase_column]):
                phi = in_radians(table.name, phi, choice.phase_unit, self._unitless)
                yield from self._kept(parts[0], x, {"phi": phi})
        elif choice.monitors:
            for x, *beside in table.read_together([choice.x[0], *choice.monitors.values()]):
                yield from self._kept(parts[0], x, dict(zip(choice.monitors, beside, strict=True)))
        else:
            if choice.assumed_radians:
                self._unitless.watch(table.name, np.array(choice.phases))
            for part, blocks in zip(parts, table.read_in_turn(choice.x), strict=True):
                for block in blocks:
                    for x, _ in self._kept(part, block, {}):
                        yield x, {} if part.phase is None else {"phi": np.full(len(x), part.phase)}

    def _with_phase_file(self, file: InputFile, phase_file: InputFile) -> Iterator[Rows]:
        table, options = open_table(file, replace(self.options, phase_column=None, phase_averaged=True))
        # A first phase of 0 looks like the header that pandas writes. It is one only if the quadratures have it too.
        headed = bare_angle(table.columns[-1].label) == len(table.columns) - 1
        phases = PhaseFile(phase_file, replace(self.options, numeric_header=headed), self._unitless)
        count = len(phases.sizes) if len(phases.sizes) > 1 else min(phases.sizes[0], len(table.columns) + 1)
        columns = choose_columns(table, replace(options, phases=(0.0,) * count), None, lambda: None).x
        origin = f"{phases.name}, in {phases.unit or 'radians, since no unit is given'}"
        parts = self._add_parts(table, ColumnChoice(columns, origin))
        for column, (part, blocks) in enumerate(zip(parts, table.read_in_turn(columns), strict=True)):
            for x, phi in phases.beside(table.name, blocks, column, len(columns)):
                yield from self._kept(part, x, {"phi": phi})

    def _add_parts(self, table: LabTable, choice: ColumnChoice) -> list[ColumnRead]:
        phases = [None] * len(choice.x) if choice.phases is None else choice.phases
        parts = [
            ColumnRead(table.name, table.form, title(table, x), table.columns[x].meaning.unit, choice.origin, phase)
            for x, phase in zip(choice.x, phases, strict=True)
        ]
        self.parts += parts
        return parts

    def _kept(self, part: ColumnRead, x: np.ndarray, beside: dict[str, np.ndarray]) -> Iterator[Rows]:
        """The rows of a block in which every value is finite, unless there are none."""
        if (read := len(x)) and (blank := first_blank(x, 0.0)) is not None:
            raise QhtError(
                f"{part.file}: {part.column} is 0 throughout a stretch at sample "
                f"{part.samples + part.dropped + blank + 1:,}, as when space was set aside and never written. Let the "
                "recording finish, or cut the stretch out."
            )
        x, beside = self.keep_finite(part.file, x, beside)
        part.dropped += read - len(x)
        if not len(x):
            return
        if not part.samples:  # By its first block, a recording that is given twice is noticed.
            self._fingerprints.append((f"{part.column} of {part.file}", fingerprint(x)))
        part.samples += len(x)
        if "phi" in beside:
            ends = [*part.phase_range, float(beside["phi"].min()), float(beside["phi"].max())]
            part.phase_range = [min(ends), max(ends)]
        yield x, beside


def _size_and_time(path: Path) -> tuple[int, int]:
    status = require_file(path)
    return status.st_size, status.st_mtime_ns
