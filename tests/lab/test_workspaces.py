"""Files that hold more than the samples: only what was chosen is read, and nothing that could be chosen vanishes."""

import itertools
import struct
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from qhtcli import QhtError, read_traces

DEGREES = np.array([0.0, 45, 90, 135])
SERIES = [np.random.default_rng(n).normal(size=50 + n) for n in range(4)]
X, PHASES = np.concatenate(SERIES), np.repeat(DEGREES, [50, 51, 52, 53])
PHI, VACUUM = np.radians(PHASES), np.random.default_rng(9).normal(size=300)


def save_v7(**variables):
    """A list becomes a cell array, and a list of dictionaries an array of structs."""

    def convert(value):
        if isinstance(value, dict):
            return {name: convert(field) for name, field in value.items()}
        if not isinstance(value, list):
            return value
        array = np.empty(len(value), [(name, object) for name in value[0]] if isinstance(value[0], dict) else object)
        for index, element in enumerate(value):
            array[index] = tuple(element.values()) if isinstance(element, dict) else element
        return array

    savemat("data.mat", convert(variables), do_compression=True)
    return "data.mat"


def save_v73(**variables):
    numbers = itertools.count()

    def references(values):
        return np.array([[store(file.require_group("#refs#"), str(next(numbers)), one).ref] for one in values])

    def store(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for field, content in value.items():
                store(item, field, content)
        elif isinstance(value, list) and isinstance(value[0], dict):
            item, kind = group.create_group(name), "struct"
            for field in value[0]:
                item.create_dataset(field, data=references([one[field] for one in value]), dtype=h5py.ref_dtype)
        elif isinstance(value, list):
            item, kind = group.create_dataset(name, data=references(value), dtype=h5py.ref_dtype), "cell"
        else:
            item = group.create_dataset(name, data=np.atleast_2d(value).T if np.size(value) else [0, 0])
            kind = "logical" if item.dtype == bool else "double"
            item.attrs.update({} if np.size(value) else {"MATLAB_empty": 1})
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File("data.mat", "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with open("data.mat", "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    return "data.mat"


RUNS = [{"x": x, "phase": angle, "pump": 20.0} for x, angle in zip(SERIES, np.radians(DEGREES), strict=True)]
CELLS = {
    "structs": ({"run": RUNS}, ""),
    "named fields": ({"run": [{"v": r["x"], "lo": r["phase"]} for r in RUNS]}, "--x-column run/v --phase-column lo"),
    "an empty element": ({"run": [RUNS[0], {**RUNS[0], "x": np.empty(0), "phase": 1.0}, *RUNS[1:]]}, ""),
    "a phase for each sample": ({"run": [{"x": r["x"], "phase": r["phase"] + 0 * r["x"]} for r in RUNS]}, ""),
    "cells and angles": ({"data": SERIES, "theta_deg": DEGREES}, ""),
    "cells in a struct": ({"s": {"x": SERIES, "phase_deg": list(DEGREES)}, "vacuum": VACUUM}, ""),
    "listed": ({"data": SERIES, "vacuum": VACUUM}, "--x-column data --phases 0:135deg:4"),
    "two cells": ({"data": [PHI, X]}, "--x-column data{2} --phase-column data{1}"),
    "logicals": ({"trace": X, "phi": PHI, "ok": X > 0, "s": {"ok": X > 1}}, ""),
}
EITHER_MATLAB = pytest.mark.parametrize("write", [save_v7, save_v73])


@EITHER_MATLAB
@pytest.mark.parametrize("layout", CELLS)
def test_cells_and_structs_are_series(imported, write, layout):
    variables, options = CELLS[layout]
    imported(write(**variables), *options.split()).match(X, PHASES)


@EITHER_MATLAB
def test_cells_beside_a_vacuum_are_asked_for_and_then_all_read(imported, refused, write):
    name = write(data=SERIES, vacuum=VACUUM, piezo=[np.arange(len(x)) ** 2.0 for x in SERIES])
    assert 'together are "data"' in refused(name, "--phases", "none")
    assert imported(name, "--phases", "none", "--x-column", "data").x.tolist() == X.tolist()
    assert imported(name, "--piezo-column", "piezo", "--x-column", "data").x.tolist() == X.tolist()


@EITHER_MATLAB
@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"x": SERIES, "phase": [0.0, np.empty(0), 1.0, 2.0, 2.5]}, "do not fit"),
        ({"x": SERIES, "phase": [0 * x for x in SERIES[::-1]]}, "do not fit"),
        ({"x": SERIES, "phase": PHI[:3]}, "one finite phase for each"),
        ({"x": [np.c_[X, PHI]] * 2, "phase": PHI[:2]}, "is a matrix"),
    ],
)
def test_cells_that_do_not_fit_their_phases(refused, write, variables, cause):
    assert cause in refused(write(**variables))


