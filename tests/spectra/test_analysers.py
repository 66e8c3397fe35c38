"""`spectrum` on a spectrum analyser's tables, swept and at zero span."""

from pathlib import Path

import numpy as np
import pytest

from benchmarks.steady_apparatus import SteadyApparatus
from qhtcli.spectra.analysis import Recordings, analyse
from qhtcli.spectra.scatter import swept_record, zero_span_record
from tests.helpers import ROOT

HERTZ = np.linspace(1e6, 9e6, 201)
SECONDS = np.linspace(0, 0.2, 201)
NAMED = "Frequency (Hz),Level (dBm)"
COMMAND = ("spectrum", "signal.csv", "--vacuum", "vacuum.csv")


def table(name, header, *levels, axis=HERTZ, form=lambda db: db, separator=","):
    """Traces at these decibels, with 0.05 dB of noise."""
    rng = np.random.default_rng(list(name.encode()))
    rows = np.column_stack([axis, *(form(level + rng.normal(0, 0.05, len(axis))) for level in levels)])
    np.savetxt(f"{name}.csv", rows, "%.8g", separator, header=header, comments="")


def figures(found):
    return [each["value"] for each in found["bands"][0]["curves"]]


def amplitude(db):
    return 10 ** (db / 20)


def power(db):
    return 10 ** (db / 10)


@pytest.mark.parametrize(
    ("header", "layout", "words"),
    [
        (NAMED, {}, ()),
        ("Freq (MHz),PSD (V^2/Hz)", {"axis": HERTZ / 1e6, "form": power}, ()),
        ("Freq (kHz),Noise (nV/√Hz)", {"axis": HERTZ[::-1] / 1e3, "form": amplitude}, ()),
        ("f_Hz,level_Vrms", {"form": amplitude}, ("--unit", "amplitude")),
        ("Frequency (Hz),Power (mW)", {"form": power}, ()),
        ("Type;FSW;\nRBW;300000;Hz\nx-Unit;Hz;\ny-Unit;dBm;\nValues;201;", {"separator": ";"}, ()),
        ("", {"form": amplitude, "separator": " "}, ("--unit", "amplitude")),
        ("", {}, ("--unit", "db")),
        ("Model,MDO3024\nHorizontal Units,Hz\nVertical Units,dB\nLabel,\nTIME,MATH", {}, ()),  # an FFT as CSV
    ],
)
def test_the_dark_noise_is_subtracted_in_power_in_every_unit(entry, header, layout, words):
    for name, level in {"signal": -83, "vacuum": -80, "dark": -86}.items():
        table(name, header, level, **layout)
    found = entry(*COMMAND, "--dark", "dark.csv", "--band", "2MHz:8MHz", *words)
    assert found["frequencies"] == pytest.approx(HERTZ)
    assert figures(found) == pytest.approx([10 * np.log10((power(-3) - power(-6)) / (1 - power(-6)))], abs=0.05)
    assert found["codes"] == []


def test_traces_side_by_side_are_curves_and_their_headings_count(entry, refusal):
    table("all", "Frequency (Hz),0deg (dBm),90deg (dBm),shot (dBm),Dark (dBm)", -83, -74, -80, -130)
    found = entry("spectrum", "all.csv", "--vacuum", "all.csv", "--dark", "all.csv", "--band", "2MHz:8MHz")
    assert [curve["phase"] for curve in found["curves"]] == pytest.approx([0, np.pi / 2])
    assert figures(found) == pytest.approx([-3, 6], abs=0.03)
    table("signal", NAMED + ",B (dBm)", -83, -74)
    table("vacuum", NAMED + ",B (dBm)", -80, -78)
    assert "choose one with --channel" in refusal(*COMMAND)
    assert figures(entry(*COMMAND, "--channel", "B", "--band", "2MHz:8MHz")) == pytest.approx([4], abs=0.03)


