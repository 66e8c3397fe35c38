"""Step 7: fix the origin of the phase, draw its tracks, and hand out the samples that were kept."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from xxhash import xxh3_64_intdigest

from qhtcli.core.notices import Notice
from qhtcli.core.samples import BLOCK, PhaseTracks, ScanOverview, Source
from qhtcli.homodyne.tracking.guides import DETECTED, Guide
from qhtcli.homodyne.tracking.likelihood import MEAN, VARIANCE
from qhtcli.homodyne.tracking.record import Stretch
from qhtcli.homodyne.tracking.refinement import PhaseFit
from qhtcli.homodyne.tracking.sweeps import Sweeps

TRACKS = 8
"""Each costs one more analysis. Where the phase gives most of a variance, as for ⟨n⟩ of a bright state, the 95%
interval covers 90% with five tracks and 93% with eight. More gain little."""

_ERROR_DRAWS = 25
"""From which the error of the phase is measured for the plot and the summary."""
_INSIDE_BLOCKS = 7 / 60
"""The variance of a Brownian drift about straight lines through its blocks' means, over what it gains in a block."""
_OVERVIEW_POINTS = 4000


@dataclass(frozen=True, eq=False)
class TrackedScan:
    """The best phase in each stretch that was kept, its uncertainty, and the warnings."""

    stretches: list[Stretch]
    tracks: PhaseTracks
    notices: list[Notice]

    def samples(self, source: Source) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """x and φ of the samples of `source` that are kept, in order and a piece at a time."""
        starts, stops = self.tracks.overview.kept.T
        for number, (x, _) in enumerate(source.blocks(0, source.size)):
            first, last = number * BLOCK, number * BLOCK + len(x)
            for stretch in self.stretches[np.searchsorted(stops, first, "right") : np.searchsorted(starts, last)]:
                start, stop = max(stretch.start, first), min(stretch.stop, last)
                yield x[start - first : stop - first], stretch.phase_at(np.arange(start, stop) + 0.5)


def draw_tracks(
    fit: PhaseFit, guide: Guide, sweeps: Sweeps, modulo_pi: bool, notices: list[Notice], sign: int, seed: int
) -> TrackedScan:
    """Each track has the origin of its own drawn parameters, so that the origin's error is carried as well."""
    # The data is part of the seed, or files that are analysed together would err in step.
    entropy = [seed, xxh3_64_intdigest(np.ascontiguousarray(fit.record.sums["x"][0, :1000]).data)]
    phases, parameters = fit.draws(_ERROR_DRAWS, np.random.Generator(np.random.PCG64(np.random.SeedSequence(entropy))))
    origin = _choose_origin(fit, guide, modulo_pi)
    phases = sign * (phases - _origin_angles(parameters, origin)[:, None])
    best, deviations = phases[0], phases[1:] - phases[0]
    error = np.sqrt(np.mean(deviations**2, axis=0) + _INSIDE_BLOCKS * fit.drift * fit.length)

    stretches = fit.stretches(best)
    knots, at_knots = _at_knots(fit, stretches, deviations[:TRACKS])
    turns_round = len({each.direction for each in stretches}) > 1
    direction = "voltage" if "piezo" in fit.record.sums else "first sweep" if turns_round else "time"
    description = _description(fit, guide, sweeps, stretches, float(np.sqrt(np.mean(error**2))))
    overview = _overview(fit, guide, stretches, error)
    tracks = PhaseTracks(knots, at_knots, modulo_pi, origin, direction, sign, description, overview)
    return TrackedScan(stretches, tracks, notices)


def _choose_origin(fit: PhaseFit, guide: Guide, modulo_pi: bool) -> str:
    """The mean if it is seen to move, else the variance, else the fringe."""
    if guide.name != "fringe":
        return "variance" if modulo_pi else "mean"
    for name, term in zip(("mean", "variance"), fit.data.terms(fit.parameters, fit.phase), strict=False):
        swing = term.basis[:, 1:] @ fit.parameters[term.parameters][1:]
        if term.weight @ swing**2 * fit.data.dispersion > (DETECTED + 1) ** 2:  # Its χ², with 2 degrees of freedom.
            return name
    return "fringe"


