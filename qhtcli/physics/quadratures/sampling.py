"""Exact draws of the quadrature: Gaussian states from their two moments, all others by rejection."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from qhtcli.physics.gaussian import Gaussian
from qhtcli.physics.quadratures.density import quadrature_density
from qhtcli.physics.quadratures.envelope import envelope
from qhtcli.physics.quadratures.wavefunctions import wavefunctions
from qhtcli.physics.states import Degraded, Mixture, Squeezed, State, Thermal

Sampler = Callable[[np.ndarray, np.random.Generator], np.ndarray]
"""One x for each phase in [0, π), before any loss."""


def sampler(state: State, phases: int | None) -> Sampler:
    """A sampler for the phases jπ/`phases`, or for any phase."""
    if isinstance(state, Squeezed):
        return partial(_draw_squeezed, state)
    if isinstance(state, Thermal):
        return lambda phi, rng: math.sqrt(2 * state.nbar + 1) / 2 * rng.standard_normal(len(phi))
    if isinstance(state, Gaussian):
        return partial(_draw_gaussian, state)
    if isinstance(state, Degraded):
        return partial(_draw_degraded, state, sampler(state.state, None if state.phase_noise else phases))
    return RejectionSampler(state, phases)


def detect(x: np.ndarray, efficiency: float, rng: np.random.Generator) -> np.ndarray:
    """What a detector of this efficiency reads: the signal dimmed, and vacuum noise in place of what was lost."""
    if efficiency == 1:
        return x
    return math.sqrt(efficiency) * x + math.sqrt(1 - efficiency) / 2 * rng.standard_normal(len(x))


def _draw_squeezed(state: Squeezed, phi: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    x = rng.standard_normal(len(phi)) / 2
    if state.r:
        x *= np.sqrt(math.exp(-2 * state.r) + 2 * math.sinh(2 * state.r) * np.sin(phi - state.angle) ** 2)
    if state.alpha:
        x += abs(state.alpha) * np.cos(phi - np.angle(state.alpha))
    return x


def _draw_gaussian(state: Gaussian, phi: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    x = np.sqrt(np.maximum(state.variance(phi), 0)) * rng.standard_normal(len(phi))
    return x + state.mean[0] * np.cos(phi) + state.mean[1] * np.sin(phi) if state.mean.any() else x


def _draw_degraded(state: Degraded, draw: Sampler, phi: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The perfect state at a phase that is off by the noise, through a detector that has the loss."""
    if not state.phase_noise:
        return detect(draw(phi, rng), 1 - state.loss, rng)
    turns, folded = np.divmod(phi + state.phase_noise * rng.standard_normal(len(phi)), np.pi)
    return detect(draw(np.minimum(folded, np.nextafter(np.pi, 0)), rng) * (-1) ** turns, 1 - state.loss, rng)


class RejectionSampler:
    """Draws a point under the upper bound of an envelope, and keeps it if it lies under the density too.

    Most points lie under the lower bound, and need no more. The rest meet the exact density, so the size of the
    envelope's cells sets the speed and leaves no trace in the distribution.
    """

    def __init__(self, state: State, phases: int | None) -> None:
        self._rho = state.density_matrix(state.dim)
        self._populations = state.populations(state.dim)
        self._symmetric = np.count_nonzero(self._rho) == np.count_nonzero(self._populations)
        self._kets = (state.kets if isinstance(state, Mixture) else np.asarray(state.ket(state.dim))[:, None])[
            : state.dim
        ]
        self.envelope = envelope(self._on_grid, self._populations, 1 if self._symmetric else phases)
        upper = self.envelope.upper
        self._sure = (self.envelope.lower / upper).astype(np.float32).ravel()
        # Row j's cumulative distribution runs from j to j + 1, so that one search serves all rows.
        areas = np.cumsum(upper, axis=1)
        self._edges = np.append(0, areas / areas[:, -1:] + np.arange(len(upper))[:, None])
        self._slots = 1 << upper.shape[1].bit_length()
        # The guide holds the cell in which each 1/slots of a row begins, which is nearly always the end of the search.
        slots_per_cell = np.diff(np.ceil(self._edges * self._slots)).astype(np.intp)
        self._guide = np.repeat(np.arange(upper.size, dtype=np.int32), slots_per_cell)

    def __call__(self, phi: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        x, rejected = self._attempt(phi, rng)
        while len(rejected):
            x[rejected], again = self._attempt(phi[rejected], rng)
            rejected = rejected[again]
        return x

    def density(self, x: np.ndarray, phi: np.ndarray) -> np.ndarray:
        """p(x_i|φ_i) = Σ_k |Σ_n B_nk e^{−inφ} ψ_n(x)|², point by point."""
        dim = len(self._rho)
        psi = wavefunctions(dim, x)
        if self._symmetric:
            return self._populations @ psi**2
        turn = np.exp(-1j * phi)
        if self._kets.shape[1] > 1:
            amplitudes = self._kets.T @ (psi * np.vander(turn, dim, increasing=True).T)
            return np.sum(amplitudes.real**2 + amplitudes.imag**2, axis=0)
        amplitude = np.zeros_like(turn)
        for coefficient, row in zip(self._kets[::-1, 0], psi[::-1], strict=True):
            amplitude *= turn
            if coefficient:
                amplitude += coefficient * row
        return amplitude.real**2 + amplitude.imag**2

    def _on_grid(self, x: np.ndarray, phi: np.ndarray) -> np.ndarray:
        if self._symmetric:
            return self.density(x, phi)[None]
        if self._kets.shape[1] > 1:
            return quadrature_density(self._rho, x, phi)
        # A ket costs dim a node, where a matrix costs dim².
        turned = self._kets.T * np.vander(np.exp(-1j * phi), len(self._rho), increasing=True)
        return np.abs(turned @ wavefunctions(len(self._rho), x)) ** 2

    def _attempt(self, phi: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A candidate for each phase, and the positions of those that are rejected."""
        x, cells = self._propose(self.envelope.rows(phi), rng)
        height = rng.random(len(phi))
        doubtful = np.flatnonzero(height >= self._sure.take(cells))
        height = height[doubtful] * self.envelope.upper.take(cells[doubtful])
        kept = np.empty(len(doubtful), dtype=bool)
        batch = max(1024, (1 << 18) // len(self._rho))  # Keeps the wavefunctions in the cache.
        for first in range(0, len(doubtful), batch):
            part = slice(first, first + batch)
            kept[part] = height[part] < self.density(x[doubtful[part]], phi[doubtful[part]])
        return x, doubtful[~kept]

    def _propose(self, rows: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """x from the upper bound of each row, by inverting its cumulative distribution, and the cell that holds x."""
        u = rows + rng.random(len(rows)) * (1 - 2.0**-40)  # The sum must not round up into the next row.
        cells = self._guide.take((u * self._slots).astype(np.intp)).astype(np.intp)
        ends = self._edges[1:]
        cells += u >= ends.take(cells)
        late = np.flatnonzero(u >= ends.take(cells))
        cells[late] = np.searchsorted(ends, u[late], side="right")
        begin = self._edges.take(cells)
        position = (u - begin) / (ends.take(cells) - begin) + (cells - rows * self.envelope.upper.shape[1])
        return self.envelope.start + self.envelope.step * position, cells
