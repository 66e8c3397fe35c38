"""Recognising how the phases were laid out."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.estimation.notices import Notice
from qhtcli.estimation.phases.clusters import jittered_phases, repeated_phases
from qhtcli.estimation.phases.rows import Rows
from qhtcli.estimation.statistics import chi2_tail
from qhtcli.estimation.tally.tally import Tally

_LEAST_REPEATS = 4
_MOST_UNEVEN = 64
"""More distinct phases than this, unevenly spaced, are the steps of a scan."""
_LOW_HARMONICS = 16
_CHANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Layout:
    """The phases of a tally."""

    name: str
    """"random", "fixed", "scan" or "none"."""
    tally: Tally
    rows: Rows
    """A row for each fixed phase, for each narrow range of a continuous one, or for all of phase-averaged data."""
    distinct: int | None = None
    """How many fixed phases the data has, whatever `name` was imposed."""
    has_gap: bool = False
    warnings: tuple[Notice, ...] = ()

    @property
    def is_even(self) -> bool:
        """Whether the phases are fixed and equally spaced."""
        return self.distinct == len(self.rows) and _is_even(self.rows)

    @property
    def summary(self) -> str:
        if self.name == "none":
            return "phase-averaged"
        if self.name == "random":
            return "uniformly random phases"
        if self.name == "scan":
            return "scanned phases, weighted by their density"
        spacing = "equally" if self.is_even else "unevenly"
        return f"{len(self.rows)} {spacing} spaced phases" if len(self.rows) > 1 else "1 phase"


def recognise(tally: Tally, opening: np.ndarray | None, imposed: str = "auto") -> Layout:
    """The layout that the data shows, or the one `imposed`. `opening` is the run's first phases, if it has any."""
    if opening is None:
        if imposed not in ("auto", "none"):
            raise QhtError(f"the samples have no phases, so their phase design cannot be {imposed}. Leave it to auto.")
        return Layout("none", tally, Rows.of_cells(tally))
    found = _fixed(tally, insist=imposed == "fixed") or _continuous(tally.continuous(), opening)
    found = _with_gap(found)
    return found if imposed in ("auto", found.name) else _imposed(found, imposed)


def _fixed(tally: Tally, insist: bool) -> Layout | None:
    cells = Rows.of_cells(tally)
    rows = jittered_phases(tally, cells)
    if rows is None and tally.is_discrete:
        rows = repeated_phases(cells)
        is_plausible = tally.size >= _LEAST_REPEATS * len(rows) and (len(rows) <= _MOST_UNEVEN or _is_even(rows))
        rows = rows if is_plausible or insist else None
    if rows is None and insist:
        rows = jittered_phases(tally, cells, insist=True)
    return None if rows is None else Layout("fixed", tally, rows, len(rows))


def _continuous(tally: Tally, opening: np.ndarray) -> Layout:
    """Random phases are as uneven as chance makes them, no more and no less, and each is independent of the last."""
    rows = Rows.of_cells(tally)
    powers = _powers(rows)
    too_even = 1 - chi2_tail(2 * powers[:_LOW_HARMONICS].sum(), 2 * _LOW_HARMONICS) < _CHANCE
    steps = np.exp(2j * np.diff(opening))
    is_ordered = abs(steps.sum()) > 4 * math.sqrt(len(steps))
    return Layout("scan" if too_even or is_ordered or _is_uneven(powers) else "random", tally, rows)


def _powers(rows: Rows) -> np.ndarray:
    """N·|mean e^{isφ}|² for s = 2, 4, … For random phases each is exponentially distributed, with mean 1."""
    sums = rows.counts @ rows.response(2 * np.arange(1, 65))
    return np.abs(sums) ** 2 / rows.counts.sum()


def _is_uneven(powers: np.ndarray) -> bool:
    low = chi2_tail(2 * powers[:_LOW_HARMONICS].sum(), 2 * _LOW_HARMONICS)
    return bool(low < _CHANCE or powers.max() > math.log(len(powers) / _CHANCE))


def _is_even(rows: Rows) -> bool:
    return bool(np.abs(rows.gaps * len(rows) / np.pi - 1).max() < 0.02)


def _with_gap(layout: Layout) -> Layout:
    """A gap is a range without phases that is much wider than their spacing, or than chance would leave."""
    gaps = layout.rows.gaps
    widest = float(gaps.max())
    if layout.name == "fixed":
        others = np.sort(gaps)[:-1]
        stands_out = widest > max(math.radians(40), 3 * others.max(initial=0))
        is_gap = stands_out or widest > max(math.radians(85), 2.5 * others.mean())
    else:
        by_chance = np.pi * (math.log(layout.tally.size) + 12) / layout.tally.size
        is_gap = layout.name == "scan" and widest > max(math.radians(10), 1.5 * by_chance)
    if not is_gap:
        return layout
    start = math.degrees(layout.rows.phases[gaps.argmax()])
    message = (
        f"No phase lies between {round(start)}° and {round(start + math.degrees(widest))}° (modulo 180°). Matrix "
        "elements have no kernel estimate then, and a maximum-likelihood fit extrapolates; low moments are given where "
        "the other phases fix them. Record the whole half circle, and check the unit of the phases."
    )
    return replace(layout, has_gap=True, warnings=(Notice("phase-range", message),))


def _imposed(found: Layout, name: str) -> Layout:
    if name == "fixed":
        raise QhtError("the phases do not gather at fixed values, so their design cannot be fixed. Leave it to auto.")
    if name == "scan":
        return replace(found, name=name)
    if found.has_gap and name == "random":
        raise QhtError("part of the half circle has no phases, so their design cannot be random. Leave it to auto.")
    tally = found.tally.continuous()
    rows = Rows.of_cells(tally)
    warnings: tuple[Notice, ...] = ()
    # Equally spaced phases are uniform up to the harmonic at which they alias, and that has its own guards.
    powers = _powers(rows)
    if found.is_even and name == "random":
        powers[len(found.rows) - 1 :: len(found.rows)] = 0
    if _is_uneven(powers):
        message = (
            f"--phase-design {name} takes the phases for uniformly spread, and they are not ({found.summary}). "
            "The values are biased unless the state is the same at every phase. Leave the design to auto."
        )
        warnings = (Notice("phase-range", message),)
    if name == "none":
        return Layout(name, tally, rows.joined(np.zeros(len(rows))), warnings=warnings)
    return Layout(name, tally, rows, found.distinct, warnings=warnings)
