"""From calibrated heterodyne shots to a result.

1. Count the shots once, in small cells of the plane (tally.py). A lab's histogram is such a count already.
2. Test them for faults of the apparatus (checks.py).
3. Average the kernels of the moments (moments.py), which also gives the squeezing.
4. Estimate the state by one of the methods (methods.py).

Before all that, `import` has calibrated them on the vacuum (calibration.py).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.limits import MAX_MOMENT_ORDER
from qhtcli.core.mapping import SERIAL, Runner
from qhtcli.core.notices import Notice, distinct
from qhtcli.core.reading import check_repeats, joint_info, names
from qhtcli.core.result import Description, Histogram, Input, MatrixEstimate, Result, Settings, ShotSummary
from qhtcli.core.samples import SampleInfo, Source
from qhtcli.fitting.squeezing import check_least_variance, extreme_variances, squeezing_merit
from qhtcli.heterodyne import plane
from qhtcli.heterodyne.checks import check_record, check_scale, check_uncertainty_relation
from qhtcli.heterodyne.methods import METHODS
from qhtcli.heterodyne.moments import Moments
from qhtcli.heterodyne.tally import digitiser_of, histogram_of, read_tally
from qhtcli.physics.observables import Observable

_SHOWN_ORDER = 4
_PLOT_POINTS, _PLOT_BLUR = 65, 0.15
_USEFUL = 0.1
"""The error up to which a moment of order k counts as measured, in units of ⟨n⟩^{k/2} if that exceeds 1."""


def analyse(
    sources: Sequence[Source], settings: Settings, observables: Sequence[Observable], runner: Runner = SERIAL
) -> Result:
    """Reconstruct the state of the sources, taken as one run, by the method of `settings`."""
    info = joint_info(sources, settings)
    if settings.phase_design != "auto":
        raise OptionError(f"{names(sources)} holds heterodyne shots, which have no phases. Leave out --phase-design.")
    if settings.method not in METHODS:
        runner.say("Heterodyne kernels are unique, so there are no null functions to add. These are the plain ones.")
        settings = replace(settings, method="kernel", family="auto", count=None)
    moments, inputs, notices = _read(sources, info, runner)
    if not check_uncertainty_relation(moments.gaussian):
        notices += check_least_variance(extreme_variances(moments.gaussian)[0], info.efficiency)
    plain = Result(
        method=settings.method,
        efficiency=info.efficiency,
        efficiency_error=info.efficiency_error,
        rho=MatrixEstimate(np.zeros((0, 0), complex), np.zeros((0, 0)), np.zeros((0, 0))),
        observables={each.name: moments.estimate(each) for each in observables},
        merit=squeezing_merit(moments.gaussian),
        settings=settings,
        inputs=inputs,
        labels=info.labels,
        **_shared(moments, sources, notices),
    )
    try:
        return METHODS[settings.method].fit(plain, moments, observables, runner)
    except QhtError as error:
        raise type(error)(f"{names(sources)}: {error}") from None


def describe(sources: Sequence[Source], runner: Runner = SERIAL) -> Description:
    """What the shots look like, and what is wrong with them."""
    info = joint_info(sources, Settings())
    moments, _, notices = _read(sources, info, runner)
    by_phase: dict[str, Any] = {"counts": np.zeros(0, int), "means": np.zeros(0), "variances": np.zeros(0)}
    return Description(phases=None, consistency=None, info=info, **by_phase, **_shared(moments, sources, notices))


def _shared(moments: Moments, sources: Sequence[Source], notices: list[Notice]) -> dict[str, Any]:
    """The fields that a result and a description both have."""
    return {
        "samples": moments.tally.size,
        "vacuum_variance": 0.25,
        "phase_design": "heterodyne",
        "phase_summary": "heterodyne shots of I and Q",
        "histogram": Histogram(np.zeros((0, 0), int), np.zeros(0), 1.0, None, np.zeros(0), np.zeros(0)),
        "warnings": distinct(notices),
        "correlation": moments.widening,
        "shots": _summary(moments, sources),
    }


def _read(
    sources: Sequence[Source], info: SampleInfo, runner: Runner
) -> tuple[Moments, tuple[Input, ...], list[Notice]]:
    tally, digests, marks = read_tally(sources, runner)
    try:
        faults = check_record(tally, "signal")
    except QhtError as error:
        raise QhtError(f"{names(sources)}: {error}") from None
    moments = Moments(tally, info.efficiency, info.efficiency_error, _joint_errors(sources))
    notices = [*info.warnings, *check_repeats(zip((source.name for source in sources), marks, strict=True))]
    step = 0.0 if histogram_of(sources[0]) else np.abs(digitiser_of(sources[0])[:2]).max()
    notices += [*faults, *check_uncertainty_relation(moments.gaussian), *check_scale(moments, step)]
    inputs = tuple(Input(s.name, s.size, digest, s.info.provenance) for s, digest in zip(sources, digests, strict=True))
    return moments, inputs, notices


def _joint_errors(sources: Sequence[Source]) -> np.ndarray:
    """Errors with the mean of the files' covariances. That is right for one vacuum record, and cautious for several."""
    total = sum(source.size for source in sources)
    rows = np.vstack([s.info.heterodyne.errors * math.sqrt(s.size / total) for s in sources if s.info.heterodyne])
    return rows if len(rows) <= 6 else np.ascontiguousarray(np.linalg.qr(rows.view(float), "r")).view(complex)


