"""`make batch`, run by make itself."""

import csv
import os
import shutil
import subprocess
import sys

import pytest

from qhtcli.files.results import read_result
from tests.helpers import ROOT, coherent_samples, environment, write_minimal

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


def test_another_analysis_is_redone_and_strict_warnings_fail(tmp_path):
    write_minimal(tmp_path / "a.h5", *coherent_samples())
    folders = f"DATA={tmp_path}", f"OUT={tmp_path}/out"
    assert make_batch(*folders, QUICK).returncode == 0
    strict = make_batch(*folders, "ANALYSIS=reconstruct --dim 2 --strict")
    assert strict.returncode != 0
    assert "a.h5: Warning [truncation]" in strict.stderr
    assert read_result(tmp_path / "out/a.h5").rho.value.shape == (2, 2)
    assert summarised(tmp_path / "out") == {"a.h5"}


@pytest.mark.parametrize(("folder", "message"), [("", "holds no sample file"), ("missing", "is not a folder")])
def test_nothing_to_do_is_an_error(tmp_path, folder, message):
    outcome = make_batch(f"DATA={tmp_path / folder}")
    assert outcome.returncode != 0
    assert message in outcome.stderr
    assert list(tmp_path.iterdir()) == []
