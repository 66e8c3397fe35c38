"""The joint density matrix, against closed forms with complex amplitudes."""

from dataclasses import replace

import numpy as np
import pytest

import qhtcli
from benchmarks import pair_apparatus as lab
from qhtcli.core.samples import SampleInfo
from qhtcli.physics.quadratures.wavefunctions import wavefunctions
from qhtcli.two_mode.maxlik import Axis, JointMeasurement
from qhtcli.two_mode.tally import STEP
from tests.two_mode.conftest import QUIETLY, codes, deviations, messages

pytestmark = QUIETLY


def test_the_model_is_the_squared_wavefunction_and_has_its_adjoint(rng):
    ket = rng.standard_normal((3, 6)).view(complex)
    rho, phases, x = np.outer(ket, ket.conj()), np.array([[0.3, 1.9], [2.5, 0.8]]), np.array([-0.6, 0.1, 0.9])
    axes = [Axis(np.exp(1j * np.outer(own, range(3))), x, 1.0, np.zeros((3, 3))) for own in phases]
    model = JointMeasurement(axes, [axis.table(3) for axis in axes], np.array([[0, 1], [1, 1]]), 3)
    fine = (x[:, None] + STEP * (np.arange(40) - 19.5) / 40).ravel()
    first, second = (np.exp(-1j * phi * np.arange(3))[:, None] * wavefunctions(3, fine) for phi in (0.3, 0.8))
    expected = (abs(first.T @ ket @ second) ** 2).reshape(3, 40, 3, 40).mean(axis=(1, 3)) * STEP**2
    assert model.probabilities(rho)[0] == pytest.approx(expected, rel=1e-3)
    weights = rng.random((2, 3, 3))
    assert np.trace(model.operator(weights) @ rho) == pytest.approx(np.sum(weights * model.probabilities(rho)))


@pytest.mark.slow
def test_a_split_photon_gives_its_negativity_with_the_errors_of_its_calibration():
    both = qhtcli.simulate("split:n=1,loss=0.3", 20_000, phases=4, efficiency=0.8, seed=1)
    result = qhtcli.pair(*both, method="maxlik", bootstrap=12)
    assert not result.warnings
    assert result.likelihood.bound <= 0.1
    assert abs(deviations(result, {"log_negativity": 0.5475, "purity": 0.58, "duan": 1.7})).max() < 3
    assert "shown, after the correction for loss: the logarithmic negativity" in result.verdict
    uncertain = [replace(each, _info=SampleInfo(efficiency_error=0.08)) for each in both]
    wider = qhtcli.pair(*uncertain, method="maxlik", dim=2, bootstrap=12)
    assert wider.rho.error_real[0, 0] == pytest.approx(0.7 * 0.1 / np.sqrt(2), rel=0.3)
    assert codes(qhtcli.pair(*both)) == {"not-gaussian"}


@pytest.mark.slow
def test_two_split_photons_match_the_closed_form_with_complex_phases():
    """Raising every φ₂ by θ multiplies the amplitude of |n₁, n₂⟩ by e^{i·n₂·θ}."""
    first, second = qhtcli.simulate("split:n=2", 20_000, seed=2)
    result = qhtcli.pair(first, qhtcli.Samples(second.x, second.phi + 2.2), method="maxlik", bootstrap=10)
    ket = np.zeros((result.dim, result.dim), complex)
    ket[2, 0], ket[1, 1], ket[0, 2] = 0.5, np.sqrt(0.5) * np.exp(2.2j), 0.5 * np.exp(4.4j)
    rho = result.rho
    assert (abs(rho.value - np.outer(ket, ket.conj())) < 5 * np.hypot(rho.error_real, rho.error_imag) + 1e-3).all()
    assert np.vdot(ket, rho.value @ ket.ravel()).real > 0.97
    assert abs(deviations(result, {"log_negativity": 2 * np.log2(1 + np.sqrt(0.5))})) < 3
    assert (result.dims, codes(result)) == ([[4, 4], [4, 4]], set())


@pytest.mark.slow
def test_a_product_of_coherent_states_has_its_amplitudes_and_no_negativity(rng):
    phi = np.array([np.linspace(-3, 9, 10_000), np.linspace(0, 200, 10_000)])
    x = np.round(lab.quadratures(np.eye(4), phi, rng, (0.6, 0.4, 0, -0.5)) / 0.06) * 0.06  # A digitiser's steps.
    result = lab.paired(x, phi, method="maxlik", bootstrap=10)
    negativity, rho = result.merit["log_negativity"], result.rho.value
    assert 0 < negativity.value <= 1.001 * negativity.error
    assert [rho[result.dim, 0], rho[1, 0]] / rho[0, 0] == pytest.approx([0.3 + 0.2j, -0.25j], abs=0.03)


@pytest.mark.slow
def test_too_few_phases_and_too_small_a_dimension_warn(rng):
    phi = lab.phase_pairs(8000, 3, rng)
    x = lab.quadratures(lab.epr(7), phi, rng)
    assert "too-few-phases" in codes(lab.paired(x, phi, method="maxlik", dim=5, bootstrap=4))
    small = lab.paired(x, phi, method="maxlik", dim=2, bootstrap=4)
    assert "truncation" in codes(small)
    assert "negativity" not in small.verdict
    with pytest.raises(qhtcli.QhtError, match="ends at dimension 10"):
        lab.paired(3 * x, phi, method="maxlik")


@pytest.mark.slow
def test_the_relative_phase_alone_gives_no_matrix_until_the_advice_is_followed(rng):
    first, second = qhtcli.simulate("split:n=1", 8000, seed=3)
    x, phi = np.array([first.x, second.x]), np.array([0 * first.phi, second.phi - first.phi])
    result = lab.paired(x, phi, method="maxlik")
    assert result.rho is None
    assert np.isnan(result.merit["log_negativity"].value)
    assert "add the same random phase" in messages(result)
    advised = lab.paired(x, phi + 2 * np.pi * rng.random(8000), method="maxlik", bootstrap=6)
    assert abs(deviations(advised, {"log_negativity": 1})) < 3
