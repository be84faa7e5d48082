"""The probe: measure the gain that the recent pairs cannot predict.

A model takes tiny steps in a direction whose curvature it overrates, and these look like
convergence. So the part of the gradient that the pairs leave unexplained is followed without it.
"""

from cython import Py_ssize_t, bint
from cython.cimports.libc.math import INFINITY, isfinite, sqrt

from astral_scipy._convergence.line import Line
from astral_scipy._derivatives.steps import FORWARD_STEP
from astral_scipy._iteration.state import IterationState
from astral_scipy._iteration.tolerances import REAL_GAIN
from astral_scipy._kernels.arithmetic import CompactBFGS, Point, Secant, Split
from astral_scipy._status import Trigger
from astral_scipy._types import Asking

SIGNAL = 30.0  # tolerances that the slope promises over a probe; a real gain then shows as one
LONGEST = 0.1  # the first trial of a probe, relative to x
# A valley is probed for if the unexplained gradient is this much of an ordinary one at the end.
# For a further probe it must be a whole one, unless the run has taken this many steps for each: so
# long a run is itself a sign of valleys.
FAINT, CHEAP_PROBE = 0.01, 25
STEPS_PER_PROBE, MOST_PROBES = 4, 8  # after the first, probes cost in proportion to the run
INDEPENDENT = 0.01  # a pair adds a direction if this much of its curvature is new
# In tolerances. Below this, differences may hold noise that nothing has yet given cause to measure.
LEAST_DIFFERENCED = 10


class Probe:
    """A descent is returned as a Secant, and one that leads to where f is undefined as BLOCKED."""

    def __init__(self, state: IterationState) -> None:
        self.state, self.objective, self.point = state, state.objective, state.point
        self.pairs, self.is_cut_off = state.pairs, False
        self.is_noisy = self.objective.noise.is_known() and not self.objective.has_gradient

    def run(self) -> Asking[Secant | Trigger | None]:
        # Noise spoils the pairs, so that the first probe may only learn a valley's side.
        most: int = min(1 + self.is_noisy + self.state.nit // STEPS_PER_PROBE, MOST_PROBES)
        for count in range(most):
            split = self.split(self.point)
            if not count and split.learnt_gain > 2 * REAL_GAIN * self.tolerance():
                found = yield from Line(self.state, split.learnt_step()).descend(1.0, 1.0)
                if found is not None:
                    return found
            if not self.may_hide_gain(split, self.is_dear(count)):
                break
            again = split.unknown > 1 and self.may_hide_gain(split, self.is_dear(count + 1))
            self.is_cut_off = again and count + 1 == most
            again = again and not self.is_cut_off
            line = Line(self.state, split.guessed_step())
            del split  # a large problem needs its storage again
            if self.objective.has_gradient:
                found = yield from self.by_gradient(line, again)
            else:
                found = yield from self.by_values(line, again)
            if found is not None or not again:
                return found
        return None

    def is_dear(self, count: Py_ssize_t) -> bool:
        """Whether a probe after `count` others adds much to the run's cost."""
        return bool(count * CHEAP_PROBE > self.state.nit)

    def finds_start_solved(self) -> Asking[bool]:
        """With no pairs yet, one call shows the curvature. It can be the run's last."""
        objective, point = self.objective, self.point
        x = objective.box.move(point, self.split(point).guessed_step(), FORWARD_STEP)[0]
        end: Point | None = yield from objective.evaluate(x, point.x)
        if end is None or self.way_to_gain(Secant(point, end)):
            return False
        self.learn(end)
        return not self.may_hide_gain(self.split(point), True)

    def by_gradient(self, line: Line, learn: bint) -> Asking[Secant | Trigger | None]:
        """A step so short that it can be the run's last call gives the curvature.

        Values must confirm any gain that this predicts.
        """
        objective, point = self.objective, self.point
        is_near = not objective.noise.is_known()
        t = FORWARD_STEP if is_near else max(self.first_trial(line), FORWARD_STEP)
        x = objective.box.move(point, line.direction, t)[0]
        end: Point | None = yield from objective.evaluate(x, point.x if is_near else None)
        multiple = INFINITY if end is None else self.way_to_gain(Secant(point, end))
        found = None
        if multiple:
            t = min(max(multiple * t, self.first_trial(line)), LONGEST)
            found = yield from line.descend(t, 1.0)
        if found is None and learn:
            self.learn(end)
        return found

    def by_values(self, line: Line, learn: bint) -> Asking[Secant | Trigger | None]:
        found = yield from line.descend(self.first_trial(line), 1.0)
        if found is None and learn and isfinite(line.f) and line.rise > self.tolerance():
            self.learn((yield from self.objective.point(line.x, line.f)))
        return found

    def split(self, point: Point) -> Split:
        objective, tolerance = self.objective, self.tolerance()
        split = Split(objective.box, point, objective.typical, tolerance)
        least = 0.0 if objective.has_gradient else LEAST_DIFFERENCED * tolerance
        split.explain(self.pairs, INDEPENDENT, least, 0)
        return split

    def tolerance(self) -> float:
        return max(self.state.least_gain(), self.state.plateau_gain())

    def may_hide_gain(self, split: Split, is_dear: bint) -> bool:
        """In a valley, or in a variable whose size says nothing of how far it has to go."""
        tolerances, point, tolerance = self.state.tolerances, self.point, self.tolerance()
        curvature = max(tolerances.f_scale(point), min(tolerances.depth(point), 1))
        least = sqrt(tolerances.f_tol(point)) * sqrt(curvature)
        if is_dear:
            least = max(least, tolerance / FAINT)
        else:
            least = max(FAINT * least, 2 * REAL_GAIN * tolerance)
        return bool(split.promise > least or split.most_gain > tolerance / FAINT)

    def first_trial(self, line: Line) -> float:
        return min(SIGNAL * self.tolerance() / abs(line.slope), LONGEST)

    def way_to_gain(self, secant: Secant) -> float:
        """The multiple of a short step at which f is least, or 0 if the gain there is slight."""
        if not secant.curvature > 0:
            return float(INFINITY)
        self.state.note_curvature(secant.trial.x, secant.curvature)
        multiple = -secant.slope / secant.curvature
        return multiple if -secant.slope * multiple / 2 > REAL_GAIN * self.tolerance() else 0.0

    def learn(self, end: Point | None) -> None:
        secant = Secant(self.point, end) if end is not None and end.finite else None
        if secant is not None and 0 < secant.curvature < INFINITY:
            self.pairs = self.pairs or CompactBFGS(len(self.point.x), 1, False)
            self.pairs.append_secant(secant)
