"""What a method must do. The commands and the views ask it, and never compare its name.

A new method gives `title` and `fit`, and `estimate` if it has error bars for functions of its state. The rest has
defaults, here and in fitting/estimators.py. `fit` imports what it needs itself, so that a report starts without it.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from math import nan
from typing import TYPE_CHECKING

import numpy as np

from qhtcli.core.result import Estimates, Result, Settings
from qhtcli.fitting.estimators import Estimator
from qhtcli.fitting.tracks import combine_estimates, combine_named, combine_noise
from qhtcli.homodyne.methods.odd_harmonics import odd_elements, unresolved_odd, without_odd

if TYPE_CHECKING:
    from qhtcli.homodyne.methods.common import Task

_OF_FIRST_TRACK = (
    *("method", "samples", "efficiency", "efficiency_error", "vacuum_variance", "phase_design", "phase_summary"),
    *("warnings", "consistency", "histogram", "settings", "inputs", "labels", "correlation"),
)
"""The fields of a result that hold no estimate. No other field is taken over from one track."""


class Method(Estimator, ABC):
    """One way from homodyne samples to a result, also where their phase was tracked."""

    @abstractmethod
    def fit(self, task: "Task") -> Result:
        """Read the samples with `task.read`, test them with `diagnose`, estimate, and return `make_result`."""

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
