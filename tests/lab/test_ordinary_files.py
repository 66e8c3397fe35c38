"""Files as instruments, spreadsheets, MATLAB and Mathematica write them, and phases that are kept elsewhere."""

import datetime
import struct
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from qhtcli.lab.tables.indexing import select, selected_pieces

RNG = np.random.default_rng(13)
X = RNG.normal(size=120).round(3)
DEGREES = RNG.uniform(0, 180, 120).round(2)
PHI = np.radians(DEGREES)


def rows(template, separator="\n"):
    pairs = enumerate(zip(X.tolist(), DEGREES.tolist(), strict=True))
    return separator.join(template.format(n=n, t=1e-3 * n, x=x, p=p, c=p / 360) for n, (x, p) in pairs)


@pytest.mark.parametrize(
    "text",
    [
        "Separator\tTab\n***End_of_Header***\t\nX_Value\tVoltage\tComment\n" + rows("\t{x}"),
        "Separator\tTab\n***End_of_Header***\t\nX_Value\tUntitled\tComment\n" + rows("{t:.6f}\t{x}"),
        "X,CH2,Start,Increment,\nSequence,Volt,-4.0e-07,4.0e-09\n" + rows("{n},{x},"),
        "Separator\tTab\nSamples\t120\t\nX_Value\tUntitled\tComment\n" + rows("\t{x}").replace("\n", "\tlock on\n", 1),
        rows(",,,{t:.4f},{x},").replace(",,,", "Record Length,1.2e2,,", 1).replace(",,,", "Source,CH1,,", 1),
        "time,gain,detector\n" + rows("{t},2.5,{x}"),
    ],
)
def test_the_one_measured_column_of_an_instrument_is_found(imported, save, text):
    assert imported(save(text), "--phases", "none").x.tolist() == X.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "Phase\tQuadrature\ndeg\tV\nLO phase\tsqueezed run 3\n" + rows("{p}\t{x}") + "\n--\t--\n",
        "Angle\tSignal\n°\tmV\npiezo angle\tvalue\n\n" + rows("{p}\t{x}"),
        "theta,x\n[degrees],voltage\n" + rows("{p},{x}"),
        "x;phase\n;deg\nfirst try;from the lock\n" + rows("{x};{p}"),
        "x,phase\nV,cycles\n" + rows("{x},{c}"),
        "Run 3,,\n% Time (s), Input 1 (V), Phase (cyc)\n" + rows("{t}, {x}, {c}"),
    ],
)
def test_the_unit_of_the_phases_is_found(imported, save, text):
    samples = imported(save(text))
    samples.match(X, DEGREES)
    assert samples.codes == []


def test_phases_in_cycles_without_a_unit(imported, save):
    imported(save("x,phase\n" + rows("{x},{c}")), "--phase-unit", "cycles").match(X, DEGREES)


@pytest.mark.parametrize(
    "text",
    [
        rows("{{{x}, {p}}}"),
        "{" + rows("{{{x}*^0, {p}}}", ", ") + "}",
        "(* Created with the Wolfram Language 14.0 *)\n{" + rows("{{{x}`15.95*^0,\n {p}`}}", ", \n ") + "}\n",
        "data = {{" + rows("{x}", ", ") + "},\n{" + rows("{p}", ",\\\n ") + "}};",
        '{{"x", "phase"}, ' + rows("{{{x}, {p}}}", ", ") + "}",
        "[" + rows("[{x}, {p}]", ", ") + "]",
        rows("{x}*^0\t{p}"),
    ],
)
def test_lists_in_braces(imported, save, text, monkeypatch):
    monkeypatch.setattr("qhtcli.lab.tables.text.lists.BLOCK_CHARACTERS", 101)
    imported(save(text), "--x-column", "1", "--phase-column", "2", "--phase-unit", "deg").match(X, DEGREES)


