"""Telling the formats of traces apart by their first bytes, and finding a channel in a file or beside it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.mapping import Progress, no_progress
from qhtcli.core.notices import Notice
from qhtcli.files.hdf5 import require_file
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.options import unused_option
from qhtcli.lab.scopes.channel import Channel, Channels, Scratch, TraceOptions
from qhtcli.lab.scopes.general import array_channels, raw_channels, table_channels
from qhtcli.lab.scopes.keysight import bin_channels, h5_channels
from qhtcli.lab.scopes.lecroy import lecroy_channels
from qhtcli.lab.scopes.tdms import tdms_channels
from qhtcli.lab.scopes.tektronix import isf_channels, wfm_channels
from qhtcli.lab.tables.formats import stored_arrays
from qhtcli.lab.tables.spreadsheets import is_workbook
from qhtcli.lab.tables.table import Column, listing, whole_cell_arrays
from qhtcli.lab.tables.text.lines import open_text

SAME_RATE = 2e-4
"""The relative difference within which two sample rates are one. A printed time axis gives a rate to about that."""

_SCOPES = (
    (rb"(?s).{0,50}WAVEDESC", lecroy_channels),
    (rb"(?s)..:WFM#", wfm_channels),
    (rb":?WFM(?:P|O)[A-Z]*:", isf_channels),
    (rb"(?s)(?:AG|RG)[0-9]{2}.{0,8}\0", bin_channels),
)
_SUFFIXES = (".trc", ".wfm", ".isf", ".bin", ".tdms")
_USUAL_CHANNELS, _MOST_CHANNELS = 4, 16
"""A matrix with a side no longer than these probably, or possibly, holds channels and not segments."""
_NUMBERED = r"(?:c|ch|chan|channel)?[ _]?([0-9]{1,3})"
_IN_NAME = re.compile(
    r"^C([1-8])(?=\D.*\.trc$|\.trc$|--|Trace)|(?<![a-z])ch(?:annel)?[ _]?([1-8])(?![0-9])", re.IGNORECASE
)


def parse_dtype(dtype: object) -> np.dtype:
    """`int8`, `int16`, `>i2` and NumPy's other names for real numbers. Little-endian, unless they say otherwise."""
    text = dtype if isinstance(dtype, str) else np.dtype(dtype).str  # type: ignore[call-overload]
    if not re.fullmatch(r"u?int(8|16|32|64)|float(32|64)|[<>|]?([iu][1248]|f[48])", text):
        raise OptionError(f"--dtype {text!r} is not a type such as int8, uint8, int16, float32, or >i2 for big-endian.")
    return np.dtype(text).newbyteorder(">" if text[0] == ">" else "<")


