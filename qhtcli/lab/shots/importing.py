"""The steps of `import --heterodyne`: count the vacuum, calibrate on it, and write the signal."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_QUADRATURE
from qhtcli.core.mapping import Progress
from qhtcli.core.notices import Notice
from qhtcli.core.samples import Heterodyne, PlaneCounts, SampleInfo
from qhtcli.files.identity import identity
from qhtcli.files.samples import write_samples
from qhtcli.heterodyne import plane
from qhtcli.heterodyne.calibration import Calibration, declared, from_vacuum
from qhtcli.heterodyne.checks import require_light
from qhtcli.heterodyne.tally import Tally, raw_tally, with_excerpt
from qhtcli.lab.conversion import ConversionOptions, Rows
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.references import check_pooled, check_vacuum_names, refuse_lookalikes, signal_files
from qhtcli.lab.shots.columns import Wanted, open_shots, pair_title, read_histogram
from qhtcli.lab.tables.recording import ColumnRead, TableRecording

_ENOUGH_TO_JUDGE = 100


@dataclass(frozen=True)
class ShotFiles:
    """The files of one import, and what to read from them. With `edges` they are histograms."""

    paths: Sequence[Path]
    wanted: Wanted
    vacuum: Sequence[Path]
    vacuum_wanted: Wanted
    edges: tuple[float, float] | None


class ShotRecording(TableRecording):
    """Files of I and Q. Its values are I, and Q is what stands beside them."""

    def __init__(self, paths: Sequence[Path], wanted: Wanted, scratch: Path | None, progress: Progress) -> None:
        super().__init__(paths, wanted.reading, scratch, progress)
        self._wanted = wanted

    def _read_file(self, index: int, file: InputFile) -> Iterator[Rows]:
        table, pair = self._wanted.read(open_shots, file)
        part = ColumnRead(
            table.name, table.form, pair_title(table, pair), table.columns[pair[0]].meaning.unit, "", None
        )
        self.parts.append(part)
        for i, q in table.read_together(pair):
            yield from self._kept(part, i, {"q": q})

    @property
    def fingerprints(self) -> set[bytes]:
        return {mark for _, mark in self._fingerprints if mark}

    def shots(self) -> Iterator[np.ndarray]:
        for i, beside in self.rows():
            if (largest := max(np.abs(i).max(), np.abs(beside["q"]).max())) > 1e30:
                raise self.out_of_range(largest)
            yield i + 1j * beside["q"]

    def histogram(self, edges: tuple[float, float], like: PlaneCounts | None = None) -> PlaneCounts:
        """The sum of the files' histograms, which must all have one shape: that of `like`, if it is given."""
        total = None if like is None else np.zeros(like.cells.max(axis=0) + 1, np.int64)
        for path in self.paths:
            with ExitStack() as resources:
                file = InputFile(path, self._scratch, self._progress, resources)
                counts, form = self._wanted.read(read_histogram, file)
            if total is not None and total.shape != counts.shape:
                raise QhtError(
                    f"{path} has {len(counts)} × {len(counts)} bins, but the histogram before it has {len(total)} × "
                    f"{len(total)}. Count the signal and the vacuum in the same bins."
                )
            total = counts if total is None else total + counts
            self.parts.append(ColumnRead(str(path), form, "I along the first axis", "", "", None, int(counts.sum())))
            self._fingerprints.append((str(path), counts.tobytes()))
        assert total is not None
        step = (edges[1] - edges[0]) / len(total)
        lattice = np.array([step, 1j * step, (edges[0] + step / 2) * (1 + 1j)])
        return PlaneCounts(np.argwhere(total >= 0), total.ravel(), lattice)


