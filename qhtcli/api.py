"""The stages of the pipeline on NumPy arrays. `import qhtcli` offers all that is public here."""

import json
import math
import os
import secrets
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qhtcli.errors import OptionError, QhtWarning
from qhtcli.estimation.analysis import analyse
from qhtcli.estimation.result import Result, Settings
from qhtcli.files.arrays import load_array
from qhtcli.files.kinds import file_kind
from qhtcli.files.observable_arrays import named_arrays
from qhtcli.files.output_rules import check_output
from qhtcli.files.results import read_result, write_result
from qhtcli.files.samples import open_samples, write_samples
from qhtcli.parallel.blas import one_thread
from qhtcli.physics.state_names import parse_state
from qhtcli.physics.states import State, state_from_array
from qhtcli.preparation.simulation import simulate_blocks
from qhtcli.report.comparison import compared
from qhtcli.report.entry import make_entry
from qhtcli.report.json_report import json_report
from qhtcli.samples import BLOCK, ArraySource, SampleInfo
from qhtcli.version import __version__


@dataclass(frozen=True, eq=False)
class Samples:
    """Quadratures `x` for a vacuum variance of 1/4, and their phases `phi` in radians, or None if phase-averaged.

    Data with the vacuum variance V goes in as `Samples(x / (2 * V**0.5), phi)`.
    """

    x: np.ndarray
    phi: np.ndarray | None = None
    efficiency: float = 1.0
    _info: SampleInfo = field(default_factory=SampleInfo, repr=False, kw_only=True)
    """The calibration, warnings and provenance that came with a file."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "x", _column("x", self.x))
        if self.phi is not None:
            object.__setattr__(self, "phi", _column("phi", self.phi))
            if len(self.phi) != len(self.x):
                raise OptionError(f"x and phi must have the same length, not {len(self.x)} and {len(self.phi)}.")
        if not 0 < self.efficiency <= 1:
            raise OptionError(f"the efficiency must be above 0 and at most 1, not {self.efficiency!r}.")


def simulate(
    state: str | ArrayLike,
    samples: int = 100_000,
    *,
    phases: int | None = None,
    efficiency: float = 1.0,
    seed: int | None = None,
) -> Samples:
    """Draw samples of a state: its name, as on the command line, or a ket or density matrix.

    The phases are random, or the `phases` values jπ/P in turn. A seed gives the same samples as the command does.

    >>> simulate("fock:n=1", 1000, phases=4, seed=1).x.shape
    (1000,)
    """
    seed = secrets.randbits(128) if seed is None else seed
    count = None if phases is None else _whole("phases", phases)
    with one_thread():
        blocks = simulate_blocks(_state(state), _whole("samples", samples), count, efficiency, seed)
        x, phi = np.hstack([np.array(block) for block in blocks])
    made = {"version": __version__, "state": state if isinstance(state, str) else "an array", "seed": str(seed)}
    return Samples(x, phi, efficiency, _info=SampleInfo(provenance=made))


def reconstruct(
    samples: Samples,
    *,
    dim: int | None = None,
    observables: Sequence[str] = (),
    operators: Mapping[str, ArrayLike] | None = None,
    method: str = "kernel",
    phase_design: str = "auto",
    bootstrap: int | None = None,
    seed: int = 0,
) -> Result:
    """Estimate ρ and the observables by `method`, "kernel" or "maxlik". The arguments are the command's options.

    Each matrix in `operators` becomes the observable "operator:KEY".

    >>> n = reconstruct(simulate("fock:n=1", seed=1), dim=3).observables["n"]
    >>> abs(n.value - 1) < 4 * n.error
    True
    """
    if method not in ("kernel", "maxlik"):
        raise OptionError(f'the method must be "kernel" or "maxlik", not {method!r}.')
    settings = Settings(dim, phase_design=phase_design, method=method, bootstrap=bootstrap, seed=seed)
    return _analyse(samples, settings, observables, operators)


def optimize(
    samples: Samples,
    *,
    dim: int | None = None,
    observables: Sequence[str] = (),
    operators: Mapping[str, ArrayLike] | None = None,
    family: str = "auto",
    count: int | None = None,
    phase_design: str = "auto",
) -> Result:
    """Kernel estimates with null functions added, and the plain ones in `.plain`. `count` is the command's -M.

    >>> optimize(simulate("coherent:alpha=2", seed=1), dim=0).observables["x"].gamma > 0.7
    True
    """
    settings = Settings(dim, phase_design=phase_design, method="adaptive", family=family, count=count)
    return _analyse(samples, settings, observables, operators)


def summary(
    result: Result, *, compare: str | ArrayLike | None = None, vacuum_variance: float | None = None
) -> dict[str, Any]:
    """What `report --format json` gives for one result, with quadratures in the convention of `vacuum_variance`."""
    if vacuum_variance is not None and not 0 < vacuum_variance < math.inf:
        raise OptionError(f"the vacuum variance must be a positive number, not {vacuum_variance!r}.")
    entry = make_entry("", result, vacuum_variance)
    if compare is not None:
        entry = compared(entry, compare if isinstance(compare, str) else "an array", _state(compare))
    return json.loads(json_report([entry]))["results"][0]


def load(path: str | os.PathLike[str]) -> Samples | Result:
    """Read a sample file, whole, or a result."""
    path = os.fspath(path)
    if file_kind(path) == "result":
        return read_result(path)
    source = open_samples(path)
    columns = np.empty((1 + source.has_phases, source.size))
    for number, block in enumerate(source.blocks(0, source.size)):
        columns[:, number * BLOCK : (number + 1) * BLOCK] = block[: len(columns)]
    return Samples(columns[0], columns[1] if source.has_phases else None, source.info.efficiency, _info=source.info)


def save(path: str | os.PathLike[str], data: Samples | Result) -> None:
    """Write a file that the commands read. As with -o, only a file of the same kind is replaced."""
    path = os.fspath(path)
    check_output(path, "result" if isinstance(data, Result) else "samples", (), force=False)
    if isinstance(data, Result):
        write_result(path, data)
        return
    source = _source(data)
    with write_samples(path, source.has_phases) as writer:
        writer.info = source.info
        for block in source.blocks(0, source.size):
            writer.append(*block)


def _analyse(
    samples: Samples, settings: Settings, names: Sequence[str], operators: Mapping[str, ArrayLike] | None
) -> Result:
    names = [names] if isinstance(names, str) else list(names)
    arrays = named_arrays(names) | {key: np.asarray(matrix) for key, matrix in (operators or {}).items()}
    names += [f"operator:{key}" for key in operators or {}]
    with one_thread():
        result = analyse([_source(samples)], replace(settings, observables=tuple(names), arrays=arrays))
    for notice in result.warnings:
        warnings.warn(f"[{notice.code}] {notice.message}", QhtWarning, stacklevel=3)
    return replace(result, provenance={"version": __version__})


def _source(samples: Samples) -> ArraySource:
    if not isinstance(samples, Samples):
        raise OptionError(f"samples must be a qhtcli.Samples(x, phi), not {type(samples).__name__}.")
    return ArraySource(samples.x, samples.phi, replace(samples._info, efficiency=samples.efficiency))


def _state(state: str | ArrayLike) -> State:
    return parse_state(state, load_array) if isinstance(state, str) else state_from_array(np.asarray(state))


def _whole(name: str, value: float) -> int:
    """An integer, which may be written 1e6."""
    if isinstance(value, str) or not float(value).is_integer():
        raise OptionError(f"{name} must be a whole number, not {value!r}.")
    return int(value)


def _column(name: str, values: ArrayLike) -> np.ndarray:
    array = np.asarray(values)
    if array.ndim != 1 or not array.size or array.dtype.kind not in "iuf":
        raise OptionError(f"{name} must be a 1-D array of real numbers, not {array.dtype} of shape {array.shape}.")
    if np.ma.is_masked(values) or not np.isfinite(array).all():
        raise OptionError(f"{name} holds values that are masked or not finite. Drop those samples first.")
    return array.astype(float, copy=False)
