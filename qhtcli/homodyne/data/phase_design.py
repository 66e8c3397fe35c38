"""Recognising the phase design: how the experimenter laid the phases out.

    random  uniform and independent from sample to sample, as the paper assumes
    fixed   a few values, exact or with some jitter in their read-out
    scan    any other continuous phase, such as a ramp or a sine
    none    not recorded: phase-averaged data

The design decides the weights (phase_weights.py), and which scatter counts as noise.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice
from qhtcli.homodyne.data.phase_bins import PhaseBins
from qhtcli.homodyne.data.tally import Tally
from qhtcli.physics.statistics import chi2_tail

_LEAST_REPEATS = 4
"""Samples for each distinct phase, on average. With fewer, the phases are a scan that happens to repeat values."""
_MOST_UNEVEN = 64
"""More distinct phases than this, unevenly spaced, are the steps of a scan."""
_LEAST_GAP = math.radians(40)
"""A narrower range without phases only lowers the resolution, as the spacing of fixed phases does."""
_GAP_OVER_NEXT = 3
"""Between fixed phases, a range is a gap if it is this many times the next widest. One skipped phase gives only 2."""
_WIDE_GAP, _WIDE_GAP_OVER_MEAN = math.radians(85), 2.5
"""So is a range of about half the half circle, if it is this many times the others' mean. 0°, 45° and 90° have none."""
_EVEN_WITHIN = 0.02
"""Phases are equally spaced if each spacing is within this share of π/P, as it is after rounding to 0.1°."""
_LOW_HARMONICS = 16
"""The even harmonics of the phases' density that are tested together. The kernels of most states have no higher
ones."""
_CHANCE = 1e-4
"""How often each test takes random phases for a scan, which costs only a little precision."""


@dataclass(frozen=True, eq=False)
class PhaseDesign:
    """The design of a tally's phases, and the bins that they fall into."""

    name: str
    """"random", "fixed", "scan" or "none"."""
    tally: Tally
    rows: PhaseBins
    """A row for each fixed phase, for each narrow range of a continuous one, or for all of phase-averaged data."""
    phase_count: int | None = None
    """How many fixed phases the data has, whatever `name` was imposed."""
    has_gap: bool = False
    warnings: tuple[Notice, ...] = ()

    @property
    def is_even(self) -> bool:
        """Whether the phases are fixed and equally spaced."""
        return self.phase_count == len(self.rows) and _is_even(self.rows)

    @property
    def summary(self) -> str:
        """The design in words, as "6 equally spaced phases"."""
        if self.name == "none":
            return "phase-averaged"
        if self.name == "random":
            return "uniformly random phases"
        if self.name == "scan":
            return "scanned phases, weighted by their density"
        spacing = "equally" if self.is_even else "unevenly"
        return f"{len(self.rows)} {spacing} spaced phases" if len(self.rows) > 1 else "1 phase"


def recognise_design(tally: Tally, opening: np.ndarray | None, imposed: str = "auto") -> PhaseDesign:
    """The design that the data shows, or the one `imposed`. `opening` is the run's first phases, or None."""
    if opening is None:
        if imposed not in ("auto", "none"):
            raise QhtError(f"the samples have no phases, so their phase design cannot be {imposed}. Leave it to auto.")
        return PhaseDesign("none", tally, PhaseBins.of_cells(tally))
    found = _fixed(tally, insist=imposed == "fixed") or _continuous(tally.continuous(), opening)
    found = _with_gap(found)
    return found if imposed in ("auto", found.name) else _imposed(found, imposed)


def _fixed(tally: Tally, insist: bool) -> PhaseDesign | None:
    """The design if the phases gather at fixed values, else None. `insist` accepts what is doubtful."""
    cells = PhaseBins.of_cells(tally)
    rows = jittered_phases(tally, cells)
    if rows is None and tally.is_discrete:
        rows = repeated_phases(cells)
        is_plausible = tally.size >= _LEAST_REPEATS * len(rows) and (len(rows) <= _MOST_UNEVEN or _is_even(rows))
        rows = rows if is_plausible or insist else None
    if rows is None and insist:
        rows = jittered_phases(tally, cells, insist=True)
    return None if rows is None else PhaseDesign("fixed", tally, rows, len(rows))


