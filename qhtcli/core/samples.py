"""A set of samples as every stage sees it, in a file or in memory, and what is known about it besides its values."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice

BLOCK = 1 << 16
"""Samples in a block. Digests are taken block by block, so this is part of the result format."""

Block = tuple[np.ndarray, np.ndarray | None]
"""x for a vacuum variance of 1/4 and φ in radians, contiguous float64. φ is None in phase-averaged data.

A source with `info.heterodyne` gives I and Q instead, each of which has the variance 1/2 in the vacuum.
"""

MONITORS = ("piezo", "fringe")
"""What a lab may record with each sample in place of its phase: the piezo's voltage, and an interference fringe."""


@dataclass(frozen=True, eq=False)
class TemporalMode:
    """The weights that turned each segment of a trace into one sample. Each array has one value for each point."""

    weights: np.ndarray
    """x = Σ weights · (volts − the vacuum's mean)."""
    signal_variance: np.ndarray
    """The variance of the signal's segments, in V². It may hold NaN, and so may that of the vacuum."""
    vacuum_variance: np.ndarray
    start: float = 0.0
    """The time of the first point in seconds."""
    interval: float | None = None
    """Seconds between points, or None if the sample rate is unknown."""
    description: str = ""
    """How the mode was found, in words."""


@dataclass(frozen=True, eq=False)
class ScanOverview:
    """A scanned record as it was taken, dropped samples included, coarsely enough for a plot."""

    recorded: int
    """The number of samples before any were dropped."""
    kept: np.ndarray
    """(S, 2) integers: the start and the stop, in the record, of each stretch that was kept."""
    position: np.ndarray
    """(P,) positions in the record, at which the next four arrays are given."""
    mean: np.ndarray
    variance: np.ndarray
    phase: np.ndarray
    """NaN where the samples were dropped, and so is the next."""
    phase_error: np.ndarray


@dataclass(frozen=True, eq=False)
class KeptSamples:
    """Which samples of a record are left. It lets the files of two detectors be lined up."""

    recorded: int
    """The number of samples before any were dropped."""
    stretches: np.ndarray
    """(S, 2) ascending integers: the start and the stop, in the record, of each stretch that was kept."""

    @property
    def size(self) -> int:
        return int(np.diff(self.stretches).sum())


@dataclass(frozen=True, eq=False)
class PhaseTracks:
    """The uncertainty of phases that were inferred from the data, as K equally likely histories ("tracks") of φ.

    Track k gives sample i the phase φ[i] + np.interp(i, knots, deviations[k]).
    """

    knots: np.ndarray
    """(B,) ascending positions among the samples, from the first sample to the last."""
    deviations: np.ndarray
    """(K, B) radians."""
    modulo_pi: bool
    """Whether φ and φ + π cannot be told apart, as when only the variance shows the scan."""
    origin: str
    """What fixes φ = 0: "mean" (⟨a⟩ is real and positive), "variance" (least at 90°) or "fringe" (at its maximum)."""
    direction: str
    """What φ grows with: "time", "voltage", or "first sweep" in a back-and-forth scan without its voltage."""
    sign: int
    """−1 if φ falls where `direction` says that it grows."""
    description: str
    """The scan and the dropped samples, in words."""
    overview: ScanOverview


@dataclass(frozen=True, eq=False)
class PlaneCounts:
    """Heterodyne shots z = I + iQ, counted in equal parallelograms that tile the plane."""

    cells: np.ndarray
    """(K, 2) integers j and k of each cell that is listed."""
    counts: np.ndarray
    """(K,) integers."""
    lattice: np.ndarray
    """(3,) complex: the two edges of a cell, and the centre of cell (0, 0)."""

    @property
    def centres(self) -> np.ndarray:
        """(K,) complex."""
        return self.cells @ self.lattice[:2] + self.lattice[2]

    @property
    def size(self) -> int:
        return int(self.counts.sum())


@dataclass(frozen=True, eq=False)
class Heterodyne:
    """What is known about heterodyne shots z = I + iQ, which are scaled so that the vacuum has ⟨|z|²⟩ = 1."""

    errors: np.ndarray = field(default_factory=lambda: np.zeros((0, 3), complex))
    """(E, 3) complex: the independent errors of the calibration. One standard error of row e moves every shot by
    e[0]·I + e[1]·Q + e[2]. They take the place of `scale_error` and `offset_error`."""
    lattice: np.ndarray | None = None
    """The values that the digitiser can give, if its steps can be seen, as in `PlaneCounts`."""
    histogram: PlaneCounts | None = None
    """The signal, if the lab kept only its histogram. The source then has no blocks."""
    vacuum: PlaneCounts | None = None
    """The record with the signal off, coarsely, for plots."""
    description: str = ""
    """What the calibration found, in words."""


