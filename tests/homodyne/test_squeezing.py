"""The squeezing figures and the Gaussian method, against closed forms and the Cramér–Rao bound."""

import re
from dataclasses import replace

import numpy as np
import pytest

import qhtcli
from benchmarks.experiments import Experiment
from benchmarks.squeezing import ANGLE, DESIGNS, bound_in_db, gaussian_samples, gaussian_state, phases_of
from qhtcli.core.errors import QhtError
from qhtcli.core.samples import SampleInfo
from qhtcli.fitting.gaussian import gaussian_fidelity
from qhtcli.physics.observables import parse_observable
from qhtcli.physics.state_names import parse_state
from tests.homodyne.checks import codes, equal_phases, message


def pull(estimate, truth):
    return (estimate.value - truth) / estimate.error


@pytest.fixture
def fitted(analysed, rng):
    """The result for a Gaussian state at the phases `phi`."""

    def run(state, phi, info=None, **settings):
        return analysed(gaussian_samples(state, phi, rng).x, phi, info, **{"method": "gaussian"} | settings)

    return run


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("numbers", [(3, 4, 0), (12, 18, 3 + 2j)])
def test_the_squeezing_is_right_and_at_the_bound(fitted, rng, design, numbers):
    state, phi = gaussian_state(*numbers), phases_of(design, 48_000, rng)
    result = fitted(state, phi, dim=0)
    truths = -numbers[0], numbers[1], ANGLE, ANGLE + np.pi / 2
    keys = "min_variance_db", "max_variance_db", "min_variance_angle", "max_variance_angle"
    assert max(abs(pull(result.merit[key], truth)) for key, truth in zip(keys, truths, strict=True)) < 4
    assert result.merit["min_variance_db"].error == pytest.approx(bound_in_db(state, phi), rel=0.1)
    assert not result.warnings


@pytest.mark.slow
def test_every_method_gives_the_same_squeezing(analysed, rng):
    phi = np.linspace(0, 2 * np.pi, 4096)
    x = gaussian_samples(gaussian_state(7, 11), phi, rng).x
    options = [{"method": "kernel", "dim": 0}, {"dim": 3}, {"method": "gaussian"}, {"method": "maxlik", "bootstrap": 0}]
    results = [analysed(x, phi, observables=("variance:phase=31deg",), **each) for each in options]
    assert len({result.merit["min_variance_db"] for result in results}) == 1
    assert abs(pull(results[0].merit["min_variance_db"], -7)) < 4
    assert results[3].likelihood.merit["min_variance_db"] == results[3].merit["min_variance_db"]
    assert results[3].observables["variance:phase=31deg"] == results[2].observables["variance:phase=31deg"]


@pytest.mark.slow
@pytest.mark.parametrize("state", ["fock:n=1,loss=0.3", "cat:alpha=1.7+1j"])
def test_the_errors_hold_for_states_that_are_not_gaussian(measured, state):
    rho = parse_state(state).density_matrix(40)
    variances = [
        parse_observable(f"variance:phase={phase}").expectation(rho).real for phase in (np.angle(1.7 + 1j), 2.1025)
    ]
    runs = [measured(state, equal_phases(6, 3000), method="gaussian", dim=0) for _ in range(25)]
    pulls = np.array([pull(run.merit["min_variance_db"], 10 * np.log10(4 * min(variances))) for run in runs])
    assert 0.6 < np.sqrt(np.mean(pulls**2)) < 1 + 3 / np.sqrt(2 * len(runs))
    assert all("not-gaussian" in codes(run) for run in runs)
    assert all(np.isnan(run.merit["min_variance_angle"].value) == state.startswith("fock") for run in runs)


def test_the_squeezing_is_that_before_the_loss_at_any_efficiency(fitted):
    result = fitted(gaussian_state(6, 9, 1 + 0.5j).after_loss(0.4), equal_phases(6, 600_000), efficiency=0.4)
    assert abs(pull(result.merit["min_variance_db"], -6)) < 4
    assert abs(pull(result.observables["p"], 0.5)) < 4


