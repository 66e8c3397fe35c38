"""The phase that `track` finds, beside the one that the samples were drawn at, and the records that it refuses."""

import numpy as np
import pytest
from scipy.signal import lfilter

import qhtcli
from benchmarks.experiments import Experiment
from benchmarks.scan_apparatus import kept, phase_error, record

SIZE, SWEEPS = 50_000, 5
COHERENT, SQUEEZED = Experiment("coherent:alpha=1.6+1.2j"), Experiment("squeezed:db=6,angle=20deg", 0.8)
KITTEN, VACUUM = Experiment("cat:alpha=1+0.6j,parity=odd", 0.7), Experiment("vacuum")


def scanned(experiment, shape, seed=1, **options):
    return record(experiment, shape, SIZE, seed, **{"sweeps": SWEEPS} | options)


@pytest.mark.slow
@pytest.mark.parametrize(("experiment", "limit"), [(COHERENT, 0.045), (SQUEEZED, 0.07), (KITTEN, 0.07)])
@pytest.mark.parametrize(
    ("shape", "voltage"), [("ramp", False), ("sawtooth", False), ("triangle", True), ("sine", True)]
)
def test_the_phase_and_its_stated_error(experiment, limit, shape, voltage):
    samples, truth = scanned(experiment, shape, voltage=voltage)
    tracked = qhtcli.track(samples)
    error, stated = phase_error(tracked, truth), np.sqrt(np.mean(tracked._info.tracks.deviations**2))
    assert error < (limit / 2 if shape == "ramp" else limit)
    assert 0.4 < stated / error < 2.5
    assert np.array_equal(tracked.x, samples.x[kept(tracked)])
    assert len(tracked.x) > 0.7 * SIZE
    assert np.mean(~truth.sweeping[kept(tracked)]) < 0.005  # Of the record, 5% is fly-back.


@pytest.mark.slow
def test_a_fringe_tracks_any_state():
    samples, truth = scanned(VACUUM, "sawtooth", fringe=0.05)
    assert phase_error(qhtcli.track(samples), truth) < 0.02


@pytest.mark.slow
def test_the_origin_and_the_direction():
    samples, _ = scanned(COHERENT, "ramp")
    forward, backward = qhtcli.track(samples), qhtcli.track(samples, phase_sign=-1)
    assert (np.diff(forward.phi[::100]) > 0).all()
    assert np.allclose(backward.phi, -forward.phi)
    a = qhtcli.optimize(forward, dim=0).observables["a"]
    assert abs(a.value - 2) < 4 * np.hypot(a.error, a.error_imag)


@pytest.mark.slow
def test_the_seed_changes_only_the_tracks():
    samples, _ = scanned(COHERENT, "ramp")
    first, again, other = (qhtcli.track(samples, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first._info.tracks.deviations, again._info.tracks.deviations)
    assert not np.allclose(first._info.tracks.deviations, other._info.tracks.deviations)
    assert np.array_equal(first.phi, other.phi)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0, 0.3])
@pytest.mark.parametrize("state", ["vacuum", "thermal:nbar=1", "fock:n=1"])
def test_a_state_without_a_phase_is_refused(state, correlation):
    for seed in range(8):
        x = lfilter([1], [1, -correlation], qhtcli.simulate(state, 1000 * (2 + seed) ** 2, seed=seed).x)
        with pytest.raises(qhtcli.QhtError, match="fringe"):
            qhtcli.track(qhtcli.Samples(x))


@pytest.mark.slow
@pytest.mark.parametrize("experiment", [COHERENT, SQUEEZED])
@pytest.mark.parametrize("drift", [0.6, 2.4])
def test_free_drift_is_refused(experiment, drift):
    with pytest.raises(qhtcli.QhtError, match=r"Sweep the piezo|fringe"):
        qhtcli.track(scanned(experiment, "free", drift=drift, sweeps=20)[0])


@pytest.mark.slow
def test_a_weak_signal_is_refused():
    with pytest.raises(qhtcli.QhtError, match=r"weak.*fringe"):
        qhtcli.track(scanned(Experiment("coherent:alpha=0.06j"), "sawtooth", sweeps=20)[0])


@pytest.mark.slow
def test_less_than_a_fringe_is_refused():
    with pytest.raises(qhtcli.QhtError, match="at least 2π"):
        qhtcli.track(scanned(COHERENT, "ramp", travel=0.6 * np.pi)[0])


@pytest.mark.slow
def test_sweeps_that_barely_reach_the_extremes_warn_unless_the_voltage_was_recorded():
    options = {"sweeps": 10, "travel": 1.6 * np.pi}
    with pytest.warns(qhtcli.QhtWarning, match="hardly fixes the amplitude"):
        qhtcli.track(scanned(COHERENT, "sawtooth", 1, **options)[0])
    samples, truth = scanned(COHERENT, "sawtooth", 1, voltage=True, **options)
    assert phase_error(qhtcli.track(samples), truth) < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_sine_without_its_voltage_is_never_passed_in_silence(seed):
    with pytest.raises((qhtcli.QhtError, qhtcli.QhtWarning), match="voltage"):  # Warnings are errors in the tests.
        qhtcli.track(scanned(COHERENT, "sine", seed, sweeps=10)[0])
