from dataclasses import replace

import numpy as np
import pytest

from qhtcli.core.errors import QhtError
from qhtcli.physics import merit
from qhtcli.physics.state_names import parse_state

COHERENT = "coherent:alpha=1+0.5j"


def fidelity(estimates, name):
    return merit.fidelity(estimates.rho.value, parse_state(name).density_matrix(len(estimates.rho.value)))


@pytest.mark.parametrize("phases", ["random", 16, (0.0, 0.2, 0.5, 0.6, 1.1, 1.5, 1.9, 2.0, 2.4, 2.6, 2.9, 3.1)])
def test_binning_brings_no_bias_that_would_show_at_a_billion_samples(draw, fit, phases):
    state = "squeezed:db=2,angle=0.3,alpha=0.8+0.5j"
    estimates, _, _ = fit(draw(state, 10**12, phases, 0.8, seed=None), dim=20, efficiency=0.8)
    assert abs(estimates.rho.value - parse_state(state).density_matrix(20)).max() < 0.3 / np.sqrt(10**9)


@pytest.mark.slow
def test_ignoring_the_spread_of_the_phase_would_be_a_bias(draw, fit):
    histogram = draw(COHERENT, 10**12, seed=None)
    right, wrong = (fit(replace(histogram, spread=share * histogram.spread), dim=20)[0] for share in (1, 0))
    assert abs(right.observables["a"].value - (1 + 0.5j)) < 1e-6 < 1e-5 < abs(wrong.observables["a"].value - (1 + 0.5j))


def test_a_cat_loses_fidelity_only_as_the_root_of_the_samples(draw, fit):
    estimates, _, warnings = fit(draw("cat:alpha=1.732", 10**6, 12), dim=20)
    assert 1 - fidelity(estimates, "cat:alpha=1.732") < 3.5 / np.sqrt(10**6)
    assert not warnings


def test_one_photon_comes_back_from_below_half_efficiency(draw, fit):
    estimates, likelihood, _ = fit(draw("fock:n=1", 300_000, efficiency=0.45), dim=4, efficiency=0.45)
    assert fidelity(estimates, "fock:n=1") > 0.96
    assert likelihood.merit["wigner_origin"].value == pytest.approx(-2 / np.pi, abs=0.05)


def test_data_without_phases_gives_the_populations_alone(draw, fit):
    histogram = draw(COHERENT, 10**5, "none", 0.8)
    estimates, _, warnings = fit(histogram, dim=10, efficiency=0.8, bootstrap=20)
    rho, diagonal = estimates.rho, np.eye(10, dtype=bool)
    assert not rho.value[~diagonal].any()
    assert np.array_equal(np.isfinite(rho.error_real), diagonal)
    assert (abs(rho.value - parse_state(COHERENT).density_matrix(10)).diagonal() < 4 * rho.error_real.diagonal())[
        :5
    ].all()
    assert [name for name, each in estimates.observables.items() if np.isnan(each.value)] == ["x", "p", "a"]
    assert not warnings
    assert "moment:2,0" in fit(histogram, "moment:2,0", dim=10, efficiency=0.8)[2]["unresolved"]


def test_the_vacuum_has_no_g2(draw, fit):
    assert np.isnan(fit(draw("vacuum", 10**4), dim=4)[0].observables["g2"].value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("state", "phases", "efficiency", "least", "most"),
    [
        ("vacuum", "random", 1.0, 3, 9),
        ("fock:n=6", "none", 0.9, 9, 14),
        ("fock:n=1", 12, 0.45, 4, 8),
        ("thermal:nbar=1", "random", 1.0, 12, 22),
        ("coherent:alpha=4.2+5.6j", "random", 1.0, 77, 100),
    ],
)
def test_the_chosen_dimension_holds_the_state_and_little_more(draw, fit, state, phases, efficiency, least, most):
    estimates, _, warnings = fit(draw(state, 10**5, phases, efficiency), efficiency=efficiency)
    assert least <= len(estimates.rho.value) <= most
    assert not warnings


@pytest.mark.parametrize("dim", [None, 10])
@pytest.mark.parametrize("place", [9.0, -1e9])
def test_a_far_outlier_is_left_out_and_named(draw, fit, dim, place):
    clean = draw(COHERENT, 10**4)
    x = np.union1d(clean.x, [place + clean.step / 2])
    counts = np.zeros((len(clean.counts), len(x)), int)
    counts[:, np.isin(x, clean.x)] = clean.counts
    counts[5, x == place + clean.step / 2] = 2
    estimates, _, warnings = fit(replace(clean, counts=counts, x=x), dim=dim)
    assert "leaves out 2 of the samples" in warnings["truncation"]
    assert estimates.observables["n"].value == pytest.approx(fit(clean, dim=dim)[0].observables["n"].value, abs=1e-3)


def test_samples_that_are_all_out_of_reach_are_refused(draw, fit):
    histogram = draw("vacuum", 1000)
    with pytest.raises(QhtError, match="Check the scale"):
        fit(replace(histogram, x=histogram.x + 1000), dim=5)
