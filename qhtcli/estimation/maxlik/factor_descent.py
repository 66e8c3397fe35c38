"""Preconditioned L-BFGS on a factor A of ρ = AA†: cheap steps, and few of them for most data."""

from collections.abc import Callable

import numpy as np

from qhtcli.estimation.maxlik.fit import Objective
from qhtcli.estimation.maxlik.lbfgs import Curvature
from qhtcli.physics.merit import square_root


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
