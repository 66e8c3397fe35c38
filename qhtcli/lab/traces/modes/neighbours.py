"""The correlation between neighbouring samples: measuring it, and removing it from a pulse train."""

import math

import numpy as np

from qhtcli.core.notices import Notice

_MOST_LAGS = 20
"""Earlier pulses that the filter may use. AC coupling at a fifteenth of the pulse rate needs most of them."""

_LEAST_CORRELATION = 0.02
"""Below this, no error bar changes by more than 2%."""

_SIGNIFICANT = 5.0
"""Standard errors. Independent samples pass in under one run in 10⁵."""

_DETECTOR_LAGS = 3
"""Pulses over which the answer of a detector that can resolve them dies away."""

_LEAST_LOSS = 0.05
"""The share of a displacement whose loss is worth telling."""

_LONG_SUM = 100
"""Pulses in a sum whose variance shows whether the detector passes slow changes."""


def autocorrelation(x: np.ndarray, lags: int) -> np.ndarray:
    """r_k = Σ e_i·e_{i+k} / Σ e_i² for k = 0 … lags, with e = x − x̄."""
    e = x - x.mean()
    return np.array([e[k:] @ e[: len(e) - k] for k in range(lags + 1)]) / max(e @ e, 1e-300)


def decorrelating_filter(vacuum: np.ndarray) -> np.ndarray:
    """(1, −a₁, …, −a_p), which turns x_i into x_i − Σ a_k·x_{i−k}: what the earlier pulses do not predict.

    The a_k solve the Yule–Walker equations of the vacuum, whose pulses are known to be independent. On the signal they
    would remove a displacement. The filter looks only back, as the detector does, and p has the least BIC.
    """
    r = autocorrelation(vacuum, min(_MOST_LAGS, len(vacuum) // 10))
    lags = np.arange(len(r) - 1)
    toeplitz = r[np.abs(lags[:, None] - lags)]
    fits = [np.zeros(0), *(np.linalg.lstsq(toeplitz[:p, :p], r[1 : p + 1], rcond=None)[0] for p in lags + 1)]
    left = np.maximum([1 - a @ r[1 : len(a) + 1] for a in fits], 1e-300)
    return np.r_[1, -fits[int(np.argmin(len(vacuum) * np.log(left) + np.arange(len(fits)) * math.log(len(vacuum))))]]


def loses_slow_changes(vacuum: np.ndarray, taps: np.ndarray) -> bool:
    """Whether a displacement that changes slowly comes out too small, given the vacuum and its filter.

    Behind AC coupling, sums of many pulses vary less than those of independent ones. Under a wandering baseline the
    filter itself subtracts the mean of many earlier pulses, so that its later taps add up to less than 0.
    """
    if taps[_DETECTOR_LAGS + 1 :].sum() < -_LEAST_LOSS * abs(taps[: _DETECTOR_LAGS + 1].sum()):
        return True
    sums = vacuum[: len(vacuum) // _LONG_SUM * _LONG_SUM].reshape(-1, _LONG_SUM).sum(axis=1)
    if len(sums) < 10:
        return False
    return bool(sums.var(ddof=1) < _LONG_SUM * vacuum.var() * math.exp(-2 * _LEAST_LOSS - 4 * math.sqrt(2 / len(sums))))


def has_displacement(x: np.ndarray, phi: np.ndarray | None) -> bool:
    """Whether the mean of x is other than 0 at some phases, or else over some stretches of the record."""
    stretches = np.arange(len(x)) // _LONG_SUM
    groups = stretches if phi is None else np.floor(phi % (2 * math.pi) * 2).astype(np.int64)
    counts = np.bincount(groups)
    chi2, dof = (np.bincount(groups, x) ** 2 / np.maximum(counts, 1)).sum() / (x @ x / len(x)), np.count_nonzero(counts)
    return bool(chi2 > dof + _SIGNIFICANT * math.sqrt(2 * dof) + _SIGNIFICANT**2)


class Neighbours:
    """The plain correlation of each value with the next, over a whole recording, gathered block by block."""

    def __init__(self) -> None:
        self._centre, self._last, self._sums = 0.0, np.zeros(0), np.zeros(5)

    def add(self, values: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            self._centre = self._centre if len(self._last) else float(values.mean())  # Against cancellation.
            e = values - self._centre
            joined = np.r_[self._last, e]
            products = joined[1:] * joined[:-1]
            self._sums += len(e), e.sum(), e @ e, products.sum(), products @ products
        self._last = e[-1:]

    def correlation(self) -> tuple[float, float]:
        """Its value, and the standard error that it has for independent values."""
        count, total, squares, products, scatter = self._sums.tolist()
        spread = max(squares - total * total / count, 1e-300)
        return (products - total * total / count) / spread, math.sqrt(scatter) / max(squares, 1e-300)


def neighbour_correlation(x: np.ndarray, phi: np.ndarray | None, may_be_scanned: bool) -> tuple[float, float]:
    """The correlation r of neighbours and its standard error, without the part that a displacement explains.

    With phases, c + A cos φ + B sin φ is removed. In a scan that has none yet, a displacement passes for a
    correlation. One that shows is then measured again on the second differences of x, in which a smooth mean vanishes.
    Their own correlation is c = (7r − 4)/(6 − 8r).
    """
    if len(x) < 10:
        return 0.0, math.inf
    columns = np.array([np.ones_like(x), *(() if phi is None else (np.cos(phi), np.sin(phi)))])
    e = x - np.linalg.lstsq(columns @ columns.T, columns @ x, rcond=1e-10)[0] @ columns
    products, squares = e[1:] * e[:-1], max(e @ e, 1e-300)
    r, error = float(products.sum() / squares), float(np.linalg.norm(products) / squares)
    if phi is not None or not may_be_scanned or r < _SIGNIFICANT * error:
        return r, error
    e = np.diff(x, 2)
    c, kurtosis = autocorrelation(e, 1)[1], np.mean(e**4) / max(np.mean(e**2) ** 2, 1e-300)
    # The error is 1.95/√N for Gaussian noise of one variance, and grows with the kurtosis.
    return float(np.clip((4 + 6 * c) / max(7 + 8 * c, 1e-9), -1, 1)), 2 * math.sqrt(max(kurtosis / 3, 1) / len(x))


def check_independence(whose: str, correlation: float, error: float, remedy: str) -> list[Notice]:
    """If the correlation falls as r^k over k samples, the error of a mean is √((1 + r)/(1 − r)) times the usual."""
    if abs(correlation) < max(_LEAST_CORRELATION, _SIGNIFICANT * error):
        return []
    r = min(max(correlation, -0.999), 0.999)
    message = (
        f"neighbouring samples of the {whose} have a correlation of {correlation:.2f} ± {error:.1g}. They are then "
        "not independent modes. The error bars allow for a correlation that dies away, which changes that of a mean "
        f"by a factor of about {math.sqrt((1 + r) / (1 - r)):.2f}. {remedy}"
    )
    return [Notice("drift", message)]