@pytest.mark.parametrize("word", ["Channel ", "Trace"])
def test_a_number_chooses_the_trace_of_that_number(entry, word):
    table("signal", f"Frequency (Hz),{word}1 (dBm),{word}2 (dBm)", -83, -74)
    table("vacuum", NAMED, -80)
    assert figures(entry(*COMMAND, "--channel", "2", "--band", "2MHz:8MHz")) == pytest.approx([6], abs=0.03)


@pytest.mark.parametrize(
    ("header", "row"),
    [("Resolution Bandwidth,3e5,Hz\nXStop,9000000,Hz\n", "{y},{f}\n"), ("", "{setting},,{f},{y},\n")],
)
def test_the_frequencies_need_not_come_first(entry, refusal, header, row):
    for name, level in {"signal": -83, "vacuum": -80}.items():
        levels, settings = np.random.default_rng(-level).normal(level, 0.05, 201), ["Record Length,201", *[","] * 200]
        rows = (row.format(f=f, y=y, setting=text) for f, y, text in zip(HERTZ, levels, settings, strict=True))
        Path(f"{name}.csv").write_text(header + "".join(rows))
    assert figures(entry(*COMMAND, "--unit", "db", "--band", "2MHz:8MHz")) == pytest.approx([-3], abs=0.03)
    assert not header or "Give --unit db" in refusal(*COMMAND)


def test_traces_side_by_side_must_share_their_frequencies(refusal):
    table("signal", f"{NAMED},{NAMED}", -83, 2 * HERTZ, -74)
    table("vacuum", NAMED, -80)
    assert "different frequencies" in refusal(*COMMAND)


def test_arrays_are_tables_too(entry):
    levels = np.random.default_rng(1).normal([[-83], [-80]], 0.05, (2, 201))
    np.savez("signal.npz", f=HERTZ, noise_dBm=levels[0])
    np.save("vacuum.npy", np.c_[HERTZ, levels[1]])
    found = entry("spectrum", "signal.npz", "--vacuum", "vacuum.npy", "--unit", "db", "--band", "2MHz:8MHz")
    assert figures(found) == pytest.approx([-3], abs=0.03)


@pytest.mark.parametrize(
    ("header", "axis", "words"),
    [("Time (s),Power (dBm)", SECONDS, ()), ("", SECONDS, ("--unit", "db")), (NAMED, np.full(201, 5e6), ())],
)
def test_a_trace_at_zero_span_is_one_band(entry, refusal, header, axis, words):
    table("signal", header, -83, axis=axis)
    table("vacuum", header, -80, axis=axis)
    found = entry(*COMMAND, *words)
    (band,) = found["bands"]
    assert (found["frequencies"], band["start"], band["stop"], found["codes"]) == ([], None, None, [])
    assert band["curves"] == [{"value": pytest.approx(-3, abs=0.02), "error": pytest.approx(0.005, rel=0.35)}]
    assert "--band" in refusal(*COMMAND, *words, "--band", "4MHz:6MHz")


@pytest.mark.parametrize("arches", [0.3, 3, 25])
def test_a_scanned_phase_is_never_averaged_in_silence(entry, arches):
    levels = -80 + 10 * np.log10(0.5 + 3 * np.sin(np.pi * arches * SECONDS / 0.2) ** 2)
    table("signal", "Time (s),Power (dBm)", levels, axis=SECONDS)
    table("vacuum", "Time (s),Power (dBm)", -80, axis=SECONDS)
    assert entry(*COMMAND)["codes"] == ["drift"]