@dataclass(frozen=True)
class SampleInfo:
    """What is known about samples besides their values."""

    efficiency: float = 1.0
    declared_variance: float | None = None
    """The vacuum variance that was declared at import, in the units of the lab's data."""
    scale_error: float = 0.0
    """Relative standard error of the calibrated scale of x."""
    offset_error: float = 0.0
    """Standard error of the offset that was taken from x, in stored units."""
    warnings: tuple[Notice, ...] = ()
    provenance: Mapping[str, Any] = field(default_factory=dict)
    """Command, version, options, seed, inputs and calibration, as plain JSON values."""
    efficiency_error: float = 0.0
    """Standard error of the efficiency η."""
    electronic_efficiency: float = 1.0
    """The factor of η that electronic noise causes. It comes from the same vacuum as the scale, so their errors mix."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """The lab's own names for the run, such as {"power": "20mW"}."""
    mode: TemporalMode | None = None
    tracks: PhaseTracks | None = None
    heterodyne: Heterodyne | None = None
    """None for homodyne samples."""
    kept: KeptSamples | None = None
    """What `import` or `extract` kept, if that is known. Of those, `track` kept the ones in `tracks.overview`."""

    @property
    def calibration_covariance(self) -> np.ndarray:
        """The covariance (3, 3) of the errors of ln(scale of x), the offset of x and ln η.

        With electronic noise, the vacuum's variance sets both the scale and the efficiency η_el = 1 − V_dark/V_vacuum.
        Their errors then have the covariance −2·scale_error²·(1 − η_el)/η_el.
        """
        errors = np.array([self.scale_error, self.offset_error, self.efficiency_error / self.efficiency])
        covariance = np.diag(errors**2)
        shared = 2 * self.scale_error**2 * (1 / self.electronic_efficiency - 1)
        covariance[0, 2] = covariance[2, 0] = -min(shared, errors[0] * errors[2])
        return covariance


class Source(Protocol):
    """Samples in acquisition order. A source pickles, and holds no open file between calls."""

    @property
    def name(self) -> str: ...

    @property
    def size(self) -> int: ...

    @property
    def has_phases(self) -> bool: ...

    @property
    def monitors(self) -> tuple[str, ...]:
        """Those of MONITORS that were recorded."""
        ...

    @property
    def info(self) -> SampleInfo: ...

    def blocks(self, start: int, stop: int) -> Iterator[Block]:
        """Samples `start` (a multiple of BLOCK) to `stop`, BLOCK at a time. The next block may overwrite the last."""
        ...

    def monitor_blocks(self, monitor: str) -> Iterator[np.ndarray]:
        """All the values of one of `monitors` in the lab's units, in the same blocks as the samples."""
        ...


@dataclass(frozen=True, eq=False)
class ArraySource:
    """A `Source` over 1-D arrays of equal length that are already in memory. Heterodyne shots are a complex `x`."""

    x: np.ndarray
    phi: np.ndarray | None
    info: SampleInfo = field(default_factory=SampleInfo)
    name: str = "samples"
    piezo: np.ndarray | None = None
    fringe: np.ndarray | None = None

    @property
    def size(self) -> int:
        histogram = self.info.heterodyne and self.info.heterodyne.histogram
        return histogram.size if histogram else len(self.x)

    @property
    def has_phases(self) -> bool:
        return self.phi is not None

    @property
    def monitors(self) -> tuple[str, ...]:
        return tuple(monitor for monitor in MONITORS if getattr(self, monitor) is not None)

    def blocks(self, start: int, stop: int) -> Iterator[Block]:
        require_shots(self)
        x, beside = (self.x.real, self.x.imag) if self.info.heterodyne else (self.x, self.phi)
        for first in range(start, stop, BLOCK):
            part = slice(first, min(first + BLOCK, stop))
            second = None if beside is None else np.ascontiguousarray(beside[part], float)
            yield np.ascontiguousarray(x[part], float), second

    def monitor_blocks(self, monitor: str) -> Iterator[np.ndarray]:
        for first in range(0, self.size, BLOCK):
            yield np.asarray(getattr(self, monitor)[first : first + BLOCK], float)


def require_shots(source: Source) -> None:
    """Refuse a heterodyne histogram, where single samples are needed."""
    if source.info.heterodyne and source.info.heterodyne.histogram:
        raise QhtError(f"{source.name} holds a histogram, which has lost the single shots. Import the shots instead.")


def require_matching_tracks(source: Source) -> None:
    """Refuse samples that were cut or lost their phases after `track`, since the tracks then fit them no more."""
    tracks = source.info.tracks
    if tracks is not None and not (source.has_phases and tracks.knots[-1] == source.size - 1):
        raise QhtError(
            f"{source.name}: the samples or their phases were changed after `track`, so the stored uncertainty of the "
            "phase no longer fits them. Select the samples first, and track them afterwards."
        )
