"""`astral` put together for one problem. Its iteration is `_ext/astral/trust_region.pxi`."""

import math
from typing import NamedTuple

from scipy.optimize import OptimizeResult

from astral_scipy._astral import published
from astral_scipy._astral.inverse import InverseHessian
from astral_scipy._astral.newton import Newton
from astral_scipy._astral.state import State, load_matrix
from astral_scipy._derivatives.hessian import Hessian
from astral_scipy._interface.options import Options
from astral_scipy._interface.problem import Problem
from astral_scipy._kernels import QuasiNewton, Radius, TrustRegion
from astral_scipy._status import Status
from astral_scipy._types import Asking

CHEAP_HISTORY = 12_000  # pairs times variables: about what a second-level cache holds


def default_memory(n: int) -> int:
    """More pairs save evaluations, up to about 30. Take as many as stay cheap, and at least 10."""
    return min(max(CHEAP_HISTORY // n, 10), 30)


class Choices(NamedTuple):
    """The options that are `astral`'s own."""

    memory: int
    published: bool
    always_interior: bool
    earlier: State | None

    @classmethod
    def read(cls, options: Options) -> "Choices":
        as_published = options.choice("variant", ("default", "published")) == "published"
        subproblem = options.choice("subproblem", ("auto", "interior-point"))
        earlier = options.raw("warm_start")
        return cls(
            options.memory() or (published.MEMORY if as_published else default_memory(options.n)),
            as_published,
            as_published if subproblem is None else subproblem == "interior-point",
            None if earlier is None else State.read(earlier, options.n),
        )


class Solver:
    def __init__(self, problem: Problem, choices: Choices, hessian: Hessian | None = None) -> None:
        self.problem, self._hessian = problem, hessian
        shape = problem.box.n, choices.memory, choices.always_interior, not choices.published
        self._model = Newton(hessian, *shape) if hessian else QuasiNewton(*shape)
        self._radius, preparation = Radius(), None
        if choices.published:
            self._radius = published.PublishedRadius(problem.settings.initial_radius)
            preparation = published.GradientProjection()
        earlier, warm_radius = choices.earlier, math.nan
        if earlier and len(earlier.s):
            load_matrix(self._model.matrix, earlier.s, earlier.y, earlier.diagonal)
            warm_radius = earlier.radius / float(problem.box.scale.max())
        self._method = TrustRegion(self._model, self._radius, preparation, warm_radius)
        self.run = problem.run(hessian, earlier.progress if earlier else 0.0)

    def requests(self) -> Asking[Status]:
        return self.run.solve(self._method)

    def result(self, status: Status) -> OptimizeResult:
        # A radius that shrank as the run ended says nothing about a problem that has changed.
        reach = self._method.reach() if status.code in (1, 99) else math.inf
        state = State.take(self._model.matrix, reach, self.run.progress)
        return self.problem.result(
            status,
            self.run.point,
            self.run.nit,
            hess_inv=InverseHessian(state.s, state.y, state.diagonal),
            state=state.as_dict(),
            **({"nhev": self._hessian.count} if self._hessian else {}),
        )
