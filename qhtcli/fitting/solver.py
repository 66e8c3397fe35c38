"""Maximise the likelihood over density matrices, until a certified bound shows that the maximum is near.

`maximise` chooses among three methods, each of which moves an `Objective`, f(ρ) = Tr ρ − L(ρ)/N, downhill:

- `descend`, L-BFGS on a factor of ρ = AA†. Its steps are cheap, and most data needs few of them.
  Above dimension 40, A has only a few more columns than ρ has rank, which makes them cheaper still.
- `interior_point.follow_path`, Newton's method, where the likelihood is too flat for descent.
- `fit_populations`, for data that sees only the diagonal of ρ.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from qhtcli.core.mapping import Progress, no_progress
from qhtcli.fitting.experiment import LinearModel
from qhtcli.fitting.interior_point import HALVINGS, SUFFICIENT_FALL, follow_path
from qhtcli.fitting.likelihood import Objective, StateFit
from qhtcli.physics.merit import square_root

TOLERANCE = 0.1
"""A fit ends when L_max − L is certainly below this. Moving ρ by one standard error costs 0.5."""

MAX_ITERATIONS = 5000
"""A hundred times what a usual fit takes. A fit that is not done by then warns."""

WIDE = 40
"""A fit in a larger dimension is wide. The D⁴ numbers of Newton's Hessian would take hundreds of megabytes."""

_SPARE_COLUMNS = 8
"""Of a wide fit's factor, besides one for each eigenvector of its start. If over half fill up, more are added."""


_FIRST_STEPS = 25
"""A wide fit that has no start takes these with a square factor, to learn the rank."""

_STEPS_ON_ONE_FACTOR = 600
"""After these, or as many as all before, the spare columns are chosen afresh."""

_HOPELESS = 5
"""L cannot get to a goal that is this many times further than its last `_SETTLED_STEPS` took it."""

_SETTLED_GAIN = 0.03
_SETTLED_STEPS = 10
"""A wide fit has settled when so many steps gain less than this in L, and is then about 0.1 short of its maximum.
Its bound, which is of first order in the distance from there, would take several times as long to show that."""

_SAMPLES_IN_AN_EIGENVECTOR = 0.1
"""An eigenvalue counts towards the rank if N times it exceeds this. Below, it is what the solver's tolerance left."""

_MAX_POPULATION_STEPS = 200
_MAX_BACKTRACKS = 40
"""These two only end a loop in which rounding prevents any progress."""

_POPULATION_STEP = 0.9
"""A full Newton step could empty the only level that explains a rare sample, and is then slow to refill it."""


def maximise(
    model: LinearModel,
    counts: np.ndarray,
    start: StateFit | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    goal: float | None = None,
    progress: Progress = no_progress,
) -> StateFit:
    """The state that maximises L = Σ counts·log Tr(ρΠ) to within `tolerance`, for the operators Π of `model`.

    counts: one for each cell. start: an earlier fit in any dimension, or None for the maximally mixed state.
    goal: with one, a wide fit needs no certificate. It ends when L is past the goal, clearly cannot get there,
        or has settled. With an infinite goal only the last applies.
    """
    dim, samples = len(model.levels), counts.sum()
    # An earlier fit is blurred by about the noise of its eigenvalues, so that any of them can grow again.
    rho = np.eye(dim, dtype=complex) / dim if start is None else _with_full_rank(start, model, 0.3 / np.sqrt(samples))
    objective = Objective(model, counts, rho)
    if (densities := model.level_densities) is not None:
        return objective.fit(fit_populations(objective, densities[:, counts[0] > 0], tolerance))
    if dim > WIDE:
        return _maximise_wide(objective, counts, start, tolerance, max_iterations, _Ending(goal, tolerance, progress))
    # Newton's method takes about as long as this many steps of descent, which therefore get the first try.
    patience = max(100, dim**2)
    if patience >= max_iterations:
        return objective.fit(descend(objective, tolerance, max_iterations))
    known_flat = start is not None and start.is_flat and len(start.rho) == dim
    descent = objective.fit(0 if known_flat else descend(objective, tolerance, patience))
    if descent.bound <= tolerance:
        return descent
    # The interior-point method must start well inside the positive matrices: with each eigenvalue above its noise.
    share = min(0.1, dim * max(100 / samples, 0.1 / samples**0.5))
    objective = Objective(model, counts, _with_full_rank(descent, model, share))
    return replace(objective.fit(descent.iterations + follow_path(objective, tolerance)), is_flat=True)


