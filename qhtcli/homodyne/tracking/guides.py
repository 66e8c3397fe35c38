"""Step 1: find what shows the scan.

In every state the mean of x goes as cos φ and its variance as cos 2φ, and a fringe goes as cos φ. Whichever of the
three is followed to get a first phase is called the guide.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from qhtcli.homodyne.tracking.record import Record, UntrackableError

SHORTEST_BLOCK = 16
"""Samples. A detector's bandwidth correlates neighbours, but hardly samples that are this far apart."""

FEWEST_BLOCKS = 16
"""The record must hold this many of the longest blocks. With fewer, their covariance would be too noisy to test."""

DETECTED = 5.0
"""The z at which a signal counts as seen. Noise alone reaches it in under 1 record in 1,000."""

LEAST_STRENGTH = 4.0
"""With less, the phase can slip by a whole fringe unseen."""

_BLOCKS_IN_SCALE = 3
"""Persistence peaks for blocks of about 0.65 rad, so the guide's blocks, a third of that, span about 0.2 rad."""

_MEAN_PREFERRED = 3
"""The mean fixes the phase modulo 2π, so it guides unless the variance is this many times stronger."""

USE_A_FRINGE = "Record an interference fringe with the samples, and import it with --fringe-column"


class Persistence(NamedTuple):
    """How much more alike neighbouring blocks of a series are than noise would make them."""

    z: float
    """Their covariance in units of its standard error."""
    strength: float
    """The signal's power in one block over the noise's, z/√(number of blocks)."""
    length: int
    """The length of the blocks that gave the largest z, in values of the series."""


def persistence(series: np.ndarray) -> Persistence:
    """z = Σ_b S_b·S_{b+1} / (σ²·L·√B) for the sums S_b of B blocks of L values, at the best of L = √2ᵏ.

    One value is left out between the blocks of a pair, and σ² is half the mean square step between values. So a
    correlation that reaches only the next value neither passes for a signal nor inflates one.
    """
    best, noise = Persistence(0.0, 0.0, 1), np.mean(np.diff(series) ** 2) / 2
    if len(series) < FEWEST_BLOCKS or not noise > 0:
        return best
    running = np.append(0, np.cumsum(series - series.mean()))
    for length in np.unique((2 ** np.arange(0, math.log2(len(series) / FEWEST_BLOCKS) + 0.01, 0.5)).astype(int)):
        at = np.arange(0, len(series) - 2 * length, length)
        products = (running[at + length] - running[at]) * (running[at + 2 * length + 1] - running[at + length + 1])
        strength = float(products.mean() / (noise * length))
        best = max(best, Persistence(strength * math.sqrt(len(at)), strength, int(length)))
    return best


@dataclass(frozen=True, eq=False)
class Guide:
    """A series that goes as level + amplitude·cos(harmonic·φ), with one value for each block of `length` samples."""

    name: str
    """One of "mean", "variance" and "fringe"."""
    length: int
    values: np.ndarray
    errors: np.ndarray

    @property
    def harmonic(self) -> int:
        return 2 if self.name == "variance" else 1


def find_guides(record: Record) -> list[Guide]:
    """The guides that are strong enough to follow, the best first. A record without one is refused."""
    unit = record.whole(SHORTEST_BLOCK)
    if record.size < 4 * FEWEST_BLOCKS * unit:
        raise UntrackableError(
            f"{record.size:,} samples are too few to find a phase in. Record at least a few thousand in each sweep."
        )
    starts = record.starts(unit)
    if not np.median(record.moments(starts, unit).variance) > 1e-9 * record.means("x", starts, unit)[1].mean():
        raise UntrackableError("x has no noise, so it is no quadrature. Check which column was imported as x.")
    if "fringe" in record.sums:
        series = {"fringe": record.means("fringe", starts, unit)[0]}
    else:
        series = dict(zip(("mean", "variance"), record.moments(starts, unit), strict=False))
    found = {name: persistence(values) for name, values in series.items()}
    seen = {name: each for name, each in found.items() if each.z > DETECTED}
    strong = [name for name, each in seen.items() if each.strength >= LEAST_STRENGTH]
    if not strong:
        raise UntrackableError(_why_no_guide(seen, "fringe" in series))
    strong.sort(key=lambda name: -seen[name].strength * (_MEAN_PREFERRED if name == "mean" else 1))
    return [_guide(record, name, record.whole(max(seen[name].length * unit / _BLOCKS_IN_SCALE, 8))) for name in strong]


def _guide(record: Record, name: str, length: int) -> Guide:
    starts = record.starts(length)
    moments = record.moments(starts, length)
    if name == "fringe":
        values = record.means("fringe", starts, length)[0]
        # Second differences take out the fringe's own slope, and have 6 times the variance of its noise.
        return Guide(name, length, values, np.full(len(values), np.median(abs(np.diff(values, 2))) / (0.6745 * 6**0.5)))
    if name == "mean":
        values, scatter = moments.mean, moments.variance
    else:
        values, scatter = moments.variance, moments.fourth - moments.variance**2
    # The median keeps a fly-back, which mixes all phases, from excusing itself with its own large scatter.
    return Guide(name, length, values, np.sqrt(median_filter(np.maximum(scatter, 0), 5, mode="nearest") / length))


def _why_no_guide(seen: dict[str, Persistence], has_fringe: bool) -> str:
    if has_fringe:
        return (
            f"the fringe shows {'too weak a' if seen else 'no'} signal. Check that --fringe-column names the right "
            "column, and that one fringe spans at least 500 samples."
        )
    if not seen:
        return (
            "there is no phase signal: neither the mean nor the variance of x changes along the record. The vacuum, "
            "thermal light and Fock states are the same at every phase, and need no tracking: analyse them with "
            f"--phase-design none. Any other state needs at least 500 samples in each fringe, or a fringe of its own. "
            f"{USE_A_FRINGE}."
        )
    name = max(seen, key=lambda name: seen[name].strength)
    return (
        f"the signal in the {name} of x is too weak to follow: its strength is {seen[name].strength:.1f}, and "
        f"{LEAST_STRENGTH:g} is needed. Scan at least {math.ceil(1.5 * LEAST_STRENGTH / seen[name].strength)} times "
        f"more slowly. Or else: {USE_A_FRINGE[0].lower()}{USE_A_FRINGE[1:]}."
    )
