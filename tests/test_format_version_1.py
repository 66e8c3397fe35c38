"""Files that the first release wrote must stay readable, with the same numbers."""

import json

import pytest

from tests.helpers import ROOT, reported, restricted

DATA = ROOT / "tests/data"
ALPHA = 0.5 + 0.3j
STORED = {entry["method"]: entry for entry in json.loads((DATA / "report.json").read_text())["results"]}


@pytest.mark.parametrize("method", ["kernel", "adaptive", "maxlik"])
def test_a_result_reports_what_it_did(run, monkeypatch, method):
    monkeypatch.chdir(DATA)
    entry = reported(run, f"{method}.h5")
    assert restricted(entry, STORED[method]) == STORED[method]
    a = entry["observables"]["a"]
    assert abs(a["value"] - ALPHA.real) < 4 * a["error"]
    assert abs(a["imag"] - ALPHA.imag) < 4 * a["error_imag"]


def test_a_result_still_finds_and_recognises_its_samples(run):
    assert run("optimize", DATA / "kernel.h5", "-o", "best.h5").exit_code == 0
    entry = reported(run, "best.h5")
    assert (entry["samples"], entry["efficiency"]) == (3000, 0.9)
    for name, old in STORED["kernel"]["observables"].items():
        assert entry["plain"]["observables"][name]["value"] == pytest.approx(old["value"], abs=0.1 * old["error"])