@dataclass(frozen=True)
class TraceReader:
    """Finds the channels that the options name."""

    options: TraceOptions
    scratch: Scratch
    progress: Progress = no_progress

    def detector(self, path: Path, is_reference: bool = False) -> Channel:
        """The detector's channel. A reference, of vacuum or dark noise, may hold it alone and under another name."""
        wanted = self.options.channel
        with self._channels(path) as channels:
            names = list(channels)
            if wanted is None or (is_reference and len(names) == 1 and not re.fullmatch(_NUMBERED, names[0].lower())):
                monitors = [find_channel(names, name) for name in self.options.monitors.values()]
                names = names if len(names) == 1 else [name for name in names if name not in monitors]
                if len(names) != 1:
                    raise QhtError(f"{path} holds {_contents(list(channels))}. Choose the detector's with --channel.")
                return self._with_rate(replace(channels[names[0]](), name=names[0]))
            channel = self._named(path, channels, wanted, "--channel")
        if wanted.isdigit() and len(names) == 1 and not _number(names[0]):
            return self._unmixed(channel)
        return channel

    def _unmixed(self, channel: Channel) -> Channel:
        """--channel 1 has chosen all of a file, whose values may be those of several channels."""
        if channel.form.startswith("raw ") and self.options.channels is None:
            raise QhtError(
                f"{channel.file} is read as raw values, which do not say how many channels take turns in them. Give "
                "--channels N beside --channel, or leave --channel out if there is only one."
            )
        if not channel.series or not 1 < min(channel.rows, channel.points) <= _MOST_CHANNELS:
            return channel
        message = (
            f"{channel.file} is read as one matrix, and --channel 1 would take all of it. Name a table's column, or "
            f"index an array, as in --channel '{channel.name}[:,0]'. For a matrix of segments, leave it out."
        )
        if min(channel.rows, channel.points) <= _USUAL_CHANNELS:
            raise QhtError(message)
        return replace(channel, notices=(*channel.notices, Notice("unused-option", message)))

    def monitor(self, path: Path, kind: str) -> Channel:
        """The "piezo" or the "fringe" that was recorded with this file of the detector."""
        path = file_of_channel(path, self.options.monitors[kind])
        with self._channels(path) as channels:
            return self._named(path, channels, self.options.monitors[kind], f"--{kind}-channel", check_rate=False)

    def _named(self, path: Path, channels: Channels, wanted: str, option: str, check_rate: bool = True) -> Channel:
        if (name := find_channel(list(channels), wanted)) is None:
            beside = ", and no file of that channel lies beside it" if channel_in_name(path) is not None else ""
            if list(channels) == [""] and self.options.dtype is not None:
                beside = ". If several take turns in it, give --channels N"
            raise QhtError(
                f'{path} has no channel "{wanted}" for {option}: it holds {_contents(list(channels))}{beside}.'
            )
        channel = replace(channels[name](), name=name)
        return self._with_rate(channel) if check_rate else channel

    def _with_rate(self, channel: Channel) -> Channel:
        if (rate := self.options.sample_rate) is None:
            return channel
        if channel.interval in (None, 1):  # Programs write an interval of 1 s where they know none.
            return replace(channel, interval=1 / rate, start=channel.start / rate)
        if abs((channel.interval or 0) * rate - 1) > SAME_RATE:
            raise QhtError(
                f"{channel.file} says that it has {1 / (channel.interval or 1):.6g} samples a second, and "
                f"--sample-rate says {rate:.6g}. Leave the option out: it is for files that give no rate."
            )
        return channel

    @contextmanager
    def _channels(self, path: Path) -> Iterator[Channels]:
        require_file(path)
        with ExitStack() as resources:
            channels = self._by_format(InputFile(path, self.scratch.folder, self.progress, resources))
            if len(channels) == 1 and (number := channel_in_name(path)):  # The name is surer than a header.
                channels = {f"C{number}": read for read in channels.values()}
            yield channels

    def _by_format(self, file: InputFile) -> Channels:
        options, path = self.options, file.path
        start, channels = _scope_channels(path)
        if channels:
            return channels
        if start.startswith(b"TDSm"):
            return tdms_channels(path, self.scratch)
        if start.startswith(b"\x89HDF") and (channels := h5_channels(path, self.scratch)):
            return channels
        is_array = start.startswith((b"\x93NUMPY", b"\x89HDF", b"MATLAB ", b"PK\3\4"))
        if options.dtype is not None and not is_array and not _ends_in_text(path):
            return raw_channels(path, options.dtype, options.header_bytes, options.channels or 1)
        if stored := stored_arrays(file):
            return array_channels(file, *stored, options, self.scratch)
        if not is_workbook(file) and not _is_text(file):
            raise QhtError(
                f"{path} is in no format that is known here, or is damaged at its start. Export the traces as CSV from "
                "the instrument or its program. If the file holds bare values after a header of known length, and "
                "nothing between or after them, give --dtype, --header-bytes and --channels."
            )
        return table_channels(file, options, self.scratch)


def _scope_channels(path: Path) -> tuple[bytes, Channels]:
    """The file's first bytes, and its channels if those are an oscilloscope's signature."""
    try:
        with path.open("rb") as stream:
            start = stream.read(64)
            stream.seek(0)
            return start, next((read(path, stream) for signature, read in _SCOPES if re.match(signature, start)), {})
    except OSError as error:
        raise QhtError(f"{path}: cannot read: {error.strerror or error}.") from error


def refuse_scope_file(path: Path) -> None:
    """Tell `import` what an oscilloscope's own file holds: traces, or an FFT."""
    for read in _scope_channels(path)[1].values():
        raise QhtError(f"{path} holds an oscilloscope's traces ({read().form}). `qhtcli extract` reads those.")


