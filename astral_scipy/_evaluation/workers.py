"""The evaluations for a difference, in parallel."""

import contextvars
import os
import uuid
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from astral_scipy._types import Function

CHUNKS_PER_PROCESS = 4  # few enough to send cheaply, and enough to even out the load


@dataclass
class _Job:
    """`work(task)` for many small tasks. This pickles if the user's functions do."""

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
    """A map-like callable, or a number of processes; -1 is one for each core."""

    def __init__(self, workers: Function | int) -> None:
        self._workers = workers
        self._pool: ProcessPoolExecutor | None = None

    def map(self, work: Function, tasks: list[Any]) -> list[Any]:
        mapper = self._workers if callable(self._workers) else self._map_in_processes
        values = []
        for value in mapper(_Job(work), tasks):
            # Dask's map returns futures.
            values.append(value.result() if hasattr(value, "result") else value)
            if isinstance(values[-1], StopIteration):
                raise values[-1]
        if len(values) != len(tasks):
            raise ValueError("`workers` must return one result for each item, as `map` does.")
        return values

    def _map_in_processes(self, function: _Job, tasks: list[Any]) -> list[Any]:
        assert isinstance(self._workers, int)
        count = self._workers if self._workers > 0 else os.cpu_count() or 1
        size = -(-len(tasks) // (CHUNKS_PER_PROCESS * count))
        try:
            if self._pool is None:
                self._pool = ProcessPoolExecutor(count)
                _start_from_new_thread(self._pool)
            return list(self._pool.map(function, tasks, chunksize=size))
        except BrokenExecutor as error:
            raise type(error)(
                "A process of `workers` died: `fun` crashed or exited there, ran out of memory, "
                "or could not be imported. Run with workers=1 to see the cause."
            ) from error

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def _start_from_new_thread(pool: ProcessPoolExecutor) -> None:
    """A fork copies one thread. If that has led an OpenMP team, the copy waits for ever for
    the team, which was not copied. A new thread has none, and so starts its own.

    Spawning would avoid this too, but breaks scripts that lack a `__main__` guard.
    """
    with ThreadPoolExecutor(1) as thread:
        context = contextvars.copy_context()  # holds np.errstate, for one
        thread.submit(lambda: context.run(lambda: pool.submit(int))).result()
