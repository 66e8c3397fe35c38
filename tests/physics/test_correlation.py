"""The correlation of neighbours and its factors, against the closed forms of filtered noise."""

import numpy as np
import pytest
from scipy.signal import lfilter

from qhtcli.physics.correlation import EXCERPT, Correlation, measure_correlation

FILTERS = {
    "slow": ([1], [1, -0.9]),
    "quick": ([1], [1, -0.5]),
    "alternating": ([1], [1, 0.6]),
    "ringing": ([1], [1, 0, 0.7]),
    "echo": ([1, 0, 0, 0, 0, 0, 0.5], [1]),
}
TIME = np.arange(EXCERPT)


def filtered(name, seed=0):
    """Noise of variance 1, and its exact ρ_1, ρ_2, …"""
    response = lfilter(*FILTERS[name], np.eye(1, 300)[0])
    covariance = np.correlate(response, response, "full")[299:]
    noise = lfilter(*FILTERS[name], np.random.default_rng(seed).standard_normal(EXCERPT))
    return noise / np.sqrt(covariance[0]), covariance[1:] / covariance[0]


@pytest.mark.parametrize("name", FILTERS)
def test_the_factors_are_those_of_the_filter(name):
    z, rho = filtered(name)
    found = measure_correlation(z)
    tolerance = 4 * np.sqrt(2 * 3 * found.reach / EXCERPT)
    assert not found.lasts
    for order, terms in enumerate([z, z**2 - 1, z**3 - 3 * z], 1):
        exact = max(1 + 2 * np.sum(rho**order), 1)
        assert found.factor(order) == pytest.approx(exact, rel=tolerance)
        assert found.factors(terms) == pytest.approx(exact, rel=order * tolerance)
    assert found.factors(z, least=0) == pytest.approx(1 + 2 * np.sum(rho), rel=2 * tolerance)


def test_estimates_that_nearly_cancel_get_their_own_factor():
    slow, white = filtered("slow")[0], np.random.default_rng(1).standard_normal(EXCERPT)
    mixing = np.array([[1, 0], [1, 0.01]])
    covariance = measure_correlation(slow).widened(mixing @ mixing.T, 7 * mixing @ [slow, white])
    difference = np.array([100, -100])
    assert [covariance[0, 0], difference @ covariance @ difference] == pytest.approx([19, 1], rel=0.25)


def test_a_weak_correlation_that_reaches_far_is_found():
    z = np.random.default_rng(1).standard_normal(EXCERPT)
    slow = lfilter([np.sqrt(1 - 0.97**2)], [1, -0.97], np.random.default_rng(2).standard_normal(EXCERPT))
    assert measure_correlation(z + 0.14 * slow).factor(1) == pytest.approx(1 + 0.0192 * 2 * 0.97 / 0.03, rel=0.3)


@pytest.mark.parametrize("size", [1, 64, 100, 1000, 5000])
def test_independent_samples_get_no_factor(size):
    rng = np.random.default_rng(size)
    assert not any(measure_correlation(rng.standard_t(3, size)) for _ in range(50))
    assert not measure_correlation(np.ones(size))
    assert Correlation().factor(1) == Correlation().bound() == 1


@pytest.mark.parametrize(
    "mean",
    [TIME / EXCERPT, *(2 * np.cos(TIME / each) for each in (3, 50, 500, 5000)), 3 * np.cos(60 * np.sin(TIME / 900))],
)
def test_a_drift_a_tone_or_a_scan_does_not_pass_for_it(mean):
    found = measure_correlation(mean + np.random.default_rng(0).standard_normal(EXCERPT))
    assert found.lasts
    assert not found
