"""From a scanned record to its phase. This is the table of contents of the method.

1. Find what shows the scan: the mean of x, its variance, or a fringe (guides.py).
2. Follow that guide's cosine roughly, from block to block (rough_phase.py).
3. Cut out fly-backs and turning points (sweeps.py).
4. Give each sweep its direction, and its half turn if the variance was the guide (orientation.py).
5. Fit the phase on short blocks as a smooth curve plus drift (refinement.py; smoothing.py, likelihood.py, fringe.py).
6. Cut out glitches, and refuse what is no scan of a steady state (checks.py).
7. Fix the origin, and draw the tracks that carry the phase's error into every later error bar (tracks.py).
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qhtcli.core.mapping import Progress, no_progress
from qhtcli.core.samples import Source
from qhtcli.homodyne.tracking import checks
from qhtcli.homodyne.tracking.guides import Guide, find_guides
from qhtcli.homodyne.tracking.orientation import orient, with_hidden_turns
from qhtcli.homodyne.tracking.record import Record, Stretch, UntrackableError, read_record
from qhtcli.homodyne.tracking.refinement import PhaseFit
from qhtcli.homodyne.tracking.sweeps import find_stretches
from qhtcli.homodyne.tracking.tracks import TrackedScan, draw_tracks

_FEWEST_BLOCKS, _MOST_BLOCKS = 400, 150_000
"""The number of blocks in the fit: enough to measure the noise from, and what fits in a few hundred megabytes."""
_CHEAP_BLOCKS, _SHORT_BLOCK = 20_000, 40
"""So many blocks take about a second. More are allowed only while each still holds 40 samples."""
_WORTH_REFITTING = 0.75
"""The fit is redone only if the blocks that it needs are shorter by this factor. A smaller change would not show."""
_GLITCH_ROUNDS = 3
"""A glitch can hide a smaller one beside it."""
_LABEL, _STAGES = "Tracking the phase", 4


def track_scan(source: Source, sign: int = 1, seed: int = 0, progress: Progress = no_progress) -> TrackedScan:
    """The phase of samples that are in the order of acquisition. Raises UntrackableError if none can be trusted.

    A fringe or a voltage that fails is set aside, and the description says so. If nothing serves, the first refusal
    stands.
    """
    progress(_LABEL, 0, _STAGES)
    record = read_record(source)
    refusals: list[UntrackableError] = []
    for unused in ((), ("fringe",), ("piezo",), ("fringe", "piezo")):
        if not set(unused) <= set(source.monitors):
            continue
        if "piezo" in unused and any(isinstance(each, checks.ShortSweepsError) for each in refusals):
            break  # To set the voltage aside would only hide what it has shown.
        try:
            scan = _by_best_guide(record.without(*unused), sign, seed, progress)
        except UntrackableError as refusal:
            refusals.append(refusal)
        else:
            return _saying(scan, unused, refusals[0]) if unused else scan
    if _cause(refusals[-1]) != _cause(refusals[0]):
        raise UntrackableError(f"{refusals[0]} The samples x do not serve either: {_cause(refusals[-1])}.")
    raise refusals[0]


def _cause(message: object) -> str:
    """The first sentence of a refusal or a warning, without its consequences."""
    return str(message).split(". ")[0].split(", so ")[0]


def _saying(scan: TrackedScan, unused: tuple[str, ...], message: object) -> TrackedScan:
    names = " and the ".join(unused).replace("piezo", "voltage")
    said = f"{scan.tracks.description} The {names} {'were' if unused[1:] else 'was'} not used: {_cause(message)}."
    return replace(scan, tracks=replace(scan.tracks, description=said))


def _by_best_guide(record: Record, sign: int, seed: int, progress: Progress) -> TrackedScan:
    refusals = []
    for guide in find_guides(record):
        try:
            return _track(record, guide, sign, seed, progress)
        except UntrackableError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _track(record: Record, guide: Guide, sign: int, seed: int, progress: Progress) -> TrackedScan:
    progress(_LABEL, 1, _STAGES)
    sweeps, stretches = find_stretches(record, guide)
    checks.require_mostly_followed(stretches, sweeps, guide)
    oriented = orient(record, guide, stretches, sweeps.turns_round)
    stretches = oriented.stretches
    if guide.name == "fringe" and "piezo" not in record.sums:
        stretches = with_hidden_turns(record, guide, stretches)
        checks.require_mostly_followed(stretches, sweeps, guide)
    progress(_LABEL, 2, _STAGES)

    def fitted(stretches: list[Stretch], length: float) -> PhaseFit:
        return PhaseFit(record, stretches, _block_length(record, guide, length), guide.name, oriented.modulo_pi)

    fit = fitted(stretches, min(guide.length / 4, record.size / _FEWEST_BLOCKS))
    for _ in range(_GLITCH_ROUNDS):
        if (sound := checks.without_glitches(fit, guide)) is None:
            break
        checks.require_mostly_followed(sound, sweeps, guide)
        fit = fitted(sound, fit.length)
    checks.require_scan(fit, sweeps, guide)
    progress(_LABEL, 3, _STAGES)
    if _block_length(record, guide, needed := _needed_length(fit)) < _WORTH_REFITTING * fit.length:
        fit = fitted(fit.stretches(fit.phase), needed)
    fit.allow_for_correlation()
    misfits = checks.check_clipping(record) + checks.check_residuals(fit, guide)
    if misfits and guide.name == "fringe":
        with suppress(UntrackableError):
            if not (alone := _by_best_guide(record.without("fringe"), sign, seed, progress)).notices:
                return _saying(alone, ("fringe",), misfits[0].message)
    notices = misfits + checks.check_hidden_turns(fit, sweeps, guide) + checks.check_travel(fit, guide)
    progress(_LABEL, _STAGES, _STAGES)
    return draw_tracks(fit, guide, sweeps, oriented.modulo_pi, notices, sign, seed)


def _block_length(record: Record, guide: Guide, wanted: float) -> int:
    """The nearest length that has two whole halves, holds enough samples for a variance, and is affordable."""
    affordable = record.size / np.clip(record.size / _SHORT_BLOCK, _CHEAP_BLOCKS, _MOST_BLOCKS)
    return 2 * record.whole(min(max(wanted, affordable, 12), guide.length) / 2)


def _needed_length(fit: PhaseFit) -> float:
    """The longest block inside which the phase may be taken as a straight line, and the mean as constant.

    With the information I in a sample, drift of q rad² a sample inside blocks of L adds a share I·q·L/6 to the
    variance, which must stay well below its precision of √(2/N). A scan of v rad a sample adds I·(v·L)²/12 to the
    variance in the fit alone, where 1% does no harm.
    """
    terms = fit.data.terms(fit.parameters, fit.phase)[:2]
    information = sum(float(np.mean(term.weight * term.slope**2)) for term in terms) / fit.length
    speed = float(np.mean(np.abs(fit.advance))) / fit.length
    for_drift = 6 * 0.1 * math.sqrt(2 / fit.record.size) / (information * fit.drift)
    return min(for_drift, math.sqrt(12 * 0.01 / information) / speed)
