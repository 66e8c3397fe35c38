"""Tests of the pairs: are they lined up, steady, of one covariance, and Gaussian?"""

import math
from collections.abc import Iterator
from itertools import combinations, permutations, product

import numpy as np

from qhtcli.core.notices import Notice
from qhtcli.physics.statistics import chi2_tail
from qhtcli.two_mode.covariance import CovarianceFit
from qhtcli.two_mode.records import Detectors
from qhtcli.two_mode.tally import Pairs

_MOST_LAG = 2048
_CLEAR_PEAK, _CLEAR_GAIN, _CLEAR_CHANGE = 6.5, 3.5, 5.5
"""Standard errors: of the correlation at a lag, of its lead over that at lag 0, and of a change during the run. They
are high since thousands of lags and stretches are tried."""
_ENDED = 0.75
"""A stretch with less than this share of the others' correlation has lost it. A smaller change is a drift."""
_RARE = 3e-5
_FEW_PAIRS = 1000


def check_run(fit: CovarianceFit, windows: list[Pairs], detectors: Detectors) -> list[Notice]:
    """The warnings `misaligned`, `drift` and `few-samples`, from stretches of the run in their order."""
    notices = []
    if (size := detectors[0].size / fit.correlation.factor(2)) < _FEW_PAIRS:
        message = (
            f"{size:,.0f} independent pairs are too few for trustworthy error bars. Record {_FEW_PAIRS:,} or more."
        )
        notices.append(Notice("few-samples", message))
    return notices + (_check_lags(fit, windows, detectors) or _check_steadiness(fit, windows))


def _spans(windows: list[Pairs]) -> Iterator[tuple[int, int]]:
    """The start and the stop of every run of consecutive windows."""
    return combinations(range(len(windows) + 1), 2)


def _where(start: int, stop: int, count: int) -> str:
    return (
        "throughout the run" if stop - start == count else f"from {start / count:.0%} to {stop / count:.0%} of the run"
    )


