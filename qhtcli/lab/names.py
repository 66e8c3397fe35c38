"""What the names of columns and files say.

`meaning` reads a column's role and unit from a label such as "LO phase (°)". `angles_in` reads the angles in names such
as `2024-03-01_run7_-22.5deg.csv`. `natural_order` sorts names as a person would.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, TypeVar

from qhtcli.core.errors import QhtError

RADIANS_PER = {"rad": 1.0, "deg": math.pi / 180, "mrad": 1e-3, "pi": math.pi, "cycles": 2 * math.pi}

HERTZ_PER = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
DECIBELS = re.compile(r"db(?:[mcrw]|fs|[mµμu]?v(?:rms|pk)?)?(?:[ /²^].*)?|decibels?", re.IGNORECASE)

_SPELLINGS = {
    "rad": "rad rads radian radians рад",
    "deg": "deg degs degree degrees ° град 度",
    "mrad": "mrad",
    "pi": "pi π pirad πrad",
    "cycles": "cycle cycles cyc cycl turn turns rev revs revolutions waves 2pi 2π",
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

_ANGLE = re.compile(
    r"(?<![0-9])(?P<number>[0-9]+(?:[.,p][0-9]+)?(?:e[+-][0-9]{1,3})?|(?<![^\W_])\.[0-9]+)[ _]?[(\[]?"
    r"(?P<unit>degrees?|degs?|°|mrad|radians?|rads?|pi|π)(?![^\W\d_])(?:/(?P<divisor>[1-9][0-9]{0,3}))?"
)
_BARE_PI = re.compile(r"(?:^|(?<=[=+-]))(?=(?:pi|π)(?:/[0-9]+)?$)")
_PHASE_WORD = r"(?:phase|phi|theta|θ|φ|angle|lo)"
_LARGEST = 40 * math.pi
"""A larger number is a date or a serial number that ran into the angle."""

_ANGLE_WAY_OUT = "Give the phases with --phases, or write the angle as in quad_-22.5deg."

Item = TypeVar("Item")

_WHOLE = r"(?:(?<![^_= /])-)?[0-9]{1,100}"
_DECIMAL = _WHOLE + r"(?:\.[0-9]+(?![.0-9]*\.[0-9]))?"


@dataclass(frozen=True)
class LabelMeaning:
    """What a column's label says of it."""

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
def meaning(label: str, unit: str = "") -> LabelMeaning:
    """Read a label such as "Phase_deg", "LO phase (°)" or "Quadrature [V]", and the unit that was given beside it."""
    text = re.sub(r"(?<=.)(?:\[[-+\d\s:,.]*\])+$", "", tidy(label))  # An index, as in angles[0], is no unit.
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
    return LabelMeaning(_role(words), _unit(unit) or _unit(" ".join(units)), " ".join(words))


def _words(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=LO)(?=[Pp]hase)", " ", text)
    spaced = re.sub(r"(phase|phi|theta|angle)(?=deg|rad)", r"\1 ", spaced.casefold())
    return re.findall(r"[^\W_]+|°", spaced)


def _unit(text: str) -> str:
    if "hz" in text.lower() or DECIBELS.fullmatch(text.strip("()[] ")):  # V/√Hz and dB V are no volts.
        return tidy(text).strip("()[] ")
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


def angles_in(names: Sequence[str]) -> list[float | None]:
    """The angle of each name in radians, or None. The names are read as a set: they settle one another's hyphens."""
    matches = [_find_angle(name) for name in names]
    found = [match for match in matches if match]
    _refuse_split_decimals(found)
    hyphen = _meaning_of_hyphen(found)
    return [_sign(match, hyphen) * _magnitude(match) if match else None for match in matches]


def has_angle(name: str) -> bool:
    return bool(_ANGLE.search(_spelling(name)))


def without_angle(name: str) -> str:
    """The words of a name besides its angle."""
    return " ".join(re.findall(r"[^\W\d_]+", _ANGLE.sub(" ", _spelling(name))))


def bare_angle(label: str) -> float | None:
    """The number in a label such as "30" or "θ = 0.52", where no unit follows it."""
    prefix = rf"{_PHASE_WORD}[ _=:]*(?:[(\[]?(?:deg|rad)[)\]]?[ _=:]*)?"
    pattern = rf"(?:{prefix})?([+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:e[+-]?[0-9]{{1,2}})?)"
    match = re.fullmatch(pattern, _spelling(label)[:100])
    return float(match[1].replace(",", ".")) if match else None


def _spelling(name: str) -> str:
    return _BARE_PI.sub("1", tidy(name).casefold())


def _before(match: re.Match) -> str:
    return match.string[: match.start()]


