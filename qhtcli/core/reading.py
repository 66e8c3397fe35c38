"""The one pass over samples of any kind, through any number of workers, and what holds for several sources together.

The pass also takes a digest of each source, by which a result knows its samples again, and a fingerprint, by which a
copy of one source among the others is noticed.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
import xxhash

from qhtcli.core.errors import QhtError
from qhtcli.core.mapping import Progress, Runner, no_progress
from qhtcli.core.notices import Notice, distinct
from qhtcli.core.result import Settings
from qhtcli.core.samples import BLOCK, SampleInfo, Source

SECONDS_PER_SAMPLE = 2e-8
"""A rough cost, from which the number of workers is chosen."""

_MAX_TASK = 1 << 28
"""Samples in a task. A tally is megabytes to send, so tasks are long; a lost one is still only seconds to redo."""
_LABEL = "Reading samples"

T = TypeVar("T")


@dataclass
class Piece:
    """Samples `start` to `stop` of source number `index`, whose first sample is at `position` in a run of `total`."""

    source: Source
    index: int
    position: int
    total: int
    start: int
    stop: int
    digest: int = 0
    mark: bytes = b""

    def blocks(self, progress: Progress) -> Iterator[tuple[int, np.ndarray, np.ndarray | None]]:
        """Each block after its start in the source. On the way, `digest` and the fingerprint `mark` are taken."""
        start = self.start
        for first, second in self.source.blocks(self.start, self.stop):
            self.digest += block_digest(first, second, start // BLOCK)
            self.mark = self.mark if start else fingerprint(first)
            yield start, first, second
            start += len(first)
            progress(_LABEL, self.position + start, self.total)


def one_pass(
    sources: Sequence[Source], count: Callable[[list[Piece], Progress], T], add: Callable[[T], object], runner: Runner
) -> tuple[list[str], list[bytes]]:
    """Read the sources in their order as one run. Returns the digest and the fingerprint of each.

    count: what a worker makes of the `blocks` of its consecutive share of the pieces. It must pickle.
    add: takes each of those outcomes, in the order of the run.
    """
    total = sum(source.size for source in sources)
    rounds = math.ceil(total / (_MAX_TASK * runner.workers))
    tasks = list(_tasks(sources, total, math.ceil(total / (rounds * runner.workers))))
    work = partial(_work, count)
    results = (work(task, runner.progress) for task in tasks) if runner.map is map else runner.map(work, tasks)
    digests, marks, done = [0] * len(sources), [b""] * len(sources), 0
    runner.progress(_LABEL, 0, total)
    for task, (part, sums) in zip(tasks, results, strict=True):
        add(part)
        for piece, (digest, mark) in zip(task, sums, strict=True):
            digests[piece.index] += digest
            marks[piece.index] += mark
            done += piece.stop - piece.start
        runner.progress(_LABEL, done, total)
    return [digest_text(digest) for digest in digests], marks


def _work(
    count: Callable[[list[Piece], Progress], T], task: list[Piece], progress: Progress = no_progress
) -> tuple[T, list[tuple[int, bytes]]]:
    pieces = [replace(piece) for piece in task]  # A cluster may run a task twice.
    return count(pieces, progress), [(piece.digest, piece.mark) for piece in pieces]


def _tasks(sources: Sequence[Source], total: int, size: int) -> Iterator[list[Piece]]:
    """Consecutive pieces of about `size` samples in all, cut between blocks."""
    task: list[Piece] = []
    position, room = 0, size
    for index, source in enumerate(sources):
        start = 0
        while start < source.size:
            stop = min(source.size, start + math.ceil(room / BLOCK) * BLOCK)
            task.append(Piece(source, index, position, total, start, stop))
            room -= stop - start
            start = stop
            if room <= 0:
                yield task
                task, room = [], size
        position += source.size
    if task:
        yield task


def block_digest(x: np.ndarray, phi: np.ndarray | None, number: int) -> int:
    """A source's digest is the sum of its blocks'. Each is seeded by its number, so the order still counts."""
    columns = [x] if phi is None else [x, phi]
    return sum(
        xxhash.xxh3_128_intdigest(values.astype("<f8", copy=False).data, seed=2 * number + column)
        for column, values in enumerate(columns)
    )


def digest_text(digest: int) -> str:
    """A sum of `block_digest` as a result stores it."""
    return f"xxh3:{digest % (1 << 128):032x}"


def checked_extent(values: np.ndarray, name: str, limit: float, source: Source, start: int) -> float:
    """The largest size among the values, which must all be finite and within the limit."""
    extent = float(max(values.max(), -values.min()))
    if not extent <= limit:
        index = int(np.argmin(np.abs(values) <= limit))
        cause = f"is past the limit of {limit:g}" if math.isfinite(values[index]) else "is not finite"
        raise QhtError(
            f"{source.name}: {name}[{start + index}] = {values[index]:g} {cause}. Remove such samples where the "
            "file is written; qhtcli import drops and counts those that are not finite."
        )
    return extent


_LENGTH = 64
"""Values in a fingerprint: enough that two recordings never share them, even from a coarse digitiser."""


def fingerprint(x: np.ndarray) -> bytes:
    """The first values of a series, which no other series shares. Empty if they are too few or too alike to tell."""
    head = x[:_LENGTH]
    return head.tobytes() if len(set(head.tolist())) >= 8 else b""


def check_repeats(series: Iterable[tuple[str, bytes]]) -> list[Notice]:
    """Warn of samples that are counted twice, as when a glob catches a copy. `series` gives (name, fingerprint)."""
    first: dict[bytes, str] = {}
    pairs = []
    for name, mark in series:
        if mark in first:
            pairs.append(f"{name} begins with the same samples as {first[mark]}")
        elif mark:
            first[mark] = name
    if not pairs:
        return []
    more = f", and {len(pairs) - 1} more repeat others" if len(pairs) > 1 else ""
    message = f"{pairs[0]}{more}. Samples that are counted twice make the error bars too small. Leave the copies out."
    return [Notice("few-samples", message)]


def names(sources: Sequence[Source]) -> str:
    """How a message refers to a data set."""
    return sources[0].name + (f" and {len(sources) - 1} more" if len(sources) > 1 else "")


def default_convention(*infos: SampleInfo) -> float:
    """The vacuum variance that reports use by default: the lab's own if all declared 0.5 or all 1, else 1/4."""
    declared = {info.declared_variance for info in infos}
    return next((variance for variance in (0.5, 1.0) if declared == {variance}), 0.25)


