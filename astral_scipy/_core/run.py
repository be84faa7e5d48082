"""One run of a box method: the loop round its iterations, and the trials within them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.optimize import OptimizeResult

from astral_scipy._core import saddle
from astral_scipy._core.hessian import Hessian
from astral_scipy._core.problem import Problem
from astral_scipy._core.status import Status, Stop
from astral_scipy._core.stopping import Claim, Referee, Resume
from astral_scipy._core.tolerances import ROUNDING, Gauge
from astral_scipy._core.types import Array
from astral_scipy._kernels import Point, Secant


class Solver(Protocol):
    def restart(self, run: "Run", afresh: bool) -> None:
        """Get ready to step from run.point, with a new model if `afresh`."""

    def iterate(self, run: "Run") -> Claim:
        """Try for one step, and tell the run of each trial."""


@dataclass(slots=True)
class Trial:
    x: Array
    change: float  # in f; inf if f or its gradient is not finite
    slope: float  # the change that the gradient predicted
    secant: Secant | None  # if the gradient was taken


class Run:
    """The current point, and the counts and rules that apply to every box method."""

    point: Point
    referee: Referee

    def __init__(self, problem: Problem, earlier_progress: float = 0.0) -> None:
        problem.options.warn_about_unknown()
        self._problem, self._earlier_progress = problem, earlier_progress
        self.objective, self.settings, self.box = problem.objective, problem.settings, problem.box
        self.nit = 0
        self.first_length = 1.0  # in units of box.scale

    def solve(
        self,
        solver: Solver,
        hessian: Hessian | None = None,
        finish: Callable[["Run"], None] | None = None,
    ) -> Status:
        try:
            try:
                status = self._loop(solver, hessian)
            except Stop as stop:
                status = stop.status
            if finish and status.code != 0:
                finish(self)
            return status
        finally:
            self.objective.sampler.close()

    def _loop(self, solver: Solver, hessian: Hessian | None) -> Status:
        claim = self._start()
        solver.restart(self, afresh=True)
        while True:
            while claim is None:
                if self.nit >= self.settings.maxiter:
                    return Status.MAXITER
                claim = solver.iterate(self)
            verdict = self.referee.examine(claim, self.point)
            if isinstance(verdict, Resume):
                claim = self._resume(solver, verdict)
            elif verdict.code == 0 and hessian and (secant := self._way_down(hessian)):
                if self.nit >= self.settings.maxiter:
                    return Status.MAXITER
                claim = self.accept(secant, secant.rise, cut_short=True)
                solver.restart(self, afresh=False)
            else:
                return verdict

    def _start(self) -> Claim:
        problem = self._problem
        self.point = point = problem.first_point(problem.take_start())
        gauge = Gauge(self.objective, point, self._earlier_progress)
        self.referee = Referee(self.objective, self.settings, gauge)
        if not point.optimality and not self.box.widest():
            raise Stop(Status.ALL_FIXED)
        self.first_length = problem.first_length(point)
        problem.progress.start(point, point.optimality, self.objective.sampler.count)
        return self.referee.stationary(point)

    def _resume(self, solver: Solver, resume: Resume) -> Claim:
        self.point = resume.point
        if resume.lengths is not None:
            self.rescale(resume.lengths, first_length=1.0)
        solver.restart(self, resume.afresh)
        return self.referee.stationary(self.point)

    def rescale(self, scale: Array, first_length: float) -> None:
        self.box, self.first_length = self.box.rescaled(scale), first_length

    def _way_down(self, hessian: Hessian) -> Secant | None:
        tolerance = self.referee.gauge.tolerance(self.point)
        return saddle.way_down(self.objective, hessian, self.box, self.point, tolerance)

    def first_curvature(self) -> float:
        """In scaled variables, the curvature that gives a gradient step the first length."""
        curvature = self.point.steepest(self.box) / self.first_length
        return curvature if 0 < curvature < math.inf else 1.0

    def is_round_off(self, x: Array, length: float) -> bool:
        """Whether, under the default test, a move to x is too small to be worth a trial."""
        point = self.point
        if self.settings.gtol is not None or length * self.box.scale[0] > ROUNDING * point.size:
            return False
        return bool(np.all(np.abs(x - point.x) <= ROUNDING * self.objective.magnitudes(point)))

    def trial(
        self, x: Array, gradient_anyway: bool, measure: Callable[[Point, Point], Secant] = Secant
    ) -> Trial:
        """Evaluate f at x, and the gradient if f has not risen or it is wanted anyway.

        A differenced gradient is too dear to take at a point that will be rejected.
        """
        point, objective = self.point, self.objective
        f = objective.value(x)
        change = f - point.f
        if not math.isfinite(change):
            return Trial(x, math.inf, 0.0, None)
        wanted = change <= 0 or (gradient_anyway and objective.differences is None)
        if not wanted and change > objective.resolution(point):
            return Trial(x, change, point.slope_to(x), None)
        end = objective.point(x, f)
        if not end.finite:
            return Trial(x, math.inf, 0.0, None)
        secant = measure(point, end)
        return Trial(x, self.referee.change(secant), secant.slope, secant)

    def accept(self, secant: Secant, change: float, cut_short: bool) -> Claim:
        self.point = secant.trial
        claim = self.referee.accepted(secant, change, cut_short)
        self.nit += 1
        if self._problem.progress.watched:
            self._report(self.point)
        return claim

    def reject(self, trial: Trial) -> Claim:
        return self.referee.rejected(self.point, trial.x, trial.change, trial.slope)

    def wander(self, point: Point) -> Claim:
        """Count an iteration whose point is no candidate for the result."""
        self.referee.rejections = 0
        self.nit += 1
        self._report(point)
        return Status.UNBOUNDED if self.referee.gauge.is_endless(point) else None

    def _report(self, point: Point) -> None:
        self._problem.progress.step(point, point.optimality, self.nit, self.objective.sampler.count)

    def progress(self) -> float:
        """How far f has fallen, in this run and in any that it resumes."""
        if self._problem.failed_start:
            return self._earlier_progress
        return self.referee.gauge.progress(self.point)

    def result(self, status: Status, **fields: object) -> OptimizeResult:
        point = self._problem.failed_start or self.point
        return self._problem.result(status, point, self.nit, **fields)
