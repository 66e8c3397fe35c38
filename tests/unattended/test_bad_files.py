"""Each kind of bad file gets a refusal that names it and the cause, and no output."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from tests.helpers import coherent_samples, run_process, write_minimal

X, PHI = coherent_samples()
READERS = [
    ("reconstruct", "bad.h5", "-o", "old.h5"),
    ("optimize", "samples.h5", "bad.h5", "-o", "new.h5"),
    ("report", "bad.h5", "-o", "notes.txt"),
]


def with_bytes(original, change):
    return lambda: Path("bad.h5").write_bytes(change(Path(original).read_bytes()))


def flipped(original, dataset):
    """One bit of one value, which leaves it finite and plausible."""

    def change(data):
        with h5py.File(original) as file:
            position = data.index(file[dataset][...].tobytes()[:64]) + 19
        return data[:position] + bytes([data[position] ^ 1]) + data[position + 1 :]

    return with_bytes(original, change)


def edited(change, original=None):
    def make():
        shutil.copy(original, "bad.h5") if original else write_minimal("bad.h5", X, PHI)
        with h5py.File("bad.h5", "r+") as file:
            change(file)

    return make


def with_x(create):
    return edited(lambda file: (file.pop("x"), create(file)))


def with_values(x=X, phi=PHI):
    return lambda: write_minimal("bad.h5", x, phi)


def half_written(**storage):
    return with_x(
        lambda file: file.create_dataset("x", X.shape, "f8", **storage).write_direct(X[:2000], None, np.s_[:2000])
    )


def chunk_lost_from_index():
    """The index says that the second chunk of /phi starts at 1500, as the fourth does. HDF5 then reads zeros."""
    write_minimal("bad.h5", X, PHI, chunks=(500,))
    data = Path("bad.h5").read_bytes()
    position = data.index((500).to_bytes(8, "little"), data.rindex(b"TREE"))
    Path("bad.h5").write_bytes(data[:position] + (1500).to_bytes(8, "little") + data[position + 8 :])


def virtual(file):
    layout = h5py.VirtualLayout(X.shape, "f8")
    layout[:] = h5py.VirtualSource("samples.h5", "x", X.shape)
    file.create_virtual_dataset("x", layout)


def linked_twice(file):
    file.update(other=h5py.ExternalLink("samples.h5", "/"), x=h5py.SoftLink("/other/x"))


BAD_SAMPLES = {
    "missing": (lambda: None, "no such file"),
    "folder": (lambda: os.mkdir("bad.h5"), "is a folder"),
    "pipe": (lambda: os.mkfifo("bad.h5"), "is a pipe"),
    "no bytes": (lambda: Path("bad.h5").touch(), "is empty"),
    "no samples": (with_values(X[:0], PHI[:0]), "no samples"),
    "text": (lambda: shutil.copy("notes.txt", "bad.h5"), "not an HDF5 file"),
    "foreign": (edited(lambda file: file.attrs.clear()), "not a qhtcli file"),
    "truncated": (with_bytes("samples.h5", lambda data: data[: len(data) // 2]), "truncated"),
    "last byte lost": (with_bytes("samples.h5", lambda data: data[:-1]), "truncated"),
    "corrupted x": (flipped("samples.h5", "x"), "/x is corrupted"),
    "corrupted phi": (flipped("samples.h5", "phi"), "/phi is corrupted"),
    "corrupted header": (with_bytes("samples.h5", lambda data: data.replace(b"efficiency", b"efficiencz")), "damaged"),
    "corrupted index": (chunk_lost_from_index, "chunks of /phi is corrupted"),
    "newer": (edited(lambda file: file.attrs.modify("format_version", 99)), "Upgrade qhtcli"),
    "no version": (edited(lambda file: file.attrs.pop("format_version")), "format_version is missing"),
    "efficiency in percent": (edited(lambda file: file.attrs.create("efficiency", 85)), "efficiency is 85"),
    "no x": (edited(lambda file: file.pop("x")), "no dataset /x"),
    "unequal": (with_values(phi=PHI[1:]), "differ in length (4,000 and 3,999)"),
    "complex": (with_values(X + 0j), "complex128"),
    "counts": (with_values((1000 * X).astype("i2")), "int16"),
    "strings": (with_values(phi=PHI.astype("S")), "/phi is of the type"),
    "matrix": (with_values(X.reshape(-1, 2)), "shape (2000, 2)"),
    "scalar": (with_values(1.0), "shape ()"),
    "group": (with_x(lambda file: file.create_group("x")), "not a dataset"),
    "nan": (with_values(np.append(X[1:], np.nan)), "finite"),
    "infinite phase": (with_values(phi=np.append(np.inf, PHI[1:])), "finite"),
    "never written": (with_x(lambda file: file.create_dataset("x", X.shape, "f8")), "never written"),
    "chunks never written": (half_written(chunks=(500,)), "never written"),
    "tail never written": (half_written(), "never written"),
    "external link": (with_x(lambda file: file.update(x=h5py.ExternalLink("samples.h5", "x"))), "another file"),
    "link to a link": (with_x(linked_twice), "another file"),
    "virtual": (with_x(virtual), "another file"),
    "external storage": (
        with_x(lambda file: file.create_dataset("x", data=X, external=[("x.raw", 0, X.nbytes)])),
        "another file",
    ),
}

BAD_RESULTS = {
    "truncated": (with_bytes("result.h5", lambda data: data[:-100]), "truncated"),
    "corrupted": (flipped("result.h5", "rho/value"), "checksum"),
    "newer": (edited(lambda file: file.attrs.modify("format_version", 99), "result.h5"), "Upgrade qhtcli"),
    "incomplete": (edited(lambda file: file.pop("rho"), "result.h5"), "damaged"),
    "enormous": (edited(lambda file: file.create_dataset("rho/more", (10**6, 10**6), "f8"), "result.h5"), "declares"),
}


@pytest.mark.parametrize(("make", "cause"), BAD_SAMPLES.values(), ids=BAD_SAMPLES)
def test_a_bad_sample_file(refusal, make, cause):
    make()
    for command in READERS:
        message = refusal(*command)
        assert "bad.h5" in message
        assert cause in message


@pytest.mark.parametrize(("make", "cause"), BAD_RESULTS.values(), ids=BAD_RESULTS)
def test_a_bad_result(refusal, make, cause):
    make()
    for command in [("optimize", "bad.h5", "-o", "old.h5"), ("report", "result.h5", "bad.h5")]:
        message = refusal(*command)
        assert "bad.h5" in message
        assert cause in message


@pytest.mark.slow
def test_the_sound_file_behind_these_faults_is_accepted(run):
    write_minimal("bad.h5", X, PHI)
    assert [run(*command).exit_code for command in READERS] == [0, 0, 0]


def test_a_result_is_not_taken_for_samples(refusal):
    assert "result.h5 is a result, not a sample file" in refusal("reconstruct", "result.h5", "-o", "old.h5")


@pytest.mark.slow
def test_damage_on_which_hdf5_would_loop_for_ever():
    data = Path("samples.h5").read_bytes()
    first_object = data.index(b"GCOL") + 16
    Path("bad.h5").write_bytes(data[:first_object] + bytes(16) + data[first_object + 16 :])
    outcome = run_process("report", "bad.h5")
    assert outcome.returncode == 1
    assert "bad.h5 is damaged" in outcome.stderr


@pytest.mark.slow
def test_a_file_that_is_still_being_written(run, refusal):
    write_minimal("bad.h5", X, PHI)
    recorder = "import h5py, sys; file = h5py.File('bad.h5', 'r+'); print(flush=True); sys.stdin.read(); file.close()"
    with subprocess.Popen([sys.executable, "-c", recorder], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        for command in READERS:
            assert "bad.h5 is still being written" in refusal(*command)
    assert run(*READERS[0]).exit_code == 0


@pytest.mark.parametrize("dataset", ["x", "phi"])
def test_samples_that_changed_since_their_result(refusal, dataset):
    with h5py.File("samples.h5", "r+") as file:
        file[dataset][1234] += 1e-9
    message = refusal("optimize", "result.h5", "-o", "old.h5")
    assert "samples.h5" in message
    assert "changed" in message


def test_samples_that_moved(run, refusal):
    os.rename("samples.h5", "moved.h5")
    assert "--samples" in refusal("optimize", "result.h5", "-o", "old.h5")
    assert run("report", "result.h5").exit_code == 0
    assert run("optimize", "result.h5", "--samples", "moved.h5", "-o", "best.h5").exit_code == 0
