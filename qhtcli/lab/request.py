"""What the user says about the files to import."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Request:
    """The options that bear on reading a file. None leaves a thing to be found in the file."""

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
    """Either "columns" or "rows"."""
    is_vacuum: bool = False
    like_column: str | None = None
    """For a vacuum recording, the signal's --x-column, which applies if the recording has such a column."""

    @property
    def x_option(self) -> str:
        """The option that a message should name for the column of the values."""
        return "--vacuum-column" if self.is_vacuum else "--x-column"
