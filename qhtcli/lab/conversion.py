"""From recordings in a lab's units to a sample file: the one way to calibrate, write and check."""

from abc import ABC, abstractmethod
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_GAPS, MAX_QUADRATURE
from qhtcli.core.notices import Notice
from qhtcli.core.samples import Block, KeptSamples, SampleInfo
from qhtcli.files.sample_writer import SampleWriter
from qhtcli.files.samples import write_samples
from qhtcli.lab.calibration import Calibration, declared, from_vacuum, with_dark, without_offset
from qhtcli.lab.phases import PhaseOptions
from qhtcli.lab.references import Noise, check_pooled, check_vacuum_names, name_of, refuse_lookalikes
from qhtcli.lab.tables.table import listing

Rows = tuple[np.ndarray, dict[str, np.ndarray]]
"""A block of values, and the blocks recorded beside it: "phi", or "piezo" and "fringe", or none."""


@dataclass(frozen=True)
class ConversionOptions:
    """What `import` and `extract` are both told. Without a recording of the vacuum, its variance gives the scale."""

    phases: PhaseOptions
    efficiency: float
    efficiency_error: float
    labels: Mapping[str, str]
    provenance: Mapping[str, Any]
    vacuum_variance: float | None = None
    remove_offset: bool = False


class Recording(ABC):
    """The signal, the vacuum or the dark noise, as a stream of values in the lab's units."""

    least_comparable = 1
    """The values from which one input's noise can be compared with another's."""
    may_share_files = False
    """Whether it is a chosen column of its files, whose names may then describe another."""

    def __init__(self, inputs: Sequence[Path]) -> None:
        self.inputs, self.name, self.rows_read = inputs, name_of(inputs), 0
        self.noise: dict[Path, Noise] = {}
        self.dropped: Counter[str] = Counter()
        self._gap_edges = array("q")

    @abstractmethod
    def rows(self) -> Iterator[Rows]:
        """Yield the rows that `keep_finite` keeps, and gather the `noise` of each input."""

    @abstractmethod
    def notices(self) -> list[Notice]:
        """The warnings of the latest pass through the rows."""

    @abstractmethod
    def has_own_phases(self) -> bool:
        """Whether each input stands at a phase of its own."""

    @abstractmethod
    def out_of_range(self, value: float) -> QhtError:
        """The error for a value of the latest block that is too large to be a quadrature."""

    def provenance(self) -> list[dict[str, Any]]:
        return [{"file": str(path)} for path in self.inputs]

    def blocks(self) -> Iterator[Block]:
        """Yield the values, and their phases in radians or None."""
        return ((values, beside.get("phi")) for values, beside in self.rows())

    def comparable_noise(self) -> dict[Path, Noise]:
        return {path: noise for path, noise in self.noise.items() if noise.count >= self.least_comparable}

    def keep_finite(self, file: str, values: np.ndarray, beside: dict[str, np.ndarray]) -> Rows:
        """The rows in which every number is finite. No row is dropped anywhere else."""
        finite = np.logical_and.reduce([np.isfinite(column) for column in (values, *beside.values())])
        if not (start := self.rows_read):  # Another pass begins.
            del self._gap_edges[:]
        self.rows_read += len(finite)
        if finite.all():
            return values, beside
        if len(self._gap_edges) <= 2 * MAX_GAPS:
            self._gap_edges.extend((start + np.flatnonzero(np.diff(np.r_[True, finite, True]))).tolist())
        self.dropped[file] += int(np.count_nonzero(~finite))
        return values[finite], {name: column[finite] for name, column in beside.items()}

    def kept(self) -> KeptSamples | None:
        """The rows that the latest pass kept, or None if they have too many gaps."""
        stretches = np.array([0, *self._gap_edges, self.rows_read], np.int64).reshape(-1, 2)
        is_whole = len(self._gap_edges) <= 2 * MAX_GAPS
        return KeptSamples(self.rows_read, stretches[stretches[:, 0] < stretches[:, 1]]) if is_whole else None

    def check_dropped(self, noun: str) -> list[Notice]:
        if not (dropped := self.dropped.total()):
            return []
        message = (
            f"{dropped:,} of {self.rows_read:,} {noun} ({100 * dropped / self.rows_read:.2g}%) had an empty or "
            f"non-finite value and were dropped, in {listing(list(self.dropped))}. If they stand for overloads of the "
            "detector, the rest is biased."
        )
        return [Notice("dropped-samples", message)]


R = TypeVar("R", bound=Recording)


@dataclass(frozen=True)
class Conversion(Generic[R]):
    """Calibrated recordings. Within `write`, call `check` and give the writer the `info`."""

    signal: R
    vacuum: R | None
    dark: R | None
    options: ConversionOptions
    calibration: Calibration

    @contextmanager
    def write(self, output: Path, rows: Iterable[Rows]) -> Iterator[SampleWriter]:
        """Write the signal's `rows` as quadratures. The file appears only if the block ends without an exception."""
        with write_samples(output, not self.options.phases.averaged, tuple(self.options.phases.monitors)) as writer:
            for values, beside in rows:
                x = self.calibration.apply(values)
                if max(x.max(), -x.min()) > MAX_QUADRATURE:
                    raise self.signal.out_of_range(values[np.abs(x).argmax()])
                writer.append(x, **beside)
            yield writer

    def check(self) -> list[Notice]:
        """The warnings about the recordings and the calibration. Inputs that are more of a reference are refused."""
        notices = self.signal.notices()
        if self.vacuum and not self.vacuum.may_share_files:
            notices += check_vacuum_names(self.vacuum.inputs)
        for option, reference in (("--vacuum", self.vacuum), ("--dark", self.dark)):
            if reference:
                noise = reference.comparable_noise()
                refuse_lookalikes(self.signal.comparable_noise(), noise, option, self.signal.has_own_phases())
                notices += reference.notices() + check_pooled(noise, self.calibration.widening)
        return [*notices, *self.calibration.notices]

    def info(self, notices: Sequence[Notice], **about_inputs: Any) -> SampleInfo:
        """What the sample file says of itself. `about_inputs` joins its provenance."""
        options, calibration = self.options, self.calibration
        record = {
            **{key: getattr(calibration, key) for key in ("scale", "scale_error", "offset", "offset_error")},
            "offset_from": "fit" if options.remove_offset else "vacuum" if self.vacuum else None,
            "vacuum": self.vacuum.provenance() if self.vacuum else [],
            **({"dark": self.dark.provenance()} if self.dark else {}),
        }
        efficiency, efficiency_error = calibration.efficiency(options.efficiency, options.efficiency_error)
        return SampleInfo(
            efficiency=efficiency,
            efficiency_error=efficiency_error,
            electronic_efficiency=calibration.electronic_efficiency,
            scale_error=calibration.scale_error,
            offset_error=calibration.offset_error * calibration.scale,
            labels=options.labels,
            declared_variance=options.vacuum_variance,
            warnings=tuple(notices),
            provenance={**options.provenance, **about_inputs, "calibration": record},
            kept=self.signal.kept(),
        )


def calibrate(signal: R, vacuum: R | None, dark: R | None, options: ConversionOptions) -> Conversion[R]:
    """Find scale, offset and electronic noise. To remove an offset, the signal is read once more: memory stays flat."""
    calibration = from_vacuum(vacuum.name, vacuum.blocks()) if vacuum else declared(options.vacuum_variance or 1)
    if dark:
        calibration = with_dark(calibration, dark.name, dark.blocks())
    if options.remove_offset:
        calibration = without_offset(signal.name, calibration, signal.blocks())
    return Conversion(signal, vacuum, dark, options, calibration)
