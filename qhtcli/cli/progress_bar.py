"""A progress bar that appears only once the work has proved long, so that short runs never import rich for it."""

import time
from typing import Any

DELAY = 0.5
"""Seconds before the bar appears."""

REFRESH = 0.1
"""Seconds between redraws."""


class ProgressBar:
    """One line on standard error that shows the current stage, and is erased at the end."""

    def __init__(self) -> None:
        self._due = time.monotonic() + DELAY
        self._display: Any = None
        self._label: str | None = None

    def update(self, label: str, done: int, total: int) -> None:
        if time.monotonic() < self._due:
            return
        if self._display is None:
            self._open()
        (task,) = self._display.task_ids
        if label != self._label:
            self._label = label
            self._display.reset(task, description=label, completed=done, total=total or None)
        self._display.update(task, completed=done, total=total or None, refresh=True)
        self._due = time.monotonic() + REFRESH

    def close(self) -> None:
        if self._display is not None:
            self._display.stop()

    def _open(self) -> None:
        from rich import progress
        from rich.console import Console

        console = Console(stderr=True)
        self._display = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            console=console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            disable=not console.is_interactive,
        )
        self._display.add_task("")
        self._display.start()
