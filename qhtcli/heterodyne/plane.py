"""Counts in the plane of z = I + iQ, and the maps of that plane.

A *map* is three complex numbers m, and takes z to m[0]·I + m[1]·Q + m[2]. A calibration is one, and so is each of its
errors. A *lattice* is the map from the two whole numbers j + ik of a cell to its centre. Cells are parallelograms,
since a histogram's squares become that when the mixer's imbalance is taken out.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qhtcli.core.samples import PlaneCounts

IDENTITY = np.array([1, 1j, 0])


def apply(map_: np.ndarray, z: np.ndarray) -> np.ndarray:
    return map_[0] * z.real + map_[1] * z.imag + map_[2]


def as_matrix(map_: np.ndarray) -> np.ndarray:
    """The real (3, 3) matrix that does the same to (I, Q, 1)."""
    return np.array([map_.real, map_.imag, [0, 0, 1]])


def compose(second: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The map that applies `first` and then `second`. That may be a stack of maps, (E, 3)."""
    return second @ as_matrix(first)


def inverse(map_: np.ndarray) -> np.ndarray:
    return IDENTITY @ np.linalg.inv(as_matrix(map_))


def moved(plane: PlaneCounts, map_: np.ndarray) -> PlaneCounts:
    return replace(plane, lattice=compose(map_, plane.lattice))


def area(lattice: np.ndarray) -> float:
    """Of one cell."""
    return float(abs((lattice[0].conjugate() * lattice[1]).imag))


def summed(cells: np.ndarray, counts: np.ndarray, lattice: np.ndarray) -> PlaneCounts:
    """The counts with each cell listed once, in a fixed order."""
    keys, places = np.unique(cells[:, 0] + 1j * cells[:, 1], return_inverse=True)
    totals = np.zeros(len(keys), np.int64)
    np.add.at(totals, places, counts)
    return PlaneCounts(np.column_stack([keys.real, keys.imag]).astype(np.int64), totals, lattice)


def pooled(planes: Sequence[PlaneCounts]) -> list[PlaneCounts]:
    """One plane for each lattice among these."""
    groups: dict[bytes, list[PlaneCounts]] = {}
    for plane in planes:
        groups.setdefault(plane.lattice.tobytes(), []).append(plane)
    return [
        summed(np.vstack([each.cells for each in same]), np.hstack([each.counts for each in same]), same[0].lattice)
        for same in groups.values()
    ]


def coarser(lattice: np.ndarray, step: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lattice whose edges are the multiples of these that are nearest to `step`, and those two factors."""
    factors = np.maximum(np.rint(step / np.abs(lattice[:2])), 1)
    return np.append(factors * lattice[:2], lattice[2] + (factors - 1) / 2 @ lattice[:2]), factors.astype(np.int64)


def merged(plane: PlaneCounts, step: float) -> PlaneCounts:
    """The occupied cells, joined into ones with edges of about `step`."""
    lattice, factors = coarser(plane.lattice, step)
    occupied = plane.counts > 0
    return summed(plane.cells[occupied] // factors, plane.counts[occupied], lattice)


def digitiser_lattice(z: np.ndarray) -> np.ndarray:
    """The values that the digitiser of these shots can give.

    Cells must hold whole numbers of its steps. Other cells would catch more and fewer of them in turn, and a fit would
    take that pattern for a property of the state.
    """
    (step_i, first_i), (step_q, first_q) = _steps(z.real), _steps(z.imag)
    return np.array([step_i, 1j * step_q, complex(first_i, first_q)])


def _steps(values: np.ndarray) -> tuple[float, float]:
    """The step between the values, and one of them. They may be rounded. One too fine to see counts as 2⁻³⁰·σ."""
    levels = np.unique(values)
    if 3 <= len(levels) <= len(values) / 4:
        gaps = np.diff(levels)
        numbers = np.append(0, np.cumsum(np.rint(gaps / np.median(gaps))))
        step, first = np.polyfit(numbers, levels, 1)
        if np.abs(first + step * numbers - levels).max() < step / 4:
            return float(step), float(first)
    return 2.0**-30 * (float(np.ptp(np.quantile(values, [0.31, 0.69]))) or 1.0), 0.0


def smoothed_density(planes: Sequence[PlaneCounts], i: np.ndarray, q: np.ndarray, width: float) -> np.ndarray:
    """The density [q, i] of the shots on a grid, blurred by a Gaussian of this `width`, of which the cells are part."""
    total = np.zeros((len(q), len(i)))
    for plane in planes:
        variance, z = width**2 - area(plane.lattice) / 12, plane.centres
        along_i, along_q = (np.exp(-(gaps**2) / (2 * variance)) for gaps in (i[:, None] - z.real, q[:, None] - z.imag))
        total += (along_q * plane.counts) @ along_i.T / (2 * np.pi * variance)
    return total / sum(plane.size for plane in planes)
