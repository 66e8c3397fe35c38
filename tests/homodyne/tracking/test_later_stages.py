"""The error of a tracked phase in every analysis, and the way from a lab's files to a report."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chi2

import qhtcli
from benchmarks.experiments import Experiment
from benchmarks.scan_apparatus import record, scan
from benchmarks.trace_apparatus import Apparatus, digitise, write_lecroy

ALPHA = 1.6 + 1.2j
COHERENT, SQUEEZED = Experiment(f"coherent:alpha={ALPHA.real}+{ALPHA.imag}j"), Experiment("squeezed:db=4,angle=20deg")


@cache
def tracked(experiment, seed=1, size=30_000):
    return qhtcli.track(record(experiment, "sawtooth", size, seed, sweeps=4)[0])


@pytest.mark.slow
def test_the_error_bar_is_the_scatter_and_is_wider_than_that_of_known_phases():
    runs, found = 20, []
    for seed in range(runs):
        samples = tracked(COHERENT, seed, 20_000)
        n = qhtcli.reconstruct(samples, dim=0).observables["n"]
        # At known phases the kernel 2x² − 1/2 has the variance 2|α|² + 1/2, on average over a scan.
        found.append((n.value - abs(ALPHA) ** 2, n.error, np.sqrt((2 * abs(ALPHA) ** 2 + 0.5) / len(samples.x))))
    misses, errors, known = np.transpose(found)
    least, most = chi2.interval(0.98, runs)

    def verdicts(errors):
        return [least < np.sum((misses / errors) ** 2) < most, 1.15 < np.mean(errors / known) < 1.6]

    assert abs(np.mean(misses / errors)) < 3.5 / np.sqrt(runs)
    assert all(verdicts(errors))
    assert not any(verdicts(2 * errors) + verdicts(errors / 2))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qhtcli.QhtWarning")
@pytest.mark.parametrize(
    ("analyse", "options"),
    [
        (qhtcli.reconstruct, {"dim": 4}),
        (qhtcli.optimize, {"dim": 4}),
        (qhtcli.reconstruct, {"method": "gaussian"}),
        (qhtcli.reconstruct, {"method": "maxlik", "dim": 14, "bootstrap": 8}),
    ],
)
def test_every_method_adds_the_variance_between_the_tracks(analyse, options):
    samples = tracked(COHERENT)
    tracks, positions = samples._info.tracks, np.arange(len(samples.x))
    by_hand = [
        analyse(qhtcli.Samples(samples.x, samples.phi + np.interp(positions, tracks.knots, each)), **options)
        for each in tracks.deviations
    ]
    values, errors = np.transpose([(each.observables["n"].value, each.observables["n"].error) for each in by_hand])
    n = analyse(samples, **options).observables["n"]
    own = errors[0] ** 2 if options.get("method") == "maxlik" else np.mean(errors**2)
    assert n.value == pytest.approx(values.mean(), abs=0.01 * n.error)
    assert n.error**2 == pytest.approx(own + (1 + 1 / len(values)) * values.var(ddof=1), rel=0.01)


@pytest.mark.slow
def test_the_variance_alone_leaves_odd_harmonics_undetermined():
    result = qhtcli.optimize(tracked(SQUEEZED))
    least, angle = result.merit["min_variance_db"], result.merit["min_variance_angle"]
    assert abs(least.value + 4) < 3.5 * least.error
    assert abs(angle.value - np.pi / 2) < 0.02
    assert np.isnan(result.rho.value[1, 0])
    assert np.isnan(result.observables["a"].value)
    assert np.isfinite(result.rho.value[2, 0])
    assert "modulo π" in result.phase_note


@pytest.mark.slow
def test_files_with_different_origins_are_not_pooled_in_silence():
    known = qhtcli.simulate("coherent:alpha=2", 30_000, seed=1)
    with pytest.warns(qhtcli.QhtWarning, match="only one was tracked"):
        qhtcli.reconstruct([tracked(COHERENT), known], dim=0)


@pytest.mark.slow
def test_a_file_keeps_the_tracks_compactly(tmp_path):
    samples = tracked(COHERENT)
    qhtcli.save(tmp_path / "tracked.h5", samples)
    qhtcli.save(tmp_path / "bare.h5", qhtcli.Samples(samples.x, samples.phi))
    assert qhtcli.optimize(tmp_path / "tracked.h5", dim=0).observables == qhtcli.optimize(samples, dim=0).observables
    assert (tmp_path / "tracked.h5").stat().st_size < 1.2 * (tmp_path / "bare.h5").stat().st_size


@pytest.mark.slow
def test_a_table_with_a_voltage_through_the_commands(run):
    samples, _ = record(SQUEEZED, "triangle", 30_000, 2, sweeps=4, voltage=True)
    np.savetxt("scan.csv", np.c_[samples.x, 150 * samples.piezo], delimiter=",", fmt="%.5f")
    assert run("import", "scan.csv", "--piezo-column", 2, "--vacuum-variance", 0.25, "-o", "scan.h5").exit_code == 0
    early = run("optimize", "scan.h5", "-o", "result.h5")
    assert early.exit_code == 1
    assert "qhtcli track" in " ".join(early.stderr.split())

    said = " ".join(run("track", "scan.h5", "-o", "tracked.h5", "--strict").stderr.split())
    dropped = 30_000 - len(qhtcli.load("tracked.h5").x)
    assert "back and forth" in said
    assert f"Dropped {dropped:,} of 30,000" in said
    assert "turning points" in said
    assert run("track", "tracked.h5", "-o", "twice.h5").exit_code == 1

    assert run("optimize", "tracked.h5", "-o", "result.h5", "--strict").exit_code == 0
    [entry] = json.loads(run("report", "result.h5", "--format", "json").stdout)["results"]
    least = entry["merit"]["min_variance_db"]
    assert abs(least["value"] + 4) < 3.5 * least["error"]
    assert "origin" in entry["phase_note"]

    phase = qhtcli.load("tracked.h5")._info.tracks.overview.phase
    curves = [line.get_ydata() for axes in qhtcli.plot("tracked.h5", "scan").axes for line in axes.lines]
    assert any(np.array_equal(np.isnan(y), np.isnan(phase)) for y in curves)
    assert np.isnan(phase).any()


def test_a_refusal_names_the_file_and_writes_nothing(run):
    qhtcli.save("dark.h5", qhtcli.Samples(np.random.default_rng(1).normal(0, 0.5, 20_000)))
    outcome = run("track", "dark.h5", "-o", "tracked.h5")
    assert outcome.exit_code == 1
    assert "Error: dark.h5: " in outcome.stderr
    assert not Path("tracked.h5").exists()


@pytest.mark.slow
def test_traces_with_a_piezo_channel_through_extract_track_and_optimize(run):
    size, rng, apparatus = 20_000, np.random.default_rng(3), Apparatus(points=80, centre=70e-9)
    drive = scan("triangle", size, rng, sweeps=3)
    signal = apparatus.segments(rng, size, COHERENT.at(drive.phase, rng))
    voltage = drive.voltage[:, None] + rng.normal(0, 0.01, signal.shape)
    write_lecroy("C1scan.trc", digitise(signal, 0.1), 1e-3, 2e-9)
    write_lecroy("C2scan.trc", digitise(voltage, 0.01), 0.1, 2e-9, channel=2)
    write_lecroy("C1vacuum.trc", digitise(apparatus.segments(rng, size), 0.1), 1e-3, 2e-9)
    for words in (
        "extract C1scan.trc --vacuum C1vacuum.trc --piezo-channel 2 -o scan.h5",
        "track scan.h5 -o tracked.h5",
        "optimize tracked.h5 -o result.h5",
    ):
        outcome = run(*words.split(), "--strict")
        assert outcome.exit_code == 0, outcome.output
    n, weights = qhtcli.load("result.h5").observables["n"], qhtcli.load("tracked.h5")._info.mode.weights
    assert apparatus.overlap(weights) > 0.97
    assert abs(n.value - abs(ALPHA) ** 2 * apparatus.efficiency(weights)) < 3.5 * n.error


@pytest.mark.slow
def test_the_variance_alone_leaves_the_mean_of_a_gaussian_fit_undetermined():
    text = qhtcli.report(qhtcli.reconstruct(tracked(SQUEEZED), method="gaussian"))
    assert "undetermined" in next(line for line in text.splitlines() if "mean[x]" in line)
