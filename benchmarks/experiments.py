"""Simulated experiments with the phase designs that labs use."""

from collections.abc import Callable

import numpy as np

from qhtcli import Samples
from qhtcli.physics.quadratures.sampling import detect, sampler
from qhtcli.physics.state_names import parse_state
from qhtcli.physics.states import State, state_from_array

UNEVEN = np.radians([0, 17, 41, 58, 90, 109, 137, 161])
UNEVEN_SHARES = np.array([3, 1, 2, 1, 4, 2, 1, 2]) / 16

DESIGNS: dict[str, Callable[[int, np.random.Generator], np.ndarray]] = {
    "random": lambda size, rng: rng.uniform(0, 2 * np.pi, size),
    "equal": lambda size, rng: np.arange(size) % 30 * np.pi / 30,
    "uneven": lambda size, rng: UNEVEN[np.searchsorted(np.cumsum(UNEVEN_SHARES), (np.arange(size) + 0.5) / size)],
    "ramp": lambda size, rng: np.linspace(0, 2.6 * np.pi, size),
    "sine": lambda size, rng: 1 + 2 * np.sin(np.linspace(0, 2 * np.pi * 7.3, size)),
    "averaged": lambda size, rng: rng.uniform(0, 2 * np.pi, size),
}
"""The true phases of a run. Those of "averaged" are not recorded."""


def named_state(name: str) -> State:
    """A STATE; "qubit" for |0⟩ + i|1⟩; or "random", a fixed mixed state of dimension 4 with complex coherences."""
    if name == "qubit":
        return state_from_array(np.array([1, 1j]) / np.sqrt(2))
    if name != "random":
        return parse_state(name)
    rng = np.random.default_rng(4)
    factor = rng.normal(size=(4, 2)) + 1j * rng.normal(size=(4, 2))
    return state_from_array(factor @ factor.conj().T / np.sum(np.abs(factor) ** 2))


class Experiment:
    """Measures one state at any phases."""

    def __init__(self, state: str, efficiency: float = 1.0) -> None:
        self.state, self.efficiency = named_state(state), efficiency
        self._draw = sampler(self.state, None)

    def at(self, phi: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        turns, folded = np.divmod(phi, np.pi)
        return detect(self._draw(np.minimum(folded, np.nextafter(np.pi, 0)), rng), self.efficiency, rng) * (-1) ** turns

    def run(self, design: str, size: int, rng: np.random.Generator) -> Samples:
        phi = DESIGNS[design](size, rng)
        return Samples(self.at(phi, rng), None if design == "averaged" else phi, self.efficiency)
