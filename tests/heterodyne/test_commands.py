"""Heterodyne files through the commands that homodyne files go through."""

import csv
import io
from pathlib import Path

import h5py
import numpy as np
import pytest

import qhtcli
from tests.helpers import ROOT

STORED = ROOT / "tests/data/heterodyne"
STATE = "coherent:alpha=0.6+0.4j"


def simulate(name, state=STATE, size=3000, **options):
    return qhtcli.simulate(state, size, heterodyne=True, noise_photons=1, seed=1, output=name, **options)


@pytest.mark.parametrize("name", ["shots.h5", "histogram.h5", "maxlik.h5"])
def test_stored_files_open_and_have_a_version_that_earlier_releases_refuse(name):
    entry = qhtcli.summary(STORED / name)
    assert (entry["kind"], entry["noise_photons"]) == ("heterodyne", 2)
    amplitude = entry["moments"]["moment:0,1"]
    assert abs(amplitude["imag"] - 0.5) < 4 * amplitude["error_imag"] < 0.3
    with h5py.File(STORED / name) as file:
        assert file.attrs["format_version"] == (2 if name == "maxlik.h5" else 3)


def test_samples_and_results_survive_saving(run):
    for name in ("shots.h5", "histogram.h5"):
        qhtcli.save("copy.h5", qhtcli.load(STORED / name))
        results = [qhtcli.reconstruct(path) for path in (STORED / name, "copy.h5")]
        assert results[0].shots.moments["moment:1,1"].value == results[1].shots.moments["moment:1,1"].value
        assert results[0].inputs[0].digest == results[1].inputs[0].digest
    qhtcli.save("result.h5", results[1])
    assert qhtcli.summary("result.h5")["moments"] == qhtcli.summary(results[1])["moments"]
    with h5py.File("result.h5") as file:
        assert file.attrs["format_version"] == 2


def test_optimize_says_that_it_gives_the_plain_kernels(run):
    simulate("shots.h5")
    run("reconstruct", "shots.h5", "-o", "plain.h5")
    assert "no null functions to add" in run("optimize", "plain.h5", "-o", "best.h5").stderr
    plain, best = (qhtcli.summary(name) for name in ("plain.h5", "best.h5"))
    assert (best["method"], best["dim"], best["observables"]) == ("kernel", 0, plain["observables"])


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (("track", "shots.h5", "-o", "out.h5"), "no scanned phase to track"),
        (("plan", "shots.h5", "-n", 1000, "--observable", "n"), "no phases to plan"),
        (("plan", STORED / "maxlik.h5", "-n", 1000, "--observable", "n"), "heterodyne shots have none"),
        (("reconstruct", "shots.h5", "--phase-design", "scan", "-o", "out.h5"), "Leave out --phase-design"),
        (("reconstruct", ROOT / "tests/data/samples.h5", "shots.h5", "-o", "out.h5"), "Analyse them apart"),
    ],
)
def test_what_needs_phases_is_refused(run, arguments, expected):
    simulate("shots.h5")
    outcome = run(*arguments)
    assert outcome.exit_code != 0
    assert expected in " ".join(outcome.stderr.split())


@pytest.mark.parametrize("method", ["kernel", "maxlik", "gaussian"])
def test_every_method_is_reported_and_compared(run, method):
    result = qhtcli.reconstruct(
        simulate(None), method=method, **({"bootstrap": 3, "dim": 5} if method == "maxlik" else {})
    )
    entry = qhtcli.summary(result, compare=STATE)
    assert entry["compare"]["observables"]["a"] == pytest.approx({"value": 0.6, "imag": 0.4})
    fidelity = entry["merit"]["fidelity"]["value"]
    assert fidelity is None if method == "kernel" else fidelity > 0.9
    assert "order 4 needs about" in qhtcli.report(result, compare=STATE)
    rows = list(csv.DictReader(io.StringIO(qhtcli.report(result, format="csv"))))
    assert sum(row["kind"] == "moment" for row in rows) == 8


def test_the_q_functions_are_densities_and_their_difference_shows_the_signal():
    shots = qhtcli.load(STORED / "maxlik.h5").shots
    cell = (shots.i[1] - shots.i[0]) ** 2
    assert [shots.signal.sum() * cell, shots.vacuum.sum() * cell] == pytest.approx([1, 1], abs=0.005)
    assert (shots.signal - shots.vacuum).sum(axis=1) @ shots.q * cell == pytest.approx(0.5 / 3**0.5, abs=0.01)


@pytest.mark.slow
@pytest.mark.usefixtures("draft_plots")
def test_a_batch_makes_pages_and_a_series(run):
    Path("runs").mkdir()
    for photons in (1, 2):
        simulate(f"runs/run{photons}.h5", f"thermal:nbar={photons}", labels={"heat": photons})
    assert run("batch", "runs", "--jobs", 1).exit_code == 0
    page = Path("runs/results/run1.html").read_text(encoding="utf-8")
    assert '<figure class="q-function">' in page
    results = sorted(Path("runs/results").glob("*.h5"))
    table = qhtcli.report(results, against="heat", quantity="moment:1,1", format="csv")
    values = [float(row["moment:1,1"]) for row in csv.DictReader(io.StringIO(table))]
    assert values == pytest.approx([1, 2], abs=16 / np.sqrt(3000))
