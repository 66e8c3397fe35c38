"""Checks on the arguments of the public functions. On the command line, click has made them already."""

import math
import os
from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import Any

from qhtcli.core.errors import OptionError

FilePath = str | os.PathLike[str]


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def one_or_more(name: str, value: Any, *kinds: type) -> list[Any]:
    """One path or object of these kinds, or any iterable of them, as a list in which the paths are text."""
    items = list(value) if isinstance(value, Iterable) and not is_path(value) else [value]
    if not items:
        raise OptionError(f"{name} is empty. If it comes from a pattern, no file matched.")
    if not all(is_path(item) or isinstance(item, kinds) for item in items):
        wanted = "".join(f"a qhtcli.{kind.__name__}, " for kind in kinds)
        raise OptionError(f"{name} must be {wanted}a path or a list of them, not {type(value).__name__}.")
    return [os.fspath(item) if is_path(item) else item for item in items]


def as_names(names: str | Iterable[str]) -> list[str]:
    """One name or any number of them, as a list."""
    return [names] if isinstance(names, str) else list(names)


def whole(name: str, value: float) -> int:
    """An integer, which may be written 1e6."""
    if isinstance(value, str) or not float(value).is_integer():
        raise OptionError(f"{name} must be a whole number, not {value!r}.")
    return int(value)


def require_positive(name: str, value: float | None) -> None:
    if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise OptionError(f"{name} must be a positive number, not {value!r}.")


def require_efficiency(value: float) -> None:
    if not (isinstance(value, Real) and 0 < float(value) <= 1):
        raise OptionError(f"the efficiency must be above 0 and at most 1, not {value!r}.")


def heterodyne_efficiency(heterodyne: bool, efficiency: float, noise_photons: float | None) -> float:
    """The efficiency, which a heterodyne detector may give as the N photons of its noise: 1/(1 + N)."""
    if noise_photons is None:
        return efficiency
    if not heterodyne:
        raise OptionError("--noise-photons describes a heterodyne detector. Add --heterodyne, or give --efficiency.")
    if efficiency != 1:
        raise OptionError("--noise-photons N is another way to write --efficiency 1/(1 + N). Give one of them.")
    if not (isinstance(noise_photons, Real) and 0 <= float(noise_photons) < math.inf):
        raise OptionError(f"the noise photons must be a number of 0 or more, not {noise_photons!r}.")
    return 1 / (1 + noise_photons)


def require_efficiency_error(value: float | None) -> None:
    if value is not None and not (isinstance(value, Real) and 0 <= float(value) < 1):
        raise OptionError(f"the standard error of the efficiency must be from 0 to below 1, not {value!r}.")


def checked_labels(labels: Mapping[str, object] | None) -> dict[str, str]:
    """Labels as they are stored, with each value as text."""
    if labels is not None and not isinstance(labels, Mapping):
        raise OptionError(f'labels must be a dictionary, such as {{"pump": "20mW"}}, not {labels!r}.')
    texts = {str(key).strip(): str(value).strip() for key, value in (labels or {}).items()}
    if not all(key and value for key, value in texts.items()):
        raise OptionError(f"each label needs a key and a value, unlike those in {labels!r}.")
    return texts


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        raise OptionError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