def _find_angle(name: str) -> re.Match | None:
    matches = list(_ANGLE.finditer(_spelling(name)))
    if len(matches) > 1:
        matches = [match for match in matches if re.search(rf"(?<![a-z]){_PHASE_WORD}[ _=:+-]*$", _before(match))]
        if len(matches) != 1:
            raise QhtError(f'"{name}" holds more than one angle. Give the phases with --phases.')
    return matches[0] if matches else None


def _magnitude(match: re.Match) -> float:
    number = float(re.sub("[,p]", ".", match["number"]))
    size = number * RADIANS_PER[UNITS[match["unit"]]] / int(match["divisor"] or 1)
    if size > _LARGEST or re.search(r"[0-9][.,]$", _before(match)):
        raise QhtError(f'"{match.string}": it is not clear where the angle "{match[0]}" begins. {_ANGLE_WAY_OUT}')
    return size


def _joined_by_hyphen(match: re.Match) -> bool:
    return bool(re.search(r"[^\W_]-$", _before(match)))


def _meaning_of_hyphen(matches: Sequence[re.Match]) -> int | None:
    """The sign that the hyphen in a name like `quad-30deg` gives, or None if the other names do not settle it.

    Beside `quad30deg` or `quad+30deg` it is a minus, −1. Beside `quad-0deg` or `quad--30deg` it only joins words, +1.
    """
    joint = any(
        re.search(r"-[-+]$", _before(match)) or (_joined_by_hyphen(match) and _magnitude(match) == 0)
        for match in matches
    )
    stems = {_before(match)[-2] for match in matches if _joined_by_hyphen(match)}
    minus = any(re.search(r"[^\W_]\+$", _before(match)) or _before(match)[-1:] in stems for match in matches)
    return None if joint == minus else 1 if joint else -1


def _sign(match: re.Match, hyphen: int | None) -> int:
    before = _before(match)
    if _magnitude(match) == 0:
        return 1
    if re.search(r"(?<![a-z])n$", before) or (_joined_by_hyphen(match) and hyphen is None):
        raise QhtError(
            f'"{match.string}": the "{before[-1]}" before "{match[0]}" may or may not be a minus sign. {_ANGLE_WAY_OUT}'
        )
    if _joined_by_hyphen(match) and hyphen:
        return hyphen
    return -1 if re.search(r"(?:-|(?<![a-z])m|(?:neg|minus)[ _]?)$", before) else 1


def _refuse_split_decimals(matches: Sequence[re.Match]) -> None:
    """Refuse names like `quad_22_5deg`, which may be 22.5°, or 5° in run 22.

    They are suspect only if all the angles look like digits after a point (5, 25, 75), and the number before varies.
    """
    split = [
        (match, int(digits[1]))
        for match in matches
        if match["number"].isdigit() and (digits := re.search(r"(?<![0-9])(?<![0-9]-)([0-9]{1,3})_$", _before(match)))
    ]
    in_degrees = [(match, whole) for match, whole in split if UNITS[match["unit"]] == "deg"]
    suspects = [
        (match, whole) for match, whole in split if match["unit"].startswith(("rad", "pi")) and _magnitude(match)
    ]
    varies = len({whole for _, whole in in_degrees}) > 1 or len(in_degrees) < len(matches)
    if varies and all(re.fullmatch("[0-9]|00|25|50|75", match["number"]) for match, _ in in_degrees):
        suspects += [(match, whole) for match, whole in in_degrees if whole > 6]
    if suspects:
        match, whole = suspects[0]
        raise QhtError(f'"{match.string}": the angle may be {match[0]} or {whole}.{match[0]}. {_ANGLE_WAY_OUT}')


def natural_order(items: Iterable[Item], name: Callable[[Item], str] = str) -> list[Item]:
    """2 before 10, 0.25 before 0.5, and `_-30` before `_0`. Where 1.1 and 1.10 both occur, the point is no decimal."""
    items = sorted(items, key=name)
    decimal_keys = {_sort_key(name(item), _DECIMAL) for item in items}
    number = _DECIMAL if len(decimal_keys) >= len({_sort_key(name(item), _WHOLE) for item in items}) else _WHOLE
    return sorted(items, key=lambda item: _sort_key(name(item), number))


def _sort_key(name: str, number: str) -> tuple[str | float, ...]:
    """Text and numbers in turn. Whole numbers stay `int`: a time stamp has more digits than a float holds."""
    parts = enumerate(re.split(f"({number})", name.casefold()))
    return tuple((float(part) if "." in part else int(part)) if n % 2 else part.rstrip("+") for n, part in parts)
