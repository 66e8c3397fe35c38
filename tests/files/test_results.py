"""The result file."""

import dataclasses
import os
from collections.abc import Mapping
from dataclasses import replace
from math import nan
from pathlib import Path

import h5py
import numpy as np
import pytest

from qhtcli.core import result as types
from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice
from qhtcli.core.result import Histogram
from qhtcli.files.results import read_result, write_result
from qhtcli.files.schemas.result import INTEGER, RESULT, Stored, group
from qhtcli.files.tree import read_tree, tree_digest
from tests.helpers import ROOT

ODD_NAMES = ["operator:a/b%2F.npy", "x:phase=30°", "operator:caf\udce9.npy", "moment:2,1"]


def full_result(dim=3, samples="data/run.h5"):
    """A result in which no field is None."""
    rng = np.random.default_rng(0)

    def real(*shape):
        return rng.normal(size=shape)

    def square():
        return np.where(np.eye(dim, k=1), nan, real(dim, dim))

    choice = np.full((dim, dim), "III/10")
    rho = types.MatrixEstimate(square() + 1j * square(), *(square() for _ in range(5)), choice, square())
    estimate = types.Estimate(1 - 2j, 0.1, 0.2, 0.3, 0.4, 0.5, "I/3", -0.6, 2)
    observables = {"n": types.Estimate(np.float64(1.5), nan), "a": estimate} | dict.fromkeys(ODD_NAMES, estimate)
    sparse = np.eye(900, 20, dtype=complex)
    return types.Result(
        method="adaptive",
        samples=np.int64(10**12),
        efficiency=0.9,
        vacuum_variance=0.5,
        phase_design="fixed",
        phase_summary="6 phases, 30° apart",
        rho=rho,
        observables=observables,
        warnings=(Notice("offset", "⟨x⟩ is off"), Notice("drift", "long " * 20_000)),
        histogram=Histogram(np.arange(6).reshape(2, 3), real(3), 0.125, real(2), real(2), real(2)),
        settings=types.Settings(
            dim,
            tuple(ODD_NAMES),
            {"../a/b.npy": real(2, 2), ".": real(2)},
            0.9,
            "fixed",
            "adaptive",
            "I",
            3,
            0,
            2**127,
            0.01,
        ),
        inputs=(types.Input(samples, 10**12, "abc", {"seed": str(2**100), "options": {"phases": None}}),),
        consistency=types.Consistency(3.5, 4, 0.48),
        plain=types.Estimates(types.MatrixEstimate(square() + 0j, square(), square()), observables),
        coefficients=types.Coefficients(np.ones((20, 2), int), ("rho[0,0]", *ODD_NAMES), sparse, 1j * sparse),
        likelihood=types.Likelihood(
            0.05, 17, real(4, dim, dim) + 0j, {"purity": estimate}, real(dim, dim) + 0j, real(2, dim, dim) + 0j
        ),
        provenance={"command": "qhtcli optimize 'a b.h5'", "options": {"dim": dim}},
        merit={"purity": estimate, "min_variance_db": types.Estimate(-3.0, 0.1)},
        gaussian=types.GaussianFit(real(2), real(2, 2), real(5, 5)),
        noise=types.NoiseCurve(real(6), real(6), real(6), real(3), real(3, 3)),
        efficiency_error=0.02,
        labels={"pump": "20 mW", "a/b": "30°"},
        track_states=real(5, dim, dim) + 0j,
        phase_note="The origin is a convention.",
        correlation=types.Widening(0.5, 1.7, 1.3),
        shots=types.ShotSummary(
            real(4), real(4), real(4, 4), real(4, 4), 0.2, True, {"moment:0,1": estimate}, 5, 1e7, "Round."
        ),
    )


def assert_same(found, expected):
    if dataclasses.is_dataclass(expected):
        assert type(found) is type(expected)
        assert_same(vars(found), vars(expected))
    elif isinstance(expected, Mapping):
        assert list(found) == list(expected)
        for key in expected:
            assert_same(found[key], expected[key])
    elif isinstance(expected, np.ndarray):
        assert found.shape == expected.shape
        assert found.dtype.kind == expected.dtype.kind
        np.testing.assert_array_equal(found, expected)
    else:
        assert type(found) is type(expected.item() if isinstance(expected, np.generic) else expected)
        np.testing.assert_equal(found, expected)


@pytest.fixture(autouse=True)
def _in_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("dim", [0, 1, 3])
def test_every_field_comes_back(dim):
    result = full_result(dim)
    write_result("r.h5", result)
    assert_same(read_result("r.h5"), result)


