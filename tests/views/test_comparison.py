from math import exp, factorial, sqrt

import numpy as np
import pytest

import qhtcli
from qhtcli.core.result import Estimate
from tests.views import examples
from tests.views.examples import ALPHA, STATE


def test_exact_values_are_in_the_convention_of_the_report(as_json):
    exact = as_json(examples.kernel(), "--compare", "coherent:alpha=2-1j", "--vacuum-variance", 0.5)["compare"]
    assert exact["observables"]["a"] == pytest.approx({"value": 2, "imag": -1})
    values = {name: each["value"] for name, each in exact["observables"].items()}
    assert values == pytest.approx({"n": 5, "x": 2 * sqrt(2), "a": 2, "variance:phase=30deg": 0.5, "g2": 1})
    assert exact["rho"]["imag"][1][0] == pytest.approx(-exp(-5))


def test_the_text_gives_the_deviation_in_standard_errors(report):
    text = " ".join(report(examples.kernel(), "--compare", "coherent:alpha=1.01+0.5j").stdout.split())
    assert "x 1.0000 ± 0.0020 1.0100 -5.0σ" in text
    assert "Im a 0.5000 ± 0.0040 0.5000 +0.0σ" in text


def test_a_fit_takes_the_error_of_its_fidelity_from_the_replicas(as_json):
    overlaps = [exp(-(abs(ALPHA * (1 + k / 100) - 0.5j) ** 2)) for k in range(5)]
    fidelity = as_json(examples.maxlik(), "--compare", "coherent:alpha=0.5j")["merit"]["fidelity"]
    assert fidelity == pytest.approx(
        {"value": exp(-1), "error": np.sqrt(np.mean((np.array(overlaps) - exp(-1)) ** 2))}, rel=1e-4
    )


def test_a_fit_has_a_fidelity_to_a_mixed_state_and_kernels_have_none(as_json):
    fit, kernel = (as_json(each, "--compare", "thermal:nbar=1") for each in (examples.maxlik(), examples.kernel()))
    assert fit["merit"]["fidelity"]["value"] == pytest.approx(exp(-1.25 / 2) / 2, rel=1e-4)
    assert kernel["merit"]["fidelity"] == {"value": None, "error": None}
    assert "--method maxlik" in kernel["compare"]["note"]


def test_a_kernel_fidelity_has_no_invented_error(as_json):
    entry = as_json(examples.kernel(14), "--compare", "coherent:alpha=1-0.5j")
    assert entry["merit"]["fidelity"] == {"value": pytest.approx(exp(-1)), "error": None}
    assert "--observable fidelity:coherent:alpha=1-0.5j" in entry["compare"]["note"]


@pytest.mark.parametrize("result", [examples.kernel(), examples.phase_averaged()])
def test_the_fidelity_to_a_fock_state_is_one_element_with_its_error(as_json, result):
    fidelity = as_json(result, "--compare", "fock:n=2")["merit"]["fidelity"]
    assert fidelity == pytest.approx({"value": exp(-1.25) * 1.25**2 / factorial(2), "error": 0.004})


def test_a_fidelity_that_noise_may_rule_is_not_given_without_its_error(as_json):
    noisy = examples.kernel(14, rho=examples.matrix(examples.kernel(14).rho.value, 0.2))
    assert as_json(noisy, "--compare", STATE)["merit"]["fidelity"]["value"] is None


def test_a_fidelity_that_was_estimated_is_found_under_any_spelling(as_json):
    own = {"fidelity:vacuum": Estimate(0.3, 0.02), f"fidelity:{STATE}": Estimate(0.99, 0.01)}
    entry = as_json(examples.kernel(0, observables=own), "--compare", "squeezed:r=0,alpha=1+0.5j")
    assert entry["merit"]["fidelity"] == {"value": 0.99, "error": 0.01}


@pytest.mark.parametrize(
    "result", [examples.kernel(0), examples.kernel(3), examples.phase_averaged(12), examples.undetermined(12)]
)
def test_no_fidelity_is_made_from_part_of_the_matrix(as_json, result):
    assert as_json(result, "--compare", STATE)["merit"]["fidelity"]["value"] is None


@pytest.mark.parametrize("variance", [0.25, 1])
def test_a_gaussian_fit_is_given_and_compared_in_the_convention_of_the_report(variance):
    state = "squeezed:db=6,angle=179deg,alpha=1+0.5j,loss=0.2"
    result = qhtcli.reconstruct(qhtcli.simulate(state, 20_000, seed=2), method="gaussian")
    entry = qhtcli.summary(result, compare=state, vacuum_variance=variance)
    least, greatest = 0.8 * 10 ** np.array([-0.6, 0.6]) + 0.2
    assert entry["gaussian"]["mean"] == pytest.approx(np.sqrt(3.2 * variance) * np.array([1, 0.5]), abs=0.05)
    assert np.linalg.eigvalsh(entry["gaussian"]["covariance"]) / variance == pytest.approx([least, greatest], rel=0.08)
    exact = {name: each["value"] for name, each in entry["compare"]["merit"].items()}
    assert exact["min_variance_db"] == pytest.approx(10 * np.log10(least))
    assert exact["purity"] == pytest.approx(1 / sqrt(least * greatest))
    assert len(exact) == 6
    for name, value in exact.items():
        assert entry["merit"][name]["value"] == pytest.approx(value, abs=4 * entry["merit"][name]["error"])
    assert 0.995 < entry["merit"]["fidelity"]["value"] <= 1


def test_the_exact_figures_of_a_state_that_is_not_gaussian(as_json):
    exact = as_json(examples.maxlik(), "--compare", "fock:n=1", "--vacuum-variance", 0.5)["compare"]["merit"]
    expected = {"purity": 1, "wigner_origin": -1 / np.pi, "negative_volume": 2 * exp(-0.5) - 1}
    assert {name: each["value"] for name, each in exact.items()} == pytest.approx(expected, rel=1e-3)


def test_a_state_too_bright_for_a_matrix_has_exact_values_all_the_same(as_json):
    exact = as_json(examples.kernel(0), "--compare", "coherent:alpha=40j")["compare"]["observables"]
    assert (exact["n"]["value"], exact["g2"]["value"]) == pytest.approx((1600, 1))
