"""The one pass over the samples: from sources to their tally, through any number of workers.

The pass also takes a digest of each source, by which a result knows its samples again, and a fingerprint, by which a
copy of one source among the others is noticed.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xxhash

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_PHASE, MAX_QUADRATURE
from qhtcli.core.mapping import Progress, Runner, no_progress
from qhtcli.core.notices import Notice
from qhtcli.core.samples import BLOCK, Source
from qhtcli.homodyne.data.counter import Counter
from qhtcli.homodyne.data.tally import CellSizes, Tally, TooWideError

SECONDS_PER_SAMPLE = 2e-8
"""A rough cost, from which the number of workers is chosen."""

_MAX_TASK = 1 << 28
"""Samples in a task. A tally is megabytes to send, so tasks are long; a lost one is still only seconds to redo."""
_LABEL = "Reading samples"


@dataclass(frozen=True)
class _Piece:
    """Samples `start` to `stop` of source number `index`, whose first sample is at `position` in the run."""

    source: Source
    index: int
    position: int
    start: int
    stop: int


def read_tally(
    sources: Sequence[Source], cell_sizes: CellSizes, runner: Runner
) -> tuple[Tally, list[str], list[bytes]]:
    """The tally of the sources, taken in their order as one run, and the digest and the fingerprint of each.

    Each worker counts a consecutive share, and their tallies are added.
    """
    total = sum(source.size for source in sources)
    rounds = math.ceil(total / (_MAX_TASK * runner.workers))
    tasks = list(_tasks(sources, math.ceil(total / (rounds * runner.workers))))
    count = partial(_count, cell_sizes, total)
    results = (count(task, runner.progress) for task in tasks) if runner.map is map else runner.map(count, tasks)
    tally, digests, done = Tally(cell_sizes), [0] * len(sources), 0
    marks = [b""] * len(sources)
    runner.progress(_LABEL, 0, total)
    try:
        for task, (part, sums) in zip(tasks, results, strict=True):
            tally += part
            for piece, (digest, mark) in zip(task, sums, strict=True):
                digests[piece.index] += digest
                marks[piece.index] += mark
                done += piece.stop - piece.start
            runner.progress(_LABEL, done, total)
    except TooWideError as error:
        raise QhtError(f"{names(sources)}: {error}") from None
    return (tally, [f"xxh3:{digest % (1 << 128):032x}" for digest in digests], marks)


def names(sources: Sequence[Source]) -> str:
    """How a message refers to a data set."""
    return sources[0].name + (f" and {len(sources) - 1} more" if len(sources) > 1 else "")


def _tasks(sources: Sequence[Source], size: int) -> Iterator[list[_Piece]]:
    """Consecutive pieces of about `size` samples in all, cut between blocks."""
    task: list[_Piece] = []
    position, room = 0, size
    for index, source in enumerate(sources):
        start = 0
        while start < source.size:
            stop = min(source.size, start + math.ceil(room / BLOCK) * BLOCK)
            task.append(_Piece(source, index, position, start, stop))
            room -= stop - start
            start = stop
            if room <= 0:
                yield task
                task, room = [], size
        position += source.size
    if task:
        yield task


def _count(
    cell_sizes: CellSizes, total: int, task: list[_Piece], progress: Progress = no_progress
) -> tuple[Tally, list[tuple[int, bytes]]]:
    """One worker's task: the tally of its pieces, and the digest and the fingerprint of each."""
    counter = Counter(cell_sizes, total)
    digests = []
    for piece in task:
        digest, mark, start = 0, b"", piece.start
        for x, phi in piece.source.blocks(piece.start, piece.stop):
            digest += _digest(x, phi, start // BLOCK)
            mark = mark if start else fingerprint(x)
            extent = _extent(x, "x", MAX_QUADRATURE, piece.source, start)
            if phi is not None and _extent(phi, "phi", MAX_PHASE, piece.source, start) > 1e8:
                phi = np.remainder(phi, 2 * np.pi)
            counter.add(x, phi, piece.position + start, extent)
            start += len(x)
            progress(_LABEL, piece.position + start, total)
        digests.append((digest, mark))
    return counter.finish(), digests


def _digest(x: np.ndarray, phi: np.ndarray | None, number: int) -> int:
    """A source's digest is the sum of its blocks'. Each is seeded by its number, so the order still counts."""
    columns = [x] if phi is None else [x, phi]
    return sum(
        xxhash.xxh3_128_intdigest(values.astype("<f8", copy=False).data, seed=2 * number + column)
        for column, values in enumerate(columns)
    )


def _extent(values: np.ndarray, name: str, limit: float, source: Source, start: int) -> float:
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
