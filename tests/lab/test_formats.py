"""NumPy, MATLAB and HDF5 files, whole and damaged."""

import gzip
import io
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

DEGREES = np.array([0.0, 45, 90, 135])
WIDE = np.random.default_rng(4).normal(size=(50, 4))
X, PHASES = WIDE.T.ravel(), np.repeat(DEGREES, 50)
PHI = np.radians(PHASES)


def save_npz(**arrays):
    np.savez_compressed("data.npz", **arrays)
    return "data.npz"


def save_mat(**arrays):
    savemat("data.mat", arrays, do_compression=True)
    return "data.mat"


def save_hdf5(**arrays):
    with h5py.File("data.h5", "w") as file:
        for name, array in arrays.items():
            file[f"run/{name}"] = array
        file["run/operator"] = "text"
    return "data.h5"


def save_v73(**arrays):
    """As MATLAB writes it: a text header, reversed axes, and text as 16-bit numbers."""
    with h5py.File("data.mat", "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
        file["note"] = np.full((9, 1), 65, np.uint16)
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    with open("data.mat", "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    return "data.mat"


LAYOUTS = {
    "usual names": ({"x": X, "phi": PHI, "eta": 0.8}, []),
    "row and column": ({"Q": X[None, :], "theta_deg": PHASES[:, None]}, []),
    "by name": ({"a": X, "b": PHI, "c": -X}, ["--x-column", "a", "--phase-column", "b"]),
    "two columns": ({"data": np.c_[X, PHI]}, ["--x-column", "1", "--phase-column", "2"]),
    "two rows": ({"data": np.array([PHI, X]), "other": -X}, ["--x-column", "data:2", "--phase-column", "data:1"]),
    "a column and a vector": ({"data": np.c_[-X, X], "phi": PHI}, ["--x-column", "data:2"]),
    "a phase for each column": ({"x": WIDE, "phi": np.radians(DEGREES)}, []),
    "a phase for each row": ({"traces": WIDE.T, "angles": DEGREES}, ["--phase-unit", "deg"]),
    "two matrices": ({"x": WIDE.T, "phi": PHI.reshape(4, 50)}, []),
    "angles on top": ({"v": np.vstack([DEGREES, WIDE])}, ["--phase-unit", "deg"]),
    "listed phases": ({"v": WIDE, "w": -WIDE}, ["--x-column", "v", "--phases", "0:135deg:4"]),
    "an array for each phase": ({f"x_{angle:03.0f}deg": x for angle, x in zip(DEGREES, WIDE.T, strict=True)}, []),
}


@pytest.mark.usefixtures("run")
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("write", [save_npz, save_mat, save_hdf5, save_v73])
def test_every_container_in_every_layout(imported, write, layout):
    arrays, options = LAYOUTS[layout]
    imported(write(**arrays), *options).match(X, PHASES)


@pytest.mark.parametrize("write", [save_npz, save_mat, save_hdf5, save_v73])
@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"x": X, "phi": PHI[1:]}, "lengths must agree"),
        ({"x": WIDE, "phi": PHI[:7]}, "do not fit"),
        ({"x": X, "phi": PHASES}, "--phase-unit"),
        ({"x": WIDE, "phi": DEGREES}, "--phase-unit"),
        ({"a": X, "b": X, "phi": PHI}, "--x-column"),
        ({"data": np.c_[X, -X], "phi": PHI}, "data:1"),
        ({"x": X + 1j, "phi": PHI}, "complex"),
        ({"x": X.reshape(2, 4, 25), "phi": PHI[:4]}, "more than two dimensions"),
    ],
)
def test_unclear_arrays_are_refused(refused, write, arrays, cause):
    assert cause in refused(write(**arrays))


def test_arrays_are_matched_to_listed_phases_in_natural_order(imported):
    name = save_hdf5(**{f"trace{number}": x for number, x in zip([1, 2, 10, 11], WIDE.T, strict=True)})
    imported(name, "--phases", "0:135deg:4").match(X, PHASES)


def test_a_whole_matrix_without_phases(imported):
    assert imported(save_npz(x=WIDE, phi=DEGREES), "--phases", "none").x.tolist() == X.tolist()


def test_one_phase_for_a_whole_file(imported):
    imported(save_mat(x=X, phase_deg=30)).match(X, 30)


def test_matlab_structs_cells_and_version_4(imported):
    imported(save_mat(run={"x": X, "phi": PHI, "note": "text"})).match(X, PHASES)
    cells = np.empty(4, object)
    cells[:] = list(WIDE.T)
    imported(save_mat(data=cells), "--phases", "0:135deg:4").match(X, PHASES)
    savemat("old.mat", {"x": X, "phi": PHI}, format="4")
    imported("old.mat").match(X, PHASES)


