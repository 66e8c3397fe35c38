"""What takes the place of e^{idφ} in a kernel, at the phases that the lab really used.

The paper averages over uniformly random phases, where the factor e^{idφ} picks harmonic d out of the data. At other
phases that factor is biased. So a kernel is here a function of x times a *profile*: one complex number for each phase
bin, chosen to pick out the same harmonic.

This is also where null functions are dropped at fixed phases: see `StratifiedWeights.null_profiles`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from qhtcli.homodyne.data.phase_bins import PhaseBins
from qhtcli.physics.quadratures.null_functions import Member


class PhaseWeights(ABC):
    """The profiles, each of shape (phase bins,), that give unbiased estimates. None where the phases allow none."""

    is_stratified: bool
    """Whether the count in each row is given, so that only the scatter within rows is noise."""
    resolution: float
    """The dimension of the largest state that these phases resolve."""
    distinct: float = math.inf
    """The number of distinct phases."""

    @abstractmethod
    def element_profile(self, d: int) -> np.ndarray | None:
        """The profile for matrix elements with n − m = d."""

    @abstractmethod
    def polynomial_profile(self, order: int, harmonics: Mapping[int, complex]) -> np.ndarray | None:
        """The profile for Σ_d harmonics[d]·e^{idφ} beside a polynomial in x of this order and parity."""

    @abstractmethod
    def null_profiles(self, members: Sequence[Member]) -> list[tuple[np.ndarray | None, np.ndarray | None]]:
        """For each member, the profiles of its real and imaginary parts: None if it adds nothing or is not null."""

    def strata(self, by_row: np.ndarray) -> np.ndarray:
        """Sums by row, along the last axis, as sums by stratum: a row, or all rows where the phases are random."""
        return by_row if self.is_stratified else by_row.sum(axis=-1, keepdims=True)

    def is_aliased(self, member: Member) -> bool:
        """Whether the member, as the paper has it, fails to average to zero at these phases.

        This only decides a warning. `null_profiles` does the dropping.
        """
        return member.k + member.harmonic >= 2 * self.distinct


class UniformWeights(PhaseWeights):
    """Uniformly random phases, as in the paper: the profile is e^{idφ} itself, at the grid's `phases`.

    `distinct` is the number of phases, if fixed ones are treated as random by --phase-design.
    """

    is_stratified = False

    def __init__(self, phases: np.ndarray, distinct: int | None = None) -> None:
        self.phases = phases
        self.resolution = self.distinct = distinct or math.inf

    def element_profile(self, d: int) -> np.ndarray | None:
        return np.exp(1j * d * self.phases) if abs(d) < self.resolution else None

    def polynomial_profile(self, order: int, harmonics: Mapping[int, complex]) -> np.ndarray | None:
        if any(order + abs(d) >= 2 * self.distinct for d in harmonics):
            return None
        return np.exp(1j * np.outer(self.phases, list(harmonics))) @ np.array(list(harmonics.values()))

    def null_profiles(self, members: Sequence[Member]) -> list[tuple[np.ndarray | None, np.ndarray | None]]:
        profiles: list[tuple[np.ndarray | None, np.ndarray | None]] = []
        for member in members:
            q = member.harmonic
            # Fixed phases that are passed off as random repeat their harmonics from P on, and so do the rows.
            is_usable = q < min(self.distinct, len(self.phases) / 2)
            profiles.append((np.cos(q * self.phases), np.sin(q * self.phases)) if is_usable else (None, None))
        return profiles


class PhaseAveragedWeights(PhaseWeights):
    """No phases: one bin, and only what does not depend on the phase. There are no null functions."""

    is_stratified = True
    resolution = math.inf

    def element_profile(self, d: int) -> np.ndarray | None:
        return None if d else np.ones(1, complex)

    def polynomial_profile(self, order: int, harmonics: Mapping[int, complex]) -> np.ndarray | None:
        return None if any(harmonics) else np.array([harmonics[0]], complex)

    def null_profiles(self, members: Sequence[Member]) -> list[tuple[np.ndarray | None, np.ndarray | None]]:
        return [(None, None)] * len(members)


_INFLATION = 25
"""The factor by which exact weights may raise a variance, at fixed phases or across what a scan left out."""
_SCAN_INFLATION = 4
"""The same for a scan over the whole half circle, which has harmonics to spare."""
_LEAST_BRIDGED = 10
"""Harmonics that a short scan resolves even for a smaller state, if it can: so few cost little."""
_SHORTFALL = 2
"""A step between a scan's bins that is this many times wider than any other is a range that the scan left out."""
_VANISHING = 1e-3
"""A null profile that loses all but this much of its size to the constraints is rounding noise."""


