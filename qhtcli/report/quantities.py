"""Observables, figures of merit and matrix elements in one shape, for tables."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import nan

import numpy as np

from qhtcli.estimation.result import Description, Estimate, MatrixEstimate, Result
from qhtcli.report.entry import Comparison, Entry


@dataclass(frozen=True)
class Quantity:
    """An estimate, with its value before optimisation and in the compared state where there are such."""

    name: str
    estimate: Estimate
    plain: Estimate | None = None
    exact: complex | None = None


def observables(result: Result, comparison: Comparison | None) -> list[Quantity]:
    plain = result.plain.observables if result.plain else {}
    exact = comparison.observables if comparison else {}
    return [Quantity(name, each, plain.get(name), exact.get(name)) for name, each in result.observables.items()]


def merits(entry: Entry) -> list[Quantity]:
    return [Quantity(name, estimate) for name, estimate in entry.merit.items()]


def elements(result: Result, comparison: Comparison | None, indices: Iterable[tuple[int, int]]) -> list[Quantity]:
    return [
        Quantity(
            f"rho[{n},{m}]",
            element(result.rho, n, m),
            element(result.plain.rho, n, m) if result.plain else None,
            complex(comparison.rho[n, m]) if comparison else None,
        )
        for n, m in indices
    ]


def element(rho: MatrixEstimate, n: int, m: int) -> Estimate:
    """⟨n|ρ|m⟩, which is real on the diagonal."""

    def at(matrix: np.ndarray | None, missing: float | None = None) -> float | None:
        return missing if matrix is None else float(matrix[n, m])

    value = complex(rho.value[n, m])
    return Estimate(
        value=value.real if n == m else value,
        error=float(rho.error_real[n, m]),
        error_imag=None if n == m else at(rho.error_imag),
        subensemble_error=nan if rho.subensemble_error_real is None else float(rho.subensemble_error_real[n, m]),
        subensemble_error_imag=None if n == m else at(rho.subensemble_error_imag, nan),
        gamma=at(rho.gamma),
        choice=None if rho.choice is None else str(rho.choice[n, m]),
        shift=at(rho.shift),
    )


def imaginary(value: complex | np.ndarray) -> np.ndarray:
    """The imaginary part, undetermined wherever the real part is: NumPy reads a real NaN as NaN + 0i."""
    return np.where(np.isfinite(value), np.imag(value), nan)


def mean_errors(description: Description) -> np.ndarray:
    """The standard error of the mean of x at each phase."""
    return np.sqrt(description.variances / description.counts)
