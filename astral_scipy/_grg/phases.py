"""A whole run of `grg`: find a feasible start at which f is finite, and descend from it."""

import math
from collections.abc import Callable

import numpy as np

from astral_scipy._grg.driver import ReducedGradient
from astral_scipy._grg.ending import Ending
from astral_scipy._grg.feasibility import feasible_starts
from astral_scipy._grg.feasible_set import FeasibleSet, Linearisation
from astral_scipy._grg.model import Model
from astral_scipy._grg.reduced_problem import ReducedProblem
from astral_scipy._interface.problem import Problem
from astral_scipy._status import Status, Stop
from astral_scipy._types import Asking

UNUSABLE = Status.NONFINITE_START, Status.NONFINITE_GRADIENT


class Phases:
    def __init__(self, problem: Problem, feasible_set: FeasibleSet, model: Model) -> None:
        self._start, self._feasible_set = problem.start, feasible_set
        self._reduced = problem.objective.region = ReducedProblem(feasible_set, problem.objective)
        self._method = ReducedGradient(self._reduced, model)
        self.ending = Ending(self._reduced, self._method)
        self.run = problem.run()
        self._table = self.ending.table()
        self._linearisation: Linearisation | None = None

    def solve(self, is_late: Callable[[], bool]) -> Asking[Status]:
        def check_time() -> None:
            if is_late():
                raise Stop(Status.MAXTIME)

        status = Status.INFEASIBLE
        try:
            for linearisation in feasible_starts(self._feasible_set, self._start.x, check_time):
                if linearisation is None:
                    break
                self._linearisation, self._start.x = linearisation, linearisation.x
                if not self._feasible_set.is_feasible(linearisation):
                    break
                if (status := (yield from self._descend_from(linearisation))) not in UNUSABLE:
                    break
        except Stop as stop:
            return stop.status
        return status

    def _descend_from(self, linearisation: Linearisation) -> Asking[Status]:
        self._reduced.mark_feasible(linearisation)
        return self._reduced.within(
            self.run.solve(self._method, self._table, self.ending.kink_method)
        )

    def fields(self) -> dict[str, object]:
        """Return the fields of the result that only `grg` has."""
        constraints, point = self._feasible_set.constraints, self.run.point
        if self.run.state is None or point is not self.run.state.point:  # Its gradient is unknown.
            known = self._linearisation if self.run.state is None else None
            values = known.values if known else constraints.values(point.x)
            return {
                "optimality": math.nan,
                "multipliers": np.full(values.size, np.nan),
                "constr_violation": constraints.violation(values),
            }
        iterate = self._reduced.iterate_at(point)
        return {
            "multipliers": iterate.constraint_multipliers,
            "constr_violation": constraints.violation(iterate.linearisation.values),
        }
