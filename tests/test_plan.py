import json
import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import qhtcli
from benchmarks.planning import gain_kept, truth
from qhtcli.cli.main import cli
from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.samples import BLOCK
from qhtcli.files.plans import read_plan

CAT, FIDELITY = "cat:alpha=2,loss=0.1", "fidelity:cat:alpha=2"
SQUEEZED = "squeezed:db=8,angle=30deg,loss=0.1"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(line):
    return CliRunner().invoke(cli, line.split(), catch_exceptions=False)


@pytest.mark.parametrize(
    ("state", "name", "ratio"),
    [
        (CAT, FIDELITY, 0.405),
        ("cat:alpha=1.7,loss=0.1", "fidelity:cat:alpha=1.7", 0.448),
        ("coherent:alpha=1.5", "n", 0.74),
    ],
)
def test_the_gains_match_an_independent_calculation(state, name, ratio):
    plan = qhtcli.plan(state, name, 120_000, phases=24)
    assert 1 / plan.observables[name].time_saved == pytest.approx(ratio, rel=0.02)
    assert plan.samples == 120_000
    assert plan.counts.min() >= 1000
    np.testing.assert_allclose(plan.phases, np.arange(24) * np.pi / 24)


def test_the_error_of_the_squeezing_is_the_cramer_rao_bound():
    plan = qhtcli.plan(SQUEEZED, "min_variance_db", 60_000, phases=24)
    least, greatest = (0.9 * 10 ** (sign * 0.8) + 0.1 for sign in (-1, 1))
    turns = 2 * (plan.phases - np.radians(30))
    waves = np.array([np.ones(24), np.cos(turns), np.sin(turns)])
    variances = (greatest + least) / 2 - (greatest - least) / 2 * waves[1]
    errors = plan.observables["min_variance_db"]
    for counts, error in ((plan.counts, errors.error), (2500, errors.error_equal)):
        information = waves * counts / (2 * variances**2) @ waves.T
        bound = np.sqrt([1, 1, 0] @ np.linalg.solve(information, [1, 1, 0])) / least * 10 / np.log(10)
        across = np.linalg.inv(information)[2, 2]  # The variance of the wave in sin 2φ, which sets that of the angle.
        from_angle = np.sqrt(2 / (((greatest - least) / 2) ** 2 + 2 * across)) * across / least * 10 / np.log(10)
        assert error == pytest.approx(np.hypot(bound, from_angle), rel=1e-4)
    assert plan.counts.argmax() == 4


@pytest.mark.slow
def test_a_short_plan_for_the_squeezing_reaches_the_wanted_error():
    """It puts few samples beside the minimum, so the error of the angle counts."""
    plan = qhtcli.plan(SQUEEZED, "min_variance_db", error=0.05)
    runs = (qhtcli.simulate(SQUEEZED, plan=plan, seed=seed) for seed in range(20))
    errors = [qhtcli.reconstruct(run, method="gaussian", dim=0).merit["min_variance_db"].error for run in runs]
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(0.05, rel=0.1)
    assert any("samples of the vacuum" in note for note in plan.notes)


@pytest.mark.parametrize(
    ("state", "name", "efficiency"),
    [
        ("cat:alpha=1.2+1j", "fidelity:cat:alpha=1.2+1j", 0.85),
        ("squeezed:db=5,angle=1,alpha=1j", "g2", 0.8),
        ("cat:alpha=1+1j,parity=odd", "a", 0.7),
        ("cat:alpha=0.6+1j,parity=odd,loss=0.2", "parity:alpha=0.2j", 1),
        ("cat:alpha=0.6+1j,parity=odd", "variance:phase=2.5", 0.9),
        (SQUEEZED, "min_variance_db", 0.9),
    ],
)
def test_samples_drawn_to_a_plan_give_its_error(state, name, efficiency):
    plan = qhtcli.plan(state, name, 60_000, efficiency=efficiency)
    samples = qhtcli.simulate(state, plan=plan, efficiency=efficiency, seed=1)
    result = qhtcli.optimize(samples, observables=[] if name.endswith("db") else [name], dim=0)
    found, predicted = {**result.observables, **result.merit}[name], plan.observables[name]
    assert found.error == pytest.approx(predicted.error, rel=0.1)
    assert (found.error_imag or 0) == pytest.approx(predicted.error_imag or 0, rel=0.1)
    assert found.value.real == pytest.approx(truth(state, name), abs=4 * found.error)


def test_a_photon_gains_nothing():
    plan = qhtcli.plan("fock:n=1", ["n", "fidelity:fock:n=1"], 60_000)
    assert len(set(plan.counts)) == 1
    assert "gains nothing" in plan.notes[0]
    # The kernel of n is 2x² − 1/2, and a photon has var x² = 3/8.
    assert (
        plan.observables["n"].error == plan.observables["n"].error_equal == pytest.approx(np.sqrt(1.5 / 60_000), 0.01)
    )


