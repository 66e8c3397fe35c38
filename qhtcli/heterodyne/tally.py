"""The one pass over heterodyne shots, which counts them in small cells of the plane. All estimates use these counts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import chain

import numpy as np

from qhtcli.core.limits import MAX_QUADRATURE
from qhtcli.core.mapping import Progress, Runner
from qhtcli.core.reading import Piece, block_digest, checked_extent, digest_text, fingerprint, one_pass
from qhtcli.core.samples import BLOCK, PlaneCounts, Source
from qhtcli.heterodyne import plane
from qhtcli.physics.correlation import EXCERPT, Correlation, measure_correlation

STEP = 1 / 16
"""The edge of a cell, where the vacuum's standard deviation is 0.71. It widens the error of ⟨n⟩ by 0.07%."""

_WINDOW = 512
"""The cells along each side of the table in which nearly all shots fall. Those outside are listed one by one."""
_PARTS = 64
"""No part of a long run holds more than about this fraction of it, so that a drift can be followed."""


@dataclass(frozen=True, eq=False)
class Tally:
    """All that is kept of a run."""

    planes: list[PlaneCounts]
    """One for each calibration among the files."""
    products: np.ndarray = field(default_factory=lambda: np.zeros((0, 3, 3)))
    """(P, 3, 3): Σ v·vᵀ with v = (I, Q, 1), over each of P consecutive parts of the run. A histogram has none."""
    excerpt: np.ndarray = field(default_factory=lambda: np.zeros(0, complex))
    """The first shots, in their order."""

    @property
    def size(self) -> int:
        return sum(each.size for each in self.planes)

    @cached_property
    def centres(self) -> np.ndarray:
        return np.hstack([each.centres for each in self.planes])

    @cached_property
    def counts(self) -> np.ndarray:
        return np.hstack([each.counts for each in self.planes])

    @property
    def mean(self) -> complex:
        return self.centres @ self.counts / self.size

    @property
    def covariance(self) -> np.ndarray:
        """(2, 2): that of I and Q, less what the rounding to cells adds. The calibrated vacuum has 1/2 and 1/2."""
        deviations = (self.centres - self.mean).view(float).reshape(-1, 2)
        edges = np.hstack([each.size**0.5 * plane.as_matrix(each.lattice)[:2, :2] for each in self.planes])
        return deviations.T * self.counts @ deviations / max(self.size - 1, 1) - edges @ edges.T / (12 * self.size)

    @cached_property
    def correlation(self) -> Correlation:
        """The worst of three: that of I, of Q, and of I with the next Q, which a filter off the carrier makes."""
        z = self.excerpt
        turning = (z - z.sum() / max(len(z), 1)) * np.resize([1, 1j, -1, -1j], len(z))
        return max(map(measure_correlation, (z.real, z.imag, turning.real)), key=lambda c: (c.bound(), c.lasts))

    def moved(self, map_: np.ndarray) -> "Tally":
        matrix, planes = plane.as_matrix(map_), [plane.moved(each, map_) for each in self.planes]
        tally = Tally(planes, matrix @ self.products @ matrix.T, plane.apply(map_, self.excerpt))
        vars(tally)["correlation"] = self.correlation  # One run has one, however it is scaled.
        return tally