def test_a_flat_list_and_broken_lists(imported, refused, save):
    assert imported(save("{1.5*^-6, " + rows("{x}", ", ") + "}"), "--phases", "none").x.tolist() == [1.5e-6, *X]
    assert imported(save("1.5*^-6\n" + rows("{x}")), "--phases", "none").x.tolist() == [1.5e-6, *X]
    assert "truncated" in refused(save("{" + rows("{{{x}, {p}}}", ", ")), "--phases", "none")
    assert "two levels" in refused(save("{{" + rows("{{{x}, {p}}}", ", ") + "}}"), "--phases", "none")
    assert "Pi/6" in refused(
        save("{" + rows("{{{x}, {p}}}", ", ") + ", {Pi/6, 1.}}"), "--phases", "none", "--x-column", "1"
    )


def test_a_list_among_the_settings_does_not_make_the_table_one(imported, save):
    imported(save("gains = [1, 2, 4]\nx,phase_deg\n" + rows("{x},{p}"))).match(X, DEGREES)


def workbook(name="data.xlsx", **sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, lines in sheets.items():
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line)
    book.save(name)
    return name


TABLE = [["Squeezer, run 3"], [datetime.datetime(2024, 3, 1)], [], ["x", "Phase (°)"], *np.c_[X, DEGREES].tolist()]


def test_a_workbook_is_read_from_its_sheet_of_samples(imported):
    samples = imported(workbook("data.bin", notes=[["pump", 12.5], ["gain", 3]], run=TABLE, empty=[]))
    samples.match(X, DEGREES)
    assert "Excel, sheet run" in samples.said


def test_one_of_several_sheets_is_chosen_by_name(imported, refused):
    name = workbook(signal=TABLE, blocked=[[None, 2 * x] for x in X.tolist()])
    assert "sheets signal, blocked" in refused(name)
    assert 'no sheet "run"' in refused(name, "--x-column", "run!")
    samples = imported(name, "--x-column", "signal!x", "--vacuum", name, "--vacuum-column", "blocked!")
    samples.match((X - 2 * X.mean()) / 4 / X.std(ddof=1), DEGREES)


def test_sheets_that_are_named_by_angles(imported):
    sheets = {f"{30 * n}deg": [["Voltage"], *part[:, None].tolist()] for n, part in enumerate(np.split(X, 3))}
    imported(workbook(**sheets)).match(X, np.repeat([0, 30, 60], 40))


def test_a_workbook_with_faults_is_refused_with_the_cause(refused, save):
    assert 'line 125: "#DIV/0!"' in refused(workbook(run=[*TABLE, ["#DIV/0!", 3.0], [0.5, 1.0]]))
    assert "truncated" in refused(save(Path("data.xlsx").read_bytes()[:-200], "cut.xlsx"))
    assert "old format" in refused(save(b"\xd0\xcf\x11\xe0" + bytes(600), "old.xls"))


def matlab_object(name, kind):
    """A `string` or `datetime` variable as MATLAB v7 stores it: an opaque array with integers inside."""

    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    def flags(array_class):
        return element(6, struct.pack("<II", array_class, 0))

    ids = struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1)
    inner = element(14, flags(13) + element(5, struct.pack("<2i", 6, 1)) + element(1, b"") + element(6, ids))
    return element(14, flags(17) + element(1, name) + element(1, b"MCOS") + element(1, kind) + inner)


def test_strings_dates_and_sparse_matrices_in_a_matlab_file_are_passed_over(imported):
    scipy.io.savemat("old.mat", {"trace": X, "mask": scipy.sparse.csc_matrix(np.eye(9)), "note": "run 3"})
    with open("old.mat", "ab") as file:
        file.write(matlab_object(b"who", b"string") + matlab_object(b"when", b"datetime"))
    with h5py.File("new.mat", "w") as file:
        for name, values, kind in [("trace", X, "double"), ("who", range(6), "string"), ("when", range(6), "datetime")]:
            file.create_dataset(name, data=[list(values)]).attrs["MATLAB_class"] = np.bytes_(kind)
        file["mask/data"], file["mask/ir"] = X[:9], np.arange(9) % 2
        file["mask"].attrs["MATLAB_sparse"] = 9
    for name in ("old.mat", "new.mat"):
        assert imported(name, "--phases", "none").x.tolist() == X.tolist()


