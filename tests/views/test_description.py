"""`report` on a sample file."""

import csv
import io
import json
from math import sqrt
from pathlib import Path

import numpy as np
import pytest

import qhtcli
from qhtcli.core.samples import SampleInfo, TemporalMode
from qhtcli.files.samples import write_samples
from tests.views.examples import ALPHA

PHASES = np.arange(6) * np.pi / 6
COUNT = 2000


def write_coherent(offset=0.0, has_phases=True):
    """samples.h5, and its x as (COUNT, 6)."""
    x = np.random.default_rng(1).normal((ALPHA * np.exp(-1j * PHASES)).real + offset, 0.5, (COUNT, 6))
    with write_samples("samples.h5", has_phases) as writer:
        writer.append(x.ravel(), np.tile(PHASES, COUNT) if has_phases else None)
    return x


def test_json_and_csv_give_the_moments_of_each_phase_in_the_chosen_units(run):
    x = sqrt(2) * write_coherent()
    as_json, as_csv = (
        run("report", "samples.h5", "--vacuum-variance", 0.5, "--format", f).stdout for f in ("json", "csv")
    )
    (entry,) = json.loads(as_json)["results"]
    assert (entry["kind"], entry["samples"], entry["phase_design"], entry["warnings"]) == (
        "samples",
        x.size,
        "fixed",
        [],
    )
    by_phase, error = entry["by_phase"], sqrt(0.5 / COUNT)
    assert by_phase["phase"] == pytest.approx(PHASES, abs=1e-6)
    assert by_phase["samples"] == [COUNT] * 6
    assert by_phase["mean"] == pytest.approx(x.mean(axis=0), abs=0.05 * error)
    assert by_phase["variance"] == pytest.approx(x.var(axis=0, ddof=1), abs=0.05 * error)
    assert by_phase["mean_error"] == pytest.approx(x.std(axis=0, ddof=1) / sqrt(COUNT), rel=0.002)
    means = [float(row["value"]) for row in csv.DictReader(io.StringIO(as_csv)) if row["quantity"] == "mean"]
    assert means == by_phase["mean"]


def test_the_diagnostics_run_and_count_under_strict(run):
    write_coherent(offset=0.3)
    outcome = run("report", "samples.h5", "--strict")
    assert outcome.exit_code == 3
    assert "- offset: " in outcome.stdout
    assert "[offset]" in outcome.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("has_phases", "plots"), [(True, 4), (False, 1)])
def test_the_page_shows_the_data(run, has_phases, plots):
    write_coherent(has_phases=has_phases)
    assert run("report", "samples.h5", "-o", "page.html", "--compare", "vacuum").exit_code == 0
    page = Path("page.html").read_text("utf-8")
    assert page.count("<img") == plots
    assert "12,000" in page


def test_one_sample_has_no_variance(run):
    with write_samples("samples.h5", True) as writer:
        writer.append(np.array([0.3, -0.2]), np.array([0.0, 1.0]))
    (entry,) = json.loads(run("report", "samples.h5", "--format", "json").stdout)["results"]
    assert entry["by_phase"]["variance"] == entry["by_phase"]["mean_error"] == [None, None]


def test_samples_have_no_rho_to_save(run):
    write_coherent()
    outcome = run("report", "samples.h5", "-o", "rho.npy")
    assert outcome.exit_code == 1
    assert "reconstruct" in outcome.stderr


def test_samples_from_traces_show_their_mode():
    mode = TemporalMode(np.hanning(9), 1 + np.hanning(9), np.ones(9), description="a bell, as given")
    samples = qhtcli.Samples(np.random.default_rng(1).normal(0, 0.5, 500), _info=SampleInfo(mode=mode))
    assert "Mode a bell, as given" in " ".join(qhtcli.report(samples).split())
    assert qhtcli.plot(samples, "mode").axes[1].lines[1].get_ydata() == pytest.approx(np.hanning(9))
