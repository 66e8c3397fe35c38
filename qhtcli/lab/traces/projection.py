"""The pass through all the data: each segment times the weights, in tasks that any worker can run."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.mapping import Runner
from qhtcli.core.notices import Notice
from qhtcli.core.reading import check_repeats, fingerprint
from qhtcli.core.samples import Block
from qhtcli.lab.conversion import Recording, Rows
from qhtcli.lab.references import Noise
from qhtcli.lab.tables.table import listing
from qhtcli.lab.traces.modes.neighbours import Neighbours
from qhtcli.lab.traces.modes.rails import RailWatch
from qhtcli.lab.traces.segments import SegmentRange, TraceSet
from qhtcli.lab.traces.subsample import out_of_range
from qhtcli.lab.traces.weights import Weighting

_TASK_POINTS, _TASK_SEGMENTS = 1 << 25, 1 << 17
"""The most in one task: a twentieth of a second's work, and a megabyte of results."""

_TAIL = 5e-4
"""The share of Σw² at each end of the mode in which clipping is not counted. A trigger's spike may lie there."""

_CLIPPED = 1e-4
"""The share of clipped points from which to warn. At that share, rho[1,1] of a photon moves by about 10⁻⁴."""

_BLANK = 64
"""So many segments in a row with the very same sum were never recorded. Noise of one count does not do that."""

OPENING = 1 << 18
"""Samples at the start of a recording that are kept, to measure the correlation between neighbours."""


@dataclass(frozen=True)
class _Weights:
    """Only the `points` of a segment where some weight is not 0, and the `core` that holds nearly all of Σw²."""

    folds: np.ndarray
    offsets: np.ndarray
    points: slice
    core: slice


@dataclass(frozen=True)
class _Projected:
    sums: np.ndarray
    columns: dict[str, np.ndarray]
    clipped: int
    watched: int
    fingerprint: bytes


def _project(weights: _Weights, parts: list[SegmentRange]) -> list[_Projected]:
    with np.errstate(all="ignore"):  # What is not finite is dropped later.
        return [_project_range(weights, part) for part in parts]


def _project_range(weights: _Weights, part: SegmentRange) -> _Projected:
    """Σ w·(gain·count + offset) as gain·(Σ w·count) + offset·Σ w, so that no block is turned into volts.

    Counts of up to 16 bits are exact in float32, whose product with the weights is several times faster than any other.
    """
    segments, channel, period = part.segments, part.segments.channel, len(weights.folds)
    kind = np.float32 if channel.dtype.itemsize <= 2 and not segments.pulses else np.float64
    folds, sums, rails, done, mark = weights.folds.astype(kind), np.empty(part.count, kind), RailWatch(), 0, b""
    is_resampled = bool(segments.pulses or segments.sideband)
    for values, stored in segments.blocks(part.first, part.count):
        block, results = values[:, weights.points].astype(kind, copy=False), sums[done : done + len(values)]
        for row in range(min(period, len(values))):
            results[row::period] = block[row::period] @ folds[(part.number + done + row) % period]
        rails.watch(stored, slice(None) if is_resampled else weights.core)
        mark = mark if done or part.first else fingerprint(stored[:, weights.core.start :].ravel())
        if segments.sideband:  # Its filter would smooth the ends of a blank stretch.
            _refuse_blank(replace(part, first=part.first + done), segments.sideband.means(stored).ravel(), 1)
        done += len(values)
    _refuse_blank(part, sums[::period] if period > 1 else sums, period)
    constants = (0 if segments.sideband else channel.offset) * weights.folds.sum(axis=1) - weights.offsets
    volts = channel.gain * sums.astype(float)
    for row in range(period):
        volts[row::period] += constants[(part.number + row) % period]
    return _Projected(volts, segments.columns(part.first, part.count), rails.clipped, rails.watched, mark)