def import_shots(
    files: ShotFiles, options: ConversionOptions, output: Path, scratch: Path | None, progress: Progress
) -> tuple[str, list[Notice]]:
    """Write the sample file `output`, which appears only if all goes well. Returns what was done, and the warnings."""
    own = set(map(identity, files.paths)) if files.vacuum_wanted.names != files.wanted.names else set()
    paths = signal_files(files.paths, [path for path in files.vacuum if identity(path) not in own])
    signal = ShotRecording(paths, files.wanted, scratch, progress)
    vacuum = ShotRecording(files.vacuum, files.vacuum_wanted, scratch, progress) if files.vacuum else None
    counted = signal.histogram(files.edges) if files.edges else None
    calibration = declared(options.vacuum_variance or 1)
    if vacuum:
        raw = Tally([vacuum.histogram(files.edges, counted)]) if files.edges else raw_tally(vacuum.shots())
        calibration = from_vacuum(vacuum.name, raw)
    calibration = calibration.turned(options.phases.sign, options.phases.offset)
    about = Heterodyne(calibration.errors, vacuum=calibration.vacuum, description=calibration.description)
    with write_samples(output, has_phases=False, heterodyne=True) as writer:
        if counted:
            about = replace(about, histogram=plane.moved(counted, calibration.map))
        else:
            excerpt, shots = with_excerpt(signal.shots())
            _require_light(signal.name, excerpt, calibration)
            about = replace(about, lattice=plane.compose(calibration.map, plane.digitiser_lattice(excerpt)))
            for values in shots:
                z = plane.apply(calibration.map, values)
                if np.abs(z.view(float)).max() > MAX_QUADRATURE:
                    raise signal.out_of_range(np.abs(values).max())
                writer.append_shots(z)
        notices = [*_check(signal, vacuum), *calibration.notices]
        writer.info = SampleInfo(
            efficiency=options.efficiency,
            efficiency_error=options.efficiency_error,
            labels=options.labels,
            warnings=tuple(notices),
            provenance={**options.provenance, **_provenance(signal, vacuum, calibration)},
            heterodyne=about,
            kept=None if counted else signal.kept(),
        )
    return _summary(signal, calibration, options, output), notices


def _require_light(name: str, excerpt: np.ndarray, calibration: Calibration) -> None:
    """Refuse now what every analysis would. A few shots may be stored, to be analysed with others."""
    if len(excerpt) >= _ENOUGH_TO_JUDGE:
        try:
            require_light(raw_tally([excerpt]).moved(calibration.map))
        except QhtError as error:
            raise QhtError(f"{name}: {error}") from None


def _check(signal: ShotRecording, vacuum: ShotRecording | None) -> list[Notice]:
    """The warnings about the files. A weak signal is as noisy as the vacuum, so only its name could give it away."""
    if not vacuum:
        return signal.notices()
    if len(units := {part.unit for part in signal.parts + vacuum.parts} & {"V", "mV", "µV"}) > 1:
        raise QhtError(f"{signal.name} and {vacuum.name} are in {' and '.join(sorted(units))}. Save them in one unit.")
    refuse_lookalikes(signal.noise, vacuum.noise, "--vacuum", has_own_phases=True)
    notices = signal.notices() + vacuum.notices() + check_vacuum_names(vacuum.inputs) + check_pooled(vacuum.noise)
    if signal.fingerprints & vacuum.fingerprints:
        message = (
            f"{signal.name} has the same shots as its vacuum record, so they show a perfect vacuum whatever the light "
            "was. Give --vacuum another record, or if one file holds both, name that with --vacuum-column."
        )
        notices.append(Notice("calibration", message))
    return notices


def _provenance(signal: ShotRecording, vacuum: ShotRecording | None, calibration: Calibration) -> dict:
    record: dict = {
        "map": plane.as_matrix(calibration.map)[:2].tolist(),
        "vacuum": vacuum.provenance() if vacuum else [],
    }
    for key, figure in calibration.figures.items():
        record[key] = {"value": figure.value.real, "error": figure.error}
    inputs = list(dict.fromkeys(part.file for part in signal.parts))
    return {"inputs": inputs, "columns": signal.provenance(), "calibration": record}


def _summary(signal: ShotRecording, calibration: Calibration, options: ConversionOptions, output: Path) -> str:
    """What was understood, so that a misreading is seen at once."""
    lines = [f"  {part.file}: {part.samples:,} shots ({part.form}); {part.column}" for part in signal.parts]
    error = f" ± {options.efficiency_error:.2g}" if options.efficiency_error else ""
    noise = f"N = {1 / options.efficiency - 1:.4g}, which is an efficiency of {options.efficiency:.4g}{error}"
    dropped = f", and dropped {signal.dropped.total():,}" if signal.dropped else ""
    wrote = f"Wrote {sum(part.samples for part in signal.parts):,} heterodyne shots to {output}{dropped}."
    return "\n".join(["Read:", *lines, f"Calibrated {calibration.description}.", f"Added noise: {noise}.", wrote])
