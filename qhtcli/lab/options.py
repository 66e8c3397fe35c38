"""The options of `import` that say how a file is to be read."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from qhtcli.core.notices import Notice


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about the files. Whatever is None is to be found in the file itself."""

    x_column: str | None = None
    phase_column: str | None = None
    phase_unit: str | None = None
    """One of "rad", "deg" and "cycles"."""
    phases: tuple[float, ...] | None = None
    """Radians, one for each file or column."""
    phase_averaged: bool = False
    decimal: str | None = None
    """The decimal mark."""
    first_line: int | None = None
    series: str | None = None
    """Whether the samples of one phase run down the "columns" or along the "rows"."""
    monitors: Mapping[str, str] = field(default_factory=dict)
    """The columns of the "piezo" and the "fringe", which stand in for phases. `phase_averaged` is then set."""
    has_phase_file: bool = False
    numeric_header: bool = True
    """Whether a first row of numbers may be a header. In a file of phases, even steps and a lone 0 are data."""
    x_option: str = "--x-column"
    """The option that a message should name for the column of the values."""
    signal_column: str | None = None
    """For a vacuum or dark recording: the signal's --x-column, which is used if the recording has that column too."""
    not_signal: tuple[str, ...] = ()
    """For such a recording: columns that are passed over if it has them, such as the signal's piezo."""
    signal_first_line: int | None = None
    """For such a recording: the signal's --first-line, which is used if settings stand above that line here too."""
    reference_columns: tuple[str, ...] = ()
    """For the signal: the columns of its own files that are the vacuum or the dark noise."""
    heeded: set[tuple[str, object]] = field(default_factory=set, compare=False)
    """The names and values of the options that some reader has had a use for. All copies share this set."""

    def heed(self, *names: str) -> None:
        self.heeded.update((name, getattr(self, name)) for name in names)

    def is_unused(self, name: str) -> bool:
        """Whether the option was given, and none of the files read so far had a use for it."""
        return getattr(self, name) is not None and (name, getattr(self, name)) not in self.heeded

    @property
    def column_names(self) -> list[str]:
        """Every column or array that the user has named for this file."""
        return [name for name in (self.x_column, self.phase_column, *self.monitors.values()) if name is not None]


def unused_option(option: str, reason: str) -> Notice:
    return Notice("unused-option", f"{option} has no effect, since {reason}. Leave it out.")
