"""The arguments and the last steps of `import_files` that only heterodyne data has."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from qhtcli.api.caller import caller
from qhtcli.api.converting import folder_beside
from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.notices import Notice
from qhtcli.files.safe_write import is_stream
from qhtcli.files.samples import open_samples
from qhtcli.heterodyne.analysis import describe
from qhtcli.lab.conversion import ConversionOptions
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.shots.columns import Wanted
from qhtcli.lab.shots.importing import ShotFiles, import_shots


def refuse_given(reason: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise OptionError(f"--{name.replace('_', '-')} {reason}")


def shot_files(
    paths: Sequence[Path],
    vacua: Sequence[Path],
    reading: ReadOptions,
    i_column: str | None,
    q_column: str | None,
    vacuum_column: str | None,
    edges: str | tuple[float, float] | None,
) -> ShotFiles:
    """Check what names the columns. By default the vacuum's are those of the signal."""
    if reading.x_column is not None and (i_column or q_column):
        raise OptionError("--x-column and --i-column each name the shots. Give one of them.")
    if q_column is not None and (i_column is None or edges is not None):
        raise OptionError("--q-column goes with --i-column, for single shots. A histogram takes --i-column alone.")
    names = tuple(name for name in (reading.x_column or i_column, q_column) if name is not None)
    reading = replace(reading, x_column=None, phase_averaged=True)
    wanted = Wanted(names, "--i-column NAME", "--i-column and --q-column", reading)
    if vacuum_column is not None:
        names = tuple(_outside_brackets(vacuum_column))
    reading = replace(reading, first_line=None, signal_first_line=reading.first_line)
    of_vacuum = Wanted(names, "--vacuum-column NAME", "--vacuum-column I,Q", reading)
    of_vacuum = replace(of_vacuum, is_borrowed=vacuum_column is None)
    return ShotFiles(paths, wanted, vacua, of_vacuum, None if edges is None else _edges(edges))


def _outside_brackets(text: str) -> list[str]:
    """The one or two names in "I,Q". A comma in an index, as in "raw[0,1]", parts none."""
    places = [n for n, mark in enumerate(text) if mark == "," and text[:n].count("[") == text[:n].count("]")]
    return [text[: places[0]].strip(), text[places[0] + 1 :].strip()] if places else [text]


def _edges(edges: str | tuple[float, float]) -> tuple[float, float]:
    try:
        start, stop = map(float, edges.replace("−", "-").split(":") if isinstance(edges, str) else edges)
    except (TypeError, ValueError):
        start = stop = math.nan
    if not -1e30 < start < stop < 1e30:
        raise OptionError(f"--edges takes the histogram's two outer edges, the lower first, as -5:5. Not {edges!r}.")
    return start, stop


def write_shots(files: ShotFiles, options: ConversionOptions, unused: Callable[[], list[Notice]], path: Path) -> None:
    """Write the sample file, say what was understood, and warn, also of the options that were `unused`."""
    with caller().progress() as progress:
        summary, notices = import_shots(files, options, path, folder_beside(path), progress)
    caller().say(summary)
    # The tests of the signal are not stored, since every analysis makes them again. A pipe cannot be read back.
    if not is_stream(path):
        with suppress(QhtError):  # A few shots can be stored, though not analysed by themselves.
            notices = list(describe([open_samples(path)]).warnings)
    caller().warn([*unused(), *notices])
