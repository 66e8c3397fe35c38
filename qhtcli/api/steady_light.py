"""`spectrum` and `fit`: the noise of steady light against frequency, and the oscillator that explains it."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from qhtcli.api.arguments import FilePath, checked_labels, one_or_more, require_choice
from qhtcli.api.caller import caller
from qhtcli.api.converting import Files, phase_options
from qhtcli.api.data import check_target
from qhtcli.api.extracting import scratch_beside, trace_files, trace_options
from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.notices import Notice, distinct
from qhtcli.core.reading import shared_labels
from qhtcli.core.result import Result
from qhtcli.files.hdf5 import require_file
from qhtcli.files.identity import each_once
from qhtcli.files.kinds import NOUNS, file_kind
from qhtcli.files.results import read_outcome, write_result
from qhtcli.lab.names import natural_order
from qhtcli.lab.references import check_vacuum_names
from qhtcli.lab.scopes.channel import Channel
from qhtcli.lab.scopes.opening import TraceReader
from qhtcli.lab.spectra.analysers import holds_levels, table_recordings
from qhtcli.lab.spectra.digitisers import open_traces, trace_recordings
from qhtcli.lab.traces.inputs import TraceFiles, files_of
from qhtcli.lab.traces.time_axis import parse_rate
from qhtcli.parallel.blas import one_thread
from qhtcli.parallel.runner import open_runner
from qhtcli.physics.angles import parse_angle
from qhtcli.spectra.analysis import analyse
from qhtcli.spectra.oscillator import fit_oscillator
from qhtcli.spectra.points import collect_points
from qhtcli.spectra.result import ModelFit, Spectrum
from qhtcli.spectra.spans import EVERYWHERE, Span
from qhtcli.views.kinds import make_view
from qhtcli.views.quantity import aligned
from qhtcli.views.run_order import axis_of

SpanLike = str | Sequence[str | float | None]
Made = TypeVar("Made", Spectrum, ModelFit)

_POINTS_A_SECOND = 2e8
_KEYS = ("efficiency", "phase_noise", "half_width", "pump_ratio", "threshold", "frequency")


def spectrum(
    paths: Files,
    *,
    vacuum: Files,
    dark: Files | None = None,
    resolution: str | float | None = None,
    range: SpanLike | None = None,
    band: SpanLike | Iterable[SpanLike] = (),
    unit: str | None = None,
    channel: str | int | None = None,
    sample_rate: str | float | None = None,
    dtype: DTypeLike | None = None,
    header_bytes: int = 0,
    channels: int | None = None,
    series: str | None = None,
    phases: str | Iterable[float | str] | None = None,
    phase_unit: str | None = None,
    labels: Mapping[str, object] | None = None,
    output: FilePath | None = None,
    force: bool = False,
    jobs: int | None = 1,
) -> Spectrum:
    """The noise of steady light over the shot noise, against frequency: (signal − dark)/(vacuum − dark).

    Frequencies are text such as "200kHz", or numbers of hertz.

    Args:
        paths: time traces or a spectrum analyser's tables, or folders of them. Those of one phase are averaged.
        vacuum: the same with the signal blocked, which is the shot noise.
        dark: the same with no light at all, which is subtracted.
        resolution: the spacing of the bins, for time traces. The default is about a thousandth of the sample rate.
        range: "START:STOP" or a pair, the frequencies to keep.
        band: one or several such spans, each of which gives one figure from the powers summed over it.
        unit: "db", "amplitude" or "power": what a table's levels are, if its header does not say.
        channel: the detector's, or a table's column, by name or number.
        sample_rate: as for `extract`.
        dtype: as for `extract`.
        header_bytes: as for `extract`.
        channels: as for `extract`.
        series: as for `extract`.
        phases: one for each file or column. The default is the angles in their names, if they have any.
        phase_unit: as for `import_files`.
        labels: such as {"pump": "20mW"}, for a series.
        output: a file to write the spectrum to as well.
        force: replace an `output` of another kind.
        jobs: the number of processes. None suits the size of the job.

    Returns:
        The curves in decibels with their errors, the bands' figures, and from three phases the extremes.

    Example:
        >>> vacuum, signal = np.random.default_rng(1).normal(size=(2, 100_000)) * [[1], [0.5]]
        >>> np.save("vacuum.npy", vacuum), np.save("signal.npy", signal)
        (None, None)
        >>> found = spectrum("signal.npy", vacuum="vacuum.npy", sample_rate="100MHz", band="10MHz:40MHz")
        >>> round(found.bands[0].curves[0].value)
        -6
    """
    if vacuum is None:
        raise OptionError("the shot noise is never guessed. Give --vacuum FILE, recorded with the signal blocked.")
    require_choice("unit", unit, (None, "db", "amplitude", "power"))
    span, bands = EVERYWHERE if range is None else _span("--range", range), _spans("--band", band)
    if any(math.isinf(stop) for _, stop in bands):
        raise OptionError("--band needs both its ends, as in 4MHz:6MHz.")
    spacing = None if resolution is None else parse_rate("--resolution", resolution)
    phasing, labels = phase_options(phases, None, None, phase_unit, 1, None), checked_labels(labels)
    if phase_unit and not phasing.listed:
        raise OptionError("--phase-unit is the unit of --phases. An angle in a name has its own.")
    named = [Path(path) for path in one_or_more("paths", paths)]
    reading = trace_options(channel, sample_rate, dtype, header_bytes, channels, series)
    files = trace_files(natural_order(named) if phasing.listed else named, vacuum, dark, reading)
    inputs, target = files_of([*files.signal, *files.vacuum, *files.dark]), None if output is None else Path(output)
    for path in inputs:
        require_file(path)
    if target:
        check_target(target, "spectrum", [*named, *inputs], force)
    with scratch_beside(target) as scratch, caller().progress() as progress:
        opened = _as_time_traces(files, unit, TraceReader(reading, scratch, progress))
        if opened:
            seconds = sum(each.rows * each.points for group in opened[0] for each in group) / _POINTS_A_SECOND
            with open_runner(jobs, None, seconds=seconds, progress=progress) as runner:
                recordings = trace_recordings(files, *opened, phasing, spacing, span, bands, runner)
        else:
            recordings = table_recordings(files, phasing, unit, span, bands, scratch.folder)
            if spacing or replace(reading, channel=None) != type(reading)():
                raise QhtError(
                    f"{inputs[0]} is an analyser's table, whose bins are what they are. Leave out "
                    f"{'--resolution' if spacing else 'the options for reading time traces'}."
                )
    with one_thread():
        found = analyse(recordings, span, bands)
    warnings = (*check_vacuum_names(files_of(files.vacuum)), *found.warnings)
    return _finished(replace(found, warnings=warnings, labels=labels), inputs, target)


def fit(
    model: str,
    results: Spectrum | Result | FilePath | Iterable[Spectrum | Result | FilePath],
    *,
    pump: str = "pump",
    range: SpanLike | None = None,
    exclude: SpanLike | Iterable[SpanLike] = (),
    output: FilePath | None = None,
    force: bool = False,
) -> ModelFit:
    """Fit a parametric oscillator, to tell loss from phase noise. What the data do not determine is refused.

    Args:
        model: "opo", or with numbers to hold fixed, as in "opo:half_width=36MHz,phase_noise=20mrad". The keys are
            efficiency, phase_noise, half_width, pump_ratio and threshold, and frequency for data that have none.
        results: spectra, or results that have a squeezing, or their paths. Several are a series in the pump's power.
        pump: the key of the label that gives that power, or "name" for the number in the files' names.
        range: "START:STOP" or a pair, the frequencies to fit.
        exclude: one or several such spans to leave out. Tones are left out unasked.
        output: a file to write the fit to as well.
        force: replace an `output` of another kind.

    Returns:
        The parameters with their errors, χ², and the squeezing without the loss and without the phase noise.

    Example:
        >>> result = qhtcli.reconstruct(qhtcli.simulate("squeezed:db=6,loss=0.2", 50_000, seed=1), dim=0)
        >>> round(fit("opo:phase_noise=0", result).parameters["efficiency"].value, 1)
        0.8
    """
    texts = _model_keys(model)
    held = {key: _number(key, text) for key, text in texts.items() if key != "threshold"}
    span, excluded = EVERYWHERE if range is None else _span("--range", range), _spans("--exclude", exclude)
    items = one_or_more("results", results, Spectrum, Result)
    paths, target = [Path(item) for item in items if isinstance(item, str)], None if output is None else Path(output)
    runs = [(item, _read(item)) if isinstance(item, str) else (f"run {n}", item) for n, item in enumerate(items, 1)]
    if len(each_once(paths)) < len(paths):
        raise OptionError("a file is given twice, and would count double. Give each once.")
    is_series = len(runs) > 1 or "threshold" in texts
    swept = [isinstance(data, Spectrum) and len(data.frequencies) > 0 for _, data in runs]
    for is_wrong, message in (
        (is_series and "pump_ratio" in held, "each run of a series has its own pump_ratio. Hold threshold instead."),
        (not is_series and pump != "pump", "--pump is for a series of several files. Leave it out."),
        (all(swept) and "frequency" in held, "a spectrum has its own frequencies. Leave out frequency=."),
        (not any(swept) and (range or excluded), "these files have no frequencies. Leave out --range and --exclude."),
        (
            not any(swept) and ("half_width" in held) != bool(held.get("frequency")),
            "these files have no frequencies. Give opo:frequency=5MHz,half_width=36MHz, or neither key for 0 Hz.",
        ),
    ):
        if is_wrong:
            raise OptionError(message)
    pumps, unit = _pumps(runs, pump, texts.get("threshold"), held) if is_series else (None, "")
    if target:
        check_target(target, "fit", paths, force)
    with one_thread():
        points, notes = collect_points(runs, held.get("frequency", 0.0), span, excluded)
        found = fit_oscillator(points, held, pumps, runs[0][0] + (" and the other runs" if runs[1:] else ""))
    inherited = [
        Notice(notice.code, f"{name}: {notice.message}")
        for name, data in runs
        for notice in data.warnings
        if notice.code in ("calibration", "clipped", "drift", "inconsistent", "phase-range")
    ]
    labels = shared_labels([data.labels for _, data in runs])
    found = replace(found, notes=tuple(notes), warnings=distinct([*found.warnings, *inherited]), pump_unit=unit)
    return _finished(replace(found, labels=labels), paths, target)


def _as_time_traces(
    files: TraceFiles, unit: str | None, reader: TraceReader
) -> tuple[list[list[Channel]], float] | None:
    """What `open_traces` gives, or None if the files are a spectrum analyser's tables."""
    paths = files_of([*files.signal, *files.vacuum, *files.dark])
    kind = None
    with suppress(QhtError):
        kind = file_kind(paths[0])
    if kind:
        raise QhtError(f"{paths[0]} is {NOUNS[kind]}. Give the time traces or the analyser's tables themselves.")
    try:
        opened = open_traces(files, reader)
    except QhtError:
        if unit:
            return None
        tables = [path for path in paths if holds_levels(path, reader.scratch.folder)]
        if not tables:
            raise
        if others := [path for path in paths if path not in tables]:
            raise QhtError(
                f"{tables[0]} is a spectrum analyser's table, and {others[0]} is not headed as one. Record all with "
                "one instrument. For a table without a header, give --unit."
            ) from None
        return None
    if unit and opened[0][0][0].series is None:
        raise QhtError(f"{paths[0]} is a time trace, and --unit is for an analyser's tables. Leave it out.")
    return None if unit else opened


