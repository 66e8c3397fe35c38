"""What the samples say about the phase: the likelihood of each block's mean and variance, and of its fringe.

In every state,

    mean(φ) = c + a·cos φ + b·sin φ,    variance(φ) = V_0 + V_c·cos 2φ + V_s·sin 2φ.

These six numbers, and then the coefficients of fringe.py if there is a fringe, are the `parameters`. The likelihood is
that of Gaussian samples. In another state it is still right on average, and only its weight is wrong, which
`measure_noise` mends.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qhtcli.homodyne.tracking.fringe import fringe_basis
from qhtcli.homodyne.tracking.record import Record

MEAN, VARIANCE, FRINGE = slice(0, 3), slice(3, 6), slice(6, None)
OFFSET, COS, SIN, SIN_2 = 0, 1, 2, 5
"""Where c, a, b and V_s stand among the parameters."""

_LEAST_FRINGE_NOISE = 0.02
"""In one sample, as a share of the fringe's amplitude. No real fringe is a purer cosine than that allows."""


class Term(NamedTuple):
    """One of the three measured series. Arrays have a value for each block."""

    parameters: slice
    basis: np.ndarray
    """(B, parameters): the functions of φ that these parameters multiply."""
    slope: np.ndarray
    """d(expected value)/dφ."""
    residual: np.ndarray
    """Measured minus expected."""
    weight: np.ndarray
    """1/(the variance of the residual)."""


@dataclass(frozen=True, eq=False)
class BlockData:
    """The means of x, x² and the fringe in B blocks of `length` samples."""

    length: int
    x: np.ndarray
    square: np.ndarray
    fringe: np.ndarray | None
    time: np.ndarray
    """From −1 to 1 over the record."""
    direction: np.ndarray
    """Of the sweep, ±1."""
    dispersion: float = 1.0
    """The variance of the phase's score over its value for independent Gaussian samples."""
    fringe_noise: float = 1.0
    """The fringe's standard deviation, as if its noise were independent from sample to sample."""

    @classmethod
    def of(cls, record: Record, starts: np.ndarray, length: int, direction: np.ndarray) -> "BlockData":
        fringe = record.means("fringe", starts, length)[0] if "fringe" in record.sums else None
        x, square = record.means("x", starts, length)[:2]
        return cls(length, x, square, fringe, (2 * starts + length) / record.size - 1, direction)

    def terms(self, parameters: np.ndarray, phase: np.ndarray) -> list[Term]:
        """The mean, the variance and, if there is one, the fringe."""
        first, second = _basis(phase)
        _, a, b, _, cos_2, sin_2 = parameters[:6]
        mean, variance = first @ parameters[MEAN], second @ parameters[VARIANCE]
        scatter, count = self.square - 2 * mean * self.x + mean**2, self.length / self.dispersion
        terms = [
            Term(MEAN, first, first @ [0, b, -a], self.x - mean, count / variance),
            Term(VARIANCE, second, second @ [0, 2 * sin_2, -2 * cos_2], scatter - variance, count / (2 * variance**2)),
        ]
        if self.fringe is not None:
            basis, slopes = fringe_basis(phase, self.time, self.direction)
            residual = self.fringe - basis @ parameters[FRINGE]
            weight = np.full(len(phase), self.length / self.fringe_noise**2)
            terms.append(Term(FRINGE, basis, slopes @ parameters[FRINGE], residual, weight))
        return terms

    def cost(self, parameters: np.ndarray, phase: np.ndarray) -> float:
        """−ln likelihood = Σ over samples of (ln V + (x − mean)²/V)/(2·dispersion), plus the fringe's χ²/2."""
        if parameters[VARIANCE][0] <= np.hypot(*parameters[VARIANCE][1:]):
            return np.inf
        _, scatter, *fringe = self.terms(parameters, phase)
        variance = scatter.basis @ parameters[VARIANCE]
        cost = self.length / self.dispersion * np.sum(np.log(variance) + scatter.residual / variance)
        return float(cost + sum(term.weight @ term.residual**2 for term in fringe)) / 2

    def first_parameters(self, phase: np.ndarray, free: np.ndarray) -> np.ndarray:
        """By plain least squares. Those outside the mask `free` are zero."""
        parameters, (first, second) = np.zeros(len(free)), _basis(phase)
        series = [(MEAN, first, self.x), (VARIANCE, second, self.square - self.x**2)]
        if self.fringe is not None:
            series.append((FRINGE, fringe_basis(phase, self.time, self.direction)[0], self.fringe))
        for part, basis, values in series:
            used = np.flatnonzero(free[part])
            parameters[part][used] = np.linalg.lstsq(basis[:, used], values, rcond=None)[0]
        swing = parameters[VARIANCE][1:]
        swing *= min(1, 0.97 * parameters[VARIANCE][0] / max(np.hypot(*swing), 1e-300))  # Keeps the variance positive.
        return parameters


def measure_noise(
    data: BlockData, halves: list[BlockData], parameters: np.ndarray, phase: np.ndarray, advance: np.ndarray
) -> BlockData:
    """`data` with its dispersion and its fringe's noise, from the difference between the two `halves` of each block.

    That difference is independent of the block's total, and so of what was fitted. It also sees a correlation between
    neighbouring samples. `advance` is the change of the phase over each block.
    """
    early, late = (
        half.terms(parameters, phase + side * advance / 4) for half, side in zip(halves, (-1, 1), strict=True)
    )
    scores = [sum(term.weight * term.residual * term.slope for term in half[:2]) for half in (early, late)]
    information = sum(term.weight @ term.slope**2 for term in early[:2] + late[:2])
    data = replace(data, dispersion=float(np.sum((scores[0] - scores[1]) ** 2) / information))
    if data.fringe is None:
        return data
    noise = np.sqrt(np.mean((early[2].residual - late[2].residual) ** 2) * data.length / 4)
    return replace(data, fringe_noise=max(noise, _LEAST_FRINGE_NOISE * abs(parameters[FRINGE][1])))


def _basis(phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(1, cos φ, sin φ) and (1, cos 2φ, sin 2φ), each of shape (B, 3)."""
    one, cos, sin = np.ones(len(phase)), np.cos(phase), np.sin(phase)
    return np.array([one, cos, sin]).T, np.array([one, cos**2 - sin**2, 2 * cos * sin]).T
