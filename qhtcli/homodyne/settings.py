"""Checking the options of an analysis before any sample is read."""

from numbers import Integral

import numpy as np

from qhtcli.core.errors import OptionError
from qhtcli.core.limits import MAX_BOOTSTRAP, MAX_DIM, MAX_NULL_FUNCTIONS
from qhtcli.core.result import Settings
from qhtcli.homodyne.methods import METHODS
from qhtcli.physics.observables import DEFAULT_OBSERVABLES, Observable, parse_observable
from qhtcli.physics.quadratures.null_functions import FAMILIES

PHASE_DESIGNS = ("auto", "random", "fixed", "scan", "none")


def checked_observables(settings: Settings) -> list[Observable]:
    """Refuse impossible settings, and give the observables that they ask for, the default ones first."""
    _require_whole("the dimension", settings.dim, MAX_DIM)
    _require_whole("the number of null functions", settings.count, MAX_NULL_FUNCTIONS)
    _require_whole("the number of bootstrap replicas", settings.bootstrap, MAX_BOOTSTRAP)
    _require_whole("the seed", settings.seed, 2**128)
    _require_choice("the family", settings.family, ("auto", *FAMILIES))
    _require_choice("the phase design", settings.phase_design, PHASE_DESIGNS)
    if settings.efficiency is not None and not 0 < settings.efficiency <= 1:
        raise OptionError(f"the efficiency must be above 0 and at most 1, not {settings.efficiency!r}.")
    METHODS[settings.method].check(settings)

    def load(path: str) -> np.ndarray:
        if path not in settings.arrays:
            raise OptionError(f"an observable names {path!r}, but no array of that name was given.")
        return settings.arrays[path]

    return [parse_observable(name, load) for name in dict.fromkeys((*DEFAULT_OBSERVABLES, *settings.observables))]


def _require_whole(what: str, value: int | None, limit: int) -> None:
    if value is not None and not (isinstance(value, Integral) and 0 <= value <= limit):
        raise OptionError(f"{what} must be a whole number from 0 to {limit}, not {value!r}.")


def _require_choice(what: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise OptionError(f"{what} must be one of {', '.join(choices)}, not {value!r}.")
