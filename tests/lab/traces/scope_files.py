"""Writers of each oscilloscope's format. Each stores COUNTS so that a reader must find GAIN·counts + OFFSET volts."""

import struct
from pathlib import Path

import h5py
import numpy as np
from nptdms import ChannelObject, TdmsWriter

from benchmarks.trace_apparatus import write_lecroy

GAIN, OFFSET, INTERVAL, START = 2.0**-9, 0.25, 2e-9, -40e-9
COUNTS = np.random.default_rng(0).integers(-100, 100, (12, 30)).astype("i2")


def volts(counts):
    return GAIN * counts.astype(float) + OFFSET


def lecroy(path, counts=COUNTS, interval=INTERVAL, gain=GAIN, offset=OFFSET, start=START, channel=1):
    write_lecroy(path, counts, gain, interval, offset=-offset, start=start, channel=channel)


def wfm(path, counts=COUNTS, summary=False):
    """FastFrame, with 16 points of padding at each end of a frame. A summary frame follows the others."""
    order, size = ">" if counts.dtype.byteorder == ">" else "<", counts.dtype.itemsize
    frames = np.pad(counts, ((0, int(summary)), (16, 16)), constant_values=111).astype(counts.dtype)
    header = bytearray(838 + 54 * (len(frames) - 1))
    header[:10], header[15] = (b"\x0f\x0f" if order == "<" else b"\xf0\xf0") + b":WFM#003", size
    fields = [("I", 16, len(header)), ("I", 72, len(frames) - 1), ("H", 154, summary), ("d", 168, GAIN)]
    fields += [("d", 176, OFFSET), ("I", 240, {1: 7, 2: 0}[size]), ("d", 488, INTERVAL), ("d", 496, START)]
    fields += [("I", 822, 16 * size), ("I", 826, (16 + counts.shape[1]) * size), ("I", 830, frames[0].nbytes)]
    for code, position, value in fields:
        struct.pack_into(order + code, header, position, value)
    Path(path).write_bytes(header + frames.tobytes())


def isf(path, counts=COUNTS):
    curve = (counts.ravel() + 7).astype(">i2").tobytes()
    header = (
        f':WFMPRE:BYT_NR 2;BN_FMT RI;BYT_OR MSB;WFID "Ch1, DC coupling";NR_PT {counts.size};PT_FMT Y;XINCR {INTERVAL};'
        f"XZERO {START};PT_OFF 0;YMULT {GAIN};YOFF 7;YZERO {OFFSET};:CURVE #{len(str(len(curve)))}{len(curve)}"
    )
    Path(path).write_bytes(header.encode() + curve)


def keysight_bin(path, counts=COUNTS, others=()):
    """A waveform for each segment of channel 1, and then of the `others`."""
    body, channels = b"", (counts, *others)
    for number, segments in enumerate(channels, 1):
        for segment in volts(segments).astype("<f4"):
            waveform = bytearray(140)
            struct.pack_into("<4I", waveform, 0, 140, 1, 1, len(segment))
            struct.pack_into("<2d", waveform, 32, INTERVAL, START)
            waveform[112] = ord(str(number))
            body += waveform + struct.pack("<IhhI", 12, 1, 4, segment.nbytes) + segment.tobytes()
    Path(path).write_bytes(b"AG10" + struct.pack("<2I", 12 + len(body), sum(map(len, channels))) + body)


def keysight_h5(path, counts=COUNTS):
    with h5py.File(path, "w") as file:
        group = file.create_group("Waveforms/Channel 1")
        group.attrs.update(YInc=GAIN, YOrg=OFFSET, XInc=INTERVAL, XOrg=START)
        for number, segment in enumerate(counts, 1):
            group[f"Channel 1 Seg{number}Data"] = segment


def tdms(path, counts=COUNTS):
    with TdmsWriter(str(path)) as writer:
        for part in np.array_split(volts(counts).ravel(), 3):
            properties = {"wf_increment": INTERVAL, "wf_start_offset": START}
            writer.write_segment([ChannelObject("run", "detector", part, properties)])


WRITERS = {"a.trc": lecroy, "a.wfm": wfm, "a.isf": isf, "a.bin": keysight_bin, "a.h5": keysight_h5, "a.tdms": tdms}
ONE_RECORD = ("a.isf", "a.tdms")