RAW = RNG.normal(size=(2, 3, 4, 30))
ANGLES = [0, 45, 90, 135]


@pytest.mark.parametrize("order", "CF")
def test_an_index_chooses_a_part_of_an_array(imported, refused, order):
    np.savez("data.npz", raw=np.asarray(RAW, order=order), angles_deg=[ANGLES, [1, 2, 3, 4]], pairs=np.c_[X, PHI])
    np.save("raw.npy", np.asarray(RAW, order=order))
    listed, expected = ["--phases", "0:135deg:4"], (RAW[1, 2].ravel(), np.repeat(ANGLES, 30))
    imported("data.npz", "--x-column", "raw[1,2]", *listed).match(*expected)
    imported("data.npz", "--x-column", "raw[-1][2, ...]", "--phase-column", "angles_deg[0]").match(*expected)
    imported("raw.npy", "--x-column", "[1,2]", *listed).match(*expected)
    imported("data.npz", "--x-column", "pairs[:,0]", "--phase-column", "pairs[:,1]").match(X, DEGREES)
    pooled = imported("raw.npy", "--x-column", "raw[:,1:]", *listed)
    for n, angle in enumerate(ANGLES):
        assert sorted(pooled.x[np.isclose(pooled.phi, np.radians(angle))]) == sorted(RAW[:, 1:, n].ravel())
    assert "'raw[0,0]'" in refused("data.npz", "--x-column", "raw", *listed)
    assert "outside an axis of length 3" in refused("data.npz", "--x-column", "raw[0,3]", *listed)
    assert "none of the axes" in refused("data.npz", "--x-column", "raw[0]", "--phases", "0:135deg:5")


ends = st.none() | st.integers(-4, 4)
indices = st.integers(-4, 4) | st.builds(slice, ends, ends, st.none() | st.integers(1, 3))


@pytest.mark.slow
@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.lists(indices, min_size=1, max_size=4), st.sampled_from("CF"))
def test_an_index_selects_what_numpy_does(index, order):
    text = ",".join(str(i) if isinstance(i, int) else f"{i.start}:{i.stop}:{i.step}" for i in index).replace("None", "")
    try:
        expected = RAW[tuple(index)]
    except IndexError:
        expected = np.empty(0)
    if not expected.size:
        with pytest.raises(ValueError, match="an axis"):
            select(RAW.shape, [text])
        return
    pieces = selected_pieces(
        iter(np.array_split(RAW.ravel(order), 7)), RAW.shape, order == "F", select(RAW.shape, [text])
    )
    assert np.concatenate(list(pieces)).tolist() == expected.ravel(order).tolist()


def test_phases_in_a_second_file_of_any_format(imported, save):
    np.save("x.npy", X)
    np.save("theta.npy", PHI)
    np.savez("both.npz", counts=X, lo_phase_deg=DEGREES)
    for name in ("theta.npy", "both.npz", save("n,angle (deg)\n" + rows("{n},{p}"), "p.csv"), workbook(run=TABLE)):
        imported("x.npy", "--phase-file", name).match(X, DEGREES)
    imported("theta.npy", "x.npy", "--phase-file", "theta.npy").match(X, DEGREES)
    options = ["--phase-file", save(rows("{t} {p}"), "p.txt"), "--phase-column", "2", "--phase-unit", "deg"]
    imported(save(rows("{t},{x}")), *options).match(X, DEGREES)


def test_a_first_phase_of_zero_is_no_header_unless_the_quadratures_have_one(imported, save):
    ramp = np.arange(120) * 0.0261
    lines = "".join(f"{phase:g}\n" for phase in ramp)
    imported(save(rows("{x}")), "--phase-file", save(lines, "p.txt")).match(X, np.degrees(ramp))
    imported(save("0\n" + rows("{x}")), "--phase-file", save("0\n" + lines, "p.txt")).match(X, np.degrees(ramp))