def test_several_observables_are_balanced_against_their_own_best():
    names = ["variance:phase=0", "x:phase=90deg"]
    both, *alone = (qhtcli.plan("coherent:alpha=1+1j", each, 60_000, phases=12) for each in (names, *names))
    losses = [both.observables[n].error / own.observables[n].error for n, own in zip(names, alone, strict=True)]
    assert 1.1 < losses[0] == pytest.approx(losses[1], rel=0.02)
    assert losses[0] < 0.9 * max(np.sqrt(own.observables[n].time_saved) for n, own in zip(names, alone, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("error", [0.02, 0.001])
def test_the_samples_for_an_error_are_enough_and_no_more(error):
    plan = qhtcli.plan(CAT, FIDELITY, error=error)
    assert 0.99 * error < plan.observables[FIDELITY].error <= error


@pytest.mark.slow
def test_the_default_phases_suit_the_state():
    small, large = (qhtcli.plan(f"cat:alpha={alpha}j", "n", 50_000) for alpha in (0.5, 3))
    assert len(small.phases) < len(large.phases)
    assert not qhtcli.reconstruct(qhtcli.simulate("cat:alpha=3j", plan=large, seed=1)).warnings
    # 12 phases would resolve this state, but miss its minimum.
    plan = qhtcli.plan("squeezed:db=6,angle=7.5deg", "min_variance_db", 2000)
    assert np.degrees(plan.phases[plan.counts.argmax()]) == pytest.approx(7.5, abs=3)
    assert "lies at 7.5°" in qhtcli.plan("squeezed:db=6,angle=7.5deg", "min_variance_db", 2000, phases=12).notes[0]


@pytest.mark.slow
@pytest.mark.parametrize(("state", "name"), [(CAT, FIDELITY), (SQUEEZED, "min_variance_db")])
def test_a_pilot_keeps_the_gain(state, name):
    assert gain_kept(state, name, qhtcli.plan(state, name, 100_000, phases=24), seed=1) > 0.95


@pytest.mark.slow
def test_a_pilot_gives_its_moments_efficiency_and_units():
    state, names = "squeezed:db=12,angle=30deg,alpha=1j", ["min_variance_db", "x"]
    drawn = qhtcli.simulate(state, 40_000, phases=24, efficiency=0.95, seed=1)
    qhtcli.save("pilot.h5", qhtcli.reconstruct(qhtcli.Samples(2 * drawn.x, drawn.phi, 0.95, vacuum_variance=1), dim=0))
    found, exact = (
        qhtcli.plan("pilot.h5", names, 1e5, phases=24),
        qhtcli.plan(state, names, 1e5, phases=24, efficiency=0.95),
    )
    assert (found.efficiency, found.vacuum_variance) == (0.95, 1)
    for name, unit in zip(names, (1, 2), strict=True):
        assert found.observables[name].error == pytest.approx(unit * exact.observables[name].error, rel=0.15)


def test_too_few_phases_or_samples_warn():
    with pytest.warns(qhtcli.QhtWarning, match="too-few-phases"):
        qhtcli.plan("coherent:alpha=3j", "fidelity:fock:n=3", 10_000, phases=6)
    with pytest.warns(qhtcli.QhtWarning, match="few-samples"):
        qhtcli.plan("vacuum", "n", 100)


@pytest.mark.parametrize(
    ("state", "name", "options", "cause"),
    [
        (CAT, "n", {}, "either"),
        (CAT, "n", {"samples": 1000, "error": 0.1}, "either"),
        (CAT, "n", {"error": 1e-9}, "would need over"),
        (CAT, "n", {"samples": 20, "phases": 24}, "cannot be shared"),
        (CAT, "n", {"samples": 1000, "phases": 2}, "from 3 to"),
        (CAT, [], {"samples": 1000}, "needs the names"),
        (CAT, "purity", {"samples": 1000}, "also takes min_variance_db"),
        (CAT, FIDELITY, {"samples": 1e5, "phases": 6}, "do not determine"),
        (CAT, FIDELITY, {"samples": 1e5, "efficiency": 0.5}, "no kernel"),
        ("vacuum", "g2", {"samples": 1000}, "no value"),
        ("vacuum", "moment:0,0", {"samples": 1000}, "constant"),
        ("coherent:alpha=30", "parity", {"samples": 1e5}, "no parity"),
    ],
)
def test_refusals(state, name, options, cause):
    with pytest.raises(OptionError, match=cause):
        qhtcli.plan(state, name, **options)


def test_the_command_writes_each_format_and_simulate_reads_it():
    line = f"plan {SQUEEZED} --observable n -n {BLOCK + 777} --phases 24"
    content = json.loads(command(line + " --format json").stdout)
    assert (content["format"], content["format_version"]) == ("qhtcli-plan", 1)
    assert set(content["observables"]["n"]) == {"error", "error_equal"}
    assert re.search(rf"^ +90 +{content['counts'][12]:,} ", command(line).stdout, re.MULTILINE)
    for name in ("plan.json", "plan.csv"):
        assert command(f"{line} -q --strict -o {name}").exit_code == 0
        assert command(f"simulate vacuum --plan {name} -o run.h5 --seed 1").exit_code == 0
        phi = qhtcli.load("run.h5").phi
        phases, counts = np.unique(phi, return_counts=True)
        assert (phases.tolist(), counts.tolist()) == (content["phases"], content["counts"])
        assert np.mean(phi[:2000] == phases[12]) == pytest.approx(counts[12] / len(phi), abs=0.005)
    assert "Run `qhtcli optimize`" in command("plan run.h5 --observable n -n 1000").stderr
    assert command(f"{line} --strict -o plan.xlsx").exit_code == 3


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_plan_from_a_spreadsheet_may_go_round_the_circle(encoding):
    Path("plan.csv").write_bytes("Degrees;Count\r\n-60;4000\r\n22,5;0\r\n200,5;3000\r\n\r\n".encode(encoding))
    np.save("ket.npy", np.array([1, 1j]) / np.sqrt(2))  # ⟨a⟩ = i/2.
    samples = qhtcli.simulate("file:ket.npy", plan="plan.csv", seed=1)
    assert len(samples.x) == 7000
    for phase in np.radians([-60, 200.5]):
        assert samples.x[samples.phi == phase].mean() == pytest.approx(np.sin(phase) / 2, abs=4 * 0.71 / np.sqrt(3000))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "first row"),
        ("phase,count\n", "0 phases"),
        ("phase,count\n0,1.5\n", "whole"),
        ("phase,count\n0,-1\n1,5\n", "negative"),
        ("phase,count\nnan,1\n", "finite"),
        ("phase,count\n0\n", "differ in length"),
        ("phase,degrees,count\n0,15,10\n", "disagree"),
        ('{"format": "qhtcli-report"}', "format"),
        ('{"format": "qhtcli-plan", "format_version": 2}', "format_version"),
        ('{"format": "qhtcli-plan", "format_version": 1, "phases": [0, 1], "counts": [3]}', "2 phases and 1 counts"),
        ('{"format": "qhtcli-plan", "format_version": 1, "phases": {}}', "not a list"),
    ],
)
def test_a_bad_plan_is_refused(content, cause):
    Path("bad").write_text(content)
    with pytest.raises(QhtError, match=f"bad is not a usable plan: .*{cause}"):
        read_plan("bad")


