"""Maximise the likelihood over density matrices, until a certified bound says that the top is near.

The memory of L-BFGS, for a preconditioner that changes on the way, which SciPy's minimisers do not allow.

Preconditioned L-BFGS on a factor A of ρ = AA†: cheap steps, and few of them for most data.

The fit of a diagonal ρ: Newton's method, with each step a non-negative least-squares problem (Wang, 2007).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qhtcli.estimation.maxlik.interior_point import follow_path
from qhtcli.estimation.maxlik.likelihood import LinearModel, Objective, StateFit
from qhtcli.physics.merit import square_root

TOLERANCE = 0.1
"""On L_max − L. A shift of one standard error costs 0.5."""

MAX_ITERATIONS = 5000

_MAX_NEWTON_DIM = 40
"""Past it, the dim⁴ numbers of the Hessian take hundreds of megabytes."""


def maximise(
    model: LinearModel,
    counts: np.ndarray,
    start: StateFit | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> StateFit:
    """StateFit `counts`, from the maximally mixed state or from a `start` of any dimension."""
    dim, samples = model.dim, counts.sum()
    rho = np.eye(dim, dtype=complex) / dim if start is None else _blend(start.rho, dim, 0.3 / np.sqrt(samples))
    objective = Objective(model, counts, rho)
    if (densities := model.level_densities) is not None:
        return objective.fit(fit_populations(objective, densities[:, counts[0] > 0], tolerance))
    # Newton's method takes about as long as this many steps of descent, which therefore get the first try.
    patience = max(100, dim**2)
    if dim > _MAX_NEWTON_DIM or patience >= max_iterations:
        return objective.fit(descend(objective, tolerance, max_iterations))
    known_flat = start is not None and start.is_flat and len(start.rho) == dim
    descent = objective.fit(0 if known_flat else descend(objective, tolerance, patience))
    if descent.bound <= tolerance:
        return descent
    objective = Objective(
        model, counts, _blend(descent.rho, dim, min(0.1, dim * max(100 / samples, 0.1 / samples**0.5)))
    )
    return replace(objective.fit(descent.iterations + follow_path(objective, tolerance)), is_flat=True)


def _blend(rho: np.ndarray, dim: int, share: float) -> np.ndarray:
    """`rho`, cut or padded to `dim`, with a `share` of the maximally mixed state: the solvers need a full rank."""
    blend = np.eye(dim, dtype=complex) * share / dim
    common = min(dim, len(rho))
    blend[:common, :common] += rho[:common, :common]
    return blend / blend.trace()


class Curvature:
    """The last steps s and changes of gradient y, in the compact form of Byrd, Nocedal and Schnabel (1994)."""

    def __init__(self, size: int, memory: int = 20) -> None:
        self._steps, self._changes = np.zeros((2, memory, size))
        self._products = np.zeros(memory)
        self._inverse = np.zeros((memory, memory))  # Of the triangle s_i·y_j, where pair i is no newer than pair j.
        self._newest = -1

    def record(self, step: np.ndarray, change: np.ndarray) -> None:
        """Replace the oldest pair, unless the function curves the wrong way along this step."""
        product = step @ change
        if product <= 0:
            return
        slot = self._newest = (self._newest + 1) % len(self._products)
        self._inverse[slot] = self._inverse[:, slot] = 0
        self._steps[slot], self._changes[slot], self._products[slot] = step, change, product
        self._inverse[:, slot] = -self._inverse @ (self._steps @ change) / product
        self._inverse[slot, slot] = 1 / product

    def descent(self, gradient: np.ndarray, precondition: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The quasi-Newton step, with `precondition` as the inverse Hessian before any curvature is known."""
        if self._newest < 0:
            return -precondition(gradient)
        change = self._changes[self._newest]
        scale = self._products[self._newest] / (change @ precondition(change))
        weights = self._inverse @ (self._steps @ gradient)
        guess = scale * precondition(gradient - weights @ self._changes)
        return -guess - (self._products * weights - self._changes @ guess) @ self._inverse @ self._steps


