"""`import --heterodyne`: every format gives the same shots, and what is no such data is refused."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import qhtcli

Z = np.random.default_rng(1).normal(size=400).round(6).view(complex)
PAIR = np.column_stack([Z.real, Z.imag])
COUNTS = np.histogram2d(*np.random.default_rng(1).normal([0.5, -0.2], 0.71, (3000, 2)).T, 24, [[-4, 4]] * 2)[0]
SCALE = ("--heterodyne", "--vacuum-variance", 0.5, "-o", "out.h5")


def hdf5(path, matlab=False, **arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[name] = array
            if matlab:
                file[name].attrs["MATLAB_class"] = "double"


def workbook(path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["Q (V)", "I (V)"], *PAIR[:, ::-1].tolist()]:
        book.active.append(row)
    book.save(path)


FILES = {
    "complex.npy": (lambda path: np.save(path, Z), {}),
    "columns.npy": (lambda path: np.save(path, PAIR), {}),
    "rows.npy": (lambda path: np.save(path, PAIR.T), {}),
    "wide.npy": (lambda path: np.save(path, np.c_[Z.imag, -Z.real, Z.real]), {"i_column": 3, "q_column": 1}),
    "runs.npy": (lambda path: np.save(path, np.array([2 * Z, Z])), {"i_column": "[1]"}),
    "named.npz": (lambda path: np.savez(path, Q=Z.imag, I=Z.real, rate=5.0), {}),
    "two.npz": (lambda path: np.savez(path, on=Z, off=2 * Z), {"i_column": "on"}),
    "old.mat": (lambda path: savemat(path, {"S": Z, "gain": 3}), {}),
    "new.mat": (lambda path: hdf5(path, True, S=PAIR.view([("real", float), ("imag", float)]).T), {}),
    "complex.h5": (lambda path: hdf5(path, **{"run/z": Z}), {}),
    "pair.h5": (lambda path: hdf5(path, a=Z.imag, b=Z.real), {"i_column": "b", "q_column": "a"}),
    "header.csv": (lambda path: np.savetxt(path, np.c_[np.arange(200), PAIR], "%f", ",", header="shot,I,Q"), {}),
    "bare.txt": (lambda path: np.savetxt(path, PAIR), {}),
    "complex.txt": (lambda path: np.savetxt(path, Z, header="shots"), {}),
    "pandas.csv": (lambda path: path.write_text(",z\n" + "".join(f"{n},({z})\n" for n, z in enumerate(Z))), {}),
    "matlab.csv": (
        lambda path: path.write_text("S\n" + "".join(f"{z:f}\n" for z in Z).replace("j", "i")),
        {"i_column": "S"},
    ),
    "book.xlsx": (workbook, {}),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_shots(name, tmp_path):
    write, options = FILES[name]
    write(tmp_path / name)
    samples = qhtcli.import_files(tmp_path / name, heterodyne=True, vacuum_variance=2 / 3, noise_photons=3, **options)
    assert samples.z == pytest.approx(Z * 0.75**0.5)
    assert samples.efficiency == 0.25


def test_complex_text_may_lack_a_real_part_and_a_damaged_line_is_dropped(tmp_path):
    (path := tmp_path / "z.txt").write_text("0,(1-2j)\n1,-3j\n2,7\n3,(-1e-05+1j)\n")
    with pytest.warns(qhtcli.QhtWarning, match="1 of 4"):
        z = qhtcli.import_files(path, heterodyne=True, vacuum_variance=0.5).z
    assert z == pytest.approx([1 - 2j, -3j, -1e-5 + 1j])


@pytest.mark.parametrize(("vacuum", "warns"), [((), True), (("--vacuum-column", "off"), False)])
def test_a_signal_that_is_its_own_vacuum_warns(vacuum, warns, run):
    np.savez("run.npz", on=Z + 1, off=Z)
    outcome = run("import", "run.npz", "--heterodyne", "--i-column", "on", "--vacuum", "run.npz", *vacuum, "-o", "o.h5")
    assert outcome.exit_code == 0
    assert ("same shots as its vacuum" in " ".join(outcome.stderr.split())) == warns


def test_the_plane_is_mirrored_and_then_turned(tmp_path):
    np.save(tmp_path / "z.npy", Z[:3])
    options = {"heterodyne": True, "vacuum_variance": 0.5, "phase_sign": -1, "phase_offset": "90deg"}
    assert qhtcli.import_files(tmp_path / "z.npy", **options).z == pytest.approx(1j * Z[:3].conj())


@pytest.mark.filterwarnings("ignore::qhtcli.QhtWarning")
def test_the_vacuum_may_share_the_file_or_lack_its_names(tmp_path):
    np.savez(path := tmp_path / "run.npz", i_on=2 * Z.real, q_on=2 * Z.imag, i_off=Z.real, q_off=Z.imag)
    np.save(tmp_path / "off.npy", Z)
    for vacuum in ({"vacuum": path, "vacuum_column": "i_off,q_off"}, {"vacuum": tmp_path / "off.npy"}):
        z = qhtcli.import_files(path, heterodyne=True, i_column="i_on", q_column="q_on", **vacuum).z
        assert np.cov(z.real, z.imag) == pytest.approx(2 * np.eye(2), abs=0.02)


@pytest.mark.parametrize("name", ["counts.npy", "counts.mat", "counts.csv", "new.mat"])
def test_a_histogram_has_i_along_its_first_axis(name, run):
    np.save("counts.npy", COUNTS)
    savemat("counts.mat", {"counts": COUNTS, "edges": np.arange(25)})
    np.savetxt("counts.csv", COUNTS, "%d", ",")
    hdf5("new.mat", True, counts=COUNTS.T)
    assert run("import", name, "--edges", "-4:4", *SCALE).exit_code == 0
    result = qhtcli.reconstruct("out.h5")
    assert result.samples == 3000
    assert abs(result.observables["a"].value - (0.5 - 0.2j)) < 4 / np.sqrt(3000)


HOMODYNE = ("--vacuum-variance", 1, "-o", "out.h5")
REFUSALS = {
    "use `qhtcli import --heterodyne`": ("z.npy", "--phases", "none", *HOMODYNE),
    "import --heterodyne": ("z.npy", *HOMODYNE),
    "add --heterodyne": ("iq.csv", *HOMODYNE),
    "--edges describes heterodyne data": ("counts.npy", "--edges", "0:1", *HOMODYNE),
    "--phases does not apply": ("z.npy", "--phases", "none", *SCALE),
    "give --edges": ("counts.npy", *SCALE),
    "negative counts": ("negative.npy", "--edges", "-4:4", *SCALE),
    "values that are no counts": ("density.npy", "--edges", "-4:4", *SCALE),
    "in the same bins": ("counts.npy", "--edges", "-4:4", "--heterodyne", "--vacuum", "small.npy", "-o", "out.h5"),
    "square matrix": ("iq.csv", "--edges", "-4:4", *SCALE),
    "the lower first": ("counts.npy", "--edges", "4:-4", *SCALE),
    "has several axes": ("runs.npy", *SCALE),
    "Say which are I and Q": ("iq.csv", "--i-column", "I", *SCALE),
    "--heterodyne`, on a text file": ("z.txt", *HOMODYNE),
    "several complex numbers to a line": ("row.txt", *SCALE),
    "without their axes": ("gap.npy", "--edges", "-4:4", *SCALE),
    "which no light can": ("z.npy", "--heterodyne", "--vacuum-variance", 1e6, "-o", "out.h5"),
    "do not fill the plane": ("line.npy", *SCALE),
    "cannot give the scale": ("z.npy", "--heterodyne", "--vacuum", "line.npy", "-o", "out.h5"),
}


@pytest.mark.parametrize("expected", REFUSALS)
def test_what_is_refused_names_the_way_out_and_leaves_no_file(expected, run, tmp_path):
    arrays = {"z": Z, "counts": COUNTS, "negative": COUNTS - 1, "density": COUNTS / 3000, "small": COUNTS[1:, 1:]}
    for name, array in (arrays | {"runs": Z.reshape(4, -1), "line": Z.real * (1 + 2j)}).items():
        np.save(name, array)
    np.savetxt("iq.csv", PAIR, "%f", ",", header="I,Q", comments="")
    np.savetxt("z.txt", Z)
    np.savetxt("row.txt", Z[None])
    np.save("gap.npy", np.where(COUNTS, COUNTS, np.nan))
    outcome = run("import", *REFUSALS[expected])
    assert outcome.exit_code != 0
    assert expected in " ".join(outcome.stderr.split())
    assert not (tmp_path / "out.h5").exists()


def test_i_and_q_as_two_phases_still_import_but_warn(run):
    np.savetxt("iq.csv", PAIR, "%f", ",", header="I,Q", comments="")
    outcome = run("import", "iq.csv", "--phases", "0,90deg", *HOMODYNE)
    assert outcome.exit_code == 0
    assert "--heterodyne" in outcome.stderr
    assert "--heterodyne" not in run("import", "iq.csv", "--x-column", "I", "--phases", "0", *HOMODYNE).stderr
