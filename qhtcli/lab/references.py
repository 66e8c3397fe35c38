"""The recordings of the vacuum and of the dark noise, and keeping them apart from the signal's files.

A shell turns `--vacuum vac_*.dat` into `--vacuum vac_1.dat vac_2.dat vac_3.dat`, where all but the first are inputs.
Pooled with the signal they would give a wrong state and no other sign, so inputs that look like them are refused.
"""

import glob
import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice
from qhtcli.core.result import Widening
from qhtcli.files.identity import each_once, identity
from qhtcli.lab.names import natural_order
from qhtcli.lab.tables.table import listing

_WORDS = {
    "--vacuum": r"(?<![a-z])(?:vac(?:uum)?|shot[ _-]?noise|snl)(?![a-z])|vacuum|vakuum",
    "--dark": r"(?<![a-z])(?:dark(?:noise)?|elec(?:tronics?)?[ _-]?noise)(?![a-z])",
}
_WEAK_WORDS = r"(?<![a-z])(?:shot|sn|blocked|noise|ref|reference)(?![a-z])"
"""Words that mark a reference only in a lab whose own reference is named with them."""

_OF_A_STATE = r"sq|sub|plus|\+|photon"
"""`squeezed_vacuum` and `vac+1` are signals."""

_DIFFERENT = 5
"""Standard errors by which two recordings of one noise differ in under one case in a million."""

_STEADY_GAIN = 0.02
"""The share by which the shot noise of a good detector wanders between recordings, about 0.1 dB."""


def expand_patterns(names: Iterable[str | os.PathLike[str]], option: str) -> list[Path]:
    """The files that an option names. A name with *, ? or [ that is no file gives its matches, in natural order."""
    paths: list[Path] = []
    for name in (os.fspath(each) for each in names):
        if os.path.lexists(name) or not re.search(r"[*?[]", name):
            paths.append(Path(name))
        elif matches := glob.glob(os.path.expanduser(name)):
            paths += natural_order(map(Path, matches))
        else:
            raise QhtError(f'{option} "{name}" matches no file. Check the pattern and the current folder.')
    return paths


def folder_files(folder: Path) -> tuple[list[Path], int]:
    """The files with a folder's commonest extension, in natural order, and how many others it has, such as notes."""
    try:
        files = [file for file in folder.iterdir() if file.is_file() and not file.name.startswith((".", "~$"))]
    except OSError as error:
        raise QhtError(f"{folder}: cannot read: {error.strerror}.") from error
    files = natural_order([file for file in files if file.suffix != ".tdms_index"], lambda file: file.name)
    if not files:
        raise QhtError(f"{folder} is a folder without files. Name the files, or the folders that hold them.")
    suffixes = {file: "" if file.suffix[1:].isdigit() else file.suffix.lower() for file in files}
    (usual, count), *_ = Counter(suffixes.values()).most_common()
    return [file for file in files if suffixes[file] == usual], len(files) - count


def name_of(paths: Sequence[Path]) -> str:
    """What stands for a recording's files in messages."""
    return f"{paths[0]} and the other files" if len(paths) > 1 else str(paths[0])


def signal_files(
    inputs: Sequence[Path], vacuum: Sequence[Path], dark: Sequence[Path] = (), others: Sequence[Path] = ()
) -> list[Path]:
    """The inputs, each once, without the files of `vacuum`, `dark` and `others`, which *.csv may match too.

    Inputs that are named as a vacuum or a dark recording is, among others that are not, are refused.
    """
    files = each_once(inputs)
    taken = {*each_once(vacuum), *each_once(dark), *map(identity, others)}
    signal = [path for key, path in files.items() if key not in taken] or list(files.values())[:1]
    if len(files) > 1 and identity(signal[0]) in taken:
        raise QhtError(f"{signal[0]} and all the other inputs are given as references too. Name the signal's files.")
    for option, references in (("--vacuum", vacuum), ("--dark", dark)) if vacuum else ():
        weak = {word for path in references for word in re.findall(_WEAK_WORDS, _spaced(path.name))}
        pattern = "|".join([_WORDS[option], *(rf"(?<![a-z]){word}(?![a-z])" for word in weak)])
        suspects = [path for path, name in zip(signal, _distinctive(signal), strict=True) if _is_named(name, pattern)]
        if 0 < len(suspects) < len(signal):
            raise _more_references(suspects, option, "by name")
    return signal


def check_vacuum_names(vacuum: Sequence[Path]) -> list[Notice]:
    """Warn of a vacuum that is named as a dark recording is. With no light, its noise would give far too large an x."""
    names = {path: _spaced(path.name) for path in vacuum}
    dark = [
        str(path)
        for path, name in names.items()
        if _is_named(name, _WORDS["--dark"]) and not re.search(_WORDS["--vacuum"] + "|port|fringe", name)
    ]
    if not dark:
        return []
    message = (
        f"--vacuum names {listing(dark)}, which seems to be dark noise. The vacuum is recorded with the local "
        "oscillator on and the signal blocked. A recording with no light at all belongs to --dark."
    )
    return [Notice("calibration", message)]