def _origin_angles(parameters: np.ndarray, origin: str) -> np.ndarray:
    """For each row of `parameters`, the phase of the largest mean or variance that lies nearest the first row's."""
    if origin == "fringe":
        return np.zeros(len(parameters))
    _, cos, sin = parameters[:, MEAN if origin == "mean" else VARIANCE].T
    swing = cos + 1j * sin
    return (np.angle(swing[0]) + np.angle(swing / swing[0])) / (1 if origin == "mean" else 2)


def _at_knots(fit: PhaseFit, stretches: list[Stretch], deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The blocks' centres among the kept samples, and each stretch's two ends, with the (K, knots) deviations there."""
    knots, values, before = [], [], 0
    for stretch, part in zip(stretches, fit.split(deviations.T), strict=True):
        knots.append(before + np.concatenate([[0], stretch.positions - 0.5 - stretch.start, [stretch.size - 1]]))
        values.append(np.pad(part, ((1, 1), (0, 0)), "edge"))
        before += stretch.size
    return np.concatenate(knots), np.concatenate(values).T.astype(np.float32, order="C")


def _overview(fit: PhaseFit, guide: Guide, stretches: list[Stretch], error: np.ndarray) -> ScanOverview:
    record = fit.record
    length = record.whole(max(min(guide.length, record.size / 100), record.size / _OVERVIEW_POINTS))
    starts = record.starts(length)
    position, moments = starts + length / 2, record.moments(starts, length)
    phase, phase_error = np.full((2, len(starts)), np.nan)
    for stretch, errors in zip(stretches, fit.split(error), strict=True):
        inside = slice(*np.searchsorted(position, [stretch.start, stretch.stop]))
        phase[inside] = stretch.phase_at(position[inside])
        phase_error[inside] = replace(stretch, phases=errors).phase_at(position[inside])
    kept = np.array([[each.start, each.stop] for each in stretches], np.int64)
    curves = (each.astype(np.float32) for each in (moments.mean, moments.variance, phase, phase_error))
    return ScanOverview(record.size, kept, position, *curves)


def _description(fit: PhaseFit, guide: Guide, sweeps: Sweeps, stretches: list[Stretch], error: float) -> str:
    """What was understood of the scan, and how many samples were dropped and why.

    Only a voltage settles the sweeps: a scan that turns round at an extreme of the guide looks like one that goes on.
    """
    size, count = fit.record.size, len({each.sweep for each in stretches})
    travel = np.bincount([each.sweep for each in stretches], [np.ptp(each.phases) for each in stretches])
    turns_round = len({each.direction for each in stretches}) > 1
    used = "the fringe" if guide.name == "fringe" else f"the {guide.name} of x"
    typical = f"{np.median(travel[travel > 0]) / np.pi:.1f}π"
    if "piezo" in fit.record.sums:
        way, breaks = ("back and forth", "turning points") if turns_round else ("in one direction", "fly-backs")
        shape = "one sweep," if count == 1 else f"{count:,} sweeps {way}, typically"
        text = f"Found {shape} followed over {typical}, from {used} and the voltage. "
    else:
        breaks, shape = "the scan's breaks", "one part" if count == 1 else f"{count:,} parts, typically"
        text = f"Followed the phase in {shape} of {typical}, from {used}. "
        text += "Without the voltage, the number and direction of the sweeps stay open. "
    text += f"The phase is good to {1000 * error:.{1 if error < 0.01 else 0}f} mrad rms. "
    dropped = size - sum(each.size for each in stretches)
    between = min(int(np.count_nonzero(sweeps.cut)) * guide.length, dropped)
    reasons = {
        f"at {breaks}": between,
        "where the phase was lost or a sweep was too short to follow": dropped - between,
    }
    if not dropped:
        return f"{text}No sample was dropped."
    why = ", and ".join(f"{number:,} {reason}" for reason, number in reasons.items() if number)
    return f"{text}Dropped {dropped:,} of {size:,} samples ({dropped / size:.1%}): {why}."
