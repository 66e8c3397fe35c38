"""Simulated scans of the local oscillator's phase, for the tests and the benchmark of `track`."""

from typing import NamedTuple

import numpy as np

from qhtcli.physics.sampling import detect, sampler
from qhtcli.physics.state_names import parse_state
from qhtcli.physics.states import State, state_from_array


class Scan(NamedTuple):
    phase: np.ndarray
    voltage: np.ndarray
    """From 0 to 1."""
    sweeping: np.ndarray
    """False in a fly-back."""


def scan(shape, size, rng, *, sweeps=20, travel=3 * np.pi, drift=0.3, fly_back=0.05, start=None) -> Scan:
    """A "ramp", "sawtooth", "triangle" or "sine", or "free" drift with no scan. `drift` is rms radians in a sweep.

    The piezo's slope varies from 0.7 to 1.12 of its mean. A scan that goes back and forth has a hysteresis of 8%.
    """
    sweeps, drift = (1, 0) if shape == "ramp" else (sweeps, drift)
    time = np.arange(size) * (sweeps / size) + (0 if shape == "ramp" else rng.random())
    sweeping, rising = np.ones(size, bool), np.where(time % 2 < 1, 1, -1)
    if shape == "sawtooth":
        sweeping = time % 1 < 1 - fly_back
        voltage = np.interp(time % 1, [0, 1 - fly_back, 1], [0, 1, 0])
    else:
        voltage = (1 - np.cos(np.pi * time)) / 2 if shape == "sine" else 1 - abs(time % 2 - 1)
    position = voltage * (0.7 + voltage * (0.6 - 0.3 * voltage))
    if shape in ("triangle", "sine"):
        position = position - 0.16 * rising * voltage * (1 - voltage)
    wander = np.cumsum(rng.normal(0, drift * np.sqrt(sweeps / size), size))
    start = rng.uniform(0, 2 * np.pi) if start is None else start
    return Scan(start + wander + (shape != "free") * travel * position, voltage, sweeping)


def as_state(state) -> State:
    return parse_state(state, None) if isinstance(state, str) else state_from_array(np.asarray(state))


def measure(state, phase, rng, efficiency=1.0) -> np.ndarray:
    """One sample of a state, a name or an array, at each phase."""
    half_turns, folded = np.divmod(phase, np.pi)
    x = sampler(as_state(state), None)(np.minimum(folded, np.nextafter(np.pi, 0)), rng)
    return detect(np.where(half_turns % 2, -x, x), efficiency, rng)


def kept(tracked) -> np.ndarray:
    """The positions in the record of the samples that `track` kept."""
    return np.concatenate([np.arange(start, stop) for start, stop in tracked._info.tracks.overview.kept])


def phase_error(tracked, truth: np.ndarray) -> float:
    """The rms error of tracked phases, apart from what no data can fix: the origin, and at times π or the direction."""
    tracks = tracked._info.tracks
    harmonic, errors = 2 if tracks.modulo_pi else 1, []
    for sign in (1, -1) if tracks.direction == "first sweep" else (1,):
        turns = np.exp(1j * harmonic * (sign * tracked.phi - truth[kept(tracked)]))
        errors.append(np.sqrt(np.mean(np.angle(turns / turns.mean()) ** 2)) / harmonic)
    return float(min(errors))


def tracked_truth(state: State, tracked) -> np.ndarray:
    """The state's ρ, turned to the origin that `track` chose: ⟨a⟩ real and positive, or the least variance at 90°."""
    rho = state.density_matrix(max(state.dim, 8))
    lower = np.diag(np.sqrt(np.arange(1.0, len(rho))), 1)
    a, square = np.trace(rho @ lower), np.trace(rho @ lower @ lower)
    angle = np.angle(a) if tracked._info.tracks.origin == "mean" else np.angle(square - a**2) / 2
    turn = np.exp(-1j * angle * np.arange(len(rho)))
    return turn[:, None] * rho * turn.conj()
