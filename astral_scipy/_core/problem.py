"""SciPy's side of a solve: the raw arguments, checked before any evaluation, and the result."""

import math
from collections.abc import Sized
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from astral_scipy._core.bounds import read_box, read_start
from astral_scipy._core.objective import Objective, true_gradient
from astral_scipy._core.options import Options, Settings
from astral_scipy._core.progress import Progress
from astral_scipy._core.status import Status, Stop
from astral_scipy._core.types import Array, Function
from astral_scipy._kernels import Point

# A start close to zero may not show the size of x. The first step is then made long
# enough to change f by this fraction, though no longer than 1.
VISIBLE_CHANGE = 1e-3
# A step of a variable's whole size would put it on zero, where many functions have a pole
# or, by symmetry, a stationary point that is no minimum.
SHORT_OF_ZERO = 0.93


class Problem:
    """A method reads its own options from `options` before it starts."""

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
        if isinstance(jac, str):  # in a direct call; `minimize` passes None instead
            options, jac = {"finite_diff": jac} | options, None
        x = read_start(x0)
        self.n = x.size
        self.options = Options(options, x.size)
        self.settings = settings = Settings.read(self.options)
        self.args: tuple[Any, ...] = args if isinstance(args, tuple) else (args,)
        self.box = read_box(bounds, settings.x_scale, x.size)
        if (entered := self.box.enter(x)) is None:
            raise ValueError("`x0` must be finite.")
        self._start, typical = entered
        if settings.x_scale is not None:
            typical[:] = settings.x_scale
        self.objective = Objective(fun, jac, self.args, self.box, typical, settings)
        self.progress = Progress(callback, settings)
        self.failed_start: Point | None = None

    def take_start(self) -> Array:
        """x0 within the box. The caller becomes its only owner, so that it can be freed."""
        start = self._start
        del self._start
        return start

    def first_point(self, x: Array) -> Point:
        """Evaluate the start. If that ends the run, `failed_start` has what is known."""
        f = self.objective.value(x)
        try:
            if not math.isfinite(f):
                raise Stop(Status.NONFINITE_START)
            point = self.objective.point(x, f)
        except Stop:
            self.failed_start = Point(self.box, x, f, np.full(self.n, np.nan))
            raise
        if not point.finite:
            self.failed_start = point
            raise Stop(Status.NONFINITE_GRADIENT)
        return point

    def first_length(self, point: Point) -> float:
        """The length of the first step, in units of the box's scale."""
        if self.settings.initial_radius or self.settings.x_scale is not None:
            return self.settings.initial_radius or 1.0
        box, steepest = self.box, point.steepest(self.box)
        if not steepest:
            return 1.0
        # The size of the variables that the step will move most.
        length = point.steepest(box.rescaled(self.objective.typical)) / steepest
        if length < 1:
            length = max(length, min(VISIBLE_CHANGE * abs(point.f) / steepest, 1.0))
        return min(SHORT_OF_ZERO * length, box.widest()) or 1.0

    def result(self, status: Status, point: Point, nit: int, **fields: object) -> OptimizeResult:
        box, objective = self.box, self.objective
        mask = point.active_mask(box)
        if objective.differences is not None:
            point.g[np.broadcast_to(box.lower == box.upper, box.n)] = np.nan
        result = OptimizeResult(  # type: ignore[call-arg]
            {
                "x": point.x,
                "fun": point.f,
                "jac": true_gradient(point),
                "optimality": point.optimality if point.finite else math.nan,
                "active_mask": mask,
                "nit": nit,
                "nfev": objective.sampler.count,
                "njev": objective.njev,
                "status": status.code,
                "success": status.code == 0,
                "message": status.message,
            }
        )
        result.update(fields)
        self.progress.finish(result)
        return result


def refuse_constraints(constraints: Any, method: str) -> None:
    if constraints is not None and not (isinstance(constraints, Sized) and len(constraints) == 0):
        raise ValueError(
            f"{method} takes bounds but no `constraints`; use astral_scipy.grg for those."
        )
