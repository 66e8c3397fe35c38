"""The correlation between neighbouring samples: measuring it, and removing it from a pulse train."""

import math

import numpy as np

from qhtcli.notices import Notice

_MOST_LAGS = 20
"""Earlier pulses that the filter may use. AC coupling at a fifteenth of the pulse rate needs most of them."""

_LEAST_CORRELATION = 0.02
"""Below this, no error bar is wrong by more than 2%."""

_SIGNIFICANT = 5.0
"""Standard errors. Independent samples pass in under one run in 10⁵."""

_LONG_SUM = 250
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


def is_ac_coupled(vacuum: np.ndarray) -> bool:
    """Whether sums of many pulses vary far less than those of independent ones, as behind a high-pass filter."""
    sums = vacuum[: len(vacuum) // _LONG_SUM * _LONG_SUM].reshape(-1, _LONG_SUM).sum(axis=1)
    if len(sums) < 10:
        return False
    return bool(sums.var(ddof=1) < _LONG_SUM * vacuum.var() * math.exp(-0.2 - 4 * math.sqrt(2 / len(sums))))


def neighbour_correlation(x: np.ndarray, phi: np.ndarray | None, has_scan: bool) -> tuple[float, float]:
    """The correlation of neighbours and its standard error, without the part that a displacement explains.

    With phases, c + A cos φ + B sin φ is removed. If the phase may be scanned and is unknown, the second differences of
    x are taken, in which a smooth mean vanishes. Their own correlation is c = (7r − 4)/(6 − 8r).
    """
    if len(x) < 10:
        return 0.0, math.inf
    if phi is None and has_scan:
        e = np.diff(x, 2)
        c = autocorrelation(e, 1)[1]
        # Its error is 1.9/√N for a Gaussian of constant variance, and grows with the kurtosis.
        kurtosis = np.mean(e**4) / max(np.mean(e**2) ** 2, 1e-300)
        return float(np.clip((4 + 6 * c) / max(7 + 8 * c, 1e-9), -1, 1)), 2 * math.sqrt(max(kurtosis / 3, 1) / len(x))
    columns = np.array([np.ones_like(x), *(() if phi is None else (np.cos(phi), np.sin(phi)))])
    e = x - np.linalg.lstsq(columns @ columns.T, columns @ x, rcond=1e-10)[0] @ columns
    products, squares = e[1:] * e[:-1], max(e @ e, 1e-300)
    return float(products.sum() / squares), float(np.linalg.norm(products) / squares)


def check_independence(whose: str, correlation: float, error: float, remedy: str) -> list[Notice]:
    """If the correlation falls as r^k over k samples, the error of a mean is √((1 + r)/(1 − r)) times the usual."""
    if abs(correlation) < max(_LEAST_CORRELATION, _SIGNIFICANT * error):
        return []
    size = min(abs(correlation), 0.999)
    message = (
        f"neighbouring samples of the {whose} have a correlation of {correlation:.2f} ± {error:.1g}, but every error bar "
        f"takes them as independent, and may be wrong by a factor of {math.sqrt((1 + size) / (1 - size)):.2f}. {remedy}"
    )
    return [Notice("drift", message)]
