"""Conjugate steps that measure the gain which the recent pairs cannot predict.

A model takes tiny steps in a direction whose curvature it overrates, and these look like
convergence. So the part of the gradient that the pairs leave unexplained, the residual, is followed
without the model. Each step that is measured becomes one more pair. `split.pxi` has the formulas.
"""

from cython import Py_ssize_t, bint
from cython.cimports.libc.math import INFINITY, isfinite, sqrt

from astral_scipy._convergence.line import Line
from astral_scipy._derivatives.steps import FORWARD_STEP, WIDEST_STEP
from astral_scipy._iteration.state import IterationState
from astral_scipy._iteration.tolerances import (
    LEAST_PAIR_CURVATURE,
    MEASURED_CHANGE,
    REAL_GAIN,
    RESIDUAL_GAIN,
)
from astral_scipy._kernels.arithmetic import Box, CompactBFGS, Point, Secant, Split
from astral_scipy._status import Trigger
from astral_scipy._types import Asking

# On a well-conditioned quadratic of curvature c with f_tol left to gain, the scaled gradient has
# the length sqrt(f_tol c). A direction is measured if the residual is longer than that. The first
# direction, and one more for each STEPS_PER_CHEAP_DIRECTION steps, needs only SHORT_RESIDUAL of it.
SHORT_RESIDUAL, STEPS_PER_CHEAP_DIRECTION = 0.01, 25
INDEPENDENT = 0.01  # A pair adds a direction if this fraction of its curvature is new.


class ConjugateSteps:
    """A descent is returned as a Secant, and one that leads to where f is undefined as BLOCKED.

    Afterwards, `unknown` is the dimension of the space in which no curvature is known, and
    `is_cut_off` says whether the budget ran out while the residual could still hide a gain.
    """

    def __init__(self, state: IterationState) -> None:
        self.state, self.objective, self.point = state, state.objective, state.point
        self.pairs, self.unknown, self.is_cut_off = state.pairs, 0, False

    def descend(
        self, budget: Py_ssize_t, metric: Box | None = None
    ) -> Asking[Secant | Trigger | None]:
        """Measure at most `budget` directions, preconditioned by the scales of any `metric`."""
        if self.objective.noise.is_known() and not self.objective.has_gradient:
            budget += 1  # Noise spoils the pairs, so the first step may only learn a valley's side.
        for count in range(budget):
            split = self.split()
            self.unknown = split.unknown
            if not count and split.explained_gain > 2 * REAL_GAIN * self.state.allowed_gain():
                found = yield from Line(self.state, split.explained_step()).descend(1.0, 1.0)
                if found is not None:
                    return found
            if not self.may_hide_gain(split, self.is_cheap(count)):
                break
            has_more: bint = split.unknown > 1 and self.may_hide_gain(
                split, self.is_cheap(count + 1)
            )
            line = Line(self.state, split.residual_step(metric))
            del split  # A large problem needs its storage again.
            if has_more and count + 1 == budget:
                has_more, self.is_cut_off = False, True
            if self.objective.has_gradient:
                found = yield from self.by_gradient(line, has_more)
            else:
                found = yield from self.by_values(line, has_more)
            if found is not None or not has_more:
                return found
        return None

    def finds_start_solved(self) -> Asking[bool]:
        """With no pairs yet, one call shows the curvature. It can be the run's last."""
        objective, point = self.objective, self.point
        x = objective.box.move(point, self.split().residual_step(), FORWARD_STEP)[0]
        end: Point | None = yield from objective.evaluate(x, point.x)
        if end is None or self.step_to_minimum(Secant(point, end)):
            return False
        self.add_pair(end)
        return not self.may_hide_gain(self.split(), False)

    def by_gradient(self, line: Line, adds_pair: bint) -> Asking[Secant | Trigger | None]:
        """Measure the curvature; unless f is noisy, by a step so short that it can end the run.

        Values of f must confirm any gain that this predicts.
        """
        objective, point = self.objective, self.point
        end: Point | None = None
        if not objective.noise.is_known():
            x = objective.box.move(point, line.direction, FORWARD_STEP)[0]
            t, end = FORWARD_STEP, (yield from objective.evaluate(x, point.x))
        elif (yield from line.change(t := max(self.first_trial(line), FORWARD_STEP))) < INFINITY:
            end = yield from objective.point(line.x, line.f)
        multiple = INFINITY if end is None else self.step_to_minimum(Secant(point, end))
        found = None
        if multiple:
            # A variable's size may be far too small, so the trial must at least change f visibly.
            longest = (
                max(self.visible_step(line), WIDEST_STEP) if multiple < INFINITY else WIDEST_STEP
            )
            t = min(max(multiple * t, self.first_trial(line)), longest)
            found = yield from line.descend(
                t, WIDEST_STEP if self.state.start_was_solved() else 1.0
            )
        if found is None and adds_pair:
            self.add_pair(end)
        return found

    def by_values(self, line: Line, adds_pair: bint) -> Asking[Secant | Trigger | None]:
        found = yield from line.descend(self.first_trial(line), 1.0)
        is_curved = isfinite(line.f) and line.excess > self.state.allowed_gain()
        if found is None and adds_pair and is_curved:
            self.add_pair((yield from self.objective.point(line.x, line.f)))
        return found

    def split(self) -> Split:
        objective, allowed = self.objective, self.state.allowed_gain()
        split = Split(objective.box, self.point, objective.typical, allowed)
        least = 0.0 if objective.has_gradient else LEAST_PAIR_CURVATURE * allowed
        split.explain(self.pairs, INDEPENDENT, least)
        return split

    def is_cheap(self, count: Py_ssize_t) -> bool:
        """Whether one more direction, after `count` others, adds little to the run's cost."""
        return bool(count * STEPS_PER_CHEAP_DIRECTION <= self.state.nit)

    def may_hide_gain(self, split: Split, is_cheap: bint) -> bool:
        """Whether the residual is long, or could gain much in one variable of unknown size."""
        tolerances, point, allowed = self.state.tolerances, self.point, self.state.allowed_gain()
        longest = sqrt(tolerances.final_tol(point)) * sqrt(tolerances.typical_curvature(point))
        if is_cheap:
            longest = max(SHORT_RESIDUAL * longest, 2 * REAL_GAIN * allowed)
        else:
            longest = max(longest, RESIDUAL_GAIN * allowed)
        return bool(split.residual_norm > longest or split.most_gain > RESIDUAL_GAIN * allowed)

    def first_trial(self, line: Line) -> float:
        return min(self.visible_step(line), float(WIDEST_STEP))

    def visible_step(self, line: Line) -> float:
        """Return the step over which the slope alone changes f by enough to be measured."""
        change: float = MEASURED_CHANGE * self.state.allowed_gain()
        return change / abs(line.slope)

    def step_to_minimum(self, secant: Secant) -> float:
        """Return the multiple of a short step at which f is least, or 0 if that gains little."""
        if not secant.curvature > 0:
            return float(INFINITY)
        self.state.note_curvature(secant)
        multiple = -secant.slope / secant.curvature
        gain = -secant.slope * multiple / 2
        return multiple if gain > REAL_GAIN * self.state.allowed_gain() else 0.0

    def add_pair(self, end: Point | None) -> None:
        secant = Secant(self.point, end) if end is not None and end.finite else None
        if secant is not None and 0 < secant.curvature < INFINITY:
            self.pairs = self.pairs or CompactBFGS(len(self.point.x), 1, False)
            self.pairs.append_secant(secant)
