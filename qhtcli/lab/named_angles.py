"""Angles in the names of files and columns, such as `2024-03-01_run7_-22.5deg.csv`."""

import math
import re
from collections.abc import Sequence

from qhtcli.errors import QhtError
from qhtcli.lab.labels import RADIANS_PER, UNITS, tidy

_ANGLE = re.compile(
    r"(?<![0-9])(?P<number>[0-9]+(?:[.,p][0-9]+)?(?:e[+-][0-9]{1,3})?|(?<![^\W_])\.[0-9]+)[ _]?[(\[]?"
    r"(?P<unit>degrees?|degs?|°|mrad|radians?|rads?|pi|π)(?![^\W\d_])(?:/(?P<divisor>[1-9][0-9]{0,3}))?"
)
_BARE_PI = re.compile(r"(?:^|(?<=[=+-]))(?=(?:pi|π)(?:/[0-9]+)?$)")
_PHASE_WORD = r"(?:phase|phi|theta|θ|φ|angle|lo)"
_LARGEST = 40 * math.pi
"""A larger number is a date or a serial number that ran into the angle."""

_WAY_OUT = "Give the phases with --phases, or write the angle as in quad_-22.5deg."


def angles_in(names: Sequence[str]) -> list[float | None]:
    """The angle of each name in radians, or None. The names are read as a set: they settle one another's hyphens."""
    matches = [_find(name) for name in names]
    found = [match for match in matches if match]
    _refuse_split_decimals(found)
    hyphen = _meaning_of_hyphen(found)
    return [_sign(match, hyphen) * _size(match) if match else None for match in matches]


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


def _find(name: str) -> re.Match | None:
    matches = list(_ANGLE.finditer(_spelling(name)))
    if len(matches) > 1:
        matches = [match for match in matches if re.search(rf"(?<![a-z]){_PHASE_WORD}[ _=:+-]*$", _before(match))]
        if len(matches) != 1:
            raise QhtError(f'"{name}" holds more than one angle. Give the phases with --phases.')
    return matches[0] if matches else None


def _size(match: re.Match) -> float:
    number = float(re.sub("[,p]", ".", match["number"]))
    size = number * RADIANS_PER[UNITS[match["unit"]]] / int(match["divisor"] or 1)
    if size > _LARGEST or re.search(r"[0-9][.,]$", _before(match)):
        raise QhtError(f'"{match.string}": it is not clear where the angle "{match[0]}" begins. {_WAY_OUT}')
    return size


def _joined_by_hyphen(match: re.Match) -> bool:
    return bool(re.search(r"[^\W_]-$", _before(match)))


def _meaning_of_hyphen(matches: Sequence[re.Match]) -> int | None:
    """In `quad-30deg` it is a minus beside `quad30deg` or `quad+30deg`, and a joint beside `quad-0deg`."""
    joint = any(
        re.search(r"-[-+]$", _before(match)) or (_joined_by_hyphen(match) and _size(match) == 0) for match in matches
    )
    stems = {_before(match)[-2] for match in matches if _joined_by_hyphen(match)}
    minus = any(re.search(r"[^\W_]\+$", _before(match)) or _before(match)[-1:] in stems for match in matches)
    return None if joint == minus else 1 if joint else -1


def _sign(match: re.Match, hyphen: int | None) -> int:
    before = _before(match)
    if _size(match) == 0:
        return 1
    if re.search(r"(?<![a-z])n$", before) or (_joined_by_hyphen(match) and hyphen is None):
        raise QhtError(
            f'"{match.string}": the "{before[-1]}" before "{match[0]}" may or may not be a minus sign. {_WAY_OUT}'
        )
    if _joined_by_hyphen(match) and hyphen:
        return hyphen
    return -1 if re.search(r"(?:-|(?<![a-z])m|(?:neg|minus)[ _]?)$", before) else 1


def _refuse_split_decimals(matches: Sequence[re.Match]) -> None:
    """`quad_22_5deg` may be 22.5°, or 5° in run 22. Only what looks like digits after a point is suspect."""
    split = [
        (match, int(digits[1]))
        for match in matches
        if match["number"].isdigit() and (digits := re.search(r"(?<![0-9])(?<![0-9]-)([0-9]{1,3})_$", _before(match)))
    ]
    in_degrees = [(match, whole) for match, whole in split if UNITS[match["unit"]] == "deg"]
    suspects = [(match, whole) for match, whole in split if match["unit"].startswith(("rad", "pi")) and _size(match)]
    varies = len({whole for _, whole in in_degrees}) > 1 or len(in_degrees) < len(matches)
    if varies and all(re.fullmatch("[0-9]|00|25|50|75", match["number"]) for match, _ in in_degrees):
        suspects += [(match, whole) for match, whole in in_degrees if whole > 6]
    if suspects:
        match, whole = suspects[0]
        raise QhtError(f'"{match.string}": the angle may be {match[0]} or {whole}.{match[0]}. {_WAY_OUT}')
