"""The covariance and its five figures, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

import qhtcli
from benchmarks import pair_apparatus as lab
from qhtcli.core.samples import Heterodyne, SampleInfo
from qhtcli.two_mode.result import significance
from tests.two_mode.conftest import QUIETLY, codes, deviations, messages

pytestmark = QUIETLY
X_AND_P = np.repeat([[0, np.pi / 2]] * 2, 2000, axis=1)


@pytest.mark.parametrize(("db", "phases"), [(3, 4), (12, 6), pytest.param(12, None, marks=pytest.mark.slow)])
def test_the_figures_are_right_and_the_negativity_meets_its_bound(db, phases, rng):
    sigma, phi, mean = lab.epr(db), lab.phase_pairs(16_000, phases, rng), np.array([300, -20, 7, 100])
    result = lab.paired(lab.quadratures(sigma, phi, rng, mean), phi)
    assert not result.warnings
    assert abs(deviations(result, lab.exact_figures(sigma))).max() < 3.5
    assert result.merit["log_negativity"].error == pytest.approx(lab.negativity_bound(sigma, phi), rel=0.15)
    assert (abs(result.gaussian.covariance - sigma / 4) < 4 * result.gaussian.covariance_error).all()
    assert result.gaussian.mean == pytest.approx(mean / 2, abs=4 * np.sqrt(sigma.max() / 16_000 / 2))


@pytest.mark.slow
def test_errors_cover_with_each_detectors_calibration_and_correlated_neighbours(rng):
    """24 runs give the root mean square of a figure's deviations to 15%."""
    phi, found = np.repeat(lab.phase_pairs(16, 4, rng), 400, axis=1), []
    info = SampleInfo(scale_error=0.02, efficiency_error=0.02)
    for _ in range(24):
        true = np.array([0.8, 0.6]) + 0.02 * rng.standard_normal(2)
        x = lab.quadratures(lab.after_loss(lab.epr(4), true), phi, rng, neighbours=0.7)
        x *= 1 + 0.02 * rng.standard_normal((2, 1))
        result = qhtcli.pair(*(qhtcli.Samples(*each, _info=info) for each in zip(x, phi, (0.8, 0.6), strict=True)))
        found.append(deviations(result, {key: lab.exact_figures(lab.epr(4))[key] for key in ("duan", "steering_2")}))
    assert np.sqrt(np.mean(np.square(found), axis=0)) == pytest.approx(1, abs=0.45)
    assert "after the correction for loss" in result.verdict


def test_correlated_neighbours_widen_the_errors_by_the_factor_of_a_variance(rng):
    phi = np.repeat(X_AND_P, 8, axis=1)
    plain, slow = (lab.paired(lab.quadratures(lab.epr(6), phi, rng, neighbours=each), phi) for each in (0, 0.8))
    factor = np.sqrt((1 + 0.8**2) / (1 - 0.8**2))
    assert slow.merit["duan"].error / plain.merit["duan"].error == pytest.approx(factor, rel=0.2)
    assert (plain.correlation, codes(slow)) == (None, {"unresolved"})


@pytest.mark.slow
@pytest.mark.parametrize("name", lab.SEPARABLE)
def test_noise_does_not_pass_for_entanglement(name, rng):
    phi = lab.phase_pairs(2000, 3, rng)
    results = [lab.paired(lab.quadratures(lab.SEPARABLE[name], phi, rng), phi) for _ in range(6)]
    assert max(max(significance(each.merit).values()) for each in results) < 3
    assert all(each.verdict.startswith("Entanglement is not shown") for each in results)
    if name == "two vacua":  # The error holds the whole of the bias.
        values, errors = np.transpose(
            [(e.merit["log_negativity"].value, e.merit["log_negativity"].error) for e in results]
        )
        assert 0 < values.mean() < errors.mean()


@pytest.mark.parametrize("sign", [1, -1])
def test_x_and_p_alone_give_what_a_lab_computes_and_nothing_else(sign, rng):
    x = lab.quadratures(lab.epr(6, turn=0), X_AND_P, rng)
    result = lab.paired(x * [[1], [sign]], X_AND_P)
    at_x, at_p = (np.cov(2 * half) for half in np.split(x, 2, axis=1))
    assert result.merit["duan"].value == pytest.approx((at_x @ [1, -1] @ [1, -1] + at_p.sum()) / 4, rel=1e-3)
    for key, given in (("steering_1", 1), ("steering_2", 0)):
        expected = np.prod([np.linalg.det(each) / each[given, given] for each in (at_x, at_p)])
        assert result.merit[key].value == pytest.approx(expected, rel=1e-3)
    assert np.isnan([result.merit["log_negativity"].value, result.merit["purity"].value]).all()
    assert (np.isnan(result.gaussian.covariance) == (np.add.outer(range(4), range(4)) % 2 == 1)).all()
    assert codes(result) == {"unresolved"}
    assert result.verdict.startswith("Entanglement is shown")


def test_settings_short_of_a_right_angle_do_not_make_squeezed_modes_entangled(rng):
    """Two quadratures 80° apart can have a product of variances as low as sin² 80°."""
    phi = np.repeat(X_AND_P, 50, axis=1) * 80 / 90
    frame = np.kron(np.eye(2), np.linalg.inv([[1, 0], [np.cos(phi.max()), np.sin(phi.max())]]))
    result = lab.paired(lab.quadratures(np.sin(phi.max()) * frame @ frame.T, phi, rng), phi)
    assert abs(deviations(result, {"duan": 1, "steering_1": 1})).max() < 3