def _check_lags(fit: CovarianceFit, windows: list[Pairs], detectors: Detectors) -> list[Notice]:
    """Warn if, in any stretch of the run, sample i of one file goes better with sample i + lag of the other."""
    most = min(_MOST_LAG, len(windows[0].values[0]) // 2)
    lags, sizes = np.arange(-most, most + 1), np.cumsum([0, *(len(each.values[0]) for each in windows)])
    sums = np.cumsum([_lag_sums(fit, each, lags) for each in windows], axis=0)
    sums = np.concatenate([0 * sums[:1], sums])
    # In an oversampled record the noise at near lags is alike, so their difference is sharper.
    rho = np.concatenate([fit.correlation.rho[::-1], [1], fit.correlation.rho])
    alike = np.pad(np.correlate(rho, rho, "full")[len(rho) - 1 :] / (rho @ rho), (0, most))[abs(lags)]
    needed = _CLEAR_GAIN * np.sqrt(2 * np.maximum(1 - alike, 0.01))
    best = (0.0, 0, 0, 0, 0)
    for start, stop in _spans(windows):
        squares = np.sum((sums[stop] - sums[start]) ** 2, axis=1) / (sizes[stop] - sizes[start])
        # Pickup that both detectors share is correlated at every lag.
        heights = np.sqrt(squares / np.maximum(np.median(squares[:, ::8], axis=1, keepdims=True), rho @ rho))
        gains = np.where(heights > _CLEAR_PEAK, heights - heights[:, most, None], 0)
        gains = np.where(gains > needed, gains, 0) * np.array([[1], [0.9], [0.9], [0.5]])  # A tie goes to the first.
        kind, peak = np.unravel_index(gains.argmax(), gains.shape)
        best = max(best, (float(gains.max()), int(kind), int(lags[peak]), start, stop))
    gain, kind, lag, start, stop = best
    if not gain:
        return []
    early, late = (each.source.name for each in (detectors if lag > 0 else detectors[::-1]))
    if start:
        remedy = f"If {early} lost samples there, write NaN for each"
    else:
        remedy = f"Drop the first {abs(lag)} of the record of {late} and the last {abs(lag)} of the other"
    if kind in (1, 2):
        remedy = (
            f"The values of {detectors[kind - 1].source.name} are out of step with its phases too. Shift them alone"
        )
    message = (
        f"Sample i of {early} goes better with sample i + {abs(lag)} of {late} than with its partner, "
        f"{_where(start, stop, len(windows))}. That hides entanglement. {remedy}, and import again."
    )
    return [Notice("misaligned", message)]


def _lag_sums(fit: CovarianceFit, pairs: Pairs, lags: np.ndarray) -> np.ndarray:
    """Σ_i a_i·b_{i+lag} of shape (4 kinds, 4 components, lags). By chance, Σ over the components of its square is N.

    The components are those of C. The kinds: the second file slips as a whole; the first file's values slip past all
    phases; the second's do; and the squares of the values, which show light whose quadratures are not correlated.
    """
    residuals, rows, split = fit.residuals(pairs), pairs.rows, 1 + pairs.heterodyne[0]
    scaled = np.clip(residuals / np.maximum(residuals.std(axis=0), 1e-300), -5, 5)
    one, other = np.split(np.einsum("nk,nkj->jn", scaled, rows), 2)
    length = 1024 * math.ceil((len(scaled) + lags[-1]) / 1024)

    def crossed(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        a, b = (np.fft.rfft(each, length) / math.sqrt(max(np.sum(each**2) / len(scaled), 1e-300)) for each in (a, b))
        return np.fft.irfft(a.conj()[:, None] * b, length)[..., lags].reshape(-1, len(lags))

    sums = np.zeros((4, 4, len(lags)))
    sums[0] = crossed(one, other)
    if not pairs.heterodyne[0]:
        sums[1] = crossed(scaled.T[:1], (rows[:, 0, :2].T[:, None] * other).reshape(4, -1))
    if not pairs.heterodyne[1]:
        sums[2] = crossed((one[:, None] * rows[:, -1, 2:].T).reshape(4, -1), scaled.T[-1:])
    powers = np.array([np.minimum(part**2, 9).sum(axis=1) for part in np.split(scaled, [split], axis=1)])
    sums[3, :1] = crossed(*(powers - powers.mean(axis=1, keepdims=True))[:, None])
    return sums


def _check_steadiness(fit: CovarianceFit, windows: list[Pairs]) -> list[Notice]:
    """Warn if the correlation, or the noise, is not the same in all stretches of the run."""
    split, variances = 1 + windows[0].heterodyne[0], fit.settings.design @ fit.elements
    deviations = np.sqrt(np.einsum("cii->ci", variances))
    expected = (variances / deviations[:, :, None] / deviations[:, None])[:, :split, split:]
    correlations, noises = [], []
    for window in windows:
        cells, residuals = fit.locate(window), fit.residuals(window)
        scaled, fitted = residuals / deviations[cells], expected[cells]
        seen = np.einsum("ni,nij,nj->n", scaled[:, :split], fitted, scaled[:, split:])
        correlations.append(_sums(seen, np.sum(fitted**2, axis=(1, 2))))
        noises.append(
            _sums(np.mean((fit.whitening[cells] @ residuals[..., None]) ** 2, axis=(1, 2)), np.ones(len(cells)))
        )
    for name, sums in (("correlation of the two detectors", correlations), ("noise", noises)):
        if change := _greatest_fall(np.array(sums), windows, fit.correlation.bound(2)):
            ratio, where = change
            found = f"The {name} is only {max(ratio, 0):.1%} of that in the rest, {where}."
            if sums is correlations and ratio < _ENDED:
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


def _sums(seen: np.ndarray, expected: np.ndarray) -> tuple[float, float, float]:
    return seen.sum(), expected.sum(), np.sum((seen - expected) ** 2)


def _greatest_fall(sums: np.ndarray, windows: list[Pairs], widening: float) -> tuple[float, str] | None:
    """Where seen/expected lies most clearly below that in the rest, and by which factor. `sums` are each window's."""
    best, found = _CLEAR_CHANGE, None
    for start, stop in _spans(windows):
        inside = sums[start:stop].sum(axis=0)
        parts = np.array([inside, sums.sum(axis=0) - inside])
        if parts[:, 1].min() > 1e-9 * parts[:, 1].max():
            here, rest = parts[:, 0] / parts[:, 1]
            # A part that is too low by chance also scatters too little, so the whole run's scatter counts as well.
            variances = np.maximum(parts[:, 2] / parts[:, 1], parts[:, 2].sum() / parts[:, 1].sum()) / parts[:, 1]
            if (errors := (rest - here) / math.sqrt(widening * variances.sum())) > best:
                best, found = errors, (here / rest, _where(start, stop, len(windows)))
    return found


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
