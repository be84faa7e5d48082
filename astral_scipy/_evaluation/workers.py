"""Work in parallel: in our own processes, or through the user's `map`."""

import contextvars
import pickle
import sys
import uuid
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from astral_scipy._cores import usable_cores
from astral_scipy._types import Function

CHUNKS_PER_PROCESS = 4  # few enough to send cheaply, and enough to even out the load
MOST_ON_WINDOWS = 61  # processes that it can wait for at once

_own_job: "Job | None" = None  # in a process of our own pool


@dataclass
class Job:
    """`work(task)` for many tasks. This pickles if the user's functions do."""

    work: Function
    # Dask answers a task that it has seen before from its cache, although the data behind
    # f may have changed since. This makes each task new.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __call__(self, task: Any) -> Any:
        try:
            return self.work(task)
        except StopIteration as stop:
            return stop  # `map` would take it for the end of the tasks


class Workers:
    """A map-like callable, or a number of processes; -1 is one for each core.

    Our own processes are sent `work` once, when they start.
    """

    def __init__(self, workers: Function | int, work: Function) -> None:
        self._mapper, self._work = workers if callable(workers) else None, work
        self.count = usable_cores() if callable(workers) or workers < 0 else workers
        if sys.platform == "win32":
            self.count = min(self.count, MOST_ON_WINDOWS)
        self._pool: ProcessPoolExecutor | None = None

    def map(self, tasks: list[Any], together: bool = True) -> Iterator[Any]:
        """The results in order. Small tasks are best sent `together`."""
        if self._mapper is not None:
            return results(self._mapper(Job(self._work), tasks), len(tasks))
        size = -(-len(tasks) // (CHUNKS_PER_PROCESS * self.count)) if together else 1
        return results(self._map_in_processes(tasks, size), len(tasks))

    def _map_in_processes(self, tasks: list[Any], size: int) -> Iterator[Any]:
        try:
            if self._pool is None:
                self._pool = ProcessPoolExecutor(self.count, None, _receive, (self._pickled(),))
            yield from self._pool.map(_run_own_job, tasks, chunksize=size)
        except BrokenExecutor as error:
            raise type(error)(
                "A process of `workers` died: `fun` crashed or exited there, ran out of memory, "
                "or could not be imported. Run with workers=1 to see the cause."
            ) from error

    def _pickled(self) -> bytes:
        try:
            return pickle.dumps(Job(self._work))
        except Exception as error:
            raise ValueError(
                "With a number of `workers`, `fun`, `jac` and `args` must pickle, as a lambda or "
                "a local function does not. Define it at the top of a module, or pass a thread "
                "pool's `map`."
            ) from error

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def results(mapped: Any, count: int) -> Iterator[Any]:
    seen = 0
    for item in mapped:
        value = item.result() if callable(getattr(item, "result", None)) else item  # Dask's future
        if (seen := seen + 1) > count:
            break
        yield value
    if seen != count:
        raise ValueError("`workers` must return one result for each item, as `map` does.")


def raise_if_stopped(result: Any) -> Any:
    if isinstance(result, StopIteration):
        raise result
    return result


def _receive(pickled: bytes) -> None:
    global _own_job
    _own_job = pickle.loads(pickled)


def _run_own_job(task: Any) -> Any:
    assert _own_job is not None
    if (thread := _thread_for_openmp()) is None:
        return _own_job(task)
    return thread.submit(contextvars.copy_context().run, _own_job, task).result()


@cache
def _thread_for_openmp() -> ThreadPoolExecutor | None:
    """A fork copies one thread. If that has led a team of GNU OpenMP, the copy waits for ever for
    the team, which was not copied. A new thread has none, and so starts its own.

    Spawning would avoid this too, but breaks scripts that lack a `__main__` guard.
    """
    libraries = Path("/proc/self/maps")
    has_openmp = libraries.exists() and b"gomp" in libraries.read_bytes()
    return ThreadPoolExecutor(1) if has_openmp else None