def _continuous(tally: Tally, opening: np.ndarray) -> PhaseDesign:
    """Tell random phases from a scan.

    Random phases are as uneven as chance makes them, no more and no less, and each is independent of the one before.
    """
    rows = PhaseBins.of_cells(tally)
    powers = _powers(rows)
    too_even = 1 - chi2_tail(2 * powers[:_LOW_HARMONICS].sum(), 2 * _LOW_HARMONICS) < _CHANCE
    steps = np.exp(2j * np.diff(opening))
    is_ordered = abs(steps.sum()) > 4 * math.sqrt(len(steps))
    return PhaseDesign("scan" if too_even or is_ordered or _is_uneven(powers) else "random", tally, rows)


def _powers(rows: PhaseBins) -> np.ndarray:
    """N·|mean e^{isφ}|² for s = 2, 4, … For random phases each is exponentially distributed, with mean 1."""
    sums = rows.counts @ rows.response(2 * np.arange(1, 65))
    return np.abs(sums) ** 2 / rows.counts.sum()


def _is_uneven(powers: np.ndarray) -> bool:
    """Whether the density of the phases departs from uniform, in its low harmonics together or in any one."""
    low = chi2_tail(2 * powers[:_LOW_HARMONICS].sum(), 2 * _LOW_HARMONICS)
    return bool(low < _CHANCE or powers.max() > math.log(len(powers) / _CHANCE))


def _is_even(rows: PhaseBins) -> bool:
    return bool(np.abs(rows.gaps * len(rows) / np.pi - 1).max() < _EVEN_WITHIN)


def _with_gap(design: PhaseDesign) -> PhaseDesign:
    """The design, marked if it has a gap: a range without phases, far wider than their spacing or than by chance."""
    gaps = design.rows.gaps
    widest = float(gaps.max())
    if design.name == "fixed":
        others = np.sort(gaps)[:-1]
        stands_out = widest > max(_LEAST_GAP, _GAP_OVER_NEXT * others.max(initial=0))
        is_gap = stands_out or widest > max(_WIDE_GAP, _WIDE_GAP_OVER_MEAN * others.mean())
    else:
        by_chance = np.pi * (math.log(design.tally.size) + 12) / design.tally.size
        is_gap = design.name == "scan" and widest > max(_LEAST_GAP, 1.5 * by_chance)
    if not is_gap:
        return design
    start = math.degrees(design.rows.phases[gaps.argmax()])
    message = (
        f"No phase lies between {round(start)}° and {round(start + math.degrees(widest))}° (modulo 180°). Matrix "
        "elements have no kernel estimate then, and a maximum-likelihood fit extrapolates; low moments are given where "
        "the other phases fix them. Record the whole half circle, and check the unit of the phases."
    )
    return replace(design, has_gap=True, warnings=(Notice("phase-range", message),))


def _imposed(found: PhaseDesign, name: str) -> PhaseDesign:
    """The design `name` in place of the one `found`, with a warning or a refusal where the phases contradict it."""
    if name == "fixed":
        raise QhtError("the phases do not gather at fixed values, so their design cannot be fixed. Leave it to auto.")
    if name == "scan":
        return replace(found, name=name)
    if found.has_gap and name == "random":
        raise QhtError("part of the half circle has no phases, so their design cannot be random. Leave it to auto.")
    tally = found.tally.continuous()
    rows = PhaseBins.of_cells(tally)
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
        return PhaseDesign(name, tally, rows.joined(np.zeros(len(rows))), warnings=warnings)
    return PhaseDesign(name, tally, rows, found.phase_count, warnings=warnings)


_BINS = 256
"""Ranges of the half circle, 0.7° each, in which clusters of phases are looked for."""
_SAME = 2e-3
"""Phases this close are one phase, rounded in two ways: 3.14 is π."""
_LEAST_CLUSTER = 8
"""Samples. A smaller group is strays, such as those recorded while the phase moved on."""
_MAX_JITTER = 0.06
"""The widest cluster that is still one fixed phase, as a standard deviation in radians."""
_MAX_JITTER_TO_SPACING = 0.2
"""A cluster's standard deviation over the distance to the next. A uniform scan, cut into ranges, has 0.29."""
_MAX_STRAYS = 0.02
"""The share of the samples that may lie between the clusters."""
_CLEARLY = 6
"""Twice the log-likelihood ratio at which x counts as following the jitter of the phase: odds of 20 to 1."""


