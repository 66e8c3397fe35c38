import numpy as np
import pytest
from scipy.special import eval_laguerre

from qhtcli.physics.quadratures.density import quadrature_density
from qhtcli.physics.state_names import parse_state
from qhtcli.physics.wigner import wigner


def gaussian(x, p, centre, variance):
    return np.exp(-((x - centre.real) ** 2 + (p[:, None] - centre.imag) ** 2) / (2 * variance)) / (2 * np.pi * variance)


@pytest.mark.parametrize("variance", [0.25, 0.5, 1.0])
def test_coherent_state_is_the_displaced_vacuum_in_each_convention(variance):
    x, p = np.linspace(-4, 6, 41), np.linspace(-3, 4, 29)
    rho = parse_state("coherent:alpha=1+0.5j").density_matrix(30)
    expected = gaussian(x, p, (1 + 0.5j) * np.sqrt(4 * variance), variance)
    np.testing.assert_allclose(wigner(rho, x, p, variance), expected, atol=1e-12)


@pytest.mark.parametrize(("dim", "tolerance"), [(100, 1e-5), (150, 1e-11)])
def test_bright_state_is_right_to_the_amplitude_that_the_dimension_cuts_off(dim, tolerance):
    axis = np.linspace(-12, 12, 121)
    rho = parse_state("coherent:alpha=4.2-5.6j").density_matrix(dim)
    np.testing.assert_allclose(wigner(rho, axis, axis), gaussian(axis, axis, 4.2 - 5.6j, 0.25), atol=tolerance)


@pytest.mark.parametrize("n", [0, 1, 7, 199])
def test_fock_states_follow_laguerre(n):
    x, p = np.linspace(-15, 15, 61), np.array([0.0, 0.3, -2.0])
    square = x**2 + p[:, None] ** 2
    expected = 2 / np.pi * (-1) ** n * np.exp(-2 * square) * eval_laguerre(n, 4 * square)
    np.testing.assert_allclose(wigner(np.diag(np.eye(n + 1)[n]), x, p), expected, atol=1e-11)


def test_marginals_are_the_quadrature_densities():
    factor = np.random.default_rng(1).normal(size=(6, 6, 2)) @ [1, 1j]
    rho = factor @ factor.conj().T / np.vdot(factor, factor)
    axis, step = np.linspace(-7, 7, 141, retstep=True)
    function = wigner(rho, axis, axis)
    marginals = step * np.array([function.sum(axis=0), function.sum(axis=1)])
    np.testing.assert_allclose(marginals, quadrature_density(rho, axis, np.array([0, np.pi / 2])), atol=1e-12)