def test_an_old_matlab_variable_that_was_not_chosen_is_not_loaded(imported, refused, save):
    content = Path(save_v7(x=X, phase=PHI, spectrum=np.exp(1j * VACUUM), spare=np.tile(VACUUM, 9) + np.arange(2700)))
    name = save(content.read_bytes()[:-20] + bytes(20), "data.mat")
    imported(name).match(X, PHASES)
    assert "can be read" in refused(name, "--x-column", "spare", "--phases", "none")
    assert "is complex" in refused(name, "--x-column", "spectrum", "--phases", "none")


@pytest.mark.parametrize("value", [X, 1j * X, {"inner": X}, {"inner": {"deeper": X}}])
@pytest.mark.parametrize("kind", [0, 14, 99])
def test_an_unknown_type_in_an_old_matlab_file_does_not_reach_scipy(refused, save, value, kind):
    savemat("data.mat", {"x": value})
    before, _, after = Path("data.mat").read_bytes().rpartition(struct.pack("<II", 9, X.nbytes))
    name = save(before + struct.pack("<II", kind, X.nbytes) + after, "data.mat")
    options = ("--heterodyne",) if np.iscomplexobj(value) else ("--phases", "none")
    assert "damaged at byte 128" in refused(name, *options)


def with_blosc(file, name):
    dataset = file.create_dataset(name, X.shape, float, chunks=X.shape, compression=32001, allow_unknown_filter=True)
    dataset.id.write_direct_chunk((0,), b"packed")


def with_matlab_table(file, name):
    file.create_dataset(name, data=np.ones((1, 6), np.uint32)).attrs["MATLAB_class"] = np.bytes_("table")


UNREADABLE = {
    "never written": lambda file, name: file.create_dataset(name, (10_000,), float),
    "is complex": lambda file, name: file.create_dataset(name, data=X + 1j),
    "filter 32001 (Blosc), which is not installed. `pip install hdf5plugin`": with_blosc,
    "varying length": lambda file, name: file.create_dataset(name, (4,), h5py.vlen_dtype(float)),
    "only MATLAB can read": with_matlab_table,
    "type that NumPy lacks": lambda file, name: h5py.h5d.create(
        file.id, name.encode(), h5py.h5t.UNIX_D64LE, h5py.h5s.create_simple((50,))
    ),
}


@pytest.mark.parametrize("cause", UNREADABLE)
def test_an_unreadable_array_matters_only_if_it_is_or_might_be_chosen(imported, refused, monkeypatch, cause):
    if h5py.h5z.filter_avail(32001):
        pytest.skip("this HDF5 has Blosc")
    monkeypatch.setitem(sys.modules, "hdf5plugin", None)
    with h5py.File("data.h5", "w") as file:
        file["volts"], file["phase"] = X, PHI
        UNREADABLE[cause](file, "other")
    imported("data.h5", "--x-column", "volts").match(X, PHASES)
    assert '"other"' in refused("data.h5")
    message = refused("data.h5", "--x-column", "other", "--phases", "none")
    assert cause in message
    assert "damaged" not in message


def test_a_table_in_an_old_matlab_file_and_pickled_series_do_not_leave_the_vacuum_as_x(refused, imported, save):
    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    names = b"".join(element(1, word) for word in (b"data", b"MCOS", b"table"))
    table = element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, b""))
    save(Path(save_v7(vacuum=VACUUM)).read_bytes() + table, "data.mat")
    np.savez("data.npz", vacuum=VACUUM, data=np.array(SERIES, object))
    for name, cause in (("data.mat", "only MATLAB"), ("data.npz", "pickled")):
        assert '"data"' in refused(name, "--phases", "none")
        assert cause in refused(name, "--phases", "none", "--x-column", "data")
    np.savez("data.npz", volts=X, phase=PHI, settings={"pump": 20})
    imported("data.npz").match(X, PHASES)