@dataclass
class _Ending:
    """Follows a wide fit, shows its progress, and says when it may end without a certificate."""

    goal: float | None
    tolerance: float
    progress: Progress
    history: list[tuple[int, float, float]] = field(default_factory=list)
    """The number of steps, L and the bound, every few steps."""

    def __call__(self, steps: int, log_likelihood: float, bound: float) -> bool:
        self.history = [*(self.history if steps else ()), (steps, log_likelihood, bound)]
        if self.goal is None:  # The bound falls by about the same factor at each step.
            first, least = self.history[0][2], min(each[2] for each in self.history)
            self.progress("Fitting", int(100 * np.log(first / least) / np.log(first / self.tolerance)), 100)
            return False
        earlier = [value for when, value, _ in self.history if when <= steps - _SETTLED_STEPS]
        gain, gap = log_likelihood - earlier[-1] if earlier else np.inf, self.goal - log_likelihood
        return gap < 0 or gain < _SETTLED_GAIN or _HOPELESS * gain < gap < np.inf


def _maximise_wide(
    objective: Objective,
    counts: np.ndarray,
    start: StateFit | None,
    tolerance: float,
    max_iterations: int,
    ending: _Ending,
) -> StateFit:
    """Descend on a factor A of few columns. While A has columns to spare, its best AA† is the best of all states."""
    model, samples = objective.model, objective.samples
    iterations = descend(objective, tolerance, min(max_iterations, _FIRST_STEPS)) if start is None else 0
    columns = rank_of(objective.rho if start is None else start.rho, samples) + _SPARE_COLUMNS
    while True:
        factor = _thin_factor(objective, columns)
        objective = Objective(model, counts, factor @ factor.conj().T)
        # A certificate that takes longer than this may be waiting for a direction that A lacks.
        steps = min(max_iterations - iterations, max(_STEPS_ON_ONE_FACTOR, iterations))
        taken = descend(objective, tolerance, steps, factor, ending)
        iterations += taken
        fit = objective.fit(iterations)
        is_cramped = columns < len(factor) and rank_of(fit.rho, samples) > columns - _SPARE_COLUMNS // 2
        if fit.bound <= tolerance or iterations >= max_iterations or not (is_cramped or taken == steps):
            return replace(fit, has_settled=ending.goal is not None and iterations < max_iterations)
        columns *= 2 if is_cramped else 1


def _thin_factor(objective: Objective, columns: int) -> np.ndarray:
    """A of shape (D, `columns`) with AA† near ρ: its largest eigenvectors, and the directions that L gains most by."""
    factor = square_root(objective.rho)[:, -columns:]
    if columns < len(factor):
        spare = _SPARE_COLUMNS // 2
        factor[:, :spare] = np.linalg.eigh(objective.gradient)[1][:, :spare] / np.sqrt(objective.samples)
    return np.ascontiguousarray(factor)


def rank_of(rho: np.ndarray, samples: float) -> int:
    """The number of eigenvalues of a fit of so many `samples` that are more than the solver's leftovers."""
    return int(np.sum(np.linalg.eigvalsh(rho) * samples > _SAMPLES_IN_AN_EIGENVECTOR))


