"""Running an analysis on sample files and writing its result, for `reconstruct` and `optimize`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from qhtcli.cli.provenance import provenance
from qhtcli.cli.terminal import Terminal
from qhtcli.estimation.analysis import analyse, checked_observables
from qhtcli.estimation.binned.reading import SECONDS_PER_SAMPLE
from qhtcli.estimation.result import Result, Settings
from qhtcli.files.identity import each_once
from qhtcli.files.observable_arrays import named_arrays
from qhtcli.files.output_rules import check_output
from qhtcli.files.results import write_result
from qhtcli.files.samples import open_samples
from qhtcli.parallel.runner import open_runner

_BOOTSTRAP_SECONDS = 3.0
"""A rough cost in dimension 20, from which the number of workers is chosen."""


@dataclass(frozen=True)
class Job:
    """Where a command runs and writes."""

    output: Path
    force: bool
    jobs: int | None
    scheduler: str | None
    terminal: Terminal


def with_observables(settings: Settings, names: Sequence[str]) -> Settings:
    """The settings with more observables, and with the arrays that those name."""
    arrays = {**settings.arrays, **named_arrays(names)}
    return replace(settings, observables=tuple(dict.fromkeys((*settings.observables, *names))), arrays=arrays)


def run_analysis(
    job: Job,
    paths: Sequence[str],
    settings: Settings,
    other_inputs: Sequence[str] = (),
    verify: Callable[[Result], None] | None = None,
) -> None:
    """`verify` may refuse the result before it is written."""
    checked_observables(settings)
    sources = [open_samples(path) for path in each_once(paths).values()]
    check_output(job.output, "result", [*paths, *other_inputs, *settings.arrays], job.force)
    seconds = SECONDS_PER_SAMPLE * sum(source.size for source in sources)
    if settings.method == "maxlik" and settings.bootstrap != 0:
        seconds += _BOOTSTRAP_SECONDS * (((settings.dim or 20) + 10) / 30) ** 2
    with (
        job.terminal.progress() as progress,
        open_runner(job.jobs, job.scheduler, seconds=seconds, progress=progress, paths=paths) as runner,
    ):
        result = analyse(sources, settings, runner)
    if verify:
        verify(result)
    write_result(job.output, replace(result, provenance=provenance()))
    job.terminal.say(
        f"Wrote {job.output}: {result.method} estimate in dimension {len(result.rho.value)}, "
        f"from {result.samples:,} samples ({result.phase_summary})."
    )
    job.terminal.finish(result.warnings)
