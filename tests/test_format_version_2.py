"""Stored files with a voltage, a fringe, phase tracks, a temporal mode and labels must stay readable, and whole."""

import json
import re
from pathlib import Path

import h5py
import numpy as np
import pytest

import qhtcli
from qhtcli.files.samples import open_samples
from tests.helpers import ROOT, reported, restricted

DATA = ROOT / "tests/data/version2"
STORED = {entry["method"]: entry for entry in json.loads((DATA / "report.json").read_text("utf-8"))["results"]}
TRUE_PHASE = np.linspace(0, 3 * np.pi, 2000)


@pytest.mark.parametrize("method", ["gaussian", "adaptive", "maxlik"])
def test_a_result_reports_what_it_did(run, monkeypatch, method):
    monkeypatch.chdir(DATA)
    assert restricted(reported(run, f"{method}.h5"), STORED[method]) == STORED[method]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "plot"),
    [("gaussian", "wigner"), ("adaptive", "noise"), ("maxlik", "wigner"), ("tracked", "scan"), ("extracted", "mode")],
)
def test_a_file_gives_its_plots(run, name, plot):
    assert run("report", DATA / f"{name}.h5", "-o", "page.html").exit_code == 0
    assert re.search(rf'<figure class="{plot}">\s*<h3>[^<]*</h3>\s*<img ', Path("page.html").read_text("utf-8"))


@pytest.mark.parametrize("monitor", ["piezo", "fringe"])
def test_a_stored_voltage_or_fringe_gives_the_phase(monitor):
    samples = qhtcli.load(DATA / f"{monitor}.h5")
    with h5py.File(DATA / f"{monitor}.h5") as file:
        np.testing.assert_array_equal(getattr(samples, monitor), file[monitor])
    error = np.angle(np.exp(1j * (qhtcli.track(samples, seed=1).phi - TRUE_PHASE)))
    # N samples of α = 2 fix one parameter of the phase to 1/√(8N), and the curve has fewer than 50.
    assert np.sqrt(np.mean(error**2)) < np.sqrt(50 / (8 * len(error)))


@pytest.mark.slow
def test_a_result_still_finds_its_samples_with_their_tracks_and_labels(run):
    assert run("optimize", DATA / "adaptive.h5", "-o", "again.h5").exit_code == 0
    entry, old = reported(run, "again.h5"), STORED["adaptive"]["observables"]["n"]
    assert entry["labels"] == {"pump": "10mW"}
    assert entry["observables"]["n"]["value"] == pytest.approx(old["value"], abs=0.5 * old["error"])
    with h5py.File(DATA / "tracked.h5") as file:
        np.testing.assert_array_equal(
            open_samples(DATA / "tracked.h5").info.tracks.deviations, file["tracks/deviations"]
        )


def test_extracted_samples_keep_their_mode_and_efficiency():
    info = open_samples(DATA / "extracted.h5").info
    with h5py.File(DATA / "extracted.h5") as file:
        np.testing.assert_array_equal(info.mode.weights, file["mode/weights"])
    assert info.mode.interval == pytest.approx(4e-9)
    assert info.efficiency == pytest.approx(0.9 * info.electronic_efficiency)
    assert info.electronic_efficiency == pytest.approx(0.977, abs=0.001)
    assert info.efficiency_error == pytest.approx(0.02, rel=0.05)


def test_a_stored_plan_is_drawn(run):
    assert run("simulate", "cat:alpha=1", "--plan", DATA / "plan.json", "-o", "drawn.h5").exit_code == 0
    _, counts = np.unique(qhtcli.load("drawn.h5").phi, return_counts=True)
    assert counts.tolist() == json.loads((DATA / "plan.json").read_text())["counts"]
