"""`simulate`: samples of a known state."""

import os
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qhtcli.api.arguments import FilePath, checked_labels, heterodyne_efficiency, whole
from qhtcli.api.caller import caller
from qhtcli.api.data import HeterodyneSamples, Samples, check_target
from qhtcli.api.states import StateLike, read_state
from qhtcli.core.errors import OptionError
from qhtcli.core.samples import Heterodyne, SampleInfo
from qhtcli.files.identity import same_file
from qhtcli.files.samples import write_samples
from qhtcli.heterodyne.simulation import simulate_shots
from qhtcli.homodyne.simulation import simulate_blocks, simulation_seconds
from qhtcli.parallel.runner import open_runner
from qhtcli.physics.state_names import PairState, parse_pair
from qhtcli.physics.states import State
from qhtcli.two_mode.simulation import simulate_pairs

if TYPE_CHECKING:
    from qhtcli.homodyne.planning.allocation import Plan

_DEFAULT_SAMPLES = 100_000

Columns = tuple[Any, ...]
"""A block of one mode: the arrays x and φ, or the one array of heterodyne shots."""


def simulate(
    state: StateLike,
    samples: int | None = None,
    *,
    phases: int | str | None = None,
    plan: "Plan | FilePath | None" = None,
    efficiency: float = 1.0,
    heterodyne: bool = False,
    noise_photons: float | None = None,
    seed: int | None = None,
    labels: Mapping[str, object] | None = None,
    output: FilePath | None = None,
    partner: FilePath | None = None,
    force: bool = False,
    jobs: int | None = 1,
    scheduler: str | None = None,
) -> Samples | HeterodyneSamples | Path | tuple[Any, Any]:
    """Draw homodyne or heterodyne samples of a state from its exact distribution.

    Args:
        state: a STATE as on the command line, a ket or a density matrix in the Fock basis, or a QuTiP object.
        samples: how many, in all. The default is 100,000.
        phases: P for the phases jπ/P in turn. None or "random" for random phases in [0, π).
        plan: a `Plan` or its JSON or CSV file, in place of `samples` and `phases`.
        efficiency: that of the detector, η.
        heterodyne: draw complex shots I + iQ, as `HeterodyneSamples`. They have no phases.
        noise_photons: the N that a heterodyne detector adds, in place of an `efficiency` of 1/(1 + N).
        seed: drawn if left out. One seed gives one data set, here and in the command.
        labels: such as {"pump": "20mW"}. They travel to results and reports.
        output: a sample file to stream to. Its path is then returned, in place of `Samples`.
        partner: the file of the second mode, for "epr" and "split". Their P `phases` make P² pairs.
        force: replace an `output` of another kind.
        jobs: the number of processes. None suits the size of the job.
        scheduler: the address of a Dask scheduler, to work on a cluster.

    Returns:
        The samples, or the path of `output` if that is given. A state of two modes gives two of either.

    Example:
        >>> simulate("fock:n=1", 1000, phases=4, seed=1).x.shape
        (1000,)
    """
    size = _DEFAULT_SAMPLES if samples is None else whole("samples", samples)
    count = None if phases is None or phases == "random" else whole("phases", phases)  # type: ignore[arg-type]
    efficiency = heterodyne_efficiency(heterodyne, efficiency, noise_photons)
    if heterodyne and (count is not None or plan is not None):
        raise OptionError("a heterodyne shot has both quadratures and no phase. Leave out --phases and --plan.")
    drawn_from, name, inputs = _read_modes(state, output, partner, plan is not None)
    outputs = [Path(path) for path in (output, partner) if path is not None]
    planned = None
    if plan is not None:
        if samples is not None or phases is not None:
            raise OptionError("a plan gives the phases and the number of samples at each. Leave out -n and --phases.")
        planned = _planned_counts(plan, efficiency, inputs)
        size = int(planned[1].sum())
    for path in outputs:
        check_target(path, "samples", inputs, force)
    seed = secrets.randbits(128) if seed is None else seed
    # The seed is text, since 128 bits fit no number that HDF5 or a reader of JSON keeps whole.
    made = caller().provenance() | {"state": name, "seed": str(seed), "inputs": inputs}
    info = SampleInfo(
        efficiency, provenance=made, labels=checked_labels(labels), heterodyne=Heterodyne() if heterodyne else None
    )
    seconds = 2e-7 * size if isinstance(drawn_from, PairState) else simulation_seconds(drawn_from, size)
    with caller().progress() as progress, open_runner(jobs, scheduler, seconds=seconds, progress=progress) as runner:
        blocks: Iterator[Sequence[Columns]]
        if isinstance(drawn_from, PairState):
            pairs = simulate_pairs(drawn_from, size, count, efficiency, heterodyne, seed, runner)
            blocks = ([(x + 1j * y,) if heterodyne else (x, y) for x, y in pair] for pair in pairs)
        elif heterodyne:
            blocks = ([(z,)] for z in simulate_shots(drawn_from, size, efficiency, seed, runner))
        else:
            blocks = ([block] for block in simulate_blocks(drawn_from, size, count, efficiency, seed, runner, planned))
        if output is None:
            return _in_memory(blocks, info)
        _write(blocks, outputs, info)
    noun, files = "heterodyne shots" if heterodyne else "samples", " and ".join(map(str, outputs))
    caller().say(f"Wrote {size:,} {noun} of {name} to {files} (seed {seed}).")
    return outputs[0] if partner is None else (outputs[0], outputs[1])


