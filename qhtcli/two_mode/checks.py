"""Tests of the pairs: are they lined up, steady, of one covariance, and Gaussian?"""

import math
from functools import partial
from itertools import pairwise, permutations, product

import numpy as np

from qhtcli.core.mapping import Runner
from qhtcli.core.notices import Notice
from qhtcli.physics.statistics import chi2_tail
from qhtcli.two_mode.covariance import CovarianceFit
from qhtcli.two_mode.records import Detectors
from qhtcli.two_mode.tally import Pairs, joined, read_both

_NEAR, _LAGS, _FAR_PAIRS = 10, np.arange(-128, 129), 1 << 18
"""These lags are tried in every stretch of the run, and all others in so many of its pairs."""
_CLEAR_NEAR_PEAK, _CLEAR_PEAK, _CLEAR_GAIN, _CLEAR_CHANGE = 5.8, 7.2, 3.5, 5.5
"""Standard errors: of the correlation at a near lag and at any, of its lead over that at lag 0, and of a change during
the run. They are high since thousands of lags and stretches are tried."""
_ENDED = 0.75
"""A stretch with less than this share of the others' correlation has lost it. A smaller change is a drift."""
_RARE = 3e-5


def check_run(fit: CovarianceFit, windows: list[Pairs], detectors: Detectors) -> list[Notice]:
    """The warnings `misaligned` and `drift`, from stretches of the run in their order."""
    return _check_stretches(fit, [_sums(fit, each) for each in windows], detectors)


