"""`reconstruct` and `optimize`. Faults of their files are in tests/unattended."""

import json
import os
import re

import numpy as np
import pytest

from tests.helpers import coherent_samples, write_minimal


@pytest.fixture(autouse=True)
def _samples(run):
    write_minimal("samples.h5", *coherent_samples())


def reported(run, path):
    return json.loads(run("report", path, "--format", "json").stdout)["results"][0]


@pytest.mark.slow
def test_a_result_and_its_samples_optimise_alike(run):
    np.save("parity.npy", np.diag([1.0, -1, 1]))
    options = ["--dim", 8, "--efficiency", 0.95, "--observable", "operator:parity.npy"]
    run("reconstruct", "samples.h5", *options, "-o", "result.h5")
    run("optimize", "samples.h5", *options, "-o", "direct.h5")
    os.remove("parity.npy")
    assert run("optimize", "result.h5", "-o", "staged.h5").exit_code == 0
    plain, direct, staged = (reported(run, f"{name}.h5") for name in ("result", "direct", "staged"))
    assert (staged["rho"], staged["observables"]) == (direct["rho"], direct["observables"])
    assert staged["plain"] == {key: plain[key] for key in ("rho", "observables")}
    assert (plain["method"], staged["method"], staged["efficiency"]) == ("kernel", "adaptive", 0.95)


@pytest.mark.slow
def test_options_given_again_replace_the_results_own(run):
    run("optimize", "samples.h5", "--family", "I", "-M", 2, "--observable", "moment:2,1", "-o", "first.h5")
    run("optimize", "first.h5", "--family", "iii", "-M", 3, "--dim", 0, "--observable", "moment:0,2", "-o", "second.h5")
    second = reported(run, "second.h5")
    assert (second["dim"], second["observables"]["n"]["choice"]) == (0, "III/3")
    assert list(second["observables"])[-2:] == ["moment:2,1", "moment:0,2"]


@pytest.mark.slow
def test_moved_samples_may_be_named_in_any_order(run):
    write_minimal("more.h5", *coherent_samples(seed=1))
    run("reconstruct", "samples.h5", "more.h5", "-o", "result.h5")
    assert run("optimize", "result.h5", "--samples", "more.h5", "--samples", "samples.h5", "-o", "a.h5").exit_code == 0
    assert "once for each" in run("optimize", "result.h5", "--samples", "more.h5", "-o", "b.h5").stderr


def test_a_fit_cannot_be_optimised(run):
    run("reconstruct", "samples.h5", "--method", "maxlik", "--bootstrap", 0, "-o", "fit.h5")
    outcome = run("optimize", "fit.h5", "-o", "best.h5")
    assert (outcome.exit_code, os.path.exists("best.h5")) == (1, False)
    assert "fit.h5 is a maximum-likelihood result" in outcome.stderr


@pytest.mark.parametrize(
    ("command", "status", "cause"),
    [
        ("reconstruct samples.h5 --observable q", 2, "not an observable"),
        ("reconstruct samples.h5 --observable operator:none.npy", 1, "none.npy"),
        ("reconstruct samples.h5 --bootstrap 5", 2, "--method maxlik"),
        ("reconstruct samples.h5 --efficiency 0.45", 1, "--dim 0"),
        ("reconstruct samples.h5 ./samples.h5", 1, "given twice"),
        ("optimize samples.h5 --samples samples.h5", 2, "as INPUT"),
    ],
)
def test_refusals(command, status, cause, run):
    outcome = run(*command.split(), "-o", "out.h5")
    assert (outcome.exit_code, os.path.exists("out.h5")) == (status, False)
    assert cause in outcome.stderr


def test_a_gaussian_fit_points_optimize_to_its_samples(run):
    assert run("reconstruct", "samples.h5", "--method", "gaussian", "-o", "fit.h5").exit_code == 0
    assert reported(run, "fit.h5")["method"] == "gaussian"
    assert "on the sample file instead" in run("optimize", "fit.h5", "-o", "best.h5").stderr


@pytest.mark.slow
def test_the_error_of_the_efficiency_widens_the_errors_and_passes_to_optimize(run):
    options = ("--dim", 0, "--efficiency", 0.8)
    run("optimize", "samples.h5", *options, "-o", "exact.h5")
    run("reconstruct", "samples.h5", *options, "--efficiency-error", 0.04, "-o", "plain.h5")
    run("optimize", "plain.h5", "-o", "best.h5")
    exact, best = (reported(run, name)["observables"]["n"] for name in ("exact.h5", "best.h5"))
    # ⟨n⟩ is the detected number over η, so it takes on η's relative error.
    assert best["error"] == pytest.approx(np.hypot(exact["error"], exact["value"] * 0.04 / 0.8), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["reconstruct", "optimize"])
def test_an_analysis_ends_with_its_main_numbers(run, command):
    outcome = run(command, "samples.h5", "--dim", 0, "-o", "result.h5")
    shown = re.search(r"mean photon number +(\S+) ± (\S+)", outcome.stderr)
    n = reported(run, "result.h5")["observables"]["n"]
    assert [float(shown[1]), float(shown[2])] == pytest.approx([n["value"], n["error"]], abs=0.1 * n["error"])
    assert (outcome.stdout, " dB" in outcome.stderr) == ("", True)
    assert run(command, "samples.h5", "--dim", 0, "-q", "-o", "result.h5").stderr == ""
