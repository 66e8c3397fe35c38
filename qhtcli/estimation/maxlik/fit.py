"""The log-likelihood L = Σ n·log Tr(ρΠ), as every solver sees it, and what a solver returns.

The solvers minimise Tr ρ − L/N over positive ρ. At the minimum the trace is 1 by itself.
"""

from dataclasses import dataclass

import numpy as np

from qhtcli.estimation.maxlik.measurement import LinearModel


@dataclass(frozen=True, eq=False)
class Fit:
    """A density matrix, its log-likelihood, and a certified bound on what any other state could add to that."""

    rho: np.ndarray
    log_likelihood: float
    bound: float
    iterations: int
    is_flat: bool = False
    """Whether descent was too slow, so that a fit of like data had better begin with Newton's method."""


class Objective:
    """Tr ρ − L/N at a point that moves by steps.

    Only differences are compared, and they are computed as such: at 10⁸ samples they lie below the rounding of L.
    """

    def __init__(self, model: LinearModel, counts: np.ndarray, rho: np.ndarray) -> None:
        self.model, self.samples = model, float(counts.sum())
        self._occupied = np.flatnonzero(counts)
        self.frequencies = counts.take(self._occupied) / self.samples
        self._weights = np.zeros(counts.shape)
        self._identity = np.eye(model.dim)
        self._move_to(rho, self.measure(rho))

    def measure(self, rho: np.ndarray) -> np.ndarray:
        """Tr(ρΠ) for the cells that hold samples."""
        return self.model.probabilities(rho).take(self._occupied)

    def operator(self, weights: np.ndarray) -> np.ndarray:
        """Σ weights·Π over the cells that hold samples."""
        self._weights.ravel()[self._occupied] = weights
        return self.model.operator(self._weights)

    def step(self, change: np.ndarray, allowed: float) -> float:
        """The rise of the objective from adding `change` to ρ. The step is taken if that is at most `allowed`."""
        shift = self.measure(change)
        ratios = shift / self.probabilities
        rise = float(change.trace().real - self.frequencies @ np.log1p(ratios)) if ratios.min() > -1 else np.inf
        if rise <= allowed:
            self._move_to(self.rho + change, self.probabilities + shift)
        return rise

    def _move_to(self, rho: np.ndarray, probabilities: np.ndarray) -> None:
        self.rho, self.probabilities = rho, probabilities
        self.gradient = self._identity - self.operator(self.frequencies / probabilities)  # 1 − R/N

    def bound(self) -> float:
        """λ_max(R) − N ≥ L_max − L for the normalised ρ (Glancy, Knill and Girard)."""
        largest = 1 - np.linalg.eigvalsh(self.gradient)[0]
        return max(0.0, float(self.samples * (largest * self.rho.trace().real - 1)))

    def fit(self, iterations: int) -> Fit:
        trace = self.rho.trace().real
        log_likelihood = float(self.samples * self.frequencies @ np.log(self.probabilities / trace))
        return Fit((self.rho + self.rho.conj().T) / (2 * trace), log_likelihood, self.bound(), iterations)
