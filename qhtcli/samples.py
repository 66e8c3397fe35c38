"""What the engine needs of a set of samples, wherever they are kept.

Samples that are already in memory.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from qhtcli.notices import Notice

BLOCK = 1 << 16
"""Samples in a block. Digests are taken block by block, so this is part of the result format."""

Block = tuple[np.ndarray, np.ndarray | None]
"""x for a vacuum variance of 1/4 and φ in radians, contiguous float64. φ is None in phase-averaged data."""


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


class Source(Protocol):
    """Samples in acquisition order. A source pickles, and holds no open file between calls."""

    @property
    def name(self) -> str: ...

    @property
    def size(self) -> int: ...

    @property
    def has_phases(self) -> bool: ...

    @property
    def info(self) -> SampleInfo: ...

    def blocks(self, start: int, stop: int) -> Iterator[Block]:
        """Samples `start` (a multiple of BLOCK) to `stop`, BLOCK at a time. The next block may overwrite the last."""
        ...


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