def repeated_phases(rows: PhaseBins) -> PhaseBins:
    """One row for each distinct phase of a discrete tally."""
    phases = rows.phases
    firsts = phases[np.roll(rows.gaps, 1) > _SAME]
    return rows.around(_unwrapped(firsts if len(firsts) else phases[:1]))


def jittered_phases(tally: Tally, rows: PhaseBins, insist: bool = False) -> PhaseBins | None:
    """One row for each narrow cluster of phases, or None if they do not cluster. `insist` accepts wide ones.

    The scatter within a cluster is taken for noise of the read-out, and its samples all get the cluster's mean phase,
    unless x follows it.
    """
    peaks = _peaks(rows)
    if peaks is None:
        return None
    centres, widths = peaks
    rows = rows.around(centres)
    if len(rows) != len(centres):
        return None
    core = np.abs(rows.cell_phases - centres[rows.row_of]) <= 8 * widths[rows.row_of] + np.pi / _BINS
    cores = replace(rows, cell_counts=rows.cell_counts * core)
    spacing = np.minimum(rows.gaps, np.roll(rows.gaps, 1))
    is_narrow = np.all(cores.spreads <= np.minimum(_MAX_JITTER, _MAX_JITTER_TO_SPACING * spacing))
    if not (insist or (is_narrow and cores.counts.sum() >= (1 - _MAX_STRAYS) * rows.counts.sum())):
        return None
    # A few exact values side by side were set, not misread, and keep their phases. So do strays between clusters.
    noisy = core & ((np.bincount(rows.row_of, core) > 4)[rows.row_of] | (not tally.is_discrete))
    phases = np.where(noisy, cores.phases[rows.row_of], rows.cell_phases)
    if noisy.any() and _follows(tally, rows, phases):
        return rows
    return replace(rows, cell_phases=phases, cell_variances=rows.cell_variances * ~noisy)


def _follows(tally: Tally, rows: PhaseBins, steady: np.ndarray) -> bool:
    """Whether the means of x and x² fit the recorded phases clearly better than they fit the `steady` ones."""
    roots, evidence = np.sqrt(rows.cell_counts), 0.0
    for power, sums in enumerate(tally.moments, 1):
        means = rows.signs**power * sums / roots
        misfits = []
        for phases in (steady, rows.cell_phases):
            waves = (np.array([rows.signs**power, np.cos(power * phases), np.sin(power * phases)]) * roots).T
            misfits.append(np.sum((means - waves @ np.linalg.lstsq(waves, means, rcond=None)[0]) ** 2) + 1e-12)
        evidence += (len(means) - 3) * np.log(misfits[0] / misfits[1])
    return len(roots) > 3 and evidence > _CLEARLY


def _peaks(rows: PhaseBins) -> tuple[np.ndarray, np.ndarray] | None:
    """The ascending centres and the widths of the stretches of phase where samples crowd."""
    bins = np.clip(rows.cell_phases * _BINS // np.pi, 0, _BINS - 1).astype(int)
    counts = np.bincount(bins, rows.cell_counts, _BINS)
    crowded = counts > counts.mean() / 4
    crowded |= np.roll(crowded, 1) & np.roll(crowded, -1)
    if crowded.all():
        return None
    cut = int(crowded.argmin())  # Counting from an empty bin, no stretch wraps round.
    crowded, bins = np.roll(crowded, -cut), (bins - cut) % _BINS
    stretch = np.cumsum(crowded & ~np.roll(crowded, 1))[bins]
    phases = np.where(bins + cut >= _BINS, rows.cell_phases + np.pi, rows.cell_phases)
    count, first, second = (np.bincount(stretch, rows.cell_counts * crowded[bins] * phases**k) for k in range(3))
    kept = count >= _LEAST_CLUSTER
    if not kept.any():
        return None
    means = first[kept] / count[kept]
    centres = _unwrapped(means)
    order = np.argsort(centres)
    return centres[order], np.sqrt(np.maximum(second[kept] / count[kept] - means**2, 0))[order]


def _unwrapped(phases: np.ndarray) -> np.ndarray:
    """Folded into the half circle, with a phase just short of π taken as just short of 0."""
    return (phases + 4 * _SAME) % np.pi - 4 * _SAME
