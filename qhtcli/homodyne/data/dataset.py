"""A data set: one or more sources of samples, read once and taken as one run."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.mapping import Runner
from qhtcli.core.reading import check_repeats, default_convention, names
from qhtcli.core.result import GaussianFit, Input
from qhtcli.core.samples import BLOCK, SampleInfo, Source
from qhtcli.homodyne.data.averaging.averages import Averager
from qhtcli.homodyne.data.averaging.dimension import detected_dimension
from qhtcli.homodyne.data.excerpt import Excerpt, read_excerpt
from qhtcli.homodyne.data.grid import build_grid
from qhtcli.homodyne.data.moments import MomentFit, fit_moments
from qhtcli.homodyne.data.phase_design import PhaseDesign, recognise_design
from qhtcli.homodyne.data.reading import read_tally
from qhtcli.homodyne.data.tally import CellSizes

_OPENING = 8192
"""The first phases of a run, whose order tells a scan from random ones."""
_USUAL_HARMONIC = 20
"""Enough for every moment, and for the null functions of the automatic choice and of the consistency test."""


@dataclass(frozen=True, eq=False)
class Dataset:
    """Samples that have been read: their tally and phase design, their calibration, and the files they came from."""

    design: PhaseDesign
    info: SampleInfo
    inputs: tuple[Input, ...]
    has_phases: bool
    excerpt: Excerpt
    moments: MomentFit | None
    """The fit of the mean and the variance against the phase, if there are three phases."""
    sources: Sequence[Source]
    _averagers: dict[int, Averager] = field(default_factory=dict)

    @cached_property
    def detected_dim(self) -> int:
        """A dimension that holds the detected state."""
        return detected_dimension(self.design.tally)

    @property
    def phases_to_record(self) -> int:
        """The advice of every method: P equally spaced phases resolve a state of dimension P."""
        return max(self.detected_dim, (self.design.phase_count or 0) + 1)

    @cached_property
    def calibration(self) -> np.ndarray:
        """The covariance (3, 3) of the errors of ln(scale of x), the offset of x and ln η."""
        return self.info.calibration_covariance

    @cached_property
    def gaussian_fit(self) -> GaussianFit | None:
        """The mean and the covariance before the loss."""
        return self.moments.corrected(self.info.efficiency, self.calibration) if self.moments else None

    def averager(self, harmonic: int = 0) -> Averager:
        """A plain averager of kernels up to this harmonic of the phase."""
        # Fixed phases that are passed off as random are tested for aliasing up to their number.
        aliased = min(self.design.phase_count or 0, self.detected_dim) if self.design.name == "random" else 0
        harmonic = max(harmonic, aliased, _USUAL_HARMONIC)
        if harmonic not in self._averagers:
            self._averagers.clear()
            grid = build_grid(self.design, harmonic, self.detected_dim, self.excerpt)
            self._averagers[harmonic] = Averager(grid, self.calibration)
        return self._averagers[harmonic]

    @property
    def vacuum_variance(self) -> float:
        return default_convention(self.info)

    @property
    def is_gaussian(self) -> bool:
        """Whether the third and fourth moments were tested, and pass as those of a Gaussian state."""
        return bool(self.moments and self.moments.is_gaussian)


def read_dataset(
    sources: Sequence[Source], info: SampleInfo, cell_sizes: CellSizes, imposed: str, runner: Runner
) -> Dataset:
    """Count the samples in cells of these sizes, and recognise their phase design unless one is `imposed`."""
    tally, digests, marks = read_tally(sources, cell_sizes, runner)
    repeats = check_repeats(zip((source.name for source in sources), marks, strict=True))
    if tally.size < 2:
        raise QhtError(f"{names(sources)}: one sample gives no error bar. Record more.")
    first = max(sources, key=lambda source: min(source.size, _OPENING))
    _, phi = next(first.blocks(0, min(first.size, BLOCK)))
    try:
        design = recognise_design(tally, None if phi is None else phi[:_OPENING], imposed)
    except QhtError as error:
        raise QhtError(f"{names(sources)}: {error}") from None
    inputs = tuple(Input(s.name, s.size, digest, s.info.provenance) for s, digest in zip(sources, digests, strict=True))
    moments = fit_moments(design)
    excerpt = read_excerpt(sources, design, moments.values[2:] if moments else None)
    moments = fit_moments(design, excerpt) if excerpt else moments
    info = replace(info, warnings=(*info.warnings, *repeats))
    return Dataset(design, info, inputs, phi is not None, excerpt, moments, sources)
