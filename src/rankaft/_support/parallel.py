"""Running many tasks: the number of threads, chunks through joblib, and a progress bar."""

from __future__ import annotations

import os
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from threading import Thread
from typing import Any, TypeVar

import numpy as np

from .optional import require

Item = TypeVar("Item")
Result = TypeVar("Result")

_ROWS_FOR_THREADS = 5_000  # below this, no call of the core lasts long enough to share
_DEFAULT_THREADS = 4  # more soon exhaust the memory bandwidth
_ROWS_FOR_TWO_THREADS = 5_000_000  # above this, more workspaces would outweigh the data
_LONGEST_CHUNK = 200  # fits that advance together; Python's share of them is then negligible
_VALUES_IN_A_CHUNK = 1_000_000


def check_n_jobs(n_jobs: object) -> None:
    whole = isinstance(n_jobs, int | np.integer) and not isinstance(n_jobs, bool)
    if n_jobs is not None and (not whole or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be a number of workers, -1 for all cores, or None, but is {n_jobs!r}."
        )


@contextmanager
def progress_bar(show: bool, total: int, description: str) -> Iterator[Callable[[int], object]]:
    """Yields the function that advances the bar."""
    if not show:
        yield lambda _: None
        return
    with require("tqdm.auto", "progress=True").tqdm(total=total, desc=description) as bar:
        yield bar.update


def thread_count(n_jobs: int | None, n_rows: int) -> int:
    """How many threads the core may use. It starts them only for calls with enough work."""
    if n_rows < _ROWS_FOR_THREADS or n_jobs == 1:
        return 1
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    if n_jobs is None:
        return min(cores, _DEFAULT_THREADS if n_rows < _ROWS_FOR_TWO_THREADS else 2)
    return int(min(cores, n_jobs) if n_jobs > 0 else max(cores + 1 + n_jobs, 1))


def _needs_joblib(n_jobs: int | None) -> bool:
    """Nobody can have configured joblib without importing it."""
    return n_jobs != 1 and (n_jobs is not None or sys.modules.get("joblib") is not None)


def worker_count(n_jobs: int | None) -> int:
    """How many chunks joblib would run at once, on this machine or on a cluster."""
    if not _needs_joblib(n_jobs):
        return 1
    return max(1, int(require("joblib", "n_jobs other than 1").effective_n_jobs(n_jobs)))


def chunk_slices(
    total: int, n_jobs: int | None, values_each: int = 1, least_chunks: int = 4
) -> list[slice]:
    """Chunks small enough to balance the workers, move a bar and fit the cache, and no smaller."""
    balanced = -(-total // (least_chunks * worker_count(n_jobs)))
    size = max(1, min(_LONGEST_CHUNK, balanced, _VALUES_IN_A_CHUNK // values_each))
    return [slice(start, start + size) for start in range(0, total, size)]


def map_chunks(
    task: Callable[[Item], list[Result]],
    chunks: Sequence[Item],
    *,
    total: int,
    n_jobs: int | None,
    progress: bool,
    description: str,
) -> list[Result]:
    """The `total` results of all chunks, in order. None follows `joblib.parallel_config`."""
    finished = _through_joblib(task, chunks, n_jobs) if _needs_joblib(n_jobs) else map(task, chunks)
    results: list[Result] = []
    with progress_bar(progress, total, description) as advance:
        for chunk in finished:
            results += chunk
            advance(len(chunk))
    return results


def _through_joblib(task: Callable[[Any], Any], chunks: Sequence[Any], n_jobs: int | None) -> Any:
    joblib = require("joblib", "n_jobs other than 1")
    calls = [joblib.delayed(task)(chunk) for chunk in chunks]
    try:  # The chunks are balanced already, so joblib is not to join them.
        parallel = joblib.Parallel(n_jobs, batch_size=1, return_as="generator")
    except ValueError:  # a backend that can only return everything at the end
        parallel = joblib.Parallel(n_jobs, batch_size=1)
    return parallel(calls)


class Threads:
    """Maps Python tasks that spend their time in the core, which releases the GIL."""

    def __init__(self, n_jobs: int | None, n_rows: int, progress: bool) -> None:
        self.count, self.progress, self.cancelled = thread_count(n_jobs, n_rows), progress, False

    def check(self) -> None:
        """For long tasks to call, so that they end when the caller has been interrupted."""
        if self.cancelled:
            raise InterruptedError

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], description: str
    ) -> list[Result]:
        if self.count == 1 and not self.progress:
            return [task(item) for item in items]
        results: list[Any] = [None] * len(items)
        waiting, errors = deque(enumerate(items)), []

        def work(advance: Callable[[int], object]) -> None:
            try:
                while not self.cancelled:
                    try:
                        index, item = waiting.popleft()
                    except IndexError:
                        return
                    results[index] = task(item)
                    advance(1)
            except BaseException as error:
                errors.append(error)
                self.cancelled = True

        # The caller works too: a pool that it only waited on starts out on a single core.
        with progress_bar(self.progress, len(items), description) as advance:
            others = [Thread(target=work, args=(advance,)) for _ in range(self.count - 1)]
            try:
                for thread in others:
                    thread.start()
                work(advance)
                for thread in others:
                    thread.join()
            except BaseException:
                self.cancelled = True
                raise
        if errors:
            raise errors[0]
        return results
