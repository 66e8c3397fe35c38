"""From homodyne sources to their tally, in the one pass of core/reading.py."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_PHASE, MAX_QUADRATURE
from qhtcli.core.mapping import Progress, Runner
from qhtcli.core.reading import Piece, checked_extent, names, one_pass
from qhtcli.core.samples import Source
from qhtcli.homodyne.data.counter import Counter
from qhtcli.homodyne.data.tally import CellSizes, Tally, TooWideError


def read_tally(
    sources: Sequence[Source], cell_sizes: CellSizes, runner: Runner
) -> tuple[Tally, list[str], list[bytes]]:
    """The tally of the sources, taken in their order as one run, and the digest and the fingerprint of each.

    Each worker counts a consecutive share, and their tallies are added.
    """
    tally = Tally(cell_sizes)

    def add(part: Tally) -> None:
        nonlocal tally
        tally += part

    try:
        digests, marks = one_pass(sources, partial(_count, cell_sizes), add, runner)
    except TooWideError as error:
        raise QhtError(f"{names(sources)}: {error}") from None
    return tally, digests, marks


def _count(cell_sizes: CellSizes, task: list[Piece], progress: Progress) -> Tally:
    """One worker's task: the tally of its pieces."""
    counter = Counter(cell_sizes, task[0].total)
    for piece in task:
        for start, x, phi in piece.blocks(progress):
            extent = checked_extent(x, "x", MAX_QUADRATURE, piece.source, start)
            if phi is not None and checked_extent(phi, "phi", MAX_PHASE, piece.source, start) > 1e8:
                phi = np.remainder(phi, 2 * np.pi)
            counter.add(x, phi, piece.position + start, extent)
    return counter.finish()
