"""Samples that are already in memory."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from qhtcli.estimation.source import BLOCK, Block, SampleInfo


@dataclass(frozen=True, eq=False)
class ArraySource:
    """A `Source` over 1-D arrays of equal length."""

    x: np.ndarray
    phi: np.ndarray | None
    info: SampleInfo = field(default_factory=SampleInfo)
    name: str = "samples"

    @property
    def size(self) -> int:
        return len(self.x)

    @property
    def has_phases(self) -> bool:
        return self.phi is not None

    def blocks(self, start: int, stop: int) -> Iterator[Block]:
        for first in range(start, stop, BLOCK):
            part = slice(first, min(first + BLOCK, stop))
            phi = None if self.phi is None else np.ascontiguousarray(self.phi[part], float)
            yield np.ascontiguousarray(self.x[part], float), phi
