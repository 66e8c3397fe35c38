"""The paper's methods: averages of kernels, plain or with null functions added. steps.py lists their steps."""

from collections import Counter
from dataclasses import replace
from math import nan
from typing import TYPE_CHECKING, Any

import numpy as np

from qhtcli.core.result import Estimate, Estimates, Result
from qhtcli.fitting.tracks import combine_estimates
from qhtcli.homodyne.methods.method import Method
from qhtcli.homodyne.methods.odd_harmonics import without_odd
from qhtcli.physics.states import State

if TYPE_CHECKING:
    from qhtcli.homodyne.methods.common import Task


class PlainKernels(Method):
    """Unbiased, but a result holds no covariance of its elements, and so no error for a function of ρ."""

    title = "plain kernels"
    is_physical = False
    is_adaptive = False

    def fit(self, task: "Task") -> Result:
        from qhtcli.homodyne.methods.kernel.steps import average_kernels

        # Kernels of high elements overflow as η nears 1/2. They come out undetermined, which has its own warning.
        with np.errstate(over="ignore", invalid="ignore"):
            return average_kernels(task, self.is_adaptive)

    def fidelity(self, result: Result, state: State, name: str) -> tuple[Estimate, str]:
        from qhtcli.homodyne.methods.kernel.fidelity import kernel_fidelity

        fidelity, note = kernel_fidelity(result, name, state)
        if fidelity.value.real > 1:
            note = f"Kernels are unbiased, so noise can take it past 1. {note}".strip()
        return fidelity, note


class AdaptiveKernels(PlainKernels):
    """Its result also holds the `plain` estimates, and the `coefficients` of the null functions."""

    title = "adaptive kernels"
    command = "optimize"
    is_adaptive = True

    def facts(self, result: Result) -> dict[str, str]:
        return {"Optimiser": _optimiser(result)}

    def combine(self, runs: list[Result], with_errors: int | None = None) -> Result:
        result = super().combine(runs)
        plain = combine_estimates([run.plain for run in runs if run.plain], len(runs))
        best = _with_noise_reduction(Estimates(result.rho, result.observables), plain)
        coefficients = runs[0].coefficients  # Each track chooses its own null functions, so there is no mean.
        return replace(result, rho=best.rho, observables=best.observables, plain=plain, coefficients=coefficients)

    def without_odd_harmonics(self, result: Result) -> Result:
        plain = result.plain and without_odd(result.plain, result.settings, complex(nan, nan))
        return replace(super().without_odd_harmonics(result), plain=plain)


def _optimiser(result: Result) -> str:
    family, count = result.settings.family, result.settings.count
    if family == "auto":
        procedure = "family and M chosen for each quantity by cross-fitting"
    elif count is None:
        procedure = f"family {family}, M chosen for each quantity by cross-fitting"
    else:
        return f"family {family}, M = {count}, fitted on all samples"
    if result.rho.choice is None or not np.isfinite(result.rho.value).any():
        return procedure
    choices = Counter(result.rho.choice[np.tril(np.isfinite(result.rho.value))].tolist())
    total = choices.total()
    del choices["plain"]
    if not choices:
        return f"{procedure}; no element of ρ gains"
    return f"{procedure}; {choices.total()} of {total} elements of ρ gain, most often by {choices.most_common()[0][0]}"


def _with_noise_reduction(best: Estimates, plain: Estimates) -> Estimates:
    """γ = 1 − var(optimised) / var(plain), with the phase's share in both. Where nothing was added it stays 0."""

    def gamma(old: Any, errors: tuple[Any, Any], plain_errors: tuple[Any, Any]) -> Any:
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            ratio = np.hypot(*errors) / np.hypot(*plain_errors)
            return np.where(np.isfinite(old) & (old != 0) & np.isfinite(ratio), 1 - ratio**2, old)

    rho, observables = best.rho, dict(best.observables)
    if rho.gamma is not None:
        errors = [(each.error_real, each.error_imag) for each in (rho, plain.rho)]
        rho = replace(rho, gamma=gamma(rho.gamma, errors[0], errors[1]))
    for name, estimate in best.observables.items():
        if estimate.gamma is not None:
            pairs = [(each.error, each.error_imag or 0) for each in (estimate, plain.observables[name])]
            observables[name] = replace(estimate, gamma=float(gamma(estimate.gamma, pairs[0], pairs[1])))
    return Estimates(rho, observables)
