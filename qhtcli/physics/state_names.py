"""STATE as users type it: `kind:key=value,key=value`. Every kind also takes `loss` and `phase_noise`."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.limits import MAX_PAIR_DIM, MAX_STATE_DIM
from qhtcli.physics.angles import parse_angle
from qhtcli.physics.gaussian import as_gaussian
from qhtcli.physics.states import Cat, Degraded, Fock, Squeezed, State, Thermal, state_from_array

Values = dict[str, str]

_MAX_AMPLITUDE = 1e6
"""|α|, and √nbar. It keeps every sample far inside the limit on |x|."""
_SQUEEZING: dict[str, tuple[float, Callable[[float], float]]] = {
    "nbar": (1e8, lambda nbar: math.asinh(math.sqrt(nbar))),
    "r": (10, float),
    "db": (80, lambda db: db * math.log(10) / 20),
}
"""The ways to give the squeezing, each with its limit and its conversion to r."""
_IMPERFECTIONS = ("loss", "phase_noise")
_PAIRS = {"epr": (tuple(_SQUEEZING), "epr:db=6,loss=0.1"), "split": (("n",), "split:n=1,loss=0.3")}
"""The states of two modes, with the keys that each takes besides `loss`, and an example."""


class PairState(NamedTuple):
    """A two-mode squeezed vacuum, or if it has `photons`, that Fock state after an even beam splitter."""

    r: float
    photons: int | None
    loss: float
    """The share of the light that each mode loses."""


def parse_pair(text: str) -> PairState | None:
    """The state of two modes that `text` names, or None if it names no such kind."""
    kind, _, rest = text.partition(":")
    if (kind := kind.strip().lower()) not in _PAIRS:
        return None
    keys, example = _PAIRS[kind]
    try:
        values = _values(rest, (*keys, "loss"))
        loss = _number({"loss": "0"} | values, "loss", 1)
        if kind == "epr":
            return PairState(_squeezing(values), None, loss)
        return PairState(0, _photons(values, MAX_PAIR_DIM - 1), loss)
    except OptionError as error:
        raise OptionError(f"state {text!r}: {error} An example is {example}") from None


def parse_state(text: str, load: Callable[[str], np.ndarray] | None = None) -> State:
    """The state that `text` names. `load` reads the array of `file:PATH`."""
    kind, _, rest = text.partition(":")
    kind = kind.strip().lower()
    if kind == "file":
        # A path may hold commas, so only imperfections at its end are taken off.
        path, imperfections = re.split(r"((?:,\s*(?:loss|phase_noise)\s*=[^,]*)*)$", rest, maxsplit=1)[:2]
        return _degraded(_from_file(path, load), _values(imperfections[1:], _IMPERFECTIONS))
    if kind in _PAIRS:
        raise OptionError(f"{text!r} is a state of two modes, which only `simulate` takes.")
    if kind not in _KINDS:
        examples = ", ".join(example for _, _, example in _KINDS.values())
        raise OptionError(f"{text!r} is not a state. Write one like {examples} or file:rho.npy.")
    build, keys, example = _KINDS[kind]
    try:
        values = _values(rest, keys + _IMPERFECTIONS)
        return _degraded(build(values), values)
    except OptionError as error:
        raise OptionError(f"state {text!r}: {error} An example is {example}") from None


def _degraded(state: State, values: Values) -> State:
    """The state with its loss and phase noise. A Gaussian one keeps its closed form, and a coherent one stays pure."""
    loss = _number({"loss": "0"} | values, "loss", 1)
    phase_noise = parse_angle(values.get("phase_noise", "0"))
    if phase_noise < 0:
        raise OptionError("phase_noise is a root mean square, such as 2deg, and cannot be negative.")
    if loss and isinstance(state, Squeezed) and not state.r:
        state, loss = Squeezed(state.alpha * math.sqrt(1 - loss)), 0
    elif loss and (gaussian := as_gaussian(state)):
        state, loss = gaussian.after_loss(1 - loss), 0
    return Degraded(state, loss, phase_noise) if loss or phase_noise else state


def _from_file(path: str, load: Callable[[str], np.ndarray] | None) -> State:
    if not path or "\0" in path:
        raise OptionError("the state file: needs a path, as in file:rho.npy.")
    if load is None:
        raise OptionError(f"file:{path} cannot be read here. Pass the array itself.")
    array = load(path)
    try:
        return state_from_array(array)
    except QhtError as error:
        raise QhtError(f"{path}: {error}") from None


def _values(text: str, keys: tuple[str, ...]) -> Values:
    values: Values = {}
    for item in text.split(",") if text.strip() else ():
        key, equals, value = (part.strip().lower() for part in item.partition("="))
        if not equals:
            raise OptionError(f"{item!r} is not of the form key=value.")
        if key not in keys:
            raise OptionError(f"{key!r} is not one of its parameters ({', '.join(keys)}).")
        if key in values:
            raise OptionError(f"{key} is given twice.")
        values[key] = value.replace("−", "-")
    return values


def _required(values: Values, key: str) -> str:
    if key not in values:
        raise OptionError(f"{key} is missing.")
    return values[key]


def _number(values: Values, key: str, limit: float) -> float:
    text = _required(values, key)
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 <= number <= limit:
        raise OptionError(f"{key} must be a number from 0 to {limit:g}, not {text!r}.")
    return number


def _alpha(values: Values) -> complex:
    return parse_alpha(_required(values, "alpha"))


def parse_alpha(text: str) -> complex:
    """A complex amplitude from "1+0.5j" or "1+0.5i"."""
    try:
        alpha = complex(re.sub(r" ?([+-]) ?", r"\1", text).replace("i", "j"))
    except ValueError:
        alpha = complex(math.nan)
    if not math.hypot(alpha.real, alpha.imag) <= _MAX_AMPLITUDE:
        raise OptionError(f"alpha must be a real or complex number of size at most {_MAX_AMPLITUDE:g}, not {text!r}.")
    return alpha


def _squeezed(values: Values) -> State:
    r = _squeezing(values)
    return Squeezed(_alpha({"alpha": "0"} | values), r, parse_angle(values.get("angle", "90deg")))


def _squeezing(values: Values) -> float:
    given = [key for key in _SQUEEZING if key in values]
    if len(given) != 1:
        raise OptionError("give the squeezing as exactly one of nbar, r and db.")
    limit, to_r = _SQUEEZING[given[0]]
    return to_r(_number(values, given[0], limit))


def _photons(values: Values, limit: int) -> int:
    n = _number(values, "n", limit)
    if not n.is_integer():
        raise OptionError(f"n must be a whole number, not {values['n']!r}.")
    return int(n)


def _cat(values: Values) -> State:
    alpha, parity = _alpha(values), values.get("parity", "even")
    if parity not in ("even", "odd"):
        raise OptionError(f"parity must be even or odd, not {parity!r}.")
    if parity == "odd" and abs(alpha) < 1e-100:
        raise OptionError("an odd cat does not exist at alpha=0; its limit is fock:n=1.")
    return Cat(alpha, parity == "odd")


_KINDS: dict[str, tuple[Callable[[Values], State], tuple[str, ...], str]] = {
    "vacuum": (lambda values: Squeezed(), (), "vacuum"),
    "coherent": (lambda values: Squeezed(_alpha(values)), ("alpha",), "coherent:alpha=1+0.5j"),
    "squeezed": (_squeezed, (*_SQUEEZING, "angle", "alpha"), "squeezed:nbar=4,angle=90deg"),
    "fock": (lambda values: Fock(_photons(values, MAX_STATE_DIM - 1)), ("n",), "fock:n=1"),
    "cat": (_cat, ("alpha", "parity"), "cat:alpha=1.73,parity=odd"),
    "thermal": (lambda values: Thermal(_number(values, "nbar", _MAX_AMPLITUDE**2)), ("nbar",), "thermal:nbar=2"),
}
"""Each kind of state: how to build it, the keys that it takes, and an example."""
