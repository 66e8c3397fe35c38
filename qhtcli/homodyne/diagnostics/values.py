"""Tests of the values as they were recorded: a scale that is far too large, clipping, and coarse steps.

These need the exact values, which the tally does not keep, and `import` runs them before there is any tally. So they
read an *excerpt* of the run: a bounded number of samples from all over it. `check_values` also runs the test of the
phases' scale on it.
"""

import math
from collections.abc import Sequence

import numpy as np

from qhtcli.core.notices import Notice
from qhtcli.core.samples import BLOCK, Source
from qhtcli.homodyne.data.excerpt import excerpt_of, read_in_order
from qhtcli.homodyne.data.tally import run_starts
from qhtcli.homodyne.diagnostics.phase_scale import check_phase_scale, harmonic_fit
from qhtcli.physics.correlation import Correlation

_MOST_BLOCKS = 24
"""Blocks that are read for the excerpt: enough to see one slow scan all along, in a tenth of a second."""
_EXCERPT_PER_ROOT = 200
"""The excerpt of N samples has about 200·√N. Clipping matters from some 0.15·√N clipped samples, so 30 are in it."""
_FITTED = 1 << 15
"""About this many of them go into the fits over the phase, which cost more than counting equal values does."""
_LEAST_TO_TEST = 30
"""Samples. Fewer give no variance to speak of."""
_FAR = 5
"""A sample past this many times the 99th percentile of |x| is a glitch, which `few-samples` names. It is left out."""

_NOISY_EVERYWHERE = 80
"""In vacuum variances. Light that is this noisy at every phase holds 40 thermal photons; a scale of 10 gives 100."""
_NOISY_ON_AVERAGE = 1000
"""The same, for the mean over the phases. It is 500 photons, and no squeezer has 30 dB of antisqueezing."""
_PHASE_RANGES = 12
"""The least variance is sought among this many ranges of phase."""

_SAME_VALUE = 1e-4
"""Values this close count as one level of a digitiser. Steps this fine would matter from 10¹⁶ samples on."""
_EXPECTED_BEYOND = 14
"""The samples that a smooth tail would put past the last value. That none is there has a chance of e⁻¹⁴."""
_CLIPPING_MATTERS = 0.25
"""Standard errors of ⟨n⟩. The g2 of a kitten then moves by about one."""
_STEPS_MATTER = 1.0
"""Standard errors of the wave that feels the steps most. A kitten's ρ_11 then moves by 1.4."""
_WAVENUMBERS = np.geomspace(0.25, 16, 19)
"""The waves e^{ikx} stand for the kernels. That of ρ_nn has k = 4√n, and a small k stands for a variance."""


def check_values(*sources: Source, with_phases: bool = True) -> list[Notice]:
    """The warnings `phase-range`, `calibration`, `clipped` and `coarse-steps` for these sources, taken as one run."""
    size = sum(source.size for source in sources)
    levels, x, phi = _excerpt(sources, _EXCERPT_PER_ROOT * math.sqrt(size))
    if len(x) < _LEAST_TO_TEST:
        return []
    kept = np.abs(x) <= _FAR * np.quantile(np.abs(x), 0.99) + 1
    x, phi = x[kept], phi[kept] * with_phases
    noise, density = x - harmonic_fit(phi, x), len(x) / min(size, _MOST_BLOCKS * BLOCK)  # Thinning parts neighbours.

    def check(correlation: Correlation) -> list[Notice]:
        # Wrong phases make a bright state look noisy, and a wrong scale makes any steps look coarse.
        wrong_phases = check_phase_scale(x, phi, 1 + (correlation.bound() - 1) * density)
        if not wrong_phases and (wrong_scale := _check_scale(noise, phi)):
            return wrong_scale
        # A calibration that is uncertain by s leaves a variance as uncertain as 1/(2s²) samples do.
        effective = 1 / (correlation.bound(2) / size + 2 * max(source.info.scale_error for source in sources) ** 2)
        return wrong_phases + _check_clipping(levels, x, phi, effective) + _check_steps(levels, noise, effective)

    # A correlation can only weaken the evidence, so it is not measured unless there is some.
    notices = check(Correlation())
    return (
        check(correlation) if notices and (correlation := excerpt_of(*read_in_order(sources)).correlation) else notices
    )


