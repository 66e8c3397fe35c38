"""`track`: the phase of a scanned record, from the record itself."""

import os
from dataclasses import replace
from pathlib import Path

from qhtcli.api.arguments import FilePath, require_choice, whole
from qhtcli.api.caller import caller
from qhtcli.api.data import AnySamples, Samples, source_of, written_samples
from qhtcli.core.drawing import require_seed
from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.notices import distinct
from qhtcli.files.samples import write_samples
from qhtcli.homodyne.over_tracks import phase_note
from qhtcli.homodyne.tracking.record import UntrackableError
from qhtcli.homodyne.tracking.steps import track_scan
from qhtcli.parallel.blas import one_thread


def track(
    samples: Samples | FilePath,
    *,
    phase_sign: int = 1,
    seed: int = 0,
    output: FilePath | None = None,
    force: bool = False,
) -> Samples | Path:
    """Find the phase of samples that were taken while a piezo scanned it, and drop the fly-backs.

    The samples that come out carry the uncertainty of their phases, which every analysis adds to its error bars. So
    pass them on whole: `Samples(tracked.x, tracked.phi)` would lose it. A record that gives no trustworthy phase
    raises a `QhtError` with the reason.

    Args:
        samples: `Samples` without phases, or their file, in the order of acquisition. A `piezo` voltage or a `fringe`
            is used if they have one, and set aside if it fails.
        phase_sign: +1 makes the phase grow with time, or with the voltage. −1 reverses it, which conjugates ρ.
        seed: for the random tracks that stand for the uncertainty.
        output: a sample file to stream to. Its path is then returned, in place of `Samples`.
        force: replace an `output` of another kind.

    Returns:
        The samples, or the path of `output` if that is given.

    Example:
        >>> phase = np.linspace(1, 11, 20_000)
        >>> x = 2 * np.cos(phase) + np.random.default_rng(1).normal(0, 0.5, phase.size)
        >>> tracked = track(qhtcli.Samples(x))
        >>> round(float(tracked.phi[-1] - tracked.phi[0]), 1)
        10.0
        >>> round(qhtcli.optimize(tracked, dim=0).observables["n"].value, 1)
        4.0
    """
    require_choice("phase_sign", phase_sign, (1, -1))
    require_seed(seed := whole("the seed", seed))
    if not isinstance(samples, AnySamples | str | os.PathLike):
        raise OptionError(f"samples must be a qhtcli.Samples(x) or a path, not {type(samples).__name__}.")
    given = samples if isinstance(samples, AnySamples) else os.fspath(samples)
    source = source_of(given)
    if source.info.heterodyne:
        raise QhtError(
            f"{source.name} holds heterodyne shots, which have both quadratures and no scanned phase to track. "
            "Run `qhtcli reconstruct` on it."
        )
    if source.has_phases:
        raise QhtError(
            f"{source.name} has phases already. To find them from the data instead, import the record with "
            "--piezo-column, --fringe-column or --phases none."
        )

    def write(path: Path) -> None:
        try:
            with one_thread(), caller().progress() as progress:
                scan = track_scan(source, int(phase_sign), seed, progress)
        except UntrackableError as error:
            raise QhtError(f"{source.name}: {error}") from None
        made = caller().provenance() | {"seed": str(seed), "tracked": source.name}
        notices = distinct([*source.info.warnings, *scan.notices])
        with write_samples(path, has_phases=True) as writer:
            provenance = {**source.info.provenance, "track": made}
            writer.info = replace(source.info, tracks=scan.tracks, warnings=notices, provenance=provenance)
            for x, phi in scan.samples(source):
                writer.append(x, phi)
        caller().say(
            f"{scan.tracks.description}\n{phase_note([scan.tracks])}\nWrote {writer.size:,} samples to {path}."
        )
        caller().warn(notices)

    return written_samples(write, output, [given] if isinstance(given, str) else [], force)
