"""The sample file, as we write it and as a lab's own script does."""

import pickle

import h5py
import numpy as np
import pytest

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice
from qhtcli.core.samples import BLOCK, SampleInfo
from qhtcli.files.samples import open_samples, write_samples
from tests.helpers import coherent_samples, write_minimal


def read_all(source, start=0):
    blocks = [(x.copy(), None if phi is None else phi.copy()) for x, phi in source.blocks(start, source.size)]
    x, phi = zip(*blocks, strict=True)
    assert all(len(block) == BLOCK and block.dtype == np.float64 for block in x[:-1])
    return np.concatenate(x), np.concatenate(phi) if source.has_phases else None


@pytest.mark.parametrize("size", [1, 1000, BLOCK, 2 * BLOCK + 17])
@pytest.mark.parametrize("has_phases", [True, False])
def test_values_and_info_come_back_exactly(tmp_path, size, has_phases):
    x, phi = np.random.default_rng(size).normal(size=(2, size))
    info = SampleInfo(0.8, 0.5, 1e-3, 2e-3, (Notice("offset", "φ"),), {"inputs": ["caf\udce9.csv"] * 10_000})
    with write_samples(tmp_path / "s.h5", has_phases) as writer:
        for part in np.array_split(np.arange(size), 5):
            writer.append(x[part], phi[part] if has_phases else None)
        writer.info = info
    source = pickle.loads(pickle.dumps(open_samples(tmp_path / "s.h5")))
    assert (source.size, source.has_phases, source.info) == (size, has_phases, info)
    np.testing.assert_equal(read_all(source), (x, phi if has_phases else None))
    with h5py.File(tmp_path / "s.h5") as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("qhtcli-samples", 1)
        np.testing.assert_array_equal(file["x"], x)


@pytest.mark.parametrize(
    "storage",
    [
        {},
        {"dtype": "<f4"},
        {"dtype": ">f8"},
        {"dtype": ">f4", "chunks": (999,)},
        {"dtype": "f2", "maxshape": (None,)},
        {"chunks": (2 * BLOCK,), "compression": "gzip", "compression_opts": 1, "shuffle": True},
        {"compression": "lzf"},
        {"chunks": (BLOCK,), "fletcher32": True},
    ],
    ids=str,
)
def test_any_storage_of_a_minimal_file_is_read(tmp_path, storage):
    x, phi = coherent_samples(2 * BLOCK + 5)
    write_minimal(tmp_path / "s.h5", x, phi, **storage)
    source = open_samples(tmp_path / "s.h5")
    assert source.info == SampleInfo()
    stored = np.array([x, phi]).astype(storage.get("dtype", float))
    np.testing.assert_array_equal(read_all(source, BLOCK), stored[:, BLOCK:])


@pytest.mark.parametrize(
    ("name", "version", "efficiency"),
    [
        (np.bytes_("qhtcli-samples"), np.uint8(1), np.float32(0.75)),
        (np.array([b"qhtcli-samples"]), [1.0], [[0.75]]),
        (["qhtcli-samples"], "1", 0.75),
    ],
)
def test_attributes_as_other_languages_write_them(tmp_path, name, version, efficiency):
    write_minimal(tmp_path / "s.h5", coherent_samples()[0], None)
    with h5py.File(tmp_path / "s.h5", "r+") as file:
        file.attrs.update(format=name, format_version=version, efficiency=efficiency, provenance="scope 2")
    source = open_samples(tmp_path / "s.h5")
    assert (source.has_phases, source.info) == (False, SampleInfo(0.75, provenance={"note": "scope 2"}))


def test_our_file_may_be_edited_and_extended_through_hdf5(tmp_path):
    x, phi = coherent_samples(BLOCK + 100)
    with write_samples(tmp_path / "s.h5", True) as writer:
        writer.append(x[:-50], phi[:-50])
    x[7] += 1
    with h5py.File(tmp_path / "s.h5", "r+") as file:
        for key, values in {"x": x, "phi": phi}.items():
            file[key].resize(values.shape)
            file[key][:] = values
    np.testing.assert_array_equal(read_all(open_samples(tmp_path / "s.h5")), (x, phi))


def test_a_coarse_digitiser_is_not_taken_for_unwritten_space(tmp_path):
    x = np.round(np.random.default_rng(0).normal(size=BLOCK) * 0.8)
    assert np.mean(x == 0) > 0.4
    write_minimal(tmp_path / "s.h5", x, None)
    np.testing.assert_array_equal(read_all(open_samples(tmp_path / "s.h5"))[0], x)


def test_a_file_that_is_replaced_in_mid_run_is_refused(tmp_path):
    write_minimal(tmp_path / "s.h5", *coherent_samples())
    source = open_samples(tmp_path / "s.h5")
    write_minimal(tmp_path / "s.h5", *coherent_samples(5000))
    with pytest.raises(QhtError, match="changed while it was being read"):
        read_all(source)


def test_a_source_survives_a_change_of_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, phi = coherent_samples()
    write_minimal("s.h5", x, phi)
    source = open_samples("s.h5")
    monkeypatch.chdir("/")
    assert source.name == "s.h5"
    np.testing.assert_array_equal(read_all(source), (x, phi))


def test_no_samples_make_no_file(tmp_path):
    with pytest.raises(QhtError, match="no samples"), write_samples(tmp_path / "s.h5", True):
        pass
    assert list(tmp_path.iterdir()) == []
