"""Planning a measurement: how many samples to take at each of P equally spaced phases.

prediction.py gives an estimate's variance as Σ_j v_j/(s_j·N), for the shares s_j. With v held fixed that is least at
s_j ∝ √v_j: each phase gets samples in proportion to the kernel's standard deviation there. The null functions then
adapt to the new shares, which changes v, so the two steps alternate.

Several observables are balanced: the plan makes the worst of the ratios (variance)/(its own best variance) least.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qhtcli.core.errors import OptionError
from qhtcli.core.limits import MAX_PLAN_PHASES, MAX_SAMPLES
from qhtcli.core.notices import Notice
from qhtcli.homodyne.planning.targets import SQUEEZING, Light, Target, needed_phases, targets_at
from qhtcli.physics.observables import Observable

_LEAST_SHARE = 0.2
"""Every phase keeps this much of its equal share. It costs little, and saves the rest of ρ and the consistency test."""
_LEAST_AT_PHASE = 30
_LEAST_SAMPLES = 600
"""Every phase gets at least 30 samples, and these minimum counts add up to at least 600. Fewer warn `few-samples`."""
_WORTHWHILE = 0.95
"""A plan that leaves every variance above this share of that at equal shares is not worth the trouble."""
_ROUNDS = 60
"""Alternations between shares and null functions. The variance is then within about 1% of its limit."""
_FIRST_GUESS = 100_000
"""Samples, where their number is sought."""


@dataclass(frozen=True)
class PlannedError:
    """The standard error that `optimize` should give with the plan, and with as many samples shared equally.

    For a complex observable these are the real part's, and the next two the imaginary part's.
    """

    error: float
    error_equal: float
    error_imag: float | None = None
    error_equal_imag: float | None = None
    error_from_efficiency: float | None = None
    """If the efficiency has an error: what that contributes to the errors above, in quadrature."""
    error_from_efficiency_imag: float | None = None

    @property
    def largest(self) -> float:
        return max(self.error, self.error_imag or 0)

    @property
    def time_saved(self) -> float:
        """How many times longer equal shares would take to reach the same error."""
        fixed = math.hypot(self.error_from_efficiency or 0, self.error_from_efficiency_imag or 0) ** 2
        equal = math.hypot(self.error_equal, self.error_equal_imag or 0) ** 2
        return (equal - fixed) / (math.hypot(self.error, self.error_imag or 0) ** 2 - fixed)


@dataclass(frozen=True, eq=False)
class Plan:
    """How many samples to take at each phase, and the errors to expect."""

    phases: np.ndarray
    """(P,) in radians."""
    counts: np.ndarray
    """(P,) whole numbers."""
    observables: Mapping[str, PlannedError]
    efficiency: float = 1.0
    vacuum_variance: float = 0.25
    """The convention of the errors of quadratures and variances: a pilot's own, else 1/4."""
    notes: tuple[str, ...] = ()
    """Remarks in words, such as that planning gains nothing."""
    warnings: tuple[Notice, ...] = ()
    efficiency_error: float = 0.0

    @property
    def samples(self) -> int:
        return int(self.counts.sum())


def make_plan(
    light: Light, observables: Sequence[Observable | str], size: int | None, error: float | None, count: int | None
) -> Plan:
    """The plan for `size` samples, or else for the fewest that bring every error down to `error`.

    observables: a string among them is a key of `merit`. count: P, or None for as many phases as the state needs.
    """
    if size is not None:
        return _Planner(light, observables, count, size).plan(size)
    assert error is not None
    planner = _Planner(light, observables, count, _FIRST_GUESS)
    rough = _size_for(planner.plan(_FIRST_GUESS), error)
    return _Planner(light, observables, count, rough, may_grow=True).plan_for(error)


