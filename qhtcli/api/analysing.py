"""`reconstruct` and `optimize`: from samples to a result."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from numpy.typing import ArrayLike

from qhtcli.api.arguments import FilePath, as_names, one_or_more, require_choice, require_efficiency_error
from qhtcli.api.caller import caller
from qhtcli.api.data import AnySamples, HeterodyneSamples, Samples, check_target, source_of
from qhtcli.api.states import Qobj, fock_array
from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.reading import SECONDS_PER_SAMPLE
from qhtcli.core.result import Result, Settings
from qhtcli.core.samples import Source
from qhtcli.files.arrays import LoadedArrays
from qhtcli.files.identity import each_once
from qhtcli.files.kinds import file_kind
from qhtcli.files.results import read_result, write_result
from qhtcli.homodyne.analysis import analyse
from qhtcli.homodyne.methods import METHODS, method_of
from qhtcli.homodyne.settings import checked_observables
from qhtcli.parallel.runner import open_runner
from qhtcli.physics.observables import parse_observable

SamplesLike = AnySamples | FilePath | Iterable[AnySamples | FilePath]
Operators = Mapping[str, ArrayLike | Qobj]


def reconstruct(
    samples: SamplesLike,
    *,
    dim: int | None = None,
    observables: Sequence[str] = (),
    operators: Operators | None = None,
    method: str = "kernel",
    phase_design: str = "auto",
    bootstrap: int | None = None,
    seed: int = 0,
    efficiency: float | None = None,
    efficiency_error: float | None = None,
    output: FilePath | None = None,
    force: bool = False,
    jobs: int | None = 1,
    scheduler: str | None = None,
) -> Result:
    """Estimate the density matrix and observables, with standard errors.

    Args:
        samples: `Samples`, the path of a sample file, or a list of them, which is one data set. Files are streamed.
        dim: the dimension of ρ, chosen from the data if left out. 0 gives the observables alone.
        observables: names as for --observable, besides n, x, p, a and g2.
        operators: matrices in the Fock basis, or QuTiP objects. Each becomes the observable "operator:KEY".
        method: "kernel" for unbiased averages, "maxlik" for a physical state, or "gaussian" for a Gaussian one.
        phase_design: "random", "fixed", "scan" or "none", in place of the design that is recognised.
        bootstrap: the number of replicas for the errors of "maxlik".
        seed: of those replicas.
        efficiency: the η to correct for, in place of the samples' own.
        efficiency_error: its standard error, likewise.
        output: a file to write the result to as well.
        force: replace an `output` of another kind.
        jobs: the number of processes. None suits the size of the job.
        scheduler: the address of a Dask scheduler, to work on a cluster.

    Returns:
        ρ, the observables and the figures of merit, each with its error, and the warnings.

    Example:
        >>> n = reconstruct(qhtcli.simulate("fock:n=1", seed=1), dim=3).observables["n"]
        >>> abs(n.value - 1) < 4 * n.error
        True
    """
    require_choice("the method", method, [name for name, each in METHODS.items() if each.command == "reconstruct"])
    settings = Settings(dim, phase_design=phase_design, method=method, bootstrap=bootstrap, seed=seed)
    settings = replace(settings, efficiency=efficiency, efficiency_error=efficiency_error)
    origin = _Origin(one_or_more("samples", samples, Samples, HeterodyneSamples))
    return _analyse(origin, _with_observables(settings, observables, operators), output, force, jobs, scheduler)


def optimize(
    samples: SamplesLike | Result,
    *,
    dim: int | None = None,
    observables: Sequence[str] = (),
    operators: Operators | None = None,
    family: str = "auto",
    count: int | None = None,
    phase_design: str | None = None,
    efficiency: float | None = None,
    efficiency_error: float | None = None,
    sample_files: FilePath | Iterable[FilePath] = (),
    output: FilePath | None = None,
    force: bool = False,
    jobs: int | None = 1,
    scheduler: str | None = None,
) -> Result:
    """Kernel estimates whose error bars are shrunk by null functions, with the plain ones in `.plain`.

    Args:
        samples: as for `reconstruct`. Or a kernel result that was made from sample files, or its path: its own options
            other than `family` and `count` then hold unless they are given again.
        family: "I", "II" or "III", or "auto" to choose for each quantity by cross-fitting.
        count: the command's -M. With a named family, that many null functions; with "auto", the most that may be
            chosen.
        sample_files: the command's --samples, where a result's sample files are now.
        dim: as for `reconstruct`.
        observables: as for `reconstruct`.
        operators: as for `reconstruct`.
        phase_design: as for `reconstruct`.
        efficiency: as for `reconstruct`.
        efficiency_error: as for `reconstruct`.
        output: as for `reconstruct`.
        force: as for `reconstruct`.
        jobs: as for `reconstruct`.
        scheduler: as for `reconstruct`.

    Returns:
        A result as from `reconstruct`, which also says how much each quantity gained.

    Example:
        >>> optimize(qhtcli.simulate("coherent:alpha=2", seed=1), dim=0).observables["x"].gamma > 0.7
        True
    """
    moved = one_or_more("sample_files", sample_files) if sample_files else []
    origin = _find_origin(one_or_more("samples", samples, Samples, HeterodyneSamples, Result), moved)
    own = Settings()
    if old := origin.result:
        # The digest covers the values alone, so an efficiency that was since edited in the file must not slip in.
        own = replace(old.settings, efficiency=old.efficiency, efficiency_error=old.efficiency_error)
    options = {"dim": dim, "efficiency": efficiency, "efficiency_error": efficiency_error, "phase_design": phase_design}
    given: dict = {name: value for name, value in options.items() if value is not None}
    settings = replace(own, method="adaptive", family=family, count=count, **given)
    return _analyse(origin, _with_observables(settings, observables, operators), output, force, jobs, scheduler)


@dataclass(frozen=True)
class _Origin:
    """The samples to analyse and, for `optimize`, the result that led to them, with its path if it has one."""

    samples: Sequence[AnySamples | str]
    result: Result | None = None
    path: str = ""


def _find_origin(inputs: Sequence[AnySamples | Result | str], moved: Sequence[str]) -> _Origin:
    results = [each for each in inputs if isinstance(each, Result) or _is_result_file(each)]
    if not results:
        if moved:
            raise OptionError("--samples says where a result's samples are. List sample files as INPUT instead.")
        return _Origin([each for each in inputs if not isinstance(each, Result)])
    path = results[0] if isinstance(results[0], str) else ""
    name = path or "this"
    if len(inputs) > 1:
        raise OptionError(f"{name} is a result, and must be the only INPUT. Say where its samples are with --samples.")
    result = results[0] if isinstance(results[0], Result) else read_result(path)
    if (method := method_of(result)).is_physical:
        raise QhtError(
            f"{name} is {method.result_noun}. Null functions improve averages of kernels, and a fit is not one. "
            "Run optimize on the sample file instead."
        )
    if moved and len(moved) != len(result.inputs):
        raise QhtError(
            f"{name} was made from {len(result.inputs)} sample file(s), but --samples names {len(moved)}. "
            "Give --samples once for each."
        )
    for entry in () if moved else result.inputs:
        if not os.path.exists(entry.name):
            raise QhtError(
                f"{path}: its samples are no longer at {entry.name}. Say where they are with --samples."
                if path
                else f"the result's samples are not in a file {entry.name!r}. Give optimize the samples themselves."
            )
    return _Origin(moved or [entry.name for entry in result.inputs], result, path)


def _is_result_file(given: object) -> bool:
    return isinstance(given, str) and file_kind(given) == "result"


def _with_observables(settings: Settings, names: Sequence[str], operators: Operators | None) -> Settings:
    """The settings with more observables, and with the arrays that those stand for."""
    names = as_names(names)
    matrices = {key: fock_array(matrix) for key, matrix in (operators or {}).items()}
    files = LoadedArrays()
    for name in names:
        parse_observable(name, files.__getitem__)
    arrays = {**settings.arrays, **files, **matrices}
    names = [*settings.observables, *names, *(f"operator:{key}" for key in matrices)]
    return replace(settings, observables=tuple(dict.fromkeys(names)), arrays=arrays)


def _analyse(
    origin: _Origin, settings: Settings, output: FilePath | None, force: bool, jobs: int | None, scheduler: str | None
) -> Result:
    """Check all that can be checked, analyse, and only then write."""
    require_efficiency_error(settings.efficiency_error)
    observables = checked_observables(settings)
    paths = [each for each in origin.samples if isinstance(each, str)]
    each_once(paths)
    sources = [source_of(each) for each in origin.samples]
    if output is not None:
        check_target(Path(output), "result", filter(None, [*paths, origin.path, *settings.arrays]), force)
    _remark_on_dark_noise(sources[0], settings.efficiency)
    seconds = SECONDS_PER_SAMPLE * sum(source.size for source in sources)
    seconds += METHODS[settings.method].seconds(settings)
    with (
        caller().progress() as progress,
        open_runner(jobs, scheduler, seconds=seconds, progress=progress, paths=paths) as runner,
    ):
        runner = replace(runner, say=caller().say)
        if sources[0].info.heterodyne:
            from qhtcli.heterodyne.analysis import analyse as analyse_shots

            result = analyse_shots(sources, settings, observables, runner)
        else:
            result = analyse(sources, settings, runner)
        result = replace(result, provenance=caller().provenance())
    if origin.result:
        _require_same_samples(result, origin.result, origin.path or "the result")
    if output is not None:
        write_result(Path(output), result)
    caller().warn(result.warnings)
    if not caller().quiet:
        from qhtcli.views.one_mode.summary import main_numbers

        size = f"in dimension {len(result.rho.value)}" if len(result.rho.value) else "without a density matrix"
        caller().say(
            f"Wrote {output}: {result.method} estimate {size}, "
            f"from {result.samples:,} samples ({result.phase_summary}).\n{main_numbers(result).rstrip()}"
        )
    return result


def _remark_on_dark_noise(source: Source, efficiency: float | None) -> None:
    """At import, --efficiency is multiplied by that of the electronics. Here it replaces the product."""
    electronic = source.info.electronic_efficiency
    if electronic < 1 and efficiency not in (None, source.info.efficiency):
        caller().say(
            f"--efficiency {efficiency:g} is taken as the whole efficiency, with the factor {electronic:.3g} that "
            f"--dark measured. If it is that of the optics alone, give {efficiency * electronic:.4g}."
        )


def _require_same_samples(new: Result, old: Result, name: str) -> None:
    """Refuse samples other than those of the old result. Their order may differ."""
    left = Counter(entry.digest for entry in old.inputs)
    for entry in new.inputs:
        left[entry.digest] -= 1
        if left[entry.digest] < 0:
            raise QhtError(
                f"{entry.name} is not the data that {name} was made from: the samples have changed, and "
                "their digest differs. Reconstruct again, or give the original file with --samples."
            )
