"""The files and reports of a spectrum and of a fit."""

import csv
import io

import numpy as np
import pytest

import qhtcli
from tests.helpers import ROOT

STEADY, STORED = ROOT / "sample_data/steady", ROOT / "tests/data/steady"
FIGURE = {"value", "error"}


@pytest.fixture(scope="module")
def spectrum():
    references = {name: STEADY / f"{name}.trc" for name in ("vacuum", "dark")}
    signals = sorted(STEADY.glob("signal_*"))
    return qhtcli.spectrum(signals, **references, resolution="500kHz", band=(4e6, 6e6), labels={"pump": "121mW"})


@pytest.fixture(scope="module")
def fit(spectrum):
    return qhtcli.fit("opo", spectrum)


def test_the_json_has_the_promised_keys(spectrum, fit):
    found, extremes = spectrum.summary(), {"min_variance_db", "max_variance_db", "min_variance_angle"}
    assert (found["kind"], found["labels"], found["warnings"]) == ("spectrum", {"pump": "121mW"}, [])
    assert [set(curve) for curve in found["curves"]] == [{"name", "phase", "db", "error"}] * 4
    assert {key: set(each) for key, each in found["extremes"].items()} == dict.fromkeys(extremes, FIGURE)
    (band,) = found["bands"]
    assert (band["start"], band["stop"], set(band["merit"]), set(band["curves"][0])) == (4e6, 6e6, extremes, FIGURE)
    found = fit.summary()
    assert (found["kind"], found["model"], found["parameters"]["threshold"]) == ("fit", "opo", None)
    for key, exact in {"efficiency": 0.85, "phase_noise": 0.08, "half_width": 14e6, "pump_ratio": 0.3025}.items():
        assert found["parameters"][key]["value"] == pytest.approx(exact, abs=3 * found["parameters"][key]["error"])


@pytest.mark.slow
def test_saving_and_loading_lose_nothing(spectrum, fit):
    for name, outcome in {"spectrum.h5": spectrum, "fit.h5": fit}.items():
        qhtcli.save(name, outcome)
        assert qhtcli.load(name).summary() == outcome.summary()
    assert qhtcli.fit("opo", "spectrum.h5").parameters == fit.parameters
    with pytest.raises(qhtcli.QhtError, match="is a spectrum"):
        qhtcli.save("spectrum.h5", fit)


def test_the_csv_holds_the_curves_and_marks_the_tone(spectrum, fit):
    rows = list(csv.DictReader(io.StringIO(qhtcli.report([spectrum, fit], format="csv"))))
    first = [row for row in rows if row["kind"] == "curve" and row["phase"] == "0.0"]
    table = np.array([[float(row[key]) for key in ("frequency", "value", "error", "tone")] for row in first]).T
    np.testing.assert_array_equal(table[:3], [spectrum.frequencies, spectrum.curves[0].db, spectrum.curves[0].error])
    assert table[0, table[3] == 1].mean() == pytest.approx(21.4e6, abs=5e5)
    assert {row["kind"] for row in rows} == {"curve", "extreme", "band", "merit", "parameter", "squeezing", "fit"}


def test_a_series_shows_the_first_band(spectrum):
    table = qhtcli.report(spectrum, against="pump", quantity="min_variance_db", format="csv")
    assert float(table.splitlines()[1].split(",")[2]) == spectrum.bands[0].merit["min_variance_db"].value


@pytest.mark.slow
@pytest.mark.usefixtures("draft_plots")
def test_the_page_and_the_plots_show_the_numbers(spectrum, fit):
    page = qhtcli.report([spectrum, fit], format="html")
    assert (page.count("<img"), "21.5 MHz" in page, "without phase noise" in page) == (4, True, True)
    noise, clearance = spectrum.plot("spectrum").axes
    np.testing.assert_array_equal(noise.lines[1].get_ydata(), spectrum.curves[0].db)
    np.testing.assert_array_equal(clearance.lines[0].get_ydata(), spectrum.clearance_db)
    np.testing.assert_array_equal(fit.plot("fit").axes[1].lines[0].get_ydata(), fit.curves[0].residuals)


def test_the_stored_files_open_and_fit_alike():
    stored = qhtcli.load(STORED / "fit.h5")
    again = qhtcli.fit("opo", STORED / "spectrum.h5")
    for key, each in stored.parameters.items():
        assert again.parameters[key].value == pytest.approx(each.value, abs=each.error / 2)
    assert "4 MHz to 8 MHz" in qhtcli.report([STORED / "spectrum.h5", STORED / "fit.h5"])