def test_the_relative_phase_alone_gives_no_figure_and_says_what_is_missing(rng):
    phi = np.array([np.zeros(3000), np.linspace(0, 6, 3000)])
    result = lab.paired(lab.quadratures(lab.epr(6), phi, rng), phi)
    assert np.isnan([each.value for each in result.merit.values()]).all()
    assert "common phase" in messages(result)


@pytest.mark.parametrize("phases", [3, None])
def test_a_mirrored_phase_and_a_wrong_scale_warn_and_prove_nothing(phases, rng):
    phi = lab.phase_pairs(4000, phases, rng) if phases else X_AND_P
    x = lab.quadratures(lab.epr(6, turn=0), phi, rng)
    mirrored = lab.paired(x, phi * [[1], [-1]])
    assert "inconsistent" in codes(mirrored)
    assert "--phase-sign -1" in messages(mirrored)
    scaled = lab.paired(0.85 * lab.quadratures(np.eye(4), phi, rng), phi)
    assert "calibration" in codes(scaled)
    assert all(each.verdict.startswith("Entanglement cannot be judged") for each in (mirrored, scaled))


def test_crosstalk_warns_and_the_vacuum_records_show_it(rng):
    x = np.array([[1, 0.1], [0.1, 1]]) @ lab.quadratures(np.eye(4), X_AND_P, rng)
    assert "crosstalk" in messages(lab.paired(x, X_AND_P))
    control = lab.paired(x, 0 * X_AND_P).gaussian
    assert control.covariance[0, 2] == pytest.approx(0.05, abs=3 * control.covariance_error[0, 2])


def test_a_wrong_phase_label_and_phase_noise_warn(rng):
    phi = lab.phase_pairs(8000, 4, rng)
    mislabelled = lab.paired(lab.quadratures(lab.epr(9), phi + 0.3 * (phi == 0) * [[0], [1]], rng), phi)
    assert "inconsistent" in codes(mislabelled)
    noisy = lab.paired(lab.quadratures(lab.epr(12, turn=0), phi + rng.normal(0, 0.25, phi.shape), rng), phi)
    assert codes(noisy) == {"not-gaussian"}


def test_offsets_do_not_enter_and_few_pairs_warn(rng):
    phi = 2 * lab.phase_pairs(300, None, rng)
    x = lab.quadratures(lab.epr(3), phi, rng)
    plain, shifted = lab.paired(x, phi), lab.paired(x + np.array([[0.4], [-0.7]]), phi)
    assert shifted.gaussian.covariance == pytest.approx(plain.gaussian.covariance, abs=0.01)
    assert "few-samples" in codes(plain)


@pytest.mark.parametrize("homodyne_partner", [False, True])
def test_heterodyne_shots_give_the_whole_result(homodyne_partner, rng):
    sigma, mean, size = lab.epr(6), np.array([2, 1, -1, 3]), 20_000
    seen = lab.after_loss(sigma, (0.5, 0.8)) + np.diag([1, 1, 1, 1] if not homodyne_partner else [1, 1, 0, 0])
    z = (rng.multivariate_normal(np.sqrt([0.5, 0.5, 0.8, 0.8]) * mean, seen, size) / 2).view(complex).T
    first, second = qhtcli.HeterodyneSamples(z[0], 0.5), qhtcli.HeterodyneSamples(z[1], 0.8)
    if homodyne_partner:
        phi = np.arange(size) % 3 * np.pi / 3
        second = qhtcli.Samples((z[1] * np.exp(-1j * phi)).real, phi, 0.8)
    result = qhtcli.pair(first, second)
    assert not result.warnings
    assert abs(deviations(result, lab.exact_figures(sigma))).max() < 3.5
    assert result.gaussian.mean == pytest.approx(mean / 2, abs=8 / np.sqrt(size))
    # An error of 5% in the gain of I moves var x₁ by twice that share of all its noise.
    uncertain = replace(first, _info=SampleInfo(heterodyne=Heterodyne(np.array([[0.05, 0, 0]], complex))))
    errors = qhtcli.pair(uncertain, second).gaussian.covariance_error ** 2 - result.gaussian.covariance_error**2
    assert np.sqrt(errors.diagonal().clip(0)) == pytest.approx(
        [0.1 * seen[0, 0] / 4 / 0.5, 0, 0, 0], rel=0.05, abs=1e-6
    )
    with pytest.raises(qhtcli.QhtError, match="--method gaussian"):
        qhtcli.pair(first, second, method="maxlik")


@pytest.mark.slow
@pytest.mark.parametrize("db", [12, 20])
def test_strong_squeezing_that_the_phases_miss_gets_figures_with_true_errors(db, rng):
    """Of 12 runs, more than two miss a 95% interval once in 50 seeds."""
    sigma, phi = lab.epr(db, (1, 1)), lab.phase_pairs(8000, 4, rng)
    results = [lab.paired(lab.quadratures(sigma, phi, rng), phi) for _ in range(12)]
    exact = lab.exact_figures(sigma)
    assert (np.sum([abs(deviations(each, exact)) < 1.96 for each in results], axis=0) >= 10).all()
    assert max(map(codes, results), key=len) <= {"unresolved"}
    assert min(each.merit["steering_1"].value for each in results) > 0
    assert np.mean([each.merit["log_negativity"].error for each in results]) < 1.15 * lab.negativity_bound(sigma, phi)
    mirrored = lab.paired(lab.quadratures(sigma, phi, rng), phi * [[1], [-1]])
    assert codes(mirrored) == {"inconsistent" if db == 12 else "unresolved"}
