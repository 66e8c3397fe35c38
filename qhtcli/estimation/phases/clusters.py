"""Finding fixed phases among the recorded ones."""

from dataclasses import replace

import numpy as np

from qhtcli.estimation.phases.rows import Rows
from qhtcli.estimation.tally.tally import Tally

_BINS = 256
_SAME = 2e-3
"""Phases this close are one phase, rounded in two ways: 3.14 is π."""
_LEAST_CLUSTER = 8
_MAX_JITTER = 0.06
"""Radians, as a standard deviation."""
_MAX_JITTER_TO_SPACING = 0.2
"""An even spread of phases, cut into ranges, has 0.29."""
_MAX_STRAYS = 0.02
_CLEARLY = 6
"""Twice the logarithm of a likelihood ratio."""


def repeated_phases(rows: Rows) -> Rows:
    """One row for each distinct phase of a discrete tally."""
    phases = rows.phases
    firsts = phases[np.roll(rows.gaps, 1) > _SAME]
    return rows.around(_unwrapped(firsts if len(firsts) else phases[:1]))


def jittered_phases(tally: Tally, rows: Rows, insist: bool = False) -> Rows | None:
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


def _follows(tally: Tally, rows: Rows, steady: np.ndarray) -> bool:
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


def _peaks(rows: Rows) -> tuple[np.ndarray, np.ndarray] | None:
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
