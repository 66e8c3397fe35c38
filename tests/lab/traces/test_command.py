"""`extract` with a given mode, beside the matrix product that a lab would write, and on bad input."""

import json
from pathlib import Path

import numpy as np
import pytest

import qhtcli
from tests.helpers import snapshot
from tests.lab.traces import scope_files
from tests.lab.traces.scope_files import GAIN, ONE_RECORD, WRITERS, lecroy

SEGMENTS, POINTS = 600, 30
VACUUM_SEGMENTS = 6000
WEIGHTS = np.exp(-np.abs(np.arange(POINTS) - 14) / 4)
MODE = "exponential:centre=14,tau=4"


def counts(seed, deviation=20.0, segments=SEGMENTS):
    return np.rint(np.random.default_rng(seed).normal(3, deviation, (segments, POINTS))).astype("i2")


SIGNAL, VACUUM = counts(1, 30), counts(2, segments=VACUUM_SEGMENTS)


def by_hand(signal=SIGNAL, weights=WEIGHTS):
    """x for a vacuum variance of 1/4. The product is taken in float32, so it agrees to about 10⁻⁶."""
    reference = VACUUM @ weights
    return pytest.approx((signal @ weights - reference.mean()) / (2 * reference.std(ddof=1)), abs=1e-5)


def extracted(paths="signal.trc", **options):
    return qhtcli.extract(paths, **{"vacuum": "vacuum.trc", "mode": MODE, "phases": "none"} | options)


@pytest.fixture(autouse=True)
def files(in_empty_folder):
    lecroy("signal.trc", SIGNAL)
    lecroy("vacuum.trc", VACUUM)


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_weighted_sum(name):
    WRITERS[name](name, SIGNAL)
    vacuum = "vacuum.trc"
    if name != "a.h5":  # That format has a dataset for each segment, and 6,000 of them take seconds.
        vacuum = "vacuum-" + name
        WRITERS[name](vacuum, VACUUM)
    samples = extracted(name, vacuum=vacuum, segment="60ns" if name in ONE_RECORD else None)
    assert samples.x == by_hand()


@pytest.mark.parametrize(("dtype", "stored"), [("int16", "<i2"), (">i2", ">i2"), ("float32", "<f4")])
def test_raw_binary(dtype, stored):
    for name, values in (("signal.dat", SIGNAL), ("vacuum.dat", VACUUM)):
        Path(name).write_bytes(b"header!" + values.astype(stored).tobytes())
    options = {"dtype": dtype, "header_bytes": 7, "segment": "60ns", "sample_rate": "500MHz"}
    assert extracted("signal.dat", vacuum="vacuum.dat", **options).x == by_hand()


def test_interleaved_raw_channels():
    for name, values in (("signal.dat", SIGNAL), ("vacuum.dat", VACUUM)):
        ramp = np.arange(values.size) // POINTS
        Path(name).write_bytes(b"head" + np.c_[ramp, 0 * ramp, values.ravel()].astype("<i2").tobytes())
    options = {"dtype": "int16", "header_bytes": 4, "segment": POINTS, "channels": 3, "channel": 3, "piezo_channel": 1}
    samples = extracted("signal.dat", vacuum="vacuum.dat", **options)
    assert samples.x == by_hand()
    assert np.array_equal(samples.piezo, np.arange(SEGMENTS))


@pytest.mark.parametrize(("name", "write"), [("a.npy", np.save), ("a.txt", np.savetxt)])
def test_series_says_that_the_segments_are_columns(name, write):
    write(name, scope_files.volts(SIGNAL).T.copy())
    assert extracted(name, series="columns").x == by_hand()


def test_series_against_the_time_axis_warns():
    np.savez("a.npz", volts=scope_files.volts(SIGNAL), t=1e-5 * np.arange(SEGMENTS))
    with pytest.warns(qhtcli.QhtWarning, match="Leave out --series"):
        assert extracted("a.npz", series="rows").x == by_hand()


def test_a_reference_may_hold_the_detector_alone():
    scope_files.volts(VACUUM).astype("<f8").tofile("vacuum.dat")
    assert extracted(vacuum="vacuum.dat", dtype="float64", channel=1, segment=POINTS).x == by_hand()


@pytest.mark.parametrize("option", [{"phase_sign": -1}, {"phase_unit": "deg"}])
def test_an_option_for_phases_that_there_are_not(option):
    with pytest.warns(qhtcli.QhtWarning, match="has no effect"):
        extracted(**option)


def test_files_may_differ_in_gain_and_offset():
    lecroy("run1.trc", SIGNAL[:250])
    lecroy("run2.trc", 4 * SIGNAL[250:] - 512, gain=GAIN / 4, offset=scope_files.OFFSET + 128 * GAIN)
    assert extracted(["run1.trc", "run2.trc"]).x == by_hand()


