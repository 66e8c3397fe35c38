"""Where each run of a series lies on its axis: the number in a label, such as pump=20mW, or in a file's name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite
from pathlib import PurePath

from qhtcli.core.errors import QhtError
from qhtcli.views.view import View

BY_NAME = "name"
"""The key that takes the number from the files' names, and not from a label."""

# A comma is a decimal comma, unless it could part thousands as in 1,500.
_LABEL = re.compile(r"([+-]?(?:\d+(?:\.\d*|,(?!\d{3}(?!\d))\d+)?|\.\d+)(?:[eE][+-]?\d+)?)\s*((?:[^\W\d_]|[%°])\D*)?")
# The letters before, a sign, the number (1p5 is 1.5) and the letters after it.
_IN_NAME = re.compile(r"([^\W\d_]*)([+-]?)(\d+(?:[.p]\d+)?(?:e[+-]?\d\d?(?!\d))?)(?=([^\W\d_]*))")
_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12}
_SI_UNITS = ("W", "s", "V", "A", "Hz", "m", "K", "J", "T", "rad")
_USE_LABELS = "Give each run a label when you import it, as in --label pump=20mW, and use --against pump."


@dataclass(frozen=True)
class Axis:
    """What a series runs along. Each list has an item for each run."""

    key: str
    texts: list[str]
    """As shown in a table: the number without its unit, or the label as it is."""
    numbers: list[float] | None = None
    """None if the labels are words, such as the names of crystals."""
    unit: str = ""

    @property
    def title(self) -> str:
        return f"{self.key} ({self.unit})" if self.unit else self.key

    def order(self) -> list[int]:
        """The indices of the runs, by their numbers, or else by their words with 2 before 10."""
        places: Sequence = self.numbers or [_natural(text) for text in self.texts]
        return sorted(range(len(places)), key=places.__getitem__)

    def taken(self, indices: list[int]) -> "Axis":
        numbers = self.numbers and [self.numbers[i] for i in indices]
        return Axis(self.key, [self.texts[i] for i in indices], numbers, self.unit)


def axis_of(views: Sequence[View], key: str) -> Axis:
    """The value of the label `key` in each view, or with `BY_NAME` the one number that differs between their names."""
    if key == BY_NAME:
        return _numeric_axis(key, _numbers_in_names([view.path for view in views]))
    for view in views:
        if key not in view.labels:
            own = f"Its labels are: {', '.join(view.labels)}." if view.labels else "It has no labels."
            raise QhtError(
                f"{view.path} has no label {key!r}. {own} Import its samples with --label {key}=VALUE and analyse "
                "them again, or use --against name for the number in the files' names."
            )
    texts = [view.labels[key] for view in views]
    found = [_LABEL.fullmatch(text.strip().replace("−", "-")) for text in texts]
    values = [(float(each[1].replace(",", ".")), each[2] or "") for each in found if each]
    if len(values) < len(texts) or not all(isfinite(number) for number, _ in values):
        if values:
            _refuse_grouped_digits(views, key)
        return Axis(key, texts)
    return _numeric_axis(key, values)


def _refuse_grouped_digits(views: Sequence[View], key: str) -> None:
    """Among labels that are numbers, 1,500mW is meant as one too. As a word it would come before 20mW."""
    for view in views:
        if re.match(r"\s*[+-]?\d+,\d{3}(?!\d)", text := view.labels[key]):
            raise QhtError(
                f"{view.path} has the label {key}={text}, whose comma may part thousands or decimals. Import its "
                "samples again with the number written as 1500 or 1.5."
            )


def in_natural_order(views: Sequence[View]) -> list[View]:
    """Files whose names differ only in their numbers, sorted by those: a shell lists 100mW before 20mW.

    Any other files stay in the order in which they were given.
    """
    if len({tuple(_natural(view.path)[::2]) for view in views}) > 1:
        return list(views)
    return sorted(views, key=lambda view: _natural(view.path))


def _natural(text: str) -> list[str | float]:
    """Words and numbers in turn, beginning with a word that may be empty."""
    return [float(part) if place % 2 else part for place, part in enumerate(re.split(r"(\d+(?:\.\d+)?)", text))]


def _numeric_axis(key: str, values: list[tuple[float, str]]) -> Axis:
    """Numbers with their units, all in the commonest of those: 500 uW among milliwatts becomes 0.5."""
    units = [unit for _, unit in values]
    # Zero is the same in every unit, and is often written without one.
    used = [unit for number, unit in values if number] or units
    common = max(used, key=used.count)
    powers = _powers_of_ten(set(used))
    if powers is None:
        listed = ", ".join(repr(unit) if unit else "none" for unit in dict.fromkeys(used))
        remedy = _USE_LABELS if key == BY_NAME else "Label every run in the same unit."
        raise QhtError(f"--against {key}: the runs' numbers have different units ({listed}). {remedy}")
    texts = [f"{number * 10.0 ** (powers.get(unit, 0) - powers[common]) + 0.0:.15g}" for number, unit in values]
    return Axis(key, texts, [float(text) for text in texts], common)


def _powers_of_ten(units: set[str]) -> dict[str, int] | None:
    """The power of ten of each unit's prefix, or None unless they are all multiples of one unit."""
    if len(units) == 1:
        return dict.fromkeys(units, 0)
    for base in _SI_UNITS:
        multiples = {prefix + base: power for prefix, power in _PREFIXES.items()}
        if units <= multiples.keys():
            return multiples
    return None


def _numbers_in_names(paths: list[str]) -> list[tuple[float, str]]:
    """The one number that differs between the names, with its unit. Where they are all alike, the folders count."""
    names = [PurePath(path).stem for path in paths]
    if len(paths) > 1 and len(set(names)) == 1:
        names = [PurePath(path).parent.as_posix() for path in paths]
    found = [list(_IN_NAME.finditer(name)) for name in names]
    for path, numbers in zip(paths, found, strict=True):
        if not numbers:
            raise QhtError(f"--against name: there is no number in the name of {path}. {_USE_LABELS}")
        if len(numbers) != len(found[0]):
            raise QhtError(f"--against name: the names {paths[0]} and {path} are not built alike. {_USE_LABELS}")
    places = list(zip(*found, strict=True))
    differing = [place for place in places if len(set(_signed(place))) > 1 or len(places) == 1]
    if len(differing) != 1:
        count = f"{len(differing)} numbers differ" if differing else "no number differs"
        raise QhtError(f"--against name: {count} between names such as {paths[0]} and {paths[-1]}. {_USE_LABELS}")
    if len({each[1] for each in differing[0] if not each[2]}) > 1:
        raise QhtError(
            f"--against name: the letters in front of the number differ, and may stand for a sign. {_USE_LABELS}"
        )
    return _signed(differing[0])


def _signed(place: Sequence[re.Match[str]]) -> list[tuple[float, str]]:
    """The numbers at one place of all the names. A dash is a hyphen, as in run-5, if every name has it after a word."""
    hyphen = all(each[2] == "-" for each in place)
    values = []
    for each in place:
        after_word = each.string[: each.start(2)][-1:].isalnum()
        sign = "" if hyphen and after_word else each[2]
        values.append((float(sign + each[3].replace("p", ".")), each[4]))
    return values
