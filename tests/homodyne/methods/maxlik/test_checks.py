import numpy as np
import pytest

from qhtcli.fitting import reconstruction, replicas
from qhtcli.fitting.solver import maximise

COHERENT = "coherent:alpha=1+0.5j"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("state", "samples", "phases", "efficiency", "dim"),
    [
        ("vacuum", 300, "random", 1.0, 1),
        ("fock:n=1", 10**5, 3, 0.5, 6),
        ("fock:n=3", 10**4, "none", 0.8, 4),
        ("coherent:alpha=1.732", 6250, 25, 1.0, None),
    ],
)
def test_sound_data_raises_no_warning(draw, fit, state, samples, phases, efficiency, dim):
    for seed in range(10):
        assert not fit(draw(state, samples, phases, efficiency, seed), dim=dim, efficiency=efficiency)[2]


@pytest.mark.parametrize(
    ("state", "phases", "dim"),
    [(COHERENT, "random", 6), ("cat:alpha=1.732", 12, 8), ("thermal:nbar=1", "none", 6), ("coherent:alpha=4", 30, 2)],
)
def test_a_state_past_the_dimension_is_noticed(draw, fit, state, phases, dim):
    assert f"dimension {dim}" in fit(draw(state, 10**5, phases), dim=dim)[2]["truncation"]


def test_a_state_past_the_phases_is_noticed_and_its_far_elements_lose_their_error_bars(draw, fit):
    estimates, _, warnings = fit(draw("squeezed:nbar=1", 10**4, 6), dim=24, bootstrap=3)
    assert list(warnings) == ["too-few-phases", "unresolved"]
    assert np.array_equal(np.isfinite(estimates.rho.error_real[0]), np.arange(24) < 6)
    assert np.isfinite(estimates.rho.value).all()
    assert estimates.observables["n"].value == pytest.approx(1, abs=0.15)


def test_far_elements_of_a_state_within_the_phases_are_bounded_by_positivity(draw, fit):
    estimates, _, warnings = fit(draw("thermal:nbar=0.3", 10**4, 5), dim=8, bootstrap=3)
    populations = estimates.rho.value.diagonal().real
    assert not warnings
    assert estimates.rho.error_imag[5, 0] >= np.sqrt(populations[0] * populations[5]) > 0


@pytest.mark.parametrize(
    ("phases", "known"),
    [
        ((0.0,), ["x", "variance:phase=0"]),
        ((np.pi / 2,), ["p"]),
        (2, ["n", "x", "p", "a", "variance:phase=0"]),
        (3, ["n", "x", "p", "a", "g2", "variance:phase=0", "moment:2,0"]),
    ],
)
def test_what_the_phases_do_not_determine_has_no_value(draw, fit, phases, known):
    names = "variance:phase=0", "moment:2,0", "moment:3,0", "fidelity:cat:alpha=2"
    estimates, _, warnings = fit(draw(COHERENT, 10**4, phases), *names, dim=9)
    assert [name for name, each in estimates.observables.items() if np.isfinite(each.value)] == known
    assert "moment:3,0" in warnings["unresolved"]
    assert "too-few-phases" in warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "text"), [(reconstruction, "After 2 iterations"), (replicas, "3 of 3 bootstrap fits")]
)
def test_a_fit_that_stops_short_says_so(draw, fit, monkeypatch, module, text):
    monkeypatch.setattr(module, "maximise", lambda *args, **_: maximise(*args, max_iterations=2))
    assert text in fit(draw(COHERENT, 10**6), dim=14, bootstrap=3)[2]["not-converged"]