def test_a_folder_with_a_file_for_each_segment():
    Path("run").mkdir()
    Path("run/notes.txt").write_text("pump at 20 mW")
    for number, segment in enumerate(SIGNAL[:120]):
        lecroy(f"run/C1trace{number}.trc", segment[None])
    assert extracted("run").x == by_hand(SIGNAL[:120])


@pytest.mark.parametrize(
    ("options", "weights"),
    [
        ({"mode": "exponential:centre=-12ns,tau=8ns"}, WEIGHTS),
        ({"mode": "gaussian:centre=-0.01us,sigma=3"}, np.exp(-((np.arange(POINTS) - 15) ** 2) / 18)),
        ({"mode": "boxcar:start=-20ns,stop=0ns"}, np.repeat([0.0, 1, 0], 10)),
        ({"window": "-20ns:0ns"}, WEIGHTS * np.repeat([0.0, 1, 0], 10)),
        ({"window": "10:"}, WEIGHTS * np.repeat([0.0, 1, 1], 10)),
        ({"mode": "file:weights.npy"}, np.sin(np.arange(POINTS))),
    ],
)
def test_modes_and_windows_on_the_files_time_axis(options, weights):
    np.save("weights.npy", weights)
    assert extracted(**options).x == by_hand(weights=weights)


def test_phases_from_names_lists_and_files():
    lecroy("run_30deg.trc", SIGNAL[:300])
    lecroy("run_120deg.trc", SIGNAL[300:])
    runs, named = ["run_30deg.trc", "run_120deg.trc"], np.repeat(np.radians([30, 120]), 300)
    assert extracted(runs, phases=None).phi == pytest.approx(named)
    assert extracted(runs, phases=None, phase_sign=-1, phase_offset="90deg").phi == pytest.approx(np.pi / 2 - named)
    assert extracted(runs, phases="30deg,120deg").phi == pytest.approx(named)
    np.save("phases.npy", np.linspace(0, 170, SEGMENTS))
    from_file = extracted(phases=None, phase_file="phases.npy", phase_unit="deg")
    assert from_file.phi == pytest.approx(np.radians(np.linspace(0, 170, SEGMENTS)))


def test_a_piezo_channel_in_a_file_of_its_own():
    voltage = np.repeat(np.arange(SEGMENTS, dtype="i2")[:, None], POINTS, axis=1)
    lecroy("C1run.trc", SIGNAL)
    lecroy("C2run.trc", voltage, channel=2)
    samples = extracted(["C1run.trc", "C2run.trc"], phases=None, piezo_channel=2)
    assert samples.x == by_hand()
    assert samples.phi is None
    assert samples.piezo == pytest.approx(scope_files.volts(voltage[:, 0]))


def test_dark_noise_lowers_the_efficiency(run):
    lecroy("dark.trc", dark := counts(3, 10, VACUUM_SEGMENTS))
    share = 1 - np.var(dark @ WEIGHTS) / np.var(VACUUM @ WEIGHTS)
    assert extracted(dark="dark.trc", efficiency=0.9).efficiency == pytest.approx(0.9 * share, rel=1e-4)
    words = f"extract signal.trc --vacuum vacuum.trc --dark dark.trc --mode {MODE} --phases none -o s.h5"
    said = " ".join(run(*words.split()).output.split())
    assert "600 of 30 points at 500 MS/s" in said
    assert "centre at -12 ns" in said
    assert f"{-10 * np.log10(1 - share):.1f} dB" in said


def test_the_vacuums_error_reaches_the_error_bars():
    lecroy("long.trc", counts(4, segments=40_000))
    n = qhtcli.reconstruct(extracted("long.trc"), dim=0).observables["n"]
    # n = 2·var(x) − 1/2, and a variance from N samples has the relative error √(2/N).
    assert n.error == pytest.approx(np.sqrt(2 / VACUUM_SEGMENTS + 2 / 40_000) / 2, rel=0.15)


@pytest.mark.parametrize("rail", [127, 90])
def test_clipping_is_named(rail):
    lecroy("clipped.trc", counts(5, 55).clip(-rail - 1, rail).astype("i1"))
    with pytest.warns(qhtcli.QhtWarning, match="clipped.trc") as caught:
        extracted("clipped.trc")
    assert [str(warning.message).split()[0] for warning in caught] == ["[clipped]"]


