"""One way to run many independent tasks: here, on threads, in processes, or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, TypeVar

from cdm_smc.errors import whole_number
from cdm_smc.progress import Progress

Outcome = TypeVar("Outcome")


def workers(jobs: int) -> int:
    return (os.cpu_count() or 1) if jobs == -1 else whole_number("jobs (or -1, for all cores)", jobs, 1, 4096)


def run_all(
    function: Callable[[Any], Outcome],
    tasks: Sequence[Any],
    jobs: int = 1,
    client: Any = None,
    *,
    threads: bool = False,
    progress: str | None = None,
) -> Iterator[Outcome | Exception]:
    """Each task's outcome, in order. A task that fails gives its exception, and the others go on.

    `threads` suits work in the compiled filter, which releases Python's lock and so needs no processes
    to be started. `progress` names a task, and shows a bar.
    """
    count = max(sum(client.nthreads().values()), 1) if client else workers(jobs)
    size = 1 if count == 1 and not client else max(min(len(tasks) // (8 * count), 16), 1)
    groups, work = [tasks[i : i + size] for i in range(0, len(tasks), size)], partial(_attempt, function)
    if client:
        done = _on_cluster(work, groups, client)
    elif count == 1 or len(groups) < 2:
        done = map(work, groups)
    else:
        from joblib import Parallel, delayed

        pool = Parallel(count, prefer="threads" if threads else "processes", return_as="generator", max_nbytes=None)
        done = pool(delayed(work)(group) for group in groups)
    with Progress(len(tasks), progress or "", show=bool(progress)) as bar:
        for outcome in chain.from_iterable(done):
            bar.update()
            yield outcome


def run_or_raise(function: Callable[[Any], Outcome], tasks: Sequence[Any], *args: Any, **options: Any) -> list[Outcome]:
    """As `run_all`, for a study that needs every task."""
    outcomes = []
    for outcome in run_all(function, tasks, *args, **options):
        if isinstance(outcome, Exception):
            raise outcome
        outcomes.append(outcome)
    return outcomes


def _attempt(function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
    outcomes = []
    for task in tasks:
        try:
            outcomes.append(function(task))
        except Exception as error:
            outcomes.append(error)
    return outcomes


def _on_cluster(work: Callable[[Any], list[Any]], groups: list[Any], client: Any) -> Iterator[list[Any]]:
    """Dask runs a task again when its worker dies. Only one that kills several workers is given up."""
    from distributed import KilledWorker

    futures = client.map(_run_packed, [_Packed(work, group) for group in groups], pure=False)
    try:
        for future, group in zip(futures, groups, strict=True):
            try:
                yield future.result()
            except KilledWorker as error:
                yield [error] * len(group)
            future.release()
    finally:
        client.cancel(futures)


class _Packed:
    """Dask would look for tasks and keys inside a bare list."""

    def __init__(self, work: Callable[[Any], list[Any]], group: Any) -> None:
        self.work, self.group = work, group


def _run_packed(packed: _Packed) -> list[Any]:
    return packed.work(packed.group)
