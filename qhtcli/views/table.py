"""A table of rounded numbers, which the terminal and the page each draw in their own way."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from qhtcli.core.rounding import Rounded

Cell = str | Rounded
Row = dict[str, Cell]


@dataclass(frozen=True)
class Table:
    """Rows of cells by their headings, which are those of the first row. The first cell names the row."""

    title: str
    rows: Sequence[Mapping[str, Cell]]
    note: str = ""
    foldable: bool = False
    """Whether the page hides the rows behind the title if they are many."""
    picture: Callable[[int], list[str]] | None = None
    """For the terminal: the lines of a chart that follows the table, in a given width."""

    @property
    def columns(self) -> dict[str, list[Cell]]:
        return {heading: [row.get(heading, "") for row in self.rows] for heading in (self.rows[0] if self.rows else ())}


def error_width(cells: Sequence[Cell]) -> int:
    """The length of the longest error, which sets where the signs ± of a column stand."""
    return max((len(cell.error) for cell in cells if isinstance(cell, Rounded)), default=0)
