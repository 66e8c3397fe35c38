"""`simulate --partner`, `pair` and their reports, as a user runs them."""

import csv
import json

import numpy as np
import pytest

import qhtcli
from benchmarks import pair_apparatus as lab
from qhtcli.two_mode import tally
from tests.helpers import ROOT
from tests.two_mode.conftest import deviations

STORED = ROOT / "tests/data/two_mode"
SIMULATE = ("simulate", "epr:db=6,loss=0.1", "-n", 2000, "--seed", 1, "-o", "a.h5")


@pytest.mark.parametrize("options", [{"phases": 3}, {"heterodyne": True}])
def test_simulated_epr_light_has_its_covariance(options):
    both = qhtcli.simulate("epr:db=6,loss=0.2", 9000, efficiency=0.7, seed=1, **options)
    result, sigma = qhtcli.pair(*both), lab.epr(6, (0.8, 0.8), 0)
    assert (abs(result.gaussian.covariance - sigma / 4) < 4 * result.gaussian.covariance_error).all()
    assert abs(deviations(result, {"duan": 0.8 * 10**-0.6 + 0.2})) < 3.5


def test_a_series_of_results_in_each_format(run):
    for db in (6, 3):
        run(
            "simulate",
            f"epr:db={db}",
            "-n",
            2000,
            "--phases",
            3,
            "--seed",
            db,
            "--label",
            f"pump={db}mW",
            "-o",
            "a.h5",
            "--partner",
            "b.h5",
        )
        made = run("pair", "a.h5", "b.h5", "-o", f"{db}.h5", "--strict")
        assert (made.exit_code, "Entanglement is shown" in made.stderr) == (0, True)
    assert run("report", "6.h5").stdout.splitlines()[1].split()[:4] == ["Verdict", "Entanglement", "is", "shown:"]
    [entry] = json.loads(run("report", "3.h5", "--format", "json", "--vacuum-variance", 1).stdout)["results"]
    direct = qhtcli.pair("a.h5", "b.h5")
    assert (entry["kind"], entry["method"], entry["samples"], entry["rho"]) == ("two-mode", "gaussian", 2000, None)
    assert entry["merit"] == {key: {"value": each.value, "error": each.error} for key, each in direct.merit.items()}
    assert entry["gaussian"]["covariance_error"] == (4 * direct.gaussian.covariance_error).tolist()
    rows = list(
        csv.DictReader(run("report", "6.h5", "3.h5", "--against", "pump", "--format", "csv").stdout.splitlines())
    )
    assert [(row["pump"], float(row["duan"]) < 0.4) for row in rows] == [("3", False), ("6", True)]
    assert "a result of two modes" in run("reconstruct", "6.h5", "-o", "x.h5").stderr


@pytest.mark.parametrize(
    ("command", "status", "words"),
    [
        (SIMULATE, 2, "--partner"),
        ((*SIMULATE, "--partner", "./a.h5"), 2, "a file of its own"),
        (("simulate", "vacuum", "-o", "a.h5", "--partner", "b.h5"), 2, "has two"),
        (("simulate", "split:n=1.5", "-o", "a.h5", "--partner", "b.h5"), 2, "whole number"),
        (("pair", STORED / "gaps.h5", STORED / "gaps.h5", "-o", "a.h5"), 1, "paired with itself"),
        (("pair", "x.h5", "y.h5", "--dim", 3, "-o", "a.h5"), 2, "--method maxlik"),
        (("pair", "x.h5", "y.h5", "--method", "kernel", "-o", "a.h5"), 2, "'gaussian', 'maxlik'"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(command, status, words, run, tmp_path):
    outcome = run(*command)
    assert (outcome.exit_code, list(tmp_path.iterdir())) == (status, [])
    assert words in " ".join(outcome.stderr.split())


@pytest.mark.slow
def test_a_long_run_is_streamed_and_no_digit_depends_on_the_workers(run, monkeypatch):
    run("simulate", "epr:db=3", "-n", 140_000, "--phases", 3, "--seed", 1, "-o", "a.h5", "--partner", "b.h5")
    whole = qhtcli.pair("a.h5", "b.h5", jobs=2)
    assert whole.merit == qhtcli.pair("a.h5", "b.h5").merit
    monkeypatch.setattr(tally, "_TASK", tally.BLOCK)
    monkeypatch.setattr(tally, "_WINDOWS", 2)
    in_pieces = qhtcli.pair("a.h5", "b.h5")
    assert in_pieces.gaussian.covariance == pytest.approx(whole.gaussian.covariance, abs=1e-9)
    assert in_pieces.inputs == whole.inputs


@pytest.mark.slow
@pytest.mark.usefixtures("draft_plots")
def test_the_stored_files_open_and_report_in_every_way(run, tmp_path):
    assert qhtcli.load(STORED / "gaps.h5")._info.kept.stretches.tolist() == [[0, 5], [7, 200]]
    path = STORED / "maxlik.h5"
    result = qhtcli.load(path)
    assert abs(deviations(result, {"log_negativity": 0.5475})) < 3
    assert run("report", path, "-o", "page.html", "--save-rho", "rho.npy").exit_code == 0
    assert (tmp_path / "page.html").read_text(encoding="utf-8").count("<img") == 4
    rho, entry = np.load("rho.npy"), result.summary()
    assert np.array_equal(rho, np.array(entry["rho"]["real"]) + 1j * np.array(entry["rho"]["imag"]))
    assert rho.reshape(np.ravel(result.dims))[1, 0, 0, 1] == pytest.approx(0.35, abs=0.08)
    rows = {row["quantity"]: row for row in csv.DictReader(qhtcli.report(result, format="csv").splitlines())}
    assert (float(rows["rho[2,1]"]["imag"]), float(rows["covariance[x1,x2]"]["value"])) == (
        rho[2, 1].imag,
        result.gaussian.covariance[0, 2],
    )
    assert "⟨1,0|ρ|0,1⟩" in qhtcli.report(result)
    assert "Entanglement is shown" in repr(result)