def _finished(made: Made, inputs: Sequence[Path], target: Path | None) -> Made:
    made = replace(made, provenance={**caller().provenance(), "inputs": [str(path) for path in inputs]})
    if target:
        write_result(target, made)
    if not caller().quiet:
        lines = {label: str(cell) for label, cell in make_view("", made).glance().items() if label != "Warnings"}
        caller().say(f"Wrote {NOUNS[made.kind]} to {target}.\n{aligned(lines)}")
    caller().warn(made.warnings)
    return made


def _span(option: str, given: SpanLike) -> Span:
    """Hertz from "START:STOP", or from a pair. An end that is left out is open."""
    ends = given.split(":") if isinstance(given, str) else list(given) if isinstance(given, Iterable) else []
    if len(ends) != 2:
        raise OptionError(f"{option} {given!r} is not START:STOP, such as 4MHz:6MHz.")
    start, stop = (
        open_end if end in (None, "") else _hertz(option, end) for end, open_end in zip(ends, EVERYWHERE, strict=True)
    )
    if start >= stop:
        raise OptionError(f"{option} {given!r}: the start must lie below the stop. Write the unit at both.")
    return start, stop


def _spans(option: str, given: Any) -> list[Span]:
    """One span or any number of them."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [] if given is None else [_span(option, given)]
    items = list(given)
    are_ends = len(items) == 2 and not any(":" in end if isinstance(end, str) else np.ndim(end) for end in items)
    return [_span(option, each) for each in ([items] if are_ends else items)]


def _hertz(option: str, text: object) -> float:
    return 0.0 if re.fullmatch(r"\s*0+\.?0*\s*([kMG]?Hz)?", str(text)) else parse_rate(option, text)


def _model_keys(model: str) -> dict[str, str]:
    name, _, rest = str(model).partition(":")
    if name.strip().lower() != "opo":
        raise OptionError(f"{name!r} is no model. The only one is opo, as in `qhtcli fit opo spectrum.h5 -o fit.h5`.")
    found: dict[str, str] = {}
    for item in rest.split(",") if rest.strip() else ():
        key, _, text = (part.strip() for part in item.partition("="))
        if key not in _KEYS or not text or key in found:
            raise OptionError(f"opo: {item!r} is not KEY=VALUE, with each of {', '.join(_KEYS)} at most once.")
        found[key] = text
    return found


def _number(key: str, text: str) -> float:
    if key in ("frequency", "half_width"):
        return (_hertz if key == "frequency" else parse_rate)(f"opo:{key}", text)
    if key == "phase_noise":
        angle = parse_angle(text.removesuffix("mrad")) / (1000 if text.endswith("mrad") else 1)
        if not 0 <= angle <= 1:
            raise OptionError(f"opo: phase_noise={text} must lie from 0 to 1 radian. Write 20mrad, or 1.2deg.")
        return angle
    value = float(text) if re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+)(e-?[0-9])?", text) else math.nan
    if not (0 < value < 1 or (value == 1 and key == "efficiency")):
        raise OptionError(f"opo: {key}={text} must be a number between 0 and 1, such as 0.85.")
    return value


def _read(path: str) -> Spectrum | Result:
    if (kind := file_kind(path)) not in ("spectrum", "result"):
        remedy = "Run `qhtcli reconstruct` on it first" if kind == "samples" else "Give spectra, or results of one mode"
        raise QhtError(f"{path} is {NOUNS[kind]}, and has no squeezing to fit. {remedy}.")
    return read_outcome(path, kind)


def _pumps(
    runs: Sequence[tuple[str, Spectrum | Result]], key: str, threshold: str | None, held: dict[str, float]
) -> tuple[list[float], str]:
    """The pump's power in each run, and their unit. A `threshold` joins `held`, in that unit."""
    for name, data in runs:
        if key != "name" and key not in data.labels:
            raise QhtError(
                f"{name} has no label {key!r}, which gives its place in a series. Make it again with --label "
                f"{key}=20mW, or give --pump with another key, or --pump name for the number in the files' names."
            )
    try:
        axis = axis_of([make_view(name, data) for name, data in runs], key)
        if not axis.numbers or min(axis.numbers) < 0 or not max(axis.numbers) or axis.unit.lower().startswith("db"):
            raise QhtError(f"{runs[0][0]}: the labels {key!r} must be powers in a linear unit, such as {key}=20mW.")
        if threshold is not None:
            both = [f"1{axis.unit}", threshold + (axis.unit if threshold[-1] in "0123456789." else "")]
            views = [make_view("opo:threshold", replace(runs[0][1], labels={"threshold": text})) for text in both]
            held["threshold"] = (axis_of(views, "threshold").numbers or [0, 0])[1]
    except QhtError as error:
        raise QhtError(str(error).replace("--against", "--pump")) from error
    if held.get("threshold", math.inf) <= max(axis.numbers):
        raise OptionError(f"opo: threshold={threshold} must lie above the strongest pump, {max(axis.numbers):g}.")
    return axis.numbers, axis.unit
