"""`qhtcli batch`, and `make batch` run by make itself."""

import csv
import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

import qhtcli
from qhtcli.files.results import read_result
from qhtcli.parallel.local import LocalPool
from tests.helpers import ROOT, coherent_samples, environment, finish, spawn, wait_for, write_minimal

ODD_NAME = "-50% $(b): it's #1; φ*"
QUICK = "ANALYSIS=optimize --dim 0"
"""A page without a density matrix has few plots to draw."""


def make_batch(*variables):
    """With this installation in place of the one that make would set up."""
    venv = os.path.relpath(sys.prefix, ROOT)
    installed = [f"VENV={venv}", f"PYTHON={venv}/bin/python", f"--old-file={venv}/installed"]
    command = ["make", "-s", "-j2", "-C", ROOT, "batch", *installed, *variables]
    return subprocess.run(command, env=environment(), capture_output=True, encoding="utf-8")


def times(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.iterdir() if path.is_file()}


def summarised(folder):
    with open(folder / "summary.csv", encoding="utf-8-sig", newline="") as file:
        return {os.path.basename(row["path"]) for row in csv.DictReader(file)}


@pytest.mark.slow
def test_one_bad_file_stops_no_other_and_only_changes_are_redone(tmp_path):
    data = tmp_path / ODD_NAME
    out = data / "results"
    data.mkdir()
    write_minimal(data / "a.h5", *coherent_samples())
    write_minimal(data / f"{ODD_NAME}.h5", *coherent_samples())
    (data / "broken.h5").write_bytes((data / "a.h5").read_bytes()[:9000])
    (data / "notes.txt").write_text("not data")

    first = make_batch(f"DATA={data}", QUICK)
    made = times(out)
    assert first.returncode != 0
    assert "broken.h5 is truncated" in first.stderr
    assert set(made) == {"a.h5", "a.html", f"{ODD_NAME}.h5", f"{ODD_NAME}.html", "summary.csv"}
    assert summarised(out) == {"a.h5", f"{ODD_NAME}.h5"}

    assert "broken.h5: FAILED" in make_batch(f"DATA={data}", QUICK).stderr
    assert times(out) == made

    # A copy from an archive is older than the result that it makes obsolete. A result among the data is passed over.
    write_minimal(data / "a.h5", *coherent_samples(5000))
    os.utime(data / "a.h5", (0, 0))
    shutil.copy(out / "a.h5", data / "broken.h5")
    last = make_batch(f"DATA={data}", QUICK)
    assert (last.returncode, last.stdout, last.stderr) == (0, "", "")
    assert {name for name, time in times(out).items() if time != made.get(name)} == {"a.h5", "a.html", "summary.csv"}
    assert read_result(out / "a.h5").samples == 5000


@pytest.mark.slow
def test_another_analysis_is_redone_and_strict_warnings_fail(tmp_path):
    write_minimal(tmp_path / "a.h5", *coherent_samples())
    folders = f"DATA={tmp_path}", f"OUT={tmp_path}/out"
    assert make_batch(*folders, QUICK).returncode == 0
    strict = make_batch(*folders, "ANALYSIS=reconstruct --dim 2 --strict")
    assert strict.returncode != 0
    assert "a.h5: Warning [truncation]" in strict.stderr
    assert read_result(tmp_path / "out/a.h5").rho.value.shape == (2, 2)
    assert summarised(tmp_path / "out") == {"a.h5"}


@pytest.mark.slow
@pytest.mark.parametrize(("folder", "message"), [("", "holds no sample file"), ("missing", "is not a folder")])
def test_nothing_to_do_is_an_error(tmp_path, folder, message):
    outcome = make_batch(f"DATA={tmp_path / folder}")
    assert outcome.returncode != 0
    assert message in outcome.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.fixture
def runs(run):
    os.mkdir("runs")
    for seed, name in enumerate("ab"):
        write_minimal(f"runs/{name}.h5", *coherent_samples(seed=seed))
    return Path("runs")


@pytest.fixture
def _no_workers(monkeypatch, draft_plots):
    """For tests of what is redone, which need not pay for starting a process."""
    monkeypatch.setattr(LocalPool, "call", lambda pool, function, task: function(task))


