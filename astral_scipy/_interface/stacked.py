"""The result of a batch: each field has one row for each problem."""

from collections import Counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, OptimizeWarning

from astral_scipy._covariance.estimate import complaint, listing
from astral_scipy._covariance.inversion import Flaw
from astral_scipy._interface.displays import FitCounter, Row
from astral_scipy._interface.options import Settings, warn
from astral_scipy._interface.problem import Problem
from astral_scipy._interface.progress import History
from astral_scipy._run.loop import Run
from astral_scipy._status import Status
from astral_scipy._types import Array

NUMERIC_FIELDS = "x", "fun", "jac", "optimality", "active_mask", "nit", "nfev"
# A warning lists at most this many reasons, and this many rows for each.
MOST_LISTED = 10


class Stacked:
    """The fields of a batch's result. Until a row is recorded, it reads as interrupted at x0."""

    def __init__(self, starts: Array, settings: Settings) -> None:
        count, n = starts.shape
        self._fields: dict[str, Any] = {
            "x": starts.copy(),
            "fun": np.full(count, np.nan),
            "jac": np.full((count, n), np.nan),
            "success": np.zeros(count, bool),
            "status": np.full(count, Status.INTERRUPTED.code, np.intp),
            "message": np.empty(count, dtype=object),  # The rows share a few strings.
            "nit": np.zeros(count, np.intp),
            "nfev": np.zeros(count, np.intp),
            "optimality": np.full(count, np.nan),
            "active_mask": np.zeros((count, n), np.intp),
        }
        self._fields["message"].fill(Status.INTERRUPTED.message)
        if settings.covariance:
            self._fields["covariance"] = np.full((count, n, n), np.nan)
        if settings.history:
            self._fields["history"] = np.empty(count, dtype=object)
        self._complaints: dict[str, list[int]] = {}
        self._prints = settings.print_every is not None
        self._counter = FitCounter(count) if settings.live else None

    def record(self, row: int, problem: Problem, run: Run) -> None:
        fields, status = self._fields, problem.evaluator.status or Status.INTERRUPTED
        found = problem.outcome(status, run.point, run.nit)
        for name in NUMERIC_FIELDS:
            fields[name][row] = found[name]
        if problem.inverse is not None:
            fields["covariance"][row] = problem.inverse.matrix
            if problem.inverse.flaw is not None:
                self._complaints.setdefault(complaint(problem.inverse), []).append(row)
        if problem.progress and problem.progress.history is not None:
            last = Row(found.nit, found.nfev, found.fun, found.optimality)
            problem.progress.finish(last, status.message)
            fields["history"][row] = problem.progress.history.arrays()
        self._end(row, status)

    def record_unstarted(self, row: int, status: Status) -> None:
        if "covariance" in self._fields:
            reason = "`x0` is not finite" if status.code == 2 else Flaw.NOT_CONVERGED.value
            self._complaints.setdefault(f"`covariance` is NaN: {reason}.", []).append(row)
        if "history" in self._fields:
            self._fields["history"][row] = History().arrays()
        self._end(row, status)

    def absorb(self, first: int, part: "Stacked") -> None:
        """Take in the rows that a worker has solved."""
        count = len(part._fields["x"])
        for name, field in self._fields.items():
            field[first : first + count] = part._fields[name]
        for text, rows in part._complaints.items():
            self._complaints.setdefault(text, []).extend(first + row for row in rows)
        for _ in range(count if self._counter else 0):
            self._count()

    def close(self) -> None:
        if self._counter is not None:
            self._counter.close()

    def finish(self) -> OptimizeResult:
        if self._prints:
            for message, count in Counter(self._fields["message"]).most_common():
                print(f"{count:9d}  {message}", flush=True)
        if self._complaints:
            warn(self._warning(), OptimizeWarning)
        return self.result()

    def result(self) -> OptimizeResult:
        self._fields["success"] = self._fields["status"] == 0
        return OptimizeResult(self._fields)  # type: ignore[call-arg]

    def _end(self, row: int, status: Status) -> None:
        self._fields["status"][row], self._fields["message"][row] = status.code, status.message
        if status is not Status.INTERRUPTED:
            self._count()

    def _count(self) -> None:
        if self._counter is not None:
            self._counter.count()

    def _warning(self) -> str:
        commonest = sorted(self._complaints.items(), key=lambda item: -len(item[1]))
        lines = [f"{sum(len(rows) for _, rows in commonest)} of the fits lack some error bars."]
        for text, rows in commonest[:MOST_LISTED]:
            listed = listing(sorted(rows), MOST_LISTED)
            lines.append(f"In row{'s' * (len(rows) > 1)} {listed}, {text}")
        return "\n".join(lines)
