"""Work in parallel: in our own processes, or through the user's `map`."""

import os
import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from astral_scipy._cores import usable_cores
from astral_scipy._evaluation import mapping
from astral_scipy._evaluation.failures import Failure, survives
from astral_scipy._evaluation.processes import Processes
from astral_scipy._types import Function

CHUNK = 2**22  # The points that `workers` is given at once have at most this many entries.
GROUPS_PER_PROCESS = 4  # These are few enough to send cheaply, and enough to even out the load.
MOST_ON_WINDOWS = 61  # Windows can wait for no more processes at once.

Report = Callable[[int, Any], None]  # It is given a task's index and result.


@dataclass
class Job:
    """`work(task)` for many tasks. This pickles if the user's functions do."""

    work: Function
    # Dask answers a task that it has seen before from its cache, although the data behind
    # f may have changed since. This makes each task new.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    home: int = field(default_factory=os.getpid)

    def __call__(self, task: Any) -> Any:
        try:
            return self.work(task)
        except StopIteration as stop:
            return stop  # `map` would take it for the end of the tasks.
        except Exception as error:
            # A pool hangs or breaks on an exception that does not pickle. Dask uses cloudpickle.
            if os.getpid() == self.home or survives(error, sys.modules.get("cloudpickle", pickle)):
                raise
            failure = Failure.of(error)
        # This is outside the handler, since tblib would pickle the exception's context too.
        raise failure.substitute()


class _ReportingJob:
    """A job for numbered tasks that, within this process, reports each result at once."""

    def __init__(self, job: Job, report: Report | None = None) -> None:
        self._job, self._report = job, report

    def __reduce__(self) -> tuple[Any, ...]:
        return _ReportingJob, (self._job,)

    def __call__(self, numbered: tuple[int, Any]) -> Any:
        result = self._job(numbered[1])
        is_at_home = os.getpid() == self._job.home  # A fork copies the job without pickling it.
        if self._report is not None and is_at_home and not isinstance(result, StopIteration):
            self._report(numbered[0], result)
        return result


class Workers:
    """A map-like callable, or a number of processes; -1 is one for each core."""

    def __init__(self, workers: Function | int, work: Function) -> None:
        self._mapper, self._work = workers if callable(workers) else None, work
        self.count = usable_cores() if callable(workers) or workers < 0 else workers
        if sys.platform == "win32":
            self.count = min(self.count, MOST_ON_WINDOWS)
        self._processes: Processes | None = None

    def map(self, tasks: list[Any]) -> list[Any]:
        """Return the results in order. The tasks may be small, so they travel in groups."""
        if self._mapper is not None:
            mapped = mapping.in_order(self._mapper(Job(self._work), tasks), len(tasks))
            return [raise_if_stopped(result) for result in mapped]
        size = -(-len(tasks) // (GROUPS_PER_PROCESS * self.count))
        groups = [tasks[first : first + size] for first in range(0, len(tasks), size)]
        done = {j: raise_if_stopped(group) for j, group in self._own().as_completed(groups)}
        return [result for j in range(len(groups)) for result in done[j]]

    def each(self, tasks: list[Any], report: Report) -> None:
        """Report each result as early as it can be had, once, and from one thread at a time."""
        lock, reported = threading.Lock(), set()

        def report_once(index: int, result: Any) -> None:
            with lock:
                if index not in reported:
                    report(index, result)
                    reported.add(index)

        if not tasks:
            return
        if self._mapper is None:
            results = self.as_completed(tasks)
        else:
            job = _ReportingJob(Job(self._work), report_once)
            results = mapping.as_completed(self._mapper, job, list(enumerate(tasks)))
        with closing(results):
            for index, result in results:
                report_once(index, raise_if_stopped(result))

    def as_completed(self, tasks: list[Any]) -> Generator[tuple[int, Any], None, None]:
        """Yield each task's index and result from our own processes, which take one at a time."""
        for index, group in self._own().as_completed([[task] for task in tasks]):
            yield index, group if isinstance(group, StopIteration) else group[0]

    def close(self) -> None:
        if self._processes is not None:
            self._processes.close()

    def _own(self) -> Processes:
        if self._processes is None:
            self._processes = Processes(self.count, partial(_run_group, self._work))
        return self._processes


def raise_if_stopped(result: Any) -> Any:
    if isinstance(result, StopIteration):
        raise result
    return result


def _run_group(work: Function, tasks: list[Any]) -> list[Any] | StopIteration:
    try:
        return [work(task) for task in tasks]
    except StopIteration as stop:
        return stop  # It cannot be raised through the generators that carry the results.
