"""SciPy's side of a solve: the raw arguments, checked before any evaluation, and the result."""

import math
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy, OptimizeResult

from astral_scipy._derivatives.hessian import Hessian
from astral_scipy._evaluation.calls import Calls
from astral_scipy._interface.bounds import UnusableStart, read_box, read_start
from astral_scipy._interface.options import Options, Settings, warn
from astral_scipy._interface.progress import Progress
from astral_scipy._kernels import Box, Differences, Evaluator, Noise, Objective, Point, Run, Start
from astral_scipy._status import Status
from astral_scipy._termination.table import Termination
from astral_scipy._types import Array, Asking, Function


class Problem:
    """One problem, ready for a solver, whoever will answer its requests.

    `jac` says how the gradient comes: True for with each value, a callable for on its own,
    and anything else for by differences.
    """

    def __init__(
        self, x0: Array, box: Box, jac: Any, settings: Settings, callback: Function | None = None
    ) -> None:
        self.box, self.settings = box, settings
        if (entered := box.enter(x0)) is None:
            raise UnusableStart("`x0` must be finite.", x0)
        x, typical = entered
        first_length = settings.initial_radius
        if settings.x_scale is not None:
            typical[:], first_length = settings.x_scale, first_length or 1.0
        noise, differences = Noise(), None
        if not (jac is True or callable(jac)):
            steps = settings.eps, settings.finite_diff_rel_step
            differences = Differences(box, typical, noise, settings.finite_diff, *steps)
        self.objective = Objective(box, typical, noise, differences)
        self.start = Start(self.objective, x, first_length)
        self.evaluator = Evaluator(jac is True, settings.maxfun, settings.maxtime)
        watched = callback is not None or settings.print_every is not None
        self.progress = Progress(callback, settings, self.evaluator) if watched else None
        self.observer = self.progress.observe if self.progress else None

    def run(self, termination: Termination, earlier_progress: float = 0.0) -> Run:
        return Run(self.start, self.settings.criteria, termination, self.observer, earlier_progress)

    def gradient(self, point: Point) -> Array:
        """As a result gives it: differences know nothing of a fixed variable."""
        if self.objective.differences is None or not self.objective.differences.skips_any():
            return point.true_gradient
        return np.where(self.box.lower == self.box.upper, np.nan, point.true_gradient)

    def result(
        self, status: Status, point: Point, nit: int, fields: dict[str, object]
    ) -> OptimizeResult:
        box, objective, evaluator = self.box, self.objective, self.evaluator
        result = OptimizeResult(  # type: ignore[call-arg]
            x=point.x,
            fun=point.f,
            jac=self.gradient(point),
            optimality=point.optimality if point.finite else math.nan,
            active_mask=point.active_mask(box),
            nit=nit,
            nfev=evaluator.nfev,
            njev=evaluator.nfev if evaluator.combined else objective.gradients,
            status=status.code,
            success=status.code == 0,
            message=status.message,
        )
        result.update(fields)
        if self.progress and status is not Status.UNFINISHED:
            self.progress.finish(result)
        return result


class Call:
    """What `minimize` passes to a method, which reads its own `options` before it solves."""

    def __init__(
        self,
        fun: Function,
        x0: Any,
        args: Any,
        jac: Any,
        bounds: Any,
        callback: Function | None,
        options: dict[str, Any],
    ) -> None:
        if not callable(fun):
            raise ValueError("`fun` must be callable.")
        if isinstance(jac, str):  # in a direct call; `minimize` passes None instead
            options, jac = {"finite_diff": jac} | options, None
        fun, jac = _unwrapped(fun, jac)
        x = read_start(x0)
        self.options = Options(options, x.size)
        settings = Settings.read(self.options)
        self.problem = Problem(
            x, read_box(bounds, settings.x_scale, x.size), jac, settings, callback
        )
        self._args: tuple[Any, ...] = args if isinstance(args, tuple) else (args,)
        self._calls = Calls(fun, jac if callable(jac) else None, self._args, settings.workers)

    def hessian(self, hess: Any, hessp: Any) -> Hessian | None:
        if hess is None and hessp is None:
            return None
        if isinstance(hess, str | HessianUpdateStrategy):
            warn_unused(hess, None, "only a callable is used, not a scheme or update strategy")
            return self.hessian(None, hessp)
        for name, value in (("hess", hess), ("hessp", hessp)):
            if value is not None and not callable(value):
                raise ValueError(f"`{name}` must be callable.")
        return Hessian(hess, hessp, self._args)

    def solve(self, solver: Asking[Status]) -> Status:
        self.options.warn_about_unknown()
        return self._calls.solve(self.problem.evaluator, solver, self.problem.box)


def _unwrapped(fun: Any, jac: Any) -> tuple[Function, Any]:
    """Undo the cache in which `minimize` wraps jac=True: it copies and compares all of x."""
    if getattr(jac, "__self__", None) is fun and type(fun).__module__.startswith("scipy.optimize"):
        inner = getattr(fun, "fun", None)
        if jac.__name__ == "derivative" and callable(inner):
            return inner, True
    return fun, jac


def refuse_constraints(constraints: Any, method: str) -> None:
    if constraints is not None and not (hasattr(constraints, "__len__") and len(constraints) == 0):
        raise ValueError(
            f"{method} takes bounds but no `constraints`; use astral_scipy.grg for those."
        )


def warn_unused(hess: Any, hessp: Any, reason: str) -> None:
    for name, value in (("hess", hess), ("hessp", hessp)):
        if value is not None:
            warn(f"`{name}` is ignored: {reason}.", RuntimeWarning)
