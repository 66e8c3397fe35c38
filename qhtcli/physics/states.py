"""States of one mode, and their expansions in Fock states."""

import cmath
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.limits import MAX_STATE_DIM
from qhtcli.physics.loss import apply_loss

_TAIL = 1e-12
"""Population that `State.dim` may leave out."""
_NORM_TOLERANCE = 0.01
"""An array this close to unit norm was rounded or truncated, and is renormalised."""
_ROUNDING = 1e-6
"""Allowed departure from a Hermitian, positive matrix: enough for single precision."""


class State(ABC):
    """A normalised state. Expansions are cut to the dimension asked for, and are not renormalised."""

    @abstractmethod
    def ket(self, dim: int) -> np.ndarray | None:
        """⟨n|ψ⟩ for n < dim, or None for a mixed state."""

    def density_matrix(self, dim: int) -> np.ndarray:
        """⟨n|ρ|m⟩ for n, m < dim."""
        ket = self.ket(dim)
        return np.diag(self.populations(dim)).astype(complex) if ket is None else np.outer(ket, ket.conj())

    def populations(self, dim: int) -> np.ndarray:
        """⟨n|ρ|n⟩ for n < dim. A mixed state gives its own, and its density matrix too unless that is diagonal."""
        return np.abs(np.asarray(self.ket(dim))) ** 2

    @cached_property
    def dim(self) -> int:
        """The least Fock dimension that holds all but 10⁻¹² of the state."""
        tails = np.cumsum(self.populations(2 * MAX_STATE_DIM)[::-1])[::-1]
        if tails[0] < 0.5 or tails[MAX_STATE_DIM] > _TAIL:
            raise OptionError(
                f"the state reaches past {MAX_STATE_DIM} photons, the limit of an expansion in Fock states. "
                "Use a weaker state."
            )
        return int(np.count_nonzero(tails > _TAIL))


@dataclass(frozen=True)
class Squeezed(State):
    """D(α) S |0⟩, whose quadrature at φ = angle has the variance exp(−2r)/4. With r = 0 it is the coherent state."""

    alpha: complex = 0
    r: float = 0
    angle: float = 0

    def ket(self, dim: int) -> np.ndarray:
        # With t = exp(2i·angle) tanh r, the state is the eigenvector of a + t a† with the eigenvalue α + t α*.
        t = cmath.exp(2j * self.angle) * math.tanh(self.r)
        eigenvalue = self.alpha + t * self.alpha.conjugate()
        log_first = -(self.alpha.conjugate() * eigenvalue + math.log(math.cosh(self.r))) / 2
        lift = min(-log_first.real, 600)  # Keeps ⟨0|ψ⟩ of a bright state from underflow.
        terms = [0j, cmath.exp(log_first + lift)]
        for n in range(1, dim):
            terms.append((eigenvalue * terms[-1] - t * math.sqrt(n - 1) * terms[-2]) / math.sqrt(n))
        return np.array(terms[1 : dim + 1], dtype=complex) * math.exp(-lift)


@dataclass(frozen=True)
class Cat(State):
    """|α⟩ + |−α⟩, or |α⟩ − |−α⟩ if odd, normalised."""

    alpha: complex
    odd: bool = False

    def ket(self, dim: int) -> np.ndarray:
        overlap_less_one = math.expm1(-2 * abs(self.alpha) ** 2)
        ket = Squeezed(self.alpha).ket(dim)
        ket[int(not self.odd) :: 2] = 0
        return ket * math.sqrt(2 / (-overlap_less_one if self.odd else 2 + overlap_less_one))


@dataclass(frozen=True)
class Fock(State):
    """Exactly n photons."""

    n: int

    def ket(self, dim: int) -> np.ndarray:
        return (np.arange(dim) == self.n).astype(complex)


@dataclass(frozen=True)
class Thermal(State):
    """Thermal light with a mean of nbar photons."""

    nbar: float

    def ket(self, dim: int) -> np.ndarray | None:
        return None if self.nbar else Fock(0).ket(dim)

    def populations(self, dim: int) -> np.ndarray:
        return (self.nbar / (1 + self.nbar)) ** np.arange(dim) / (1 + self.nbar)