@pytest.mark.parametrize("video", [0, 4])
def test_the_noise_is_found_from_the_scatter_beside_resonances(video):
    rng, apparatus, frequency = np.random.default_rng(video), SteadyApparatus(), np.linspace(1e6, 60e6, 1001)
    peaks = 1 + sum(3 / (1 + ((np.arange(1001) - place) / 3) ** 2) ** 2 for place in (600, 640, 700, 790, 830, 900))
    swept, flat = [], []
    for _ in range(8):
        swept.append(swept_record("", peaks * apparatus.sweep(rng, frequency, 0.0, 400, video)))
        flat.append(zero_span_record("", apparatus.sweep(rng, np.full(1001, 5e6), 0.0, 400, video)).noise)
    pole = np.exp(-1 / video) if video else 0  # The filter lowers the variance by this factor, and not that of a sum.
    assert np.mean([each.noise[:500] for each in swept]) == pytest.approx(
        np.sqrt((1 - pole) / (1 + pole)) / 20, rel=0.2
    )
    assert np.mean([each.noise[0] * each.correlated_bins**0.5 for each in swept]) == pytest.approx(1 / 20, rel=0.25)
    assert np.mean(flat) == pytest.approx(1 / 20 / np.sqrt(1001), rel=0.25)


@pytest.mark.parametrize(("points", "averages", "video", "widest"), [(201, 30, 8, 1.35), (301, 1, 0, 1.2)])
def test_the_error_at_zero_span_holds_for_few_independent_points_and_unaveraged(points, averages, video, widest):
    rng, apparatus, frequency = np.random.default_rng(1), SteadyApparatus(), np.full(points, 5e6)
    errors = [zero_span_record("", apparatus.sweep(rng, frequency, 0.0, averages, video)).noise for _ in range(30)]
    low, middle, high = np.quantile(errors, [0.2, 0.5, 0.8]) * np.sqrt(points * averages)  # over the true error
    assert (0.9 < middle < widest, high / low < 2.4) == (True, True)


def swept(video, is_delayed, averages=1000):
    """The antisqueezing, which falls by 0.03 dB a point in the band, and its true value there."""
    rng, apparatus, frequency = np.random.default_rng(1), SteadyApparatus(), np.linspace(1e6, 61e6, 1001)
    records = []
    for source in (np.pi / 2, "vacuum"):
        steady = apparatus.power(frequency, source) / apparatus.power(5e6, source)
        power = apparatus.sweep(rng, frequency if is_delayed else np.full(1001, 5e6), source, averages, video)
        records.append(swept_record("", power if is_delayed else power * steady))
    signal, vacuum = (apparatus.power(frequency[50:84], source).sum() for source in (np.pi / 2, "vacuum"))
    found = analyse(Recordings(frequency, records[:1], records[1], None, True), bands=[(4e6, 6e6)])
    return found, 10 * np.log10(signal / vacuum)


@pytest.mark.parametrize("is_delayed", [True, False])
def test_a_band_holds_whether_the_filter_delayed_the_sweep_or_only_smoothed_it(is_delayed):
    found, exact = swept(5, is_delayed)
    (band,), noise = found.bands[0].curves, 4.34 * np.sqrt(2 / 1000 / 34)
    assert abs(band.value - exact) < 0.075 + 2 * noise  # The whole lag is 0.15 dB.
    assert band.error == pytest.approx(np.hypot(0.075, noise), rel=0.3)
    assert ("video filter's lag" in found.source, found.warnings) == (True, ())


def test_a_sweep_that_outruns_its_video_filter_warns_and_a_slower_one_does_not():
    assert "Sweep more slowly" in swept(15, True, 3000)[0].warnings[0].message
    slower = swept(0.4, True, 3000)[0]
    assert ("lag" in slower.source, slower.warnings) == (False, ())


