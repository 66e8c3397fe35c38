"""Files that could pass for something else: more vacuum, histograms, channels, time axes and a spoilt first cell."""

from pathlib import Path

import numpy as np
import pytest

RNG = np.random.default_rng(12)
NOISE = RNG.normal(size=(8, 2000)).round(5)
X, OTHER = NOISE[0, :200], 3 * NOISE[1, :200]
TIME = (np.arange(200) - 100) * 4e-9


def write(name, columns, header="", delimiter=",", fmt="%.7g"):
    Path(name).parent.mkdir(exist_ok=True)
    np.savetxt(name, np.column_stack(columns), fmt, delimiter, header=header, comments="")
    return name


def recordings(signal, vacuum):
    """Signal files with three times the variance of the vacuum files."""
    for name, values in zip([*signal, *vacuum], NOISE, strict=False):
        write(name, [values * (np.sqrt(3) if name in signal else 1)])


@pytest.mark.parametrize(
    ("signal", "vacuum"),
    [
        ("sig_1.dat sig_2.dat", "vac_1.dat vac_2.dat vac_3.dat"),
        ("photon.dat", "shotNoiseAfter.dat shotNoiseBefore.dat"),
        ("on/1.dat on/2.dat", "vacuum/1.dat vacuum/2.dat"),
        ("a1.dat a2.dat", "b1.dat b10.dat b2.dat"),
        ("run1/s.dat run2/s.dat", "run1/off.dat run2/off.dat"),
        ("C1_05.dat C1_06.dat", "C1_01.dat C1_02.dat"),
        ("on.dat", "off_a.dat off_b.dat"),
    ],
)
def test_the_rest_of_a_vacuum_pattern_is_not_taken_for_signal(refused, imported, signal, vacuum):
    signal, vacuum = signal.split(), vacuum.split()
    recordings(signal, vacuum)
    message = refused(*signal, "--phases", "none", "--vacuum", *vacuum)
    assert all(str(Path(name)) in message for name in vacuum[1:])
    assert "Repeat --vacuum" in message
    samples = imported(*signal, "--phases", "none", *(word for name in vacuum for word in ("--vacuum", name)))
    assert len(samples.x) == 2000 * len(signal)
    assert samples.info.scale_error == pytest.approx((4000 * len(vacuum)) ** -0.5, rel=0.1)


@pytest.mark.parametrize(
    ("name", "codes"), [("dark.dat", ["calibration"]), ("dark_port.dat", []), ("vacuum_dark_room.dat", [])]
)
def test_a_dark_recording_given_as_the_vacuum_is_named(imported, name, codes):
    recordings(["sig.dat"], [name])
    assert imported("sig.dat", "--phases", "none", "--vacuum", name).codes == codes


def test_a_quoted_pattern_names_several_vacuum_files_and_takes_them_from_the_inputs(imported, refused):
    names = ["sig_1.dat", "vac_1.dat", "vac_2.dat"]
    recordings(names[:1], names[1:])
    samples = imported(*names, "--phases", "none", "--vacuum", "vac_*.dat")
    vacuum = NOISE[1:3]
    np.testing.assert_allclose(samples.x, (NOISE[0] * np.sqrt(3) - vacuum.mean()) / 2 / vacuum.std(ddof=1), atol=1e-6)
    assert samples.codes == []
    assert "matches no file" in refused(names[0], "--phases", "none", "--vacuum", "vak_*.dat")
    assert "twice" in refused(names[0], "--phases", "none", "--vacuum", "vac_*.dat", "--vacuum", "vac_1.dat")


@pytest.mark.parametrize(
    ("signal", "vacuum"),
    [
        ("run_1.dat run_2.dat run_2_redo.dat", "run_0.dat"),
        ("day1/t1.dat day2/t1.dat", "day2/t0.dat"),
        ("vac_1.dat vac_2.dat", "vac_0.dat"),
        ("squeezed_vacuum.dat more.dat", "vacuum.dat"),
        ("shot1.dat last.dat", "vacuum.dat"),
    ],
)
def test_signal_files_may_be_named_much_like_the_vacuum(imported, signal, vacuum):
    recordings(signal.split(), [vacuum])
    assert len(imported(*signal.split(), "--phases", "none", "--vacuum", vacuum).x) == 2000 * len(signal.split())


def test_a_signal_may_be_as_noisy_as_the_vacuum_at_one_of_its_phases(imported):
    recordings(["t2.dat", "t3.dat"], ["t0.dat", "t1.dat"])
    assert len(imported("t1.dat", "t2.dat", "t3.dat", "--phases", "0,1,2", "--vacuum", "t0.dat").x) == 6000
    for n in (1, 2, 3):
        write(f"t{n}.dat", [np.loadtxt(f"t{n}.dat"), np.full(2000, 0.3 * n)], "x,phi")
    assert len(imported("t1.dat", "t2.dat", "t3.dat", "--vacuum", "t0.dat").x) == 6000


def test_vacuum_files_of_different_gain_warn(imported):
    recordings(["s.dat", "vac_2.dat"], ["vac_1.dat"])
    samples = imported("s.dat", "--phases", "none", "--vacuum", "vac_*.dat")
    assert "pooled as one recording but differ" in samples.said


def histogram(bins, reach=4.5, density=False):
    edges = np.linspace(-reach, reach, bins + 1)
    counts = [np.histogram(values, edges, density=density)[0] for values in NOISE[:3] * [[1], [0.6], [1.3]]]
    return (edges[1:] + edges[:-1]) / 2, counts


