"""Fringes as interferometers give them, and guides that fail while another serves."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import qhtcli
from benchmarks.experiments import Experiment
from benchmarks.scan_apparatus import phase_error, record, stated_error

pytestmark = pytest.mark.slow

SIZE = 30_000
SQUEEZED, VACUUM = Experiment("squeezed:db=10,angle=20deg"), Experiment("vacuum")
TIME = np.linspace(-1, 1, SIZE)


def scanned(shape, seed=1, experiment=SQUEEZED, **options):
    return record(experiment, shape, SIZE, seed, **{"sweeps": 4, "fringe": 0.03} | options)


def errors(samples, truth):
    """The true and the stated error of the phase."""
    tracked = qhtcli.track(samples)
    assert "from the fringe" in tracked._info.tracks.description
    return phase_error(tracked, truth), stated_error(tracked)


def through_the_commands(run, samples):
    """What `track` says of a table of these samples, and by how many errors the squeezing then misses 10 dB."""
    columns = {name: getattr(samples, name) for name in ("x", "piezo", "fringe") if getattr(samples, name) is not None}
    np.savez("scan.npz", **columns)
    named = [word for name in columns for word in (f"--{name}-column", name)]
    assert run("import", "scan.npz", *named, "--vacuum-variance", 0.25, "-o", "scan.h5").exit_code == 0
    tracking = run("track", "scan.h5", "-o", "tracked.h5", "--strict")
    assert tracking.exit_code == 0
    assert run("reconstruct", "tracked.h5", "--method", "gaussian", "--dim", 0, "-o", "result.h5").exit_code == 0
    [entry] = json.loads(run("report", "result.h5", "--format", "json").stdout)["results"]
    least = entry["merit"]["min_variance_db"]
    return " ".join(tracking.stderr.split()), abs(least["value"] + 10) / least["error"]


def test_a_bent_fringe_in_a_file(run):
    samples, truth = scanned("ramp", travel=7 * np.pi, harmonics=(0.05, 0.03))
    said, miss = through_the_commands(run, samples)
    assert "from the fringe" in said
    assert miss < 3.5
    assert phase_error(qhtcli.load("tracked.h5"), truth) < 0.002  # Taken for a cosine, it is 60 mrad off.


@pytest.mark.parametrize(("shape", "voltage"), [("ramp", False), ("sawtooth", False), ("triangle", True)])
def test_the_stated_error_holds_with_harmonics(shape, voltage):
    found = [errors(*scanned(shape, seed, voltage=voltage, harmonics=(0.05, 0.05))) for seed in range(4)]
    true, stated = np.linalg.norm(found, axis=0)
    assert 0.5 < true / stated < 1.5


def test_the_error_grows_where_harmonics_cannot_be_told_from_the_bending():
    (true, short), (_, long) = (
        errors(*scanned("ramp", 1, VACUUM, travel=k * np.pi, harmonics=(0.02,))) for k in (2.5, 9)
    )
    assert short > 5 * long
    assert true < 3 * short


def test_a_pure_cosine_keeps_its_precision():
    true, stated = np.sqrt(np.mean([np.square(errors(*scanned("ramp", seed))) for seed in range(3)], axis=0))
    assert true < stated < 0.002  # What a fit without harmonics reaches.


@pytest.mark.parametrize(
    "flaw",
    [lambda light: light + 0.02 * np.sin(100 * TIME), lambda light: (light + 1.1) * (1 + 0.02 * np.sin(9 * TIME))],
    ids=["hum", "a wandering power"],
)
def test_a_wandering_fringe_is_not_taken_for_a_drifting_phase(flaw):
    true, stated = errors(*scanned("ramp", travel=7 * np.pi, flaw=flaw))
    assert true < min(1.5 * stated, 0.008)  # Taken for phase, it costs over 15 mrad.


def test_the_unit_of_the_fringe_does_not_matter():
    samples, _ = scanned("ramp", harmonics=(0.03,))
    first, second = (qhtcli.track(replace(samples, fringe=unit * samples.fringe)).phi for unit in (1, 2.0**20))
    assert np.allclose(first, second, atol=1e-5)


@pytest.mark.parametrize(
    "flaw",
    [
        lambda light: (light + 1.2) * (1 + 0.04 * TIME),
        lambda light: np.tanh(0.5 * (light + 1)),
        lambda light: lfilter([0.05], [1, -0.95], light - light[0]),
    ],
    ids=["drifting power", "saturation", "a slow photodiode"],
)
def test_other_flaws_of_a_fringe(flaw):
    true, stated = errors(*scanned("triangle", voltage=True, drift=0, flaw=flaw))
    assert true < min(3 * stated, 0.01)


def turning_at_extremes(experiment, beyond):
    """A triangle of 3π without its voltage, which turns `beyond` radians past an extreme of a noise-free fringe."""
    samples, truth = scanned("triangle", 1, experiment, drift=0)
    return replace(samples, fringe=np.cos(truth.phase - truth.phase.max() + beyond)), truth


@pytest.mark.parametrize("beyond", [-0.2, 0, 0.3])
def test_x_shows_the_turns_that_hide_at_the_extremes_of_a_fringe(beyond):
    assert errors(*turning_at_extremes(SQUEEZED, beyond))[0] < 0.01


@pytest.mark.filterwarnings("ignore::qhtcli.QhtWarning")
def test_sweeps_are_not_counted_without_a_voltage():
    said = qhtcli.track(turning_at_extremes(VACUUM, 0)[0])._info.tracks.description
    assert "the number and direction of the sweeps stay open" in said
    assert not any(words in said for words in ("Found", "one sweep", "one direction", "back and forth"))


def test_a_short_triangle_that_hides_its_turns_from_fringe_and_x_warns_until_its_voltage_is_given():
    truth = scanned("triangle", sweeps=8, travel=1.3 * np.pi, drift=0)[1]
    phase = truth.phase - truth.phase.max() - 0.1
    x = Experiment("squeezed:db=10").at(phase, np.random.default_rng(1))
    with pytest.raises(qhtcli.QhtWarning, match=r"may turn round unseen.*record the piezo's voltage"):
        qhtcli.track(qhtcli.Samples(x, fringe=np.cos(phase)))
    tracked = qhtcli.track(qhtcli.Samples(x, fringe=np.cos(phase), piezo=truth.voltage))
    assert phase_error(tracked, truth) < 1.5 * stated_error(tracked)


def test_sweeps_that_are_too_short_for_the_fringe_in_a_file(run):
    samples, truth = scanned("triangle", sweeps=8, travel=1.5 * np.pi, drift=0, voltage=True)
    middle = (truth.phase.max() + truth.phase.min()) / 2
    said, miss = through_the_commands(run, replace(samples, fringe=np.cos(truth.phase - middle)))
    assert "from the variance of x and the voltage" in said
    assert "The fringe was not used: the sweeps do not carry the fringe through both" in said
    assert miss < 3.5


@pytest.mark.parametrize(
    ("monitor", "spoil", "cause"),
    [
        ("fringe", np.zeros_like, "The fringe was not used: the fringe shows no signal."),
        ("fringe", lambda light: np.minimum(light, 0.9), "The fringe was not used: the fringe is clipped"),
        ("fringe", lambda light: light + 0.1 * np.sin(60 * TIME), "The fringe was not used"),
        ("fringe", lambda light: np.cos(45 * TIME), "The fringe was not used"),
        ("piezo", np.ones_like, "The voltage was not used: the piezo's voltage shows no scan"),
    ],
)
def test_a_monitor_that_fails_changes_nothing(monitor, spoil, cause):
    samples, _ = scanned("ramp", travel=7 * np.pi, voltage=True)
    tracked = qhtcli.track(replace(samples, **{monitor: spoil(getattr(samples, monitor))}))
    assert cause in tracked._info.tracks.description
    assert np.array_equal(tracked.phi, qhtcli.track(replace(samples, **{monitor: None})).phi)


def test_a_clipped_fringe_warns_if_nothing_else_serves_and_a_rounded_one_does_not():
    samples, truth = scanned("ramp", 1, VACUUM, travel=7 * np.pi, fringe=1e-4)
    with pytest.raises(qhtcli.QhtWarning, match=r"clipped.*Widen the range"):  # Warnings are errors in the tests.
        qhtcli.track(replace(samples, fringe=np.minimum(samples.fringe, 0.95)))
    assert errors(replace(samples, fringe=np.rint(100 * samples.fringe)), truth)[0] < 0.002


def test_a_voltage_that_shows_short_sweeps_is_not_set_aside():
    samples, _ = scanned("triangle", 1, Experiment("coherent:alpha=2j"), sweeps=10, travel=np.pi, drift=0, voltage=True)
    with pytest.raises(qhtcli.QhtError, match="both its maximum and its minimum"):
        qhtcli.track(samples)


def test_a_fringe_beside_a_constant_x_is_refused():
    with pytest.raises(qhtcli.QhtError, match="x has no noise"):
        qhtcli.track(qhtcli.Samples(np.full(SIZE, 0.3), fringe=np.cos(20 * TIME)))


def test_if_nothing_serves_the_refusal_has_both_causes():
    samples, _ = scanned("ramp", 1, VACUUM, flaw=np.zeros_like)
    with pytest.raises(qhtcli.QhtError, match=r"fringe shows no signal.*do not serve either: there is no phase signal"):
        qhtcli.track(samples)