def test_angles_that_are_off_widen_the_error_of_the_minimum(entry):
    def least(slips):
        for degrees, slip in zip(range(0, 180, 30), slips, strict=True):
            table(f"s_{degrees}deg", NAMED, -80 + 10 * np.log10(0.5 + 3 * np.sin(np.radians(degrees + slip)) ** 2))
        found = entry("spectrum", *Path().glob("s_*"), "--vacuum", "vacuum.csv", "--band", "2MHz:8MHz")
        return found["codes"], *found["bands"][0]["merit"]["min_variance_db"].values()

    table("vacuum", NAMED, -80)
    (codes, value, error), (warned, off, widened) = least([0] * 6), least([1, 2, -1, 0, 2, -2])
    assert (codes, warned) == ([], ["poor-fit"])
    assert value == pytest.approx(-3.0103, abs=4 * error)
    assert off == pytest.approx(-3.0103, abs=3 * widened)
    assert widened > 5 * error


@pytest.mark.parametrize(
    ("signal", "vacuum", "layout", "words", "cause"),
    [
        (NAMED, NAMED, {"axis": HERTZ + 1e4}, (), "same frequencies"),
        (NAMED, NAMED, {"axis": HERTZ[:150]}, (), "has 150 frequencies"),
        ("Time (s),Power (dBm)", NAMED, {"axis": SECONDS}, (), "is at zero span"),
        (f"RBW,300000\n{NAMED}", f"# RBW = 100 kHz\n{NAMED}", {}, (), "resolution bandwidth 300 kHz"),
        (
            f"Resolution Bandwidth (kHz),30\n{NAMED}",
            f"Res BW,1e+05,Hz\n{NAMED}",
            {},
            (),
            "30 kHz, and vacuum.csv has 100",
        ),
        (f"Average Type,LogPower(Video)\n{NAMED}", f"Average Type,Power(RMS)\n{NAMED}", {}, (), "average type Log"),
        (f"Detector,MAXPEAK\n{NAMED}", f"Detector,RMS\n{NAMED}", {}, (), "detector MAXPEAK"),
        (NAMED, NAMED, {}, ("--channel", "1"), "names its axis"),
        ("Frequency (Hz),Level (dBm/Hz)", NAMED, {}, (), "unit dBm/Hz"),
        ("Frequency (Hz),Level", NAMED, {}, (), "Give --unit db"),
        ("", "", {}, (), "--unit db"),
        ("", "", {"axis": HERTZ / 1e5}, ("--unit", "db"), "may be frequencies or times"),
        ("", "", {}, ("--unit", "power"), "negative levels"),
        (NAMED, NAMED, {}, ("--unit", "power"), "is in dBm"),
        (NAMED, NAMED, {}, ("--resolution", "1MHz"), "Leave out --resolution"),
        (NAMED, NAMED, {}, ("--sample-rate", "1MHz"), "Leave out the options"),
        (NAMED, NAMED, {}, ("--band", "8MHz:10MHz"), "outside the range"),
        (NAMED, NAMED, {"axis": HERTZ[:15]}, (), "Export the whole trace"),
        (NAMED, NAMED, {"axis": np.tile(HERTZ, 2)}, (), "one sweep to a file"),
    ],
)
def test_bad_tables_are_refused(refusal, signal, vacuum, layout, words, cause):
    table("signal", signal, -83, **layout)
    table("vacuum", vacuum, -80)
    assert cause in refusal(*COMMAND, *words)


@pytest.mark.parametrize("form", [np.asarray, power])
def test_levels_without_a_header_do_not_pass_for_a_time_trace(refusal, form):
    table("signal", "", -83, axis=SECONDS / 10, form=form)
    table("vacuum", "", -80, axis=SECONDS / 10, form=form)
    assert "looks like noise levels" in refusal(*COMMAND)


def test_files_of_other_kinds_are_named_as_such(refusal):
    trace = ROOT / "sample_data/steady/vacuum.trc"
    table("signal", NAMED, -83)
    assert "vacuum.trc is not headed as one" in refusal("spectrum", "signal.csv", "--vacuum", trace)
    assert "is a time trace" in refusal("spectrum", trace, "--vacuum", trace, "--unit", "db")
    assert "is a sample file" in refusal("spectrum", ROOT / "sample_data/cat.h5", "--vacuum", trace)
