"""The main numbers of several files in one table, with a column for each."""

from collections.abc import Sequence

from qhtcli.estimation.result import Result
from qhtcli.report.entry import Entry, labels
from qhtcli.report.quantities import Quantity, elements, observables
from qhtcli.report.table import Row, Table, measured, real_parts
from qhtcli.report.tables import named_merits

PHOTON_NUMBERS = 4


def side_by_side(entries: Sequence[Entry]) -> Table:
    headings = labels(entries)
    rows: list[Row] = []
    for group in zip(*map(_groups, entries), strict=True):
        columns = dict(zip(headings, group, strict=True))
        for name in dict.fromkeys(name for cells in group for name in cells):
            rows.append({"quantity": name, **{heading: cells.get(name, "") for heading, cells in columns.items()}})
    return Table("Side by side", rows)


def _groups(entry: Entry) -> list[Row]:
    """The cells of one column: the facts, the observables, the first photon numbers and the figures of merit."""
    data = entry.data
    head: Row = {
        "method": data.method if isinstance(data, Result) else "samples",
        "samples": f"{data.samples:,}",
        "efficiency": f"{entry.efficiency:g}",
        "phase design": data.phase_design,
        "vacuum variance": f"{data.vacuum_variance:g}",
        "warnings": str(len(data.warnings)),
    }
    if not isinstance(data, Result):
        return [head, {}, {}, {}]
    first = elements(data, None, [(n, n) for n in range(min(len(data.rho.value), PHOTON_NUMBERS))])
    return [head, _cells(observables(data, None)), _cells(first), _cells(named_merits(entry))]


def _cells(quantities: list[Quantity]) -> Row:
    return {each.name: measured(each.estimate) for each in real_parts(quantities)}