def test_a_phase_file_beside_a_matrix(imported):
    matrix = X.reshape(3, 40)
    np.savez("x.npz", volts=matrix, other=X[:5])
    for phases, degrees in [(PHI[:3], np.repeat(DEGREES[:3], 40)), (PHI.reshape(3, 40), DEGREES)]:
        np.save("p.npy", phases)
        imported("x.npz", "--x-column", "volts", "--phase-file", "p.npy").match(X, degrees)


def test_phase_files_pair_with_the_inputs(imported, refused):
    for name, part in {"2": slice(50), "10": slice(50, None)}.items():
        np.save(f"x{name}.npy", X[part])
        np.save(f"p{name}.npy", PHI[part])
    imported("x2.npy", "x10.npy", "--phase-file", "p2.npy", "--phase-file", "p10.npy").match(X, DEGREES)
    imported("x10.npy", "x2.npy", "--phase-file", "p*.npy").match(X, DEGREES)
    assert "once for each input" in refused("x10.npy", "x2.npy", "--phase-file", "p10.npy", "p2.npy")
    assert "has 50 values, but p10.npy has 70" in refused("x2.npy", "--phase-file", "p10.npy")
    assert "has 70 values, but p2.npy has 50" in refused("x10.npy", "--phase-file", "p2.npy")


def test_a_phase_file_keeps_its_place_past_a_gap_and_is_checked_for_degrees(imported, refused):
    np.save("x.npy", np.where(np.arange(120) == 7, np.nan, X))
    np.save("p.npy", np.where(np.arange(120) == 9, np.nan, DEGREES))
    assert "look like degrees" in refused("x.npy", "--phase-file", "p.npy")
    imported("x.npy", "--phase-file", "p.npy", "--phase-unit", "deg").match(
        np.delete(X, [7, 9]), np.delete(DEGREES, [7, 9])
    )


def test_the_offset_is_added_after_the_sign(imported, refused, save):
    name = save("x,phase_deg\n" + rows("{x},{p}"))
    imported(name, "--phase-offset", "30deg", "--phase-sign", "-1").match(X, 30 - DEGREES)
    imported(name, "--phase-offset", "-90", "--phase-unit", "deg").match(X, DEGREES - 90)
    assert "looks like degrees" in refused(name, "--phase-offset", "90", status=2)
    assert "have none" in refused(name, "--phase-offset", "1", "--phases", "none", status=2)


def stored(*keys):
    with h5py.File("out.h5") as file:
        return [file[key][:].tolist() for key in keys]


def test_a_piezo_and_a_fringe_are_stored_as_they_are(imported, refused, save):
    name = save("ramp (V),detector,fringe\n" + rows("{t},{x},{p}"))
    samples = imported(name, "--piezo-column", "ramp", "--fringe-column", "3", "--label", "pump=20mW")
    assert (samples.phi, samples.info.labels) == (None, {"pump": "20mW"})
    assert stored("x", "piezo", "fringe") == [X.tolist(), (1e-3 * np.arange(120)).tolist(), DEGREES.tolist()]
    assert "named for two things" in refused(name, "--piezo-column", "1", "--x-column", "1")
    assert "not both" in refused(name, "--piezo-column", "1", "--phases", "0", status=2)
    pair = save(rows("{x},{p}"), "pair.csv")
    assert imported(pair, "--fringe-column", "2", "--vacuum", pair).x.std(ddof=1) == pytest.approx(0.5)


@pytest.mark.parametrize("piezo", [DEGREES.reshape(3, 40), DEGREES[:40], DEGREES[:3, None]])
def test_a_piezo_beside_a_matrix_of_sweeps(imported, piezo):
    np.savez("data.npz", sweeps=X.reshape(3, 40), volts=piezo)
    imported("data.npz", "--piezo-column", "volts")
    assert stored("x", "piezo") == [X.tolist(), np.broadcast_to(piezo, (3, 40)).ravel().tolist()]
