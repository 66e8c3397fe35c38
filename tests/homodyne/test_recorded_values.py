"""Faults in the values as recorded: the phases' scale, the scale of x, clipping, coarse steps and one wrong label."""

import re

import numpy as np
import pytest

import qhtcli
from benchmarks.experiments import DESIGNS, Experiment
from qhtcli.core.samples import BLOCK, ArraySource, SampleInfo
from qhtcli.homodyne.description import describe
from qhtcli.homodyne.diagnostics.values import check_values
from tests.helpers import ROOT
from tests.homodyne.checks import codes, equal_phases, message

COHERENT, SQUEEZED, KITTEN = "coherent:alpha=1+0.5j", "squeezed:db=3,angle=1", "cat:alpha=0.6+0.8j,parity=odd"


def warned(x, phi, **info):
    return {notice.code: notice.message for notice in check_values(ArraySource(x, phi, SampleInfo(**info)))}


def number(pattern, text):
    return float(re.search(pattern.replace("#", r"([-+]?[\d.,]*\d)"), text)[1].replace(",", ""))


@pytest.mark.parametrize("state", [COHERENT, SQUEEZED, "cat:alpha=1.5j", "coherent:alpha=20j"])
@pytest.mark.parametrize(
    ("factor", "recorded", "remedy"),
    [
        (0.9, np.linspace(0, 14, 8000), "piezo"),
        (2.7, np.abs(np.linspace(-3, 3, 8000)), "piezo"),
        (0.3, np.linspace(-4, 5, 8000), "piezo"),
        (np.pi / 180, np.arange(8000) % 12 * 15.0, "degrees that were read as radians"),
        (180 / np.pi, np.linspace(0, 0.11, 8000), "radians that were read as degrees"),
        (2 * np.pi, np.arange(8000) % 24 / 24, "cycles"),
    ],
)
def test_phases_on_the_wrong_scale_get_their_factor(state, factor, recorded, remedy, rng):
    text = warned(Experiment(state).at(factor * recorded, rng), recorded)["phase-range"]
    assert number("Multiplied by #", text) == pytest.approx(factor, abs=4 * number("± #", text))
    assert number("± #", text) < 0.2 * factor
    assert remedy in text


def test_a_nonlinear_scan_has_no_one_factor(rng):
    volts = np.linspace(0, 7, 20_000)
    x = Experiment(COHERENT).at(volts + 0.08 * volts**2, rng)
    assert "No one factor" in warned(x, volts)["phase-range"]


def test_the_excerpt_sees_all_of_one_slow_scan(rng):
    volts = np.linspace(0, 10, 30 * BLOCK)
    text = warned(Experiment(SQUEEZED).at(0.7 * volts, rng), volts)["phase-range"]
    assert number("Multiplied by #", text) == pytest.approx(0.7, abs=4 * number("± #", text))


@pytest.mark.parametrize(("design", "scale"), [("random", 10), ("equal", 10), ("ramp", 1000), ("averaged", 50)])
def test_a_scale_that_is_far_too_large(design, scale, rng):
    samples = Experiment("vacuum").run(design, 20_000, rng)
    found = warned(scale * samples.x, samples.phi)
    assert set(found) == {"calibration"}
    assert number("noise is #", found["calibration"]) == pytest.approx(scale, rel=4 / np.sqrt(2 * 20_000))


@pytest.mark.parametrize("state", ["coherent:alpha=30j", "squeezed:db=22,angle=1", "thermal:nbar=20"])
@pytest.mark.parametrize("count", [1, 3, 24])
def test_bright_and_strongly_squeezed_light_is_no_wrong_scale(state, count, rng):
    phi = equal_phases(count, 6000) + 2.5
    assert not warned(Experiment(state).at(phi, rng), phi)


def test_one_glitch_is_no_wrong_scale(rng):
    samples = Experiment(COHERENT).run("random", 2000, rng)
    samples.x[7] = 1e8
    assert not warned(samples.x, samples.phi)


