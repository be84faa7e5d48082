"""The loop of a batch, in this process or, for a chunk of it, in a worker."""

import math
import threading
import time
from typing import Any, NamedTuple

from astral_scipy._arrays import real_array
from astral_scipy._astral.choices import Choices
from astral_scipy._astral.solver import Solver
from astral_scipy._evaluation.batch import Batch
from astral_scipy._evaluation.rows import RowCalls
from astral_scipy._interface.bounds import Boxes, UnusableStart
from astral_scipy._interface.options import Options, Settings
from astral_scipy._interface.problem import Problem
from astral_scipy._interface.stacked import Stacked
from astral_scipy._status import Status
from astral_scipy._types import Array, Function

# By default this many problems are under way at once: the fixed cost of a call is then
# negligible, and their models still fit in the cache. Large ones get fewer rows, so that a
# call has at most this many entries.
UNDER_WAY, MAX_ENTRIES = 256, 2**20


class Chunk(NamedTuple):
    first: int  # This is the index of its first problem in the whole batch.
    starts: Array
    bounds: Any
    deadline: float


class Fits:
    """All that the problems of a batch have in common."""

    def __init__(self, fun: Function, args: tuple[Any, ...], combined: bool, given: Options):
        self._fun, self._args, self._combined, self._given = fun, args, combined, given
        self.settings, self._choices = Settings.read(given), Choices.read(given)
        self._calls, n = RowCalls(fun, args, combined), max(given.n, 1)
        self._rows_each = 1 if combined else n
        by_default = min(UNDER_WAY * self._rows_each, MAX_ENTRIES // n or 1)
        self._max_rows = given.count("max_rows") or by_default
        # A thread cannot be killed, so its chunk looks at this before each call of `fun`.
        self.abandoned = threading.Event()

    def __reduce__(self) -> tuple[Any, ...]:
        given = self._given.without("workers", "disp")
        return Fits, (self._fun, self._args, self._combined, given)

    def solve_chunk(self, chunk: Chunk) -> tuple[int, Stacked]:
        """Solve a chunk with its own threads and converters, since chunks may run side by side."""
        own = Fits(*self.__reduce__()[1])
        own.abandoned = self.abandoned
        starts = real_array(chunk.starts, "x0")  # An unpickled array may be misaligned.
        results = Stacked(starts, own.settings)
        boxes = Boxes(chunk.bounds, own.settings.x_scale, *starts.shape)
        own.solve(starts, boxes, chunk.first, chunk.deadline, results)
        return chunk.first, results

    def solve(
        self, starts: Array, boxes: Boxes, first: int, deadline: float, results: Stacked
    ) -> None:
        settings, combined = self.settings._replace(print_every=None), self._combined
        batch = Batch(self._given.n, self._max_rows, settings.finite_diff == "cs" and not combined)
        most, waiting = max(self._max_rows // self._rows_each, 1), iter(range(len(starts)))
        solvers: dict[int, Solver] = {}
        try:
            while True:
                if deadline < math.inf:
                    settings = settings._replace(maxtime=deadline - time.time())
                while len(batch) < most and (row := next(waiting, None)) is not None:
                    # The problems of the first call are started even if the time is up.
                    if settings.maxtime <= 0 and first + row >= most:
                        results.record_unstarted(row, Status.MAXTIME)
                    elif solver := self._start(starts[row], boxes, row, settings):
                        solvers[row] = solver
                        batch.add(first + row, solver.problem.evaluator)
                    else:
                        results.record_unstarted(row, Status.NONFINITE_X0)
                if not batch or self.abandoned.is_set():
                    return
                for label in batch.tell(*self._calls.evaluate(*batch.ask())):
                    solver = solvers.pop(label - first)
                    results.record(label - first, solver.problem, solver.run)
        finally:
            for row, solver in solvers.items():  # Only an exception leaves any here.
                results.record(row, solver.problem, solver.run)

    def _start(self, x0: Array, boxes: Boxes, row: int, settings: Settings) -> Solver | None:
        try:
            problem = Problem(x0, boxes.box(row), self._combined, settings)
        except UnusableStart:
            return None
        solver = Solver(problem, self._choices)
        problem.evaluator.start(solver.requests())
        return solver
