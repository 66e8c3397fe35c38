"""A primal-dual interior-point method, for a likelihood that heavy loss or few phases leave nearly flat.

It follows ρS = μ·1 towards μ = 0, where S stands for the gradient 1 − R/N. Each Newton step costs dim⁶, but their
number does not grow with the condition. Steps are written Δρ = A X A†, in a frame A with AA† = ρ and A†SA diagonal.
"""

import numpy as np

from qhtcli.estimation.maxlik.likelihood import Objective

_MAX_STEPS = 100
_TO_EDGE = 0.95
"""How much of the way to the edge of the positive matrices a step may go."""


def follow_path(objective: Objective, tolerance: float) -> int:
    """Move `objective`, from a ρ well inside the positive matrices, until its bound is within `tolerance`."""
    dim = objective.model.dim
    least_barrier = 0.3 * tolerance / (objective.samples * dim)  # On the path, the bound is below N·μ·dim.
    values, vectors = np.linalg.eigh(objective.rho)
    frame = vectors * np.sqrt(values)
    slack = np.full(dim, max(abs(frame.conj().T @ objective.gradient @ frame).max(), least_barrier))
    hessian, reduction = _Hessian(objective, frame), 0.5
    for steps in range(_MAX_STEPS):
        if objective.bound() <= tolerance:
            return steps
        if hessian.is_stale(objective):
            hessian = _Hessian(objective, frame)
        barrier = max(reduction * slack.mean(), least_barrier)
        residual = barrier * np.eye(dim) - frame.conj().T @ objective.gradient @ frame
        coupling = (slack + slack[:, None]) / 2
        change = hessian.solve(coupling, residual)
        length = _line_search(objective, frame, change, barrier, -float(np.vdot(residual, change).real))
        if not length:
            return steps
        slack_change = np.diag(barrier - slack) - coupling * change
        slack_length = _longest(np.linalg.eigvalsh(slack_change / np.sqrt(np.outer(slack, slack))))
        root = np.linalg.cholesky(np.eye(dim) + length * change)
        slack, vectors = np.linalg.eigh(root.conj().T @ (np.diag(slack) + slack_length * slack_change) @ root)
        slack = np.maximum(slack, 1e-3 * barrier)
        frame = frame @ root @ vectors
        hessian.transform(root @ vectors)
        reduction = max(0.1, (1 - min(length, slack_length)) ** 2)
    return _MAX_STEPS


def _longest(eigenvalues: np.ndarray) -> float:
    """The length t ≤ 1 that keeps 1 + t·eigenvalues safely positive."""
    return _TO_EDGE / max(_TO_EDGE, -float(eigenvalues.min()))


def _line_search(objective: Objective, frame: np.ndarray, change: np.ndarray, barrier: float, slope: float) -> float:
    """Step along `change` so that the objective minus barrier·log det ρ falls. Returns the length, or 0."""
    eigenvalues = np.linalg.eigvalsh(change)
    full = frame @ change @ frame.conj().T
    for length in _longest(eigenvalues) / 2.0 ** np.arange(30):
        allowed = 1e-4 * length * slope + barrier * np.log1p(length * eigenvalues).sum()
        if objective.step(length * (full + full.conj().T) / 2, allowed) <= allowed:
            return float(length)
    return 0


class _Hessian:
    """The second derivative of the objective as Σ |B_a)(B_a|, with Hermitian B_a that follow the frame."""

    def __init__(self, objective: Objective, frame: np.ndarray) -> None:
        dim = len(frame)
        self._probabilities = objective.probabilities
        weights = objective.frequencies / objective.probabilities**2
        directions = frame @ _hermitian(np.eye(dim**2).reshape(-1, dim, dim)) @ frame.conj().T
        responses = np.array([objective.operator(weights * objective.measure(each)) for each in directions])
        matrix = _real(frame.conj().T @ responses @ frame).reshape(dim**2, -1)
        root = np.linalg.cholesky(matrix + 1e-12 * matrix.max() * np.eye(dim**2)).T
        self._terms = _hermitian(root.reshape(-1, dim, dim))

    def is_stale(self, objective: Objective) -> bool:
        """The data pins the probabilities long before it pins ρ, so one Hessian serves for many steps."""
        return bool(abs(np.log(objective.probabilities / self._probabilities)).max() > 1.5)

    def transform(self, matrix: np.ndarray) -> None:
        self._terms = matrix.conj().T @ self._terms @ matrix

    def solve(self, diagonal: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """X with Hessian(X) + diagonal∘X = residual."""
        rows = _real(self._terms).reshape(residual.size, -1)
        solution = np.linalg.solve(rows.T @ rows + np.diag(diagonal.ravel()), _real(residual).ravel())
        return _hermitian(solution.reshape(residual.shape))


def _real(hermitian: np.ndarray) -> np.ndarray:
    """Re + Im: all of a Hermitian matrix as a real one, with the same norm."""
    return hermitian.real + hermitian.imag


def _hermitian(real: np.ndarray) -> np.ndarray:
    return ((1 + 1j) * real + (1 - 1j) * real.swapaxes(-1, -2)) / 2
