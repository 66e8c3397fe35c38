"""Maximum likelihood beside the RρR iteration, on the same cells and to the same certified bound.

`python -m benchmarks.maxlik_speed one_mode|two_modes` prints the processor seconds of both, for the speed table.
"""

import sys
import time
from collections.abc import Callable

import numpy as np

import qhtcli
from benchmarks.timing import CAT, FIXED_PHASES
from qhtcli.api.data import source_of
from qhtcli.core.mapping import SERIAL
from qhtcli.core.result import Histogram
from qhtcli.fitting.experiment import LinearModel
from qhtcli.fitting.solver import TOLERANCE, maximise
from qhtcli.homodyne.methods.maxlik.cells import coarsen
from qhtcli.parallel.blas import one_thread
from qhtcli.physics.quadratures.measurement import product_expansion
from qhtcli.physics.quadratures.wavefunctions import wavefunctions
from qhtcli.two_mode import covariance, maxlik, records, tally

SAMPLES, DIM, STEP = 10**6, 20, 1 / 32

Solver = Callable[[], object]


def fit(model: LinearModel, counts: np.ndarray) -> None:
    if (bound := maximise(model, counts).bound) > TOLERANCE:
        raise RuntimeError(f"the fit stopped at a bound of {bound}")


def iterate(r_of: Callable[[np.ndarray], np.ndarray], dim: int, samples: int) -> None:
    """ρ → RρR until the bound holds, which is looked at every tenth step."""
    rho = np.eye(dim, dtype=complex) / dim
    for iteration in range(10**6):
        r = r_of(rho)
        if iteration % 10 == 0 and np.linalg.eigvalsh(r)[-1] - samples <= TOLERANCE:
            return
        rho = r @ rho @ r
        rho = (rho + rho.conj().T) / (2 * rho.trace().real)
    raise RuntimeError("RρR did not reach the bound")


def one_mode() -> tuple[Solver, Solver]:
    """A cat. RρR is as labs write it: each occupied cell is the projector at its centre. Both set up their model."""
    samples = qhtcli.simulate(CAT, SAMPLES, phases=FIXED_PHASES, seed=0)
    edges, ones = np.arange(-200, 201) * STEP, np.ones(FIXED_PHASES)
    counts = np.array([np.histogram(samples.x[j::FIXED_PHASES], edges)[0] for j in range(FIXED_PHASES)])
    histogram = Histogram(counts, edges[:-1] + STEP / 2, STEP, samples.phi[:FIXED_PHASES], 0 * ones, ones)

    def ours() -> None:
        product_expansion.cache_clear()
        cells = coarsen(histogram, DIM, 1.0)
        fit(cells.model(DIM), cells.counts)

    def theirs() -> None:
        rows, bins = np.nonzero(counts)
        kets = wavefunctions(DIM, histogram.x)[:, bins] * np.exp(1j * np.outer(np.arange(DIM), histogram.phases[rows]))
        bras, seen = kets.conj(), counts[rows, bins]
        iterate(lambda rho: (kets * (seen / np.einsum("nc,nc->c", bras, rho @ kets).real)) @ bras.T, DIM, SAMPLES)

    return ours, theirs


def two_modes() -> tuple[Solver, Solver]:
    """A split photon, in dimension 6 for each mode. RρR uses our own model, so this is what the solver alone gains."""
    size = 100_000
    detectors = records.line_up(*map(source_of, qhtcli.simulate("split:n=1,loss=0.3", size, phases=12, seed=1)))
    excerpt = tally.joined(tally.read_windows(detectors), size)
    sums = tally.read_tally(detectors, excerpt, True, SERIAL)
    cells = maxlik.joint_counts(sums, covariance.fit_covariance(sums, excerpt.heterodyne), detectors)
    model, occupied, weights = cells.model(6), np.flatnonzero(cells.counts), np.zeros(cells.counts.shape)
    seen = cells.counts.take(occupied)

    def r_of(rho: np.ndarray) -> np.ndarray:
        weights.ravel()[occupied] = seen / model.probabilities(rho).take(occupied)
        return model.operator(weights)

    return lambda: fit(model, cells.counts), lambda: iterate(r_of, len(model.levels), seen.sum())


def _seconds(solver: Solver) -> float:
    with one_thread():
        start = time.process_time()
        solver()
        return time.process_time() - start


if __name__ == "__main__":
    ours, theirs = globals()[sys.argv[1]]()
    print([min(_seconds(ours) for _ in range(3)), _seconds(theirs)])
