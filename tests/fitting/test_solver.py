import numpy as np
import pytest

from qhtcli.fitting.solver import Curvature, maximise
from qhtcli.homodyne.methods.maxlik.cells import coarsen
from qhtcli.physics.loss import loss_adjoint
from qhtcli.physics.quadratures.wavefunctions import wavefunctions
from tests.histograms import draw


def written_out(cells, dim, rho):
    """L and λ_max(R) − N, with the operator of every cell formed in full."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    psi = wavefunctions(dim, cells.x[:, None] + nodes * cells.step / 2)
    bins = loss_adjoint(np.einsum("nig,mig,g->inm", psi, psi, weights * cells.step / 2), cells.efficiency)
    d = np.subtract.outer(np.arange(dim), np.arange(dim))
    turns = np.where(d > 0, cells.harmonics[:, abs(d)].conj(), cells.harmonics[:, abs(d)])
    row, column = np.nonzero(cells.counts)
    operators, counts = turns[row] * bins[column], cells.counts[row, column]
    probabilities = np.einsum("cnm,mn->c", operators, rho).real
    r = np.tensordot(counts / probabilities, operators, 1)
    return counts @ np.log(probabilities), np.linalg.eigvalsh(r)[-1] - counts.sum()


@pytest.mark.parametrize(
    ("state", "samples", "phases", "efficiency", "dim", "is_flat"),
    [
        ("cat:alpha=1+1j", 10**6, 12, 1.0, 16, False),
        ("coherent:alpha=1+0.5j", 10**8, "random", 1.0, 16, False),
        ("coherent:alpha=1+0.5j", 20, "random", 0.9, 8, False),
        ("thermal:nbar=0.5", 10**8, 14, 0.3, 14, True),
        ("thermal:nbar=0.5", 10**7, 4, 1.0, 14, True),
        ("thermal:nbar=2", 10**8, "none", 0.5, 40, False),
        ("vacuum", 100, 3, 1.0, 1, False),
    ],
)
def test_the_fit_is_a_state_and_its_bound_is_true(state, samples, phases, efficiency, dim, is_flat):
    cells = coarsen(draw(state, samples, phases, efficiency), dim, efficiency)
    fit = maximise(cells.model(dim), cells.counts)
    log_likelihood, bound = written_out(cells, dim, fit.rho)
    assert fit.is_flat == is_flat
    assert max(fit.bound, bound) <= 0.1
    # The bound is λ_max(R) − N, and the rarest cells round R by up to 2·10⁻¹¹ of itself.
    assert fit.bound == pytest.approx(bound, abs=1e-6 + 1e-10 * samples)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-3)
    assert np.array_equal(fit.rho, fit.rho.conj().T)
    assert fit.rho.trace() == pytest.approx(1, abs=1e-14)
    assert np.linalg.eigvalsh(fit.rho)[0] > -1e-14


def test_a_fit_that_is_cut_short_says_how_much_it_may_lack():
    cells = coarsen(draw("cat:alpha=1+1j", 10**6, 12), 16, 1.0)
    short, full = (maximise(cells.model(16), cells.counts, max_iterations=most) for most in (8, 100))
    assert short.iterations == 8
    assert full.bound <= 0.1 < full.log_likelihood - short.log_likelihood <= short.bound


def test_the_compact_form_is_bfgs_on_the_newest_pairs():
    random = np.random.default_rng(2)
    hessian, steps, gradient = np.diag(np.arange(1.0, 7)), random.normal(size=(5, 6)), random.normal(size=6)
    curvature = Curvature(6, memory=3)
    for step in steps:
        curvature.record(step, hessian @ step)
    curvature.record(gradient, -gradient)
    inverse = np.eye(6) * (steps[-1] @ hessian @ steps[-1]) / np.sum((hessian @ steps[-1]) ** 2)
    for step in steps[-3:]:
        product = step @ hessian @ step
        projector = np.eye(6) - np.outer(step, hessian @ step) / product
        inverse = projector @ inverse @ projector.T + np.outer(step, step) / product
    np.testing.assert_allclose(curvature.descent(gradient, lambda vector: vector), -inverse @ gradient)