def descend(objective: Objective, tolerance: float, max_iterations: int) -> int:
    """Move `objective`, from a ρ of full rank, until its bound is within `tolerance`. Returns the iterations."""
    factor = np.ascontiguousarray(square_root(objective.rho))
    gradient = _flat(objective.gradient @ factor)
    curvature = Curvature(len(gradient))
    iterations = 0
    while iterations < max_iterations and (bound := objective.bound()) > tolerance:
        precondition = _preconditioner(objective, factor, bound / objective.samples)
        # The preconditioner and the bound cost several steps each, and age more slowly as the fit settles.
        for _ in range(min(2 + iterations // 3, 8 + iterations // 20, max_iterations - iterations)):
            step = _line_search(objective, factor, gradient, curvature.descent(gradient, precondition))
            if step is None:
                return iterations
            factor = factor + _matrix(step, factor)
            before, gradient = gradient, _flat(objective.gradient @ factor)
            curvature.record(step, gradient - before)
            iterations += 1
    return iterations


def _preconditioner(objective: Objective, factor: np.ndarray, floor: float) -> Callable[[np.ndarray], np.ndarray]:
    """Divide by a model of the Hessian, in the basis that makes both ρ and G = 1 − R/N diagonal at the optimum.

    Element (i, k) of A has a curvature near λ_i + λ_k from the data, and G_ii from the edge of the physical states.
    These span a factor of N, which is what makes RρR and plain L-BFGS slow. The two constants are tuned, not critical.
    """
    _, left = np.linalg.eigh(objective.rho - 0.1 * objective.gradient)
    to_left = left.conj().T
    rotated = to_left @ factor
    u, _, vh = np.linalg.svd(rotated)
    from_right = u @ vh
    right = from_right.conj().T
    populations = (abs(rotated) ** 2).sum(axis=1)
    edge = abs((left.conj() * (objective.gradient @ left)).sum(axis=0).real)
    inverse = 1 / (0.3 * (populations + populations[:, None]) + edge[:, None] + floor)
    return lambda vector: _flat(left @ (inverse * (to_left @ _matrix(vector, factor) @ right)) @ from_right)


def _line_search(objective: Objective, factor: np.ndarray, gradient: np.ndarray, step: np.ndarray) -> np.ndarray | None:
    """Take as much of `step` as lowers the objective enough, and return that. None if rounding forbids any."""
    for _ in range(40):
        slope, move = 2 * float(gradient @ step), _matrix(step, factor)
        if not slope < 0:
            break
        half = move @ (factor + move / 2).conj().T
        rise = objective.step(half + half.conj().T, allowed=1e-4 * slope)
        if rise <= 1e-4 * slope:
            return step
        step = step * max(0.1, slope / (2 * (slope - rise)))
    return None


def _flat(matrix: np.ndarray) -> np.ndarray:
    return matrix.ravel().view(float)


def _matrix(vector: np.ndarray, like: np.ndarray) -> np.ndarray:
    return vector.view(complex).reshape(like.shape)


_MAX_STEPS = 200


def fit_populations(objective: Objective, densities: np.ndarray, tolerance: float) -> int:
    """Move `objective` until its bound is within `tolerance`. Level n falls in cell i with `densities[n, i]`."""
    for steps in range(_MAX_STEPS):
        if objective.bound() <= tolerance:
            return steps
        change = np.diag(_newton_target(objective, densities) - np.diagonal(objective.rho))
        slope = float(np.vdot(objective.gradient, change).real)
        # A full step could empty the only level that explains a rare sample, and Newton is slow to refill it.
        lengths = 0.9 / 2.0 ** np.arange(30)
        if not any(objective.step(t * change, 1e-4 * t * slope) <= 1e-4 * t * slope for t in lengths):
            return steps
    return _MAX_STEPS


def _newton_target(objective: Objective, densities: np.ndarray) -> np.ndarray:
    """The populations w ≥ 0 with Σw = 1 that minimise Σ f·(p(w)/p − 2)², which is −2L/N to second order."""
    from scipy.optimize import nnls

    residuals = (np.sqrt(objective.frequencies) * (densities / objective.probabilities - 2)).T
    # The residual is homogeneous in w, so a row that pulls Σw towards 1 changes only the scale of the solution.
    matrix = np.vstack([residuals, np.ones(len(densities))])
    norms = np.linalg.norm(matrix, axis=0)
    weights = nnls(matrix / norms, np.eye(1, len(matrix), len(residuals))[0], maxiter=100 * len(densities))[0] / norms
    return weights / weights.sum()
