"""What the stages hand to one another, `Samples` and `Result`, and their files."""

import os
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, InitVar, dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qhtcli.api.arguments import FilePath, require_efficiency, require_positive
from qhtcli.api.caller import caller
from qhtcli.core.errors import OptionError
from qhtcli.core.notices import Notice
from qhtcli.core.result import FORMS, Estimate, MatrixEstimate, Outcome, Result
from qhtcli.core.samples import BLOCK, MONITORS, ArraySource, Heterodyne, SampleInfo, Source, TemporalMode
from qhtcli.files.kinds import NOUNS, Kind, file_kind
from qhtcli.files.output_rules import check_output
from qhtcli.files.results import read_outcome, write_result

__all__ = ["Estimate", "MatrixEstimate", "Result"]  # Users get them from here, so that a result has its forms.

_OTHER_FORMATS = ".csv .tsv .txt .json .html .htm .xlsx .xls .ods .mat .npy .npz .pdf .png .svg".split()  # noqa: SIM905
"""Extensions under which no one expects an HDF5 file."""

FORMS["text"] = lambda outcome: import_module("qhtcli.views.kinds").summary_text(outcome)
FORMS["html"] = lambda outcome: import_module("qhtcli.views.kinds").summary_html(outcome)
FORMS["plot"] = lambda *given, **options: import_module("qhtcli.api.reporting").plot(*given, **options)
FORMS["summary"] = lambda *given, **options: import_module("qhtcli.api.reporting").summary(*given, **options)


class _Described:
    """What samples of either kind know about themselves besides their values."""

    efficiency: float
    _info: SampleInfo

    @property
    def labels(self) -> dict[str, str]:
        """The lab's own names for the run, from --label, such as {"pump": "20mW"}."""
        return dict(self._info.labels)

    @property
    def mode(self) -> TemporalMode | None:
        """The temporal mode that `extract` used, with its `weights` and `description`. None for other samples."""
        return self._info.mode

    def _shown(self, values: str) -> str:
        parts = [values, f"efficiency {self.efficiency:.4g}"]
        parts += [f"mode: {self.mode.description}"] if self.mode else []
        parts += [f"labels: {self.labels}"] if self.labels else []
        return f"<{type(self).__name__}: {'; '.join(parts)}>"


@dataclass(frozen=True, eq=False, repr=False)
class Samples(_Described):
    """Quadratures and their phases, in the order of acquisition.

    Args:
        x: the quadratures, of shape (N,). They are kept for a vacuum variance of 1/4.
        phi: their phases in radians, of shape (N,), or None for phase-averaged data.
        efficiency: that of the detection, η.
        vacuum_variance: the vacuum's variance V in the units of the x that is given, which is then divided by 2√V. As
            after `import`, reports keep to a V of 0.5 or 1.
        piezo: for `track`, a piezo's voltage at each sample, in any unit.
        fringe: likewise, an interference fringe.

    Example:
        >>> Samples([2.0, -1.0], [0.0, 1.5], vacuum_variance=1).x.tolist()
        [1.0, -0.5]
    """

    x: np.ndarray
    phi: np.ndarray | None = None
    efficiency: float = 1.0
    _: KW_ONLY
    vacuum_variance: InitVar[float] = 0.25
    piezo: np.ndarray | None = field(default=None, repr=False)
    fringe: np.ndarray | None = field(default=None, repr=False)
    _info: SampleInfo = field(default_factory=SampleInfo, repr=False)
    """All else that came with a file: calibration, labels, temporal mode, phase tracks, warnings and provenance."""

    def __post_init__(self, vacuum_variance: float) -> None:
        object.__setattr__(self, "x", _column("x", self.x))
        for name in ("phi", *MONITORS):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, column := _column(name, getattr(self, name)))
                if len(column) != len(self.x):
                    raise OptionError(f"x and {name} must have the same length, not {len(self.x)} and {len(column)}.")
        require_efficiency(self.efficiency)
        require_positive("the vacuum variance", vacuum_variance)
        if vacuum_variance not in (0.25, None):
            object.__setattr__(self, "x", self.x * (0.5 / np.sqrt(vacuum_variance)))
            object.__setattr__(self, "_info", replace(self._info, declared_variance=float(vacuum_variance)))

    def __repr__(self) -> str:
        return self._shown(f"{len(self.x):,} quadratures {'without' if self.phi is None else 'with'} phases")


@dataclass(frozen=True, eq=False, repr=False)
class HeterodyneSamples(_Described):
    """Heterodyne shots, in the order of acquisition.

    Args:
        z: I + iQ of each shot, of shape (N,), with the vacuum centred on 0. They are kept scaled so that the vacuum
            has ⟨|z|²⟩ = 1. It is empty if the samples were imported from a histogram.
        efficiency: 1/(1 + N), for an amplifier that adds N photons of noise.
        vacuum_variance: the variance of I alone with the signal off, in the units of the z that is given.

    Example:
        >>> HeterodyneSamples([2 + 1j, 1 - 4j], efficiency=0.2, vacuum_variance=2).z.tolist()
        [(1+0.5j), (0.5-2j)]
    """

    z: np.ndarray
    efficiency: float = 1.0
    _: KW_ONLY
    vacuum_variance: InitVar[float] = 0.5
    _info: SampleInfo = field(default_factory=lambda: SampleInfo(heterodyne=Heterodyne()), repr=False)
    """All else that came with a file: calibration, histogram, labels, warnings and provenance."""

    def __post_init__(self, vacuum_variance: float) -> None:
        require_efficiency(self.efficiency)
        require_positive("the vacuum variance", vacuum_variance)
        if np.size(self.z) or not (self._info.heterodyne and self._info.heterodyne.histogram):
            z = _column("z", self.z, complex)
            object.__setattr__(self, "z", z if vacuum_variance == 0.5 else z / np.sqrt(2 * vacuum_variance))

    def __repr__(self) -> str:
        return self._shown(f"{len(self.z):,} shots" if len(self.z) else "a histogram")