def _excerpt(sources: Sequence[Source], wanted: float) -> tuple[list["_Levels"], np.ndarray, np.ndarray]:
    """Read about `wanted` samples from blocks that are spread evenly over the run.

    Gives the levels of each source that was read, and x and φ of the samples that go into the fits. Only one block is
    held at a time.
    """
    counts = np.array([math.ceil(source.size / BLOCK) for source in sources], np.int64)
    chosen = np.unique(np.linspace(0, counts.sum() - 1, _MOST_BLOCKS).round().astype(np.int64))
    owners = np.searchsorted(np.cumsum(counts), chosen, side="right")
    starts = (chosen - (np.cumsum(counts) - counts)[owners]) * BLOCK
    spans = [(i, int(start), min(int(start) + BLOCK, sources[i].size)) for i, start in zip(owners, starts, strict=True)]
    available = sum(stop - start for _, start, stop in spans)
    stride = max(int(available / wanted), 1)
    levels: dict[int, _Levels] = {}
    fitted = [np.zeros((2, 0))]
    for index, start, stop in spans:
        for x, phi in sources[index].blocks(start, stop):
            picks = _thinned(stop - start, stride)
            columns = np.array([x[picks], np.zeros(len(picks)) if phi is None else phi[picks]])
            columns = columns[:, np.all(np.abs(columns) < 1e30, axis=0)]
            levels.setdefault(index, _Levels()).add(columns[0])
            fitted.append(columns[:, _thinned(columns.shape[1], available // stride // _FITTED)])
    x, phi = np.hstack(fitted)
    return list(levels.values()), x, phi


def _thinned(size: int, stride: int) -> np.ndarray:
    """The index of one sample in every `stride`, at irregular places: even ones could lock onto a cycle of phases."""
    firsts = np.arange(0, size, max(stride, 1))
    shares = np.random.Generator(np.random.PCG64(0)).random(len(firsts)) if stride > 1 else 0
    return firsts + (shares * np.minimum(stride, size - firsts)).astype(int)


def _check_scale(noise: np.ndarray, phi: np.ndarray) -> list[Notice]:
    """Warn if x scatters about its mean far more than in any usual state. The mean itself may be large."""
    ranges = (phi % np.pi * (_PHASE_RANGES / np.pi)).astype(int)
    counts, squares = np.bincount(ranges), np.bincount(ranges, 4 * noise**2)
    variances = squares[counts >= 10] / counts[counts >= 10]
    mean = squares.sum() / counts.sum()
    # One or two phases may both lie along the antisqueezing, and without phases a displacement looks like noise.
    least = variances.min() if len(variances) >= 3 else 0
    if least < _NOISY_EVERYWHERE and mean < _NOISY_ON_AVERAGE:
        return []
    message = (
        f"The scale of x seems far too large: its noise is {math.sqrt(mean):,.0f} times the vacuum's, as if the light "
        f"held {(mean - 1) / 2:,.0f} thermal photons. Values in millivolts or in a digitiser's counts do that. Unless "
        "the light really is so noisy, import again with --vacuum FILE, or with --vacuum-variance in the file's units."
    )
    return [Notice("calibration", message)]


class _Levels:
    """The distinct values in one source's excerpt, ascending, and how often each occurs."""

    def __init__(self) -> None:
        self.values, self.counts, self.size = np.zeros(0), np.zeros(0, np.int64), 0

    def add(self, x: np.ndarray) -> None:
        """Count more samples."""
        keys, counts = np.unique(np.rint(x / _SAME_VALUE), return_counts=True)
        values = np.concatenate([self.values, keys * _SAME_VALUE])
        order = np.argsort(values, kind="stable")  # It merges two ordered lists in one pass.
        starts = run_starts(values[order])
        self.values = values[order[starts]]
        self.counts = np.add.reduceat(np.concatenate([self.counts, counts])[order], starts)
        self.size += len(x)

    def squared_steps(self) -> float:
        """Σ Δ² over the samples whose value repeats, where Δ is the distance to the nearest other value."""
        if len(self.values) < 2:
            return 0.0
        gaps = np.diff(self.values, prepend=-np.inf, append=np.inf)
        return float((self.counts * (self.counts > 1)) @ np.minimum(gaps[1:], gaps[:-1]) ** 2)

    def rail(self, side: int) -> tuple[float, int, float] | None:
        """If the values end abruptly at the top (side 1) or bottom (−1): that value, its count, and the depth λ.

        λ is how far the clipped samples would have gone on average: the distance over which the tail falls by e.
        """
        values, counts = side * self.values[::-side], self.counts[::-side]  # From the outermost inwards.
        if len(values) < 3:
            return None
        # From level to level, a Gaussian tail falls by a ratio that itself falls by exp(−Δ²/variance).
        ratio = min(counts[0] / (counts[1] + math.sqrt(counts[1]) + 1), 3) * math.exp(-4 * (values[0] - values[1]) ** 2)
        if counts[0] * ratio < _EXPECTED_BEYOND:
            return None
        inward = min(int(np.searchsorted(np.cumsum(counts), 2 * counts[0])), len(values) - 1)
        depth = (values[0] - values[inward]) / math.log(counts[: inward + 1].sum() / counts[0])
        return side * values[0], int(counts[0]), depth


def _check_clipping(levels: list[_Levels], x: np.ndarray, phi: np.ndarray, size: float) -> list[Notice]:
    """Warn `clipped` if samples pile up at an extreme value c, and that matters beside the errors of `size` samples.

    Each would have lain further out, by λ on average, and so lacks 2·|c|·λ + 2·λ² in x².
    """
    rails = [rail for each in levels for side in (-1, 1) if (rail := each.rail(side))]
    if not rails:
        return []
    total = sum(each.size for each in levels)
    lost = sum(count * 2 * depth * (abs(value) + depth) for value, count, depth in rails) / total
    error = np.std(x**2 - harmonic_fit(2 * phi, x**2)) / math.sqrt(size)
    if not lost > _CLIPPING_MATTERS * error > 0:
        return []
    where = " and ".join(dict.fromkeys(f"{2 * value:+.2f}" for value, _, _ in rails[:2]))
    message = (
        f"{sum(count for _, count, _ in rails) / total:.2%} of the samples are clipped, at {where} standard "
        f"deviations of the vacuum. That lowers the detected ⟨n⟩ by roughly {2 * lost:.2g}, or {lost / error:.1f} "
        "standard errors, and it bends ρ and g2 too. Record again with a wider range on the digitiser or amplifier."
    )
    return [Notice("clipped", message)]


def _check_steps(levels: list[_Levels], noise: np.ndarray, size: float) -> list[Notice]:
    """Warn `coarse-steps` if x was rounded to steps Δ that matter beside the errors of `size` samples.

    Rounding adds the variance Δ²/12, as a loss of Δ²/3 does. That lowers the mean of a kernel cos kx by the fraction
    (kΔ)²/24. The largest such change over k, in standard errors, stands for the estimate that feels the steps most.
    """
    step = math.sqrt(sum(each.squared_steps() for each in levels) / sum(each.size for each in levels))
    if (step * _WAVENUMBERS[-1]) ** 2 / 24 * math.sqrt(2 * size) < _STEPS_MATTER:
        return []
    counts, edges = np.histogram(noise, 2048)
    waves = np.cos(np.outer(_WAVENUMBERS, edges[1:] + edges[:-1]) / 2)
    means, squares = waves @ counts / len(noise), waves**2 @ counts / len(noise)
    deviations = np.sqrt(np.maximum(squares - means**2, 1e-12))
    # Only what stands 3σ out of the excerpt's noise counts, and no wave that is too short for the steps to sample.
    clear = np.maximum(np.abs(means) / deviations - 3 / math.sqrt(len(noise)), 0)
    turns = step * _WAVENUMBERS
    worst = np.max(turns**2 / 24 * clear * (turns < np.pi)) * math.sqrt(size)
    if worst < _STEPS_MATTER:
        return []
    message = (
        f"x comes in steps of {2 * step:.2g} of the vacuum's standard deviation. They add noise as a loss of "
        f"{step**2 / (3 + step**2):.2%} would, which can move values by about {worst:.1f} standard errors. Record with "
        "more gain or more bits, or export more digits."
    )
    return [Notice("coarse-steps", message)]
