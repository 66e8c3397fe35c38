"""Maximum likelihood beside the RρR iteration, on the same binned samples of a cat and to the same certified bound.

Run as `python -m benchmarks.maxlik_speed`.
"""

import time
from collections.abc import Callable
from statistics import median

import numpy as np

import qhtcli
from benchmarks.timing import CAT, FIXED_PHASES
from qhtcli.core.result import Histogram
from qhtcli.fitting.solver import TOLERANCE, maximise
from qhtcli.homodyne.methods.maxlik.cells import coarsen
from qhtcli.parallel.blas import one_thread
from qhtcli.physics.quadratures.measurement import product_expansion
from qhtcli.physics.quadratures.wavefunctions import wavefunctions

SAMPLES, DIM, STEP = 10**6, 20, 1 / 32

Solver = Callable[[Histogram], int]
"""Sets up its model, fits to the bound, and returns the iterations."""


def ours(histogram: Histogram) -> int:
    product_expansion.cache_clear()
    cells = coarsen(histogram, DIM, 1.0)
    fit = maximise(cells.model(DIM), cells.counts)
    if fit.bound > TOLERANCE:
        raise RuntimeError(f"the fit stopped at a bound of {fit.bound}")
    return fit.iterations


def usual_rrr(histogram: Histogram) -> int:
    """Each occupied cell is the projector at its centre, and the sums over cells are two matrix products."""
    rows, bins = np.nonzero(histogram.counts)
    counts = histogram.counts[rows, bins]
    kets = wavefunctions(DIM, histogram.x)[:, bins] * np.exp(1j * np.outer(np.arange(DIM), histogram.phases[rows]))
    bras = kets.conj()
    return _iterate(lambda rho: (kets * (counts / np.einsum("nc,nc->c", bras, rho @ kets).real)) @ bras.T)


def factored_rrr(histogram: Histogram) -> int:
    """RρR on our own model of the measurement, which shows what the solver alone gains."""
    cells = coarsen(histogram, DIM, 1.0)
    model, empty = cells.model(DIM), cells.counts == 0
    return _iterate(lambda rho: model.operator(cells.counts / (model.probabilities(rho) + empty)))


def _iterate(r_of: Callable[[np.ndarray], np.ndarray]) -> int:
    rho = np.eye(DIM, dtype=complex) / DIM
    for iteration in range(10**6):
        r = r_of(rho)
        if iteration % 10 == 0 and np.linalg.eigvalsh(r)[-1] - SAMPLES <= TOLERANCE:
            return iteration
        rho = r @ rho @ r
        rho = (rho + rho.conj().T) / (2 * rho.trace().real)
    raise RuntimeError("RρR did not reach the bound")


def binned_cat(seed: int) -> Histogram:
    samples = qhtcli.simulate(CAT, SAMPLES, phases=FIXED_PHASES, seed=seed)
    edges = np.arange(-200, 201) * STEP
    counts = np.array([np.histogram(samples.x[j::FIXED_PHASES], edges)[0] for j in range(FIXED_PHASES)])
    rows = np.ones(FIXED_PHASES)
    return Histogram(counts, edges[:-1] + STEP / 2, STEP, samples.phi[:FIXED_PHASES], 0 * rows, rows)


def _timed(solver: Solver, histogram: Histogram) -> tuple[float, int]:
    with one_thread():
        start = time.process_time()
        iterations = solver(histogram)
        return time.process_time() - start, iterations


def measure(repeats: int) -> list[tuple[float, float]]:
    """CPU seconds of our fit and of the usual RρR, on new samples for each repeat."""
    return [(_timed(ours, data)[0], _timed(usual_rrr, data)[0]) for data in map(binned_cat, range(repeats))]


def main(repeats: int = 9) -> None:
    solvers = {"qhtcli": ours, "RρR, a projector a cell": usual_rrr, "RρR on qhtcli's model": factored_rrr}
    runs = np.array([[_timed(solver, data) for solver in solvers.values()] for data in map(binned_cat, range(repeats))])
    print("| Solver | Iterations | CPU time | Times as long (least to most) |\n|---|---|---|---|")
    for name, (seconds, iterations) in zip(solvers, runs.transpose(1, 2, 0), strict=True):
        ratios = seconds / runs[:, 0, 0]
        spread = f"{median(ratios):.0f} ({min(ratios):.0f} to {max(ratios):.0f})"
        print(f"| {name} | {median(iterations):.0f} | {1000 * median(seconds):.0f} ms | {spread} |")


if __name__ == "__main__":
    main()
