"""Observables, and their names as users type them.

An observable is a function of the expectation values of a few operators. That is all that the estimators need for its
value, its error and its optimisation.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.limits import MAX_DIM, MAX_MOMENT_ORDER, MAX_STATE_DIM
from qhtcli.physics.angles import parse_angle
from qhtcli.physics.operators import Matrix, Operator, Parity, Polynomial, moment, quadrature
from qhtcli.physics.state_names import parse_alpha, parse_state

DEFAULT_OBSERVABLES = ("n", "x", "p", "a", "g2")

CLEARLY_NOT_ZERO = 5
"""Standard errors. With a smaller denominator, a ratio is too far from normal for an error bar to describe it."""

Load = Callable[[str], np.ndarray]
Formula = Callable[[np.ndarray], tuple[complex, tuple[complex, ...]]]
"""From the expectation values of the operators to the observable and its gradient."""

_EXAMPLES = (
    "n, x, p, a, g2, x:phase=30deg, variance:phase=30deg, moment:2,1, parity, parity:alpha=0.4j, fidelity:STATE or "
    "operator:FILE.npy"
)


def _itself(means: np.ndarray) -> tuple[complex, tuple[complex, ...]]:
    return means[0], (1,)


def _g2(means: np.ndarray) -> tuple[complex, tuple[complex, ...]]:
    n, pairs = means.real
    return (pairs / n**2, (-2 * pairs / n**3, 1 / n**2)) if abs(n) > 1e-12 else (math.nan, (math.nan, math.nan))


def _variance(means: np.ndarray) -> tuple[complex, tuple[complex, ...]]:
    x, square = means.real
    return square + 1 / 4 - x**2, (-2 * x, 1)


@dataclass(frozen=True)
class Observable:
    """`formula` of the expectation values of `operators`. Unless it is linear, it is real."""

    name: str
    operators: tuple[Operator, ...]
    formula: Formula = _itself
    quadrature_power: int = 0
    """The power of x in its unit."""
    is_ratio: bool = False
    """Whether the formula divides by the first operator, which must then be measurably different from zero."""

    @property
    def is_linear(self) -> bool:
        return self.formula is _itself

    @property
    def is_complex(self) -> bool:
        return self.is_linear and not self.operators[0].is_hermitian

    @property
    def is_unbounded(self) -> bool:
        """Whether its kernel grows with x without bound, as a moment's does."""
        return any(isinstance(operator, Polynomial) for operator in self.operators)

    @property
    def is_quadratic(self) -> bool:
        """Whether the mean and the covariance of x and p determine it in every state, as they do n and a variance."""
        return all(isinstance(operator, Polynomial) and operator.order <= 2 for operator in self.operators)

    @property
    def is_fidelity(self) -> bool:
        return self.name.partition(":")[0].strip().lower() == "fidelity"

    @property
    def needs_phases(self) -> bool:
        """Whether phase-averaged data leaves it undetermined."""
        return any(d for operator in self.operators for d in operator.harmonics)

    def expectation(self, rho: np.ndarray) -> complex:
        return complex(self.formula(np.array([operator.expectation(rho) for operator in self.operators]))[0])


def parse_observable(name: str, load: Load | None = None) -> Observable:
    """The observable that `name` stands for. `load` reads the .npy files that it names."""
    kind, colon, argument = name.partition(":")
    match kind.strip().lower(), bool(colon):
        case "n", False:
            return Observable(name, (moment(1, 1),))
        case "a", False:
            return Observable(name, (moment(0, 1),))
        case "g2", False:
            return Observable(name, (moment(1, 1), moment(2, 2)), _g2, is_ratio=True)
        case "p", False:
            return Observable(name, (quadrature(math.pi / 2),), quadrature_power=1)
        case "x", _:
            return Observable(name, (quadrature(_phase(name, argument) if colon else 0),), quadrature_power=1)
        case "variance", _:
            phase = _phase(name, argument)
            return Observable(name, (quadrature(phase), quadrature(phase, 2)), _variance, quadrature_power=2)
        case "moment", _:
            return Observable(name, (moment(*_orders(name, argument)),))
        case "parity", _:
            return Observable(name, (Parity(_centre(name, argument) if colon else 0j),))
        case "fidelity", True:
            return Observable(name, (_projector(name, argument, load),))
        case "operator", True:
            return Observable(name, (_matrix(argument, load),))
    raise OptionError(f"{name!r} is not an observable. Write one of {_EXAMPLES}.")


def _phase(name: str, argument: str) -> float:
    key, equals, angle = argument.partition("=")
    if key.strip().lower() != "phase" or not equals:
        raise OptionError(f"the observable {name!r} needs a phase, as in {name.partition(':')[0]}:phase=30deg.")
    return parse_angle(angle)


def _centre(name: str, argument: str) -> complex:
    key, equals, alpha = argument.partition("=")
    if key.strip().lower() != "alpha" or not equals:
        raise OptionError(f"the observable {name!r} needs a point of phase space, as in parity:alpha=0.4j.")
    return parse_alpha(alpha.strip().lower().replace("−", "-"))


def _orders(name: str, argument: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*([0-9]{1,9})\s*,\s*([0-9]{1,9})\s*", argument)
    if not found:
        raise OptionError(f"the observable {name!r} needs two whole numbers, as in moment:2,1 for a†²a.")
    n, m = int(found[1]), int(found[2])
    if n + m > MAX_MOMENT_ORDER:
        raise OptionError(f"the observable {name!r} has order {n + m}; the limit is {MAX_MOMENT_ORDER}.")
    return n, m


def _projector(name: str, argument: str, load: Load | None) -> Matrix:
    ket = parse_state(argument, load).ket(MAX_DIM)
    if ket is None:
        raise OptionError(
            f"the observable {name!r} needs a pure state. For a mixed one, use --method maxlik and report --compare."
        )
    left_out = 1 - np.cumsum(np.abs(ket) ** 2)
    if left_out[-1] > 1e-8:
        raise OptionError(f"the state of {name!r} reaches past dimension {MAX_DIM}, the limit. Use a weaker state.")
    ket = ket[: np.count_nonzero(left_out > 1e-12) + 1]
    return Matrix(np.outer(ket, ket.conj()))


def _matrix(path: str, load: Load | None) -> Matrix:
    if not path or "\0" in path:
        raise OptionError("the observable operator: needs a path, as in operator:parity.npy.")
    if load is None:
        raise OptionError(f"operator:{path} cannot be read here. Pass the array itself.")
    array = np.asarray(load(path))
    if array.dtype.kind not in "biufc" or array.ndim != 2 or array.shape[0] != array.shape[1] or not array.size:
        raise QhtError(
            f"{path}: an operator is a square matrix of numbers, not {array.dtype} of shape {array.shape}. "
            "Save ⟨n|A|m⟩ as element [n, m]."
        )
    if len(array) > MAX_STATE_DIM or not np.all(np.abs(array) < 1e100):
        raise QhtError(
            f"{path}: the operator is too large, or holds values that are not finite. Check how it was made."
        )
    size = 1 + max(np.max(indices, initial=0) for indices in np.nonzero(array))
    if size > MAX_DIM:
        raise QhtError(f"{path}: the operator has dimension {size}; the limit is {MAX_DIM}. Truncate it.")
    return Matrix(array[:size, :size].astype(complex))