def _size_for(plan: Plan, error: float) -> int:
    """The samples that would give this error, if all but the efficiency's part of the errors fell as 1/√N."""
    ratio = 0.0
    for name, each in plan.observables.items():
        totals = np.array([each.error, each.error_imag or 0])
        fixed = np.array([each.error_from_efficiency or 0, each.error_from_efficiency_imag or 0]) / error
        if fixed.max() >= 1:
            raise OptionError(
                f"the error of the efficiency alone gives {name} an error of {fixed.max() * error:.3g}, so no number "
                f"of samples reaches {error:g}. Ask for a larger error, or measure the efficiency better."
            )
        ratio = max(ratio, float(np.max(np.sqrt(totals**2 - (fixed * error) ** 2) / np.sqrt(1 - fixed**2))) / error)
    if not ratio < math.sqrt(MAX_SAMPLES / plan.samples):
        raise OptionError(f"an error of {error:g} would need over {MAX_SAMPLES:.0e} samples. Ask for a larger one.")
    return max(math.ceil(plan.samples * ratio**2), _LEAST_SAMPLES)


class _Planner:
    """Plans at one number of phases, which is chosen for about `size` samples unless `count` gives it."""

    def __init__(
        self,
        light: Light,
        observables: Sequence[Observable | str],
        count: int | None,
        size: int,
        may_grow: bool = False,
    ) -> None:
        self._light, self._observables = light, observables
        self._needed, suitable = needed_phases(light, observables, size)
        most = MAX_PLAN_PHASES if may_grow else max(size // _LEAST_AT_PHASE, 3)
        self._count = count or min(suitable, most)
        self._least = max(_LEAST_SAMPLES, _LEAST_AT_PHASE * self._count)
        self._size = max(size, self._least) if may_grow else size

    @cached_property
    def _targets(self) -> list[Target]:
        return targets_at(self._light, self._observables, self._count, self._size)

    def plan_for(self, error: float) -> Plan:
        """More samples carry more null functions, so errors fall a little faster than 1/√N, and N is iterated."""
        plan = self.plan(self._size)
        for attempt in range(12):
            size = max(_size_for(plan, error), self._least)
            if size <= plan.samples and (size > 0.99 * plan.samples or attempt > 3):
                break
            plan = self.plan(math.ceil(1.003 * size) if size > self._least else size)
        if plan.samples > self._least:
            return plan
        note = f"Fewer samples might reach that error, but at {self._count} phases their error bars would not be sound."
        return replace(plan, notes=(*plan.notes, note))

    def plan(self, size: int) -> Plan:
        count, targets = self._count, self._targets
        if size < 2 * count:
            raise OptionError(f"{size} samples cannot be shared among {count} phases. Raise -n, or lower --phases.")
        floor = min(max(_LEAST_SHARE, self._least / size), 1) / count
        equal = _whole_counts(np.full(count, 1 / count), size)
        at_equal = [target.variance(equal) for target in targets]
        if not all(0 < variance.sum() < math.inf for variance in at_equal):
            raise OptionError("one of the observables has no error to plan in this state. Leave it out.")
        own_best = [_best_shares([target], [1.0], size, floor, equal / size) for target in targets]
        shares = own_best[0]
        if len(targets) > 1:
            least = [target.variance(size * own).sum() for target, own in zip(targets, own_best, strict=True)]
            shares = _best_shares(targets, least, size, floor, np.mean(own_best, axis=0))
        counts = _whole_counts(shares, size)
        planned = [target.variance(counts) for target in targets]
        notes = [note for target in targets for note in target.notes]
        if all(new.sum() > _WORTHWHILE * old.sum() for new, old in zip(planned, at_equal, strict=True)):
            counts, planned = equal, at_equal
            why = "with so few samples" if size < 1.5 * self._least else "here"
            notes.insert(0, f"Planning gains nothing {why}: take the same number of samples at every phase.")
        if count < self._needed and not any(target.needs_rho for target in targets):
            notes.append(f"{count} phases do for these figures, but not for the density matrix. Analyse with --dim 0.")
        errors = {
            target.name: _planned_error(target, new, old)
            for target, new, old in zip(targets, planned, at_equal, strict=True)
        }
        if in_decibels := [errors[key].error for key in SQUEEZING if key in errors]:
            notes.append(_vacuum_note(min(in_decibels)))
        phases = np.arange(count) * np.pi / count
        light, warnings = self._light, self._warnings(size)
        if light.pilot and (left_out := light.pilot.efficiency_error) and not light.efficiency_error:
            notes.append(f"The pilot's efficiency has an error. To include it, give --efficiency-error {left_out:.2g}.")
        plan = Plan(phases, counts, errors, light.efficiency, light.vacuum_variance, tuple(notes), tuple(warnings))
        return replace(plan, efficiency_error=light.efficiency_error)

    def _warnings(self, size: int) -> list[Notice]:
        notices = []
        if self._count < self._needed and any(target.needs_rho for target in self._targets):
            message = (
                f"This state needs {self._needed} phases. At {self._count}, fidelities, operators and ρ can be biased "
                "by more than their error bars. Raise --phases or -n, or leave --phases out."
            )
            notices.append(Notice("too-few-phases", message))
        if size < max(_LEAST_SAMPLES / 2, _LEAST_AT_PHASE / 3 * self._count):
            message = (
                f"{size:,} samples at {self._count} phases are too few for sound error bars. Take {self._least:,}."
            )
            notices.append(Notice("few-samples", message))
        return notices


def _planned_error(target: Target, planned: np.ndarray, at_equal: np.ndarray) -> PlannedError:
    """From the statistical variances of the real part, and of the imaginary one if there is one."""
    errors = PlannedError(*np.sqrt(np.array([planned, at_equal]) + target.from_efficiency**2).T.ravel().tolist())
    names = ("error_from_efficiency", "error_from_efficiency_imag") if target.from_efficiency.any() else ()
    return replace(errors, **dict(zip(names, target.from_efficiency.tolist(), strict=False)))


def _vacuum_note(error: float) -> str:
    """N samples of the vacuum fix the shot noise to (10/ln 10)·√(2/N) dB, which adds to the planned `error` in dB."""
    samples = 2 * (10 / math.log(10) / error) ** 2 / (1.1**2 - 1)
    return (
        f"The calibration's error comes on top. To raise the error by only 10%, record about "
        f"{float(f'{samples:.2g}'):,.0f} samples of the vacuum."
    )


def _best_shares(
    targets: Sequence[Target], scales: Sequence[float], size: int, floor: float, shares: np.ndarray
) -> np.ndarray:
    """The shares, none below `floor`, that make the largest variance/scale among the targets least.

    Each round takes s_j ∝ √(Σ_t λ_t·v_tj/scale_t), and then raises the weights λ of the targets that are worst off.
    Halfway, each target chooses its null functions afresh for the shares that it has got.
    """
    weights = np.ones(len(targets))
    for _ in range(2):
        choices: list[Callable[[np.ndarray], np.ndarray]] = [target.choose(size * shares) for target in targets]
        for _ in range(_ROUNDS):
            spreads = np.array([each(shares).sum(axis=0) / scale for each, scale in zip(choices, scales, strict=True)])
            weights *= np.sqrt(spreads @ (1 / shares))
            weights /= weights.sum()
            shares = _with_floor(np.sqrt(weights @ spreads), floor)
    return shares


def _with_floor(wanted: np.ndarray, floor: float) -> np.ndarray:
    """max(c·wanted, floor), with the c that makes the sum 1."""
    descending = np.sort(wanted)[::-1]
    # If the k largest are above the floor, c is what the others leave over their sum. The true c is the least of these.
    left = 1 - floor * np.arange(len(wanted))[::-1]
    return np.maximum(np.min(left / np.cumsum(descending)) * wanted, floor)


def _whole_counts(shares: np.ndarray, size: int) -> np.ndarray:
    """Whole numbers that add up to `size`, each within 1 of its share. The largest remainders are rounded up."""
    exact = shares / shares.sum() * size
    counts = np.floor(exact + 1e-6).astype(np.int64)
    counts[np.argsort(counts - exact, kind="stable")[: size - counts.sum()]] += 1
    return counts