class StratifiedWeights(PhaseWeights):
    """Fixed and scanned phases, where the number of samples in each bin is the experimenter's choice.

    The mean of a function of x at the phase φ is Σ_s A_s·e^{−isφ}, over the harmonics s of the function's parity, and a
    kernel wants one of the A_s. In bin j that mean is Σ_s A_s·r_j(−s), where r_j(s) is the bin's mean of e^{isφ}.
    Weights c_j with Σ_j c_j·r_j(−s) = t_s, for every s that the state can have, therefore give Σ_s t_s·A_s without
    bias. Of all such weights we take those of least Σ |c_j|²/v_j, where v_j is the share of the half circle nearest to
    bin j. At P equally spaced phases they are e^{idφ_j}/P. The profile is c_j·N/N_j, for N_j samples in the bin.

    P phases can constrain P harmonics. Where phases lie close together that needs large weights, so the `resolution` is
    lowered until no variance grows by more than a set factor. Across a range that a scan left out, every further
    harmonic costs precision in all elements, so there the resolution also stops at `state_dim`, where the state ends.
    """

    is_stratified = True

    def __init__(self, rows: PhaseBins, is_scan: bool, has_gap: bool, state_dim: int) -> None:
        self.distinct = len(rows)
        self._rows, self._has_gap = rows, has_gap
        gaps = _without_shortfall(rows.gaps) if is_scan else rows.gaps
        self._roots = np.sqrt((gaps + np.roll(gaps, 1)) / (2 * np.pi))
        self._to_profile = self._roots * rows.counts.sum() / rows.counts
        # A harmonic that leaks by less than 0.5/√N of itself stays within half an error bar. The bounds keep the
        # rounding of the phases from counting as a leak, and a very short run from excusing one.
        self._tolerance = min(max(0.5 / math.sqrt(rows.counts.sum()), 2e-5), 1e-2)
        inflation = _SCAN_INFLATION if is_scan and gaps.all() else _INFLATION
        self.resolution = min(self._well_conditioned(parity, inflation) for parity in (0, 1))
        if not gaps.all():
            self.resolution = min(self.resolution, max(state_dim, _LEAST_BRIDGED))

    def element_profile(self, d: int) -> np.ndarray | None:
        if self._has_gap or abs(d) >= self.resolution:
            return None
        top, solver = self._solvers[d % 2]
        return self._to_profile * (solver @ _targets(top, {d: 1}))

    def polynomial_profile(self, order: int, harmonics: Mapping[int, complex]) -> np.ndarray | None:
        """A polynomial has no harmonic above its order, so its weights are exact for every state, if there are any."""
        basis, targets = self._basis(order), _targets(order, harmonics)
        weights = np.linalg.pinv(basis.T, max(self._tolerance, 1e-3)) @ targets
        is_exact = np.abs(basis.T @ weights - targets).max() <= self._tolerance * np.abs(targets).max()
        return self._to_profile * weights if is_exact else None

    def null_profiles(self, members: Sequence[Member]) -> list[tuple[np.ndarray | None, np.ndarray | None]]:
        """The profiles of Re F and Im F for each member F = x^k·e^{iqφ}, or None for a part that is dropped.

        The mean of x^k has the harmonics up to k. At a few phases e^{iqφ} is not orthogonal to those, and x^k·e^{iqφ}
        would not average to zero. So cos qφ and sin qφ are used less their projection on those harmonics. A part is
        dropped if

        - k = 0, since it is then constant within each bin and cannot reduce the scatter there;
        - q exceeds the number of phases, since it then repeats a lower harmonic; or
        - nothing is left of it after the projection, beyond what earlier members with the same k already give.
        """
        profiles: list[tuple[np.ndarray | None, np.ndarray | None]] = []
        constraints: dict[int, np.ndarray] = {}
        taken: dict[int, np.ndarray] = {}
        for k, q in ((member.k, member.harmonic) for member in members):
            parts: list[np.ndarray | None] = [None, None]
            if k and q <= self.distinct:
                if k not in constraints:
                    taken[k] = constraints[k] = np.linalg.qr(self._basis(k))[0]
                for part, wave in enumerate((np.cos, np.sin)):
                    vector = _without(constraints[k], self._roots * wave(q * self._rows.phases))
                    new = _without(taken[k], vector)
                    if np.linalg.norm(new) > _VANISHING:
                        taken[k] = np.column_stack([taken[k], new / np.linalg.norm(new)])
                        parts[part] = self._to_profile * vector
            profiles.append((parts[0], parts[1]))
        return profiles

    def _basis(self, top: int) -> np.ndarray:
        """√v_j times the real and imaginary parts of r_j(s), for s up to `top` and of its parity: top + 1 columns."""
        response = self._rows.response(np.arange(top % 2, top + 1, 2))
        return self._roots[:, None] * _real_columns(response.real, response.imag, top)

    def _well_conditioned(self, parity: int, inflation: float) -> int:
        """The least harmonic of this parity whose constraint would inflate a variance too much, or else P."""
        count = len(self._rows)
        top = count - 1 - (count - 1 - parity) % 2
        if top < 0:
            return count
        basis = self._basis(top)
        inverse = np.linalg.inv(np.linalg.cholesky(basis.T @ basis + 1e-10 * np.eye(top + 1)))
        # Row i gives the variances when columns 0 to i are constrained; cos sφ alone has 2.
        costly = np.flatnonzero(np.cumsum(inverse**2, axis=0).max(axis=1) > 2 * inflation)
        return max(int(costly[0] + (costly[0] - parity) % 2), 1) if len(costly) else count

    @cached_property
    def _solvers(self) -> dict[int, tuple[int, np.ndarray]]:
        """For each parity, the highest constrained harmonic and the matrix from the t_s to the weights of least
        norm."""
        tops = (top for top in (int(self.resolution) - 1, int(self.resolution) - 2) if top >= 0)
        return {top % 2: (top, np.linalg.pinv(self._basis(top).T)) for top in tops}


