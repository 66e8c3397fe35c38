"""Exact draws from the Q function, ⟨z|ρ|z⟩/π."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from qhtcli.core.drawing import drawn_blocks
from qhtcli.core.mapping import SERIAL, Runner
from qhtcli.physics.gaussian import VACUUM, Gaussian, as_gaussian
from qhtcli.physics.states import Degraded, Mixture, State

Sampler = Callable[[int, np.random.Generator], np.ndarray]
"""So many complex shots."""

_AMPLITUDES = 1 << 16
"""Shots times Fock states that are handled at a time, to stay in the cache."""


def simulate_shots(
    state: State, samples: int, efficiency: float, seed: int, runner: Runner = SERIAL
) -> Iterator[np.ndarray]:
    """Exactly `samples` shots z of `state` behind a loss, in blocks."""
    return drawn_blocks(partial(_draw_block, _sampler(state), efficiency), samples, efficiency, seed, runner)


def _draw_block(draw: Sampler, efficiency: float, first: int, size: int, rng: np.random.Generator) -> np.ndarray:
    return _degraded(draw, efficiency, 0.0, size, rng)


def _sampler(state: State) -> Sampler:
    if gaussian := as_gaussian(state):
        return partial(_gaussian, gaussian)
    if isinstance(state, Degraded):
        return partial(_degraded, _sampler(state.state), 1 - state.loss, state.phase_noise)
    kets = state.kets if isinstance(state, Mixture) else np.asarray(state.ket(state.dim))[:, None]
    return partial(_mixture, kets[: state.dim])


def _gaussian(state: Gaussian, size: int, rng: np.random.Generator) -> np.ndarray:
    """Q is the Wigner function, blurred by that of the vacuum."""
    variances, axes = np.linalg.eigh(state.covariance + VACUUM)
    return (state.mean + rng.standard_normal((size, 2)) @ (axes * np.sqrt(variances)).T).view(complex)[:, 0]


def _degraded(draw: Sampler, efficiency: float, phase_noise: float, size: int, rng: np.random.Generator) -> np.ndarray:
    z = draw(size, rng)
    if phase_noise:
        z *= np.exp(1j * phase_noise * rng.standard_normal(size))
    if efficiency < 1:
        z = math.sqrt(efficiency) * z + math.sqrt((1 - efficiency) / 2) * rng.standard_normal(2 * size).view(complex)
    return z


def _mixture(kets: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Shots of ρ = Σ_k |ψ_k⟩⟨ψ_k|, with ψ_k in the columns of `kets`.

    Over all angles only the populations count, and the Fock state n gives |z|² the gamma distribution of shape n + 1.
    """
    weights = np.abs(kets.ravel()) ** 2
    n, k = np.divmod(rng.choice(kets.size, size, p=weights / weights.sum()), kets.shape[1])
    radii, step = np.sqrt(rng.standard_gamma(n + 1)), max(_AMPLITUDES // len(kets), 256)
    parts = (slice(first, first + step) for first in range(0, size, step))
    return radii * np.concatenate([_directions(kets[:, k[part]], radii[part], rng) for part in parts])


def _directions(kets: np.ndarray, radii: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """e^{iθ} for each radius r and its ket, by rejection. The density of θ is |Σ_n ψ_n·rⁿ·e^{−inθ}/√n!|²."""
    levels = np.arange(len(kets))[:, None]
    log_factorials = np.cumsum(np.log(np.maximum(levels, 1)), axis=0)
    terms = kets * np.exp(levels * np.log(radii) - (log_factorials + radii**2) / 2)
    bounds = np.abs(terms).sum(axis=0) ** 2
    directions, waiting = np.empty(len(radii), complex), np.arange(len(radii))
    while len(waiting):
        turns = np.exp(-2j * np.pi * rng.random((max(1, len(radii) // (4 * len(waiting))), len(waiting))))
        amplitudes = np.polynomial.polynomial.polyval(turns, terms[:, waiting], tensor=False)
        kept = rng.random(turns.shape) * bounds[waiting] <= np.abs(amplitudes) ** 2
        directions[waiting] = turns[kept.argmax(axis=0), np.arange(len(waiting))].conj()  # The first that is kept.
        waiting = waiting[~kept.any(axis=0)]
    return directions