class _Counter:
    """Counts shots on a lattice whose cell (0, 0) is a corner of the window."""

    def __init__(self, lattice: np.ndarray) -> None:
        self._lattice, self._corner = lattice, plane.apply(lattice, np.array(-0.5 - 0.5j))
        self._to_cell = plane.as_matrix(plane.inverse(lattice))[:2, :2].astype(np.float32)
        self._table = np.zeros(_WINDOW**2, np.int64)
        self._outside = PlaneCounts(np.zeros((0, 2), np.int64), np.zeros(0, np.int64), lattice)
        self._values, self._numbers = np.empty((2, 2, BLOCK), np.float32)
        self._places = np.empty(BLOCK, np.intp)
        self.products: list[np.ndarray] = []

    def add(self, i: np.ndarray, q: np.ndarray, position: int) -> None:
        """Count a block of finite shots that has `position` shots before it."""
        parts = max(_PARTS * len(i) // (position + len(i)), 1)
        for u, v in zip(np.array_split(i, parts), np.array_split(q, parts), strict=True):
            both, sum_u, sum_v = u @ v, u.sum(), v.sum()
            self.products.append(np.array([[u @ u, both, sum_u], [both, v @ v, sum_v], [sum_u, sum_v, len(u)]]))
        with np.errstate(over="ignore", invalid="ignore"):
            for start in range(0, len(i), BLOCK):
                self._place(i[start : start + BLOCK], q[start : start + BLOCK])

    def _place(self, i: np.ndarray, q: np.ndarray) -> None:
        """Measured from the window's corner, single precision places a shot to 10⁻⁴ of a cell, and is faster."""
        values, numbers = self._values[:, : len(i)], self._numbers[:, : len(i)]
        np.subtract(i, self._corner.real, out=values[0])
        np.subtract(q, self._corner.imag, out=values[1])
        np.floor(np.matmul(self._to_cell, values, out=numbers), out=numbers)
        if not (numbers.min() >= 0 and numbers.max() < _WINDOW):
            inside = (numbers.min(axis=0) >= 0) & (numbers.max(axis=0) < _WINDOW)
            cells = np.nan_to_num(numbers[:, ~inside].T, nan=-1).clip(-1e12, 1e12).astype(np.int64)
            strays = PlaneCounts(cells, np.ones_like(cells[:, 0]), self._lattice)
            (self._outside,), numbers = plane.pooled([self._outside, strays]), numbers[:, inside]
        numbers[0] *= _WINDOW
        places = np.add(numbers[0], numbers[1], out=self._places[: numbers.shape[1]], casting="unsafe")
        np.add.at(self._table, places, 1)

    def planes(self) -> list[PlaneCounts]:
        places = np.flatnonzero(self._table)
        cells = np.column_stack(np.divmod(places, _WINDOW))
        return [PlaneCounts(cells, self._table[places], self._lattice), self._outside]


def _window(digitiser: np.ndarray, excerpt: np.ndarray, step: float | np.ndarray) -> np.ndarray:
    """A lattice of whole steps of the digitiser. They are of about `step`, or wider if the shots need more room."""
    numbers = plane.apply(plane.inverse(digitiser), excerpt)
    low, centre, high = np.quantile([numbers.real, numbers.imag], [0.01, 0.5, 0.99], axis=1)
    room = 5 * np.maximum(high - centre, centre - low) * np.abs(digitiser[:2])
    lattice, factors = plane.coarser(digitiser, np.maximum(step, room / _WINDOW))
    return lattice + np.array([0, 0, (np.rint(centre / factors) - _WINDOW // 2) @ lattice[:2]])


def read_tally(sources: Sequence[Source], runner: Runner) -> tuple[Tally, list[str], list[bytes]]:
    """The tally of calibrated sources, taken in their order as one run, and the digest and the fingerprint of each."""
    histograms = {n: each for n, source in enumerate(sources) if (each := histogram_of(source))}
    shots = [source for n, source in enumerate(sources) if n not in histograms]
    planes, excerpt = list(histograms.values()), np.zeros(0, complex)
    products: list[np.ndarray] = []
    digests: list[str] = []
    marks: list[bytes] = []

    def add(part: Tally) -> None:
        planes[:] = plane.pooled(planes + part.planes)
        products.extend(part.products)

    if shots:
        excerpt = _opening(max(shots, key=lambda source: min(source.size, EXCERPT)))
        digests, marks = one_pass(shots, partial(_count, _lattices(shots, excerpt)), add, runner)
    for n, histogram in histograms.items():
        counts = histogram.counts.astype(float)
        digests.insert(n, digest_text(block_digest(counts, histogram.centres.view(float), 0)))
        marks.insert(n, fingerprint(counts[np.argsort(-counts)]))
    return Tally(plane.pooled(planes), np.reshape(products, (-1, 3, 3)), excerpt), digests, marks


def histogram_of(source: Source) -> PlaneCounts | None:
    return source.info.heterodyne.histogram if source.info.heterodyne else None


def _opening(source: Source) -> np.ndarray:
    i, q = _finite(source, 0, *next(source.blocks(0, min(source.size, BLOCK))))
    return i + 1j * q


def _finite(source: Source, start: int, i: np.ndarray, q: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    for name, values in (("i", i), ("q", q)):
        checked_extent(np.asarray(values), name, MAX_QUADRATURE, source, start)
    return i, np.asarray(q)


def digitiser_of(source: Source) -> np.ndarray:
    """The lattice of the values that its single shots can take."""
    known = source.info.heterodyne.lattice if source.info.heterodyne else None
    return plane.digitiser_lattice(_opening(source)) if known is None else known


def _lattices(sources: Sequence[Source], excerpt: np.ndarray) -> list[np.ndarray]:
    """The lattice of each source. Those whose digitisers show no steps share one."""
    digitisers = [digitiser_of(source) for source in sources]
    keys = [each.tobytes() if np.abs(each[:2]).max() > 1e-4 else b"" for each in digitisers]
    windows = {key: _window(digitisers[keys.index(key)], excerpt, STEP) for key in set(keys)}
    return [windows[key] for key in keys]


def _count(lattices: list[np.ndarray], task: list[Piece], progress: Progress) -> Tally:
    """One worker's task: the counts and the products of its pieces."""
    planes: list[PlaneCounts] = []
    products = []
    for piece in task:
        counter = _Counter(lattices[piece.index])
        for start, i, q in piece.blocks(progress):
            counter.add(*_finite(piece.source, start, i, q), piece.position + start)
        planes = plane.pooled(planes + counter.planes())
        products += counter.products
    return Tally(planes, np.array(products))


def with_excerpt(blocks: Iterable[np.ndarray]) -> tuple[np.ndarray, Iterable[np.ndarray]]:
    """The first shots of a stream of complex blocks, and the whole stream still."""
    stream, first, size = iter(blocks), [], 0
    while size < EXCERPT and (block := next(stream, None)) is not None:
        first.append(block)
        size += len(block)
    return np.concatenate(first)[:EXCERPT], chain(first, stream)


def raw_tally(blocks: Iterable[np.ndarray]) -> Tally:
    """The tally of complex shots in a lab's own units, in which I and Q may have any scale and any offset."""
    excerpt, blocks = with_excerpt(blocks)
    centre = complex(np.median(excerpt.real), np.median(excerpt.imag))  # It is taken off against rounding.
    widths = np.ptp(np.quantile([excerpt.real, excerpt.imag], [0.24, 0.76], axis=1), axis=0)  # √2 times σ.
    counter, position = _Counter(_window(plane.digitiser_lattice(excerpt - centre), excerpt - centre, STEP * widths)), 0
    for z in blocks:
        counter.add(z.real - centre.real, z.imag - centre.imag, position)
        position += len(z)
    tally = Tally(plane.pooled(counter.planes()), np.array(counter.products), excerpt - centre)
    return tally.moved(np.array([1, 1j, centre]))
