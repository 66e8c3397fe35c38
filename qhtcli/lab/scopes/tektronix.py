"""Tektronix .wfm files of version 3, with FastFrame, and .isf files."""

import re
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.lab.scopes.channel import Channel, Channels, Header, checked, damaged, named_channels, not_against_time

_WFM_HEADER = 838
_WFM_TYPES = ("i2", "i4", "u4", "u8", "f4", "f8", "u1", "i1")
_DIGITAL = 6
_SPECTRAL = (1, 2)
"""The types of time base of an FFT's magnitude and phase."""

_ISF_HEADER = 4096
"""Bytes that are searched for the start of a curve. Real headers have about 400."""

_ISF_CURVE = re.compile(rb":CURVE? *#([1-9A-F])", re.IGNORECASE)
_ISF_KINDS = {"RI": "i", "RP": "u", "FP": "f"}


def wfm_channels(file: Path, stream: IO[bytes]) -> Channels:
    """The file's one channel, with a row for each frame. Volts = scale·count + offset."""
    if (version := stream.read(10)[7:].decode("latin-1")) != "003":
        raise QhtError(
            f"{file} is in the Tektronix .wfm version {version!r}, and only '003' is known. Save it as .isf or as text."
        )
    header = Header(file, stream, 0, _WFM_HEADER)
    if header.bytes[:2] not in (b"\x0f\x0f", b"\xf0\xf0"):
        raise damaged(file, "it names no byte order")
    header.order = "<" if header.bytes[0] == 0x0F else ">"
    if header.number("i", 122) == _DIGITAL or header.number("i", 244):
        raise QhtError(f"{file} holds a digital, I/Q or envelope waveform. Save an analogue channel, in sample mode.")
    if header.number("i", 768) in _SPECTRAL or header.text(508, 20).lower() == "hz":
        raise not_against_time(file)
    if (code := header.number("I", 240)) >= len(_WFM_TYPES):
        raise damaged(file, f"its values are of the unknown type {code}")
    dtype = np.dtype(header.order + _WFM_TYPES[code])
    data, first, last, stride = (header.number("I", offset) for offset in (16, 822, 826, 830))
    if data < _WFM_HEADER or not first <= last <= stride or header.bytes[15] not in (0, dtype.itemsize):
        raise damaged(file, "the sizes of its words or frames are impossible")
    frames = header.number("I", 72) + 1
    channel = Channel(
        file,
        "Tektronix .wfm",
        "",
        dtype,
        rows=frames - (frames > 1 and header.number("H", 154) != 0),  # A summary frame comes last, and is no trigger's.
        points=(last - first) // dtype.itemsize,
        position=data + first,
        stride=stride,
        gain=header.number("d", 168),
        offset=header.number("d", 176),
        interval=header.number("d", 488),
        start=header.number("d", 496),
    )
    return {"": partial(checked, channel)}


def isf_channels(file: Path, stream: IO[bytes]) -> Channels:
    """Each curve that is not an envelope. A curve is a text header, then `:CURVE #`, its length and its bytes."""
    labels, curves = [], []
    position, size = 0, stream.seek(0, 2)
    while position < size:
        stream.seek(position)
        text = stream.read(_ISF_HEADER)
        if not (curve := _ISF_CURVE.search(text)):
            break
        data = curve.end() + int(curve[1], 16)
        if not (length := text[curve.end() : data]).isdigit():
            raise damaged(file, "its curve has no length")
        header = text[: curve.start()].decode("latin-1")
        if not _isf_field(header, "PT_F", "Y").upper().startswith("ENV"):
            name = _isf_field(header, "WFI", "").split(",")[0]
            labels.append(name)
            curves.append(partial(_isf_curve, file, name, header, position + data, int(length)))
        position += data + int(length)
    if not curves:
        raise QhtError(f"{file} holds no binary curve of samples. Copy it again, or save it again in sample mode.")
    return named_channels(labels, curves)


def _isf_curve(file: Path, name: str, header: str, position: int, length: int) -> Channel:
    """Volts = (count − YOFF)·YMULT + YZERO, and point n lies at the time XZERO + (n − PT_OFF)·XINCR."""
    field = partial(_isf_field, header)
    if field("XUN", "").lower() == "hz" or field("DOM", "").upper().startswith("FREQ"):
        raise not_against_time(file)
    try:
        order = {"MSB": ">", "LSB": "<"}[field("BYT_O", "MSB").upper()]
        dtype = np.dtype(order + _ISF_KINDS[field("BN_F", "RI").upper()] + str(int(field("BYT_N", ""))))
        gain, interval = float(field("YMU", "")), float(field("XIN", ""))
        offset = float(field("YZE", "")) - float(field("YOF", "")) * gain
        start = float(field("XZE", "0")) - float(field("PT_O", "0")) * interval
        points = int(field("NR_P", str(length // dtype.itemsize)))
    except (KeyError, ValueError, TypeError) as error:
        raise damaged(file, "the type, scale or interval of its values is missing or unreadable") from error
    if points * dtype.itemsize != length:
        raise damaged(file, f"{points:,} points do not fit its curve of {length:,} bytes")
    return checked(Channel(file, "Tektronix .isf", name, dtype, 1, points, position, 0, gain, offset, interval, start))


def _isf_field(header: str, key: str, default: str) -> str:
    """The last value of a field, whose name may be written short (YMU) or in full (YMULT)."""
    found = re.findall(rf'(?:^|[:;])\s*{key}[A-Z]* +"?([^;"]*)', header, re.IGNORECASE)
    return found[-1].strip() if found else default
