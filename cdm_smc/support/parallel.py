"""Runs many independent tasks: one after the other, on threads, in processes, or on a Dask cluster.

Tasks travel in small batches. When a worker dies, the tasks of its batch run again one by one, so that only the task
that kills workers is lost.
"""

import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from itertools import chain
from typing import Any, TypeVar

from cdm_smc.support.errors import Error, whole_number
from cdm_smc.support.progress import Progress
from cdm_smc.support.scripts import pickle_with_scripts

T = TypeVar("T")
#: A function from a batch of tasks to their results or exceptions.
_RunBatch = Callable[[Sequence[Any]], list[Any]]

#: From this many files on, starting processes costs less than reading the files under the GIL.
_MANY_FILES = 50
_MAX_BATCH = 16
_WORKER_DIED = "the process that ran it died, perhaps for lack of memory."


def workers(jobs: int) -> int:
    """Check the option `jobs`, and return the number of workers. -1 means all cores."""
    if jobs != -1:
        return whole_number("jobs (or -1, for all cores)", jobs, 1, 4096)
    import joblib

    return joblib.cpu_count()  # It respects a container's limit.


@contextmanager
def threaded_map(filter: Any, jobs: int) -> Iterator[Any]:
    """Yield a `map` for work that must stay in this process. It uses threads if the filter gains from them."""
    if workers(jobs) == 1 or not _threads_suffice(filter):
        yield map
        return
    with ThreadPoolExecutor(workers(jobs)) as pool:
        yield pool.map


def run_all(
    function: Callable[[Any], T],
    tasks: Sequence[Any],
    jobs: int = 1,
    client: Any = None,
    *,
    filter: Any = None,
    files: bool = False,
    progress: str | None = None,
) -> Iterator[T | Exception]:
    """Yield `function(task)` for each task, in order. A task that fails yields its exception, and the others go on.

    The tasks run on the Dask `client` if there is one, and otherwise on `jobs` workers. Whether those are threads or
    processes depends on `filter`, the class that the tasks run, and on `files`, whether each task reads a file.
    `progress` is a noun for a task, and turns the progress bar on.
    """
    count = max(sum(client.nthreads().values()), 1) if client else workers(jobs)
    size = 1 if count == 1 and not client else max(min(len(tasks) // (8 * count), _MAX_BATCH), 1)
    batches = [tasks[i : i + size] for i in range(0, len(tasks), size)]
    run = partial(_run_batch, function)
    if client:
        results = _on_cluster(run, batches, client)
    elif count == 1 or len(batches) < 2:
        results = map(run, batches)
    elif _threads_suffice(filter) and not (files and len(tasks) >= _MANY_FILES):
        results = _in_pool(run, batches, count, "threads")
    else:
        results = _in_processes(run, batches, count)
    with Progress(len(tasks), progress or "", show=bool(progress)) as bar:
        for result in chain.from_iterable(results):
            bar.update()
            yield result


def run_or_raise(function: Callable[[Any], T], tasks: Sequence[Any], *args: Any, **options: Any) -> list[T]:
    """Return the results of `run_all` as a list, or raise the exception of the first task that fails."""
    results = []
    for result in run_all(function, tasks, *args, **options):
        if isinstance(result, Exception):
            raise result
        results.append(result)
    return results


def _threads_suffice(filter: type | None) -> bool:
    """Return whether a filter releases the GIL, as only the compiled one does."""
    return getattr(filter, "releases_gil", False)


def _run_batch(function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
    results = []
    for task in tasks:
        try:
            results.append(function(task))
        except Exception as error:
            results.append(error)
    return results


def _in_pool(run: _RunBatch, batches: list[Any], count: int, kind: str) -> Iterator[list[Any]]:
    from joblib import Parallel, delayed

    return Parallel(count, prefer=kind, return_as="generator", max_nbytes=None)(map(delayed(run), batches))


def _in_processes(run: _RunBatch, batches: list[Any], count: int) -> Iterator[list[Any]]:
    """Yield the results from a pool of processes.

    A worker that dies breaks the whole pool, so the tasks of all batches that may have been running then run alone.
    """
    done = 0
    while done < len(batches):
        try:
            for results in _in_pool(run, batches[done:], count, "processes"):
                done += 1
                yield results
        except BrokenExecutor:
            for task in chain.from_iterable(batches[done : done + count]):
                try:
                    yield from _in_pool(run, [[task]], count, "processes")
                except BrokenExecutor:
                    yield [Error(_WORKER_DIED)]
            done += count


def _on_cluster(run: _RunBatch, batches: list[Any], client: Any) -> Iterator[list[Any]]:
    """Yield the results from a Dask cluster.

    Dask runs a batch again when its worker dies, and gives up after several deaths. It may then also give up batches
    that only shared those workers. So the tasks of each such batch run alone, after all other batches have ended.
    """
    from distributed import KilledWorker

    pickled = pickle_with_scripts(run)

    def submit(batch: Sequence[Any]) -> Any:
        # If the batch were an argument, Dask would search it for its own tasks and keys.
        return client.submit(partial(_run_pickled, pickled, batch), pure=False)

    def fetch(future: Any) -> list[Any] | None:
        try:
            return future.result()
        except KilledWorker:
            return None
        finally:
            future.release()

    # Submitting them one by one lets the workers begin at once, and no message has all the data.
    futures = [submit(batch) for batch in batches]
    try:
        remaining: Iterator[list[Any] | None] = map(fetch, futures)
        for batch in batches:
            if (results := next(remaining)) is not None:
                yield results
                continue
            remaining = iter(list(remaining))  # Results that stayed on the workers would be lost with them.
            for task in batch:
                yield fetch(submit([task])) or [Error(_WORKER_DIED)]
    finally:
        client.cancel(futures)


def _run_pickled(run: bytes, batch: Sequence[Any]) -> list[Any]:
    return pickle.loads(run)(batch)
