"""Purity, parity and W(0, 0) from kernels, and states for which there is no useful matrix."""

import numpy as np
import pytest

import qhtcli
from benchmarks.experiments import Experiment
from qhtcli.physics.state_names import parse_state
from tests.homodyne.checks import assert_unbiased, codes, equal_phases, message

KITTEN = "cat:alpha=1+0.5j,parity=odd,loss=0.2"


@pytest.mark.slow
def test_the_purity_has_no_bias_where_the_sum_of_squares_has(measured):
    runs = [measured("fock:n=2,loss=0.3", equal_phases(8, 800), method="kernel") for _ in range(80)]
    truth = 0.49**2 + 0.42**2 + 0.09**2
    values, errors = np.array([(run.merit["purity"].value, run.merit["purity"].error) for run in runs]).T
    noise = values.std() / np.sqrt(len(runs))
    assert abs(values.mean() - truth) < 3.5 * noise
    assert np.mean([np.nansum(np.abs(run.rho.value) ** 2) for run in runs]) - truth > 5 * noise
    assert np.sqrt(np.mean(errors**2)) / values.std() == pytest.approx(1, abs=3.5 / np.sqrt(2 * len(runs)))


@pytest.mark.slow
@pytest.mark.parametrize("efficiency", [1, 0.9])
def test_the_figures_of_a_kitten(measured, rng, efficiency):
    names = ("parity", "parity:alpha=0.2+0.4j")
    result = measured(KITTEN, rng.uniform(0, np.pi, 100_000), efficiency, observables=names)
    rho = parse_state(KITTEN).density_matrix(30)
    assert_unbiased(result, KITTEN)
    assert abs(result.merit["purity"].value - np.vdot(rho, rho).real) < 4 * result.merit["purity"].error < 0.1
    assert result.merit["wigner_origin"].value == pytest.approx(2 / np.pi * result.observables["parity"].value)


@pytest.mark.parametrize("dim", [0, 2])
def test_parity_does_not_stop_at_the_dimension(measured, dim):
    result = measured("cat:alpha=1.5+1j", equal_phases(24, 48_000), dim=dim, observables=("parity",))
    assert abs(result.observables["parity"].value - 1) < 4 * result.observables["parity"].error < 0.3
    assert all(
        np.isnan(result.merit[key].value) if dim else key not in result.merit for key in ("purity", "wigner_origin")
    )


def test_phase_averaged_data_has_a_parity_about_the_origin_alone(analysed, rng):
    x = Experiment("fock:n=1,loss=0.3").at(np.zeros(40_000), rng)
    result = analysed(x, None, observables=("parity", "parity:alpha=0.4j"))
    assert abs(result.observables["parity"].value + 0.4) < 4 * result.observables["parity"].error
    assert abs(result.merit["purity"].value - 0.58) < 4 * result.merit["purity"].error
    assert "parity:alpha=0.4j" in message(result, "unresolved")


@pytest.mark.slow
def test_elements_that_loss_drowns_are_named(measured):
    assert "--method maxlik" in message(measured("cat:alpha=2", equal_phases(24, 24_000), 0.6), "noisy-elements")
    assert not measured("fock:n=1", equal_phases(12, 24_000), 0.7).warnings
    thin_tail = measured("squeezed:nbar=1,angle=30deg", equal_phases(30, 300_000), 0.75)
    assert not thin_tail.warnings
    assert "--method maxlik" in " ".join(qhtcli.report(thin_tail).split())


@pytest.mark.slow
@pytest.mark.parametrize("method", ["adaptive", "maxlik"])
def test_a_bright_state_gets_its_observables_and_no_matrix(measured, rng, method):
    result = measured("coherent:alpha=24+18j", rng.uniform(0, np.pi, 20_000), method=method)
    assert result.rho.value.shape == (0, 0)
    assert abs(result.observables["n"].value - 900) < 4 * result.observables["n"].error
    assert "No density matrix" in message(result, "truncation")


@pytest.mark.slow
@pytest.mark.parametrize("degrees", [169, 155])
def test_a_scan_that_falls_short_keeps_its_matrix(measured, degrees):
    state = "squeezed:db=4,angle=80deg,alpha=0.3+0.4j"
    short, whole = (measured(state, np.linspace(0, np.radians(end), 40_000)) for end in (degrees, 180))
    assert not codes(short)
    assert np.isfinite(short.rho.value).all()
    assert_unbiased(short, state)
    assert short.rho.error_real[0, 0] < 2 * whole.rho.error_real[0, 0]


@pytest.mark.slow
def test_default_integers_of_32_bits_keep_the_phases_apart(analysed, rng, monkeypatch):
    """NumPy 1 on Windows counts in 32 bits, where a shift by 40 gives 0."""
    phi = rng.uniform(0, np.pi, 5000)
    x = Experiment("coherent:alpha=1+0.5j").at(phi, rng)
    expected, arange = analysed(x, phi, dim=3), np.arange

    def narrow(*arguments, **options):
        values = arange(*arguments, **options)
        return values.astype(np.int32) if values.dtype == np.int64 and not options else values

    monkeypatch.setattr(np, "arange", narrow)
    assert np.array_equal(analysed(x, phi, dim=3).rho.value, expected.rho.value)
