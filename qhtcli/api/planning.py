"""`plan`: how many samples to take at each phase."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from qhtcli.api.arguments import (
    FilePath,
    as_names,
    require_choice,
    require_efficiency,
    require_efficiency_error,
    require_positive,
    whole,
)
from qhtcli.api.caller import Screen, caller
from qhtcli.api.data import Result, source_of
from qhtcli.api.states import StateLike, read_state
from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.limits import MAX_PLAN_PHASES, MAX_SAMPLES
from qhtcli.core.notices import Notice
from qhtcli.files.arrays import load_array
from qhtcli.files.kinds import file_kind
from qhtcli.files.output_rules import check_output
from qhtcli.files.plans import plan_csv, plan_json
from qhtcli.files.results import read_result
from qhtcli.files.safe_write import atomic_path
from qhtcli.homodyne.planning.allocation import Plan, make_plan
from qhtcli.homodyne.planning.targets import SQUEEZING, Light
from qhtcli.physics.observables import Observable, parse_observable

__all__ = ["Plan", "plan"]

_EXTENSIONS = {".json": "json", ".csv": "csv", ".txt": "text", "": "text"}


def plan(
    state: StateLike | Result | FilePath,
    observables: str | Iterable[str],
    samples: int | None = None,
    *,
    error: float | None = None,
    phases: int | None = None,
    efficiency: float | None = None,
    efficiency_error: float | None = None,
    format: str | None = None,
    output: FilePath | None = None,
    force: bool = False,
) -> Plan:
    """Share samples among equally spaced phases so that the observables get the smallest errors from `optimize`.

    Args:
        state: a state as for `simulate`, or the `Result` of a pilot run, or its path.
        observables: one name or several, as for `optimize`, or "min_variance_db" or "max_variance_db".
        samples: how many samples to share.
        error: in place of `samples`, the standard error that every observable must reach.
        phases: how many. The default is as many as the state needs.
        efficiency: that of the detector, η. The default is the pilot's, or 1.
        efficiency_error: the standard error of η. It then joins the planned errors, and `error` must allow for it.
        output: a file to write the plan to.
        format: "text", "json" or "csv". The default is the extension of `output`, else text.
        force: replace an HDF5 file.

    Returns:
        The phases, the samples to take at each, and the errors to expect.

    Example:
        >>> found = plan("coherent:alpha=1.5", "n", 100_000, phases=24)
        >>> int(found.counts.sum()), round(found.observables["n"].time_saved, 1)
        (100000, 1.4)
    """
    size, count = (None if n is None else whole(name, n) for name, n in (("samples", samples), ("phases", phases)))
    _check_options(size, error, count, efficiency, format)
    require_efficiency_error(efficiency_error)
    inputs: list[str] = []
    wanted = _observables(observables, inputs)
    light, name, warnings = _light(state, wanted, efficiency, inputs)
    if output is not None:
        check_output(Path(output), "report", inputs, force)
    found = make_plan(replace(light, efficiency_error=efficiency_error or 0.0), wanted, size, error, count)
    suffix = "" if output is None else Path(output).suffix.lower()
    file_format = format or _EXTENSIONS.get(suffix, "text")
    if output is None:
        caller().show(_formatted(found, name, file_format, caller().screen()))
    else:
        with atomic_path(Path(output)) as temporary:
            temporary.write_bytes(_formatted(found, name, file_format, Screen()))
        caller().say(f"Wrote the plan for {found.samples:,} samples at {len(found.phases)} phases to {output}.")
        for note in found.notes:
            caller().say(note)
    if not format and suffix not in _EXTENSIONS:
        message = f"{output} was written as text. A plan can be .txt, .json or .csv."
        warnings.append(Notice("output-format", message))
    caller().warn([*warnings, *found.warnings])
    return found


def _check_options(
    size: int | None, error: float | None, count: int | None, efficiency: float | None, file_format: str | None
) -> None:
    if (size is None) == (error is None):
        raise OptionError("give either the number of samples, -n, or the error to reach, --error.")
    if size is not None and not 1 <= size <= MAX_SAMPLES:
        raise OptionError(f"the number of samples must be from 1 to {MAX_SAMPLES:.0e}, not {size}.")
    if count is not None and not 3 <= count <= MAX_PLAN_PHASES:
        raise OptionError(f"a plan has from 3 to {MAX_PLAN_PHASES} phases, not {count}.")
    require_positive("the error", error)
    require_efficiency(1 if efficiency is None else efficiency)
    require_choice("format", file_format, (None, "text", "json", "csv"))


def _observables(names: str | Iterable[str], inputs: list[str]) -> list[Observable | str]:
    """The keys of `merit` stay as they are. The files that the others name are added to `inputs`."""

    def load(path: str) -> np.ndarray:
        inputs.append(path)
        return load_array(path)

    listed = list(dict.fromkeys(as_names(names)))
    if not listed or not all(isinstance(name, str) for name in listed):
        raise OptionError("a plan needs the names of the observables that matter, such as n or min_variance_db.")
    try:
        return [name if name in SQUEEZING else parse_observable(name, load) for name in listed]
    except OptionError as error:
        raise OptionError(f"{error} A plan also takes {' and '.join(SQUEEZING)}. For W(0,0), plan parity.") from None


def _light(
    state: StateLike | Result | FilePath, wanted: list[Observable | str], efficiency: float | None, inputs: list[str]
) -> tuple[Light, str, list[Notice]]:
    """The light, its name, and the warnings that a pilot's file brought. The files read are added to `inputs`."""
    if isinstance(state, Result):
        return Light.of_pilot(state, wanted, efficiency), "the pilot", _check_correlation(state)
    if not isinstance(state, os.PathLike) and not (isinstance(state, str) and _is_file_name(state)):
        known, name, files = read_state(state)
        inputs += files
        return Light(known, efficiency or 1.0), name, []
    path = os.fspath(state)
    if file_kind(path) != "result":
        if file_kind(path) == "samples" and source_of(path).info.heterodyne:
            raise QhtError(
                f"{path} holds heterodyne shots, which have no phases to plan. `qhtcli report` of it says "
                "how many shots its next order of moments needs."
            )
        raise QhtError(f"{path} holds samples, and a plan needs their result. Run `qhtcli optimize` on it first.")
    inputs.append(path)
    pilot = read_result(path)
    try:
        return Light.of_pilot(pilot, wanted, efficiency), path, [*pilot.warnings, *_check_correlation(pilot)]
    except QhtError as error:
        raise QhtError(f"{path}: {error}") from None


def _check_correlation(pilot: Result) -> list[Notice]:
    if not (found := pilot.correlation):
        return []
    message = (
        "A plan counts independent samples, and the pilot's are correlated. At its sample rate, multiply every count "
        f"by {found.mean_factor**2:.1f} for a mean, or by {found.variance_factor**2:.1f} for a variance."
    )
    return [Notice("drift", message)]


def _is_file_name(text: str) -> bool:
    return os.path.isfile(text) or (text.lower().endswith((".h5", ".hdf5")) and not text.lower().startswith("file:"))


def _formatted(found: Plan, name: str, file_format: str, screen: Screen) -> bytes:
    if file_format == "text":
        from qhtcli.views.one_mode.plan_text import plan_text

        return plan_text(found, name, screen).encode(screen.encoding)
    return (plan_json if file_format == "json" else plan_csv)(found).encode()
