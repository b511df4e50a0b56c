"""One way to run many independent tasks: here, on threads, in processes, or on a Dask cluster."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import chain
from typing import Any, TypeVar

from cdm_smc.support.errors import Error, whole_number
from cdm_smc.support.progress import Progress
from cdm_smc.support.scripts import with_own_code

Outcome = TypeVar("Outcome")
#: From so many files on, starting processes costs less than reading under Python's lock.
_MANY_FILES = 50


def workers(jobs: int) -> int:
    if jobs != -1:
        return whole_number("jobs (or -1, for all cores)", jobs, 1, 4096)
    import joblib

    return joblib.cpu_count()  # It knows a container's limit.


def _in_threads(filter: type | None, files: int = 0) -> bool:
    """Only the compiled filter releases Python's lock, and so needs no processes to be started."""
    return getattr(filter, "releases_gil", False) and files < _MANY_FILES


@contextmanager
def threaded_map(filter: Any, jobs: int) -> Iterator[Any]:
    """A `map` for work on this process's own objects: over threads, if they would help."""
    if workers(jobs) == 1 or not _in_threads(filter):
        yield map
        return
    with ThreadPoolExecutor(workers(jobs)) as pool:
        yield pool.map


def run_all(
    function: Callable[[Any], Outcome],
    tasks: Sequence[Any],
    jobs: int = 1,
    client: Any = None,
    *,
    filter: Any = None,
    files: bool = False,
    progress: str | None = None,
) -> Iterator[Outcome | Exception]:
    """Each task's outcome, in order. A task that fails gives its exception, and the others go on.

    `filter` is the class that the tasks run, and `files` says whether each reads one. `progress` names a task, and
    shows a bar.
    """
    count = max(sum(client.nthreads().values()), 1) if client else workers(jobs)
    size = 1 if count == 1 and not client else max(min(len(tasks) // (8 * count), 16), 1)
    groups, work = [tasks[i : i + size] for i in range(0, len(tasks), size)], partial(_attempt, function)
    if client:
        done = _on_cluster(work, groups, client)
    elif count == 1 or len(groups) < 2:
        done = map(work, groups)
    elif _in_threads(filter, len(tasks) * files):
        done = _pooled(work, groups, count, "threads")
    else:
        done = _in_processes(work, groups, count)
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


def _pooled(work: Callable[[Any], list[Any]], groups: list[Any], count: int, kind: str) -> Iterator[list[Any]]:
    from joblib import Parallel, delayed

    return Parallel(count, prefer=kind, return_as="generator", max_nbytes=None)(delayed(work)(one) for one in groups)


def _in_processes(work: Callable[[Any], list[Any]], groups: list[Any], count: int) -> Iterator[list[Any]]:
    """A worker that dies takes the pool with it. The next tasks then run alone, so that only the cause is given up."""
    done = 0
    while done < len(groups):
        try:
            for outcomes in _pooled(work, groups[done:], count, "processes"):
                done += 1
                yield outcomes
        except BrokenExecutor:
            for task in chain.from_iterable(groups[done : done + count]):
                try:
                    yield from _pooled(work, [[task]], count, "processes")
                except BrokenExecutor:
                    yield [Error("the process that ran it died, perhaps for lack of memory.")]
            done += count


def _on_cluster(work: Callable[[Any], list[Any]], groups: list[Any], client: Any) -> Iterator[list[Any]]:
    """Dask runs a task again when its worker dies. Only one that kills several workers is given up."""
    from distributed import KilledWorker

    shipped = with_own_code(work)
    # One by one, so that the workers begin at once and no message has all the data.
    futures = [client.submit(_run_packed, _Packed(shipped, group), pure=False) for group in groups]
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

    def __init__(self, work: bytes, group: Any) -> None:
        self.work, self.group = work, group


def _run_packed(packed: _Packed) -> list[Any]:
    return pickle.loads(packed.work)(packed.group)
