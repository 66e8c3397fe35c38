"""Maximum likelihood: a physical density matrix from a histogram, with errors from replicas of the experiment."""

from dataclasses import replace
from typing import TYPE_CHECKING

from qhtcli.core.result import Result, Settings
from qhtcli.fitting.estimators import LikelihoodEstimator
from qhtcli.homodyne.methods.method import Method

if TYPE_CHECKING:
    from qhtcli.homodyne.methods.common import Task


class MaximumLikelihood(LikelihoodEstimator, Method):
    """The likelihood of the counts in bins of x at each phase."""

    def fit(self, task: "Task") -> Result:
        from qhtcli.homodyne.methods.maxlik.steps import fit_state

        return fit_state(task)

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
