"""How the engine is handed parallelism and a progress bar without knowing of either."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
"""Like the built-in `map`: lazy, and in the order of the tasks. Function and tasks must pickle."""

Progress = Callable[[str, int, int], None]
"""Called with a label, the work done so far and the total."""


def no_progress(label: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""


@dataclass(frozen=True)
class Runner:
    """Where tasks run. No result may depend on it."""

    map: Map = map
    workers: int = 1
    progress: Progress = no_progress
    say: Callable[[str], object] = str
    """Takes a remark that is of use only before the work is done. The default drops it."""


SERIAL = Runner()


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
