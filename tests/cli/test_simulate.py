import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import qhtcli
from qhtcli.core.samples import BLOCK
from qhtcli.files.samples import open_samples


def columns(path):
    with h5py.File(path) as file:
        return np.array([file["x"][:], file["phi"][:]])


def test_defaults_and_a_drawn_seed_that_repeats_the_run(run):
    for name in ("a.h5", "b.h5"):
        assert run("simulate", "fock:n=1", "-o", name, "-q").output == ""
    seed = open_samples("a.h5").info.provenance["seed"]
    assert seed in run("simulate", "fock:n=1", "-o", "again.h5", "--seed", seed).stderr
    assert columns("a.h5").shape == (2, 100_000)
    assert np.array_equal(columns("a.h5"), columns("again.h5"))
    assert not np.array_equal(columns("a.h5"), columns("b.h5"))


@pytest.mark.parametrize("samples", [1, BLOCK, 2 * BLOCK + 1])
def test_fixed_phases_cycle_through_exactly_the_samples_asked_for(run, samples):
    run("simulate", "vacuum", "-n", samples, "--phases", 7, "--efficiency", 0.8, "--seed", 1, "-o", "a.h5")
    x, phi = columns("a.h5")
    assert np.array_equal(phi, np.arange(samples) % 7 * np.pi / 7)
    assert len(np.unique(x)) == samples
    assert open_samples("a.h5").info.efficiency == 0.8


@pytest.mark.slow
def test_samples_do_not_depend_on_jobs(run):
    np.save("rho.npy", [[0.6, 0.2j], [-0.2j, 0.4]])
    for jobs in (1, 3):
        run("simulate", "file:rho.npy", "-n", "4e5", "--efficiency", 0.9, "--seed", 1, "-j", jobs, "-o", f"{jobs}.h5")
    assert np.array_equal(columns("1.h5"), columns("3.h5"))


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("laser", 2, "not a state"),
        ("cat:alpha=100", 2, "past 1000 photons"),
        ("vacuum -n 0", 2, "whole number"),
        ("vacuum --phases 0", 2, "'random' or a whole number"),
        ("vacuum --phases 1000000", 2, "to 10000"),
        ("vacuum --efficiency 0", 2, "efficiency"),
        ("vacuum --seed -1", 2, "--seed"),
        ("file:missing.npy", 1, "missing.npy"),
    ],
)
def test_refusals_leave_no_file(run, tmp_path, arguments, status, cause):
    result = run("simulate", *arguments.split(), "-o", "a.h5")
    assert (result.exit_code, list(tmp_path.iterdir())) == (status, [])
    assert cause in result.stderr


def test_the_state_file_is_never_replaced(run):
    np.save("ket.npy", [0, 1])
    assert run("simulate", "file:ket.npy", "-o", "ket.npy", "--force").exit_code == 1
    assert np.load("ket.npy").tolist() == [0, 1]


def test_a_plan_gives_the_phases_and_their_counts(run):
    plan = {"format": "qhtcli-plan", "format_version": 1, "phases": [0.0, 0.5, 2.0], "counts": [30, 500, 70]}
    Path("plan.json").write_text(json.dumps(plan))
    assert run("simulate", "vacuum", "--plan", "plan.json", "-o", "s.h5").exit_code == 0
    phases, counts = np.unique(qhtcli.load("s.h5").phi, return_counts=True)
    assert (phases.tolist(), counts.tolist()) == (plan["phases"], plan["counts"])
    for clash in (("-n", "1e5"), ("--phases", "random")):
        assert run("simulate", "vacuum", "--plan", "plan.json", *clash, "-o", "s.h5").exit_code == 2
    assert "never replaced" in run("simulate", "vacuum", "--plan", "plan.json", "-o", "plan.json", "--force").stderr
