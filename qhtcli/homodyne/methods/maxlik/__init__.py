"""Maximum likelihood: a physical density matrix from a histogram, with errors from replicas of the experiment."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from qhtcli.core.errors import OptionError
from qhtcli.core.result import Estimate, Result, Settings
from qhtcli.core.rounding import significant
from qhtcli.fitting.error_bars import error_of, fidelity_estimate
from qhtcli.homodyne.methods.method import Method, OfGaussian, OfMatrix, corner_of, weight_left_out
from qhtcli.physics.states import State

if TYPE_CHECKING:
    from qhtcli.homodyne.methods.common import Task

_BOOTSTRAP_SECONDS = 3.0
"""A rough cost in dimension 20."""


class MaximumLikelihood(Method):
    """Its result also holds the replicas, in `likelihood`. Their scatter gives the error of any function of ρ."""

    title = "maximum likelihood"
    result_noun = "a maximum-likelihood result"

    def check(self, settings: Settings) -> None:
        if settings.dim == 0:
            raise OptionError("maximum likelihood fits a matrix, so its dimension cannot be 0. Leave --dim out.")

    def seconds(self, settings: Settings) -> float:
        return 0.0 if settings.bootstrap == 0 else _BOOTSTRAP_SECONDS * (((settings.dim or 20) + 10) / 30) ** 2

    def fit(self, task: "Task") -> Result:
        from qhtcli.homodyne.methods.maxlik.steps import fit_state

        return fit_state(task)

    def estimate(self, result: Result, of_matrix: OfMatrix, of_gaussian: OfGaussian | None = None) -> tuple[Any, Any]:
        return of_matrix(result.whole_rho), error_of(of_matrix, result)

    def fidelity(self, result: Result, state: State, name: str) -> tuple[Estimate, str]:
        note = weight_left_out(corner_of(state, result))
        if result.phase_design == "none":
            note = f"The data is phase-averaged, so this is the fidelity of a diagonal ρ. {note}".strip()
        return fidelity_estimate(result, state), note

    def facts(self, result: Result) -> dict[str, str]:
        if not (fit := result.likelihood):
            return {}
        count = len(fit.replicas)
        unknown = "unknown: reconstruct with --bootstrap to get them"
        return {
            "Fit": f"log-likelihood within {significant(fit.bound, 2)} of its maximum, {fit.iterations} iterations",
            "Errors": f"from {count} bootstrap replicas" if count else unknown,
        }

    def doubtful(self, result: Result) -> list[str]:
        """A stored fit that lacks `drawn_from` has errors without the fit's bias.

        Its variances come from the fitted ρ, its negative volume counts noise, and a pure state is too mixed.
        """
        if not result.likelihood or result.likelihood.drawn_from is not None:
            return []
        observables = [name for name in result.observables if name.partition(":")[0] in ("variance", "fidelity")]
        return [*result.merit, *observables]

    def on_later_tracks(self, settings: Settings) -> Settings:
        return replace(settings, bootstrap=0)  # The replicas would come out the same on each track.

    def combine(self, runs: list[Result], with_errors: int | None = None) -> Result:
        """The mean of the tracks' ρ is a mixture of states, and so a state itself."""
        result, likelihood = super().combine(runs, with_errors=1), runs[0].likelihood
        return replace(result, likelihood=likelihood and replace(likelihood, merit=result.merit))
