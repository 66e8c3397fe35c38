"""Modes that are found from the data, on an apparatus for which the efficiency of any weights is known exactly."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import qhtcli
from benchmarks import modes
from benchmarks.modes import SEGMENTS, USUAL, Case
from benchmarks.trace_apparatus import Apparatus, digitise, pulse_train, write_lecroy


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "least"),
    [
        (Case("photon"), 0.97),
        (Case("wander and pickup", apparatus=replace(USUAL, wander=1, pickup=2)), 0.97),
        (Case("slow detector", apparatus=replace(USUAL, bandwidth=12e6)), 0.97),
        (Case("fitted shape", mode="exponential"), 0.97),
        (Case("squeezed background", background=lambda phi: 1.25 + 0.75 * np.cos(2 * phi)), 0.97),
        (Case("scanned squeezing", "squeezed:db=3,angle=20deg"), 0.88),
    ],
    ids=lambda case: getattr(case, "label", case),
)
def test_overlap_with_the_best_weights(case, least):
    done = modes.run(case, 1, Path())
    assert case.apparatus.overlap(done.weights) > least
    assert not done.codes


@pytest.mark.slow
def test_a_displacement_survives_the_folds():
    alpha, case = 0.6 + 0.8j, Case("coherent", "coherent:alpha=0.6+0.8j")
    done = modes.run(case, 2, Path())
    a = qhtcli.optimize(done.samples, dim=0).observables["a"]
    expected = alpha * np.sqrt(case.efficiency * USUAL.efficiency(done.weights))
    assert USUAL.overlap(done.weights) > 0.97
    assert abs(a.value - expected) < 4 / np.sqrt(SEGMENTS)


@pytest.mark.slow
def test_the_photon_is_as_large_as_the_weights_allow():
    case = Case("photon")
    done = modes.run(case, 3, Path())
    rho = qhtcli.reconstruct(done.samples, dim=3).rho
    assert abs(rho.value[1, 1].real - case.efficiency * USUAL.efficiency(done.weights)) < 3.5 * rho.error_real[1, 1]


@pytest.mark.slow
def test_vacuum_makes_no_light():
    """The same weights on the segments that they were found on do, which shows that this test can fail."""
    apparatus, runs, crossed, reused = Apparatus(points=60, centre=60e-9), 16, [], []
    rng = np.random.default_rng(4)
    for _ in range(runs):
        for name in ("signal", "vacuum"):
            np.save(name, apparatus.segments(rng, 1500))
        with pytest.warns(qhtcli.QhtWarning, match="no mode stands out"):
            found = qhtcli.extract("signal.npy", vacuum="vacuum.npy", phases="none")
        again = qhtcli.extract("signal.npy", vacuum="vacuum.npy", phases="none", mode=found._info.mode.weights)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", qhtcli.QhtWarning)
            for scores, samples in ((crossed, found), (reused, again)):
                n = qhtcli.reconstruct(samples, dim=0).observables["n"]
                scores.append(n.value / n.error)
    limit = runs + 4 * np.sqrt(2 * runs)
    assert abs(np.mean(crossed)) < 3.5 / np.sqrt(runs)
    assert np.sum(np.square(crossed)) < limit < np.sum(np.square(reused))


def write_train(x, seed=5, **detector):
    rng = np.random.default_rng(seed)
    for name, quadratures in (("signal", x), ("vacuum", rng.normal(0, 0.5, len(x)))):
        write_lecroy(f"{name}.trc", digitise(pulse_train(rng, quadratures, **detector)[None], 0.12), 1e-3, 0.8e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "bandwidth", "coupling"), [("auto", 40, 5), ("auto", 150, 0), ("75MHz", 75, 1)])
def test_a_drifting_pulse_train(rate, bandwidth, coupling):
    x = qhtcli.simulate("fock:n=1", 30_000, efficiency=0.7, seed=1).x
    write_train(x, bandwidth=bandwidth / 1250, coupling=coupling / 1250, drift=2e-5)
    found = qhtcli.extract("signal.trc", vacuum="vacuum.trc", pulse_rate=rate, phases="none").x
    assert len(x) - 3 <= len(found) <= len(x)
    found = found[: len(x) - 3]
    assert max(np.polyfit(x[first : first + len(found)], found, 1)[0] ** 2 for first in range(3)) > 0.93
    assert abs(np.corrcoef(found[1:], found[:-1])[0, 1]) < 4 / np.sqrt(len(x))


@pytest.mark.slow
def test_ac_coupling_that_shrinks_a_displacement_is_named():
    x = 2 * np.cos(np.linspace(0, 200, 30_000)) + np.random.default_rng(6).normal(0, 0.5, 30_000)
    write_train(x, coupling=1 / 1250)
    with pytest.warns(qhtcli.QhtWarning, match="slow changes are lost"):
        qhtcli.extract("signal.trc", vacuum="vacuum.trc", pulse_rate="auto", phases="none")


@pytest.mark.slow
def test_joined_records_warn_until_their_length_is_given():
    rng, points = np.random.default_rng(7), 30_000
    for name, deviation in (("signal.raw", 0.5 * np.sqrt(3)), ("vacuum.raw", 0.5)):
        trains = [pulse_train(rng, rng.normal(0, deviation, 1900))[rng.integers(17) :][:points] for _ in range(8)]
        digitise(np.concatenate(trains), 0.15).tofile(name)
    options = {"vacuum": "vacuum.raw", "dtype": "int8", "pulse_rate": "auto", "phases": "none"}
    with pytest.warns(qhtcli.QhtWarning) as caught:
        qhtcli.extract("signal.raw", **options)
    assert any("length with --segment" in str(warning.message) for warning in caught)
    x = qhtcli.extract("signal.raw", segment=points, **options).x
    assert 4 * x.var() == pytest.approx(3, rel=4 * np.sqrt(4 / len(x)))
