"""From a lab's I and Q to shots whose vacuum is round, centred, and has ⟨|z|²⟩ = 1.

A real mixer gives I′ = G·I + I₀ and Q′ = g·G·(Q·cos ε + I·sin ε) + Q₀. The vacuum's mean and covariance are five
numbers, and fix the five G, g, ε, I₀ and Q₀. The phase stays that of I.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice
from qhtcli.core.result import Estimate
from qhtcli.core.samples import PlaneCounts
from qhtcli.heterodyne import plane
from qhtcli.heterodyne.checks import check_record, gaussian_misfit
from qhtcli.heterodyne.moments import Moments, whitening
from qhtcli.heterodyne.tally import Tally
from qhtcli.physics.merit import square_root

_SHORT_VACUUM = 1000
"""With fewer shots, errors that are carried to first order begin to mislead."""
_MOST_ELLIPTIC = 0.1
"""A mixer is seldom further out of balance. An amplifier that favours one quadrature is."""
_PLOTTED_STEP = 0.2

_SHIFTS = np.array([[0, 0, 1], [0, 0, 1j], [1, 0, 0], [2j, 0, 0], [0, 1j, 0]])
"""The maps by which a small change of the vacuum's ⟨I⟩, ⟨Q⟩, V_II, V_IQ and V_QQ moves each calibrated shot."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """The `map` from the lab's values to calibrated shots. `errors` and `vacuum` are as in `Heterodyne`."""

    map: np.ndarray
    description: str
    errors: np.ndarray = field(default_factory=lambda: np.zeros((0, 3), complex))
    vacuum: PlaneCounts | None = None
    notices: tuple[Notice, ...] = ()
    figures: dict[str, Estimate] = field(default_factory=dict)
    """Of the vacuum in the lab's units: the offset, the deviation of I, the imbalance g − 1 and the skew ε."""

    def turned(self, sign: int, angle: float) -> "Calibration":
        """With the plane mirrored if `sign` is −1, and then turned: each phase φ becomes sign·φ + angle."""
        turn = np.exp(1j * angle) * np.array([1, 1j * sign, 0])
        errors = plane.apply(turn, plane.compose(self.errors, plane.inverse(turn)))
        vacuum = self.vacuum and plane.moved(self.vacuum, turn)
        return replace(self, map=plane.compose(turn, self.map), errors=errors, vacuum=vacuum)


def declared(variance: float) -> Calibration:
    """For a round and centred vacuum in which I has this variance, taken as exact."""
    return Calibration(plane.IDENTITY / math.sqrt(2 * variance), f"I has the declared vacuum variance {variance:g}")


def from_vacuum(name: str, raw: Tally) -> Calibration:
    """The calibration that this record with the signal off gives. `name` stands for it in messages."""
    try:
        map_ = whitening(raw)
    except QhtError as error:
        raise QhtError(f"{name} cannot give the scale: {error}") from None
    tally = raw.moved(map_)
    uncertainty = Moments(tally).gaussian.uncertainty
    figures = _figures(plane.inverse(map_), uncertainty)
    imbalance, skew = figures["imbalance"], figures["skew"]
    percent = Estimate(100 * imbalance.value, 100 * imbalance.error)
    degrees = Estimate(math.degrees(skew.value.real), math.degrees(skew.error))
    description = (
        f"on {tally.size:,} shots of the vacuum, in which I has the standard deviation {figures['deviation']!r} and "
        f"the offset is {figures['offset']!r}. The gain of Q was off by {percent!r} %, and its phase by {degrees!r}°, "
        "which is corrected"
    )
    messages = []
    if tally.size < _SHORT_VACUUM:
        messages.append(f"has only {tally.size:,} shots. The error bars include that, but roughly. Record more.")
    ellipticity = np.linalg.cond(plane.as_matrix(map_)[:2, :2]) - 1
    if ellipticity > _MOST_ELLIPTIC + 3 * math.hypot(imbalance.error, skew.error):
        messages.append(
            f"is an ellipse whose axes differ by {ellipticity:.0%}, and was made round. That is right if the mixer or "
            "the digitiser is out of balance. If the amplifier is phase-sensitive, it is wrong: import the amplified "
            "quadrature alone, as homodyne data."
        )
    if misfit := gaussian_misfit(tally):
        messages.append(
            f"is not Gaussian: {misfit}. The noise is then not thermal, which biases ρ and the moments past order two. "
            "Look for a saturated amplifier, clipping, spikes or a tone."
        )
    notices = [Notice("calibration", f"The vacuum record {name} {message}") for message in messages]
    notices += check_record(tally, "vacuum")
    errors, vacuum = square_root(uncertainty).T @ _SHIFTS, plane.merged(tally.planes[0], _PLOTTED_STEP)
    return Calibration(map_, description, errors, vacuum, tuple(notices), figures)


def _figures(mixer: np.ndarray, uncertainty: np.ndarray) -> dict[str, Estimate]:
    """What the `mixer`, the inverse of the calibration, does. `uncertainty` is that of the calibrated vacuum."""
    (gain, _, _), (across, along, _), _ = matrix = plane.as_matrix(mixer)
    offset_errors = np.sqrt(np.diag(matrix[:2, :2] @ uncertainty[:2, :2] @ matrix[:2, :2].T))
    (ii, _, both), (_, iq, _), (_, _, qq) = uncertainty[2:, 2:]
    ratio, deviation = math.hypot(across, along) / gain, gain / math.sqrt(2)
    return {
        "offset": Estimate(complex(mixer[2]), *offset_errors.tolist()),
        "deviation": Estimate(deviation, deviation * math.sqrt(ii)),
        "imbalance": Estimate(ratio - 1, ratio * math.sqrt(ii + qq - 2 * both)),
        "skew": Estimate(math.atan2(across, along), 2 * math.sqrt(iq)),
    }