def search_for_slips(fit: CovarianceFit, windows: list[Pairs], detectors: Detectors, runner: Runner) -> list[Notice]:
    """The same from far lags, and from all the pairs of a run that the `windows` do not cover, which is read again."""
    size, count, covered = detectors[0].size, len(windows), sum(len(each.values[0]) for each in windows)
    far = joined(windows[:: math.ceil(covered / _FAR_PAIRS)], 2 * _FAR_PAIRS)
    lags = np.arange(-(most := len(far.values[0]) // 2), most + 1)
    if (notices := _check_lags(fit, _lag_sums(fit, far, lags)[None], lags, detectors)) or covered == size:
        return notices
    sums, edges = [], [size * number // count for number in range(count + 1)]
    for each in runner.map(partial(_read_sums, fit, detectors), pairwise(edges)):
        sums.append(each)
        runner.progress("Looking for a slipped sample", len(sums), count)
    return _check_stretches(fit, sums, detectors)


def _read_sums(fit: CovarianceFit, detectors: Detectors, span: tuple[int, int]) -> tuple[np.ndarray, ...]:
    parts = (_sums(fit, Pairs.of(detectors, blocks)) for blocks in read_both(detectors, *span))
    return tuple(np.sum(each, axis=0) for each in zip(*parts, strict=True))


def _check_stretches(fit: CovarianceFit, sums: list[tuple[np.ndarray, ...]], detectors: Detectors) -> list[Notice]:
    at_lags, levels = map(np.array, zip(*sums, strict=True))
    return _check_lags(fit, at_lags, _LAGS, detectors) or _check_steadiness(fit, levels)


def _spans(count: int) -> np.ndarray:
    """(spans, count), 1 or 0: the runs of consecutive stretches that reach an end, or are a power of 2 long."""
    start, stop = (each[:, None] for each in np.triu_indices(count + 1, 1))
    is_tried = (start == 0) | (stop == count) | np.isin(stop - start, 2 ** np.arange(6))
    return ((start <= np.arange(count)) & (np.arange(count) < stop))[is_tried[:, 0]].astype(float)


def _where(span: np.ndarray) -> str:
    start, stop = (np.flatnonzero(span)[[0, -1]] + np.array([0, 1])) / len(span)
    return "throughout the run" if span.all() else f"from about {start:.0%} to {stop:.0%} of the run"


def _check_lags(fit: CovarianceFit, sums: np.ndarray, lags: np.ndarray, detectors: Detectors) -> list[Notice]:
    """Warn if, in any span, sample i of one file goes better with sample i + lag of the other. See `_lag_sums`."""
    spans, most = _spans(len(sums)), lags[-1]
    totals = np.tensordot(spans, sums, 1)
    scaled = totals[:, :4] / np.sqrt(totals[:, 4:].clip(1))
    squares = np.sum(scaled**2, axis=2)
    # The other lags show the variance of the noisiest component, and any pickup that both detectors share.
    quiet = scaled / np.sqrt(np.maximum(squares / (16 * np.median(squares, axis=2, keepdims=True) + 1), 1))[:, :, None]
    rho = np.concatenate([fit.correlation.rho[::-1], [1], fit.correlation.rho])
    noise = np.maximum(np.linalg.eigvalsh(quiet @ quiet.swapaxes(2, 3))[..., -1:] / len(lags), rho @ rho / 4)
    heights = np.sqrt(squares / noise)
    # In an oversampled record the noise at near lags is alike, so their difference is sharper.
    alike = np.pad(np.correlate(rho, rho, "full")[len(rho) - 1 :] / (rho @ rho), (0, most))[np.abs(lags)]
    gains = heights - heights[..., most, None]
    is_clear = heights > np.where((abs(lags) <= _NEAR) & (spans[:, -1:, None] > 0), _CLEAR_NEAR_PEAK, _CLEAR_PEAK)
    is_clear &= gains > _CLEAR_GAIN * np.sqrt(np.clip(2 * (1 - alike), 0.02, 1))
    if not is_clear.any():
        return []
    leads = is_clear * (np.sqrt(squares) - np.sqrt(squares[..., most, None])) * np.array([[1], [0.9], [0.9], [0.5]])
    best, kind, peak = np.unravel_index(leads.argmax(), leads.shape)  # A tie goes to the first kind.
    # A stretch whose phases show no correlation at either lag counts as slipped, if it lies beside those that are.
    votes = (sums[:, kind, :, peak] - sums[:, kind, :, most]) @ totals[best, kind, :, peak]
    span, lag = spans[np.argmax(spans @ (votes + 0.1 * abs(votes).mean()))], int(lags[peak])
    early, late = (each.source.name for each in (detectors if lag > 0 else detectors[::-1]))
    remedy = f"Drop the first {abs(lag)} of the record of {late} and the last {abs(lag)} of the other"
    if kind in (1, 2):
        remedy = f"The values of {detectors[kind - 1].source.name} are out of step with its phases. Shift them alone"
    elif not span[0]:
        remedy = f"If {early} lost samples there, write NaN for each"
    message = (
        f"Sample i of {early} goes better with sample i + {abs(lag)} of {late} than with its partner, "
        f"{_where(span)}. That hides entanglement. {remedy}, and import again."
    )
    return [Notice("misaligned", message)]


def _lag_sums(fit: CovarianceFit, pairs: Pairs, lags: np.ndarray) -> np.ndarray:
    """Σ_i a_i·b_{i+lag} of shape (4 kinds + 1, 4 components, lags). The last row counts the terms of each sum.

    The components are those of C. The kinds: the second file slips as a whole; the first file's values slip past all
    phases; the second's do; and the squares of the values, which show light whose quadratures are not correlated.
    """
    residuals, rows, split = fit.residuals(pairs), pairs.rows, 1 + pairs.heterodyne[0]
    scaled = np.clip(residuals / np.maximum(residuals.std(axis=0), 1e-300), -5, 5)
    one, other = np.split(np.einsum("nk,nkj->jn", scaled, rows), 2)
    length = (step := 1024 if len(scaled) > 4096 else 128) * math.ceil((len(scaled) + lags[-1]) / step)

    def crossed(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        a, b = (np.fft.rfft(each, length) / math.sqrt(max(np.sum(each**2) / len(scaled), 1e-300)) for each in (a, b))
        return np.fft.irfft(a.conj()[:, None] * b, length)[..., lags].reshape(-1, len(lags))

    sums = np.zeros((5, 4, len(lags)))
    sums[0], sums[4] = crossed(one, other), (len(scaled) - abs(lags)).clip(0)
    if not pairs.heterodyne[0]:
        sums[1] = crossed(scaled.T[:1], (rows[:, 0, :2].T[:, None] * other).reshape(4, -1))
    if not pairs.heterodyne[1]:
        sums[2] = crossed((one[:, None] * rows[:, -1, 2:].T).reshape(4, -1), scaled.T[-1:])
    powers = np.array([np.minimum(part**2, 9).sum(axis=1) for part in np.split(scaled, [split], axis=1)])
    sums[3, :1] = crossed(*(powers - powers.mean(axis=1, keepdims=True))[:, None])
    return sums


def _sums(fit: CovarianceFit, pairs: Pairs) -> tuple[np.ndarray, ...]:
    """The `_lag_sums`, and Σ seen, Σ expected and Σ (seen − expected)² of the correlation and the noise, as (2, 3)."""
    split, cells, residuals = 1 + pairs.heterodyne[0], fit.locate(pairs), fit.residuals(pairs)
    deviations = np.sqrt(np.einsum("nii->ni", variances := fit.variances[cells]))
    fitted = variances[:, :split, split:] / deviations[:, :split, None] / deviations[:, None, split:]
    scaled = residuals / deviations
    crossed = np.einsum("ni,nij,nj->n", scaled[:, :split], fitted, scaled[:, split:])
    seen = np.array([crossed, np.mean(np.einsum("nij,nj->in", fit.whitening[cells], residuals) ** 2, axis=0)])
    expected = np.array([np.sum(fitted**2, axis=(1, 2)), np.ones(len(cells))])
    return _lag_sums(fit, pairs, _LAGS), np.sum([seen, expected, (seen - expected) ** 2], axis=2).T


def _check_steadiness(fit: CovarianceFit, levels: np.ndarray) -> list[Notice]:
    """Warn if the correlation, or the noise, is clearly lower in a span than in the rest. See `_sums`."""
    spans = _spans(len(levels))
    for name, sums in zip(("correlation of the two detectors", "noise"), levels.swapaxes(0, 1), strict=True):
        seen, expected, squares = np.moveaxis(np.array([spans, 1 - spans]) @ sums, 2, 0)
        expected = expected.clip(1e-9 * sums[:, 1].sum() + 1e-100)
        here, rest = seen / expected
        # A part that is too low by chance also scatters too little, so the whole run's scatter counts as well.
        variances = np.maximum(squares / expected, squares.sum(axis=0) / expected.sum(axis=0)) / expected
        falls = (rest - here) / np.sqrt(fit.correlation.bound(2) * variances.sum(axis=0) + 1e-100)
        if falls[worst := falls.argmax()] > _CLEAR_CHANGE:
            ratio = max(here[worst] / rest[worst], 0)
            found = f"The {name} is only {ratio:.1%} of that in the rest, {_where(spans[worst])}."
            if name != "noise" and ratio < _ENDED:
                remedy = "Write NaN for any sample that a file lost, or cut out where a phase slipped."
                return [Notice("misaligned", f"{found} That hides entanglement. {remedy}")]
            remedy = "The figures describe the average. Steady the phases and the gains, or analyse a steady part."
            return [Notice("drift", f"{found} {remedy}")]
    if fit.correlation.lasts:
        message = (
            "The samples are correlated over long times, as by slow noise or a tone, which the error bars do not "
            "cover. Pair the two vacuum records to see whether the detectors share it, and filter it out."
        )
        return [Notice("drift", message)]
    return []


def check_consistency(fit: CovarianceFit) -> tuple[float, list[Notice]]:
    """Warn if the variances depend on the phases as no state's do, and then give χ²/dof to widen the errors by."""
    size = fit.whitening.shape[1]
    second = fit.moments[:, 0, 0, 1:, 1:]
    # The variances of a state that is not Gaussian may scatter more.
    squares = np.einsum("ciijj->c", fit.moments[:, 1:, 1:, 1:, 1:]) - 2 * np.einsum("cii->c", second) + size
    scatter = max(1.0, float(np.average(squares, weights=fit.settings.counts)) / (size * (size + 1)))
    chi2, dof = _harmonic_chi2(fit, second - np.eye(size), 4)
    if chi2_tail(chi2 := chi2 / scatter, dof) > _RARE:
        return 1.0, []
    message = (
        f"No one covariance matrix fits all the phases: χ² = {chi2:.0f} on {dof} degrees of freedom. Its errors are "
        f"widened by {math.sqrt(chi2 / dof):.1f}, which may not be enough. Check the phases of both files and their "
        "unit, and that the source was steady."
    )
    return chi2 / dof, [Notice("inconsistent", message)]


def check_gaussian(fit: CovarianceFit) -> list[Notice]:
    """Warn if the third or fourth moments are not those of a Gaussian state. Hermite polynomials of w show that."""
    moments, one = fit.moments, np.eye(fit.whitening.shape[1])
    third = moments[:, 0, 1:, 1:, 1:] - 3 * np.multiply.outer(moments[:, 0, 0, 0, 1:], one)
    fourth = moments[:, 1:, 1:, 1:, 1:] - np.multiply.outer(6 * moments[:, 0, 0, 1:, 1:] - 3 * one, one)
    # Under strong squeezing V varies within a cell, which fattens the tails of w even in a Gaussian state.
    rows = fit.whitening[:, None] @ fit.settings.rows
    varied = (rows @ fit.matrix @ rows.swapaxes(2, 3) - one).reshape(len(rows), 4, -1)
    fourth -= 3 / 4 * (varied.swapaxes(1, 2) @ varied).reshape(fourth.shape)
    chi2, dof = min((_harmonic_chi2(fit, each, 2) for each in (third, fourth)), key=lambda test: chi2_tail(*test))
    if chi2_tail(chi2, dof) > _RARE:
        return []
    message = (
        f"The state is not Gaussian: its higher moments give χ² = {chi2:.0f} on {dof} degrees of freedom. The "
        "covariance, Duan's sum and the steering hold for any state, but this negativity and purity do not. Use "
        "--method maxlik. In squeezed light, phase noise does this."
    )
    return [Notice("not-gaussian", message)]


def _harmonic_chi2(fit: CovarianceFit, hermite: np.ndarray, reach: int) -> tuple[float, int]:
    """χ² and its degrees of freedom, that the cells' means (C, K, …, K) of a Hermite polynomial of w are 0.

    They are summed against each e^{i(aφ₁ + bφ₂)} with |a| + |b| ≤ `reach`, so that thinly filled cells count too.
    """
    order, size, roots = hermite.ndim - 1, hermite.shape[1], np.sqrt(fit.settings.counts)[:, None]
    harmonics = [each for each in product(range(-reach, reach + 1), repeat=2) if sum(map(abs, each)) <= reach]
    waves = roots * np.cos(fit.settings.phases.T @ np.transpose(harmonics) - np.pi / 4)
    values, vectors = np.linalg.eigh(waves.T @ waves)
    seen = values > 0.01 * values[-1]
    sums = np.tensordot(roots * waves @ (vectors[:, seen] / np.sqrt(values[seen])), hermite, (0, 0))
    sums = np.mean([sums.transpose(0, *axes) for axes in permutations(range(1, order + 1))], axis=0)
    chi2 = float(np.sum(sums**2)) / math.factorial(order) / fit.correlation.bound(order)
    # High powers have long tails: once in a thousand runs, a single sample adds this much.
    size_squared = 2 * math.log(1000 * (total := fit.settings.counts.sum()))
    chi2 -= (size_squared - order) ** order / math.factorial(order) * len(sums) / total
    return chi2, len(sums) * math.comb(size + order - 1, order)
