"""From two detectors' records to a `PairResult`: line up, count, fit the covariance, test, and fit ρ if asked."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.mapping import SERIAL, Runner
from qhtcli.core.notices import Notice, distinct
from qhtcli.core.reading import default_convention, digest_text
from qhtcli.core.result import Estimate, Input, Likelihood, MatrixEstimate, Widening
from qhtcli.fitting.solver import maximise
from qhtcli.physics.correlation import EXCERPT
from qhtcli.two_mode import checks, maxlik, pictures
from qhtcli.two_mode.covariance import CovarianceFit, fit_covariance, with_correlation
from qhtcli.two_mode.figures import Covariance, gaussian_moments, moment_figures
from qhtcli.two_mode.records import RELATIVE_PHASE, Detectors
from qhtcli.two_mode.result import FIGURES, LIMITS, METHODS, SHOWN, PairResult, significance
from qhtcli.two_mode.tally import TURN, joined, read_tally, read_windows, require_two_records

_FEW_PAIRS = 1000
_FROM_THE_STATE = ("log_negativity", "purity")
"""The figures that each method takes from its own state. The others always come from the moments."""


def analyse_pair(
    detectors: Detectors,
    method: str = "gaussian",
    dim: int | None = None,
    bootstrap: int | None = None,
    seed: int = 0,
    runner: Runner = SERIAL,
) -> PairResult:
    """The state of the light that two `detectors` saw. `dim`, `bootstrap` and `seed` are those of the fit of ρ."""
    fits_rho = METHODS[method].fits_rho
    if fits_rho and (names := [each.source.name for each in detectors if each.is_heterodyne]):
        raise QhtError(f"{names[0]} holds heterodyne shots. For two modes, they need --method gaussian.")
    windows = read_windows(detectors)
    excerpt = joined(windows, EXCERPT)
    require_two_records(detectors, excerpt)
    tally = read_tally(detectors, excerpt, fits_rho, runner)
    fit = with_correlation(fit_covariance(tally, excerpt.heterodyne), excerpt)
    histograms = [maxlik.joint_counts(tally, fit, detectors)] if fits_rho else []

    # A track is as far from the best phase as the true phase is, so what it changes is an error, bias included.
    tracks = min((len(each.info.tracks.deviations) for each in detectors if each.info.tracks), default=0)
    for number in range(tracks):
        first, second = (replace(each, track=number) for each in detectors)
        moved = read_tally((first, second), excerpt, fits_rho, runner)
        other = fit_covariance(moved, excerpt.heterodyne)
        histograms += [maxlik.joint_counts(moved, other, detectors)] if fits_rho else []
        change = other.elements - fit.elements
        fit = replace(fit, uncertainty=fit.uncertainty + np.outer(change, change) / tracks)

    about_run = checks.check_run(fit, windows, detectors)
    # A slip makes a mixture of two covariances, which the other tests would only find again.
    has_slipped = any(notice.code == "misaligned" for notice in about_run)
    misfit, about_phases = (1.0, []) if has_slipped else checks.check_consistency(fit)
    sigma = Covariance.before_loss(replace(fit, uncertainty=misfit * fit.uncertainty), detectors)
    merit, about_state = moment_figures(sigma, fit.settings)
    rho, likelihood, about_fit = None, None, list[Notice]()
    if fits_rho:
        rho, likelihood, about_fit = _fit_rho(histograms, detectors, dim, bootstrap, seed, runner)
        merit |= likelihood.merit if likelihood else dict.fromkeys(_FROM_THE_STATE, Estimate(math.nan, math.nan))
    elif not has_slipped and np.isfinite(merit["purity"].value):
        about_fit = checks.check_gaussian(fit)

    is_doubtful = fits_rho and (about_fit or about_phases)  # The negativity of such a ρ proves nothing.
    proofs = {key: each for key, each in merit.items() if not (is_doubtful and key in _FROM_THE_STATE)}
    if not has_slipped and max(significance(proofs).values(), default=SHOWN) < SHOWN:
        about_run = checks.search_for_slips(fit, windows, detectors, runner) or about_run
    if (size := detectors[0].size / fit.correlation.factor(2)) < _FEW_PAIRS:
        message = f"{size:,.0f} independent pairs are too few for true error bars. Record {_FEW_PAIRS:,} or more."
        about_run.append(Notice("few-samples", message))
    infos, correlation = [each.info for each in detectors], fit.correlation
    inherited = [
        Notice(notice.code, f"{each.source.name}: {notice.message}")
        for each in detectors
        for notice in each.info.warnings
    ]
    labels = {**infos[0].labels, **infos[1].labels}  # Those that differ, such as a detector's name, are left out.
    factors = (math.sqrt(correlation.factor(order)) for order in (1, 2))
    return PairResult(
        method=method,
        samples=detectors[0].size,
        merit=merit,
        verdict=_verdict(proofs, about_state + [each for each in about_run if each.code == "misaligned"], detectors),
        gaussian=gaussian_moments(fit, sigma, detectors),
        efficiencies=np.array([info.efficiency for info in infos]),
        vacuum_variance=default_convention(*infos),
        phase_summary=_phase_summary(fit),
        scatter=pictures.scatter(fit, excerpt),
        noise=pictures.joint_noise(fit),
        warnings=distinct([*inherited, *about_run, *about_phases, *about_state, *about_fit]),
        labels={key: text for key, text in labels.items() if infos[0].labels.get(key, text) == text},
        inputs=tuple(
            Input(each.source.name, each.source.size, digest_text(digest), each.info.provenance)
            for each, digest in zip(detectors, tally.digests, strict=True)
        ),
        correlation=Widening(correlation.neighbours, *factors) if correlation else None,
        rho=rho,
        likelihood=likelihood,
    )


def _fit_rho(
    histograms: list[maxlik.JointCounts],
    detectors: Detectors,
    dim: int | None,
    bootstrap: int | None,
    seed: int,
    runner: Runner,
) -> tuple[MatrixEstimate | None, Likelihood | None, list[Notice]]:
    """ρ from the first of the `histograms`. The others are those on the phase tracks."""
    if (resolved := histograms[0].resolved_dimension()) < 2:
        message = (
            "These phases do not determine ρ even for one photon, so it is not fitted. Each detector's phase must vary "
            f"independently of the other's. {RELATIVE_PHASE}"
        )
        return None, None, [Notice("unresolved", message)]
    names = " and ".join(each.source.name for each in detectors)
    found = maxlik.fit_state(histograms[0], names, dim, bootstrap, seed, runner)
    fit, aliasing = found.fit, maxlik.check_phases(found, resolved)
    others = [each.without_outliers(fit.dim) for each in histograms[1:]]
    on_tracks = np.array([maximise(each.model(fit.dim), each.counts, fit).rho for each in others])
    on_tracks = on_tracks.reshape(-1, *fit.rho.shape)
    rho = found.matrix(np.maximum.outer(fit.levels, fit.levels) >= resolved if aliasing else False)
    real, imag = (maxlik.track_error(part(on_tracks - fit.rho)) for part in (np.real, np.imag))
    rho = replace(rho, error_real=np.hypot(rho.error_real, real), error_imag=np.hypot(rho.error_imag, imag))
    likelihood = replace(found.likelihood, merit=maxlik.matrix_figures(fit.rho, found.likelihood, on_tracks))
    return rho, likelihood, found.truncation + aliasing + found.convergence


def _verdict(merit: Mapping[str, Estimate], notices: list[Notice], detectors: Detectors) -> str:
    """The sentence that a report begins with."""
    codes, errors = [notice.code for notice in notices if notice.code != "unresolved"], significance(merit)
    if "misaligned" in codes and (len(codes) > 1 or max(errors.values(), default=0) < SHOWN):
        return "Entanglement cannot be judged, since the two files are out of step: see the warning misaligned."
    if faults := [code for code in codes if code != "misaligned"]:
        return f"Entanglement cannot be judged, since no quantum state fits these data: see the warning {faults[0]}."
    if not errors:
        return "Entanglement cannot be judged, since these data determine no figure that would show it."
    key = max(errors, key=errors.__getitem__)
    (limit, side), label, count = LIMITS[key], FIGURES[key].label, errors[key]
    figure = f"{label if key == 'duan' else f'the {label}'} is {merit[key]}"
    distance = f"{count:.{1 if count < 10 else 0}f} standard errors {side} {limit}"
    if count >= SHOWN:
        corrected = ", after the correction for loss" if any(each.info.efficiency < 1 for each in detectors) else ""
        return f"Entanglement is shown{corrected}: {figure}, which is {distance}."
    nearest = f"only {distance}" if count > 0 else f"not {side} {limit}"
    return f"Entanglement is not shown: at best, {figure}, which is {nearest}. It takes {SHOWN} errors."


def _phase_summary(fit: CovarianceFit) -> str:
    counts = [len(np.unique(places % (TURN // 2))) for places in np.divmod(fit.settings.index, TURN)]
    words = ["continuous phases" if n > TURN // 4 else "one phase" if n == 1 else f"{n} phases" for n in counts]
    first, second = np.where(fit.settings.heterodyne, "heterodyne", words)
    return f"{first} in each mode" if first == second else f"{first} in mode 1, {second} in mode 2"
