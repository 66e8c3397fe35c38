"""The steps of `extract`: from time traces to a sample file."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.mapping import SERIAL, Runner
from qhtcli.core.notices import Notice
from qhtcli.core.samples import SampleInfo, TemporalMode
from qhtcli.lab.calibration import Calibration
from qhtcli.lab.conversion import Conversion, ConversionOptions, calibrate
from qhtcli.lab.phases import PhaseOptions
from qhtcli.lab.scopes.channel import Scratch
from qhtcli.lab.traces.cutting import SegmentedRun, cut_into_segments
from qhtcli.lab.traces.inputs import TraceFiles
from qhtcli.lab.traces.modes.neighbours import (
    check_independence,
    decorrelating_filter,
    has_displacement,
    loses_slow_changes,
    neighbour_correlation,
)
from qhtcli.lab.traces.phases import with_phases
from qhtcli.lab.traces.projection import OPENING, Projection
from qhtcli.lab.traces.subsample import profile, require_noise
from qhtcli.lab.traces.time_axis import Time
from qhtcli.lab.traces.weights import ModeOptions, Weighting, choose_weights, window_points

_FOLD_CORRELATION = 0.5
"""Where no mode stands out, each fold's weights are made of the other folds' noise. The folds' variances are then
correlated, and their mean scatters more than independent ones would, by this share of its variance."""


@dataclass(frozen=True)
class ExtractOptions:
    """How records are cut into segments, and how a segment is weighted."""

    mode: ModeOptions
    window: tuple[Time | None, Time | None]
    segment: Time | None
    pulse_rate: float | None
    """Hertz, or 0 if it is to be found. None unless the records are pulse trains."""


@dataclass(frozen=True)
class Extracted:
    """What `extract` understood and did."""

    conversion: Conversion[Projection]
    data: SegmentedRun
    phases_from: str
    info: SampleInfo
    loses_slow_changes: bool
    correlation: tuple[float, float]
    """That of neighbouring samples of the signal, and its standard error."""


def extract_samples(
    files: TraceFiles, how: ExtractOptions, options: ConversionOptions, output: Path, scratch: Scratch, runner: Runner
) -> Extracted:
    """Write x = scale·(Σ w·y − offset) for each segment y to `output`, which appears only if all goes well."""
    data = cut_into_segments(files, how.segment, how.pulse_rate, scratch, runner)
    with_phi, phases_from, notices = with_phases(data.signal, files, options.phases, scratch)
    data = replace(data, signal=with_phi)

    window, vacuum_profile = window_points(how.window, data), profile(data.vacuum)
    require_noise(data.vacuum.name, vacuum_profile, window)
    weighting = choose_weights(how.mode, window, data, vacuum_profile, scratch, runner.progress)
    taps, is_lossy = _pulse_filter(data, weighting) if data.pulse_frequency else (np.ones(1), False)

    # The vacuum and the dark noise go through the very weights and filter that the signal does.
    signal, vacuum = (Projection(traces, weighting, runner, taps) for traces in (data.signal, data.vacuum))
    dark = Projection(data.dark, weighting, runner, taps) if data.dark else None
    conversion = calibrate(signal, vacuum, dark, options)
    with conversion.write(output, signal.rows()) as writer:
        if not writer.size:
            raise QhtError(f"{signal.name} holds no segment whose values are all finite. Check --window.")
        correlation, about_neighbours = _check_neighbours(how, options.phases, signal, vacuum, is_lossy)
        notices += [*weighting.notices, *conversion.check(), *about_neighbours]
        weights, axis = weighting.weights * conversion.calibration.scale, data.axis
        variances = profile(data.signal).variance, vacuum_profile.variance
        mode = TemporalMode(weights, *variances, axis.start, axis.interval, weighting.description)
        widened = _with_fold_correlation(conversion.calibration, weighting, writer.size)
        conversion, inputs = replace(conversion, calibration=widened), [str(path) for path in signal.inputs]
        writer.info = replace(conversion.info(notices, inputs=inputs), mode=mode)
    return Extracted(conversion, data, phases_from, writer.info, is_lossy, correlation)


def _pulse_filter(data: SegmentedRun, weighting: Weighting) -> tuple[np.ndarray, bool]:
    """The filter that makes the vacuum's pulses independent, and whether a slow displacement is lost."""
    plain, count = Projection(data.vacuum, weighting, SERIAL, np.ones(1)), 0
    for sums, _ in plain.rows():
        if (count := count + len(sums)) >= OPENING:
            break
    taps = decorrelating_filter(plain.opening()[0])
    return taps, loses_slow_changes(plain.opening()[0], taps)


def _with_fold_correlation(calibration: Calibration, weighting: Weighting, samples: int) -> Calibration:
    """Widen the scale's error by the scatter that correlated folds add to the variances of signal and vacuum.

    A variance from N independent samples fixes a scale to 1/√(2N). The folds are correlated as far as they disagree.
    """
    share = _FOLD_CORRELATION * (1 - weighting.agreement) ** 2
    variance = calibration.scale_error**2
    return replace(calibration, scale_error=math.sqrt(variance + share * (variance + 1 / (2 * samples))))


def _check_neighbours(
    how: ExtractOptions, phases: PhaseOptions, signal: Projection, vacuum: Projection, is_lossy: bool
) -> tuple[tuple[float, float], list[Notice]]:
    """The correlation of the signal's neighbours, and the warnings about it, the vacuum's, and AC coupling."""
    remedy = "Slow noise or pickup does that, and so do triggers that follow within a segment's length."
    if how.segment:
        remedy = "Give a longer --segment, and a mode that leaves a gap at its ends."
    x, phi = signal.opening()
    correlation, error = neighbour_correlation(x, phi, may_be_scanned=True)
    notices = check_independence("signal", correlation, error, remedy)
    notices = (
        check_independence("vacuum", *neighbour_correlation(*vacuum.opening(), may_be_scanned=False), remedy) or notices
    )
    if is_lossy and (phases.monitors or has_displacement(x, phi)):
        message = (
            "the vacuum shows that slow changes are lost, to AC coupling or to the filter against a wandering "
            "baseline. A displacement that stands still or is scanned slowly then comes out too small, perhaps by "
            "half or more, and the error bars do not cover that. Couple the detector directly, or switch the phase "
            "from pulse to pulse."
        )
        notices.append(Notice("calibration", message))
    return (correlation, error), notices
