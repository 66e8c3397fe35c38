"""An ordered map over anything that takes tasks and answers later."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any


def ordered_results(
    submit: Callable[[Any], Any], collect: Callable[[Any], Any], tasks: Iterable[Any], workers: int
) -> Iterator[Any]:
    """`collect(submit(task))` in the order of the tasks. Two tasks a worker are in flight, so memory stays flat."""
    pending: deque[Any] = deque()
    for task in tasks:
        pending.append(submit(task))
        if len(pending) >= 2 * workers:
            yield collect(pending.popleft())
    while pending:
        yield collect(pending.popleft())
