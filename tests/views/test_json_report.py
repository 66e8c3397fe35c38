import json
from math import exp, pi, sqrt

import numpy as np
import pytest

from tests.views import examples


def test_the_released_keys_of_an_adaptive_result(report):
    document = json.loads(report(examples.adaptive(warnings=(examples.OFFSET,)), "--format", "json").stdout)
    assert (document["format"], document["format_version"]) == ("qhtcli-report", 1)
    (entry,) = document["results"]
    head = {"path": "best.h5", "method": "adaptive", "samples": 60_000, "efficiency": 1, "vacuum_variance": 0.25}
    assert entry.items() >= (head | {"phase_design": "fixed"}).items()
    assert entry["rho"].keys() >= {"real", "imag", "error_real", "error_imag", "gamma"}
    a = {"value": 1, "error": 0.0015, "imag": 0.5, "error_imag": 0.002, "gamma": 0.75}
    assert entry["observables"]["a"].items() >= a.items()
    assert "imag" not in entry["observables"]["n"]
    assert entry["plain"]["observables"]["n"]["error"] == 0.00617
    assert entry["plain"]["rho"]["error_real"][0][0] == 0.004
    assert entry["consistency"] == {"chi2": 9.5, "dof": 10, "p": 0.485}
    assert entry["warnings"] == [{"code": "offset", "message": examples.OFFSET.message}]


def test_rows_are_bras_and_columns_are_kets(as_json):
    rho = as_json(examples.kernel())["rho"]
    assert rho["real"][1][0] + 1j * rho["imag"][1][0] == pytest.approx(examples.ALPHA * exp(-1.25))


def test_a_kernel_result_has_no_gamma_or_plain(as_json):
    entry = as_json(examples.kernel())
    assert not {"plain", "gaussian", "redo"} & entry.keys()
    assert "gamma" not in entry["rho"]
    assert "gamma" not in entry["observables"]["n"]


@pytest.mark.parametrize("variance", [0.5, 1, 3e-6])
def test_the_convention_scales_values_and_all_errors_by_their_unit(as_json, variance):
    entry, factor = as_json(examples.adaptive(), "--vacuum-variance", variance), sqrt(variance / 0.25)
    assert entry["vacuum_variance"] == variance
    for observables, shrink in ((entry["observables"], 0.5), (entry["plain"]["observables"], 1)):
        x, width = observables["x"], observables["variance:phase=30deg"]
        assert [x["value"], x["error"]] == pytest.approx([factor, 0.002 * shrink * factor])
        assert x["subensemble_error"] == pytest.approx(0.0023 * factor)
        assert [width["value"], width["error"]] == pytest.approx([variance, 0.004 * shrink * variance])
        assert (observables["n"]["value"], observables["a"]["imag"]) == (1.25, 0.5)
    assert entry["observables"]["x"]["gamma"] == 0.75


def test_the_result_sets_the_default_convention(as_json):
    entry = as_json(examples.maxlik(vacuum_variance=0.5))
    assert entry["vacuum_variance"] == 0.5
    assert entry["observables"]["x"]["value"] == pytest.approx(sqrt(2))
    assert entry["merit"]["wigner_origin"]["value"] == pytest.approx(exp(-2.5) / pi, rel=1e-5)
    assert entry["merit"]["purity"]["value"] == pytest.approx(1)


def test_what_is_undetermined_is_null_in_both_parts(as_json):
    entry = as_json(examples.phase_averaged())
    for key in ("real", "imag", "error_real", "error_imag"):
        assert np.array_equal(np.equal(entry["rho"][key], None), ~np.eye(6, dtype=bool))
    assert entry["observables"]["g2"]["value"] is None
    assert entry["consistency"] is None


def test_errors_are_null_without_a_bootstrap(as_json):
    entry = as_json(examples.maxlik(bootstrap=0), "--compare", examples.STATE)
    assert {each["error"] for each in [*entry["observables"].values(), *entry["merit"].values()]} == {None}
    assert entry["rho"]["error_real"][0][0] is None


def test_dimension_zero_has_empty_matrices(as_json):
    assert as_json(examples.adaptive(0))["rho"]["real"] == []
