import doctest
import json
from dataclasses import FrozenInstanceError

import numpy as np
import pytest

import qhtcli
from qhtcli import api

STATE = "squeezed:db=3,alpha=1j"


def test_the_released_names():
    names = "Estimate MatrixEstimate QhtError QhtWarning Result Samples"
    names += " load optimize reconstruct save simulate summary wigner"
    assert set(qhtcli.__all__) == {*names.split(), "__version__"}
    assert all(callable(getattr(qhtcli, name)) for name in names.split())


@pytest.mark.parametrize("module", [qhtcli, api])
def test_the_docstrings_run(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted
    assert not outcome.failed


def test_arrays_and_commands_give_the_same_numbers(run):
    run("simulate", STATE, "-n", 70_000, "--phases", 16, "--efficiency", 0.9, "--seed", 5, "-o", "samples.h5")
    run("optimize", "samples.h5", "--dim", 8, "-o", "best.h5")
    samples, loaded = qhtcli.simulate(STATE, 7e4, phases=16, efficiency=0.9, seed=5), qhtcli.load("samples.h5")
    np.testing.assert_array_equal([samples.x, samples.phi], [loaded.x, loaded.phi])
    result = qhtcli.optimize(loaded, dim=8)
    np.testing.assert_array_equal(result.rho.value, qhtcli.load("best.h5").rho.value)
    reported = json.loads(run("report", "best.h5", "--format", "json", "--vacuum-variance", 0.5).stdout)["results"][0]
    assert qhtcli.summary(result, vacuum_variance=0.5)["observables"] == reported["observables"]
    with pytest.raises(FrozenInstanceError):
        result.samples = 0


def test_what_is_saved_the_commands_read(run):
    samples = qhtcli.simulate(np.array([0.6, 0.8j]), 5000, seed=1)
    qhtcli.save("samples.h5", qhtcli.Samples(samples.x, efficiency=0.9))
    qhtcli.save("result.h5", qhtcli.reconstruct(samples, operators={"flip": [[0, -1j], [1j, 0]]}))
    data, result = json.loads(run("report", "samples.h5", "result.h5", "--format", "json").stdout)["results"]
    assert (data["phase_design"], data["efficiency"]) == ("none", 0.9)
    flip = result["observables"]["operator:flip"]
    assert flip["value"] == pytest.approx(0.96, abs=4 * flip["error"])
    with pytest.raises(qhtcli.QhtError, match="exists"):
        qhtcli.save("result.h5", samples)


def test_warnings_are_not_silent():
    samples = qhtcli.simulate("vacuum", 5000, seed=1)
    with pytest.warns(qhtcli.QhtWarning, match=r"\[calibration\]"):
        qhtcli.reconstruct(qhtcli.Samples(samples.x / 2, samples.phi), dim=0)


@pytest.mark.parametrize(
    "call",
    [
        lambda: qhtcli.Samples([1.0, 2.0], [0.0]),
        lambda: qhtcli.Samples([1j, 2]),
        lambda: qhtcli.Samples([1, np.nan]),
        lambda: qhtcli.Samples(np.ma.masked_less([1.0, 2.0], 2)),
        lambda: qhtcli.Samples([1, 2], efficiency=85),
        lambda: qhtcli.simulate("vacuum", 2.5),
        lambda: qhtcli.reconstruct(np.ones(9)),
        lambda: qhtcli.reconstruct(qhtcli.Samples([1, 2]), method="adaptive"),
    ],
)
def test_bad_arguments(call):
    with pytest.raises(qhtcli.QhtError):
        call()
