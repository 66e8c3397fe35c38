"""The error of a tracked phase, carried into every error bar of every method.

`track` stores K equally likely histories of the phase ("tracks"). The analysis runs once on each, and the method
combines its K results by the rules of fitting/tracks.py. The best single track would not do, since it has been fitted
to the samples' own noise.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice
from qhtcli.core.result import Result, Settings
from qhtcli.core.samples import Block, PhaseTracks, SampleInfo, Source, require_matching_tracks
from qhtcli.homodyne.methods import method_of

Analysis = Callable[[Sequence[Source], Settings], Result]

_ORIGINS = {
    "mean": "is chosen so that ⟨a⟩ is real and positive",
    "variance": "is chosen so that the least variance lies at 90°",
    "fringe": "is the maximum of the fringe",
}
_DIRECTIONS = {"time": "time", "voltage": "the voltage", "first sweep": "time in the first sweep"}


def over_tracks(sources: Sequence[Source], settings: Settings, analyse: Analysis) -> Result:
    """The result of `analyse`, with the error of the phase if any source was tracked. Others cost nothing extra."""
    _require_tracked(sources, settings)
    tracks = [source.info.tracks for source in sources if source.info.tracks is not None]
    if not tracks:
        return analyse(sources, settings)

    def on_track(number: int, options: Settings) -> Result:
        return analyse([s if s.info.tracks is None else _OnTrack(s, number) for s in sources], options)

    first = on_track(0, settings)
    method = method_of(first)
    later = method.on_later_tracks(replace(settings, dim=len(first.rho.value), method=first.method, bootstrap=None))
    count = min(len(each.deviations) for each in tracks)
    result = method.combine([first, *(on_track(number, later) for number in range(1, count))])
    if any(each.modulo_pi for each in tracks):
        result = method.without_odd_harmonics(result)
    return replace(result, phase_note=phase_note(tracks), warnings=(*result.warnings, *_check_pooling(sources)))


def phase_note(tracks: Sequence[PhaseTracks]) -> str:
    """What the data cannot fix about these tracked phases, and what was chosen instead."""
    first = tracks[0]
    note = (
        f"The data fixes neither the origin of the phase, which {_ORIGINS[first.origin]}, nor its direction: it is "
        f"taken to {'grow' if first.sign > 0 else 'fall'} with {_DIRECTIONS[first.direction]}, and the opposite gives "
        "the complex conjugate of ρ."
    )
    if any(each.modulo_pi for each in tracks):
        note += (
            " Only the variance shows the scan, so φ is known modulo π: ⟨a⟩ and the elements with odd n − m are "
            "undetermined, and the Wigner function and the figures of merit are those of the rest of ρ."
        )
    return note


def _require_tracked(sources: Sequence[Source], settings: Settings) -> None:
    """Point to `track` if samples have a voltage or a fringe but no phases yet."""
    for source in sources:
        require_matching_tracks(source)
        if settings.phase_design != "none" and source.monitors and not source.has_phases:
            monitor = "a piezo's voltage" if "piezo" in source.monitors else "a fringe"
            raise QhtError(
                f"{source.name} has {monitor} but no phases yet. Run `qhtcli track` on it, and analyse the file that "
                "it writes. If the state is the same at every phase, give --phase-design none instead."
            )


@dataclass(frozen=True)
class _OnTrack:
    """A tracked `Source`, with the phases of its track `number`."""

    source: Source
    number: int
    has_phases = True
    monitors = ()

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def size(self) -> int:
        return self.source.size

    @property
    def info(self) -> SampleInfo:
        return self.source.info

    def blocks(self, start: int, stop: int) -> Iterator[Block]:
        tracks = self.info.tracks
        assert tracks is not None
        knots, deviations = tracks.knots.astype(float), tracks.deviations[self.number].astype(float)
        for x, phi in self.source.blocks(start, stop):
            yield x, np.interp(np.arange(start, start + len(x), dtype=float), knots, deviations) + phi
            start += len(x)

    def monitor_blocks(self, monitor: str) -> Iterator[np.ndarray]:
        return self.source.monitor_blocks(monitor)


def _check_pooling(sources: Sequence[Source]) -> list[Notice]:
    """Files are one data set only if their phases share an origin and a direction."""
    first = sources[0]
    for source in sources[1:]:
        one, other = first.info.tracks, source.info.tracks
        if one is None and other is None:
            continue
        if one is None or other is None:
            cause = "only one was tracked, so their phases need not share an origin"
        elif one.origin != other.origin:
            cause = f"one has the origin of its phase from the {one.origin} and the other from the {other.origin}"
        elif (one.direction, one.sign) != (other.direction, other.sign) or one.direction == "first sweep":
            cause = "the phases need not run in the same direction"
        else:
            continue
        message = (
            f"of {first.name} and {source.name}, {cause}. Pooling them may blur the state by more than its error "
            "bars. Analyse them apart, and compare."
        )
        return [Notice("phase-tracking", message)]
    return []