def _is_text(file: InputFile) -> bool:
    try:
        with open_text(file):
            return file.path.suffix.lower() not in _SUFFIXES
    except QhtError:
        return False


def _ends_in_text(path: Path) -> bool:
    """Whether the file ends in printed numbers, whose characters would pass for raw values."""
    with path.open("rb") as stream:
        stream.seek(max(0, stream.seek(0, 2) - 256))
        end = stream.read()
    return bool(re.fullmatch(rb'[-+0-9.,;eE" \t\r\n]+', end)) and (b"\n" in end or len(set(end)) > 10)


def unused_options(options: TraceOptions, channels: Sequence[Channel]) -> Iterator[Notice]:
    """Warn of an option for reading that applies to none of a run's files."""
    first = channels[0]
    if options.dtype is not None and not any(channel.form.startswith("raw ") for channel in channels):
        yield unused_option("--dtype", f"the format of {first.file} ({first.form}) says how its values are stored")
    if options.series and not any(channel.series == options.series for channel in channels):
        yield unused_option("--series", f"{first.file} is no matrix whose segments could run either way")


def find_channel(names: Sequence[str], wanted: str) -> str | None:
    """The channel of this name or number: 2, C2, CH2 and "Channel 2" are one. Unnumbered channels count from 1."""
    labels = [re.sub(r"^column \d+ \((.*)\)$", r"\1", name) for name in names]
    for spelling in (str, _plain, lambda text: _plain(text).split("/")[-1], _number):
        found = [name for name, label in zip(names, labels, strict=True) if spelling(label) == spelling(wanted) != ""]
        if found:
            return found[0] if len(found) == 1 else None
    if not re.fullmatch("[0-9]{1,3}", wanted) or any(map(_number, labels)):
        return None
    if any(name.startswith("column ") for name in names):
        return next((name for name in names if name.split()[1] == wanted), None)
    return names[int(wanted) - 1] if 0 < int(wanted) <= len(names) else None


def _plain(name: str) -> str:
    """A name in lower case, with single spaces and without its unit."""
    return " ".join(re.sub(r"\(.*\)$", "", name.casefold()).split())


def _number(name: str) -> str:
    match = re.fullmatch(_NUMBERED, _plain(name).split("/")[-1])
    return str(int(match[1])) if match else ""


def _contents(names: Sequence[str]) -> str:
    if names == [""]:
        return "one channel, without a name"
    cells = whole_cell_arrays([Column(name) for name in names])
    return f"the channel{'s' if len(names) > 1 else ''} " + listing([f'"{name}"' for name in names]) + cells


def channel_in_name(path: Path) -> str | None:
    """The number in the name of a file that holds one channel, as in C2Trace00001.trc or tek0001CH2.isf."""
    match = _IN_NAME.search(path.name)
    return match and (match[1] or match[2])


def file_of_channel(path: Path, channel: str | None) -> Path:
    """The file beside `path` whose name differs only by this channel's number, if there is one. Else `path`."""
    if channel is None or not (match := _IN_NAME.search(path.name)) or not (number := _number(channel)):
        return path
    start, stop = match.span(match.lastindex or 0)
    beside = path.with_name(path.name[:start] + number + path.name[stop:])
    return beside if beside.exists() else path


def detector_files(files: Sequence[Path], options: TraceOptions) -> list[Path]:
    """Of files that each hold one channel, the detector's: a pattern such as *.trc matches the other channels too."""
    kept, seen = [], set(files)
    for path in files:
        if (own := file_of_channel(path, options.channel)) == path or own not in seen:
            kept.append(own)
            seen.add(own)
    others = {_number(name) for name in options.monitors.values()}
    kept = [path for path in kept if channel_in_name(path) not in others] or kept
    numbered = {channel_in_name(path): path for path in kept if channel_in_name(path)}
    if len(numbered) > 1 and options.channel is None:
        raise QhtError(
            f"{listing([str(path) for path in numbered.values()])} hold different channels. "
            "Choose the detector's with --channel."
        )
    return kept