def test_odd_names_and_nested_fields_can_be_chosen(imported):
    table = np.zeros(len(X), [("index", int), ("block", float, 2), ("lo", [("angle", float)])])
    table["block"], table["lo"]["angle"] = np.c_[-X, X], PHI
    with h5py.File("data.h5", "w") as file:
        file["table"], file["#1"], file[b"caf\xe9"] = table, X, X
    for name in ("block:2", "#1", "café"):
        imported("data.h5", "--x-column", name).match(X, PHASES)


def test_a_sound_numpy_file_is_not_called_damaged(imported, refused, save):
    table = np.zeros(len(X), [("x", float), *((f"monitor {n}", "i1") for n in range(600))])
    table["x"] = X
    np.save("q_0deg.npy", table)
    imported("q_0deg.npy").match(X, 0)
    np.savez("q_0deg.npz", x=X)
    content = bytearray(Path("q_0deg.npz").read_bytes())
    content[content.index(b"PK\1\2") + 10] = 9  # Deflate64, with which Windows packs large files
    assert "cannot be unpacked here" in refused(save(bytes(content), "q_0deg.npz"))


def test_series_orders_a_matrix_beside_a_piezo(imported):
    matrix, piezo = X[:200].reshape(20, 10), np.arange(10.0) ** 2
    np.savez("data.npz", x=matrix, piezo=piezo)
    for options in (("--piezo-column", "piezo"), ("--phases", "none")):
        assert imported("data.npz", "--series", "rows", *options).x.tolist() == X[:200].tolist()
    imported("data.npz", "--series", "rows", "--piezo-column", "piezo")
    with h5py.File("out.h5") as file:
        np.testing.assert_array_equal(file["piezo"], np.tile(piezo, 20))


def test_a_position_chooses_a_column_of_a_matrix_beside_a_piezo(imported):
    np.savez("data.npz", volts=np.c_[-X, X], piezo=PHI)
    assert imported("data.npz", "--x-column", "2", "--piezo-column", "piezo").x.tolist() == X.tolist()


def test_positions_count_what_the_first_release_counted(imported):
    def by_position(name, phase, x):
        imported(name, "--phase-column", phase, "--x-column", x).match(X, PHASES)

    by_position(save_v73(a=[-X, 2 * X], ok=X > 0, phi=PHI, u=X, v=-X), 1, 2)
    by_position(save_v73(a=[-X, X], phi=PHI, u=-X), 1, 4)
    by_position(save_v73(a=[-X, 2 * X], matrix=np.c_[PHI, X]), 1, 2)
    by_position(save_v7(a=[-X, 2 * X], ok=X > 0, phi=PHI, u=X, v=-X), 4, 5)
    np.savez("data.npz", a=np.array(SERIES, object), phi=PHI, u=X, v=-X)
    by_position("data.npz", 1, 2)
    with h5py.File("data.h5", "w") as file:
        file.update({"#a": -X, "b": np.zeros(len(X), [("inner", [("y", float)])]), "phi": PHI, "u": X})
    by_position("data.h5", 1, 2)
    assert read_traces(save_v73(a=[np.c_[X, X], -X], u=-X, v=X), 2).values.tolist() == [X.tolist()]


def test_settings_in_cells_are_no_rivals_of_the_samples(imported):
    settings = [np.array([-1.0, 1]), np.eye(2)]
    name = save_v73(ranges=settings, volts=X[:200].reshape(4, 50), phase_deg=DEGREES)
    imported(name).match(X[:200], np.repeat(DEGREES, 50))
    assert read_traces(save_v73(ranges=settings, volts=X)).values.tolist() == [X.tolist()]


@EITHER_MATLAB
def test_cells_of_one_length_are_segments(write):
    name = write(data=list(segments := X[:200].reshape(4, 50)))
    with pytest.raises(QhtError, match='together are "data"'):
        read_traces(name)
    np.testing.assert_array_equal(read_traces(name, "data").values, segments)
