"""The probe: measure the gain that the recent pairs cannot predict.

A model takes tiny steps in a direction whose curvature it overrates, and these look like
convergence. So the part of the gradient that the pairs leave unexplained is followed without it.
"""

from cython import Py_ssize_t, bint
from cython.cimports.libc.math import INFINITY, isfinite

from astral_scipy._derivatives.steps import FORWARD_STEP
from astral_scipy._kernels.arithmetic import CompactBFGS, Point, Secant, Split
from astral_scipy._status import Status
from astral_scipy._termination.line import REAL_GAIN, Line
from astral_scipy._termination.monitor import Monitor
from astral_scipy._types import Asking

SIGNAL = 30.0  # tolerances that the slope promises over a probe; a real gain then shows as one
LONGEST = 0.1  # the first trial of a probe, relative to x
# A valley is probed for if the unexplained gradient is this much of an ordinary one at the end.
# For a further probe it must be a whole one, unless the run has taken this many steps for each: so
# long a run is itself a sign of valleys.
FAINT, CHEAP_PROBE = 0.01, 25
STEPS_PER_PROBE, MOST_PROBES = 4, 8  # after the first, probes cost in proportion to the run
# A pair adds a direction if this much of its curvature is not along the newer ones'. Less may be
# only the change in the Hessian from one to the next or the error of differences. Those
# matter more in noise, and in a valley so narrow that the gradient is still very long.
INDEPENDENT, INDEPENDENT_IN_DOUBT = 0.01, 0.5
# In tolerances. Below this, differences may hold noise that nothing has yet given cause to measure.
LEAST_DIFFERENCED = 10
NARROW = 0.05  # of the rise that the variables cause one by one: the others have cancelled the rest
CORRECTIONS = 2  # of a direction that noisy pairs gave


class Probe:
    """A descent is returned as a Secant, and one that leads to where f is undefined as BLOCKED."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor, self.objective, self.point = monitor, monitor.objective, monitor.point
        self.pairs = monitor.pairs
        self.is_noisy = self.objective.noise.is_known() and not self.objective.exact
        self.is_in_doubt = self.is_noisy or monitor.has_very_long_gradient()

    def run(self) -> Asking[Secant | Status | None]:
        # Noise spoils the pairs, so that the first probe may only learn a valley's side.
        most: int = min(1 + self.is_noisy + self.monitor.nit // STEPS_PER_PROBE, MOST_PROBES)
        for count in range(most):
            split = self.split(self.point)
            if not count and split.learnt_gain > 2 * REAL_GAIN * self.tolerance():
                found = yield from Line(self.monitor, split.learnt_step()).descend(1.0, 1.0)
                if found is not None:
                    return found
            if not self.may_hide_gain(split, self.is_dear(count)):
                break
            again = count + 1 < most and split.unknown > 1
            again = again and self.may_hide_gain(split, self.is_dear(count + 1))
            line = Line(self.monitor, split.guessed_step())
            del split  # a large problem needs its storage again
            if self.objective.exact:
                found = yield from self.by_gradient(line, again)
            else:
                found = yield from self.by_values(line, again)
            if found is not None or not again:
                return found
        return None

    def is_dear(self, count: Py_ssize_t) -> bool:
        """Whether a probe after `count` others adds much to the run's cost."""
        return bool(count * CHEAP_PROBE > self.monitor.nit)

    def finds_start_solved(self) -> Asking[bool]:
        """With no pairs yet, one call shows the curvature. It can be the run's last."""
        objective, point = self.objective, self.point
        x = objective.box.move(point, self.split(point).guessed_step(), FORWARD_STEP)[0]
        end: Point | None = yield from objective.evaluate(x, point.x)
        if end is None or self.way_to_gain(Secant(point, end)):
            return False
        self.learn(end)
        return not self.may_hide_gain(self.split(point), True)

    def by_gradient(self, line: Line, learn: bint) -> Asking[Secant | Status | None]:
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

    def by_values(self, line: Line, learn: bint) -> Asking[Secant | Status | None]:
        """In noise, the line may climb the side of a narrow valley. Then aim at its floor."""
        end: Point | None = None
        found = yield from line.descend(self.first_trial(line), 1.0)
        for _ in range(CORRECTIONS):
            if found is not None or not (isfinite(line.f) and line.rise > self.tolerance()):
                break
            is_in_valley = self.is_noisy and self.is_in_valley(line)
            if is_in_valley or (learn and end is None):
                end = yield from self.objective.point(line.x, line.f)
            if end is None or not is_in_valley:
                break
            floor = self.split(end)
            if not line.rise / 4 < floor.learnt_gain < INFINITY:
                break
            line = Line(self.monitor, end.x + floor.learnt_step() - self.point.x)
            found = yield from line.descend(1.0, INFINITY)
        if found is None and learn:
            self.learn(end)
        return found

    def is_in_valley(self, line: Line) -> bool:
        assert self.objective.differences is not None
        apart = self.objective.differences.curvatures() @ (line.x - self.point.x) ** 2 / 2
        return bool(line.rise < NARROW * apart)

    def split(self, point: Point) -> Split:
        objective, tolerance = self.objective, self.tolerance()
        split = Split(objective.box, point, objective.typical, tolerance)
        # Errors can make pairs seem to span the space, so in doubt one direction is left over.
        share = INDEPENDENT_IN_DOUBT if self.is_in_doubt else INDEPENDENT
        least = 0.0 if objective.exact else LEAST_DIFFERENCED * tolerance
        split.explain(self.pairs, share, least, self.is_in_doubt)
        return split

    def tolerance(self) -> float:
        return self.monitor.tests.tolerance(self.point)

    def may_hide_gain(self, split: Split, is_dear: bint) -> bool:
        """In a valley, or in a variable whose size says nothing of how far it has to go."""
        least, tolerance = self.monitor.tolerances.ordinary_promise(self.point), self.tolerance()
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
        self.monitor.note_bend(secant.trial.x, secant.curvature)
        multiple = -secant.slope / secant.curvature
        return multiple if -secant.slope * multiple / 2 > REAL_GAIN * self.tolerance() else 0.0

    def learn(self, end: Point | None) -> None:
        secant = Secant(self.point, end) if end is not None and end.finite else None
        if secant is not None and 0 < secant.curvature < INFINITY:
            self.pairs = self.pairs or CompactBFGS(len(self.point.x), 1, False)
            self.pairs.append_secant(secant)
