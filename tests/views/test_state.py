from pathlib import Path

import numpy as np
import pytest

from tests.views import examples


@pytest.mark.parametrize("option", ["-o", "--save-rho"])
def test_a_saved_rho_is_a_state_for_the_other_commands(run, report, as_json, option):
    fit = examples.maxlik()
    assert bool(report(fit, option, "rho.npy").stdout) == (option == "--save-rho")
    assert np.array_equal(np.load("rho.npy"), fit.rho.value)
    assert run("simulate", "file:rho.npy", "-n", 100, "-o", "again.h5").exit_code == 0
    assert as_json(fit, "--compare", "file:rho.npy")["merit"]["fidelity"]["value"] == pytest.approx(1)


def test_phase_averaged_data_gives_a_diagonal_rho_and_says_so(report):
    result = examples.phase_averaged()
    message = report(result, "-o", "rho.npy").stderr
    assert np.array_equal(np.load("rho.npy"), np.diag(result.rho.value.diagonal()))
    assert "phase-averaged" in message
    assert "need not be positive" in message


@pytest.mark.parametrize(
    ("result", "cause"), [(examples.kernel(0), "--dim"), (examples.undetermined(), "36 of the 36")]
)
def test_an_incomplete_rho_is_refused_and_nothing_is_written(report, result, cause):
    assert cause in report(result, "--save-rho", "rho.npy", "-o", "out.json", status=1).stderr
    assert [path.name for path in Path().iterdir()] == ["best.h5"]
