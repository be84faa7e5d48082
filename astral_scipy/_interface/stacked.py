"""The result of a batch: each field has one row for each problem."""

from collections import Counter

import numpy as np
from scipy.optimize import OptimizeResult

from astral_scipy._interface.options import Settings
from astral_scipy._interface.problem import Problem
from astral_scipy._kernels import Run
from astral_scipy._status import Status
from astral_scipy._types import Array


class Stacked:
    def __init__(self, count: int, n: int, settings: Settings) -> None:
        self._x, self._jac = np.empty((count, n)), np.full((count, n), np.nan)
        self._fun, self._optimality = np.full(count, np.nan), np.full(count, np.nan)
        self._status, self._nit, self._nfev = (np.zeros(count, dtype=np.intp) for _ in range(3))
        self._active_mask = np.zeros((count, n), dtype=np.intp)
        self._message = np.empty(count, dtype=object)  # references to a few shared strings
        self._prints = settings.print_every is not None

    def record(self, row: int, problem: Problem, run: Run) -> None:
        point, status = run.point, problem.evaluator.status
        assert status is not None
        self._x[row], self._fun[row], self._jac[row] = point.x, point.f, problem.gradient(point)
        if point.finite:
            self._optimality[row] = point.optimality
        self._active_mask[row] = point.active_mask(problem.box)
        self._nit[row], self._nfev[row] = run.nit, problem.evaluator.nfev
        self._status[row], self._message[row] = status.code, status.message

    def record_unstarted(self, row: int, x0: Array) -> None:
        self._x[row] = x0
        self._status[row], self._message[row] = (
            Status.NONFINITE_X0.code,
            Status.NONFINITE_X0.message,
        )

    def finish(self) -> OptimizeResult:
        if self._prints:
            for message, count in Counter(self._message).most_common():
                print(f"{count:9d}  {message}", flush=True)
        return OptimizeResult(  # type: ignore[call-arg]
            x=self._x,
            fun=self._fun,
            jac=self._jac,
            success=self._status == 0,
            status=self._status,
            message=self._message,
            nit=self._nit,
            nfev=self._nfev,
            optimality=self._optimality,
            active_mask=self._active_mask,
        )
