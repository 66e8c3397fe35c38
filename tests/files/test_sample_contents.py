"""What a sample file holds besides x and φ, and the format version that each kind of content needs."""

from dataclasses import asdict, replace

import h5py
import numpy as np
import pytest

from qhtcli.core.errors import QhtError
from qhtcli.core.samples import BLOCK, ArraySource, PhaseTracks, SampleInfo, ScanOverview, TemporalMode
from qhtcli.files.samples import open_samples, write_source

X = np.random.default_rng(1).normal(0, 0.5, BLOCK + 10)
MODE = TemporalMode(np.array([0.6, 0.8]), np.array([2.0, np.nan]), np.ones(2), -1e-9, None, "given")
OVERVIEW = ScanOverview(len(X) + 5, np.array([[5, len(X) + 5]]), *np.arange(10.0).reshape(5, 2))
TRACKS = PhaseTracks(
    np.array([0, len(X) - 1]), np.ones((5, 2), np.float32), True, "variance", "time", -1, "a ramp", OVERVIEW
)


@pytest.mark.parametrize(
    ("info", "version"),
    [
        (SampleInfo(labels={"power": "20 µW"}), 1),
        (SampleInfo(mode=MODE), 1),
        (SampleInfo(efficiency=0.8, efficiency_error=0.02), 2),
        (SampleInfo(tracks=TRACKS), 2),
    ],
)
def test_info_returns_whole_in_the_oldest_version_that_is_safe(tmp_path, info, version):
    write_source(tmp_path / "s.h5", ArraySource(X, X, info))
    np.testing.assert_equal(asdict(open_samples(tmp_path / "s.h5").info), asdict(info))
    with h5py.File(tmp_path / "s.h5") as file:
        assert file.attrs["format_version"] == version


def test_voltage_and_fringe_survive_a_copy(tmp_path):
    write_source(tmp_path / "a.h5", ArraySource(X, None, piezo=2 * X, fringe=3 * X))
    write_source(tmp_path / "b.h5", open_samples(tmp_path / "a.h5"))
    with h5py.File(tmp_path / "b.h5") as file:
        assert file.attrs["format_version"] == 2
        np.testing.assert_array_equal([file["piezo"], file["fringe"]], [2 * X, 3 * X])


def test_a_lab_s_own_use_of_the_new_names_in_version_1_is_passed_over(tmp_path):
    with h5py.File(tmp_path / "s.h5", "w") as file:
        file.attrs.update(format="qhtcli-samples", format_version=1, labels=[1, 2], efficiency_error="small")
        file.update({"x": X, "piezo": [1, 2], "mode": [0.5], "tracks/first": [1]})
    source = open_samples(tmp_path / "s.h5")
    assert (source.monitors, source.info) == ((), SampleInfo())


def test_edited_tracks_and_cut_samples_are_refused(tmp_path):
    source = ArraySource(X, X, SampleInfo(tracks=TRACKS))
    with pytest.raises(QhtError, match="changed after `track`"):
        write_source(tmp_path / "s.h5", replace(source, x=X[:100], phi=X[:100]))
    write_source(tmp_path / "s.h5", source)
    with h5py.File(tmp_path / "s.h5", "r+") as file:
        file["tracks/deviations"][0, 0] = 0
    with pytest.raises(QhtError, match="/tracks does not match its checksum"):
        open_samples(tmp_path / "s.h5")
