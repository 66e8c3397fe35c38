"""Step 2: follow the guide's cosine from block to block, with a hidden Markov model.

The guide's phase in block b is speed·position[b] + ψ_b. The position is the voltage, or else the time, and ψ takes a
random walk on a circle of 64 points. One more state, "lost", stands for a fly-back or a glitch, after which ψ starts
anywhere. Since cos is even, a scan that turns round looks like a jump from φ to −φ, and counts as lost too.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.ndimage import uniform_filter1d

from qhtcli.homodyne.tracking.guides import Guide

_CIRCLE = np.arange(64) * (2 * np.pi / 64)
_SPEEDS = 0.2 * 1.25 ** np.arange(-7, 6)
"""Radians in a block, round the 0.2 that the blocks were cut for. A short record has shorter blocks."""
_STEPS = (0.06, 0.1, 0.17)
"""The rms step of the random walk in a block, which takes up drift and the piezo's nonlinearity."""
_SEARCHED_BLOCKS = 600
"""Enough to choose the speed from, and quick however long the record is."""

_GET_LOST, _STAY_LOST = 0.005, 0.6
"""Chances in each block. A fly-back comes every 20 to 500 blocks, and lasts for a few."""
_TOLERANCE = 0.06
"""The least error of a block's value, as a share of the amplitude: the circle's points are 0.1 rad apart."""
_FLOOR = 1e-10
"""The least chance of anything. It keeps single precision away from underflow, which is slow."""


@dataclass(frozen=True)
class Cosine:
    """The model of a guide: level + amplitude·cos(speed·position + ψ), where ψ moves by `step` rms in a block."""

    level: float
    amplitude: float
    speed: float = 0.0
    step: float = 0.0


@dataclass(frozen=True, eq=False)
class RoughPhase:
    """What the model makes of each block, given all the blocks."""

    phase: np.ndarray
    """Of the guide, which is `harmonic` times φ. Unwrapped wherever it is not lost."""
    sharpness: np.ndarray
    """|⟨e^{iψ}⟩|: 1 for a certain phase, and 0 for an unknown one."""
    lost: np.ndarray
    """The probability that the block is lost."""


def fit_cosine(guide: Guide, position: np.ndarray, cut: np.ndarray) -> Cosine:
    """The most likely cosine for the middle of the record. Blocks in the mask `cut` are known to be lost.

    The speed and the step are chosen by their likelihood. Level and amplitude are then regressed on ⟨cos⟩ of each
    block, and both are done once more.
    """
    low, high = np.quantile(uniform_filter1d(guide.values, 3), [0.03, 0.97])
    cosine = Cosine((high + low) / 2, (high - low) / 2)
    first = max(len(position) - _SEARCHED_BLOCKS, 0) // 2
    part = slice(first, first + _SEARCHED_BLOCKS)
    guide = replace(guide, values=guide.values[part], errors=guide.errors[part])
    position, cut = position[part], cut[part]
    for _ in range(2):
        trials = [replace(cosine, speed=speed, step=step) for step, speed in product(_STEPS, _SPEEDS)]
        emissions = np.stack([_emission(guide, trial, position, cut) for trial in trials[: len(_SPEEDS)]], axis=1)
        evidence = [_forward(_transition(step), emissions)[1] for step in _STEPS]
        cosine = trials[int(np.argmax(evidence))]
        rough = follow(guide, cosine, position, cut)
        known = rough.lost < 0.5
        if known.sum() > 2:
            expected = np.column_stack([np.ones(len(known)), rough.sharpness * np.cos(rough.phase)])
            level, amplitude = np.linalg.lstsq(expected[known], guide.values[known], rcond=None)[0]
            cosine = replace(cosine, level=level, amplitude=abs(amplitude))
    return cosine


def follow(guide: Guide, cosine: Cosine, position: np.ndarray, cut: np.ndarray) -> RoughPhase:
    """The forward-backward algorithm: P(state of block b | all blocks) ∝ P(state, blocks ≤ b)·P(blocks > b | state)."""
    transition, emission = _transition(cosine.step), _emission(guide, cosine, position, cut)
    chances, _ = _forward(transition, emission)
    later = np.ones(len(transition), np.float32)
    for block in range(len(emission) - 1, 0, -1):
        later = transition @ (later * emission[block])
        later /= later.sum()
        chances[block - 1] *= later
    chances /= chances.sum(axis=1, keepdims=True)
    cos, sin = (chances[:, :-1] @ part(_CIRCLE).astype(np.float32) for part in (np.cos, np.sin))
    phase = cosine.speed * position + np.unwrap(np.arctan2(sin, cos).astype(float))
    return RoughPhase(phase, np.hypot(cos, sin).astype(float), chances[:, -1].astype(float))


def _transition(step: float) -> np.ndarray:
    """(65, 65): the chance to go from the state of a row to that of a column. The last state is "lost"."""
    distance = (_CIRCLE - _CIRCLE[:, None] + np.pi) % (2 * np.pi) - np.pi
    walk = np.exp(-0.5 * (distance / step) ** 2) + _FLOOR
    chances = np.full((len(_CIRCLE) + 1,) * 2, _GET_LOST, np.float32)
    chances[:-1, :-1] = (1 - _GET_LOST) * walk / walk.sum(axis=1, keepdims=True)
    chances[-1] = np.append(np.full(len(_CIRCLE), (1 - _STAY_LOST) / len(_CIRCLE)), _STAY_LOST)
    return chances


def _emission(guide: Guide, cosine: Cosine, position: np.ndarray, cut: np.ndarray) -> np.ndarray:
    """(blocks, 65): the density of each block's value in each state, over its density when lost.

    A lost block may have any value that the cosine takes, or a blur of them.
    """
    value, error = (guide.values - cosine.level) / cosine.amplitude, guide.errors / cosine.amplitude
    variance, lost_variance = error**2 + _TOLERANCE**2, error**2 + 0.5
    if_lost = -0.5 * (value**2 / lost_variance + np.log(lost_variance / variance))
    value, variance, if_lost, turn = (
        each.astype(np.float32)[:, None] for each in (value, variance, if_lost, cosine.speed * position % (2 * np.pi))
    )
    ratio = -0.5 * (value - np.cos(turn + _CIRCLE.astype(np.float32))) ** 2 / variance - if_lost
    emission = np.ones((len(value), len(_CIRCLE) + 1), np.float32)
    emission[:, :-1] = np.exp(np.clip(ratio, np.log(_FLOOR), 10))
    emission[cut, :-1] = _FLOOR
    return emission


def _forward(transition: np.ndarray, emission: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """P(state of block b | blocks ≤ b), and the log-likelihood. `emission` is (blocks, 65) or (blocks, models, 65)."""
    chances, totals = np.empty_like(emission), np.empty((*emission.shape[:-1], 1))
    now = transition[-1]
    for block, density in enumerate(emission):
        now = (now @ transition) * density
        totals[block] = total = now.sum(axis=-1, keepdims=True)
        chances[block] = now = now / total
    return chances, np.log(totals).sum(axis=0)
