"""The records of two detectors, lined up sample by sample."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_GAPS, MAX_PHASE, MAX_QUADRATURE
from qhtcli.core.reading import checked_extent
from qhtcli.core.samples import BLOCK, KeptSamples, SampleInfo, Source, require_matching_tracks, require_shots
from qhtcli.physics.merit import square_root

LEAST_PAIRS = 100
"""Fewer cannot give ten covariances and their errors."""

RELATIVE_PHASE = (
    "If only the relative phase was set, the common phase of the two local oscillators is missing: record the phase "
    "of each. If that common phase ran free, the light was averaged over it, and you may add the same random phase, "
    "new for each pair, to the phases of both files."
)


@dataclass(frozen=True, eq=False)
class Detector:
    """Those samples of one file that have a partner in the other."""

    source: Source
    stretches: np.ndarray
    """(S, 2): the start and the stop of each stretch of them, in the file."""
    track: int | None = None
    """Which of the phase tracks of a tracked scan to follow, or None for the best phase."""

    @property
    def info(self) -> SampleInfo:
        return self.source.info

    @property
    def size(self) -> int:
        return int(np.diff(self.stretches).sum())

    @property
    def is_heterodyne(self) -> bool:
        return self.info.heterodyne is not None

    @property
    def transmission(self) -> float:
        """The share of the light behind each value. A heterodyne detector splits it between I and Q."""
        return self.info.efficiency / 2 if self.is_heterodyne else self.info.efficiency

    @property
    def errors(self) -> np.ndarray:
        """(3, 3): times three standard normal numbers, the errors of ln(scale of x), the offset of x and ln η."""
        return square_root(self.info.calibration_covariance)

    def blocks(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """Its samples of the pairs `start` to `stop`, as arrays (2, BLOCK) of x and φ, or of I and Q."""
        ends = np.cumsum(np.diff(self.stretches))
        first, last = (pair + (self.stretches[:, 1] - ends)[ends > pair][0] for pair in (start, stop - 1))
        position, waiting = int(first) // BLOCK * BLOCK, np.empty((2, 0))
        for block in self.source.blocks(position, int(last) + 1):
            values = np.array(block)
            for row, name in zip(values, ("i", "q") if self.is_heterodyne else ("x", "phi"), strict=True):
                checked_extent(row, name, MAX_PHASE if name == "phi" else MAX_QUADRATURE, self.source, position)
            skipped, places = max(first - position, 0), np.arange(position, position + values.shape[1])
            position += len(places)
            if self.track is not None and (tracks := self.info.tracks):
                values[1] += np.interp(places, tracks.knots, tracks.deviations[self.track])
            values = values[:, skipped:]
            if len(self.stretches) > 1:
                values = values.compress(_is_within(self.stretches, places[skipped:]), axis=1)
            waiting = np.hstack([waiting, values]) if waiting.size else values
            if waiting.shape[1] >= BLOCK:
                yield waiting[:, :BLOCK]
                waiting = waiting[:, BLOCK:]
        if waiting.size:
            yield waiting


Detectors = tuple[Detector, Detector]


def line_up(first: Source, second: Source) -> Detectors:
    """The samples that both files kept. A QhtError if it is not known which those are."""
    one, other = _kept(first), _kept(second)
    if one.recorded != other.recorded:
        raise QhtError(
            f"{first.name} comes from a record of {one.recorded:,} samples and {second.name} from one of "
            f"{other.recorded:,}, so it is not known which were taken together. Cut both records to the same stretch "
            "of time, write NaN for each sample that was lost, and import them again."
        )
    shared = _common(one.stretches, other.stretches)
    if (size := int(np.diff(shared).sum())) < LEAST_PAIRS:
        raise QhtError(f"{first.name} and {second.name} have {size} pairs, and it takes {LEAST_PAIRS}. Record more.")
    places = [_carried(shared, each.stretches, _closed_up(each.stretches)) for each in (one, other)]
    return Detector(first, places[0]), Detector(second, places[1])


def _require_phases(source: Source) -> None:
    require_shots(source)
    require_matching_tracks(source)
    if source.monitors and not source.has_phases:
        raise QhtError(f"{source.name} has no phases yet. Run `qhtcli track` on it, and pair the file that it writes.")
    if not (source.has_phases or source.info.heterodyne):
        raise QhtError(
            f"{source.name} has no phases, and two modes need that of each detector. Import a vacuum record with "
            f"--phases 0. {RELATIVE_PHASE}"
        )
    if source.info.tracks and source.info.tracks.modulo_pi:
        raise QhtError(
            f"{source.name} was tracked by its variance, so its phase is known only modulo π, and the sign of every "
            "correlation is lost. Record an interference fringe with the scan, and import it with --fringe-column."
        )


def _kept(source: Source) -> KeptSamples:
    """Where the samples of a file stood in the detector's record, before `import`, `extract` or `track` dropped any."""
    _require_phases(source)
    kept, tracks = source.info.kept, source.info.tracks
    size = tracks.overview.recorded if tracks else source.size
    if kept is None or kept.size != size:
        if kept.size < kept.recorded if kept else _may_have_dropped(source.info):
            raise QhtError(
                f"{source.name} may have dropped samples, and does not know which, so it cannot be lined up with "
                "another file. Import or extract it again with this version of qhtcli, and leave it uncut. A file "
                f"knows up to {MAX_GAPS:,} gaps."
            )
        kept = KeptSamples(size, np.array([[0, size]]))
    if not tracks:
        return kept
    in_file = _closed_up(kept.stretches)
    return replace(kept, stretches=_carried(_common(tracks.overview.kept, in_file), in_file, kept.stretches))


def _may_have_dropped(info: SampleInfo) -> bool:
    """Earlier releases only warned. Their warning may be about the vacuum, which `import` counted apart."""
    columns = info.provenance.get("columns") or [{}]
    return any(notice.code == "dropped-samples" for notice in info.warnings) and any(
        column.get("dropped", 1) for column in columns
    )


def _is_within(stretches: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.searchsorted(stretches.ravel(), places, side="right") % 2 == 1


def _common(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The stretches that lie within both lists of stretches. Each lies within a single one of either."""
    edges = np.union1d(one, other)
    return np.column_stack([edges[:-1], edges[1:]])[_is_within(one, edges[:-1]) & _is_within(other, edges[:-1])]


def _closed_up(stretches: np.ndarray) -> np.ndarray:
    """Where the stretches lie once the gaps between them are taken out."""
    return stretches - stretches[:, 1:] + np.cumsum(np.diff(stretches), axis=0)


def _carried(parts: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Where `parts` of the stretches `before` lie when those are moved to `after`."""
    return parts + (after - before)[np.searchsorted(before[:, 1], parts[:, 0], side="right")]