def _without_shortfall(gaps: np.ndarray) -> np.ndarray:
    """The steps between the bins of a scan, with 0 for the range that it left out, if it fell short of π.

    The two bins at its ends would otherwise stand in for that whole range, and their few samples would rule the error.
    """
    return np.where(gaps > _SHORTFALL * np.sort(gaps)[-2:][0], 0, gaps)


def _targets(top: int, harmonics: Mapping[int, complex]) -> np.ndarray:
    """The t_s, rewritten for the real columns cos sφ and sin sφ of the basis, of shape (top + 1,)."""
    orders = range(top % 2, top + 1, 2)
    up, down = (np.array([harmonics.get(sign * s, 0) for s in orders], complex) for sign in (1, -1))
    return _real_columns((up + down) / 2, (down - up) / 2j, top)


def _real_columns(cosines: np.ndarray, sines: np.ndarray, top: int) -> np.ndarray:
    """cos, sin, cos, sin, … along the last axis, without the sine of s = 0."""
    columns = np.stack([cosines, sines], axis=-1).reshape(*cosines.shape[:-1], -1)
    return columns if top % 2 else np.delete(columns, 1, axis=-1)


def _without(basis: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """The part of a vector outside the span of orthonormal columns. The second pass removes the rounding."""
    for _ in range(2):
        vector = vector - basis @ (basis.T @ vector)
    return vector
