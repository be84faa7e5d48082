"""`astral` put together for one problem. Its iteration is in `trust_region.py`."""

import math
from copy import deepcopy

from scipy.optimize import OptimizeResult

from astral_scipy._astral import published
from astral_scipy._astral.choices import Choices
from astral_scipy._astral.inverse import InverseHessian
from astral_scipy._astral.sparse_newton import SparseNewton
from astral_scipy._astral.trust_region import TrustRegion
from astral_scipy._derivatives.hessian import Hessian
from astral_scipy._interface.problem import Problem
from astral_scipy._interface.state import load_matrix, saved_kink, saved_state
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._radius import Radius
from astral_scipy._status import Status
from astral_scipy._types import Array, Asking, Function


class Solver:
    def __init__(self, problem: Problem, choices: Choices, hessian: Hessian | None = None) -> None:
        self.problem, self._hessian = problem, hessian
        problem.box.team, problem.objective.hessian = choices.team, hessian
        self._model = model = choices.model(problem.objective, hessian)
        self._radius = Radius()
        preparation: Function | None = model.prepare if isinstance(model, SparseNewton) else None
        if choices.published:
            self._radius = published.PublishedRadius(problem.settings.initial_radius)
            preparation = published.GradientProjection()
            problem.start.box = problem.box  # The paper takes no units from x0.
        earlier, warm_radius = choices.earlier, math.nan
        if earlier and len(earlier.s):
            load_matrix(self._model.matrix, earlier.s, earlier.y, earlier.first_diagonal())
            warm_radius = earlier.radius / problem.box.largest_scale()
        self._method = TrustRegion(self._model, self._radius, preparation, warm_radius)
        self.run = problem.run(earlier.progress, earlier.kink) if earlier else problem.run()

    def requests(self) -> Asking[Status]:
        return self.problem.concluded(self.run.solve(self._method), self.run, self._hessian)

    def result(self, status: Status) -> OptimizeResult:
        """At the end. It takes over the model's storage."""
        return self._result(status, self.run.point, self._model.matrix.diagonal.entries(True))

    def snapshot(self, point: Point, status: Status) -> OptimizeResult:
        """Before the end. It shares nothing with the run."""
        diagonal = self._model.matrix.diagonal.entries()
        return deepcopy(self._result(status, point, diagonal))

    def _result(self, status: Status, point: Point, diagonal: Array) -> OptimizeResult:
        unfinished = status.code in (1, 99)
        # A radius that shrank as the run ended says nothing about a problem that has changed.
        reach = self._method.reach() if unfinished else math.inf
        s, y = self._model.matrix.pairs()
        state = saved_state(s, y, diagonal, reach, self.run.progress)
        if unfinished and (kink := self.run.kink_memory) and kink.factor is not None:
            state |= saved_kink(kink)
        fields: dict[str, object] = {"hess_inv": InverseHessian(s, y, diagonal), "state": state}
        if self._hessian:
            fields["nhev"] = self._hessian.count
        return self.problem.result(status, point, self.run.nit, fields)
