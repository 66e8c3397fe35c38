"""The sample file, as we write it and as a lab's own script does."""

import pickle

import h5py
import numpy as np
import pytest

from qhtcli.estimation.notices import Notice
from qhtcli.estimation.source import BLOCK, SampleInfo
from qhtcli.files.samples import open_samples, write_samples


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
