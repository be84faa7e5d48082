"""SciPy's side of a solve: the raw arguments, checked before any evaluation, and the result."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy, OptimizeResult, OptimizeWarning

from astral_scipy._covariance.estimate import complaint, estimate
from astral_scipy._covariance.inversion import Inverse
from astral_scipy._derivatives.differences import Differences
from astral_scipy._derivatives.hessian import Hessian
from astral_scipy._derivatives.noise import Noise
from astral_scipy._derivatives.objective import Objective
from astral_scipy._evaluation.calls import Calls
from astral_scipy._evaluation.evaluator import Evaluator
from astral_scipy._evaluation.rounds import Rounds
from astral_scipy._interface.bounds import UnusableStart, read_box, read_start
from astral_scipy._interface.displays import Row
from astral_scipy._interface.interruption import attach_best
from astral_scipy._interface.options import Options, Settings, warn
from astral_scipy._interface.progress import Progress
from astral_scipy._interface.result import Result
from astral_scipy._interface.state import modelless_state
from astral_scipy._kernels.arithmetic import Box, Point
from astral_scipy._nonsmooth.bfgs import KinkMemory
from astral_scipy._requests import Revisit
from astral_scipy._run.loop import Run
from astral_scipy._run.start import Start
from astral_scipy._status import Status, Stop
from astral_scipy._types import Array, Asking, Function


class Problem:
    """One problem, ready for a solver, whoever will answer its requests.

    `jac` says how the gradient comes: True for with each value, a callable for on its own,
    and anything else for by differences.
    """

    inverse: Inverse | None = None  # the covariance, once it has been estimated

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
        self.start = Start(self.objective, x, first_length or 0.0)
        self.evaluator = Evaluator(jac is True, settings.maxfun, settings.maxtime)
        self.rounds: Rounds | None = None
        if (settings.batch_size or 1) > 1:
            self.rounds = self.objective.rounds = Rounds(
                self.objective, self.evaluator, settings.batch_size or 1, settings.maxfun
            )
        watched = callback is not None or settings.print_every is not None or settings.history
        self.progress = Progress(callback, settings, self.evaluator) if watched else None
        self.observer = self.progress.observe if self.progress else None

    def run(self, earlier_progress: float = 0.0, kink_memory: KinkMemory | None = None) -> Run:
        return Run(
            self.start,
            self.evaluator if self.rounds is None else self.rounds.asked,
            self.settings.criteria,
            self.observer,
            earlier_progress,
            kink_memory,
        )

    def in_rounds(self, solver: Asking[Status]) -> Asking[Status]:
        """The solver's requests, as the user is to answer them."""
        return solver if self.rounds is None else self.rounds.fill(solver)

    def interrupt(self, error: BaseException, result: Callable[[Status], OptimizeResult]) -> None:
        """Leave the terminal in order, and the best result with the exception."""

        def best() -> OptimizeResult:
            found = result(Status.INTERRUPTED)
            found.setdefault("state", modelless_state(self.box.n))
            return found

        if self.progress is not None:
            self.progress.close()
        attach_best(error, best)

    def concluded(
        self, solver: Asking[Status], run: Run, hessian: Hessian | None
    ) -> Asking[Status]:
        """The solver's requests, followed by those for the covariance if that is wanted."""
        return self._with_covariance(solver, run, hessian) if self.settings.covariance else solver

    def _with_covariance(
        self, solver: Asking[Status], run: Run, hessian: Hessian | None
    ) -> Asking[Status]:
        status = yield from solver
        nfev = self.evaluator.nfev
        self.evaluator.reserved = self.rounds is None  # so that the last call can be at x again
        self.inverse = yield from estimate(
            self.objective, hessian, run.point, status, run.progress, run.conjugate_basis
        )
        if self.evaluator.nfev > nfev:
            with contextlib.suppress(Stop):
                yield Revisit(run.point.x)
        return status

    def gradient(self, point: Point) -> Array:
        """As a result gives it: differences know nothing of a fixed variable."""
        if self.objective.differences is None or not self.objective.differences.skips_any():
            return point.true_gradient
        return np.where(self.box.lower == self.box.upper, np.nan, point.true_gradient)

    def message(self, status: Status) -> str:
        factor = self.objective.gradient_factor
        if factor == 1 or status is Status.WRONG_GRADIENT:
            return status.message
        note = f"`jac` is about {1 / factor:.2g} times the gradient of f, which was allowed for."
        return f"{status.message.removesuffix('.')}. {note}"

    def outcome(self, status: Status, point: Point, nit: int) -> OptimizeResult:
        """The fields that every result has, and that a batch has a row of."""
        differences, evaluator = self.objective.differences, self.evaluator
        return Result(  # type: ignore[call-arg]
            x=point.x,
            fun=point.f,
            jac=self.gradient(point),
            optimality=point.optimality if point.finite else math.nan,
            active_mask=point.active_mask(self.box),
            nit=nit,
            nfev=evaluator.nfev,
            njev=differences.gradients if differences else evaluator.njev,
            status=status.code,
            success=status.code == 0,
            message=self.message(status),
        )

    def result(
        self, status: Status, point: Point, nit: int, fields: dict[str, object]
    ) -> OptimizeResult:
        result = self.outcome(status, point, nit)
        result.update(fields)
        if self.progress is not None:
            if status not in (Status.UNFINISHED, Status.INTERRUPTED):
                row = Row(nit, result.nfev, result.fun, result.optimality)
                self.progress.finish(row, result.message)
            if self.progress.history is not None:
                result["history"] = self.progress.history.arrays()
        if self.settings.covariance:
            inverse = self.inverse or Inverse.unknown(self.box.n, None)
            result["covariance"] = inverse.matrix
            if inverse.flaw is not None and status is not Status.INTERRUPTED:
                numbering = getattr(self.settings.covariance, "numbering", None)
                warn(complaint(inverse, numbering), OptimizeWarning)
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
        fun, jac = unwrapped(fun, jac)
        x = read_start(x0)
        self.options = Options(options, x.size)
        settings = Settings.read(self.options)
        self.problem = Problem(
            x, read_box(bounds, settings.x_scale, x.size), jac, settings, callback
        )
        self._args: tuple[Any, ...] = args if isinstance(args, tuple) else (args,)
        jac = jac if callable(jac) else None
        self._calls = Calls(fun, jac, self._args, settings.workers, settings.checkpoint)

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

    def solve(
        self, solver: Asking[Status], result: Callable[[Status], OptimizeResult]
    ) -> OptimizeResult:
        self.options.warn_about_unknown()
        solver = self.problem.in_rounds(solver)
        try:
            status = self._calls.solve(self.problem.evaluator, solver, self.problem.box)
        except BaseException as error:
            self.problem.interrupt(error, result)
            raise
        return result(status)


def unwrapped(fun: Any, jac: Any) -> tuple[Function, Any]:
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
