"""Gaussian and degraded states, and parity, against Fock matrices that are built another way."""

import numpy as np
import pytest
from scipy.linalg import expm

import qhtcli
from qhtcli.core.errors import OptionError
from qhtcli.physics import merit
from qhtcli.physics.gaussian import as_gaussian
from qhtcli.physics.loss import apply_loss
from qhtcli.physics.observables import parse_observable
from qhtcli.physics.operators import Parity, moment
from qhtcli.physics.quadratures.density import quadrature_density
from qhtcli.physics.state_names import parse_state
from qhtcli.physics.wigner import wigner

SQUEEZED = "squeezed:db=6,angle=25deg,alpha=1+0.5j"


@pytest.mark.parametrize(
    "name", [SQUEEZED, "squeezed:db=13,angle=1", "squeezed:db=8,angle=2,alpha=6-5j", "thermal:nbar=2"]
)
@pytest.mark.parametrize("loss", [1e-9, 0.2])
def test_the_matrix_is_that_of_the_perfect_state_after_loss(name, loss):
    perfect, lossy = parse_state(name), parse_state(f"{name},loss={loss}")
    expected = apply_loss(perfect.density_matrix(perfect.dim + 60), 1 - loss)[: perfect.dim, : perfect.dim]
    assert np.abs(lossy.density_matrix(perfect.dim) - expected).max() < 1e-8
    assert lossy.dim <= perfect.dim + 1


def test_closed_forms_agree_with_the_matrix():
    state, other = parse_state(f"{SQUEEZED},loss=0.2"), parse_state("squeezed:db=3,angle=1,alpha=0.7+0.8j,loss=0.4")
    rho, axis = state.density_matrix(90), np.linspace(-2, 2, 5)
    for operator in (moment(0, 1), moment(1, 1), moment(0, 2), moment(3, 1), Parity(), Parity(0.6 + 0.9j)):
        assert state.expectation(operator) == pytest.approx(operator.expectation(rho), abs=1e-7)
    assert state.purity == pytest.approx(merit.purity(rho))
    assert state.wigner(axis, axis + 0.3) == pytest.approx(wigner(rho, axis, axis + 0.3), abs=1e-7)
    for second in (other, as_gaussian(parse_state(SQUEEZED))):
        assert state.fidelity(second) == pytest.approx(merit.fidelity(rho, second.density_matrix(90)), abs=1e-6)


def test_parity_is_the_displaced_one():
    alpha, lower = 0.7 - 0.4j, np.diag(np.sqrt(np.arange(1, 80)), 1)
    shift = expm(alpha * lower.T - np.conj(alpha) * lower)
    expected = shift @ np.diag((-1.0) ** np.arange(80)) @ shift.conj().T
    [operator] = parse_observable("parity:alpha=0.7-0.4i").operators
    assert np.abs(operator.matrix(20).elements - expected[:20, :20]).max() < 1e-10


@pytest.mark.parametrize("phases", [None, 6])
@pytest.mark.parametrize(
    "name",
    ["cat:alpha=1.2+0.5j,loss=0.2,phase_noise=15deg", f"{SQUEEZED},loss=0.3,phase_noise=0.2", "fock:n=1,loss=0.3"],
)
def test_samples_follow_the_degraded_matrix(name, phases):
    size, x = 40_000, np.linspace(-8, 8, 801)
    samples, state = qhtcli.simulate(name, size, phases=phases, seed=1), parse_state(name)
    angles = np.arange(phases or 64) * np.pi / (phases or 64)
    density = quadrature_density(state.density_matrix(state.dim), x, angles) * (x[1] - x[0])
    for power, harmonic in ((1, 1), (2, 0), (2, 2), (4, 0), (4, 4)):
        values = samples.x**power * np.exp(1j * harmonic * samples.phi)
        expected = np.mean(density @ x**power * np.exp(1j * harmonic * angles))
        assert abs(values.mean() - expected) < 4 * values.std() / np.sqrt(size)


def test_phase_noise_shrinks_the_amplitude_and_loss_keeps_a_coherent_state_pure():
    state = parse_state("coherent:alpha=1+0.5j,loss=0.19,phase_noise=0.3")
    assert moment(0, 1).expectation(state.density_matrix(30)) == pytest.approx((0.9 + 0.45j) * np.exp(-0.045))
    assert parse_state("coherent:alpha=1+0.5j,loss=0.19").ket(2)[1] == pytest.approx((0.9 + 0.45j) * np.exp(-0.50625))


def test_a_file_takes_a_loss_after_a_path_with_commas():
    state = parse_state("file:a,b.npy,loss=0.25", {"a,b.npy": np.array([0.0, 1.0])}.__getitem__)
    assert state.populations(3) == pytest.approx([0.25, 0.75, 0])


@pytest.mark.parametrize("name", ["fock:n=1,loss=15", "vacuum:loss=-0.1", "fock:n=1,phase_noise=-2deg"])
def test_impossible_imperfections_are_refused(name):
    with pytest.raises(OptionError, match=r"loss must be|phase_noise is"):
        parse_state(name)
