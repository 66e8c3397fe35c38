"""Exact draws of two modes: a two-mode squeezed vacuum, and a Fock state that an even beam splitter has shared."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from qhtcli.core.drawing import drawn_blocks, require_phase_count
from qhtcli.core.mapping import SERIAL, Runner
from qhtcli.physics.quadratures.sampling import detect, sampler
from qhtcli.physics.quadratures.wavefunctions import wavefunctions
from qhtcli.physics.state_names import PairState
from qhtcli.physics.states import Fock


def simulate_pairs(
    state: PairState,
    samples: int,
    phases: int | None,
    efficiency: float,
    heterodyne: bool,
    seed: int,
    runner: Runner = SERIAL,
) -> Iterator[np.ndarray]:
    """Blocks of shape (2 modes, 2, N) with x and φ, or with I and Q for `heterodyne` detectors.

    With P `phases` the pairs run through all P² pairs of the phases jπ/P. Otherwise each phase is random in [0, π).
    """
    require_phase_count(phases)
    passed = efficiency * (1 - state.loss)
    draw = partial(_shots, state, passed) if heterodyne else partial(_quadratures, state, passed, phases)
    return drawn_blocks(draw, samples, efficiency, seed, runner)


def _quadratures(
    state: PairState, passed: float, phases: int | None, first: int, size: int, rng: np.random.Generator
) -> np.ndarray:
    if phases is None:
        phi = np.pi * rng.random((2, size))
    else:
        phi = np.pi / phases * np.array(np.divmod((first + np.arange(size, dtype=np.int64)) % phases**2, phases))
    if state.photons is None:
        # (x₁ ± x₂)/√2 are independent, with the variances (cosh 2r ± sinh 2r·cos(φ₁ + φ₂))/4.
        half = phi.sum(axis=0) / 2
        variances = math.exp(-2 * state.r) + 2 * math.sinh(2 * state.r) * np.array([np.cos(half), np.sin(half)]) ** 2
        both, difference = np.sqrt(variances / 8) * rng.standard_normal((2, size))
        x = np.array([both + difference, both - difference])
    else:
        x = _split(state.photons, phi[0] - phi[1], rng)
    return np.stack([detect(x.ravel(), passed, rng).reshape(2, -1), phi], axis=1)


def _split(n: int, relative: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(x₁, x₂) of Σ_k √(C(n, k)/2ⁿ)·|k, n − k⟩ at these relative phases, by rejection from the mixture of its terms.

    The square of a sum of n + 1 terms is at most n + 1 times the sum of their squares.
    """
    k, samplers = np.arange(n + 1), [sampler(Fock(level), 1) for level in range(n + 1)]
    weights = np.array([math.comb(n, each) / 2**n for each in range(n + 1)])
    x, waiting = np.empty((2, len(relative))), np.arange(len(relative))
    while len(waiting):
        chosen = rng.choice(k, len(waiting), p=weights)
        for mode, photons in enumerate((chosen, n - chosen)):
            for level in np.unique(photons).tolist():
                some = waiting[photons == level]
                x[mode, some] = samplers[level](np.zeros(len(some)), rng)
        terms = (
            np.sqrt(weights)[:, None] * wavefunctions(n + 1, x[0, waiting]) * wavefunctions(n + 1, x[1, waiting])[::-1]
        )
        density = abs(np.sum(terms * np.exp(-1j * np.outer(k, relative[waiting])), axis=0)) ** 2
        waiting = waiting[rng.random(len(waiting)) * (n + 1) * np.sum(terms**2, axis=0) > density]
    return x


def _shots(state: PairState, passed: float, first: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """The Q function passes through a beam splitter as a classical field does, so the two inputs are drawn alone."""
    inputs = rng.standard_normal((2, 2, size)) / math.sqrt(2)
    if state.photons is None:
        inputs *= np.sqrt((1 + np.exp(2 * state.r * np.array([[1, -1], [-1, 1]]))) / 2)[..., None]
    else:
        inputs[0] *= np.sqrt(rng.standard_gamma(state.photons + 1, size)) / np.hypot(*inputs[0])
    shots = np.array([inputs[0] + inputs[1], inputs[0] - inputs[1]]) / math.sqrt(2)
    return math.sqrt(passed) * shots + math.sqrt((1 - passed) / 2) * rng.standard_normal(shots.shape)
