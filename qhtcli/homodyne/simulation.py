"""A simulated homodyne run: the phase of each sample, and its x."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from qhtcli.core.drawing import drawn_blocks, require_phase_count
from qhtcli.core.mapping import SERIAL, Runner
from qhtcli.core.samples import Block
from qhtcli.physics.quadratures.sampling import Sampler, detect, sampler
from qhtcli.physics.states import Squeezed, State, Thermal

_PIECE = 1 << 14
"""Samples that are drawn at a time, to stay in the cache. Like BLOCK, it is part of what a seed means."""


@dataclass(frozen=True)
class _Run:
    state: State = field(compare=False)
    phases: int | None
    efficiency: float
    plan: tuple[np.ndarray, np.ndarray] | None = field(default=None, compare=False)
    """Phases and the number of samples at each, in place of `phases`."""
    token: bytes = field(default_factory=lambda: os.urandom(16))
    """Lets a worker know the run again from task to task, and build its sampler once."""


def simulate_blocks(
    state: State,
    samples: int,
    phases: int | None,
    efficiency: float,
    seed: int,
    runner: Runner = SERIAL,
    plan: tuple[np.ndarray, np.ndarray] | None = None,
) -> Iterator[Block]:
    """Exactly `samples` samples of `state`, BLOCK at a time.

    Sample i has the phase (i mod P)·π/P for P `phases`, or else a random phase in [0, π). A `plan` gives
    phases and their counts instead, which add up to `samples`.
    """
    require_phase_count(phases)
    run = _Run(state, phases, efficiency, plan)
    return drawn_blocks(partial(_draw_block, run), samples, efficiency, seed, runner)


def simulation_seconds(state: State, samples: int) -> float:
    """Roughly the time on one core that workers could share."""
    if isinstance(state, Squeezed | Thermal):
        return samples * 2e-8
    return samples * (5e-8 + 2e-9 * state.dim * math.sqrt(max(1, state.dim / 30)))


def _draw_block(run: _Run, first: int, size: int, rng: np.random.Generator) -> Block:
    if run.plan:
        phi = _planned_phases(*run.plan, first, size)
    elif run.phases is None:
        phi = rng.random(size) * np.pi
    else:
        cycle = np.roll(np.arange(run.phases) * np.pi / run.phases, -(first % run.phases))
        phi = np.tile(cycle, math.ceil(size / run.phases))[:size]
    draw = _sampler(run)
    # The sampler takes phases in [0, π), and an edited plan may have others: (x, φ + π) is (−x, φ).
    folded = np.minimum(phi % np.pi, np.nextafter(np.pi, 0)) if run.plan else phi
    x = np.concatenate([draw(folded[i : i + _PIECE], rng) for i in range(0, size, _PIECE)])
    return detect(x * (-1) ** (phi // np.pi) if run.plan else x, run.efficiency, rng), phi


def _planned_phases(phases: np.ndarray, counts: np.ndarray, first: int, size: int) -> np.ndarray:
    """The phases of `size` samples from `first` on. Each phase gets exactly its count, spread evenly over the run.

    Sample i takes the place i·g mod N in the list sorted by phase. That is a permutation if g and N are coprime, and it
    is even if g/N is near the golden ratio.
    """
    total = int(counts.sum())
    stride = round(total * (math.sqrt(5) - 1) / 2)
    while math.gcd(stride, total) != 1:
        stride += 1
    places = (first * stride % total + np.arange(size, dtype=np.int64) * stride) % total
    return phases[np.searchsorted(np.cumsum(counts), places, side="right")]


@lru_cache(maxsize=1)
def _sampler(run: _Run) -> Sampler:
    return sampler(run.state, run.phases)
