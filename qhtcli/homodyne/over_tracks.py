"""The error of a tracked phase, carried into every error bar of every method.

`track` stores K equally likely histories of the phase ("tracks"). The analysis runs once on each. A value is the mean
of the K values, and its variance is the usual one plus (1 + 1/K) times the variance between them: Rubin's rule for
multiple imputation. The best single track would not do, since it has been fitted to the samples' own noise.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import nan
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice
from qhtcli.core.result import Estimate, Estimates, GaussianFit, MatrixEstimate, NoiseCurve, Result, Settings
from qhtcli.core.samples import Block, PhaseTracks, SampleInfo, Source, require_matching_tracks
from qhtcli.physics.observables import parse_observable
from qhtcli.physics.operators import Matrix, Polynomial

Analysis = Callable[[Sequence[Source], Settings], Result]

_ORIGINS = {
    "mean": "is chosen so that ⟨a⟩ is real and positive",
    "variance": "is chosen so that the least variance lies at 90°",
    "fringe": "is the maximum of the fringe",
}
_DIRECTIONS = {"time": "time", "voltage": "the voltage", "first sweep": "time in the first sweep"}


def over_tracks(sources: Sequence[Source], settings: Settings, analyse: Analysis) -> Result:
    """The result of `analyse`, with the error of the phase if any source was tracked. Others cost nothing extra."""
    _require_tracked(sources, settings)
    tracks = [source.info.tracks for source in sources if source.info.tracks is not None]
    if not tracks:
        return analyse(sources, settings)

    def on_track(number: int, options: Settings) -> Result:
        return analyse([s if s.info.tracks is None else _OnTrack(s, number) for s in sources], options)

    first = on_track(0, settings)
    # The later runs keep the first one's dimension. A bootstrap would come out the same on each, so it is done once.
    later = replace(settings, dim=len(first.rho.value), method=first.method, bootstrap=0 if first.likelihood else None)
    count = min(len(each.deviations) for each in tracks)
    result = _combined([first, *(on_track(number, later) for number in range(1, count))])
    if any(each.modulo_pi for each in tracks):
        result = _without_odd_harmonics(result)
    return replace(result, phase_note=phase_note(tracks), warnings=(*result.warnings, *_check_pooling(sources)))


def between_tracks(values: ArrayLike) -> Any:
    """The variance that the phase adds to the mean of `values`, real and of shape (K, …): (1 + 1/K)·s²."""
    values = np.asarray(values)
    return (1 + 1 / len(values)) * values.var(axis=0, ddof=1)


def phase_note(tracks: Sequence[PhaseTracks]) -> str:
    """What the data cannot fix about these tracked phases, and what was chosen instead."""
    first = tracks[0]
    note = (
        f"The data fixes neither the origin of the phase, which {_ORIGINS[first.origin]}, nor its direction: it is "
        f"taken to {'grow' if first.sign > 0 else 'fall'} with {_DIRECTIONS[first.direction]}, and the opposite gives "
        "the complex conjugate of ρ."
    )
    if any(each.modulo_pi for each in tracks):
        note += (
            " Only the variance shows the scan, so φ is known modulo π: ⟨a⟩ and the elements with odd n − m are "
            "undetermined, and purity and the Wigner function are those of the rest of ρ."
        )
    return note


def _require_tracked(sources: Sequence[Source], settings: Settings) -> None:
    """Point to `track` if samples have a voltage or a fringe but no phases yet."""
    for source in sources:
        require_matching_tracks(source)
        if settings.phase_design != "none" and source.monitors and not source.has_phases:
            held = "a piezo's voltage" if "piezo" in source.monitors else "a fringe"
            raise QhtError(
                f"{source.name} has {held} but no phases yet. Run `qhtcli track` on it, and analyse the file that it "
                "writes. If the state is the same at every phase, give --phase-design none instead."
            )


@dataclass(frozen=True)
class _OnTrack:
    """A tracked `Source`, with the phases of its track `number`."""

    source: Source
    number: int
    has_phases = True
    monitors = ()

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def size(self) -> int:
        return self.source.size

    @property
    def info(self) -> SampleInfo:
        return self.source.info

    def blocks(self, start: int, stop: int) -> Iterator[Block]:
        tracks = self.info.tracks
        assert tracks is not None
        knots, deviations = tracks.knots.astype(float), tracks.deviations[self.number].astype(float)
        for x, phi in self.source.blocks(start, stop):
            yield x, np.interp(np.arange(start, start + len(x), dtype=float), knots, deviations) + phi
            start += len(x)

    def monitor_blocks(self, monitor: str) -> Iterator[np.ndarray]:
        return self.source.monitor_blocks(monitor)


def _combined(runs: list[Result]) -> Result:
    """One result from those of the K tracks. Warnings, tests and the histogram are those of the first track."""
    first = runs[0]
    # A fit has errors from its first run alone. Its mean ρ is a mixture of states, and so a state itself.
    with_errors = 1 if first.likelihood else len(runs)
    best = _estimates([Estimates(run.rho, run.observables) for run in runs], with_errors)
    plain = _estimates([run.plain for run in runs if run.plain], with_errors) if first.plain else None
    merit = _by_name([run.merit for run in runs], with_errors)
    best = best if plain is None else _with_noise_reduction(best, plain)
    return replace(
        first,
        rho=best.rho,
        observables=best.observables,
        plain=plain,
        merit=merit,
        likelihood=first.likelihood and replace(first.likelihood, merit=merit),
        gaussian=first.gaussian and _gaussian([run.gaussian for run in runs if run.gaussian]),
        noise=first.noise and _noise([run.noise for run in runs if run.noise]),
        track_states=np.array([run.rho.value for run in runs]),
    )


def _error(values: ArrayLike, errors: Sequence[Any]) -> Any:
    """√(the mean of the squared `errors` + the variance between the tracks' `values`), or None where they are None."""
    if errors[0] is None:
        return None
    with np.errstate(invalid="ignore", over="ignore"):  # Elements may be undetermined.
        error = np.sqrt(np.mean(np.square(errors), axis=0) + between_tracks(values))
    return error if error.ndim else float(error)


def _estimates(runs: list[Estimates], with_errors: int) -> Estimates:
    values = np.array([run.rho.value for run in runs])
    errors = {
        f"{kind}_{part}": _error(getattr(values, part), [getattr(r.rho, f"{kind}_{part}") for r in runs[:with_errors]])
        for kind in ("error", "subensemble_error")
        for part in ("real", "imag")
    }
    rho = replace(runs[0].rho, value=values.mean(axis=0), **errors)
    return Estimates(rho, _by_name([run.observables for run in runs], with_errors))


def _by_name(runs: list[Mapping[str, Estimate]], with_errors: int) -> dict[str, Estimate]:
    combined = {}
    for name, first in runs[0].items():
        estimates = [run.get(name, Estimate(nan, nan)) for run in runs]
        values = np.array([estimate.value for estimate in estimates])
        is_axis = name in ("min_variance_angle", "max_variance_angle")
        if is_axis:  # 179° and 1° are neighbours.
            values = values[0] + (values - values[0] + np.pi / 2) % np.pi - np.pi / 2
        errors = {
            field: _error(part, [getattr(estimate, field) for estimate in estimates[:with_errors]])
            for kind in ("error", "subensemble_error")
            for field, part in ((kind, values.real), (f"{kind}_imag", values.imag))
        }
        combined[name] = replace(first, value=(values.mean() % np.pi if is_axis else values.mean()).item(), **errors)
    return combined


def _with_noise_reduction(best: Estimates, plain: Estimates) -> Estimates:
    """γ = 1 − var(optimised) / var(plain), with the phase's share in both. Where nothing was added it stays 0."""

    def gamma(old: Any, errors: tuple[Any, Any], plain_errors: tuple[Any, Any]) -> Any:
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            ratio = np.hypot(*errors) / np.hypot(*plain_errors)
            return np.where(np.isfinite(old) & (old != 0) & np.isfinite(ratio), 1 - ratio**2, old)

    rho, observables = best.rho, dict(best.observables)
    if rho.gamma is not None:
        errors = [(each.error_real, each.error_imag) for each in (rho, plain.rho)]
        rho = replace(rho, gamma=gamma(rho.gamma, errors[0], errors[1]))
    for name, estimate in best.observables.items():
        if estimate.gamma is not None:
            pairs = [(each.error, each.error_imag or 0) for each in (estimate, plain.observables[name])]
            observables[name] = replace(estimate, gamma=float(gamma(estimate.gamma, pairs[0], pairs[1])))
    return Estimates(rho, observables)


def _covariance(values: list[np.ndarray], covariances: list[np.ndarray]) -> np.ndarray:
    """Rubin's rule for K vectors and the covariance matrix of each."""
    return np.mean(covariances, axis=0) + (1 + 1 / len(values)) * np.cov(values, rowvar=False)


def _gaussian(fits: list[GaussianFit]) -> GaussianFit:
    parameters = [np.append(fit.mean, fit.covariance[np.triu_indices(2)]) for fit in fits]
    return replace(
        fits[0],
        mean=np.mean([fit.mean for fit in fits], axis=0),
        covariance=np.mean([fit.covariance for fit in fits], axis=0),
        uncertainty=_covariance(parameters, [fit.uncertainty for fit in fits]),
    )


def _noise(curves: list[NoiseCurve]) -> NoiseCurve:
    """The points are combined among the tracks whose ranges of phase are those of the first."""
    first, coefficients = curves[0], [curve.coefficients for curve in curves]
    alike = [curve for curve in curves if curve.phases.shape == first.phases.shape]
    if len(alike) > 1:
        variances = [curve.variances for curve in alike]
        first = replace(
            first,
            phases=np.mean([curve.phases for curve in alike], axis=0),
            variances=np.mean(variances, axis=0),
            errors=_error(variances, [curve.errors for curve in alike]),
        )
    uncertainty = _covariance(coefficients, [curve.uncertainty for curve in curves])
    return replace(first, coefficients=np.mean(coefficients, axis=0), uncertainty=uncertainty)


def _without_odd_harmonics(result: Result) -> Result:
    """Blank what changes when π is added to the phase of some sweeps.

    A fitted ρ must stay a state, so its odd elements become 0 with no error: that is its average over φ and φ + π.
    So does the mean of a Gaussian fit.
    """
    odd_names = [name for name in result.observables if _is_odd(name, result.settings)]
    levels = np.arange(len(result.rho.value))
    odd = (levels - levels[:, None]) % 2 == 1
    blank = 0 if result.method in ("maxlik", "gaussian") else complex(nan, nan)

    def blanked(rho: MatrixEstimate, observables: Mapping[str, Estimate]) -> Estimates:
        numbers = ("error_real", "error_imag", "subensemble_error_real", "subensemble_error_imag", "gamma", "shift")
        arrays: dict[str, Any] = {
            name: np.where(odd, nan, getattr(rho, name)) for name in numbers if getattr(rho, name) is not None
        }
        rho = replace(rho, value=np.where(odd, blank, rho.value), **arrays)
        return Estimates(rho, {**observables, **{name: _undetermined(observables[name]) for name in odd_names}})

    best = blanked(result.rho, result.observables)
    asked = ", ".join(name for name in odd_names if name in result.settings.observables)
    message = (
        f"the tracked phase is known only modulo π, which leaves undetermined: {asked}. Record an interference "
        "fringe with the samples, and import it with --fringe-column."
    )
    return replace(
        result,
        rho=best.rho,
        observables=best.observables,
        plain=result.plain and blanked(result.plain.rho, result.plain.observables),
        gaussian=result.gaussian and replace(result.gaussian, mean=np.zeros(2)),
        track_states=None if result.track_states is None else np.where(odd, blank, result.track_states),
        warnings=result.warnings + ((Notice("unresolved", message),) if asked else ()),
    )


def _is_odd(name: str, settings: Settings) -> bool:
    """Whether an observable has an odd harmonic of the phase. g2 and a variance, the nonlinear ones, have none."""
    observable = parse_observable(name, settings.arrays.__getitem__)
    operator: Any = observable.operators[0]
    if not isinstance(operator, Polynomial | Matrix):
        return bool(operator.alpha)  # The parity about α.
    return observable.is_linear and any(d % 2 for d in operator.harmonics)


def _undetermined(estimate: Estimate) -> Estimate:
    numbers = ("error", "error_imag", "subensemble_error", "subensemble_error_imag", "gamma", "shift")
    blanks: dict[str, Any] = {name: nan for name in numbers if getattr(estimate, name) is not None}
    return replace(estimate, value=nan if estimate.error_imag is None else complex(nan, nan), **blanks)


def _check_pooling(sources: Sequence[Source]) -> list[Notice]:
    """Files are one data set only if their phases share an origin and a direction."""
    first = sources[0]
    for source in sources[1:]:
        one, other = first.info.tracks, source.info.tracks
        if one is None and other is None:
            continue
        if one is None or other is None:
            cause = "only one was tracked, so their phases need not share an origin"
        elif one.origin != other.origin:
            cause = f"one has the origin of its phase from the {one.origin} and the other from the {other.origin}"
        elif (one.direction, one.sign) != (other.direction, other.sign) or one.direction == "first sweep":
            cause = "the phases need not run in the same direction"
        else:
            continue
        message = (
            f"of {first.name} and {source.name}, {cause}. Pooling them may blur the state by more than its error "
            "bars. Analyse them apart, and compare."
        )
        return [Notice("phase-tracking", message)]
    return []
