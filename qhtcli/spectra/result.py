"""What `spectrum` and `fit` return. NaN means that there is no value."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qhtcli.core.notices import Notice
from qhtcli.core.result import Estimate, Input, Outcome
from qhtcli.spectra.records import Record
from qhtcli.spectra.tones import Tone

EXTREMES = ("min_variance_db", "max_variance_db", "min_variance_angle")


@dataclass(frozen=True, eq=False)
class Curve:
    """The noise of one signal over the shot noise: `db` and its standard `error` in each bin. `phase` is in radians."""

    name: str
    db: np.ndarray
    error: np.ndarray
    phase: float | None = None


@dataclass(frozen=True, eq=False)
class Band:
    """The figures from the powers summed between `start` and `stop`, in hertz. Both are None at zero span."""

    curves: tuple[Estimate, ...]
    """Decibels over the shot noise, for each curve."""
    course: tuple[np.ndarray, ...]
    """The same in each stretch of each curve's recording, in order."""
    start: float | None = None
    stop: float | None = None
    merit: Mapping[str, Estimate] | None = None
    """With three phases or more: the least and the greatest variance, and the angle of the least."""
    clearance_db: float | None = None
    """How far the vacuum lies above the dark noise, if that was recorded."""


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(Outcome):
    """Noise over the shot noise against frequency, (signal − dark)/(vacuum − dark), as `qhtcli.spectrum` returns it.

    Attributes:
        frequencies: those of the bins, in hertz. Empty at zero span.
        curves: one for each phase or file, with its `name`, its `phase`, and the arrays `db` and `error`.
        bands: one for each band that was asked for, with an `Estimate` for each of the `curves`, and their `merit`.
        tones: the narrow peaks, each with its `frequency` and the bins that it spoils, from `start` to `stop`.
        extremes: with three phases, the values and the errors, of shape (2, bins), of "min_variance_db",
            "max_variance_db" and "min_variance_angle". Else None.
        clearance_db: the vacuum over the dark noise in each bin, or None.
        signals, vacuum, dark: the power spectra that the curves came from.
        is_table: whether they were an analyser's, whose noise is known only from their scatter.
        source: what the recordings were, in words.

    Example:
        >>> vacuum, signal = np.random.default_rng(1).normal(size=(2, 50_000)) * [[1], [2]]
        >>> np.save("vacuum.npy", vacuum), np.save("signal.npy", signal)
        (None, None)
        >>> found = qhtcli.spectrum("signal.npy", vacuum="vacuum.npy", sample_rate="1MHz", resolution="10kHz")
        >>> len(found.frequencies), round(found.curves[0].db.mean())
        (49, 6)
    """

    kind = "spectrum"

    frequencies: np.ndarray
    curves: tuple[Curve, ...]
    bands: tuple[Band, ...]
    tones: tuple[Tone, ...]
    signals: tuple[Record, ...]
    vacuum: Record
    warnings: tuple[Notice, ...]
    dark: Record | None = None
    extremes: Mapping[str, np.ndarray] | None = None
    clearance_db: np.ndarray | None = None
    is_table: bool = False
    source: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    inputs: tuple[Input, ...] = ()
    provenance: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class FittedCurve:
    """The points of one curve that were fitted, and the model at each. All but `frequencies` are in decibels."""

    name: str
    pump: float
    """In a series, in the unit of its label. Else the fitted pump ratio."""
    frequencies: np.ndarray
    db: np.ndarray
    error: np.ndarray
    model: np.ndarray
    residuals: np.ndarray
    """Data less model, in standard errors."""
    phase: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class ModelFit(Outcome):
    """The model of a parametric oscillator that fits spectra or results, as `qhtcli.fit` returns it.

    Attributes:
        model: its name, "opo".
        parameters: an `Estimate` of those that apply of "efficiency", "phase_noise" (radians rms), "half_width"
            (hertz), "pump_ratio" and "threshold" (in `pump_unit`). One that was held fixed has the error 0.
        chi2, dof: how well it fits.
        squeezing: the model's least variance in decibels at `frequency` and the strongest pump: "as_fitted",
            "without_loss" and "without_phase_noise".
        curves: the points that were fitted, and the model at each.
        phase_noise_limit: the upper end of its 95% interval, if the phase noise cannot be told from zero. Else None.
        pump_curves: for data at one frequency, the pump's power and the model's least and greatest variance in dB,
            of shape (3, 200).
        notes: what a reader of the numbers must know.

    Example:
        >>> state = "squeezed:db=6,loss=0.2"
        >>> result = qhtcli.reconstruct(qhtcli.simulate(state, 50_000, seed=1), dim=0)
        >>> round(qhtcli.fit("opo:phase_noise=0", result).parameters["efficiency"].value, 1)
        0.8
    """

    kind = "fit"

    model: str
    parameters: Mapping[str, Estimate]
    chi2: float
    dof: int
    squeezing: Mapping[str, Estimate]
    frequency: float
    curves: tuple[FittedCurve, ...]
    warnings: tuple[Notice, ...]
    phase_noise_limit: float | None = None
    pump_curves: np.ndarray | None = None
    pump_unit: str = ""
    notes: tuple[str, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    inputs: tuple[Input, ...] = ()
    provenance: Mapping[str, Any] = field(default_factory=dict)
