"""`spectrum` on time traces: against SciPy's Welch, the known spectrum, and recordings that are not as assumed."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import welch

import qhtcli
from benchmarks.steady_apparatus import BAND, SteadyApparatus, from_traces, misses
from benchmarks.trace_apparatus import digitise, write_lecroy
from qhtcli.spectra.tones import outside

APPARATUS = SteadyApparatus()
COMMAND = ("spectrum", "signal.npy", "--vacuum", "vacuum.npy", "--sample-rate", "100MHz")


def noise(shape, seed=1, **deviations):
    rng = np.random.default_rng(seed)
    for name, deviation in ({"signal": 2, "vacuum": 1} | deviations).items():
        np.save(name, deviation * rng.normal(size=shape))


@pytest.mark.parametrize(
    ("shape", "points", "dtype"),
    [((1, 150_001), 100, "<i2"), ((7, 3001), 125, ">i2"), ((300, 130), 100, "i1"), ((40, 4100), 2000, "<i2")],
)
def test_the_powers_are_those_of_scipy(shape, points, dtype):
    rng = np.random.default_rng(points)
    counts = digitise(rng.normal(30, 10, shape), 1, dtype)
    write_lecroy("signal.trc", counts, 0.25, 1e-8)
    write_lecroy("vacuum.trc", counts, 0.5, 1e-8)  # The same counts in a range that is twice as wide.
    found = qhtcli.spectrum("signal.trc", vacuum="vacuum.trc", resolution=1e8 / points)
    frequencies, power = welch(0.25 * counts.astype(float), 1e8, nperseg=points)
    kept = slice(1, (points + 1) // 2)
    np.testing.assert_allclose(found.frequencies, frequencies[kept])
    np.testing.assert_allclose(found.signals[0].power, power.mean(axis=0)[kept], rtol=1e-4)
    np.testing.assert_allclose(found.curves[0].db, 10 * np.log10(0.25))


@pytest.mark.slow
def test_the_errors_of_bins_and_bands_are_their_scatter_beside_a_strong_tone():
    apparatus, pulls = replace(APPARATUS, tone=7.3, clearance_db=10), {"bins": [], "band": []}
    for seed in range(20):
        found = from_traces(apparatus, np.random.default_rng(seed), 60_000, range="1MHz:35MHz", band=BAND)
        assert [round(tone.frequency / 1e5) for tone in found.tones] == [214]
        for key, pairs in misses(apparatus, found, None).items():
            pulls[key] += [miss / error for miss, error in pairs]
    for key, values in pulls.items():
        allowed = 4 / np.sqrt(len(values) / 2) + 0.02  # Neighbours, and curves of one vacuum, are correlated.
        assert abs(np.mean(values)) < allowed, key
        assert abs(np.std(values) - 1) < allowed / np.sqrt(2), key


def test_three_phases_give_the_extremes_and_their_angle():
    apparatus = replace(APPARATUS, angle=0.4)
    found = from_traces(apparatus, np.random.default_rng(1), 100_000, (0, 30, 100), band=BAND, range="1MHz:15MHz")
    exact = [10 * np.log10(apparatus.variance(found.frequencies, 0.4 + turn)) for turn in (0, np.pi / 2)]
    for key, truth in zip(found.extremes, [*exact, np.full(len(exact[0]), 0.4)], strict=True):
        values, errors = found.extremes[key]
        assert 0.6 < np.sqrt(np.nanmean(((values - truth) / errors) ** 2)) < 1.4
        figure = found.bands[0].merit[key]
        assert figure.value == pytest.approx(np.interp(5e6, found.frequencies, truth), abs=4 * figure.error)


def test_files_of_one_phase_are_averaged_in_power(entry):
    noise(40_000, a_0deg=0.5, b_0deg=1.5, c_90deg=3)
    words = ("--vacuum", "vacuum.npy", "--sample-rate", "1e8", "--band", "0:50MHz")
    found = entry("spectrum", "a_0deg.npy", "b_0deg.npy", "c_90deg.npy", *words)
    assert [curve["phase"] for curve in found["curves"]] == pytest.approx([0, np.pi / 2])
    assert [each["value"] for each in found["bands"][0]["curves"]] == pytest.approx(10 * np.log10([1.25, 9]), abs=0.2)
    assert found["codes"] == ["drift"]  # The two differ.
    assert (found["extremes"], found["bands"][0]["merit"]) == (None, None)
    apart = entry("spectrum", "a_0deg.npy", "b_0deg.npy", *words, "--phases", "none")
    assert ([curve["phase"] for curve in apart["curves"]], apart["codes"]) == ([None, None], [])
    listed = entry("spectrum", "c_90deg.npy", "signal.npy", *words, "--phases", "10,20", "--phase-unit", "deg")
    assert [curve["phase"] for curve in listed["curves"]] == pytest.approx(np.radians([10, 20]))


def test_a_tone_in_a_band_warns_and_the_advice_ends_that(entry):
    noise(50_000)
    np.save("signal", np.load("signal.npy") + 20 * np.sin(2 * np.pi * 0.1234 * np.arange(50_000)))
    found = entry(*COMMAND, "--band", "10MHz:20MHz")
    assert found["codes"] == ["tone"]
    stop = re.search(r"out of .* to ([\d.]+) MHz", found["said"])[1]
    clear = entry(*COMMAND, "--band", f"{stop}MHz:20MHz")
    (figure,) = clear["bands"][0]["curves"]
    assert (clear["codes"], figure["value"]) == ([], pytest.approx(6.02, abs=4 * figure["error"]))


def test_a_lock_that_slips_warns_and_widens_the_errors(entry):
    noise(100_000)
    steady = entry(*COMMAND, "--band", "5MHz:45MHz")
    np.save("signal", np.load("signal.npy") * np.where(np.arange(100_000) // 5000 == 7, 4, 1))
    slipped = entry(*COMMAND, "--band", "5MHz:45MHz")
    assert (steady["codes"], slipped["codes"]) == ([], ["drift"])
    assert slipped["bands"][0]["curves"][0]["error"] > 10 * steady["bands"][0]["curves"][0]["error"]
    (before,), (after,) = steady["curves"], slipped["curves"]
    assert np.mean(before["error"]) * 1.5 < np.std(after["db"]) < np.mean(after["error"])


def test_slow_noise_and_an_offset_stay_out_of_a_band(entry):
    noise(100_000, signal=0.5)
    np.save("signal", np.load("signal.npy") + 1e4 + 30 * np.sin(np.arange(100_000) / 900))
    (figure,) = entry(*COMMAND, "--band", "4MHz:6MHz")["bands"][0]["curves"]
    assert figure["value"] == pytest.approx(-6.02, abs=4 * figure["error"])


def test_there_is_no_value_where_the_vacuum_sinks_into_the_dark_noise():
    found = from_traces(replace(APPARATUS, bandwidth=10e6), np.random.default_rng(2), 100_000)
    valid = np.isfinite(found.curves[1].db)
    assert valid[found.frequencies < 15e6].all()
    assert not valid[found.frequencies > 50e6].any()
    assert outside(found.tones, found.frequencies).all()


@pytest.mark.parametrize(
    ("spoil", "code"),
    [(lambda x: x.clip(-4, 4), "clipped"), (lambda x: np.where(np.arange(len(x)) == 77, np.nan, x), "dropped-samples")],
)
def test_spoilt_values_warn(entry, spoil, code):
    noise(40_000)
    np.save("signal", spoil(np.load("signal.npy")))
    assert entry(*COMMAND)["codes"] == [code]


@pytest.mark.slow
def test_the_numbers_do_not_depend_on_the_jobs(entry):
    noise(40_000)
    assert entry(*COMMAND, "--jobs", "2")["curves"] == entry(*COMMAND, "--jobs", "1")["curves"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--band", "40MHz:60MHz"), "outside the range"),
        (("--band", "4MHz:6MHz", "--range", "5MHz:20MHz"), "outside the range"),
        (("--range", "60MHz:80MHz"), "outside the frequencies"),
        (("--band", "4.1MHz:4.2MHz", "--resolution", "1MHz"), "holds no bin"),
        (("--band", "6MHz:4MHz"), "below the stop"),
        (("--band", "5MHz"), "START:STOP"),
        (("--resolution", "10kHz"), "too short for a resolution of 10 kHz"),
        (("--resolution", "40MHz"), "too coarse"),
        (("--dark", "loud.npy"), "not clearly above the dark noise"),
        (("--dark", "vacuum.npy"), "not clearly above the dark noise"),
        (("--dark", "silent.npy"), "holds no noise"),
        (("--phases", "0,1,2"), "3 phases"),
        (("--unit", "db"), "analyser's table"),
    ],
)
def test_bad_input_is_refused(refusal, words, cause):
    noise(20_000, loud=1.5, silent=0)
    assert cause in refusal(*COMMAND, *words)


def test_the_resolution_that_a_refusal_names_works(refusal, entry):
    noise(3000)
    advice = re.search(r"--resolution (\w+)", refusal(*COMMAND, "--resolution", "10kHz"))[1]
    assert len(entry(*COMMAND, "--resolution", advice)["frequencies"]) == 99
    assert "--sample-rate" in refusal(*COMMAND[:4])


def test_the_limit_on_the_bins(refusal, entry, monkeypatch):
    monkeypatch.setattr("qhtcli.lab.spectra.digitisers.MAX_BINS", 100)
    noise(20_000)
    assert "500 bins" in refusal(*COMMAND, "--resolution", "100kHz")
    assert len(entry(*COMMAND, "--resolution", "100kHz", "--range", "1MHz:9MHz")["frequencies"]) == 81
