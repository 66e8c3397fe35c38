"""What the name of a column says: what it holds, and in which unit."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

RADIANS_PER = {"rad": 1.0, "deg": math.pi / 180, "mrad": 1e-3, "pi": math.pi, "turn": 2 * math.pi}

_SPELLINGS = {
    "rad": "rad rads radian radians рад",
    "deg": "deg degs degree degrees ° град 度",
    "mrad": "mrad",
    "pi": "pi π pirad πrad",
    "turn": "turn turns cycle cycles 2pi 2π",
    "V": "v volt volts",
    "mV": "mv",
    "µV": "uv μv",
}
UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_OTHER_UNITS = {"s", "ms", "us", "μs", "ns", "au", "arb", "unit", "units", "snu", "counts", "lsb"}

_PHASE = {"phi", "phase", "theta", "θ", "φ", "angle", "phis", "phases", "thetas", "angles", "varphi"}
_QUADRATURE = {"x", "q", "quadrature", "quad", "xs", "quadratures", "quads"}
_SIGNAL = {"voltage", "signal", "amplitude", "current", "photocurrent", "value", "values", "data", "vacuum"}
_COUNTER = {"time", "t", "timestamp", "date", "index", "idx", "i", "n", "no", "id", "shot", "pulse", "row"}
_COUNTER_ENDINGS = {"index", "number", "no", "id", "time"}
_FILLERS = {"lo", "local", "oscillator", "homodyne", "measured", "raw", "in", "of", "value", "values", "data", "vals"}

Role = Literal["x", "phase", "signal", "counter", "unknown"]


@dataclass(frozen=True)
class Meaning:
    role: Role
    """A "signal" is a name for measured values that does not say that they are the quadrature."""
    unit: str
    """A value of `UNITS`, or the text in brackets if it is none of them, or nothing."""
    name: str
    """The label in lower case, without its unit and punctuation."""


def tidy(label: str) -> str:
    """The label in ordinary characters: no full-width forms, typographic minus or look-alikes of the degree sign."""
    plain = label.translate({ord("º"): "°", ord("˚"): "°", ord("−"): "-", ord("–"): "-", 0xFEFF: None, 0: None})
    return unicodedata.normalize("NFKC", plain).strip()


@lru_cache(maxsize=1024)
def meaning(label: str, unit: str = "") -> Meaning:
    """Read a label such as "Phase_deg", "LO phase (°)" or "Quadrature [V]", and the unit that was given beside it."""
    text = tidy(label)
    *groups, last = text.split("/")
    if groups and not is_unit(last) and not re.search(r"[(\[]", groups[-1]):
        text = last  # the path of a dataset, not "Phase / deg"
    elif len(groups) > 1:
        text = f"{groups[-1]}/{last}"
    bracket = re.search(r"[(\[]([^()\[\]]*)[)\]]$", text)
    if bracket and bracket.start() and bracket[1].strip().casefold() not in _PHASE:
        text, unit = text[: bracket.start()], bracket[1]
    words = _words(text)
    units = [word for word in words[1:] if word in UNITS]
    words = words[:1] + [word for word in words[1:] if word not in UNITS and word not in _OTHER_UNITS]
    return Meaning(_role(words), _unit(unit) or _unit(" ".join(units)), " ".join(words))


def _words(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=LO)(?=[Pp]hase)", " ", text)
    spaced = re.sub(r"(phase|phi|theta|angle)(?=deg|rad)", r"\1 ", spaced.casefold())
    return re.findall(r"[^\W_]+|°", spaced)


def _unit(text: str) -> str:
    found = {UNITS[word] for word in _words(tidy(text).replace("mV", "mv")) if word in UNITS}
    if found == {"pi", "rad"}:
        return "pi"
    return found.pop() if len(found) == 1 else tidy(text).strip("()[]- ")


def _role(words: list[str]) -> Role:
    core = set(words) - _FILLERS
    if core and core <= _PHASE:
        return "phase"
    if words[:1] and core & _QUADRATURE and core <= _QUADRATURE | _PHASE | _SIGNAL - {"vacuum"}:
        return "phase" if words[-1] in {"phase", "angle"} else "x"  # "quadrature angle" is a phase, "x_theta" is not
    if "noise" in words:  # "shot noise" counts no shots
        return "unknown"
    if words[:1] == ["unnamed"]:  # pandas, for an index that was saved twice
        return "counter"
    if words and not words[-1].isdigit() and (words[0] in _COUNTER or words[-1] in _COUNTER_ENDINGS):
        return "counter"
    return "signal" if words and set(words) <= _SIGNAL | _FILLERS else "unknown"


def is_unit(text: str) -> bool:
    """Whether a cell reads as a unit and nothing else."""
    text = tidy(text)
    words = _words(text.replace("a.u", "au").replace("mV", "mv"))
    known = all(word in UNITS or word in _OTHER_UNITS for word in words)
    return known or bool(re.fullmatch(r"[(\[][^\d]*[)\]]|\D*\bunits?", text, re.IGNORECASE))