@pytest.mark.parametrize("shape", [(20,), (64, 4.5, True), (128,), (30, 1.5)])
def test_a_histogram_is_refused_in_any_layout(refused, shape):
    centres, counts = histogram(*shape)
    phases = np.repeat([0, 60, 120], len(centres))
    attempts = [
        [write("wide.csv", [centres, *counts], "bin,0deg,60deg,120deg")],
        [write("long.csv", [phases, np.tile(centres, 3), np.ravel(counts)], "phase_deg,x,N")],
        [
            write(
                "by_x.csv",
                [np.repeat(centres, 3), np.tile([0, 1, 2], len(centres)), np.ravel(counts, "F")],
                "q,phi,hits",
            )
        ],
        [write("one_30deg.csv", [centres, counts[0]], "quadrature\tP", "\t")],
    ]
    if len(shape) != 2:  # Without names it takes the empty bins at the ends.
        np.save("counts.npy", counts)
        attempts += [[write("bare.csv", [centres, counts[0]]), "--phases", "none"], ["counts.npy", "--phases", "0,1,2"]]
    for arguments in attempts:
        assert "is a histogram" in refused(*arguments), arguments


def test_a_gap_in_the_first_row_does_not_make_it_a_header(imported, refused, save):
    rest = "".join(f"{x},{0.01 * n + 0.005:.3f}\n" for n, x in enumerate(X))
    options = ["--x-column", "1", "--phase-column", "2"]
    assert imported(save("nan,0\n" + rest), *options).codes == ["dropped-samples"]
    assert "line 1" in refused(save("#DIV/0!,0\n" + rest), *options)


def test_a_column_of_mostly_bad_cells_is_refused_for_the_first(refused, save):
    text = "".join(f"({-x})\n" if x < 0.3 else f"{x}\n" for x in [0.5, *X])
    assert "is not a number" in refused(save(text), "--phases", "none")


def test_a_converters_counts_are_no_histogram(imported):
    counts = np.rint(128 + 20 * X + 60 * np.sin(np.arange(200) / 20))
    for header in ("time,counts", "X,counts"):
        name = write("adc.csv", [np.arange(200), counts], header)
        assert imported(name, "--phases", "none", "--x-column", "2").x.tolist() == counts.tolist()


def test_sorted_samples_are_no_axis(imported):
    for values in (np.sort(NOISE[0]), np.sort(X), np.sort(np.rint(20 * X))):
        assert imported(write("sorted.csv", [values], "x"), "--phases", "none").x.tolist() == values.tolist()


@pytest.mark.parametrize("header", ["x-axis,1,3\nsecond,Volt,Volt", "Time (s),0,1", "TIME,CH1,CH2", "t,2,4", ""])
def test_the_channels_of_an_oscilloscope_are_not_pooled(refused, imported, header):
    name = write("scope.csv", [TIME, X, OTHER], header)
    assert "which channel" in refused(name, "--phases", "none")
    assert "--vacuum-column" in refused(write("x.csv", [X]), "--phases", "none", "--vacuum", name)
    refused(name)
    assert imported(name, "--phases", "none", "--x-column", "2").x.tolist() == X.tolist()


def test_numbered_columns_without_a_time_are_pooled(imported):
    assert imported(write("a.csv", [np.arange(200), X, OTHER], ",0,1"), "--phases", "none").codes == []
    samples = imported(write("b.csv", [X, OTHER], "1,2"), "--phases", "none")
    assert (len(samples.x), samples.codes) == (400, ["pooled-columns"])


@pytest.mark.parametrize(
    "times",
    [TIME, -TIME, np.resize(TIME[:50], 200), 1.7e6 + np.cumsum(1 + 0.2 * X).round(), np.arange(200) // 3 * 0.01],
)
def test_a_time_axis_is_not_taken_for_quadratures(refused, times):
    name = write("scope.csv", [times, X], fmt="%.9e")
    assert "time axis" in refused(name, "--phases", "none", "--x-column", "1")
    assert "time axis" in refused(write("alone.csv", [times], fmt="%.9e"), "--phases", "none")


def test_the_time_axis_in_a_named_matrix_is_passed_over(imported):
    np.savez("scope.npz", data=np.c_[TIME, X], gain=np.ones(3))
    assert imported("scope.npz", "--phases", "none", "--x-column", "data").x.tolist() == X.tolist()


@pytest.mark.parametrize(
    "cell",
    [
        "0.12x",
        "-0.0l6",
        "1.2e-",
        "O.123",
        "--0.3",
        "1/2",
        "12?",
        "0.5 0",
        "0.5e- 3",
        "#VALUE!",
        "OVLD",
        "1.2×10^-6",
        "'0.25",
    ],
)
def test_a_spoilt_first_cell_is_named(refused, save, cell):
    assert "line 1" in refused(save(f"{cell}\n" + "".join(f"{x}\n" for x in X)), "--phases", "none")
    rows = f"{cell},0.5\n" + "".join(f"{x},1.5\n" for x in X)
    assert "line 1" in refused(save(rows), "--x-column", "1", "--phase-column", "2")


@pytest.mark.parametrize(
    "title", ["CH1", "12.5 mW", "2024-03-01", "200 samples", "run 7", "20240301_1030", "1550nm", "v2.10"]
)
def test_a_title_with_digits_is_no_spoilt_cell(imported, save, title):
    name = save(f"{title}\n" + "".join(f"{x}\n" for x in X))
    assert imported(name, "--phases", "none").x.tolist() == X.tolist()
