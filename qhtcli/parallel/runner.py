"""Where the work runs: here, in local processes, or on a Dask cluster."""

import os
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager

from qhtcli.core.errors import OptionError
from qhtcli.core.mapping import Progress, Runner, no_progress
from qhtcli.parallel.blas import one_thread

_SECONDS_PER_WORKER = 0.7
"""The least work that pays for starting a process."""
_MOST_BY_DEFAULT = 8
"""Past this, the one process that merges or writes sets the pace."""


@contextmanager
def open_runner(
    jobs: int | None,
    scheduler: str | None,
    *,
    seconds: float,
    progress: Progress = no_progress,
    paths: Iterable[str | os.PathLike[str]] = (),
) -> Iterator[Runner]:
    """A runner for work that would take about `seconds` on one core, and whose tasks read the files `paths`."""
    if jobs is not None and jobs < 1:
        raise OptionError(f"the number of jobs must be at least 1, not {jobs}.")
    with one_thread():
        if scheduler is not None:
            from qhtcli.parallel.cluster import open_cluster

            with open_cluster(scheduler, paths) as cluster:
                yield Runner(cluster.map, cluster.workers, progress)
        elif (workers := local_workers(jobs, seconds)) > 1:
            from qhtcli.parallel.local import LocalPool

            with closing(LocalPool(workers)) as pool:
                yield Runner(pool.map, workers, progress)
        else:
            yield Runner(progress=progress)


def local_workers(jobs: int | None, seconds: float) -> int:
    """The processes to use: as many as asked for, short of swamping the machine, or as many as the work is worth."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if jobs is not None:
        return min(jobs, 4 * cores)
    return max(1, min(cores, _MOST_BY_DEFAULT, int(seconds / _SECONDS_PER_WORKER)))