def test_any_change_of_a_plans_bytes_gives_a_plan_or_our_error():
    rng, refused = np.random.default_rng(3), 0
    for name in ("plan.json", "plan.csv"):
        qhtcli.plan("coherent:alpha=1j", "n", 5000, phases=4, output=name)
        original = np.fromfile(name, np.uint8)
        for _ in range(150):
            changed = original.copy()
            changed[rng.integers(len(changed), size=2)] = rng.integers(256, size=2)
            changed.tofile("changed")
            try:
                phases, counts, _ = read_plan("changed")
            except QhtError:
                refused += 1
            else:
                assert np.isfinite(phases).all()
                assert counts.min() >= 0
    assert refused > 100


@pytest.mark.parametrize(
    ("state", "name", "slope"),
    [
        ("coherent:alpha=1.5", "n", 2.25),  # ⟨n⟩ = n_detected/η
        ("squeezed:db=6", "min_variance_db", (10**0.6 - 1) * 10 / np.log(10)),
        ("fock:n=1", "fidelity:fock:n=1", 1),  # p₁ = p₁,detected/η
        ("fock:n=2", "fidelity:fock:n=2", 2),
        ("fock:n=1", "parity", 2),
        ("thermal:nbar=1", "g2", 0),
    ],
)
def test_the_efficiencys_error_adds_what_the_correction_for_loss_makes_of_it(state, name, slope):
    exact, uncertain = (
        qhtcli.plan(state, name, 20_000, phases=12, efficiency=0.8, efficiency_error=error).observables[name]
        for error in (None, 0.02)
    )
    assert (uncertain.error_from_efficiency or 0) == pytest.approx(slope * 0.02 / 0.8, rel=0.005, abs=1e-6)
    assert uncertain.error == pytest.approx(np.hypot(exact.error, slope * 0.02 / 0.8), rel=0.005)
    assert uncertain.time_saved == pytest.approx(exact.time_saved)


def test_a_wanted_error_allows_for_the_efficiencys_or_is_refused():
    line = f"plan {SQUEEZED} --observable min_variance_db --efficiency 0.9 --efficiency-error 0.01"
    content = json.loads(command(line + " --error 0.18 --format json").stdout)
    assert content["efficiency_error"] == 0.01
    assert content["observables"]["min_variance_db"]["error"] == pytest.approx(0.179, abs=0.001)
    Path("plan.json").write_text(json.dumps(content))
    samples = qhtcli.simulate(SQUEEZED, plan="plan.json", efficiency=0.9, seed=1)
    found = qhtcli.reconstruct(samples, dim=0, efficiency_error=0.01).merit["min_variance_db"]
    assert found.error == pytest.approx(0.18, rel=0.1)  # The slope moves by 3% with each 0.1 dB of the estimate.
    assert "From the efficiency" in command(line + " -n 1e4").stdout
    refusal = command(line + " --error 0.1")
    assert (refusal.exit_code, "no number of samples" in refusal.stderr) == (2, True)
