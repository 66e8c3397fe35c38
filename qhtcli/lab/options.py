"""The options of `import` that say how a file is to be read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about the files. Whatever is None is to be found in the file itself."""

    x_column: str | None = None
    phase_column: str | None = None
    phase_unit: str | None = None
    """Either "rad" or "deg"."""
    phases: tuple[float, ...] | None = None
    """Radians, one for each file or column."""
    phase_averaged: bool = False
    decimal: str | None = None
    """The decimal mark."""
    first_line: int | None = None
    series: str | None = None
    """Whether the samples of one phase run down the "columns" or along the "rows"."""
    is_vacuum: bool = False
    signal_column: str | None = None
    """For a vacuum recording: the signal's --x-column, which is used if the recording has such a column too."""

    @property
    def x_option(self) -> str:
        """The option that a message should name for the column of the values."""
        return "--vacuum-column" if self.is_vacuum else "--x-column"