@pytest.mark.slow
def test_an_offset_does_not_pass_for_variance(analysed, rng):
    phi = rng.uniform(0, np.pi, 20_000)
    x = gaussian_samples(gaussian_state(6, 9), phi, rng).x
    plain, shifted = (analysed(x + c, phi, dim=0).merit["min_variance_db"] for c in (0, 0.4))
    assert shifted.value == pytest.approx(plain.value, abs=0.1 * plain.error)


@pytest.mark.parametrize(("numbers", "is_given"), [((10, 15), True), ((15, 22), False)])
def test_a_missed_minimum_is_named(fitted, numbers, is_given):
    result = fitted(gaussian_state(*numbers, angle=np.radians(37)), equal_phases(12, 24_000))
    named = float(re.search(r"Measure at ([\d.]+)°", message(result, "missed-minimum"))[1])
    assert named == pytest.approx(37, abs=0.3)
    assert np.isfinite([result.merit[key].value for key in ("min_variance_db", "purity")]).tolist() == [is_given] * 2
    assert abs(pull(result.merit["max_variance_db"], numbers[1])) < 4


@pytest.mark.parametrize("design", ["random", "24 fixed"])
def test_optimize_reaches_the_bound_and_beats_one_file(analysed, rng, design):
    state, phi = gaussian_state(10, 15, 1 + 0.5j, np.radians(30)), phases_of(design, 24_000, rng)
    x, name = gaussian_samples(state, phi, rng).x, "variance:phase=30deg"
    result = analysed(x, phi, dim=0, observables=(name, "x:phase=30deg"))
    variance, mean = result.observables[name], result.observables["x:phase=30deg"]
    assert abs(pull(variance, 0.025)) < 4
    assert variance.error == pytest.approx(bound_in_db(state, phi, np.radians(30)) * 0.025 / 4.343, rel=0.15)
    assert design == "random" or variance.error < 1.1 * 0.025 * np.sqrt(2 / 1000)
    assert variance.subensemble_error == pytest.approx(variance.error, rel=4 / np.sqrt(2 * 19))
    assert variance.gamma == pytest.approx(1 - (variance.error / result.plain.observables[name].error) ** 2)

    waves, wanted = np.array([np.cos(phi), np.sin(phi)]), np.array([np.sqrt(3) / 2, 1 / 2])
    bound = np.sqrt(wanted @ np.linalg.solve(waves / state.variance(phi) @ waves.T, wanted))
    assert abs(pull(mean, wanted @ state.mean)) < 4
    assert mean.error == pytest.approx(bound, rel=0.1)


def test_the_gaussian_state_from_three_phases(fitted):
    state = gaussian_state(4, 6, 0.6 - 0.3j)
    names = ("parity:alpha=0.4j", "moment:2,1", "fidelity:coherent:alpha=0.6-0.3j")
    result = fitted(state, np.radians([10, 40, 100])[np.arange(60_000) % 3], observables=names)
    rho = state.density_matrix(60)
    for name, estimate in result.observables.items():
        off = estimate.value - parse_observable(name).expectation(rho)
        assert abs(off.real) < 4 * estimate.error
        assert abs(off.imag) <= 4 * (estimate.error_imag or 1e-9)
    assert np.all(np.abs((result.rho.value[:5, :5] - rho[:5, :5]).real) < 4 * result.rho.error_real[:5, :5])
    assert abs(pull(result.merit["purity"], 10**-0.1)) < 4
    assert abs(pull(result.merit["wigner_origin"], 2 / np.pi * np.diagonal(rho).real @ (-1) ** np.arange(60))) < 4
    assert not result.warnings


@pytest.mark.slow
def test_a_pure_state_stays_physical_and_its_errors_cover(fitted):
    state = gaussian_state(8, 8, 0.5 + 1j)
    runs = [fitted(state, equal_phases(12, 6000), dim=12) for _ in range(30)]
    figures = [each for run in runs for each in (run.merit["purity"], gaussian_fidelity(run.gaussian, state))]
    assert all(0 <= -pull(each, 1) < 4 for each in figures)
    assert min(np.linalg.eigvalsh(run.rho.value)[0] for run in runs) > -1e-9
    assert any(np.linalg.det(run.gaussian.covariance) < 1 / 16 for run in runs)


