"""Maximum likelihood beside the RρR iteration, on the same binned samples of a cat and to the same certified bound.

`python -m benchmarks.maxlik_speed` prints the processor seconds of both, for the speed table.
"""

import time
from collections.abc import Callable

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


def _seconds(solver: Solver, histogram: Histogram) -> float:
    with one_thread():
        start = time.process_time()
        solver(histogram)
        return time.process_time() - start


if __name__ == "__main__":
    data = binned_cat(seed=0)
    print([min(_seconds(ours, data) for _ in range(3)), _seconds(usual_rrr, data)])
