"""The log-likelihood L(ρ) = Σ n·log Tr(ρΠ) as the solvers see it, and the fit that they return.

The sum runs over the cells of an `experiment`: n is a cell's count, and Π its operator. N = Σ n. The operator
R = Σ n·Π/Tr(ρΠ) is the gradient of L. Here and in the solvers, D is the number of rows of ρ, for any number of modes.
"""

from dataclasses import dataclass

import numpy as np

from qhtcli.fitting.experiment import LinearModel


@dataclass(frozen=True, eq=False)
class StateFit:
    """What a solver returns."""

    rho: np.ndarray
    """(D, D) positive, with trace 1."""
    levels: np.ndarray
    """(D,): the level of each basis state, as in `LinearModel`."""
    log_likelihood: float
    bound: float
    """No state has a log-likelihood more than this above that of `rho`."""
    iterations: int
    is_flat: bool = False
    """Whether the likelihood was too flat for gradient descent. A fit of like data then begins with Newton's method."""
    has_settled: bool = False
    """Whether it ended because L no longer rose, and so needed no small `bound`."""

    @property
    def dim(self) -> int:
        """The dimension of each mode."""
        return int(self.levels.max()) + 1

    def populations_from(self, level: int) -> np.ndarray:
        """ρ_nn of the basis states that lie outside dimension `level`."""
        return np.diagonal(self.rho).real[self.levels >= level]


class Objective:
    """The function f(ρ) = Tr ρ − L(ρ)/N that the solvers minimise, at a point `rho` that they move by steps.

    Its minimum over all positive matrices has trace 1 by itself, so the solvers need no constraint on the trace.
    `gradient` is 1 − R/N, of shape (D, D). `frequencies` (n/N) and `probabilities` list the C cells that hold samples.
    """

    def __init__(self, model: LinearModel, counts: np.ndarray, rho: np.ndarray) -> None:
        self.model, self.samples = model, float(counts.sum())
        self._occupied = np.flatnonzero(counts)
        self.frequencies = counts.take(self._occupied) / self.samples
        self._weights = np.zeros(counts.shape)
        self._identity = np.eye(len(rho))
        self._move_to(rho, self.measure(rho))

    def measure(self, rho: np.ndarray) -> np.ndarray:
        """Tr(ρΠ) for the cells that hold samples, of shape (C,)."""
        return self.model.probabilities(rho).take(self._occupied)

    def operator(self, weights: np.ndarray) -> np.ndarray:
        """Σ weights·Π over the cells that hold samples, of shape (D, D), for `weights` of shape (C,)."""
        self._weights.ravel()[self._occupied] = weights
        return self.model.operator(self._weights)

    def step(self, change: np.ndarray, allowed: float) -> float:
        """Return f(ρ + Δ) − f(ρ) for Δ = `change`, and move there if that rise is at most `allowed`.

        It is computed as Tr Δ − Σ (n/N)·log(1 + Tr(ΔΠ)/Tr(ρΠ)), since at 10⁸ samples it is below the rounding of f.
        """
        shift = self.measure(change)
        ratios = shift / self.probabilities
        rise = float(change.trace().real - self.frequencies @ np.log1p(ratios)) if ratios.min() > -1 else np.inf
        if rise <= allowed:
            self._move_to(self.rho + change, self.probabilities + shift)
        return rise

    def _move_to(self, rho: np.ndarray, probabilities: np.ndarray) -> None:
        self.rho, self.probabilities = rho, probabilities
        self.gradient = self._identity - self.operator(self.frequencies / probabilities)

    @property
    def log_likelihood(self) -> float:
        """L of the normalised ρ."""
        return float(self.samples * self.frequencies @ np.log(self.probabilities / self.rho.trace().real))

    def bound(self) -> float:
        """λ_max(R) − N for the normalised ρ, which is at least L_max − L(ρ) (Glancy, Knill and Girard)."""
        largest = 1 - np.linalg.eigvalsh(self.gradient)[0]
        return max(0.0, float(self.samples * (largest * self.rho.trace().real - 1)))

    def fit(self, iterations: int) -> StateFit:
        """The present point, normalised, as the outcome of so many `iterations`."""
        trace = self.rho.trace().real
        rho = (self.rho + self.rho.conj().T) / (2 * trace)
        return StateFit(rho, self.model.levels, self.log_likelihood, self.bound(), iterations)