def _spaced(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()


def _distinctive(paths: Sequence[Path]) -> list[str]:
    """The paths without the folders that they all share, whose names say nothing of any one of them."""
    parts = [Path(os.path.abspath(path)).parts for path in paths]
    folders = zip(*(one[:-1] for one in parts), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, folders)))
    return [_spaced("/".join(one[shared:])) for one in parts]


def _is_named(name: str, pattern: str) -> bool:
    return any(re.search(pattern, part) and not re.search(_OF_A_STATE, part) for part in name.split("/"))


def _more_references(suspects: Sequence[Path], option: str, evidence: str) -> QhtError:
    kind = "vacuum" if option == "--vacuum" else "dark"
    look = "looks" if len(suspects) == 1 else "look"
    return QhtError(
        f"{listing([str(path) for path in suspects])} would be read as signal, but {look} "
        f"like {kind} recordings, {evidence}. {option} takes one name, and of a pattern the shell passes the other "
        f'matches as inputs. Repeat {option} for each such file, or write {option}="PATTERN" with the quotes. If they '
        "are signal, rename them or import them by themselves."
    )


@dataclass
class Noise:
    """The count, mean and variance of one file's values, gathered block by block."""

    count: int = 0
    mean: float = 0.0
    variance: float = 0.0

    def add(self, values: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            share, shift = len(values) / (self.count + len(values)), values.mean() - self.mean
            self.variance = (1 - share) * self.variance + share * values.var() + share * (1 - share) * shift * shift
            self.count, self.mean = self.count + len(values), self.mean + share * shift

    def is_like(self, other: "Noise", widening: float = 1.0) -> bool:
        """Whether the two may be one Gaussian noise, whose mean has the error σ/√N and its variance σ²·√(2/N)."""
        error = widening * math.sqrt(1 / self.count + 1 / other.count)
        with np.errstate(all="ignore"):
            gain = abs(np.log(np.divide(self.variance, other.variance)))
            # An offset between two pooled files adds its square to the variance.
            shift = abs(self.mean - other.mean) / np.sqrt(other.variance)
        return bool(
            gain <= _STEADY_GAIN + _DIFFERENT * math.sqrt(2) * error
            and shift <= math.sqrt(_STEADY_GAIN) + _DIFFERENT * error
        )


def refuse_lookalikes(
    signal: Mapping[Path, Noise], references: Mapping[Path, Noise], option: str, has_own_phases: bool
) -> None:
    """Refuse the rest of a pattern whose names hold no telling word, as in `--vacuum b_*.dat`.

    Such inputs are numbered on from a reference and have its noise, while other inputs have not. Where each file
    `has_own_phases`, a signal may well look like the vacuum at one of them, so all of that name must, and the other
    inputs must be named differently.
    """
    for reference, noise in references.items():
        alike = [path for path in signal if _without_numbers(path) == _without_numbers(reference)]
        if has_own_phases and len(alike) == len(signal):
            continue
        for order in (natural_order([*alike, reference]), sorted([*alike, reference])):
            suspects = []
            for path in order[order.index(reference) + 1 :]:
                if path == reference or not signal[path].is_like(noise):
                    break
                suspects.append(path)
            if has_own_phases and len(suspects) < len(alike):
                continue
            rest = [signal[path] for path in signal if path not in suspects]
            if suspects and 2 * sum(not one.is_like(noise) for one in rest) > len(rest):
                raise _more_references(suspects, option, f"being named like {reference} and as noisy")


def _without_numbers(path: Path) -> list[str]:
    """The words of a path. A letter by itself after the first word, as in `ref_a`, counts the files as a digit does."""
    words = re.findall(r"[^\W\d_]+", path.name.casefold())
    return [*re.findall(r"[^\W\d_]+", os.path.abspath(path.parent)), *words[:1], *(w for w in words[1:] if len(w) > 1)]


def check_pooled(references: Mapping[Path, Noise], widening: Widening | None = None) -> list[Notice]:
    """A warning if several files that are pooled as one reference are not one noise. `widening` is the vacuum's."""
    factor = max(widening.mean_factor, widening.variance_factor) if widening else 1.0
    paths = list(references)
    for path in paths[1:]:
        if not (noise := references[path]).is_like(usual := references[paths[0]], factor):
            message = (
                f"{paths[0]} and {path} are pooled as one recording but differ: their means are {usual.mean:.4g} and "
                f"{noise.mean:.4g}, and their variances {usual.variance:.4g} and {noise.variance:.4g}. The error bars "
                "do not cover that. Use only the files that were recorded with the signal's gain and local oscillator."
            )
            return [Notice("calibration", message)]
    return []
