"""The arguments that `import_files` and `extract` share."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from qhtcli.api.arguments import (
    FilePath,
    checked_labels,
    one_or_more,
    require_choice,
    require_efficiency,
    require_efficiency_error,
)
from qhtcli.api.caller import caller
from qhtcli.core.errors import OptionError
from qhtcli.files.safe_write import is_stream
from qhtcli.lab.conversion import ConversionOptions
from qhtcli.lab.names import natural_order
from qhtcli.lab.phases import PhaseOptions, parse_offset, phase_list
from qhtcli.lab.references import expand_patterns

Files = FilePath | Iterable[FilePath]


def as_text(name: str | int | None) -> str | None:
    """A column's or a channel's name or number."""
    return None if name is None else str(name)


def named_files(option: str, names: Files | None) -> list[Path]:
    """The files of an option such as --vacuum: none, one or several, each of which may be a pattern."""
    return [] if names is None else expand_patterns(one_or_more(option[2:].replace("-", "_"), names), option)


def with_phase_files(paths: Files, phase_file: Files | None) -> tuple[list[Path], list[Path]]:
    """The inputs and their phase files, in pairs. Under a pattern both take natural order."""
    inputs = [Path(path) for path in one_or_more("paths", paths)]
    typed = [] if phase_file is None else one_or_more("phase_file", phase_file)
    phase_files = named_files("--phase-file", typed or None)
    return natural_order(inputs) if len(phase_files) > len(typed) else inputs, phase_files


def phase_options(
    phases: str | Iterable[float | str] | None,
    phase_file: Files | None,
    column: str | int | None,
    unit: str | None,
    sign: int,
    offset: str | float | None,
    **monitors: str | int | None,
) -> PhaseOptions:
    """Check the arguments about phases. `monitors` are the `piezo` and the `fringe` that may stand in for them."""
    named = {kind: str(name) for kind, name in monitors.items() if name is not None}
    require_choice("phase_unit", unit, (None, "rad", "deg", "cycles"))
    require_choice("phase_sign", sign, (1, -1))
    phases = phases if phases is None or isinstance(phases, str) else list(phases)
    listed, averaged = phase_list(phases, unit)
    if phases is not None and phase_file is not None:
        raise OptionError("--phases and --phase-file each give the phases. Give one of them.")
    if named and (listed is not None or phase_file is not None):
        raise OptionError("a piezo's voltage or a fringe takes the place of the phases. Give either, and not both.")
    if named and sign != 1:
        raise OptionError("with a piezo's voltage or a fringe there are no phases yet. Give --phase-sign to `track`.")
    if offset is not None and (averaged or named):
        raise OptionError("--phase-offset is added to the phases, and these samples have none. Leave it out.")
    # Angles that were typed as plain numbers change with their unit.
    typed = [(phase_list(phases, each)[0], parse_offset(offset, each)) for each in ("rad", "deg")]
    turn, averaged = parse_offset(offset, unit), averaged or bool(named)
    return PhaseOptions(listed, averaged, named, as_text(column), unit, sign, turn, typed[0] != typed[1])


def conversion_options(
    phases: PhaseOptions, efficiency: float, efficiency_error: float | None, labels: Mapping[str, object] | None
) -> ConversionOptions:
    require_efficiency(efficiency)
    require_efficiency_error(efficiency_error)
    return ConversionOptions(phases, efficiency, efficiency_error or 0.0, checked_labels(labels), caller().provenance())


def folder_beside(output: Path | None) -> Path | None:
    """The output's folder, where there is room for scratch data of the inputs' size. None means the system's."""
    return None if output is None or is_stream(output) else Path(os.path.realpath(output)).parent
