from dataclasses import replace

import numpy as np
import pytest

from qhtcli.core.errors import OptionError
from qhtcli.fitting.likelihood import StateFit
from qhtcli.fitting.replicas import default_replicas
from qhtcli.parallel.runner import open_runner

COHERENT = "coherent:alpha=0.6+0.5j"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("state", "samples", "phases", "efficiency"),
    [(COHERENT, 200, "random", 1.0), (COHERENT, 10**4, 8, 0.7), ("thermal:nbar=0.3", 10**4, "none", 0.8)],
)
def test_error_bars_are_the_scatter_over_runs(draw, fit, state, samples, phases, efficiency):
    def numbers(seed, bootstrap=0):
        estimates = fit(
            draw(state, samples, phases, efficiency, seed), dim=7, efficiency=efficiency, bootstrap=bootstrap
        )[0]
        n = estimates.observables["n"]
        return (n.error, estimates.rho.error_real[0, 0]) if bootstrap else (n.value, estimates.rho.value[0, 0].real)

    runs, replicas = 80, 40
    scatter = np.std([numbers(seed) for seed in range(runs)], axis=0, ddof=1)
    errors = np.mean([numbers(seed, replicas) for seed in range(3)], axis=0)
    np.testing.assert_allclose(errors, scatter, rtol=3 * np.sqrt(1 / (2 * runs) + 1 / (6 * replicas)))


@pytest.mark.slow
def test_replicas_depend_on_the_seed_and_not_on_the_workers(draw, fit):
    histogram, options = draw(COHERENT, 5000), {"dim": 7, "bootstrap": 11, "scale_error": 0.01, "offset_error": 0.01}
    serial = fit(histogram, seed=3, **options)[1].replicas
    with open_runner(2, None, seconds=0) as runner:
        assert np.array_equal(fit(histogram, seed=3, runner=runner, **options)[1].replicas, serial)
    assert not np.allclose(fit(histogram, seed=4, **options)[1].replicas, serial)


@pytest.mark.slow
def test_an_uncertain_scale_reaches_the_photon_number(draw, fit):
    n = fit(draw("thermal:nbar=0.5", 10**6, "none"), dim=14, bootstrap=50, scale_error=0.02)[0].observables["n"]
    assert n.error == pytest.approx(2 * 0.02 * (0.5 + 1 / 2), rel=3 / np.sqrt(2 * 50))  # n + 1/2 = 2⟨x²⟩


@pytest.mark.slow
def test_an_uncertain_offset_reaches_p_unless_the_phases_go_round_the_circle(draw, fit):
    half = draw("thermal:nbar=0.2", 10**6)
    errors = [
        fit(replace(half, sign=sign * half.sign), dim=8, bootstrap=30, offset_error=0.02)[0].observables["p"].error
        for sign in (1, 0)
    ]
    assert errors[0] == pytest.approx(0.02 * 4 / np.pi, rel=3 / np.sqrt(2 * 30))  # p is the mean of 2x·sin φ.
    assert errors[1] < 2 / np.sqrt(10**6)


@pytest.mark.parametrize("count", [0, 1])
def test_too_few_replicas_give_no_error_bars(draw, fit, count):
    estimates, likelihood, _ = fit(draw(COHERENT, 5000), dim=7, bootstrap=count)
    assert likelihood.replicas.shape == (count, 7, 7)
    assert np.isnan(estimates.rho.error_real).all()
    assert all(np.isnan(each.error) for each in (*estimates.observables.values(), *likelihood.merit.values()))


def test_the_default_falls_as_fits_get_slow():
    sizes = [(20, 40), (100, 40), (100, 2000)]
    fits = [StateFit(np.eye(dim), np.arange(dim), 0, 0, iterations) for dim, iterations in sizes]
    assert [default_replicas(fit) for fit in fits] == [100, 50, 30]


def test_more_replicas_than_a_result_could_hold_are_refused(draw, fit):
    with pytest.raises(OptionError, match="from 0 to 500 in dimension 200"):
        fit(draw("vacuum", 100), dim=200, bootstrap=501)
