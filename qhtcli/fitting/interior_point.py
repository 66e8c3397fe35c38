"""A primal-dual interior-point method, for a likelihood that heavy loss or few phases leave nearly flat.

At the maximum ρS = 0, where S ≥ 0 is the gradient 1 − R/N. The method follows the path ρS = μ·1, which lies inside the
positive matrices, while it lowers the barrier μ towards zero. S is a variable of its own on the way, called the slack.
Each Newton step costs D⁶ in dimension D, but their number does not grow as the likelihood gets flatter.

Steps are written Δρ = A X A†, in a frame A with AA† = ρ and A†SA diagonal, so that ρ stays positive while 1 + X does.
"""

import numpy as np

from qhtcli.fitting.likelihood import Objective

SUFFICIENT_FALL = 1e-4
"""A step must gain this share of what its slope promises: Armijo's rule, with the usual constant."""

HALVINGS = 0.5 ** np.arange(30)
"""The lengths that a line search tries in turn. A step shorter than 10⁻⁹ is lost in rounding."""

_MAX_STEPS = 100
"""Several times what the path takes. It only ends a fit in which rounding prevents any progress."""

_TO_EDGE = 0.95
"""How much of the way to the edge of the positive matrices a step may go. From the edge itself there is no way back."""

_STALE = 1.5
"""The Hessian is rebuilt once the logarithm of a cell's probability has moved this far. It costs many steps."""


def follow_path(objective: Objective, tolerance: float) -> int:
    """Move `objective`, from a ρ well inside the positive matrices, until its bound is within `tolerance`.

    With s the diagonal of A†SA, each step solves Hessian(X) + X_ik·(s_i + s_k)/2 = μ·1 − A†(1 − R/N)A for the
    Hermitian X, of shape (D, D). μ then falls the further, the longer the step could be. Returns the number of steps.
    """
    dim = len(objective.rho)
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
    """The greatest length t ≤ 1 of a step X, with these eigenvalues, that keeps 1 + tX safely positive."""
    return _TO_EDGE / max(_TO_EDGE, -float(eigenvalues.min()))


def _line_search(objective: Objective, frame: np.ndarray, change: np.ndarray, barrier: float, slope: float) -> float:
    """Step along `change` so that the objective minus barrier·log det ρ falls. Returns the length, or 0."""
    eigenvalues = np.linalg.eigvalsh(change)
    full = frame @ change @ frame.conj().T
    for length in _longest(eigenvalues) * HALVINGS:
        allowed = SUFFICIENT_FALL * length * slope + barrier * np.log1p(length * eigenvalues).sum()
        if objective.step(length * (full + full.conj().T) / 2, allowed) <= allowed:
            return float(length)
    return 0


class _Hessian:
    """The second derivative of the objective along X: Σ (n/N)·(Tr(A X A† Π)/Tr(ρΠ))², summed over the cells.

    It is kept as Σ_a Tr(B_a X)², with D² Hermitian matrices B_a, because those are cheap to carry into a new frame.
    """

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
        """Whether to rebuild it. The probabilities settle long before ρ does, so one Hessian serves many steps."""
        return bool(abs(np.log(objective.probabilities / self._probabilities)).max() > _STALE)

    def transform(self, matrix: np.ndarray) -> None:
        """Follow a change of the frame from A to A·matrix."""
        self._terms = matrix.conj().T @ self._terms @ matrix

    def solve(self, diagonal: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """The X with Hessian(X)[i, k] + diagonal[i, k]·X[i, k] = residual[i, k]. All are of shape (D, D)."""
        rows = _real(self._terms).reshape(residual.size, -1)
        solution = np.linalg.solve(rows.T @ rows + np.diag(diagonal.ravel()), _real(residual).ravel())
        return _hermitian(solution.reshape(residual.shape))


def _real(hermitian: np.ndarray) -> np.ndarray:
    """Re + Im, a real matrix of the same norm. Nothing is lost, as Re is symmetric and Im antisymmetric."""
    return hermitian.real + hermitian.imag


def _hermitian(real: np.ndarray) -> np.ndarray:
    """The inverse of `_real`."""
    return ((1 + 1j) * real + (1 - 1j) * real.swapaxes(-1, -2)) / 2
