import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qhtcli.physics import merit
from qhtcli.physics.state_names import parse_state


def matrix(name, dim=60):
    return parse_state(name).density_matrix(dim)


def test_purity_and_origin_of_a_thermal_state():
    rho = matrix("thermal:nbar=1.5")
    assert merit.purity(rho) == pytest.approx(1 / 4)
    assert merit.wigner_origin(rho) == pytest.approx(2 / np.pi / 4)


@pytest.mark.parametrize("dim", [2, 40])
def test_negative_volume_of_one_photon(dim):
    assert merit.negative_volume(matrix("fock:n=1", dim)) == pytest.approx(2 * np.exp(-0.5) - 1, abs=1e-4)


def test_a_gaussian_state_has_no_negative_volume():
    assert merit.negative_volume(matrix("coherent:alpha=1+0.5j")) < 1e-10


def test_squeezing_is_found_whatever_the_displacement():
    found = merit.squeezing(matrix("squeezed:db=4,angle=30deg,alpha=1+0.5j"))
    assert found == pytest.approx((-4, 4, np.pi / 6))


def test_fidelity_of_thermal_states():
    expected = 1 / (np.sqrt(1.5 * 2) - np.sqrt(0.5)) ** 2
    assert merit.fidelity(matrix("thermal:nbar=0.5"), matrix("thermal:nbar=1")) == pytest.approx(expected)


def test_fidelity_to_a_state_past_the_dimension_is_not_renormalised():
    assert merit.fidelity(matrix("vacuum", 2), matrix("coherent:alpha=1+0.5j", 2)) == pytest.approx(np.exp(-1.25))
    assert merit.fidelity(matrix("vacuum", 2), matrix("fock:n=5", 2)) == 0


@settings(derandomize=True, database=None, max_examples=25, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 8))
def test_fidelity_to_a_pure_state_is_its_expectation(seed, dim):
    factor = np.random.default_rng(seed).normal(size=(dim, dim + 1, 2)) @ [1, 1j]
    ket, rho = factor[:, 0] / np.linalg.norm(factor[:, 0]), factor @ factor.conj().T / np.vdot(factor, factor)
    assert merit.fidelity(rho, np.outer(ket, ket.conj())) == pytest.approx(np.vdot(ket, rho @ ket).real, abs=1e-7)
