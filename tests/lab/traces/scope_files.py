"""Writers of each oscilloscope's format. Each stores COUNTS so that a reader must find GAIN·counts + OFFSET volts."""

import struct
from functools import partial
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


def keysight_bin(path, counts=COUNTS, others=(), labels="1234", signature=b"AG10", x_unit=2):
    """A waveform for each segment of channel 1, and then of the `others`. Rigol's version 03 has 64-bit sizes."""
    body, channels, size = b"", (counts, *others), "Q" if signature == b"RG03" else "I"
    for label, segments in zip(labels, channels, strict=False):
        for index, segment in enumerate(volts(segments).astype("<f4"), len(segments) > 1):
            waveform = bytearray(140)
            struct.pack_into("<4I", waveform, 0, 140, 1, 1, len(segment))
            struct.pack_into("<2dI", waveform, 32, INTERVAL, START if signature[:2] == b"AG" else -START, x_unit)
            struct.pack_into("<16s8xI", waveform, 112, label.encode(), index)
            buffer = struct.Struct("<Ihh" + size)
            body += waveform + buffer.pack(buffer.size, 1, 4, segment.nbytes) + segment.tobytes()
    Path(path).write_bytes(signature + struct.pack(f"<{size}I", 12 + len(body), sum(map(len, channels))) + body)


rigol_01 = partial(keysight_bin, labels=[""] * 4, signature=b"RG01")
rigol_03 = partial(keysight_bin, labels=["CH1", "CH2"], signature=b"RG03")


def keysight_h5(path, counts=COUNTS):
    with h5py.File(path, "w") as file:
        group = file.create_group("Waveforms/Channel 1")
        group.attrs.update(YInc=GAIN, YOrg=OFFSET, YReference=128, XInc=INTERVAL, XOrg=START)
        for number, segment in enumerate(counts, 1):
            group[f"Channel 1 Seg{number}Data"] = segment


def tdms(path, counts=COUNTS):
    with TdmsWriter(str(path)) as writer:
        for part in np.array_split(volts(counts).ravel(), 3):
            properties = {"wf_increment": INTERVAL, "wf_start_offset": START}
            writer.write_segment([ChannelObject("run", "detector", part, properties)])


def tdms_by_hand(path, channels, chunk, interleaved=False, note=b"", scale=None, closed=True):
    """One segment of float32 channels "0", "1", …, in chunks of `chunk` values. `scale` is a type for the first."""

    def text(content):
        return struct.pack("<I", len(content)) + content

    def properties(**texts):
        items = [text(key.encode()) + struct.pack("<I", 0x20) + text(value) for key, value in texts.items()]
        return struct.pack("<I", len(items)) + b"".join(items)

    metadata = struct.pack("<I", len(channels))
    for number in range(len(channels)):
        scaling = {"NI_Scale[0]_Scale_Type": scale} if scale and not number else {}
        metadata += (
            text(b"/'run'/'%d'" % number) + struct.pack("<3IQ", 20, 9, 1, chunk) + properties(note=note, **scaling)
        )
    chunks = np.split(np.array(channels, "<f4"), range(chunk, len(channels[0]), chunk), axis=1)
    data = b"".join((part.T if interleaved else part).tobytes() for part in chunks)
    lead_in = struct.pack("<IIqQ", 14 | 32 * interleaved, 4713, len(metadata + data) if closed else -1, len(metadata))
    Path(path).write_bytes(b"TDSm" + lead_in + metadata + data)


WRITERS = {"a.trc": lecroy, "a.wfm": wfm, "a.isf": isf, "a.bin": keysight_bin, "a.h5": keysight_h5, "a.tdms": tdms}
RIGOL = {"rg01.bin": rigol_01, "rg03.bin": rigol_03}
ONE_RECORD = ("a.isf", "a.tdms")
