"""The steps from traces to a sample file, in order."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.mapping import SERIAL, Runner
from qhtcli.core.notices import Notice
from qhtcli.core.samples import Block, SampleInfo, TemporalMode
from qhtcli.files.samples import write_samples
from qhtcli.lab.calibration import Calibration, from_vacuum, with_dark
from qhtcli.lab.references import Noise, check_vacuum_names, refuse_lookalikes, unlike_the_first
from qhtcli.lab.scopes.channel import Scratch
from qhtcli.lab.scopes.opening import TraceReader
from qhtcli.lab.traces.cutting import Recordings, open_recordings
from qhtcli.lab.traces.job import ExtractJob
from qhtcli.lab.traces.modes.neighbours import (
    check_independence,
    decorrelating_filter,
    has_displacement,
    loses_slow_changes,
    neighbour_correlation,
)
from qhtcli.lab.traces.phases import with_phases
from qhtcli.lab.traces.projection import OPENING, Projection
from qhtcli.lab.traces.survey import profile, require_in_range, require_noise
from qhtcli.lab.traces.weights import Weighting, choose_weights, window_points

_FOLD_CORRELATION = 0.5
"""Where no mode stands out, each fold's weights are made of the other folds' noise. The folds' variances are then
correlated, and their mean scatters more than independent ones would, by this share of its variance."""

_COMPARABLE = 100
"""Samples from which one input's noise can be compared with another's."""


@dataclass(frozen=True)
class Extracted:
    """What `extract` understood and did."""

    data: Recordings
    phases_from: str
    info: SampleInfo
    calibration: Calibration
    counts: Mapping[Path, int]
    """The samples that each input gave."""
    taps: np.ndarray
    """The filter over earlier pulses."""
    loses_slow_changes: bool
    correlation: tuple[float, float]
    """That of neighbouring samples of the signal, and its standard error."""


def extract_samples(
    job: ExtractJob, output: Path, scratch: Scratch, provenance: Mapping[str, Any], runner: Runner
) -> Extracted:
    """Write x = scale·(Σ w·y − offset) for each segment y to `output`, which appears only if all goes well."""
    data = open_recordings(job, TraceReader(job.options, scratch, runner.progress), runner)
    with_phi, phases_from, notices = with_phases(data.signal, job.signal, job.phases, scratch)
    data = replace(data, signal=with_phi)

    window, vacuum_profile = window_points(job.window, data), profile(data.vacuum)
    require_noise(data.vacuum.name, vacuum_profile, window)
    weighting = choose_weights(job.mode, window, data, vacuum_profile, scratch, runner.progress)
    taps, is_lossy = _pulse_filter(data, weighting) if data.pulse_frequency else (np.ones(1), False)

    # The vacuum and the dark noise go through the very weights and filter that the signal does.
    vacuum = Projection(data.vacuum, weighting, runner, taps)
    calibration, references = from_vacuum(data.vacuum.name, _blocks(vacuum)), {"--vacuum": vacuum}
    if data.dark:
        references["--dark"] = Projection(data.dark, weighting, runner, taps)
        calibration = with_dark(calibration, data.dark.name, _blocks(references["--dark"]))

    signal = Projection(data.signal, weighting, runner, taps)
    with write_samples(output, not job.phases.averaged, tuple(job.options.monitors)) as writer:
        for sums, columns in signal.rows():
            x = calibration.apply(sums)
            require_in_range(data.signal.name, x)
            writer.append(x, **columns)
        if not writer.size:
            raise QhtError(f"{data.signal.name} holds no segment whose values are all finite. Check --window.")
        correlation, about_neighbours = _check_neighbours(job, signal, vacuum, is_lossy)
        notices += [*weighting.notices, *signal.notices(), *_check_references(signal, references)]
        notices += [*calibration.notices, *about_neighbours, *check_vacuum_names([one.path for one in job.vacuum])]
        weights, axis = weighting.weights * calibration.scale, data.axis
        variances = profile(data.signal).variance, vacuum_profile.variance
        mode = TemporalMode(weights, *variances, axis.start, axis.interval, weighting.description)
        calibration = _with_fold_correlation(calibration, weighting, writer.size)
        writer.info = _info(job, calibration, mode, notices, provenance)
    counts = {path: noise.count for path, noise in signal.noise.items()}
    return Extracted(data, phases_from, writer.info, calibration, counts, taps, is_lossy, correlation)


def _blocks(projection: Projection) -> Iterator[Block]:
    return ((sums, None) for sums, _ in projection.rows())


def _pulse_filter(data: Recordings, weighting: Weighting) -> tuple[np.ndarray, bool]:
    """The filter that makes the vacuum's pulses independent, and whether a slow displacement is lost."""
    plain, count = Projection(data.vacuum, weighting, SERIAL), 0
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
    job: ExtractJob, signal: Projection, vacuum: Projection, is_lossy: bool
) -> tuple[tuple[float, float], list[Notice]]:
    """The correlation of the signal's neighbours, and the warnings about it, the vacuum's, and AC coupling."""
    remedy = "Slow noise or pickup does that, and so do triggers that follow within a segment's length."
    if job.segment:
        remedy = "Give a longer --segment, and a mode that leaves a gap at its ends."
    x, phi = signal.opening()
    correlation, error = neighbour_correlation(x, phi, may_be_scanned=True)
    notices = check_independence("signal", correlation, error, remedy)
    notices = (
        check_independence("vacuum", *neighbour_correlation(*vacuum.opening(), may_be_scanned=False), remedy) or notices
    )
    if is_lossy and (job.options.monitors or has_displacement(x, phi)):
        message = (
            "the vacuum shows that slow changes are lost, to AC coupling or to the filter against a wandering "
            "baseline. A displacement that stands still or is scanned slowly then comes out too small, perhaps by "
            "half or more, and the error bars do not cover that. Couple the detector directly, or switch the phase "
            "from pulse to pulse."
        )
        notices.append(Notice("calibration", message))
    return (correlation, error), notices


def _check_references(signal: Projection, references: Mapping[str, Projection]) -> list[Notice]:
    """Refuse inputs that are more of a reference, and warn if a reference's own files disagree."""
    notices = []
    for option, reference in references.items():
        notices += reference.notices()
        if noise := _comparable(reference.noise):
            has_own_phases = signal.traces.parts[0].phase is not None
            refuse_lookalikes(_comparable(signal.noise), noise, option, has_own_phases)
            notices += [Notice("calibration", text) for text in [unlike_the_first(noise)] if text]
    return notices


def _comparable(noise: Mapping[Path, Noise]) -> dict[Path, Noise]:
    return {path: one for path, one in noise.items() if one.count >= _COMPARABLE}


def _info(
    job: ExtractJob,
    calibration: Calibration,
    mode: TemporalMode,
    notices: Sequence[Notice],
    provenance: Mapping[str, Any],
) -> SampleInfo:
    record = {key: getattr(calibration, key) for key in ("scale", "scale_error", "offset", "offset_error")}
    record |= {"offset_from": "vacuum", "vacuum": [{"file": str(one.path)} for one in job.vacuum]}
    record |= {"dark": [{"file": str(one.path)} for one in job.dark]} if job.dark else {}
    return replace(
        calibration.sample_info(job.efficiency, job.efficiency_error),
        labels=job.labels,
        mode=mode,
        warnings=tuple(notices),
        provenance={**provenance, "inputs": [str(one.path) for one in job.signal], "calibration": record},
    )
