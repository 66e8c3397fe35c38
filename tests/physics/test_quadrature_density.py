import numpy as np
from scipy.stats import norm

from qhtcli.physics.quadratures.density import quadrature_density
from qhtcli.physics.state_names import parse_state

X = np.linspace(-5, 5, 51)
RHO = parse_state("coherent:alpha=1+0.5j").density_matrix(30)


def test_lossy_coherent_state_is_a_shifted_vacuum():
    phases = np.array([0.0, 0.4, 2.0, -7.0])
    means = np.sqrt(0.6) * ((1 + 0.5j) * np.exp(-1j * phases)).real
    np.testing.assert_allclose(quadrature_density(RHO, X, phases, 0.6), norm.pdf(X, means[:, None], 0.5), atol=1e-12)


def test_without_phases_it_is_the_average_over_the_circle():
    circle = quadrature_density(RHO, X, np.arange(64) * np.pi / 32, 0.8)
    np.testing.assert_allclose(quadrature_density(RHO, X, None, 0.8), circle.mean(axis=0, keepdims=True), atol=1e-12)
