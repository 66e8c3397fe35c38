"""Every format of traces gives the volts that were stored, and a damaged file gives values or our own error."""

import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from qhtcli import QhtError, read_traces
from tests.lab.traces import scope_files
from tests.lab.traces.scope_files import COUNTS, INTERVAL, ONE_RECORD, START, WRITERS, volts


@pytest.mark.parametrize("name", WRITERS)
def test_volts_and_times(name):
    WRITERS[name](name)
    traces = read_traces(name)
    assert np.array_equal(traces.values, volts(COUNTS.reshape(1, -1) if name in ONE_RECORD else COUNTS))
    assert (traces.interval, traces.start) == (INTERVAL, START)


@pytest.mark.parametrize("dtype", ["i1", "<i2", ">i2"])
@pytest.mark.parametrize("name", ["a.trc", "a.wfm"])
def test_word_sizes_and_byte_orders(name, dtype):
    WRITERS[name](name, COUNTS.astype(dtype))
    assert np.array_equal(read_traces(name).values, volts(COUNTS))


def test_a_summary_frame_is_no_segment():
    scope_files.wfm("a.wfm", summary=True)
    assert np.array_equal(read_traces("a.wfm").values, volts(COUNTS))


def test_the_format_is_told_from_the_bytes():
    scope_files.lecroy("C1Trace.000")
    assert np.array_equal(read_traces("C1Trace.000").values, volts(COUNTS))


def test_channels_of_one_file():
    scope_files.keysight_bin("a.bin", others=[-COUNTS])
    for channel in (2, "2", "CH2", "Channel 2"):
        assert np.array_equal(read_traces("a.bin", channel).values, volts(-COUNTS))
    with pytest.raises(QhtError, match=r'a.bin holds the channels "1".*"2". Choose'):
        read_traces("a.bin")
    with pytest.raises(QhtError, match=r'a.bin has no channel "3"'):
        read_traces("a.bin", 3)


def test_channels_in_files_of_their_own():
    scope_files.lecroy("C1run00000.trc")
    scope_files.lecroy("C3run00000.trc", -COUNTS, channel=3)
    assert np.array_equal(read_traces("C1run00000.trc", "C3").values, volts(-COUNTS))
    with pytest.raises(QhtError, match="no file of that channel lies beside it"):
        read_traces("C1run00000.trc", 2)


def _hdf5(path, values):
    with h5py.File(path, "w") as file:
        file.create_dataset("scope/traces", data=values, compression="gzip")


MATRICES = {
    "a.npy": np.save,
    "fortran.npy": lambda path, values: np.save(path, np.asfortranarray(values)),
    "a.npz": lambda path, values: np.savez_compressed(path, traces=values),
    "a.mat": lambda path, values: savemat(path, {"traces": values, "note": "run 7"}),
    "a.hdf5": _hdf5,
    "a.csv": lambda path, values: np.savetxt(path, values, delimiter=","),
    "a.txt.gz": np.savetxt,
}


@pytest.mark.parametrize("name", MATRICES)
def test_a_matrix_has_a_segment_in_each_row(name):
    MATRICES[name](name, volts(COUNTS))
    traces = read_traces(name)
    assert np.array_equal(traces.values, volts(COUNTS))
    assert traces.interval is None


def test_text_beside_a_time_axis():
    table = np.c_[2 * np.arange(COUNTS.size) - 40, 1000 * volts(COUNTS).ravel()]
    np.savetxt("a.csv", table, delimiter=",", header="Time (ns),Ampl (mV)", comments="")
    traces = read_traces("a.csv")
    assert np.allclose(traces.values, volts(COUNTS).reshape(1, -1))
    assert (traces.interval, traces.start) == pytest.approx((INTERVAL, START), rel=1e-9, abs=0)


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused(name):
    WRITERS[name](name)
    Path(name).write_bytes(Path(name).read_bytes()[:-50])
    with pytest.raises(QhtError, match=f"{name}.*truncated"):
        read_traces(name)


@pytest.mark.parametrize(
    ("name", "known", "unknown"),
    [
        ("a.trc", b"LECROY_2_3", b"LECROY_9_0"),
        ("a.wfm", b"WFM#003", b"WFM#001"),
        ("a.bin", b"AG10", b"AG77"),
        ("a.tdms", (4712).to_bytes(4, "little"), (4800).to_bytes(4, "little")),
    ],
)
def test_an_unknown_version_is_refused(name, known, unknown):
    WRITERS[name](name)
    Path(name).write_bytes(Path(name).read_bytes().replace(known, unknown, 1))
    with pytest.raises(QhtError, match=f"{name} is in the .* version"):
        read_traces(name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "header"), [("a.trc", 357), ("a.wfm", 838), ("a.isf", 190), ("a.bin", 164), ("a.tdms", 170)]
)
def test_any_header_gives_values_or_our_error_in_bounded_memory(name, header):
    WRITERS[name](name)
    read_traces(name)  # Whatever is imported on first use is not counted.
    sound, rng, refusals = Path(name).read_bytes(), np.random.default_rng(1), []
    tracemalloc.start()
    try:
        for _ in range(200):
            data = bytearray(sound)
            for position in rng.integers(0, header - 4, rng.integers(1, 6)):
                size = int(rng.choice([1, 4]))
                data[position : position + size] = (bytes(size), b"\xff" * size, rng.bytes(size))[rng.integers(3)]
            Path(name).write_bytes(data)
            try:
                assert 0 < read_traces(name).values.size <= len(data)
            except QhtError as error:
                refusals.append(str(error))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0 < len(refusals) < 200
    assert all(name in message for message in refusals)
    assert peak < 20e6
