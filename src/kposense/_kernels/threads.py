"""Spreading kernels over threads. Python holds the GIL between them, so each task must be long."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar

import numba
from numba.np.ufunc import parallel

from kposense._progress import progress

Task = TypeVar("Task")
Result = TypeVar("Result")

_BLOCK = 16  # records, which fill the lanes
_SAMPLES = 1 << 18, 1 << 22  # the fewest and the most in a task: 2 to 50 ms
_TASKS = 8  # for each thread, so that all end at about the same time
_NUMBA: Any = numba.config


def thread_count() -> int:
    """NUMBA_NUM_THREADS, or what `numba.set_num_threads` has set."""
    # Asking numba would start its own threads, which we never use.
    is_set = getattr(parallel, "_is_initialized", True)
    return int(numba.get_num_threads() if is_set else _NUMBA.NUMBA_NUM_THREADS)


def in_threads(work: Callable[[Task], Result], tasks: Iterable[Task]) -> list[Result]:
    """Map `work` over `tasks`, on this thread and as many more as `thread_count` allows."""
    tasks = list(tasks)
    if (helpers := min(thread_count(), len(tasks)) - 1) < 1:
        return [work(task) for task in tasks]
    results: list[Any] = [None] * len(tasks)
    waiting = enumerate(tasks)

    def take_tasks() -> None:
        try:
            for k, task in waiting:
                results[k] = work(task)
        finally:  # after an error or Ctrl-C, the others stop too
            list(waiting)

    futures = [_pool(os.getpid()).submit(take_tasks) for _ in range(helpers)]
    try:
        take_tasks()
    finally:
        started = [future for future in futures if not future.cancel()]
        wait(started)
    for future in started:
        future.result()
    return results


def over_records(
    work: Callable[[range], Result], count: int, steps: int, what: str
) -> list[Result]:
    """`in_threads` over runs of `count` records, with a progress bar that is called `what`."""
    size = share_size(count, steps)
    with progress(what, "records", count) as advance:

        def counted(first: int) -> Result:
            result = work(rows := range(first, min(first + size, count)))
            advance(len(rows))
            return result

        return in_threads(counted, range(0, count, size))


def share_size(count: int, steps: int, passes: int = 1, least: int = _BLOCK) -> int:
    """How many of `count` records go to a task, if each is passed over so many times."""
    threads = thread_count()
    even = count * steps * passes / (threads * _TASKS) if threads > 1 else _SAMPLES[1]
    samples = min(max(even, _SAMPLES[0]), _SAMPLES[1])
    return max(least, _BLOCK * round(samples / steps / _BLOCK))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork leaves the threads behind."""
    return ThreadPoolExecutor(_NUMBA.NUMBA_NUM_THREADS, "kposense")
