"""The result of a batch: each field has one row for each problem."""

from collections import Counter

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from astral_scipy._covariance.estimate import complaint, listing
from astral_scipy._interface.displays import FitCounter, Row
from astral_scipy._interface.options import Settings, warn
from astral_scipy._interface.problem import Problem
from astral_scipy._interface.progress import History
from astral_scipy._status import Status
from astral_scipy._termination.run import Run
from astral_scipy._types import Array

MOST_LISTED = 10  # complaints in a warning, and rows for each


class Stacked:
    def __init__(self, count: int, n: int, settings: Settings) -> None:
        self._x, self._jac = np.empty((count, n)), np.full((count, n), np.nan)
        self._fun, self._optimality = np.full(count, np.nan), np.full(count, np.nan)
        self._status, self._nit, self._nfev = (np.zeros(count, dtype=np.intp) for _ in range(3))
        self._active_mask = np.zeros((count, n), dtype=np.intp)
        self._message = np.empty(count, dtype=object)  # references to a few shared strings
        self._covariance = np.full((count, n, n), np.nan) if settings.covariance else None
        self._complaints: dict[str, list[int]] = {}
        self._history = np.empty(count, dtype=object) if settings.history else None
        self._prints = settings.print_every is not None
        self._counter = FitCounter(count) if settings.live else None

    def record(self, row: int, problem: Problem, run: Run) -> None:
        point, status = run.point, problem.evaluator.status
        assert status is not None
        self._x[row], self._fun[row], self._jac[row] = point.x, point.f, problem.gradient(point)
        if point.finite:
            self._optimality[row] = point.optimality
        self._active_mask[row] = point.active_mask(problem.box)
        self._nit[row], self._nfev[row] = run.nit, problem.evaluator.nfev
        if self._covariance is not None and problem.inverse is not None:
            self._covariance[row] = problem.inverse.matrix
            if problem.inverse.flaw is not None:
                self._complaints.setdefault(complaint(problem.inverse), []).append(row)
        if self._history is not None and problem.progress and problem.progress.history is not None:
            last = Row(run.nit, problem.evaluator.nfev, point.f, self._optimality[row])
            problem.progress.finish(last, status.message)
            self._history[row] = problem.progress.history.arrays()
        self._end(row, status)

    def record_unstarted(self, row: int, x0: Array) -> None:
        self._x[row] = x0
        if self._covariance is not None:
            self._complaints.setdefault("`covariance` is NaN: `x0` is not finite.", []).append(row)
        if self._history is not None:
            self._history[row] = History().arrays()
        self._end(row, Status.NONFINITE_X0)

    def close(self) -> None:
        if self._counter is not None:
            self._counter.close()

    def finish(self) -> OptimizeResult:
        if self._prints:
            for message, count in Counter(self._message).most_common():
                print(f"{count:9d}  {message}", flush=True)
        if self._complaints:
            warn(self._warning(), OptimizeWarning)
        optional = {"covariance": self._covariance, "history": self._history}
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
            **{name: field for name, field in optional.items() if field is not None},
        )

    def _end(self, row: int, status: Status) -> None:
        self._status[row], self._message[row] = status.code, status.message
        if self._counter is not None:
            self._counter.count()

    def _warning(self) -> str:
        commonest = sorted(self._complaints.items(), key=lambda item: -len(item[1]))
        lines = [f"{sum(len(rows) for _, rows in commonest)} of the fits lack some error bars."]
        for text, rows in commonest[:MOST_LISTED]:
            listed = listing(sorted(rows), MOST_LISTED)
            lines.append(f"In row{'s' * (len(rows) > 1)} {listed}, {text}")
        return "\n".join(lines)
