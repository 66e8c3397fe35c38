"""Finding a column by what the user typed, or by what its name says."""

from collections.abc import Callable, Sequence

from qhtcli.errors import QhtError
from qhtcli.lab.labels import meaning, tidy
from qhtcli.lab.table import Column, Table, counts_up

_LISTED = 12


def listing(words: Sequence[str]) -> str:
    more = f" and {len(words) - _LISTED:,} more" if len(words) > _LISTED else ""
    return ", ".join(word[:60] for word in words[:_LISTED]) + more


def title(table: Table, column: int) -> str:
    """A column as messages name it: `column 2 (x)`."""
    label = table.columns[column].label
    return f"column {column + 1} ({label[:60]})" if label else f"column {column + 1}"


def contents(table: Table) -> str:
    """What there is to choose from."""
    if not any(column.label for column in table.columns):
        return f"it has {len(table.columns):,} column{'s' * (len(table.columns) > 1)} without names"
    return "its columns are " + listing([f'{n} "{column.label}"' for n, column in enumerate(table.columns, 1)])


def find_column(file: str, columns: Sequence[Column], name: str) -> int | None:
    """The column that has this name exactly, or else but for letter case, its HDF5 group or its unit."""
    wanted = tidy(name).strip("/")
    tests: list[Callable[[str], bool]] = [
        lambda label: label == wanted,
        lambda label: label.casefold() == wanted.casefold(),
        lambda label: label.casefold().endswith("/" + wanted.casefold()),
        lambda label: "/" not in wanted and meaning(label).name == meaning(wanted).name != "",
    ]
    for test in tests:
        found = [index for index, column in enumerate(columns) if column.label and test(tidy(column.label))]
        if len(found) > 1:
            labels = listing([f'"{columns[index].label}"' for index in found])
            raise QhtError(f'{file}: "{name}" may mean any of {labels}. Give the whole name, or the position.')
        if found:
            return found[0]
    return None


def lookup_column(table: Table, name: str) -> int | None:
    """The column with this name, or at this position from 1."""
    if name.isascii() and name.isdigit() and len(name) < 9 and int(name) <= len(table.columns):
        return int(name) - 1 if int(name) else None
    return find_column(table.name, table.columns, name)


def named_column(table: Table, name: str, option: str) -> int:
    index = lookup_column(table, name)
    if index is None:
        raise QhtError(f'{table.name} has no column "{name}" for {option}: {contents(table)}. Positions count from 1.')
    return index


def usual_column(table: Table, role: str, option: str, taken: int | None) -> int | None:
    """The column with one of the usual names for this role."""
    found = [n for n, column in enumerate(table.columns) if column.meaning.role == role and n != taken]
    if len(found) > 1:
        candidates = listing([title(table, index) for index in found])
        raise QhtError(f"{table.name}: {candidates} could each be the {role} column. Choose one with {option}.")
    return found[0] if found else None


def measured_columns(table: Table) -> list[int]:
    """The columns of numbers that are neither phases, nor a count of the rows, nor the time."""
    numeric = [n for n, column in enumerate(table.columns) if column.numeric and column.meaning.role != "phase"]
    return numeric if len(table.columns) == 1 else [n for n in numeric if not _is_counter(table, n)]


def _is_counter(table: Table, index: int) -> bool:
    column = table.columns[index]
    if column.meaning.role == "counter" and column.meaning.name not in ("i", "n"):  # I may be a current
        return True
    return column.phase is None and counts_up(table.preview(index))
