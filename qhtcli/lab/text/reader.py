"""A text file as a table, whichever way its series run."""

from qhtcli.lab.lab_file import LabFile
from qhtcli.lab.request import Request
from qhtcli.lab.table import NARROW, Table, runs_along_rows
from qhtcli.lab.text.by_columns import TextTable
from qhtcli.lab.text.by_rows import row_table
from qhtcli.lab.text.cells import decimal_mark
from qhtcli.lab.text.decoding import open_text
from qhtcli.lab.text.dialect import SEPARATORS, is_comment
from qhtcli.lab.text.head import Head, read_head
from qhtcli.limits import MAX_LINE, MAX_PHASES


def text_table(file: LabFile, request: Request) -> Table:
    head = read_head(file, request)
    along_rows = _along_rows(file, head, request)
    comma = (request.decimal or decimal_mark(cell for row in head.rows for cell in row[:100])) == ","
    facts = [
        "gzipped text" if file.is_gzipped else "text",
        f"separated by {SEPARATORS[head.shape.separator]}" if head.shape.width > 1 else "",
        "decimal comma" if comma else "",
        "each line read as a column" if along_rows else "",
        f"samples from line {len(head.above) + 1}",
    ]
    form = ", ".join(filter(None, facts))
    return row_table(file, head, form, request) if along_rows else TextTable(file, head, form, request)


def _along_rows(file: LabFile, head: Head, request: Request) -> bool:
    if request.series:
        return request.series == "rows"
    width = sum(column.numeric for column in head.columns)
    if width > MAX_PHASES or (head.overlong and len(head.rows) == 1):
        return True
    if len(head.rows) == 1 and width > NARROW and head.columns[-1].label == str(width - 1):  # as pandas saves a row
        return True
    if sum(bool(column.label) for column in head.columns) > 1 or len(head.rows) > width:
        return False
    phases = len(request.phases) if request.phases else None
    if width <= NARROW and (len(head.rows) > 1 or request.phase_column or request.x_column):
        return phases == len(head.rows) > 1 and runs_along_rows(str(file), len(head.rows), width, phases, request)
    return runs_along_rows(str(file), _count_rows(file, len(head.above)), width, phases, request)


def _count_rows(file: LabFile, skipped: int) -> int:
    """Only so far as it takes to know that there are more rows than there could be series."""
    count = -skipped
    with open_text(file) as stream:
        while count <= MAX_PHASES and (line := stream.readline(MAX_LINE)):
            count += count < 0 or bool(line.strip() and not is_comment(line))
    return count
