"""The steps of `extract`: from time traces to a sample file."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.mapping import SERIAL, Runner
from qhtcli.core.notices import Notice
from qhtcli.core.rounding import rate_text
from qhtcli.core.samples import SampleInfo, TemporalMode
from qhtcli.lab.calibration import Calibration
from qhtcli.lab.conversion import Conversion, ConversionOptions, calibrate
from qhtcli.lab.phases import PhaseOptions
from qhtcli.lab.scopes.channel import Scratch
from qhtcli.lab.traces.cutting import Cuts, SegmentedRun, cut_into_segments
from qhtcli.lab.traces.inputs import TraceFiles
from qhtcli.lab.traces.modes.neighbours import (
    check_independence,
    decorrelating_filter,
    has_displacement,
    loses_slow_changes,
    neighbour_correlation,
)
from qhtcli.lab.traces.modes.sideband import FOR_STEADY_LIGHT
from qhtcli.lab.traces.phases import with_phases
from qhtcli.lab.traces.projection import OPENING, Projection
from qhtcli.lab.traces.steady import check_steady_light
from qhtcli.lab.traces.subsample import profile, require_noise
from qhtcli.lab.traces.time_axis import window_points
from qhtcli.lab.traces.weights import ModeOptions, Weighting, choose_weights

_FOLD_CORRELATION = 0.5
"""Where no mode stands out, each fold's weights are made of the other folds' noise. The folds' variances are then
correlated, and their mean scatters more than independent ones would, by this share of its variance."""

_SLOPE = 0.1
"""The correlation of a sideband's samples from which to warn. They have no mean, and it widens other errors by 2%."""


@dataclass(frozen=True)
class Extracted:
    """What `extract` understood and did."""

    conversion: Conversion[Projection]
    data: SegmentedRun
    phases_from: str
    info: SampleInfo
    loses_slow_changes: bool
    correlation: tuple[float, float]
    """That of the neighbours among the samples written, and its standard error."""
    residual_correlation: float
    """The same without the displacement that the phases or a scan explain."""


def extract_samples(
    files: TraceFiles,
    cuts: Cuts,
    request: ModeOptions,
    options: ConversionOptions,
    output: Path,
    scratch: Scratch,
    runner: Runner,
) -> Extracted:
    """Write x = scale·(Σ w·y − offset) for each segment y to `output`, which appears only if all goes well."""
    data = cut_into_segments(files, cuts, scratch, runner)
    with_phi, phases_from, notices = with_phases(data.signal, files, options.phases, scratch)
    data, notices = replace(data, signal=with_phi), [*data.notices, *notices]

    weighting, mode = _temporal_mode(request, cuts, data, scratch, runner)
    taps, is_lossy = _pulse_filter(data, weighting) if data.pulse_frequency else (np.ones(1), False)

    # The vacuum and the dark noise go through the very weights and filter that the signal does.
    signal, vacuum = (Projection(traces, weighting, runner, taps) for traces in (data.signal, data.vacuum))
    dark = Projection(data.dark, weighting, runner, taps) if data.dark else None
    conversion = calibrate(signal, vacuum, dark, options)
    with conversion.write(output, signal.rows()) as writer:
        if not writer.size:
            raise QhtError(f"{signal.name} holds no segment whose values are all finite. Check --window.")
        steady = [] if data.pulse_frequency else check_steady_light(data, weighting)
        residual, about_neighbours = _check_neighbours(cuts, options.phases, signal, vacuum, bool(steady))
        notices += [notice for notice in weighting.notices if notice.code not in {one.code for one in steady}]
        notices += [*steady, *conversion.check(), *about_neighbours]
        notices += _check_coupling(options.phases, signal) if is_lossy else []
        mode = replace(mode, weights=mode.weights * conversion.calibration.scale)
        widened = _with_fold_correlation(conversion.calibration, weighting, writer.size)
        conversion, inputs = replace(conversion, calibration=widened), [str(path) for path in signal.inputs]
        writer.info = replace(conversion.info(notices, inputs=inputs), mode=mode)
    return Extracted(conversion, data, phases_from, writer.info, is_lossy, signal.neighbours.correlation(), residual)


def _temporal_mode(
    request: ModeOptions, cuts: Cuts, data: SegmentedRun, scratch: Scratch, runner: Runner
) -> tuple[Weighting, TemporalMode]:
    """The weights to apply, and the mode to store. That of a sideband is the mode of one of its samples."""
    signal, vacuum = data.signal, data.vacuum
    if cuts.sideband and (blocks := min([*signal.parts, *vacuum.parts], key=lambda part: part.channel.points).sideband):
        centre, width = (rate_text(hertz, "Hz") for hertz in (cuts.sideband.frequency, cuts.sideband.bandwidth))
        description = f"the sideband at {centre} with a bandwidth of {width}"
        weighting = Weighting(blocks.weights(), np.ones((1, 1)), np.zeros(1), description)
        signal, vacuum = (traces.cut(len(weighting.weights)) for traces in (signal, vacuum))
        vacuum_profile = profile(vacuum)
        require_noise(vacuum.name, vacuum_profile, slice(None))
    else:
        window, vacuum_profile = window_points(cuts.window, data.axis, signal.points, signal.name), profile(vacuum)
        require_noise(vacuum.name, vacuum_profile, window)
        weighting = choose_weights(request, window, data, vacuum_profile, scratch, runner.progress)
    variances, axis = (profile(signal).variance, vacuum_profile.variance), data.axis
    return weighting, TemporalMode(weighting.weights, *variances, axis.start, axis.interval, weighting.description)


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
    cuts: Cuts, phases: PhaseOptions, signal: Projection, vacuum: Projection, is_explained: bool
) -> tuple[float, list[Notice]]:
    """The correlation of the signal's neighbours about its displacement, and a warning about it or the vacuum's."""
    remedy = "Slow noise, pickup or a scanned displacement does that, and so do triggers within one segment."
    if is_explained:
        remedy = "The advice about the mode, above, cures this too."
    elif cuts.sideband:
        remedy = "The noise is not even across the sideband. Give a narrower bandwidth."
    elif cuts.segment and cuts.pulse_rate is None:
        remedy = f"Keep the mode, and leave gaps with a longer --segment. {FOR_STEADY_LIGHT}"
    elif signal.traces.parts[0].channel.series == "rows":
        remedy += " If the segments are the matrix's columns, give --series columns."
    found = {
        "vacuum": neighbour_correlation(*vacuum.opening(), may_be_scanned=False),
        "signal": neighbour_correlation(
            *signal.opening(), may_be_scanned=bool(phases.monitors) or cuts.pulse_rate is not None
        ),
    }
    notices = [
        notice
        for whose, (correlation, error) in found.items()
        if not cuts.sideband or abs(correlation) > _SLOPE
        for notice in check_independence(whose, correlation, error, remedy)
    ]
    return found["signal"][0], notices[:1]


def _check_coupling(phases: PhaseOptions, signal: Projection) -> list[Notice]:
    """The warning for a pulse train whose slow changes are lost, if it may have had any."""
    if not phases.monitors and not has_displacement(*signal.opening()):
        return []
    message = (
        "the vacuum shows that slow changes are lost, to AC coupling or to the filter against a wandering "
        "baseline. A displacement that stands still or is scanned slowly then comes out too small, perhaps by "
        "half or more, and the error bars do not cover that. Couple the detector directly, or switch the phase "
        "from pulse to pulse."
    )
    return [Notice("calibration", message)]
