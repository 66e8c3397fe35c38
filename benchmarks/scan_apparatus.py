"""Simulated scans of the local oscillator's phase, for the benchmarks, the tests and the sample data."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from benchmarks.experiments import Experiment
from qhtcli import Samples
from qhtcli.physics.states import State


class Scan(NamedTuple):
    phase: np.ndarray
    voltage: np.ndarray
    """From 0 to 1."""
    sweeping: np.ndarray
    """False in a fly-back."""


def scan(
    shape: str,
    size: int,
    rng: np.random.Generator,
    *,
    sweeps: float = 20,
    travel: float = 3 * np.pi,
    drift: float | None = None,
    fly_back: float = 0.05,
) -> Scan:
    """A "ramp", "sawtooth", "triangle" or "sine", or "free" drift with no scan. `drift` is rms radians in a sweep.

    The piezo's slope varies from 0.7 to 1.12 of its mean. A scan that goes back and forth has a hysteresis of 8%.
    """
    sweeps, usual_drift = (1, 0) if shape == "ramp" else (sweeps, 0.3)
    drift = usual_drift if drift is None else drift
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
    return Scan(rng.uniform(0, 2 * np.pi) + wander + (shape != "free") * travel * position, voltage, sweeping)


def record(
    experiment: Experiment,
    shape: str,
    size: int,
    seed: int,
    *,
    voltage: bool = False,
    fringe: float = 0,
    harmonics: tuple[float, ...] = (),
    flaw: Callable[[np.ndarray], np.ndarray] | None = None,
    **drive: Any,
) -> tuple[Samples, Scan]:
    """Samples without phases, and the scan that they were taken under. `drive` holds options of `scan`.

    voltage: whether the piezo's voltage is recorded. fringe: the noise of a recorded fringe of amplitude 1.
    harmonics: the sizes of its second, third, … harmonic, whose phases are random. flaw: what its channel does to it.
    """
    rng = np.random.default_rng(seed)
    truth = scan(shape, size, rng, **drive)
    monitors = {"piezo": truth.voltage + rng.normal(0, 0.003, size)} if voltage else {}
    if fringe:
        light = np.cos(truth.phase + 1) + rng.normal(0, fringe, size)
        for order, share in enumerate(harmonics, 2):
            light += share * np.cos(order * truth.phase + rng.uniform(0, 2 * np.pi))
        monitors["fringe"] = flaw(light) if flaw else light
    return Samples(experiment.at(truth.phase, rng), None, experiment.efficiency, **monitors), truth


def kept(tracked: Samples) -> np.ndarray:
    """The positions in the record of the samples that `track` kept."""
    return np.concatenate([np.arange(start, stop) for start, stop in tracked._info.tracks.overview.kept])


def phase_error(tracked: Samples, truth: Scan) -> float:
    """The rms error of tracked phases, apart from what no data can fix: the origin, and at times π or the direction."""
    tracks = tracked._info.tracks
    harmonic, errors = 2 if tracks.modulo_pi else 1, []
    for sign in (1, -1) if tracks.direction == "first sweep" else (1,):
        turns = np.exp(1j * harmonic * (sign * tracked.phi - truth.phase[kept(tracked)]))
        errors.append(np.sqrt(np.mean(np.angle(turns / turns.mean()) ** 2)) / harmonic)
    return float(min(errors))


def stated_error(tracked: Samples) -> float:
    """The rms error that `track` prints, less the origin's share of it, which `phase_error` leaves out too."""
    tracks = tracked._info.tracks
    share = tracks.deviations.var(axis=1).mean() / np.mean(tracks.deviations**2)
    return float(np.sqrt(share * np.nanmean(tracks.overview.phase_error**2)))


def tracked_truth(state: State, tracked: Samples) -> np.ndarray:
    """The state's ρ, turned to the origin that `track` chose: ⟨a⟩ real and positive, or the least variance at 90°."""
    rho = state.density_matrix(max(state.dim, 8))
    lower = np.diag(np.sqrt(np.arange(1.0, len(rho))), 1)
    a, square = np.trace(rho @ lower), np.trace(rho @ lower @ lower)
    angle = np.angle(a) if tracked._info.tracks.origin == "mean" else np.angle(square - a**2) / 2
    turn = np.exp(-1j * angle * np.arange(len(rho)))
    return turn[:, None] * rho * turn.conj()
