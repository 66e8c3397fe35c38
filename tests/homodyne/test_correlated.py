"""Error bars and tests of the data on correlated samples. benchmarks/correlated.py has the study of their coverage."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import ndtr

import qhtcli
from benchmarks.correlated import analyse, correlated, deviations, normal_noise
from benchmarks.scan_apparatus import scan
from qhtcli.core.mapping import SERIAL
from qhtcli.core.samples import ArraySource, SampleInfo
from qhtcli.homodyne.data.dataset import read_dataset
from qhtcli.homodyne.data.tally import CellSizes
from qhtcli.homodyne.methods import METHODS
from qhtcli.homodyne.methods.maxlik.resampling import RankedExcerpt
from qhtcli.homodyne.tracking.refinement import PhaseFit
from qhtcli.lab.calibration import declared, from_vacuum, without_offset

N = 24_000
CLOSE = 0.25
"""At ρ = 0.9, N samples give a factor to 6%, and the allowance for that adds 2%."""


def exact_error(weights, r):
    """The standard deviation of Σ weights·z, for normal z with ρ_k = r^k."""
    return np.sqrt(2 * weights @ lfilter([1], [1, -r], weights) - weights @ weights)


def alarms(result):
    return [notice.code for notice in result.warnings if "allow for it:" not in notice.message]


def options(method, bootstrap=10):
    return {"bootstrap": bootstrap} if method == "maxlik" else {}


@pytest.mark.parametrize(
    ("design", "r", "size"),
    [("fixed", 0.9, N), ("in turn", 0.9, N), ("random", 0.9, N), ("fixed", -0.5, N), ("fixed", 0.5, 240_000)],
)
def test_a_kernels_error_is_that_of_the_closed_form(design, r, size):
    samples = correlated("vacuum", design, str(r), size, 1)
    result = analyse(samples, "kernel", dim=0)
    # The kernels are z·cos φ, z·sin φ and (z² − 1)/2, and z² has the variance 2 and the correlation r^2k.
    exact = [exact_error(wave(samples.phi), r) for wave in (np.cos, np.sin)] + [
        exact_error(np.ones(size), r * r) / 2**0.5
    ]
    assert [result.observables[name].error * size for name in "xpn"] == pytest.approx(exact, rel=CLOSE)
    factors = np.sqrt([(1 + r) / (1 - r), (1 + r * r) / (1 - r * r)])
    assert [result.correlation.mean_factor, result.correlation.variance_factor] == pytest.approx(factors, rel=CLOSE)
    assert alarms(result) == []


def test_each_phase_of_squeezed_light_gets_its_own_factor():
    samples = correlated("squeezed", "fixed", "cavity", 2 * N, 1)
    noise = analyse(samples, "gaussian").noise
    factors = noise.errors / noise.variances * np.sqrt(N / 12)
    # They are 1.1 and 3.1, and each is drawn a little towards that of all phases.
    assert factors[1:4].max() < 2.2 < factors[7:10].min()


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_method_covers_the_truth_and_would_not_without_the_order(method):
    pulls, unordered = [], []
    for seed, case in enumerate([("coherent", "scan"), ("squeezed", "fixed")] * 2):
        samples = correlated(*case, "0.9", N // 2, seed)
        result = analyse(samples, method, **options(method))
        assert alarms(result) == []
        pulls += [off / error for off, error in deviations(result, case[0]).values()]
        if seed == 1:
            order = np.random.default_rng(0).permutation(N // 2)
            shuffled = analyse(replace(samples, x=samples.x[order], phi=samples.phi[order]), method, **options(method))
            assert shuffled.correlation is None
            unordered = [off / error for off, error in deviations(shuffled, case[0]).values()]
    # About 40 of the 90 pulls are independent, which gives their root mean square to 11%.
    assert 0.65 < np.sqrt(np.mean(np.square(pulls))) < 1.4 < np.sqrt(np.mean(np.square(unordered)))


@pytest.mark.parametrize(("noise", "size", "factors"), [("0.9", N, (19, 9.5)), ("held", 400_000, (5, 5))])
def test_replicas_have_the_states_distribution_and_the_samples_correlation(noise, size, factors, rng):
    samples = correlated("vacuum", "scan", noise, size, 2)
    data = read_dataset([ArraySource(samples.x, samples.phi)], SampleInfo(), CellSizes(), "auto", SERIAL)
    bins, z, count = data.design.rows.binned(64), np.arange(-5.95, 6, 0.1), 150
    ranked, sizes = RankedExcerpt.of(data.excerpt, bins), bins.counts.astype(int)
    probabilities = np.tile(ndtr(z + 0.05) - ndtr(z - 0.05), (len(bins), 1))
    counts = np.array([ranked.draw(probabilities, sizes, rng) for _ in range(count)])
    assert counts.min() >= 0
    assert counts.sum(axis=2).mean(axis=0) == pytest.approx(sizes, rel=0.01)
    shapes = np.outer(np.sin(bins.phases), z), np.tile(z**2 - 1, (len(bins), 1))
    for shape, factor in zip(shapes, factors, strict=True):
        error = np.sqrt(factor * sizes @ (probabilities * shape**2).sum(axis=1))
        sums = np.tensordot(counts - sizes[:, None] * probabilities, shape)
        assert abs(sums.mean()) < 4 * error / np.sqrt(count)
        assert sums.std() == pytest.approx(error, rel=CLOSE)


@pytest.mark.parametrize(
    ("code", "fault"),
    [
        ("drift", lambda x, phi: x * np.linspace(0.75, 1.25, len(x))),
        ("offset", lambda x, phi: x + 0.3),
        ("inconsistent", lambda x, phi: x + 0.2 * np.cos(3 * phi)),
        ("not-gaussian", lambda x, phi: x + 0.4 * (x - np.cos(phi) - np.sin(phi) / 2) ** 2),
    ],
)
def test_a_real_fault_is_still_found(code, fault, rng):
    phi = np.linspace(0, 40 * np.pi, 2 * N)
    x = np.cos(phi) + np.sin(phi) / 2 + normal_noise("0.8", phi, rng) / 2
    assert code in alarms(analyse(qhtcli.Samples(fault(x, phi), phi), "gaussian", dim=0))


def test_a_wrong_label_is_no_correlation(rng):
    phi = np.arange(2400) // 200 * np.pi / 12
    x = 2 * np.cos(phi + 0.5 * (phi == phi[1100])) + rng.normal(0, 0.5, len(phi))
    result = analyse(qhtcli.Samples(x, phi), "kernel", dim=0)
    assert result.correlation is None
    assert "drift" not in alarms(result)


def test_a_correlation_too_long_to_measure_warns_and_a_lower_rate_cures_it():
    samples = correlated("vacuum", "fixed", "0.9995", 2_400_000, 1)
    short = analyse(replace(samples, x=samples.x[:N], phi=samples.phi[::100]), "kernel", dim=0)
    assert any("does not die away" in notice.message for notice in short.warnings)
    assert "does not die away" in from_vacuum("vacuum", [(samples.x[:N], None)]).notices[-1].message
    assert alarms(analyse(replace(samples, x=samples.x[::100], phi=samples.phi[::100]), "kernel", dim=0)) == []


def test_the_errors_of_the_vacuums_scale_and_of_a_fitted_offset(rng):
    phi = np.linspace(0, 2 * np.pi, N)
    values = 2000 + 70 * normal_noise("0.9", phi, rng)
    found = from_vacuum("vacuum", [(block, None) for block in values.reshape(4, -1)])
    assert [found.scale_error, found.offset_error] == pytest.approx(np.sqrt([9.5 / 2, 19 * 70**2]) / N**0.5, rel=CLOSE)
    assert not found.notices
    fitted = without_offset("signal", declared(70**2), [(values + 200 * np.cos(phi), phi)])
    assert fitted.offset_error == pytest.approx(70 * np.sqrt(19 / N), rel=CLOSE)


@pytest.mark.slow
def test_from_a_labs_files_to_the_report_with_any_number_of_workers(run, tmp_path, rng):
    samples = correlated("squeezed", "fixed", "0.9", N // 2, 1)
    np.savetxt(tmp_path / "signal.txt", np.column_stack([samples.x, samples.phi]), header="x phi", comments="")
    for number in (1, 2):  # Their offsets differ by 10 errors of independent samples, and 2 of these.
        noise = normal_noise("0.9", np.zeros(1000), rng)
        np.savetxt(tmp_path / f"vac{number}.txt", (noise - noise.mean()) / noise.std() / 2 + 0.22 * number)
    assert "scale's error is × " in run("import", "signal.txt", "--vacuum=vac?.txt", "-o", "s.h5").output
    assert not any("pooled" in notice.message for notice in qhtcli.load(tmp_path / "s.h5")._info.warnings)
    for jobs in (1, 2):
        run("reconstruct", "s.h5", "--method", "maxlik", "--bootstrap", 10, "--jobs", jobs, "-o", f"{jobs}.h5")
    one, two = (qhtcli.load(tmp_path / f"{jobs}.h5") for jobs in (1, 2))
    assert np.array_equal(one.likelihood.replicas, two.likelihood.replicas)
    assert one.summary()["correlation"]["neighbours"] == pytest.approx(0.9, abs=0.02)
    assert "between neighbours" in run("report", "1.h5").stdout
    assert "multiply every count" in run("plan", "1.h5", "--observable", "n", "-n", 1000).output


@pytest.mark.slow
def test_a_tracked_phase_does_not_follow_the_slow_noise(rng, monkeypatch):
    truth, name = scan("triangle", 60_000, rng, sweeps=6), "variance:phase=90deg"
    samples = qhtcli.Samples(2 * np.cos(truth.phase) + normal_noise("0.9", truth.phase, rng) / 2, piezo=truth.voltage)
    result = analyse(qhtcli.track(samples), "gaussian", dim=0, observables=[name])
    variance = result.observables[name]
    assert abs(variance.value - 1 / 4) < 3 * variance.error
    assert result.correlation.mean_factor == pytest.approx(np.sqrt(19), rel=CLOSE)
    monkeypatch.setattr(PhaseFit, "allow_for_correlation", lambda _: None)
    followed = analyse(qhtcli.track(samples), "gaussian", dim=0, observables=[name]).observables[name]
    assert followed.value < variance.value - variance.error / 2
