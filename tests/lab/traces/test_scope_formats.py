"""Every format of traces gives the volts that were stored, and a damaged file gives values or our own error."""

import struct
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from qhtcli import QhtError, QhtWarning, extract, import_files, read_traces
from qhtcli.lab.scopes import tdms
from tests.lab.traces import scope_files
from tests.lab.traces.scope_files import COUNTS, INTERVAL, ONE_RECORD, RIGOL, START, volts

WRITERS = scope_files.WRITERS | RIGOL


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


@pytest.mark.parametrize("segments", [1, 3, 12])
@pytest.mark.parametrize("labels", [["", ""], ["PD", "PD"]])
@pytest.mark.parametrize("signature", [b"AG10", b"RG01", b"RG03"])
def test_the_segments_index_tells_channels_with_one_label_apart(signature, labels, segments):
    scope_files.keysight_bin("a.bin", COUNTS[:segments], [-COUNTS[:segments]], labels, signature)
    for channel, sign in ((1, 1), (2, -1)):
        assert np.array_equal(read_traces("a.bin", channel).values, volts(sign * COUNTS[:segments]))


def test_two_curves_with_one_label_are_two_channels():
    scope_files.isf("first.isf")
    scope_files.isf("second.isf", -COUNTS)
    Path("a.isf").write_bytes(Path("first.isf").read_bytes() + b";" + Path("second.isf").read_bytes())
    assert np.array_equal(read_traces("a.isf", 2).values.ravel(), volts(-COUNTS).ravel())
    with pytest.raises(QhtError, match="Choose the detector's"):
        read_traces("a.isf")


def patch(name, position, content):
    data = bytearray(Path(name).read_bytes())
    data[position : position + len(content)] = content
    Path(name).write_bytes(data)


@pytest.mark.parametrize(
    ("counts", "valid", "kept", "start"),
    [(COUNTS, (0, 159), COUNTS[:5], START), (COUNTS[:1], (2, 19), COUNTS[:1, 2:20], START + 2 * INTERVAL)],
)
def test_lecroys_padding_is_left_out(counts, valid, kept, start):
    scope_files.lecroy("a.trc", counts)
    patch("a.trc", 11 + 124, struct.pack("<2i", *valid))
    traces = read_traces("a.trc")
    assert np.array_equal(traces.values, volts(kept))
    assert traces.start == start


@pytest.mark.parametrize("name", ["a.trc", "a.wfm", "a.isf", "a.bin", "a.h5"])
def test_an_fft_is_no_trace(name):
    WRITERS[name](name)
    if name == "a.isf":
        Path(name).write_bytes(Path(name).read_bytes().replace(b"XINCR", b'XUNIT "Hz";XINCR'))
    elif name == "a.h5":
        with h5py.File(name, "a") as file:
            file["Waveforms/Channel 1"].attrs["XUnits"] = np.bytes_("Hertz")
    else:
        patch(name, *{"a.trc": (11 + 244, b"Hz"), "a.wfm": (768, b"\1"), "a.bin": (12 + 48, b"\6")}[name])
    if name != "a.h5":
        with pytest.raises(QhtError, match=r"FFT.*qhtcli spectrum"):
            import_files(name, vacuum_variance=1, phases="none")
    with pytest.raises(QhtError, match=f"{name} holds an oscilloscope's FFT.*qhtcli spectrum"):
        read_traces(name)


@pytest.mark.parametrize(
    "layout",
    [
        {"chunk": 360, "note": "5 µW".encode("cp1252")},
        {"chunk": 100},
        {"chunk": 100, "interleaved": True},
        {"chunk": 360, "scale": b"Unheard-of"},
    ],
    ids=["a Windows text", "a short last chunk", "interleaved", "another channel's scale"],
)
def test_a_sound_tdms_file_that_the_library_remarks_on(layout, capfd):
    scope_files.tdms_by_hand("a.tdms", [-COUNTS.ravel(), COUNTS.ravel()], **layout)
    assert np.array_equal(read_traces("a.tdms", "1").values[0], COUNTS.ravel())
    assert not capfd.readouterr().err


@pytest.mark.parametrize(("layout", "message"), [({"closed": False}, "was not closed"), ({"scale": b"X"}, "a scale")])
def test_a_tdms_file_that_is_read_with_a_warning(layout, message):
    scope_files.tdms_by_hand("a.tdms", [COUNTS.ravel()], 120, **layout)
    with pytest.warns(QhtWarning, match=message):
        assert np.array_equal(read_traces("a.tdms").values[0], COUNTS.ravel())