@pytest.mark.parametrize(("low", "step"), [(-2.1, 0), (-9, 0), (-2.1, 0.03)])
def test_clipping_is_named_with_its_size(low, step, rng):
    samples = Experiment(KITTEN).run("random", 100_000, rng)
    whole = np.round(samples.x / step) * step if step else samples.x
    x = np.clip(whole, low, 2.1)
    found = warned(x, samples.phi)
    assert set(found) == {"clipped"}
    assert "+4.20" in found["clipped"]
    assert number("#% of", found["clipped"]) == pytest.approx(100 * np.mean(x != whole), rel=0.25)
    # The tail is taken as exponential, which a Gaussian one falls short of.
    assert 1 < number("roughly #", found["clipped"]) / (2 * np.mean(whole**2 - x**2)) < 2


@pytest.mark.slow
def test_coarse_steps_are_named_only_when_they_matter(rng, analysed):
    samples = Experiment(KITTEN).run("random", 200_000, rng)
    x, phi = np.round(samples.x / 0.2) * 0.2, samples.phi
    before, after = (analysed(each, phi, method="kernel", dim=8) for each in (samples.x, x))
    moved = np.max(np.abs((after.rho.value - before.rho.value).diagonal()) / before.rho.error_real.diagonal())
    assert (codes(before), codes(after)) == (set(), {"coarse-steps"})
    assert "steps of 0.4 " in message(after, "coarse-steps")
    assert 0.5 < number("about #", message(after, "coarse-steps")) / moved < 2
    assert not warned(x[:2000], phi[:2000])
    assert not warned(x, phi, scale_error=0.02)
    assert not warned(np.round(samples.x / 0.02) * 0.02, phi)


def test_files_with_different_rails_and_steps_are_tested_apart(rng):
    phi = rng.uniform(0, np.pi, 30_000)
    first, second = (Experiment("vacuum").at(phi, rng) for _ in range(2))
    sources = ArraySource(np.clip(first, -1, 1), phi), ArraySource(np.round(second / 0.3) * 0.3, phi)
    assert {notice.code for notice in check_values(*sources)} == {"clipped", "coarse-steps"}


@pytest.mark.parametrize("design", DESIGNS)
def test_sound_data_passes(design, rng):
    """benchmarks/false_alarms.py measures the rate."""
    for state in ("fock:n=1", "squeezed:db=15,angle=1,alpha=3j", KITTEN):
        experiment = Experiment(state)
        for size in (30, 200, 1000, 5000):
            samples = experiment.run(design, size, rng)
            assert not warned(samples.x, samples.phi)


@pytest.mark.parametrize("path", sorted(ROOT.glob("sample_data/*.h5")), ids=lambda path: path.name)
def test_the_sample_data_passes(path):
    samples = qhtcli.load(path)
    assert not warned(samples.x, samples.phi)


@pytest.mark.parametrize(
    "x", [np.zeros(500), np.random.default_rng(1).integers(0, 2, 500), np.full(500, np.nan), np.ones(1)]
)
def test_degenerate_values_raise_nothing(x):
    assert set(warned(x, np.linspace(0, 7, len(x)))) <= {"coarse-steps"}


@pytest.mark.parametrize(
    ("state", "count", "wrong", "shift"),
    [
        ("coherent:alpha=1.5j", 12, 0, 4),
        ("coherent:alpha=2+1j", 12, 7, -30),
        ("coherent:alpha=2+1j", 6, 2, 180),
        ("squeezed:db=6,angle=1", 12, 2, -8),
        ("cat:alpha=1.5", 24, 33, 10),
    ],
)
def test_one_wrong_label_is_named(state, count, wrong, shift, rng):
    index = np.arange(240_000) % (2 * count if wrong >= count else count)
    phi = index * np.pi / count
    x = Experiment(state).at(phi + np.radians(shift) * (index == wrong), rng)
    found = describe([ArraySource(x, phi)])
    text = message(found, "inconsistent")
    assert number("labelled #°", text) == wrong * 180 / count
    named = [float(each) for each in re.findall(r"([-+][\d.]+)°", text)]
    assert min(abs((each - shift + 180) % 360 - 180) for each in named) < 1.5
    assert "phase-range" not in codes(found)


def test_no_label_is_blamed_for_another_fault(rng):
    phi = equal_phases(12, 120_000)
    experiment = Experiment("coherent:alpha=2+1j")
    two_wrong = experiment.at(phi + 0.1 * np.isin(phi, phi[[4, 8]]), rng)
    for x in (two_wrong, experiment.at(phi, rng) + 0.05, experiment.at(phi, rng) * (1 + 0.1 * (phi == phi[3]))):
        assert "usual causes" in message(describe([ArraySource(x, phi)]), "inconsistent")
