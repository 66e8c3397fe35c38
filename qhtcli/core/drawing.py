"""A simulated run, block by block. Each block has its own random stream, so any process can draw any block."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from qhtcli.core.errors import OptionError
from qhtcli.core.limits import MAX_PHASES
from qhtcli.core.mapping import Runner
from qhtcli.core.samples import BLOCK

_TASK = 2 * BLOCK

T = TypeVar("T")
Draw = Callable[[int, int, np.random.Generator], T]
"""From the place of a block in the run, its size and its random numbers, to the block. It must pickle."""


def require_seed(seed: int) -> None:
    if seed < 0:
        raise OptionError(f"the seed must not be negative, but is {seed}.")


def require_phase_count(phases: int | None) -> None:
    if phases is not None and not 1 <= phases <= MAX_PHASES:
        raise OptionError(f"the number of phases must be from 1 to {MAX_PHASES}, not {phases}.")


def drawn_blocks(draw: Draw[T], samples: int, efficiency: float, seed: int, runner: Runner) -> Iterator[T]:
    """Exactly `samples` samples, BLOCK at a time. Impossible arguments are refused before the first is asked for."""
    if samples < 1:
        raise OptionError(f"the number of samples must be at least 1, not {samples}.")
    if not 0 < efficiency <= 1:
        raise OptionError(f"the efficiency must be above 0 and at most 1, not {efficiency}.")
    require_seed(seed)
    return _blocks(draw, samples, seed, runner)


def _blocks(draw: Draw[T], samples: int, seed: int, runner: Runner) -> Iterator[T]:
    starts = range(0, samples, _TASK)
    for start, blocks in zip(starts, runner.map(partial(_draw_task, draw, samples, seed), starts), strict=True):
        yield from blocks
        runner.progress("Simulating", min(start + _TASK, samples), samples)


def _draw_task(draw: Draw[T], samples: int, seed: int, start: int) -> list[T]:
    blocks = []
    for first in range(start, min(start + _TASK, samples), BLOCK):
        rng = np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(first // BLOCK,))))
        blocks.append(draw(first, min(BLOCK, samples - first), rng))
    return blocks