def test_an_interleaved_tdms_file_streams_or_is_refused(monkeypatch):
    monkeypatch.setattr(tdms, "_PIECE_BYTES", 300)
    monkeypatch.setattr(tdms, "_CHUNK_BYTES", 1000)
    scope_files.tdms_by_hand("a.tdms", [COUNTS.ravel(), -COUNTS.ravel()], 50, interleaved=True)
    assert np.array_equal(read_traces("a.tdms", "0").values[0], COUNTS.ravel())
    scope_files.tdms_by_hand("a.tdms", [COUNTS.ravel(), -COUNTS.ravel()], 360, interleaved=True)
    with pytest.raises(QhtError, match=r"a.tdms interleaves its channels in chunks of over"):
        read_traces("a.tdms", "0")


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


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("name", ["a.npz", "a.mat"])
def test_a_time_axis_says_which_way_the_segments_run(name, order):
    def read(values, **axis):
        arrays = {"volts": np.array(values, order=order), **axis}
        np.savez(name, **arrays) if name == "a.npz" else savemat(name, arrays)
        return read_traces(name)

    traces = read(COUNTS.T, t=START + INTERVAL * np.arange(30))
    assert np.array_equal(traces.values, COUNTS)
    assert (traces.interval, traces.start) == pytest.approx((INTERVAL, START), rel=1e-9, abs=0)
    triggers = np.cumsum(np.random.default_rng(1).exponential(1e-5, 12))
    assert np.array_equal(read(COUNTS, time=triggers).values, COUNTS)
    with pytest.warns(QhtWarning, match="Say which way with --series"):
        assert np.array_equal(read(COUNTS[:, :12], t=INTERVAL * np.arange(12)).values, COUNTS[:, :12])
    assert np.array_equal(read(COUNTS.T, t_axis=INTERVAL * np.arange(30)).values, COUNTS)

    # Where the times leave it open, noise of a finite bandwidth decides.
    noise = np.random.default_rng(2).normal(size=(60, 44))
    noise = sum(noise[:, n : n + 40] for n in range(4))
    assert np.array_equal(read(noise, time=0.01 * np.arange(60)).values, noise)
    assert np.array_equal(read(noise.T, time=4.0 * np.arange(40)).values, noise)
    assert np.array_equal(read(noise[:40], t=INTERVAL * np.arange(40)).values, noise[:40])


@pytest.mark.parametrize(
    "line",
    ["Sample Interval,1e-8", "# dt = 10 ns", "# Sampling rate: 100 MS/s", "Sample period (ns),10", "XInc;1,0E-08;s"],
)
def test_other_spellings_of_the_interval(line):
    np.savetxt("a.csv", volts(COUNTS).ravel(), header=f"{line}\nCH1", comments="")
    assert read_traces("a.csv").interval == pytest.approx(1e-8, rel=1e-12, abs=0)


def test_the_option_overrules_a_rate_whose_name_is_no_instruments():
    noise = np.random.default_rng(1).normal(size=(2, 40_000))
    for name, values in zip(("a.npz", "b.npz"), noise, strict=True):
        np.savez(name, volts=values, fs=1e8)
    options = {"vacuum": "b.npz", "segment": "40ns", "mode": "boxcar:start=0ns,stop=40ns", "phases": "none"}
    assert [len(extract("a.npz", sample_rate=rate, **options).x) for rate in (None, 5e7)] == [10_000, 20_000]


def test_a_channel_beside_a_few_segments_only_warns():
    np.save("a.npy", COUNTS)
    with pytest.warns(QhtWarning, match="would take all of it"):
        assert np.array_equal(read_traces("a.npy", 1).values, COUNTS)


@pytest.mark.parametrize("name", ["a.trc", "a.wfm", "a.isf", "a.bin"])
def test_import_says_what_an_oscilloscopes_file_holds(name):
    WRITERS[name](name)
    with pytest.raises(QhtError, match=f"{name} holds an oscilloscope's traces.*qhtcli extract"):
        import_files(name, vacuum_variance=1, phases="none")


@pytest.mark.parametrize("name", ["below.csv", "beside.csv", "tektronix.h5", "attribute.h5", "picoscope.mat"])
def test_the_interval_in_a_header(name):
    values = volts(COUNTS).ravel()
    if name == "below.csv":
        lines = [f"{n},{value}," for n, value in enumerate(values)]
        Path(name).write_text("\n".join(["X,CH1,Start,Increment,", f"Sequence,Volt,{START},{INTERVAL},", *lines]))
    elif name == "beside.csv":
        Path(name).write_text(
            "\n".join([f"CH1V,t0 ={START}s, tInc = {INTERVAL}s,", *(f"{value},," for value in values)])
        )
    elif name == "picoscope.mat":
        savemat(name, {"A": values, "Tinterval": INTERVAL, "Tstart": START, "Length": len(values)})
    else:
        with h5py.File(name, "w") as file:
            file["Data"] = values
            (file if name == "tektronix.h5" else file["Data"].attrs).update(Spacing=INTERVAL, StartTime=START)
    traces = read_traces(name)
    assert np.array_equal(traces.values, [values])
    assert (traces.interval, traces.start) == (INTERVAL, START)


@pytest.mark.parametrize("name", ["a.bin", "a.dat"])
def test_an_unknown_binary_format_is_first_to_be_exported(name):
    Path(name).write_bytes(b"SIGLENT" + COUNTS.tobytes())
    with pytest.raises(QhtError, match=f"{name} is in no format.*as CSV.*--dtype"):
        read_traces(name)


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
        ("rg03.bin", b"RG03", b"RG07"),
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
    ("name", "header"),
    [
        ("a.trc", 357),
        ("a.wfm", 838),
        ("a.isf", 190),
        ("a.bin", 164),
        ("a.tdms", 170),
        ("rg01.bin", 164),
        ("rg03.bin", 172),
    ],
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
