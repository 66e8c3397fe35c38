import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.physics.loss import apply_loss, loss_adjoint
from qhtcli.physics.quadratures.wavefunctions import wavefunctions
from qhtcli.physics.states import Cat, Fock, Squeezed, Thermal, state_from_array

ALPHA = 1 + 0.5j


def test_squeezed_state_is_the_displaced_squeezed_vacuum():
    a = np.diag(np.sqrt(np.arange(1, 120)), 1)
    xi = 0.6 * np.exp(0.8j)
    operator = linalg.expm(ALPHA * a.T - np.conj(ALPHA) * a) @ linalg.expm((np.conj(xi) * a @ a - xi * a.T @ a.T) / 2)
    ket = Squeezed(ALPHA, 0.6, 0.4).ket(120)
    assert_allclose(ket[:40], operator[:40, 0], atol=1e-12)
    x = (a * np.exp(-0.4j) + a.T * np.exp(0.4j)) / 2
    assert np.vdot(ket, x @ x @ ket) - np.vdot(ket, x @ ket) ** 2 == pytest.approx(np.exp(-1.2) / 4)


@pytest.mark.parametrize("odd", [False, True])
def test_cat_is_the_normalised_sum(odd):
    ket = Squeezed(ALPHA).ket(40) + (-1) ** odd * Squeezed(-ALPHA).ket(40)
    assert_allclose(Cat(ALPHA, odd).ket(40), ket / np.linalg.norm(ket), atol=1e-14)


@pytest.mark.parametrize(
    ("state", "photons"),
    [
        (Squeezed(), 0),
        (Squeezed(10j), 100),
        (Squeezed(27, 1, 0), 729 + np.sinh(1) ** 2),
        (Squeezed(0, np.arcsinh(2)), 4),
        (Cat(1e-9, odd=True), 1),
        (Fock(999), 999),
        (Thermal(2), 2),
    ],
)
def test_dim_holds_the_state(state, photons):
    populations = state.density_matrix(state.dim).diagonal().real
    assert populations.sum() == pytest.approx(1, abs=2e-12)
    assert populations @ np.arange(state.dim) == pytest.approx(photons)


@pytest.mark.parametrize("state", [Squeezed(40), Squeezed(1e6), Thermal(100), Thermal(1e12), Squeezed(0, 10)])
def test_a_state_too_large_to_expand_has_no_dim(state):
    with pytest.raises(OptionError, match="past 1000 photons"):
        _ = state.dim


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_arrays_of_a_pure_state_have_a_ket(dtype):
    ket, rho = Squeezed(ALPHA).ket(20), Squeezed(ALPHA).density_matrix(20)
    for array in (ket, ket[:, None], rho):
        state = state_from_array(array.astype(dtype))
        assert abs(np.vdot(state.ket(20), ket)) == pytest.approx(1)
        assert_allclose(state.density_matrix(3), rho[:3, :3], atol=1e-6)


def test_a_mixed_array_is_padded_and_has_no_ket():
    rho = np.array([[0.6, 0.1j], [-0.1j, 0.4]])
    assert state_from_array(rho).ket(2) is None
    assert_allclose(state_from_array(rho).density_matrix(3), np.pad(rho, (0, 1)), atol=1e-15)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (["a"], "numbers"),
        ([], "shape"),
        (np.ones((2, 3)), "shape"),
        (np.ones(1001), "limit"),
        ([np.nan, 1], "finite"),
        ([0.5, 0.5], "norm"),
        ([[0.5, 0.2], [0, 0.5]], "Hermitian"),
        ([[1.1, 0], [0, -0.1]], "positive"),
        (np.zeros((2, 2)), "trace"),
    ],
)
def test_arrays_that_are_not_states(array, cause):
    with pytest.raises(QhtError, match=cause):
        state_from_array(array)


def test_wavefunctions_are_hermite_functions():
    x, n = np.linspace(-6, 6, 41), np.arange(30)[:, None]
    norm = (2 / np.pi) ** 0.25 / np.sqrt(2.0**n * special.factorial(n))
    assert_allclose(wavefunctions(30, x), norm * special.eval_hermite(n, np.sqrt(2) * x) * np.exp(-(x**2)), atol=1e-13)


def test_wavefunctions_stay_orthonormal_up_to_the_largest_dimension():
    psi = wavefunctions(1000, np.append(np.arange(-40, 40, 0.04), 1e9))[::37]
    assert_allclose(psi @ psi.T * 0.04, np.eye(len(psi)), atol=1e-11)


@pytest.mark.parametrize("efficiency", [0.01, 0.7, 1])
def test_loss_against_closed_forms(efficiency):
    dimmed = Squeezed(ALPHA * efficiency**0.5).density_matrix(40)
    assert_allclose(apply_loss(Squeezed(ALPHA).density_matrix(40), efficiency), dimmed, atol=1e-14)
    thinned = apply_loss(Fock(200).density_matrix(201), efficiency).diagonal()
    assert_allclose(thinned, stats.binom.pmf(np.arange(201), 200, efficiency), atol=1e-13)


def test_loss_adjoint_is_the_adjoint():
    rho, operator = np.random.default_rng(1).normal(size=(2, 6, 6, 2)) @ [1, 1j]
    assert np.vdot(operator, apply_loss(rho, 0.6)) == pytest.approx(np.vdot(loss_adjoint(operator, 0.6), rho))
