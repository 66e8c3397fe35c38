"""Maximise L = Σ n·log Tr(ρΠ) over density matrices, until a certified bound says that the top is near."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qhtcli.estimation.maxlik.lbfgs import Curvature
from qhtcli.estimation.maxlik.measurement import LinearModel
from qhtcli.physics.merit import square_root

TOLERANCE = 0.1
"""On L_max − L. A shift of one standard error costs 0.5."""

MAX_ITERATIONS = 20_000


@dataclass(frozen=True, eq=False)
class Fit:
    """A density matrix, its log-likelihood, and the bound λ_max(R) − N on what any other state could add to that."""

    rho: np.ndarray
    log_likelihood: float
    bound: float
    iterations: int


def maximise(
    model: LinearModel,
    counts: np.ndarray,
    start: np.ndarray | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> Fit:
    """Fit `counts`, from the maximally mixed state or from a fit `start` of any dimension."""
    point = _Point(model, counts, _starting_factor(start, model.dim, counts.sum()))
    curvature = Curvature(2 * model.dim**2)
    iterations, stalled = 0, False
    while (bound := point.bound()) > tolerance and iterations < max_iterations and not stalled:
        precondition = point.preconditioner()
        # The preconditioner and the bound cost several steps each, and age more slowly as the fit settles.
        for _ in range(min(2 + iterations // 3, 8 + iterations // 20, max_iterations - iterations)):
            gradient = point.gradient
            step = point.advance(curvature.descent(gradient, precondition))
            if stalled := step is None:
                break
            curvature.record(step, point.gradient - gradient)
            iterations += 1
    return Fit(point.rho(), point.log_likelihood(), bound, iterations)


def _starting_factor(start: np.ndarray | None, dim: int, samples: float) -> np.ndarray:
    """A factor of full rank, since a column that is zero has no gradient and stays zero."""
    rho = np.eye(dim, dtype=complex) / dim
    if start is not None:
        shared = min(dim, len(start))
        rho *= 0.3 / np.sqrt(samples)
        rho[:shared, :shared] += start[:shared, :shared]
    return np.ascontiguousarray(square_root(rho / rho.trace()))


class _Point:
    """A factor A of ρ = AA†, on its way to the minimum of Tr ρ − L/N, where the trace is 1 by itself."""

    def __init__(self, model: LinearModel, counts: np.ndarray, factor: np.ndarray) -> None:
        self._model, self._factor, self._samples = model, factor, float(counts.sum())
        self._occupied = np.flatnonzero(counts)
        self._frequencies = counts.take(self._occupied) / self._samples
        self._weights = np.zeros(counts.shape)
        self._identity = np.eye(model.dim)
        self._probabilities = model.probabilities(factor @ factor.conj().T).take(self._occupied)
        self._differentiate()

    def _differentiate(self) -> None:
        self._weights.ravel()[self._occupied] = self._frequencies / self._probabilities
        self._slack = self._identity - self._model.operator(self._weights)  # 1 − R/N
        self.gradient = _flat(self._slack @ self._factor)

    def _trace(self) -> float:
        return float(np.vdot(self._factor, self._factor).real)

    def rho(self) -> np.ndarray:
        product = self._factor @ self._factor.conj().T
        return (product + product.conj().T) / (2 * self._trace())

    def log_likelihood(self) -> float:
        return float(self._samples * self._frequencies @ np.log(self._probabilities / self._trace()))

    def bound(self) -> float:
        """λ_max(R) − N ≥ L_max − L (Glancy, Knill and Girard, 2012)."""
        largest = 1 - np.linalg.eigvalsh(self._slack)[0]
        return max(0.0, float(self._samples * (largest * self._trace() - 1)))

    def preconditioner(self) -> Callable[[np.ndarray], np.ndarray]:
        """Divide by a model of the Hessian, in the basis that makes both ρ and the slack diagonal at the optimum.

        Element (i, k) of A has a curvature near λ_i + λ_k from the data, and slack_ii from the edge of the physical
        states. These span a factor of N, which is what makes RρR and plain L-BFGS slow.
        """
        _, left = np.linalg.eigh(self._factor @ self._factor.conj().T - 0.1 * self._slack)
        to_left = left.conj().T
        rotated = to_left @ self._factor
        u, _, vh = np.linalg.svd(rotated)
        from_right = u @ vh
        right = from_right.conj().T
        populations = (abs(rotated) ** 2).sum(axis=1)
        slack = abs((left.conj() * (self._slack @ left)).sum(axis=0).real)
        floor = abs(np.linalg.eigvalsh(self._slack)[0]) + 1e-16
        inverse = 1 / (0.3 * (populations + populations[:, None]) + slack[:, None] + floor)
        return lambda vector: _flat(left @ (inverse * (to_left @ self._matrix(vector) @ right)) @ from_right)

    def advance(self, step: np.ndarray) -> np.ndarray | None:
        """Take as much of `step` as lowers the objective enough, and return that. None if rounding forbids any."""
        for _ in range(40):
            slope, move = 2 * float(self.gradient @ step), self._matrix(step)
            if not slope < 0:
                return None
            # Differences are computed as such: at 10⁸ samples they lie below the rounding of L itself.
            half = move @ (self._factor + move / 2).conj().T
            change = self._model.probabilities(half + half.conj().T).take(self._occupied)
            ratios = change / self._probabilities
            rise = 2 * half.trace().real - self._frequencies @ np.log1p(ratios) if ratios.min() > -1 else np.inf
            if rise <= 1e-4 * slope:
                self._factor, self._probabilities = self._factor + move, self._probabilities + change
                self._differentiate()
                return step
            step = step * max(0.1, slope / (2 * (slope - rise)))
        return None

    def _matrix(self, vector: np.ndarray) -> np.ndarray:
        return vector.view(complex).reshape(self._factor.shape)


def _flat(matrix: np.ndarray) -> np.ndarray:
    return matrix.ravel().view(float)
