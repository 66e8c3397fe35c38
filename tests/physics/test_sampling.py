"""Samples against distributions that are worked out here, without the package's expansions or wavefunctions."""

import numpy as np
import pytest
from scipy import integrate, ndimage, special, stats

from qhtcli.homodyne.simulation import simulate_blocks
from qhtcli.physics.quadratures.sampling import RejectionSampler
from qhtcli.physics.state_names import parse_state
from qhtcli.physics.states import Cat, Fock, state_from_array

X, STEP = np.linspace(-16, 16, 8001, retstep=True)
FALSE_ALARM = 1e-4


def gaussian(mean, variance):
    return lambda phi: stats.norm.pdf(X, mean(phi), np.sqrt(variance(phi)))


def coherent_wave(alpha, phi):
    beta = alpha * np.exp(-1j * phi)
    return np.exp(-((X - beta.real) ** 2) + 2j * beta.imag * X)


def cat(alpha, sign):
    return lambda phi: np.abs(coherent_wave(alpha, phi) + sign * coherent_wave(-alpha, phi)) ** 2


def hermite_function(n):
    norm = np.exp(-(n * np.log(2) + special.gammaln(n + 1)) / 2)  # As a coefficient, it keeps H_200 from overflow.
    return np.polynomial.hermite.hermval(np.sqrt(2) * X, [0] * n + [norm]) * np.exp(-(X**2))


def matrix(rho):
    psi, n = np.array([hermite_function(n) for n in range(len(rho))]), np.arange(len(rho))
    return lambda phi: np.sum(psi * ((rho * np.exp(-1j * np.subtract.outer(n, n) * phi)).real @ psi), axis=0)


def random_rho(dim, rank):
    root = np.random.default_rng(dim).normal(size=(dim, rank, 2)) @ [1, 1j]
    return root @ root.conj().T / np.sum(np.abs(root) ** 2)


KET = np.array([1, 1j, 0, -1 + 1j]) / 2
ARRAYS = {"ket": KET, "mixed": random_rho(6, 3), "wide": random_rho(40, 1), "diagonal": np.diag([0.2, 0, 0.8])}
DENSITIES = {
    "vacuum": gaussian(lambda phi: 0, lambda phi: 0.25),
    "coherent:alpha=6+8j": gaussian(lambda phi: 6 * np.cos(phi) + 8 * np.sin(phi), lambda phi: 0.25),
    "squeezed:r=1,angle=0.4,alpha=1+0.5j": gaussian(
        lambda phi: np.cos(phi) + 0.5 * np.sin(phi),
        lambda phi: (np.exp(-2) * np.cos(phi - 0.4) ** 2 + np.exp(2) * np.sin(phi - 0.4) ** 2) / 4,
    ),
    "thermal:nbar=2": gaussian(lambda phi: 0, lambda phi: 5 / 4),
    "fock:n=1": lambda phi: X**2 * np.exp(-2 * X**2),
    "fock:n=200": lambda phi: hermite_function(200) ** 2,
    "cat:alpha=1+0.5j": cat(1 + 0.5j, 1),
    "cat:alpha=0.01j,parity=odd": cat(0.01j, -1),
    "cat:alpha=10j,parity=odd": cat(10j, -1),
    "file:ket": matrix(np.outer(KET, KET.conj())),
    **{f"file:{name}": matrix(ARRAYS[name]) for name in ("mixed", "wide", "diagonal")},
}


def draw(name, samples, phases, efficiency):
    blocks = simulate_blocks(parse_state(name, ARRAYS.get), samples, phases, efficiency, seed=7)
    return map(np.concatenate, zip(*blocks, strict=True))


def uniforms(x, density, efficiency=1):
    """The samples through the cumulative distribution: uniform on [0, 1] if they follow it."""
    if efficiency < 1:
        density = ndimage.gaussian_filter1d(density, np.sqrt((1 - efficiency) / (4 * efficiency)) / STEP, truncate=5)
    cdf = integrate.cumulative_trapezoid(density, initial=0)
    return np.interp(x / np.sqrt(efficiency), X, cdf / cdf[-1])


@pytest.mark.parametrize("efficiency", [1, 0.6])
@pytest.mark.parametrize("name", DENSITIES)
def test_kolmogorov_smirnov_at_each_fixed_phase(name, efficiency):
    x, phi = draw(name, 60_000, 3, efficiency)
    for j in range(3):
        u = uniforms(x[j::3], DENSITIES[name](phi[j]), efficiency)
        assert stats.kstest(u, "uniform", method="asymp").pvalue > FALSE_ALARM


def conditional_p_value(name, x, phi):
    """Each sample against the distribution at its own phase, tested in each quarter of the half circle."""
    nearest = np.rint(phi * 150 / np.pi)
    u = np.empty_like(x)
    for j in np.unique(nearest):
        u[nearest == j] = uniforms(x[nearest == j], DENSITIES[name](j * np.pi / 150))
    return min(stats.kstest(u[phi // (np.pi / 4) == k], "uniform", method="asymp").pvalue for k in range(4))


@pytest.mark.parametrize("phases", [None, 1000])
@pytest.mark.parametrize("name", ["squeezed:r=1,angle=0.4,alpha=1+0.5j", "cat:alpha=1+0.5j", "file:ket", "file:mixed"])
def test_kolmogorov_smirnov_at_random_and_dense_phases(name, phases):
    x, phi = draw(name, 100_000, phases, 1)
    assert stats.kstest(phi / np.pi, "uniform", method="asymp").pvalue > FALSE_ALARM
    assert conditional_p_value(name, x, phi) > FALSE_ALARM


def test_the_test_sees_a_conjugated_state():
    assert conditional_p_value("cat:alpha=1+0.5j", *draw("cat:alpha=1-0.5j", 10_000, None, 1)) < 1e-20


def test_the_fringes_of_a_large_cat_are_there():
    # Too fine for a test of the cumulative distribution: p(x|0) ∝ exp(−2x²) (1 − cos 40x).
    x, _ = draw("cat:alpha=10j,parity=odd", 20_000, 1, 1)
    assert np.cos(40 * x).mean() == pytest.approx(-0.5, abs=4 * 0.5 / np.sqrt(len(x)))


@pytest.mark.parametrize(
    ("state", "phases"),
    [
        (Fock(200), None),
        (Cat(1.5 + 1j), None),
        (Cat(1.5 + 1j), 7),
        (Cat(1.5 + 1j), 9999),
        (state_from_array(ARRAYS["mixed"]), None),
        (state_from_array(np.eye(110)[[0, -1]].sum(axis=0) / np.sqrt(2)), None),
    ],
)
def test_the_envelope_encloses_the_density(state, phases):
    """This is what makes the draws exact at any number of samples."""
    sampler, rng = RejectionSampler(state, phases), np.random.default_rng(1)
    bounds = sampler.envelope
    phi = rng.random(30_000) * np.pi if phases is None else rng.integers(phases, size=30_000) * np.pi / phases
    position = rng.random(30_000) * bounds.upper.shape[1]
    density = sampler.density(bounds.start + bounds.step * position, phi)
    cell = bounds.rows(phi), position.astype(int)
    assert np.all(bounds.lower[cell] - 1e-14 <= density)
    assert np.all(density <= bounds.upper[cell] + 1e-14)
    assert np.mean(bounds.upper[cell] - bounds.lower[cell]) < np.mean(density)
