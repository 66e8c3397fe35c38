"""`simulate`: samples of a known state."""

import os
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qhtcli.api.arguments import FilePath, checked_labels, heterodyne_efficiency, whole
from qhtcli.api.caller import caller
from qhtcli.api.data import HeterodyneSamples, Samples, check_target
from qhtcli.api.states import StateLike, read_state
from qhtcli.core.errors import OptionError
from qhtcli.core.samples import Heterodyne, SampleInfo
from qhtcli.files.samples import write_samples
from qhtcli.heterodyne.simulation import simulate_shots
from qhtcli.homodyne.simulation import simulate_blocks, simulation_seconds
from qhtcli.parallel.runner import open_runner

if TYPE_CHECKING:
    from qhtcli.homodyne.planning.allocation import Plan

_DEFAULT_SAMPLES = 100_000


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
    force: bool = False,
    jobs: int | None = 1,
    scheduler: str | None = None,
) -> Samples | HeterodyneSamples | Path:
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
        force: replace an `output` of another kind.
        jobs: the number of processes. None suits the size of the job.
        scheduler: the address of a Dask scheduler, to work on a cluster.

    Returns:
        The samples, or the path of `output` if that is given.

    Example:
        >>> simulate("fock:n=1", 1000, phases=4, seed=1).x.shape
        (1000,)
    """
    size = _DEFAULT_SAMPLES if samples is None else whole("samples", samples)
    count = None if phases is None or phases == "random" else whole("phases", phases)  # type: ignore[arg-type]
    efficiency = heterodyne_efficiency(heterodyne, efficiency, noise_photons)
    if heterodyne and (count is not None or plan is not None):
        raise OptionError("a heterodyne shot has both quadratures and no phase. Leave out --phases and --plan.")
    drawn_from, name, inputs = read_state(state)
    planned = None
    if plan is not None:
        if samples is not None or phases is not None:
            raise OptionError("a plan gives the phases and the number of samples at each. Leave out -n and --phases.")
        planned = _planned_counts(plan, efficiency, inputs)
        size = int(planned[1].sum())
    if output is not None:
        check_target(Path(output), "samples", inputs, force)
    seed = secrets.randbits(128) if seed is None else seed
    # The seed is text, since 128 bits fit no number that HDF5 or a reader of JSON keeps whole.
    made = caller().provenance() | {"state": name, "seed": str(seed), "inputs": inputs}
    info = SampleInfo(
        efficiency, provenance=made, labels=checked_labels(labels), heterodyne=Heterodyne() if heterodyne else None
    )
    seconds = simulation_seconds(drawn_from, size)
    with caller().progress() as progress, open_runner(jobs, scheduler, seconds=seconds, progress=progress) as runner:
        if heterodyne:
            shots = simulate_shots(drawn_from, size, efficiency, seed, runner)
            if output is None:
                return HeterodyneSamples(np.concatenate(list(shots)), efficiency, _info=info)
            with write_samples(Path(output), has_phases=False, heterodyne=True) as writer:
                writer.info = info
                for z in shots:
                    writer.append_shots(z)
        else:
            blocks = simulate_blocks(drawn_from, size, count, efficiency, seed, runner, planned)
            if output is None:
                x, phi = np.hstack([np.array(block) for block in blocks])
                return Samples(x, phi, efficiency, _info=info)
            with write_samples(Path(output), has_phases=True) as writer:
                writer.info = info
                for block in blocks:
                    writer.append(*block)
    caller().say(
        f"Wrote {size:,} {'heterodyne shots' if heterodyne else 'samples'} of {name} to {output} (seed {seed})."
    )
    return Path(output)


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
