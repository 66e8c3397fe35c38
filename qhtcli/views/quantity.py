"""An estimate under the name that a table or a plot gives it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import degrees, nan

import numpy as np

from qhtcli.core.result import Estimate, MatrixEstimate
from qhtcli.core.rounding import Rounded, rounded
from qhtcli.physics.figures import FIGURES, FigureOfMerit


@dataclass(frozen=True)
class Quantity:
    """An estimate, with its value before optimisation and in the compared state where there are such."""

    name: str
    estimate: Estimate
    plain: Estimate | None = None
    exact: complex | None = None


def for_reading(
    name: str, estimate: Estimate, exact: complex | None = None, figures: Mapping[str, FigureOfMerit] = FIGURES
) -> Quantity:
    """A quantity as text and plots show it: a figure of merit has its name in words, and an angle is in degrees."""
    figure = figures.get(name)
    factor = degrees(1) if figure and figure.unit == "rad" else 1
    return Quantity(figure.heading if figure else name, scaled(estimate, factor), exact=exact and exact * factor)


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


def named_element(rho: MatrixEstimate, name: str) -> Estimate | None:
    """The element that a name such as rho[1,0] stands for. None for any other name, or past the matrix."""
    indices = re.fullmatch(r"rho\[\s*(\d{1,6})\s*,\s*(\d{1,6})\s*\]", name)
    if indices is None or max(n := int(indices[1]), m := int(indices[2])) >= len(rho.value):
        return None
    return element(rho, n, m)


def imaginary(value: complex | np.ndarray) -> np.ndarray:
    """The imaginary part, undetermined wherever the real part is: NumPy reads a real NaN as NaN + 0i."""
    return np.where(np.isfinite(value), np.imag(value), nan)


def real_parts(quantities: Sequence[Quantity]) -> list[Quantity]:
    """Each complex quantity as two real ones. They share one γ, which the first carries."""
    parts = []
    for each in quantities:
        if each.estimate.error_imag is None:
            parts.append(each)
            continue
        parts.append(replace(each, name=f"Re {each.name}"))
        exact = None if each.exact is None else float(imaginary(each.exact))
        parts.append(
            Quantity(f"Im {each.name}", _imaginary(each.estimate), each.plain and _imaginary(each.plain), exact)
        )
    return parts


def _imaginary(estimate: Estimate) -> Estimate:
    error, blocks = (nan if each is None else each for each in (estimate.error_imag, estimate.subensemble_error_imag))
    return Estimate(float(imaginary(estimate.value)), error, subensemble_error=blocks)


def measured(estimate: Estimate) -> Rounded:
    return rounded(estimate.value.real, estimate.error)


def scaled(estimate: Estimate, factor: float) -> Estimate:
    """The value and all its errors times a positive factor."""
    fields = ("value", "error", "error_imag", "subensemble_error", "subensemble_error_imag")
    numbers = {name: getattr(estimate, name) for name in fields}
    return replace(estimate, **{name: number * factor for name, number in numbers.items() if number is not None})


def convention(vacuum_variance: float) -> str:
    return f"vacuum variance {vacuum_variance:g}"


def aligned(lines: dict[str, str]) -> str:
    """The texts in a column, each behind its label."""
    width = max(map(len, lines))
    return "\n".join(f"  {label:<{width}}  {text}" for label, text in lines.items())