def _with_full_rank(fit: StateFit, model: LinearModel, share: float) -> np.ndarray:
    """ρ + share·1/D, normalised, after ρ is cut or padded to suit `model`. No solver can raise a zero eigenvalue."""
    blend = np.eye(len(model.levels), dtype=complex) * share / len(model.levels)
    target, source = model.levels < fit.dim, fit.levels <= model.levels.max()
    blend[np.ix_(target, target)] += fit.rho[np.ix_(source, source)]
    return blend / blend.trace()


def descend(
    objective: Objective,
    tolerance: float,
    max_iterations: int,
    factor: np.ndarray | None = None,
    is_done: Callable[[int, float, float], bool] | None = None,
) -> int:
    """Minimise f(AA†) over the matrix A by L-BFGS, until the bound is within `tolerance`. Returns the iterations.

    Every AA† is positive, so there is no constraint. The gradient in A is 2·(1 − R/N)·A; the code leaves out the 2.

    factor: A at the start, of shape (D, columns), if it is not square. is_done: is given the steps, L and the bound.
    """
    factor = np.ascontiguousarray(square_root(objective.rho)) if factor is None else factor
    gradient = _as_vector(objective.gradient @ factor)
    curvature = Curvature(len(gradient))
    iterations = 0
    while iterations < max_iterations and (bound := objective.bound()) > tolerance:
        if is_done and is_done(iterations, objective.log_likelihood, bound):
            break
        precondition = _preconditioner(objective, factor, bound / objective.samples)
        # The preconditioner and the bound cost several steps each, so they are renewed less often as the fit settles.
        for _ in range(min(2 + iterations // 3, 8 + iterations // 20, max_iterations - iterations)):
            step = _line_search(objective, factor, gradient, curvature.descent(gradient, precondition))
            if step is None:
                return iterations
            factor = factor + _as_matrix(step, factor)
            before, gradient = gradient, _as_vector(objective.gradient @ factor)
            curvature.record(step, gradient - before)
            iterations += 1
    return iterations


class Curvature:
    """The memory of L-BFGS: the last steps s and changes of gradient y, which stand for the inverse Hessian.

    It is the compact form of Byrd, Nocedal and Schnabel (1994). SciPy's minimisers do not allow a preconditioner that
    changes on the way.
    """

    def __init__(self, size: int, memory: int = 20) -> None:
        self._steps, self._changes = np.zeros((2, memory, size))
        self._products = np.zeros(memory)  # s_i·y_i
        self._inverse = np.zeros((memory, memory))  # Of the triangle s_i·y_j, where pair i is no newer than pair j.
        self._newest = -1

    def record(self, step: np.ndarray, change: np.ndarray) -> None:
        """Replace the oldest pair by this s and y, unless s·y ≤ 0: the function then curves downwards along s."""
        product = step @ change
        if product <= 0:
            return
        slot = self._newest = (self._newest + 1) % len(self._products)
        self._inverse[slot] = self._inverse[:, slot] = 0
        self._steps[slot], self._changes[slot], self._products[slot] = step, change, product
        self._inverse[:, slot] = -self._inverse @ (self._steps @ change) / product
        self._inverse[slot, slot] = 1 / product

    def descent(self, gradient: np.ndarray, precondition: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The step −H·gradient, where H is `precondition` after a BFGS update with each pair in the memory."""
        if self._newest < 0:
            return -precondition(gradient)
        change = self._changes[self._newest]
        scale = self._products[self._newest] / (change @ precondition(change))
        weights = self._inverse @ (self._steps @ gradient)
        guess = scale * precondition(gradient - weights @ self._changes)
        return -guess - (self._products * weights - self._changes @ guess) @ self._inverse @ self._steps


def _preconditioner(objective: Objective, factor: np.ndarray, floor: float) -> Callable[[np.ndarray], np.ndarray]:
    """A function that divides a change of A by the approximate curvature of f along each element.

    At the optimum ρ and G = 1 − R/N share their eigenvectors. In that basis, A[i, k] has the curvature
    0.3·(λ_i + λ_k) + G_ii + `floor`, with λ the eigenvalues of ρ. The first term comes from the data, and the second
    from the edge of the physical states. They span a factor of N, which is what makes RρR and plain L-BFGS slow. The
    factors 0.3 and 0.1 were tuned for speed: they do not move the maximum.
    """
    _, left = np.linalg.eigh(objective.rho - 0.1 * objective.gradient)
    to_left = left.conj().T
    rotated = to_left @ factor
    u, singular, vh = np.linalg.svd(rotated, full_matrices=False)
    is_thin = len(singular) < len(factor)
    from_right = vh if is_thin else u @ vh
    right = from_right.conj().T
    populations = (abs(rotated) ** 2).sum(axis=1)
    edge = abs((left.conj() * (objective.gradient @ left)).sum(axis=0).real)
    inverse = 1 / (0.3 * ((singular**2 if is_thin else populations) + populations[:, None]) + edge[:, None] + floor)
    return lambda vector: _as_vector(left @ (inverse * (to_left @ _as_matrix(vector, factor) @ right)) @ from_right)


def _line_search(objective: Objective, factor: np.ndarray, gradient: np.ndarray, step: np.ndarray) -> np.ndarray | None:
    """Shorten `step` until f falls enough, move there, and return the step taken. None if rounding forbids any."""
    for _ in range(_MAX_BACKTRACKS):
        slope, move = 2 * float(gradient @ step), _as_matrix(step, factor)
        if not slope < 0:
            break
        half = move @ (factor + move / 2).conj().T  # (A + M)(A + M)† − AA† is this plus its adjoint.
        rise = objective.step(half + half.conj().T, allowed=SUFFICIENT_FALL * slope)
        if rise <= SUFFICIENT_FALL * slope:
            return step
        step = step * max(0.1, slope / (2 * (slope - rise)))  # To the minimum of the parabola through what was seen.
    return None


def _as_vector(matrix: np.ndarray) -> np.ndarray:
    """A complex (D, D) matrix as 2D² real numbers."""
    return matrix.ravel().view(float)


def _as_matrix(vector: np.ndarray, like: np.ndarray) -> np.ndarray:
    return vector.view(complex).reshape(like.shape)


def fit_populations(objective: Objective, densities: np.ndarray, tolerance: float) -> int:
    """Minimise f over diagonal ρ by Newton's method (Wang, 2007), until the bound is within `tolerance`.

    densities: (D, C), the probability that Fock state n gives a sample in cell i. Returns the number of steps.
    """
    for steps in range(_MAX_POPULATION_STEPS):
        if objective.bound() <= tolerance:
            return steps
        change = np.diag(_newton_populations(objective, densities) - np.diagonal(objective.rho))
        slope = float(np.vdot(objective.gradient, change).real)
        trials = ((t * change, SUFFICIENT_FALL * t * slope) for t in _POPULATION_STEP * HALVINGS)
        if not any(objective.step(step, allowed) <= allowed for step, allowed in trials):
            return steps
    return _MAX_POPULATION_STEPS


def _newton_populations(objective: Objective, densities: np.ndarray) -> np.ndarray:
    """The D populations w ≥ 0 with Σw = 1 that minimise Σ (n/N)·(p(w)/p − 2)², by non-negative least squares.

    With p the present probabilities of the cells, that sum is −2L(w)/N to second order, apart from a constant.
    """
    from scipy.optimize import nnls

    residuals = (np.sqrt(objective.frequencies) * (densities / objective.probabilities - 2)).T
    # The residual is homogeneous in w, so a row that pulls Σw towards 1 changes only the scale of the solution.
    matrix = np.vstack([residuals, np.ones(len(densities))])
    norms = np.linalg.norm(matrix, axis=0)
    weights = nnls(matrix / norms, np.eye(1, len(matrix), len(residuals))[0], maxiter=100 * len(densities))[0] / norms
    return weights / weights.sum()
