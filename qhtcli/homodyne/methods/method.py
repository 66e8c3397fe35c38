"""What a method must do. The commands and the views ask it, and never compare its name.

A new method gives `title` and `fit`, and `estimate` if it has error bars for functions of its state. The rest has
defaults. `fit` imports the estimator itself, so that a report starts without it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from math import nan
from typing import TYPE_CHECKING, Any

import numpy as np

from qhtcli.core.errors import OptionError
from qhtcli.core.result import Estimate, Estimates, Result, Settings
from qhtcli.fitting.tracks import combine_estimates, combine_named, combine_noise
from qhtcli.homodyne.methods.odd_harmonics import odd_elements, unresolved_odd, without_odd
from qhtcli.physics import merit
from qhtcli.physics.gaussian import Gaussian
from qhtcli.physics.states import State

if TYPE_CHECKING:
    from qhtcli.homodyne.methods.common import Task

OfMatrix = Callable[[np.ndarray], Any]
OfGaussian = Callable[[Gaussian], Any]

_OF_FIRST_TRACK = (
    *("method", "samples", "efficiency", "efficiency_error", "vacuum_variance", "phase_design", "phase_summary"),
    *("warnings", "consistency", "histogram", "settings", "inputs", "labels"),
)
"""The fields of a result that hold no estimate. No other field is taken over from one track."""


class Method(ABC):
    """One way from a data set to a result, and all that only it knows about that result."""

    title: str
    """As a report names it."""
    is_physical = True
    """Whether ρ is a state: positive, and of trace 1. A kernel estimate need not be."""
    command = "reconstruct"
    """The command that runs it."""
    result_noun = "a fit"
    """What messages call its result."""

    def check(self, settings: Settings) -> None:
        """Refuse options that it cannot follow, before any sample is read."""
        if settings.bootstrap:
            raise OptionError("--bootstrap belongs to --method maxlik. The other methods have their own error bars.")

    def seconds(self, settings: Settings) -> float:
        """Roughly how much of its work, besides reading the samples, several workers could share."""
        return 0.0

    @abstractmethod
    def fit(self, task: "Task") -> Result:
        """Read the samples with `task.read`, test them with `diagnose`, estimate, and return `make_result`."""

    def estimate(self, result: Result, of_matrix: OfMatrix, of_gaussian: OfGaussian | None = None) -> tuple[Any, Any]:
        """Any real function of the state, and its standard error in the same shape. That is NaN if it is unknown.

        of_matrix: the function, of a density matrix. of_gaussian: the same in closed form, if there is one.
        """
        value = of_matrix(result.whole_rho)
        return value, np.full(np.shape(value), nan)

    def fidelity(self, result: Result, state: State, name: str) -> tuple[Estimate, str]:
        """The fidelity to `state`, which the user typed as `name`, and what a reader must know about it."""
        corner = corner_of(state, result)
        value, error = self.estimate(result, lambda rho: merit.fidelity(rho, corner))
        return Estimate(min(float(value), 1.0), float(error)), weight_left_out(corner)

    def own_state(self, result: Result) -> Gaussian | np.ndarray | None:
        """The state as the method knows it best, in closed form or as ρ. None if it is no state, or undetermined."""
        return result.rho.value if self.is_physical and np.isfinite(result.rho.value).all() else None

    def facts(self, result: Result) -> dict[str, str]:
        """How the estimate went, as sentences by their labels."""
        return {}

    def doubtful(self, result: Result) -> list[str]:
        """The observables and figures that an earlier release, if it stored this result, may have got wrong."""
        return []

    def on_later_tracks(self, settings: Settings) -> Settings:
        """The options for each phase track after the first."""
        return settings

    def combine(self, runs: list[Result], with_errors: int | None = None) -> Result:
        """One result from those on the K phase tracks, of which the first `with_errors`, or all, have error bars.

        A method that fills further fields of a result adds them to this.
        """
        first, count = runs[0], with_errors or len(runs)
        best = combine_estimates([Estimates(run.rho, run.observables) for run in runs], count)
        return Result(
            **{name: getattr(first, name) for name in _OF_FIRST_TRACK},
            rho=best.rho,
            observables=best.observables,
            merit=combine_named([run.merit for run in runs], count),
            noise=first.noise and combine_noise([run.noise for run in runs if run.noise]),
            track_states=np.array([run.rho.value for run in runs]),
        )

    def without_odd_harmonics(self, result: Result) -> Result:
        """A combined result without what changes when π is added to the phase of some sweeps.

        A physical ρ must stay a state, so its odd elements become 0 with no error: its average over φ and φ + π.
        """
        blank, states = 0 if self.is_physical else complex(nan, nan), result.track_states
        best = without_odd(Estimates(result.rho, result.observables), result.settings, blank)
        return replace(
            result,
            rho=best.rho,
            observables=best.observables,
            track_states=None if states is None else np.where(odd_elements(result.rho), blank, states),
            warnings=(*result.warnings, *unresolved_odd(result.settings)),
        )


def corner_of(state: State, result: Result) -> np.ndarray:
    """As many rows and columns of the state as the result has, which may be none."""
    dim = len(result.rho.value)
    return state.density_matrix(max(dim, 1))[:dim, :dim]


def weight_left_out(corner: np.ndarray) -> str:
    """A sentence on the part of a state that lies outside its `corner`, if that matters."""
    missing, dim = 1 - np.trace(corner).real, len(corner)
    return f"{100 * missing:.2g}% of that state lies past dimension {dim}, and is left out." if missing > 1e-4 else ""