def _summary(moments: Moments, sources: Sequence[Source]) -> ShotSummary:
    """The Q functions, the low moments, and the first order that this many shots leave unmeasured."""
    about = [source.info.heterodyne for source in sources if source.info.heterodyne]
    signal = [plane.merged(each, _PLOT_BLUR) for each in moments.tally.planes]
    vacua = [each.vacuum for each in about if each.vacuum]
    mean = np.array([moments.tally.mean.real, moments.tally.mean.imag])
    radii = 3.5 * np.sqrt(np.maximum(moments.tally.covariance.diagonal(), 1 / 2))
    low, high = np.minimum(mean - radii, -2.5), np.maximum(mean + radii, 2.5)
    i, q = (low + high)[:, None] / 2 + np.linspace(-0.5, 0.5, _PLOT_POINTS) * (high - low).max()
    blur = max(_PLOT_BLUR, i[1] - i[0], *(0.7 * np.abs(each.lattice[:2]).max() for each in signal + vacua))
    ideal = np.exp(-(i**2 + q[:, None] ** 2) / (1 + 2 * blur**2)) / (np.pi * (1 + 2 * blur**2))
    orders = [(n, order - n) for order in range(1, _SHOWN_ORDER + 1) for n in range(order // 2 + 1)]
    order, needed = _next_order(moments)
    return ShotSummary(
        i=i,
        q=q,
        signal=plane.smoothed_density(signal, i, q, blur),
        vacuum=plane.smoothed_density(vacua, i, q, blur) if vacua else ideal,
        blur=float(blur),
        has_vacuum_record=bool(vacua),
        moments={f"moment:{n},{m}": moments.of(n, m) for n, m in orders},
        next_order=order,
        shots_needed=needed,
        calibration=about[0].description if len({each.description for each in about}) == 1 else "each file's own",
    )


def _next_order(moments: Moments) -> tuple[int, float]:
    """The lowest order that is not yet measured, and the shots that it would take with a vacuum as much longer.

    The kernel K_nm has the variance n!·m! in the vacuum. Few shots miss the tails that make it, so it is the least.
    """
    exact_loss, size = replace(moments, efficiency_error=0), moments.tally.size
    photons = max(moments.of(1, 1).value.real, 1)
    for order in range(1, MAX_MOMENT_ORDER + 1):
        n, m = order // 2, order - order // 2
        found = exact_loss.of(n, m)
        least = math.factorial(n) * math.factorial(m) / moments.efficiency**order / size
        excess = max(found.error**2 + (found.error_imag or 0) ** 2, least) / (_USEFUL**2 * photons**order)
        if excess > 1:
            break
    return order, float(excess * size)