@pytest.mark.parametrize("method", ["kernel", "adaptive", "maxlik"])
def test_all_that_the_first_release_stored_is_written_again_under_the_same_names(method):
    path = ROOT / f"tests/data/{method}.h5"
    with h5py.File(path) as file:
        stored = read_tree(file, method)
    for name in ("format", "format_version", "checksum"):
        del stored[name]

    def restricted(new, old):
        return {key: restricted(new[key], old[key]) for key in old} if isinstance(old, dict) else new

    assert tree_digest(restricted(RESULT.encode(RESULT.decode(stored)), stored)) == tree_digest(stored)


def test_the_example_leaves_no_field_at_its_default():
    """So a field that the schema forgets cannot come back by default."""

    def check(record):
        for field in dataclasses.fields(record):
            value = getattr(record, field.name)
            default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
            assert isinstance(value, np.ndarray) or value != default, field.name
            if dataclasses.is_dataclass(value) and field.name != "plain":
                check(value)

    check(full_result())
    check(full_result().observables["a"])


def test_a_fit_of_the_first_release_gives_its_merit_and_can_be_told_from_a_new_one():
    old = read_result(ROOT / "tests/data/maxlik.h5")
    assert old.merit == old.likelihood.merit
    assert len(old.merit) == 7
    assert old.likelihood.drawn_from is None
    assert read_result(ROOT / "tests/data/kernel.h5").merit == {}


def test_a_renamed_field_keeps_its_name_in_the_file():
    renamed = dataclasses.make_dataclass("Renamed", ["degrees_of_freedom", ("added_later", int, 7)])
    encoding = group(renamed, Stored("dof", INTEGER, field="degrees_of_freedom"), Stored("added_later", INTEGER))
    assert encoding.encode(renamed(4, None)) == {"dof": 4}
    assert encoding.decode({"dof": 4, "unknown": 1}) == renamed(4, 7)


def test_absent_parts_stay_absent():
    result = full_result()
    bare = replace(result, consistency=None, plain=None, coefficients=None, likelihood=None, warnings=(), provenance={})
    bare = replace(bare, settings=types.Settings(), histogram=replace(result.histogram, phases=None), phase_summary="")
    write_result("r.h5", bare)
    assert_same(read_result("r.h5"), bare)


def test_plain_h5py_finds_the_values():
    result = dataclasses.replace(full_result(), shots=None)
    write_result("r.h5", result)
    with h5py.File("r.h5") as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("qhtcli-result", 1)
        assert file["rho/value"][2, 0] == result.rho.value[2, 0]
        assert file["observables/a"].attrs["value"] == 1 - 2j
        assert "operator:a%2Fb%252F.npy" in file["observables"]


def test_samples_are_found_after_the_project_has_moved(monkeypatch):
    Path("project/out").mkdir(parents=True)
    write_result("project/out/r.h5", full_result(samples=os.path.abspath("project/data/run.h5")))
    os.rename("project", "moved")
    assert read_result("moved/out/r.h5").inputs[0].name == "moved/data/run.h5"
    monkeypatch.chdir("moved/out")
    assert Path(read_result("r.h5").inputs[0].name).resolve() == Path("../data/run.h5").resolve()


@pytest.mark.slow
def test_samples_are_found_through_links():
    Path("deep/down/out").mkdir(parents=True)
    Path("out").symlink_to("deep/down/out")
    Path("latest.h5").symlink_to("out/r.h5")
    write_result("out/r.h5", full_result(samples="run.h5"))
    write_result("out/up.h5", full_result(samples="out/../run.h5"))
    assert read_result("out/r.h5").inputs[0].name == read_result("latest.h5").inputs[0].name == "run.h5"
    assert read_result("out/up.h5").inputs[0].name == "deep/down/run.h5"


@pytest.mark.parametrize(
    "edit",
    [
        lambda file: file["rho/error_real"].write_direct(np.zeros((3, 3))),
        lambda file: file["observables/n"].attrs.modify("value", 2.5),
        lambda file: file.pop("consistency"),
        lambda file: file.attrs.pop("checksum"),
    ],
)
def test_an_edited_result_is_refused(edit):
    write_result("r.h5", full_result())
    with h5py.File("r.h5", "r+") as file:
        edit(file)
    with pytest.raises(QhtError, match=r"r\.h5 is damaged or was edited"):
        read_result("r.h5")


@pytest.mark.slow
def test_no_flipped_byte_changes_a_value_silently():
    result = replace(full_result(), warnings=(), plain=None, coefficients=None, likelihood=None)
    write_result("r.h5", result)
    image = np.fromfile("r.h5", np.uint8)
    refused = 0
    for position in np.random.default_rng(1).choice(np.flatnonzero(image), 60):
        damaged = image.copy()
        damaged[position] ^= 0x10
        damaged.tofile("bad.h5")
        try:
            assert_same(read_result("bad.h5"), result)
        except QhtError:
            refused += 1
    assert refused > 30