@pytest.mark.parametrize("dtype", [">f8", "<f4", ">i2", "<u2", "i1"])
@pytest.mark.parametrize("shape", [(200,), (200, 1), (1, 200)])
def test_vectors_of_any_type(imported, dtype, shape):
    values = (60 + 15 * X).astype(dtype)
    np.save("q_-30deg.npy", values.reshape(shape))
    imported("q_-30deg.npy", "--vacuum-variance", "225").match(values.astype(float) / 30, -30)


@pytest.mark.parametrize("matrix", [WIDE, WIDE.T, np.asfortranarray(WIDE), WIDE.T.copy()])
def test_a_matrix_in_either_order_and_in_small_pieces(imported, monkeypatch, matrix):
    monkeypatch.setattr("qhtcli.lab.tables.formats.SLAB", 13)
    np.save("data.npy", matrix)
    for name in ("data.npy", save_hdf5(v=matrix)):
        imported(name, "--phases", "0:135deg:4").match(X, PHASES)


def test_records_and_gzip(imported, save):
    records = np.rec.fromarrays([PHASES, X], names=["phase_deg", "x"])
    np.save("data.npy", records)
    imported(save(gzip.compress(Path("data.npy").read_bytes()), "data.npy.gz")).match(X, PHASES)
    imported(save_hdf5(table=records)).match(X, PHASES)


def test_hdf5_paths_and_units(imported, refused):
    with h5py.File("data.h5", "w") as file:
        file["a/x"], file["b/x"], file["lo"] = X, -X, PHASES
        file["lo"].attrs["units"] = "degrees"
        file["a/loop"] = file["a"]
    assert '"a/x", "b/x"' in refused("data.h5", "--x-column", "x", "--phase-column", "lo")
    imported("data.h5", "--x-column", "/b/x", "--phase-column", "lo").match(-X, PHASES)


def virtual(file):
    layout = h5py.VirtualLayout((200,), float)
    layout[:] = h5py.VirtualSource("data.h5", "run/x", (200,))
    file.create_virtual_dataset("x", layout)


def half_written(file):
    file.create_dataset("x", (200,), float, chunks=(50,))[:100] = X[:100]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda file: file.update(x=h5py.ExternalLink("data.h5", "run/x")), "another file"),
        (lambda file: file.create_dataset("x", (200,), float, external=[("data.h5", 0, 1600)]), "another file"),
        (virtual, "another file"),
        (half_written, "never written"),
        (lambda file: file.create_dataset("x", (10_000,), float).write_direct(X, None, np.s_[:200]), "never written"),
        (lambda file: file.create_dataset("x", (200,), float), "never written"),
        (lambda file: file.create_dataset("x", (10**13,), float, chunks=(1000,)), "never written"),
        (lambda file: file.create_dataset("x", (10**12, 4), float, chunks=(1000, 4)), "never written"),
    ],
)
def test_hdf5_whose_values_are_not_in_it(refused, make, cause):
    save_hdf5(x=X)
    with h5py.File("q_0deg.h5", "w") as file:
        make(file)
    assert cause in refused("q_0deg.h5")


@pytest.mark.parametrize("shape", [(10**13,), (10**12, 4), (10**7, 10**7)])
def test_a_tiny_file_that_declares_a_huge_array(refused, save, shape):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile("q_0deg.npz", "w") as archive:
        archive.writestr("x.npy", stream.getvalue() + X.tobytes())
    for name in (save(stream.getvalue() + X.tobytes(), "q_0deg.npy"), "q_0deg.npz"):
        message = refused(name, "--series", "columns")
        assert "truncated" in message or "past the limit" in message


@pytest.mark.parametrize("write", [save_npz, save_mat, save_hdf5, save_v73])
def test_a_truncated_file(refused, save, write):
    name = write(x=X, phi=PHI)
    assert name in refused(save(Path(name).read_bytes()[:-700], name))


def test_pickles_spreadsheets_and_appended_arrays(refused):
    np.save("q_0deg.npy", np.array([{}, 1.0], object))
    assert "pickled" in refused("q_0deg.npy")
    with open("q_0deg.npy", "wb") as stream:
        np.save(stream, X)
        np.save(stream, X)
    assert "more than once" in refused("q_0deg.npy")
    with zipfile.ZipFile("data.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    assert "as CSV" in refused("data.xlsx")


@pytest.mark.slow
@pytest.mark.parametrize("write", [save_npz, save_hdf5])
def test_memory_stays_below_the_size_of_the_data(attempt, monkeypatch, write):
    monkeypatch.setattr("qhtcli.lab.tables.formats.SLAB", 1 << 15)
    x = np.random.default_rng(5).normal(0, 0.5, 2_000_000)
    name = write(x=x, phi=np.resize(PHI, len(x)))
    tracemalloc.start()
    try:
        assert attempt(name, "--remove-offset").exit_code == 0
        assert tracemalloc.get_traced_memory()[1] < x.nbytes
    finally:
        tracemalloc.stop()
