"""The photon numbers as a bar chart for the terminal."""

import numpy as np

from qhtcli.core.result import MatrixEstimate
from qhtcli.views.one_mode.density_matrix import informative, photon_numbers

HEIGHT = 5
"""Lines of the bar chart of photon numbers, each of which resolves eight steps."""
EIGHTHS = " ▁▂▃▄▅▆▇█"
MARGIN = 7


def bar_chart(rho: MatrixEstimate, width: int) -> list[str]:
    """The photon numbers as bars of characters, in lines no wider than `width`.

    A "?" stands for an element that is undetermined or lost in noise."""
    numbers = photon_numbers(rho)
    values = informative(rho).diagonal().real[numbers]
    room = max(width - MARGIN - 4, 8)
    group = max(-(-len(values) // room), 1)
    values = np.array([values[start : start + group].mean() for start in range(0, len(values), group)])
    if not (values > 0).any():
        return []
    cell = min(room // len(values), 4)
    top = np.nanmax(values)
    lines = [
        (f"{top:.2g} ┤" if row == HEIGHT - 1 else "│").rjust(MARGIN) + _bar_line(values / top, row, cell)
        for row in reversed(range(HEIGHT))
    ]
    lines.append("0 └".rjust(MARGIN) + "─" * cell * len(values))
    lines.append("n  ".rjust(MARGIN) + _axis_numbers(numbers[::group], cell))
    return [line.rstrip() for line in lines]


def _bar_line(heights: np.ndarray, row: int, cell: int) -> str:
    def bar(height: float) -> str:
        if np.isnan(height):
            return " " if row else "?"
        return EIGHTHS[min(max(round(8 * (HEIGHT * height - row)), 0), 8)] * max(cell - 1, 1)

    return "".join(bar(height).ljust(cell) for height in heights)


def _axis_numbers(numbers: range, cell: int) -> str:
    every = next(step for step in (1, 2, 5) if step * cell > len(str(numbers[-1])))
    return "".join(str(n).ljust(every * cell) for n in numbers[::every])