AnySamples = Samples | HeterodyneSamples


def load(path: FilePath) -> Any:
    """Read one of our files whole: a result of any kind, or samples with their calibration and warnings.

    Args:
        path: the file.

    Returns:
        `Samples`, `HeterodyneSamples`, or the result of the command that wrote the file.

    Example:
        >>> save("few.h5", Samples([0.1, -0.4]))
        >>> load("few.h5").x.tolist()
        [0.1, -0.4]
    """
    path = os.fspath(path)
    kind = file_kind(path)
    return _read_samples(path) if kind == "samples" else read_outcome(path, kind)


def save(path: FilePath, data: AnySamples | Outcome) -> None:
    """Write a file that the commands read.

    Args:
        path: the file. One that exists is replaced only if it is of the same kind.
        data: samples, or a result of any kind.

    Example:
        >>> save("fit.h5", qhtcli.reconstruct(qhtcli.simulate("vacuum", 2000, seed=1)))
        >>> load("fit.h5").samples
        2000
    """
    path = os.fspath(path)
    if not isinstance(data, AnySamples | Outcome):
        raise OptionError(f"data must be a qhtcli.Samples or a qhtcli.Result, not {type(data).__name__}.")
    check_output(path, data.kind if isinstance(data, Outcome) else "samples", (), force=False)
    if isinstance(data, Outcome):
        write_result(path, data)
        return
    from qhtcli.files.samples import write_source

    write_source(path, source_of(data))


def source_of(samples: AnySamples | str) -> Source:
    """Samples in memory or in a file, as the engine reads them."""
    if isinstance(samples, str):
        from qhtcli.files.samples import open_samples  # Late, since a report of results can start without it.

        return open_samples(samples)
    info = replace(samples._info, efficiency=samples.efficiency)
    if isinstance(samples, HeterodyneSamples):
        return ArraySource(samples.z, None, info)
    return ArraySource(samples.x, samples.phi, info, piezo=samples.piezo, fringe=samples.fringe)


def written_samples(
    write: Callable[[Path], None], output: FilePath | None, inputs: Iterable[str | Path], force: bool
) -> Any:
    """What a stage that makes samples returns. `write(path)` writes them, and the files `inputs` are never replaced.

    With an `output` that is its path. Without, the samples pass through a temporary file into memory.
    """
    if output is not None:
        check_target(Path(output), "samples", inputs, force)
        write(Path(output))
        return Path(output)
    with tempfile.TemporaryDirectory(prefix="qhtcli-") as folder:
        path = Path(folder, "samples.h5")
        write(path)
        return _read_samples(str(path))


def check_target(target: Path, kind: Kind, inputs: Iterable[str | Path], force: bool) -> None:
    """Refuse a target as `check_output` does, and warn if its name promises a format that it will not have."""
    check_output(target, kind, inputs, force)
    if target.suffix.lower() in _OTHER_FORMATS:
        message = (
            f"{target} will be HDF5 whatever its name, as {NOUNS[kind]} always is. Name it .h5. "
            "`qhtcli report` turns it into text, JSON, CSV or HTML."
        )
        caller().warn([Notice("output-format", message)])


def _read_samples(path: str) -> AnySamples:
    source = source_of(path)
    if heterodyne := source.info.heterodyne:
        z = np.empty(0 if heterodyne.histogram else source.size, complex)
        for number, (i, q) in enumerate(source.blocks(0, source.size) if len(z) else ()):
            z[number * BLOCK : (number + 1) * BLOCK] = i + 1j * np.asarray(q)
        return HeterodyneSamples(z, source.info.efficiency, _info=source.info)
    columns = np.empty((1 + source.has_phases, source.size))
    for number, block in enumerate(source.blocks(0, source.size)):
        columns[:, number * BLOCK : (number + 1) * BLOCK] = block[: len(columns)]
    monitors = {name: np.concatenate([part.copy() for part in source.monitor_blocks(name)]) for name in source.monitors}
    phi, piezo, fringe = columns[1] if source.has_phases else None, monitors.get("piezo"), monitors.get("fringe")
    return Samples(columns[0], phi, source.info.efficiency, piezo=piezo, fringe=fringe, _info=source.info)


def _column(name: str, values: ArrayLike, kind: type = float) -> np.ndarray:
    array = np.asarray(values)
    if array.ndim != 1 or not array.size or array.dtype.kind not in ("iuf" if kind is float else "c"):
        numbers = "real" if kind is float else "complex"
        hint = " For heterodyne shots, use HeterodyneSamples." if array.dtype.kind == "c" and name == "x" else ""
        raise OptionError(
            f"{name} must be a 1-D array of {numbers} numbers, not {array.dtype} of shape {array.shape}.{hint}"
        )
    if np.ma.is_masked(values) or not np.isfinite(array).all():
        raise OptionError(f"{name} holds values that are masked or not finite. Drop those samples first.")
    return array.astype(kind, copy=False)