def test_windows_that_share_their_noise_are_named():
    for name, seed in (("signal.npy", 1), ("vacuum.npy", 2)):
        np.save(name, np.convolve(np.random.default_rng(seed).normal(size=96_000), np.ones(8)))
    with pytest.warns(qhtcli.QhtWarning, match=r"correlation of 0.2\d .* longer --segment"):
        extracted("signal.npy", vacuum="vacuum.npy", segment=8, mode="boxcar:start=0,stop=8")
    assert len(extracted("signal.npy", vacuum="vacuum.npy", segment=16, mode="boxcar:start=0,stop=8").x) == 6000


def test_the_file_keeps_the_mode_and_the_report_draws_it(run):
    run("extract", "signal.trc", "--vacuum", "vacuum.trc", "--mode", MODE, "--phases", "none", "-o", "s.h5")
    assert extracted(mode="file:s.h5").x == by_hand()
    curves = [line.get_ydata() for axes in qhtcli.plot("s.h5", "mode").axes for line in axes.lines]
    for wanted in (WEIGHTS, SIGNAL.var(axis=0), VACUUM.var(axis=0)):
        assert any(len(y) == POINTS and np.corrcoef(y, wanted)[0, 1] > 0.9999 for y in curves)
    assert "exponential" in json.dumps(json.loads(run("report", "s.h5", "--format", "json").stdout))


@pytest.mark.slow
def test_the_numbers_do_not_depend_on_the_jobs():
    for number in range(3):
        lecroy(f"run{number}.trc", counts(10 + number, 30, 5000))
    runs = [f"run{number}.trc" for number in range(3)]
    assert np.array_equal(extracted(runs, jobs=2).x, extracted(runs).x)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("cut.trc", "cut.trc is truncated"),
        ("signal.trc slow.trc", "500 MS/s and slow.trc at 250 MS/s"),
        ("signal.trc late.trc", "Extract them apart"),
        ("short.trc", "vacuum.trc has segments of 30 points, and short.trc of 20"),
        ("signal.trc --window 0ns:100ns", "reaches outside the segments of signal.trc"),
        ("signal.trc --mode gaussian:centre=1us,sigma=5ns", "lies outside the segments of signal.trc"),
        ("signal.trc --channel 2", 'signal.trc has no channel "2"'),
        ("signal.trc --sample-rate 1GHz", "Leave the option out"),
        ("signal.trc --pulse-rate auto", "signal.trc shows no train of pulses"),
        ("record.trc", "Cut a long record with --segment"),
        ("raw.dat --dtype int16 --channel 1 --segment 30", "Give --channels N beside --channel"),
        ("raw.dat --dtype int16 --channel 2 --segment 30", "give --channels N"),
        ("raw.dat --dtype int16 --channels 7", "for each of 7 channels"),
        ("raw.dat --dtype int16 --segment 7000 --pulse-rate auto", "not whole records of 7,000"),
        ("pairs.npy --channel 1 --segment 30", "would take all of it"),
        ("levels.csv", "qhtcli spectrum"),
        ("few.trc --mode auto", "few.trc has 40 usable segments"),
    ],
)
def test_bad_input_gets_one_message_and_no_output(run, words, message):
    Path("cut.trc").write_bytes(Path("signal.trc").read_bytes()[:20_000])
    lecroy("slow.trc", SIGNAL, interval=4e-9)
    lecroy("late.trc", SIGNAL, start=0)
    lecroy("short.trc", SIGNAL[:, :20])
    lecroy("record.trc", SIGNAL.reshape(1, -1))
    lecroy("few.trc", SIGNAL[:40])
    SIGNAL.tofile("raw.dat")
    np.save("pairs.npy", SIGNAL.reshape(2, -1))
    np.savetxt("levels.csv", np.c_[np.arange(30) / 1000, SIGNAL[0]], delimiter=",", header="Time (s),Power (dBm)")
    before = snapshot()
    outcome = run("extract", "--mode", MODE, *words.split(), "--vacuum", "vacuum.trc", "--phases", "none", "-o", "s.h5")
    assert outcome.exit_code == 1
    assert message in " ".join(outcome.stderr.split())
    assert snapshot() == before


@pytest.mark.parametrize("words", ["signal.trc --dtype int16", "text.txt --dtype int8", "signal.trc --series columns"])
def test_an_option_that_the_format_overrules_warns_and_changes_nothing(run, words):
    np.savetxt("text.txt", SIGNAL, "%d")
    file, *option = words.split()
    common = ["extract", file, "--vacuum", "vacuum.trc", "--phases", "none", "--mode", "boxcar:start=10,stop=20"]
    assert f"[unused-option]: {option[0]} has no effect" in run(*common, *option, "-o", "with.h5").stderr
    assert "unused-option" not in run(*common, "-o", "without.h5").stderr
    assert np.array_equal(qhtcli.load("with.h5").x, qhtcli.load("without.h5").x)
