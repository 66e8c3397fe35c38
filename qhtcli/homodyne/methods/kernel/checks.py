"""The warnings about a state that reaches further than the analysis does.

`truncation`: past the dimension of the matrix. `too-few-phases`: past what the phases resolve, which biases values.
`unresolved`: the phases, or the efficiency, leave something without any value.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from qhtcli.core.limits import MAX_DIM
from qhtcli.core.notices import Notice
from qhtcli.homodyne.data.averaging.averages import Averager
from qhtcli.homodyne.data.averaging.dimension import Tails, tails
from qhtcli.homodyne.data.averaging.sums import SeparableKernels
from qhtcli.homodyne.data.phase_design import PhaseDesign
from qhtcli.homodyne.data.phase_weights import PhaseWeights
from qhtcli.homodyne.methods.kernel.estimates import KernelEstimates
from qhtcli.physics.quadratures.patterns import PatternFunctions

_SIGNIFICANT = 4
"""Standard errors of a population. One that is truly zero gets there in 3 runs of 100,000."""
_CHANCE = 1e-4
"""That any of the elements which `_coherence` tries seems to differ from zero when none does."""


def check_truncation(averager: Averager, dim: int, efficiency: float, top: int) -> list[Notice]:
    """Warn `truncation` if 1 − Σ_{n<dim} ρ_nn is clearly above zero. `top` is a dimension that holds the state.

    Under loss the detected state is tested too. Its tail is only a lower bound on the true one, but far less noisy.
    """
    for eta, bound in ((efficiency, ""), (1.0, "at least "))[: 1 + (efficiency < 1)]:
        found = tails(averager, dim, eta)
        if found and _has_tail(found, dim):
            message = (
                f"The state reaches past dimension {dim}: {bound}{_population(found, dim)} of its population lies "
                "higher. The elements and observables are right, but the matrix is only a corner of the state. "
                f"Raise --dim, to at most {min(max(math.ceil(top / efficiency), dim + 1), MAX_DIM)}, or leave it out."
            )
            return [Notice("truncation", message)]
    return []


def check_phase_count(averager: Averager, dim: int, is_even: bool, top: int, advice: int) -> list[Notice]:
    """Warn `too-few-phases` if the state has elements whose harmonics the phases confuse with those below `dim`.

    P phases cannot tell e^{idφ} from e^{i(d − 2P)φ}, so an element with n − m = 2P − d leaks into those with
    n − m = −d. That happens to the detected state, so it is tested without the correction for loss. `is_even` says that
    the phases are equally spaced, and `top` is a dimension that holds the detected state. `advice` is the number
    of phases that every method tells the user to record.
    """
    if averager.grid.phase_weights.resolution >= top:
        return []
    count = int(averager.grid.phase_weights.resolution)
    # At equal spacing, harmonic d picks up 2P − d and nothing lower. The two rows before that give notice of it.
    first = max(count, 2 * count - dim - 1) if is_even else count
    if first >= min(top, MAX_DIM) or not (found := tails(averager, first, 1.0)):
        return []
    if _has_tail(found, first):
        evidence = f"{_population(found, count)} of the detected population lies higher"
    elif coherence := _coherence(averager, first):
        evidence = coherence
    else:
        return []
    message = (
        f"These phases resolve a state of dimension {count}, and this one reaches further: {evidence}. Matrix "
        "elements, fidelities and operators can then be biased by more than their error bars; the moments that are "
        f"given are not. Record {advice} equally spaced phases, or random ones."
    )
    return [Notice("too-few-phases", message)]


def _has_tail(found: Tails, dim: int) -> bool:
    return bool(found.population[dim] > _SIGNIFICANT * found.error[dim])


def _population(found: Tails, dim: int) -> str:
    return f"{found.population[dim]:.2g} ± {found.error[dim]:.2g}"


def _coherence(averager: Averager, first: int) -> str | None:
    """Describe the clearest element ρ_nm in row `first` or the next that is not zero, if there is one.

    In a pure state |ρ_nm| = √(ρ_nn·ρ_mm), so it stands out of the noise long before the small population ρ_nn does.
    """
    grid = averager.grid
    patterns = PatternFunctions(first + 2, grid.x)
    harmonics = range(1, int(grid.phase_weights.resolution))
    # Each harmonic has 8 chances: two rows, two parts and two signs.
    threshold = -NormalDist().inv_cdf(_CHANCE / (8 * max(len(harmonics), 1)))
    largest, description = threshold, None
    for d in harmonics:
        if (profile := grid.phase_weights.element_profile(d)) is not None:
            found = averager.plain(SeparableKernels.sharing(profile, patterns.diagonal(d)[-2:], True), is_complex=True)
            scale = np.maximum(found.error.real, found.error.imag)
            # The larger error is safe for a part that the phases make small.
            scores = np.maximum(np.abs(found.value.real), np.abs(found.value.imag)) / scale
            if scores.max() > largest:
                index, largest = int(scores.argmax()), scores.max()
                n = first + index
                description = f"|rho[{n},{n - d}]| is {abs(found.value[index]):.2g} ± {scale[index]:.2g}"
    return description


def check_unresolved(
    design: PhaseDesign, phase_weights: PhaseWeights, found: KernelEstimates, asked: Sequence[str]
) -> list[Notice]:
    """Warn `unresolved` of whatever a kernel result leaves without a value, and say why.

    Data without phases never gives x, p or a, so there only the observables that were `asked` for by name count.
    """
    value = found.best.rho.value
    dim = len(value)
    # Where the phases give the populations, a parity is missing only because no dimension holds the state.
    has_populations = phase_weights.element_profile(0) is not None
    too_bright = [name for name in found.unresolved if has_populations and name.strip().lower() == "parity"]
    missing = [name for name in found.unresolved if name not in too_bright and (design.name != "none" or name in asked)]
    if dim and design.has_gap:
        missing.append("the density matrix")
    elif dim > phase_weights.resolution:
        missing.append(f"the elements with |n − m| ≥ {phase_weights.resolution}")
    notices = []
    if missing:
        remedy = "Record the phases." if design.name == "none" else "Record more phases, spread over the half circle."
        message = f"The phases ({design.summary}) do not determine {', '.join(missing)}; no value is given. {remedy}"
        notices.append(Notice("unresolved", message))
    if too_bright:
        message = (
            "The parity is a sum over all photon numbers, and the state reaches too far for it; no value is given."
        )
        notices.append(Notice("unresolved", message + " For a Gaussian state, use reconstruct --method gaussian."))
    overflowed = np.flatnonzero(np.isnan(value.diagonal()))
    if len(overflowed) and not design.has_gap:
        message = (
            f"From photon number {overflowed[0]} on, the kernels overflow at this efficiency, and no value is given. "
            "Lower --dim, or use --method maxlik."
        )
        notices.append(Notice("unresolved", message))
    return notices