def _read_modes(
    state: StateLike, output: FilePath | None, partner: FilePath | None, has_plan: bool
) -> tuple[State | PairState, str, list[str]]:
    """As `read_state`, for one mode or two. Each mode needs a file, unless both stay in memory."""
    if not (isinstance(state, str) and (both := parse_pair(state))):
        if partner is not None:
            raise OptionError("--partner takes the second mode of a state that has two: epr:db=6 or split:n=1.")
        return read_state(state)
    if has_plan:
        raise OptionError("a plan is for one mode. For two, give -n and --phases.")
    if (output is None) != (partner is None):
        raise OptionError(f"{state} has two modes. Give the file of the first with -o, and the second with --partner.")
    if (
        output
        and partner
        and (os.path.realpath(output) == os.path.realpath(partner) or same_file(Path(output), Path(partner)))
    ):
        raise OptionError(f"-o and --partner both name {output}. Give each mode a file of its own.")
    return both, state, []


def _in_memory(blocks: Iterator[Sequence[Columns]], info: SampleInfo) -> Any:
    """The samples of the one mode, or a pair of those of both. Each block has the `Columns` of every mode."""
    kind: Any = HeterodyneSamples if info.heterodyne else Samples
    modes = tuple(
        kind(*map(np.concatenate, zip(*own, strict=True)), efficiency=info.efficiency, _info=info)
        for own in zip(*blocks, strict=True)
    )
    return modes if len(modes) > 1 else modes[0]


def _write(blocks: Iterator[Sequence[Columns]], paths: list[Path], info: SampleInfo) -> None:
    """Stream each mode to its own file."""
    heterodyne = info.heterodyne is not None
    with ExitStack() as files:
        writers = [files.enter_context(write_samples(path, not heterodyne, heterodyne=heterodyne)) for path in paths]
        for writer in writers:
            writer.info = info
        for block in blocks:
            for writer, columns in zip(writers, block, strict=True):
                (writer.append_shots if heterodyne else writer.append)(*columns)


def _planned_counts(plan: "Plan | FilePath", efficiency: float, inputs: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The phases of a plan and the samples at each. Its file, if it has one, is added to `inputs`."""
    if isinstance(plan, str | os.PathLike):
        from qhtcli.files.plans import read_plan

        inputs.append(os.fspath(plan))
        phases, counts, intended = read_plan(inputs[-1])
    else:
        phases, counts, intended = np.asarray(plan.phases, float), np.asarray(plan.counts), plan.efficiency
    if intended not in (None, efficiency):
        caller().say(f"The plan is for --efficiency {intended:g}, but these samples are drawn at {efficiency:g}.")
    return phases, counts
