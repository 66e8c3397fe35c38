"""Heterodyne estimates against closed forms, with complex amplitudes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval2d
from scipy.signal import lfilter
from scipy.special import eval_genlaguerre, ndtr

import qhtcli
from benchmarks.heterodyne import imported, mixed
from qhtcli.core.samples import PlaneCounts
from qhtcli.heterodyne import plane
from qhtcli.heterodyne.calibration import from_vacuum
from qhtcli.heterodyne.likelihood import PlaneCells
from qhtcli.heterodyne.moments import Moments, kernel
from qhtcli.heterodyne.tally import Tally, raw_tally
from qhtcli.physics.operators import moment
from qhtcli.physics.state_names import parse_state

ALPHA = 0.8 - 0.5j
KET = np.array([1, 1j]) / np.sqrt(2)
SKEWED = np.array([0.4 + 0.03j, -0.02 + 0.45j, 0.1 - 0.2j])


def noise(size, seed):
    return np.random.default_rng(seed).normal(0, 0.5**0.5, 2 * size).view(complex)


def superposition(z, efficiency):
    """The Q function of (|0⟩ + i|1⟩)/√2 behind a loss."""
    return np.exp(-(abs(z) ** 2)) / np.pi * (1 + efficiency * (abs(z) ** 2 - 1) / 2 + efficiency**0.5 * z.imag)


def exact_counts(density, lattice, size=1e15):
    """The expected counts, from 8 × 8 nodes in each cell."""
    cells = np.argwhere(np.ones((41, 41))) - 20
    nodes, weights = np.polynomial.legendre.leggauss(8)
    z = (cells @ lattice[:2] + lattice[2])[:, None, None] + (lattice[0] * nodes[:, None] + lattice[1] * nodes) / 2
    shares = density(z) @ weights @ weights * plane.area(lattice) / 4
    return PlaneCounts(cells, np.rint(size * shares).astype(np.int64), lattice)


@pytest.mark.parametrize(("n", "m"), [(0, 1), (1, 1), (1, 3), (4, 7), (10, 10)])
def test_a_kernel_is_a_laguerre_polynomial(n, m):
    z = noise(20, 1)
    exact = (-1) ** n * math.factorial(n) * z ** (m - n) * eval_genlaguerre(n, m - n, abs(z) ** 2)
    assert polyval2d(z.conj(), z, kernel(moment(n, m), np.zeros(2))) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(("n", "m"), [(0, 1), (1, 1), (0, 2), (2, 2), (3, 1), (2, 4)])
def test_moments_have_no_bias_in_coarse_and_skewed_cells(n, m):
    counts = exact_counts(lambda z: np.exp(-(abs(z - 0.5 * ALPHA) ** 2)) / np.pi, SKEWED)
    assert Moments(Tally([counts]), 0.25).of(n, m).value == pytest.approx(ALPHA.conjugate() ** n * ALPHA**m, abs=1e-6)


def test_the_cells_operators_give_the_q_function_and_are_their_own_adjoint():
    counts = exact_counts(lambda z: superposition(z, 0.3), SKEWED)
    model, rho = PlaneCells([counts], 0.3, 0, np.zeros((0, 3))).model(2), np.outer(KET, KET.conj())
    assert model.probabilities(rho)[0] == pytest.approx(counts.counts / 1e15, abs=1e-7)
    weights = np.random.default_rng(1).normal(size=(1, len(counts.counts)))
    assert np.trace(model.operator(weights) @ rho) == pytest.approx(np.sum(weights * model.probabilities(rho)))


@pytest.mark.parametrize("state", ["cat:alpha=1+0.7j,parity=odd", "squeezed:db=5,angle=20deg,alpha=0.4-1j"])
def test_simulated_shots_have_the_moments_of_their_state_and_numpys_precision(state):
    shots = qhtcli.simulate(state, 20_000, heterodyne=True, noise_photons=0.5, seed=1)
    result, rho = qhtcli.reconstruct(shots), parse_state(state).density_matrix(40)
    for name, found in result.shots.moments.items():
        exact = moment(*map(int, name[7:].split(","))).expectation(rho)
        assert abs(found.value - exact) < 4 * np.hypot(found.error, found.error_imag or 0)
    photons, n = 1.5 * (abs(shots.z) ** 2 - 1), result.observables["n"]
    assert n.error == pytest.approx(photons.std() / 20_000**0.5, rel=0.005)
    assert abs(n.value - photons.mean()) < 0.1 * n.error


def test_the_calibration_finds_the_mixer_and_its_errors_follow_a_turn():
    size = 40_000
    calibration = from_vacuum("off", raw_tally([mixed(noise(size, 1))]))
    for key, true, error in (("imbalance", 0.05, 1.05), ("skew", np.radians(3), 1), ("deviation", 300 / 2**0.5, 150)):
        assert calibration.figures[key].error == pytest.approx(error / size**0.5, rel=0.03)
        assert abs(calibration.figures[key].value - true) < 4 * error / size**0.5
    turned, z = calibration.turned(-1, 0.7), plane.apply(calibration.map, 500 + 200j)
    assert plane.apply(turned.map, 500 + 200j) == pytest.approx(np.exp(0.7j) * z.conjugate())
    for before, after in zip(calibration.errors, turned.errors, strict=True):
        assert plane.apply(after, np.exp(0.7j) * z.conjugate()) == pytest.approx(
            np.exp(0.7j) * plane.apply(before, z).conjugate()
        )


def test_errors_hold_the_vacuum_and_the_efficiency():
    size, vacuum = 40_000, 10_000
    samples = imported(noise(size, 1) + 0.5 * ALPHA, noise(vacuum, 2), 3)
    power = abs(ALPHA) ** 2 / 4
    # The scale, the shear (which meets ⟨z²⟩) and the offset add 1 + 2p + p², p² and 2p to the shots' own 1 + 2p.
    expected = 4 * np.sqrt((1 + 2 * power) / size + (1 + 4 * power + 2 * power**2) / vacuum)
    n = qhtcli.reconstruct(samples).observables["n"]
    assert n.error == pytest.approx(expected, rel=0.03)
    wider = qhtcli.reconstruct(samples, efficiency_error=0.05).observables["n"]
    assert wider.error == pytest.approx(np.hypot(n.error, 0.2 * n.value))


@pytest.mark.slow
def test_the_likelihood_carries_the_same_errors():
    samples = imported(noise(40_000, 1) + 0.5 * ALPHA, noise(4000, 2), 3)
    for error in (0, 0.04):
        kernels = qhtcli.reconstruct(samples, efficiency_error=error).observables["a"]
        fit = qhtcli.reconstruct(samples, method="maxlik", dim=6, bootstrap=15, efficiency_error=error).observables["a"]
        assert fit.error == pytest.approx(kernels.error, rel=0.35)  # 15 replicas scatter by 18% of a part of it.


def test_a_bad_mixer_makes_no_squeezing():
    on, off = mixed(noise(100_000, 1) + ALPHA), mixed(noise(100_000, 2))
    least = qhtcli.reconstruct(imported(on, off, 0), method="gaussian").merit["min_variance_db"]
    assert abs(least.value) < 3 * least.error < 0.25
    uncorrected = qhtcli.HeterodyneSamples(on - off.mean(), vacuum_variance=off.var() / 2)
    assert qhtcli.reconstruct(uncorrected).merit["min_variance_db"].value < -8 * least.error


@pytest.mark.slow
def test_shots_and_their_histogram_give_one_state_near_the_truth():
    on = mixed(qhtcli.simulate(KET, 100_000, heterodyne=True, noise_photons=1, seed=1).z)
    off = mixed(noise(100_000, 2))
    shots, counts = (
        qhtcli.reconstruct(imported(on, off, 1, edges), method="maxlik", dim=3, bootstrap=20)
        for edges in (None, (-1400, 1400))
    )
    errors = np.hypot(shots.rho.error_real, shots.rho.error_imag)
    assert (abs(shots.rho.value - counts.rho.value) < errors / 3).all()
    assert (abs(shots.rho.value[:2, :2] - np.outer(KET, KET.conj())) < 3.5 * errors[:2, :2]).all()
    assert shots.warnings == counts.warnings == ()


@pytest.mark.slow
def test_a_thermal_tail_is_not_pressed_into_few_levels():
    shots = qhtcli.simulate("thermal:nbar=3", 100_000, heterodyne=True, noise_photons=1, seed=1)
    fit, kernels = qhtcli.reconstruct(shots, method="maxlik", bootstrap=0), qhtcli.reconstruct(shots)
    assert abs(fit.observables["g2"].value - kernels.observables["g2"].value) < kernels.observables["g2"].error


@pytest.mark.slow
def test_intervals_cover_on_correlated_shots_with_a_short_vacuum():
    def filtered(z):
        return lfilter([0.6], [1, -0.8 * np.exp(0.3j)], z)

    runs, scores = 30, []
    for seed in range(runs):
        calibration = from_vacuum("off", raw_tally([mixed(filtered(noise(8000, 2 * seed)))]))
        signal = raw_tally([mixed(filtered(noise(16_000, 2 * seed + 1)) + ALPHA)]).moved(calibration.map)
        moments = Moments(signal, errors=calibration.errors)
        n, a = moments.of(1, 1), moments.of(0, 1)
        scores.append([(n.value - abs(ALPHA) ** 2) / n.error, (a.value - ALPHA).imag / a.error_imag])
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx([1, 1], abs=3 / np.sqrt(2 * runs))


@pytest.mark.slow
def test_the_likelihood_allows_for_correlated_shots():
    shots = qhtcli.HeterodyneSamples(lfilter([0.6], [1, -0.8], noise(30_000, 1)) + ALPHA)
    with pytest.warns(qhtcli.QhtWarning, match="correlation of 0.79"):
        fit = qhtcli.reconstruct(shots, method="maxlik", bootstrap=20)
    assert fit.observables["a"].error == pytest.approx(3 * np.sqrt(0.5 / 30_000), rel=0.35)
    assert fit.correlation.mean_factor == pytest.approx(3, rel=0.1)


def test_a_coarse_digitiser_biases_nothing():
    on, off = (np.rint(3 * z.view(float)).view(complex) for z in (noise(100_000, 1) + ALPHA, noise(100_000, 2)))
    rounded, fine = imported(on, off, 0), imported(noise(100_000, 1) + ALPHA, noise(100_000, 2), 0)
    results = [qhtcli.reconstruct(each, method="maxlik", dim=8, bootstrap=0) for each in (rounded, fine)]
    n = [each.shots.moments["moment:1,1"] for each in results]
    assert abs(n[0].value - n[1].value) < 0.5 * n[0].error
    assert abs(results[0].rho.value - results[1].rho.value).max() < 2 / np.sqrt(100_000)
    assert results[0].warnings == ()


def test_a_histogram_and_shots_of_another_calibration_pool():
    parts = [
        imported(gain * (noise(10_000, seed) + ALPHA), gain * noise(10_000, seed + 1), 0, edges)
        for gain, seed, edges in ((1, 1, (-6, 6)), (7, 3, None))
    ]
    alone = [qhtcli.reconstruct(each).observables["n"].value for each in parts]
    result = qhtcli.reconstruct(parts, method="maxlik", dim=7, bootstrap=2)
    assert result.shots.moments["moment:1,1"].value == pytest.approx(np.mean(alone))
    assert abs(result.observables["a"].value - ALPHA) < 5 / np.sqrt(10_000)


def test_the_next_order_needs_the_shots_of_its_variance():
    shots = qhtcli.HeterodyneSamples(noise(20_000, 1), efficiency=0.2)
    summary = qhtcli.reconstruct(shots).shots
    assert summary.next_order == 3  # Order two has the error 5/√N, and order three √(2·5³/N).
    assert summary.shots_needed == pytest.approx(2 * 5**3 / 0.1**2, rel=0.1)
    assert qhtcli.reconstruct(replace(shots, z=noise(40_000, 1))).shots.next_order == 4


def test_a_filter_off_the_carrier_widens_the_errors():
    z = noise(20_000, 1)  # Neither I nor Q is correlated by itself, but ⟨z·z′*⟩ = i/2 between neighbours.
    moments = Moments(raw_tally([(z + 1j * np.roll(z, 1)) / np.sqrt(2)]))
    assert moments.of(1, 1).error == pytest.approx(np.sqrt((1 + 2 / 4) / 20_000), rel=0.08)


def gaussian_histogram(variances, shots, seed):
    """Of a state with these variances of x and p, in the vacuum's, behind ten photons of noise."""
    edges = np.linspace(-4.5, 4.5, 31)
    i, q = (np.diff(ndtr(edges / np.sqrt(0.5 + (v - 1) / 44))) for v in variances)
    return np.random.default_rng(seed).multinomial(shots, np.outer(i, q).ravel()).reshape(30, 30)


