"""`pair`: the state of two modes, from the records of two detectors."""

import os
from dataclasses import replace
from pathlib import Path

from qhtcli.api.arguments import FilePath, is_path, require_choice, whole
from qhtcli.api.caller import caller
from qhtcli.api.data import AnySamples, check_target, source_of
from qhtcli.core.drawing import require_seed
from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.limits import MAX_PAIR_DIM
from qhtcli.core.samples import ArraySource, Source
from qhtcli.files.identity import same_file
from qhtcli.files.results import write_result
from qhtcli.parallel.runner import open_runner
from qhtcli.two_mode.analysis import analyse_pair
from qhtcli.two_mode.records import line_up
from qhtcli.two_mode.result import METHODS, PairResult

__all__ = ["PairResult", "pair"]

_SECONDS_PER_PAIR, _SECONDS_PER_REPLICA = 1e-7, 0.05
"""Rough costs, from which the number of workers is chosen."""


def pair(
    first: AnySamples | FilePath,
    second: AnySamples | FilePath,
    *,
    method: str = "gaussian",
    dim: int | None = None,
    bootstrap: int | None = None,
    seed: int = 0,
    output: FilePath | None = None,
    force: bool = False,
    jobs: int | None = 1,
    scheduler: str | None = None,
) -> PairResult:
    """Estimate the joint state of two modes, and test it for entanglement.

    Args:
        first: the samples of one detector, homodyne or heterodyne, or their file. Files are streamed.
        second: those of the other. Sample i of both was taken at the same time.
        method: "gaussian" for the covariance matrix and what follows from it, or "maxlik" for ρ as well.
        dim: the dimension of each mode in ρ, chosen from the data if left out.
        bootstrap: the number of replicas for the errors of "maxlik".
        seed: of the replicas.
        output: a file to write the result to as well.
        force: replace an `output` of another kind.
        jobs: the number of processes. None suits the size of the job.
        scheduler: the address of a Dask scheduler to run on.

    Returns:
        A result with the sentence `.verdict`, the five figures in `.merit`, and the mean and covariance of
        (x₁, p₁, x₂, p₂) in `.gaussian`. From "maxlik", `qutip.Qobj(result.rho.value, dims=result.dims)` is the state.

    Example:
        >>> result = pair(*qhtcli.simulate("epr:db=6", 10_000, phases=4, seed=1))
        >>> duan = result.merit["duan"]
        >>> abs(duan.value - 10**-0.6) < 4 * duan.error
        True
    """
    require_choice("the method", method, METHODS)
    fits_rho = METHODS[method].fits_rho
    if not fits_rho and (dim is not None or bootstrap):
        raise OptionError("--dim and --bootstrap belong to --method maxlik. A Gaussian fit has no ρ and no replicas.")
    if dim is not None and not 2 <= (dim := whole("the dimension", dim)) <= MAX_PAIR_DIM:
        raise OptionError(f"the dimension of each mode must be from 2 to {MAX_PAIR_DIM}, not {dim}.")
    require_seed(seed := whole("the seed", seed))
    if seed and not fits_rho:
        caller().say("--seed changes nothing here, since a Gaussian fit draws no replicas.")
    bootstrap = None if bootstrap is None else whole("the number of replicas", bootstrap)
    paths = [os.fspath(each) for each in (first, second) if isinstance(each, str | os.PathLike)]
    if len(paths) == 2 and same_file(*paths):
        raise QhtError(f"{paths[0]} is paired with itself. Give the files of two detectors.")
    detectors = line_up(_source("first", first), _source("second", second))
    if output is not None:
        check_target(Path(output), PairResult.kind, paths, force)
    seconds = _SECONDS_PER_PAIR * detectors[0].size
    seconds += _SECONDS_PER_REPLICA * (100 if bootstrap is None else bootstrap) if fits_rho else 0
    with (
        caller().progress() as progress,
        open_runner(jobs, scheduler, seconds=seconds, progress=progress, paths=paths) as runner,
    ):
        result = replace(
            analyse_pair(detectors, method, dim, bootstrap, seed, runner), provenance=caller().provenance()
        )
    if output is not None:
        write_result(Path(output), result)
    caller().warn(result.warnings)
    if not caller().quiet:
        from qhtcli.views.two_mode.view import main_numbers

        caller().say(f"Wrote {output}: {main_numbers(result)}")
    return result


def _source(name: str, given: AnySamples | FilePath) -> Source:
    if not (is_path(given) or isinstance(given, AnySamples)):
        raise OptionError(f"{name} must be a qhtcli.Samples or the path of a sample file, not {type(given).__name__}.")
    source = source_of(given if isinstance(given, AnySamples) else os.fspath(given))
    return replace(source, name=f"the {name} detector") if isinstance(source, ArraySource) else source