def shared_labels(labels: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """Those that every run has, and with one value."""
    return {key: value for key, value in labels[0].items() if all(each.get(key) == value for each in labels)}


def joint_info(sources: Sequence[Source], settings: Settings) -> SampleInfo:
    """What holds for all the sources. Their calibration errors are taken as shared, which is the cautious choice."""
    first, efficiency = sources[0], settings.efficiency
    for source in sources:
        if (source.info.heterodyne is None) != (first.info.heterodyne is None):
            pair = (first, source) if first.info.heterodyne else (source, first)
            raise QhtError(
                f"{pair[0].name} holds heterodyne shots, and {pair[1].name} homodyne samples. Analyse them apart."
            )
        if source.has_phases != first.has_phases:
            raise QhtError(f"of {first.name} and {source.name}, only one has phases. Analyse them apart.")
        if efficiency is None and not math.isclose(source.info.efficiency, first.info.efficiency, rel_tol=1e-6):
            raise QhtError(
                f"{first.name} has the efficiency {first.info.efficiency:g} and {source.name} has "
                f"{source.info.efficiency:g}, so they are not one data set. Analyse them apart, or give --efficiency."
            )
    total = sum(source.size for source in sources)
    declared = {source.info.declared_variance for source in sources}
    recorded_error = sum(source.size * source.info.efficiency_error for source in sources) / total
    return replace(
        first.info,
        efficiency_error=recorded_error if settings.efficiency_error is None else settings.efficiency_error,
        labels=shared_labels([source.info.labels for source in sources]),
        efficiency=efficiency or first.info.efficiency,
        declared_variance=declared.pop() if len(declared) == 1 else None,
        scale_error=sum(source.size * source.info.scale_error for source in sources) / total,
        offset_error=sum(source.size * source.info.offset_error for source in sources) / total,
        warnings=distinct(notice for source in sources for notice in source.info.warnings),
    )
