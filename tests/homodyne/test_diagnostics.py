import re

import numpy as np
import pytest
from scipy.stats import chi2

from benchmarks.experiments import DESIGNS, Experiment
from qhtcli.core.samples import ArraySource, SampleInfo
from qhtcli.homodyne.description import describe
from qhtcli.physics.statistics import chi2_tail
from tests.homodyne.checks import codes, equal_phases, message

COHERENT = "coherent:alpha=1+0.5j"


def described(x, phi, **info):
    return describe([ArraySource(x, phi, SampleInfo(**info))])


def first_number(result, code, after):
    return float(re.search(after + r" (-?[\d.]+)", message(result, code))[1])


@pytest.fixture
def sound(rng):
    samples = Experiment(COHERENT).run("random", 200_000, rng)
    return samples.x, samples.phi


def test_an_offset_round_the_full_circle(sound):
    x, phi = sound
    result = described(x + 0.03, phi, declared_variance=1.0)
    assert codes(result) == {"offset"}
    assert first_number(result, "offset", "offset of") == pytest.approx(0.06, abs=4 / np.sqrt(len(x)))


def test_an_offset_within_the_calibrations_error_is_no_news(sound):
    assert not described(sound[0] + 0.01, sound[1], offset_error=0.01).warnings


def test_a_wrong_scale(sound):
    result = described(0.7 * sound[0], sound[1])
    assert codes(result) == {"calibration"}
    assert 0.7 <= first_number(result, "calibration", "x is at most") <= 0.72


def test_a_wrong_scale_under_squeezing_and_without_phases(rng):
    phi = equal_phases(12, 50_000)
    x = Experiment("squeezed:db=6,angle=1").at(phi, rng)
    assert not described(x, phi).warnings
    assert codes(described(0.9 * x, phi)) == {"calibration"}
    assert "higher than stated" in message(described(x, phi, efficiency=0.8), "calibration")
    assert codes(described(0.4 * rng.normal(size=5000), None)) == {"calibration"}


def test_a_drifting_gain(sound):
    x, phi = sound
    result = described(x * np.linspace(0.95, 1.05, len(x)), phi)
    assert codes(result) == {"drift"}
    assert first_number(result, "drift", "deviation of x changes by about") == pytest.approx(10, abs=3)


@pytest.mark.parametrize("design", ["equal", "sine"])
def test_a_drifting_phase_and_a_step_in_the_offset(design, rng):
    phi, experiment = DESIGNS[design](100_000, rng), Experiment(COHERENT)
    time = np.linspace(-1, 1, len(phi))
    assert "amplitude moves" in message(described(experiment.at(phi + 0.05 * time, rng), phi), "drift")
    assert "mean of x" in message(described(experiment.at(phi, rng) + 0.05 * (abs(time) < 0.3), phi), "drift")


@pytest.mark.slow
def test_a_slow_ramp_over_a_bright_state_is_no_drift(rng):
    phi = np.linspace(0, 2.6 * np.pi, 2_000_000)
    assert not described(Experiment("coherent:alpha=6+6j").at(phi, rng), phi).warnings


def test_a_mislabelled_phase_is_flagged_and_does_not_mislead_the_optimiser(rng, analysed):
    phi = equal_phases(12, 120_000)
    result = analysed(Experiment("coherent:alpha=1.5j").at(phi + np.radians(4) * (phi == 0), rng), phi, dim=0)
    assert "inconsistent" in codes(result)
    assert result.consistency.chi2 > 5 * result.consistency.dof


def test_the_guard_keeps_the_plain_value_and_records_the_shift(rng, analysed):
    phi = equal_phases(6, 120_000)
    result = analysed(Experiment("squeezed:db=3,angle=1").at(phi, rng) - 0.2, phi, dim=0)
    n = result.observables["n"]
    assert (n.choice, n.gamma, n.value) == ("plain", 0, result.plain.observables["n"].value)
    assert abs(n.shift) > 4


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_sound_data_passes(design, rng):
    """The rate of false alarms is a benchmark's. Here the p-values must be uniform, to what 15 runs can tell."""
    runs = (Experiment("cat:alpha=1+1j").run(design, 4000, rng) for _ in range(15))
    results = [described(run.x, run.phi) for run in runs]
    assert not any(result.warnings for result in results)
    if design != "averaged":
        assert np.mean([result.consistency.p for result in results]) == pytest.approx(0.5, abs=4 / np.sqrt(12 * 15))


@pytest.mark.slow
def test_few_samples(rng, measured):
    assert codes(measured(COHERENT, rng.uniform(0, np.pi, 100))) == {"few-samples"}
    lopsided = np.append(equal_phases(5, 20_000) + 0.3, np.zeros(30))
    assert "few-samples" in codes(measured("vacuum", lopsided, dim=0))
    high = measured("thermal:nbar=1", rng.uniform(0, np.pi, 3000), dim=0, observables=("moment:8,8", "moment:1,2"))
    assert "of moment:8,8 rests" in message(high, "few-samples")


@pytest.mark.slow
def test_an_outlier_is_kept_and_named(sound, analysed):
    x, phi = (column[:20_000].copy() for column in sound)
    x[77] = 1e4
    result = analysed(x, phi, dim=8)
    assert result.plain.observables["n"].value == pytest.approx(np.mean(2 * x**2 - 0.5))
    assert "|x| = 1e+04" in message(result, "few-samples")
    assert result.rho.value[0, 0] == pytest.approx(np.exp(-1.25), abs=4 * result.rho.error_real[0, 0])


@pytest.mark.slow
@pytest.mark.parametrize("state", ["fock:n=7", "thermal:nbar=2", "coherent:alpha=5+4j"])
def test_the_dimension_holds_the_state(state, rng, measured):
    result = measured(state, rng.uniform(0, np.pi, 50_000), method="kernel")
    populations = Experiment(state).state.populations(100).cumsum()
    assert populations[len(result.rho.value) - 1] > 0.98
    assert populations[len(result.rho.value) - 5] < 1 - 1e-4
    assert not result.warnings


@pytest.mark.parametrize("efficiency", [1, 0.6])
def test_truncation(efficiency, rng, measured):
    result = measured("coherent:alpha=2+2j", rng.uniform(0, np.pi, 50_000), efficiency, method="kernel", dim=7)
    assert codes(result) - {"noisy-elements"} == {"truncation"}


@pytest.mark.parametrize("dof", [1, 2, 7, 24])
def test_the_tail_of_chi_squared(dof):
    values = [0, 0.01, 3, 30, 900]
    assert [chi2_tail(value, dof) for value in values] == pytest.approx(chi2.sf(values, dof), rel=1e-10)