@dataclass(frozen=True, eq=False)
class Mixture(State):
    """ρ = B B†. Each column of B is a ket times the root of its probability."""

    kets: np.ndarray

    def ket(self, dim: int) -> np.ndarray | None:
        return self._cut(dim)[:, 0] if self.kets.shape[1] == 1 else None

    def density_matrix(self, dim: int) -> np.ndarray:
        kets = self._cut(dim)
        return kets @ kets.conj().T

    def populations(self, dim: int) -> np.ndarray:
        return np.sum(np.abs(self._cut(dim)) ** 2, axis=1)

    def _cut(self, dim: int) -> np.ndarray:
        return np.pad(self.kets[:dim], ((0, max(0, dim - len(self.kets))), (0, 0)))


@dataclass(frozen=True, eq=False)
class Degraded(State):
    """A `state` that has lost the share `loss` of its light, and whose phase jitters by `phase_noise` radians rms.

    The jitter is Gaussian, which multiplies ρ_nm by exp(−(n − m)²·phase_noise²/2).
    """

    state: State
    loss: float = 0.0
    phase_noise: float = 0.0

    def ket(self, dim: int) -> None:
        return None

    def density_matrix(self, dim: int) -> np.ndarray:
        return np.pad(self._rho[:dim, :dim], (0, max(0, dim - len(self._rho))))

    def populations(self, dim: int) -> np.ndarray:
        return np.pad(self._rho.diagonal().real[:dim], (0, max(0, dim - len(self._rho))))

    @cached_property
    def _rho(self) -> np.ndarray:
        levels = np.arange(self.state.dim)
        dephasing = np.exp(-(((levels[:, None] - levels) * self.phase_noise) ** 2) / 2)
        return apply_loss(self.state.density_matrix(len(levels)), 1 - self.loss) * dephasing


def state_from_array(array: np.ndarray) -> State:
    """The state of a ket (flat, a row or a column) or a density matrix in the Fock basis. QhtError if it is neither."""
    array = np.asarray(array)
    if array.dtype.kind not in "iufc":
        raise QhtError(f"a state is an array of numbers, not of {array.dtype}.")
    is_ket = array.ndim == 1 or (array.ndim == 2 and 1 in array.shape)
    if not array.size or not (is_ket or (array.ndim == 2 and array.shape[0] == array.shape[1])):
        raise QhtError(f"a state is a ket or a square density matrix, not an array of shape {array.shape}.")
    if max(array.shape) > MAX_STATE_DIM:
        raise QhtError(f"the state has dimension {max(array.shape)}; the limit is {MAX_STATE_DIM}. Truncate it.")
    array = array.astype(complex)
    if not np.all(np.abs(array) < 1e100):
        raise QhtError("the state holds values that are not finite, or far too large. Check how it was made.")
    kets = _checked_ket(array.reshape(-1, 1)) if is_ket else _eigenkets(array)
    return Mixture(kets / np.linalg.norm(kets))


def _checked_ket(ket: np.ndarray) -> np.ndarray:
    norm = np.linalg.norm(ket)
    if abs(norm**2 - 1) > _NORM_TOLERANCE:
        raise QhtError(
            f"the ket has norm {norm:.6g}, not 1. Normalise it; if it lists probabilities, save numpy.diag of it."
        )
    return ket


def _eigenkets(rho: np.ndarray) -> np.ndarray:
    """B with ρ = B B†, and as few columns as rounding allows."""
    if np.abs(rho - rho.conj().T).max() > _ROUNDING:
        raise QhtError("the density matrix is not Hermitian. Element [n, m] must be the conjugate of [m, n].")
    weights, vectors = np.linalg.eigh(rho)
    if weights[0] < -_ROUNDING:
        raise QhtError(
            f"the density matrix is not positive: it has the eigenvalue {weights[0]:.3g}. "
            "Kernel estimates seldom are; --method maxlik gives a physical state."
        )
    if abs(weights.sum() - 1) > _NORM_TOLERANCE:
        raise QhtError(f"the density matrix has trace {weights.sum():.6g}, not 1. Divide it by its trace.")
    # A negative eigenvalue shows the size of the rounding, which makes positive ones as well.
    kept = weights > max(1e-14, -4 * weights[0])
    return vectors[:, kept] * np.sqrt(weights[kept])