def test_two_phases_give_no_squeezing(fitted):
    with pytest.raises(QhtError, match="needs three phases"):
        fitted(gaussian_state(3, 4), equal_phases(2, 2000))
    assert np.isnan(fitted(gaussian_state(3, 4), equal_phases(2, 2000), method="kernel").merit["min_variance_db"].value)


@pytest.mark.slow
@pytest.mark.parametrize(("state", "points"), [("squeezed:db=8,angle=0,loss=0.1", True), ("cat:alpha=2", False)])
def test_the_methods_give_one_advice_on_phases(analysed, rng, state, points):
    phi = equal_phases(4, 20_000)
    x = Experiment(state).at(phi, rng)
    texts = [message(analysed(x, phi, **each), "too-few-phases") for each in ({}, {"method": "maxlik", "bootstrap": 0})]
    assert len({re.search(r"(\d+) equally spaced", text)[1] for text in texts}) == 1
    assert ["--method gaussian" in text for text in texts] == [points] * 2


@pytest.mark.slow
@pytest.mark.parametrize("method", ["kernel", "adaptive", "gaussian"])
def test_the_error_of_the_efficiency_is_in_every_error_bar(analysed, rng, method):
    phi = equal_phases(16, 400_000)
    x = Experiment("squeezed:db=3,angle=1,alpha=0.5+0.3j,loss=0.2", 0.85).at(phi, rng)

    def numbers(efficiency, error):
        info = SampleInfo(efficiency, efficiency_error=error)
        result = analysed(x, phi, info, method=method, dim=8, observables=("parity",))
        named = [result.observables[key] for key in ("n", "x", "parity")]
        named += [result.merit[key] for key in ("min_variance_db", "purity", "wigner_origin")]
        elements = [(result.rho.value[n, m].real, result.rho.error_real[n, m]) for n, m in ((0, 0), (1, 0), (1, 1))]
        return np.array([(each.value, each.error) for each in named] + elements).T

    (_, exact), (_, uncertain), (low, _), (high, _) = (
        numbers(*each) for each in ((0.85, 0), (0.85, 0.03), (0.849, 0), (0.851, 0))
    )
    ratios = uncertain / np.hypot(exact, (high - low) * 15)
    assert np.delete(ratios, 4) == pytest.approx(1, abs=0.1)
    # The slope of the kernels' purity includes that of the elements' noise, which can only steepen it.
    assert 0.9 < ratios[4] < (1.1 if method == "gaussian" else 1.6)
    assert np.all(uncertain[:2] > 2 * exact[:2])


@pytest.mark.slow
def test_dark_noise_correlates_the_scale_and_the_efficiency(fitted):
    """⟨n⟩ = (V − V_vacuum)/(2·(V_vacuum − V_dark)), so an error δ of ln V_vacuum moves it by δ·(⟨n⟩ + 1/2)/η."""
    eta, delta = 0.75, 0.04
    info = SampleInfo(eta, scale_error=delta / 2, efficiency_error=delta * (1 - eta), electronic_efficiency=eta)
    state, phi = gaussian_state(-5, 5).after_loss(eta), equal_phases(4, 400_000)
    for method in ("kernel", "gaussian"):
        n = fitted(state, phi, info, method=method, dim=0).observables["n"]
        assert n.error == pytest.approx(delta * (n.value + 0.5) / eta, rel=0.02)
        assert (
            fitted(state, phi, replace(info, electronic_efficiency=1), method=method, dim=0).observables["n"].error
            < 0.9 * n.error
        )


@pytest.mark.slow
def test_a_generous_limit_on_the_null_functions_costs_nothing():
    samples, name = qhtcli.simulate("squeezed:db=15", 20_000, seed=1), "variance:phase=90deg"
    free, limited = (qhtcli.optimize(samples, dim=0, observables=[name], count=count) for count in (None, 200))
    assert limited.observables[name].error == free.observables[name].error
