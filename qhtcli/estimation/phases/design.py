"""What the estimators need to know of the phases.

A kernel is a function of x times a *profile*: one number for each row of the grid, where the paper has e^{idφ}.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from qhtcli.physics.null_functions import Member


class Design(ABC):
    """The profiles that give unbiased estimates at one layout of phases. None stands for "undetermined"."""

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
        """Whether the member, as the paper has it, fails to average to zero at these phases."""
        return member.k + member.harmonic >= 2 * self.distinct


class Uniform(Design):
    """Uniformly random phases, as in the paper. The rows are nodes at `phases`."""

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


class Averaged(Design):
    """No phases: one row, and only what does not depend on the phase."""

    is_stratified = True
    resolution = math.inf

    def element_profile(self, d: int) -> np.ndarray | None:
        return None if d else np.ones(1, complex)

    def polynomial_profile(self, order: int, harmonics: Mapping[int, complex]) -> np.ndarray | None:
        return None if any(harmonics) else np.array([harmonics[0]], complex)

    def null_profiles(self, members: Sequence[Member]) -> list[tuple[np.ndarray | None, np.ndarray | None]]:
        return [(None, None)] * len(members)