@pytest.mark.slow
@pytest.mark.usefixtures("_no_workers")
def test_the_outputs_are_those_of_the_commands_and_warnings_come_again_only_under_strict(run, runs):
    os.remove("runs/b.h5")
    analysis = ("reconstruct", "--dim", 1, "--observable", "moment:2,1")
    first = run("batch", runs, "--", *analysis)
    assert (first.exit_code, first.stderr.count("a.h5: Warning [truncation]")) == (0, 1)
    run(*analysis, "runs/a.h5", "-o", "a.h5")
    assert qhtcli.summary("runs/results/a.h5")["observables"] == qhtcli.summary("a.h5")["observables"]
    run("report", runs.absolute() / "results/a.h5", "-o", "a.html")
    assert Path("a.html").read_bytes() == Path("runs/results/a.html").read_bytes()
    made = times(runs / "results")
    again, strict = run("batch", runs, "-q", "--", *analysis), run("batch", runs, "--strict", "--", *analysis)
    assert (again.exit_code, again.stderr, strict.exit_code) == (0, "", 3)
    assert "a.h5: Warning [truncation]" in strict.stderr
    assert times(runs / "results") == made


@pytest.mark.parametrize(
    "words", ["report", "optimize --dim many", "optimize other.h5", "optimize -o r.h5", "optimize --observable q"]
)
def test_a_bad_analysis_is_bad_usage_once(run, runs, words):
    outcome = run("batch", runs, "--jobs", 1, "--", *words.split())
    assert (outcome.exit_code, outcome.stderr.count("Error: ")) == (2, 1)


@pytest.mark.slow
def test_samples_are_never_replaced_by_their_results(runs):
    before = Path("runs/a.h5").read_bytes()
    with pytest.raises(qhtcli.QhtError, match=r"a.h5: FAILED: .* never replaced"):
        qhtcli.batch(runs, runs, force=True)
    assert Path("runs/a.h5").read_bytes() == before


@pytest.mark.slow
def test_a_crash_costs_one_file(runs):
    process = spawn("batch", runs, "--jobs", 1, "--", "reconstruct", "--dim", 0)

    def worker():
        with suppress(psutil.Error):  # Libraries start short-lived programs of their own while they load.
            return next((each for each in psutil.Process(process.pid).children() if "-c" in each.cmdline()), None)

    wait_for(worker).send_signal(signal.SIGKILL)
    outcome = finish(process)
    assert outcome.returncode == 1
    assert "a.h5: FAILED: a worker process was killed" in outcome.stderr
    assert set(times(runs / "results")) == {"b.h5", "b.html", "summary.csv"}


def test_a_summary_that_batch_did_not_write_is_never_removed(run):
    os.mkdir("empty")
    Path("summary.csv").write_text("my own table")
    assert run("batch", "empty", "-o", ".").exit_code == 1
    assert Path("summary.csv").read_text() == "my own table"


@pytest.mark.slow
@pytest.mark.usefixtures("_no_workers")
def test_another_release_redoes_every_file(run, runs, monkeypatch):
    os.remove("runs/b.h5")
    command = ("batch", runs, "--", "reconstruct", "--dim", 0)
    with monkeypatch.context() as earlier:
        earlier.setattr(sys.modules[qhtcli.batch.__module__], "__version__", "1.0.0")
        assert "1 analysed, 0 up to date" in run(*command).stderr
        assert "0 analysed, 1 up to date" in run(*command).stderr
    made = times(runs / "results")
    assert "1 analysed, 0 up to date" in run(*command).stderr
    assert {name for name, time in times(runs / "results").items() if time != made[name]} == set(made)


@pytest.mark.slow
@pytest.mark.usefixtures("_no_workers")
def test_a_changed_operator_file_is_redone(runs):
    os.remove("runs/b.h5")
    values, options = [], {"observables": "operator:vacuum.npy", "dim": 0}
    for size, factor in ((2, 1), (3, 5)):
        np.save("vacuum.npy", factor * np.diag(np.arange(size) == 0))
        path = qhtcli.batch(runs, analysis="reconstruct", options=options)[0]
        values.append(read_result(path).observables["operator:vacuum.npy"].value)
    assert values[1] == pytest.approx(5 * values[0])