def _refuse_blank(part: SegmentRange, sums: np.ndarray, step: int) -> None:
    """`sums` are those of every `step`th segment."""
    size = _BLANK // 2 // step + 2
    runs = sums[: len(sums) // size * size].reshape(-1, size)
    if len(blank := np.flatnonzero((runs[:, 0] == runs[:, -1]) & (runs[:, 0] == runs[:, 1]))):
        blank = blank[np.ptp(runs[blank], axis=1) == 0]
    if len(blank):
        raise QhtError(
            f"{part.segments.channel.file}: the segments near number "
            f"{part.first + int(blank[0]) * size * step + 1:,} are all alike, as when space was set aside and never "
            "written, or the converter stayed at a rail. Let the recording finish, or cut them out."
        )


class Projection(Recording):
    """One pass through traces, whose values are the weighted sums in volts. `taps` filters a pulse train."""

    least_comparable = 100

    def __init__(self, traces: TraceSet, weighting: Weighting, runner: Runner, taps: np.ndarray) -> None:
        super().__init__(traces.inputs)
        self.traces, self.weighting, self.runner, self.taps = traces, weighting, runner, taps
        self.neighbours = Neighbours()
        self._opening: list[Block] = []
        self._fingerprints: list[tuple[str, bytes]] = []
        self._clipped: Counter[Path] = Counter()
        self._watched: Counter[Path] = Counter()

    def rows(self) -> Iterator[Rows]:
        size = max(1, min(_TASK_SEGMENTS, _TASK_POINTS // self.traces.points))
        tasks = [self.traces.ranges(number, size) for number in range(0, self.traces.count, size)]
        earlier = np.zeros(0)
        for parts, results in zip(tasks, self.runner.map(partial(_project, self._weights()), tasks), strict=True):
            for part, result in zip(parts, results, strict=True):
                source = part.segments.source
                self._clipped[source] += result.clipped
                self._watched[source] += result.watched
                self._fingerprints.append((str(part.segments.channel.file), result.fingerprint))
                sums, columns = self.keep_finite(str(source), result.sums, result.columns)
                if len(self.taps) > 1 and len(sums):  # Before a record's first pulse stands the vacuum's mean.
                    joined = np.r_[earlier if part.first else np.zeros(len(self.taps) - 1), sums]
                    sums, earlier = np.convolve(joined, self.taps, "valid"), joined[1 - len(self.taps) :]
                if len(sums):
                    self.noise.setdefault(source, Noise()).add(sums)
                    self.neighbours.add(sums)
                    if part.number < OPENING:
                        self._opening.append((sums, columns.get("phi")))
                    yield sums, columns
            self.runner.progress(f"Reading {self.traces.name}", part.number + part.count, self.traces.count)

    def _weights(self) -> _Weights:
        folds = self.weighting.folds
        used, share = np.flatnonzero(folds.any(axis=0)), np.cumsum((folds**2).sum(axis=0)) / (folds**2).sum()
        first, last = np.searchsorted(share, [_TAIL, 1 - _TAIL]).tolist()
        points = slice(int(used[0]), int(used[-1]) + 1)
        return _Weights(folds[:, points], self.weighting.offsets, points, slice(first, last + 1))

    def has_own_phases(self) -> bool:
        return self.traces.parts[0].phase is not None

    def out_of_range(self, value: float) -> QhtError:
        return out_of_range(self.name)

    def opening(self) -> Block:
        """The first sums, and their phases or None."""
        sums, phases = zip(*self._opening or [(np.zeros(0), None)], strict=True)
        return np.concatenate(sums), None if phases[0] is None else np.concatenate(phases)

    def notices(self) -> list[Notice]:
        notices = check_repeats(self._fingerprints)
        shares = {source: count / self._watched[source] for source, count in self._clipped.items() if count}
        # A file of one short segment is too little to judge, so small ones count together.
        overall = self._clipped.total() / max(self._watched.total(), 1)
        worst = max([overall, *(share for source, share in shares.items() if self._watched[source] * _CLIPPED > 10)])
        if worst >= _CLIPPED:
            files = listing([str(source) for source, share in shares.items() if share >= _CLIPPED])
            message = (
                f"{'up to ' if worst > overall else ''}{100 * worst:.2g}% of the points within the mode lie at the "
                f"converter's rails, in {files}. That cuts off the tails of x, which the error bars do not cover. "
                "Record again with a wider vertical range, or with the trace in its middle."
            )
            notices.append(Notice("clipped", message))
        return notices + self.check_dropped("segments")
