"""What a phase that is known only modulo π leaves undetermined: ⟨a⟩, and all else with an odd harmonic of φ."""

from dataclasses import replace
from math import nan
from typing import Any

import numpy as np

from qhtcli.core.notices import Notice
from qhtcli.core.result import Estimate, Estimates, MatrixEstimate, Settings
from qhtcli.physics.observables import parse_observable
from qhtcli.physics.operators import Matrix, Polynomial


def odd_elements(rho: MatrixEstimate) -> np.ndarray:
    """(D, D): whether n − m is odd."""
    levels = np.arange(len(rho.value))
    return (levels - levels[:, None]) % 2 == 1


def without_odd(estimates: Estimates, settings: Settings, blank: complex) -> Estimates:
    """The estimates with `blank` and no error for the odd elements, and with NaN for the odd observables."""
    rho, odd = estimates.rho, odd_elements(estimates.rho)
    numbers = ("error_real", "error_imag", "subensemble_error_real", "subensemble_error_imag", "gamma", "shift")
    arrays: dict[str, Any] = {
        name: np.where(odd, nan, getattr(rho, name)) for name in numbers if getattr(rho, name) is not None
    }
    named = {
        name: _undetermined(each) if _is_odd(name, settings) else each for name, each in estimates.observables.items()
    }
    return Estimates(replace(rho, value=np.where(odd, blank, rho.value), **arrays), named)


def unresolved_odd(settings: Settings) -> list[Notice]:
    """The warning, if an odd observable was asked for by name."""
    asked = ", ".join(name for name in settings.observables if _is_odd(name, settings))
    message = (
        f"the tracked phase is known only modulo π, which leaves undetermined: {asked}. Record an interference "
        "fringe with the samples, and import it with --fringe-column."
    )
    return [Notice("unresolved", message)] if asked else []


def _is_odd(name: str, settings: Settings) -> bool:
    """Whether an observable has an odd harmonic of the phase. g2 and a variance, the nonlinear ones, have none."""
    observable = parse_observable(name, settings.arrays.__getitem__)
    operator: Any = observable.operators[0]
    if not isinstance(operator, Polynomial | Matrix):
        return bool(operator.alpha)  # The parity about α.
    return observable.is_linear and any(d % 2 for d in operator.harmonics)


def _undetermined(estimate: Estimate) -> Estimate:
    numbers = ("error", "error_imag", "subensemble_error", "subensemble_error_imag", "gamma", "shift")
    blanks: dict[str, Any] = {name: nan for name in numbers if getattr(estimate, name) is not None}
    return replace(estimate, value=nan if estimate.error_imag is None else complex(nan, nan), **blanks)