@pytest.mark.slow
def test_a_mixed_state_behind_much_noise_has_true_errors(tmp_path):
    variances = 0.4, 3.4  # 6 dB of squeezing after a loss of 20%.
    on, off = gaussian_histogram(variances, 10**7, 1), gaussian_histogram((1, 1), 10**7, 2)
    qhtcli.reconstruct(imported(on, off, 10, (-4.5, 4.5)), method="maxlik", bootstrap=6, output=tmp_path / "fit.h5")
    result, purity = qhtcli.load(tmp_path / "fit.h5"), np.prod(variances) ** -0.5
    for key, true in (("purity", purity), ("wigner_origin", 2 / np.pi * purity), ("negative_volume", 0)):
        assert abs(result.merit[key].value - true) < 2 * result.merit[key].error
    assert result.likelihood.rivals.shape == (3, *result.rho.value.shape)


@pytest.mark.filterwarnings("ignore::qhtcli.QhtWarning")
@pytest.mark.parametrize(("photons", "expected"), [(0, []), (0.3, ["truncation"])])
def test_a_short_vacuum_does_not_pass_for_a_truncated_state(photons, expected):
    # The vacuum's variance is low by three of its errors, which looks like 0.1 thermal photons.
    on, off = gaussian_histogram((1 + 2 * photons,) * 2, 10**7, 1), gaussian_histogram((0.8, 0.8), 10**5, 2)
    fit = qhtcli.reconstruct(imported(on, off, 10, (-4.5, 4.5)), method="maxlik", dim=1, bootstrap=0)
    assert [each.code for each in fit.warnings] == expected


def test_the_wigner_function_of_each_method():
    shots = qhtcli.HeterodyneSamples(noise(10_000, 1) + ALPHA)
    for options in ({"method": "gaussian"}, {"method": "maxlik", "dim": 7, "bootstrap": 0}):
        peak = qhtcli.wigner(qhtcli.reconstruct(shots, **options), [ALPHA.real], [ALPHA.imag])
        assert peak == pytest.approx(2 / np.pi, abs=5 / np.sqrt(10_000))
    with pytest.raises(qhtcli.QhtError, match="no Wigner function"):
        qhtcli.wigner(qhtcli.reconstruct(shots), [0], [0])
