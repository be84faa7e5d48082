"""The checks that a trigger must pass. Each returns None if it finds nothing amiss."""

from typing import NamedTuple, TypeAlias

from astral_scipy._derivatives.hessian import Hessian
from astral_scipy._derivatives.kinks import has_kink, is_polygonal, random_direction
from astral_scipy._derivatives.noise import LOUDEST
from astral_scipy._derivatives.noise_table import finds_noise
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._status import Status
from astral_scipy._termination import negative_curvature
from astral_scipy._termination.gradient_check import gradient_agrees
from astral_scipy._termination.kinks.phase import Memory, NonsmoothPhase
from astral_scipy._termination.monitor import Monitor
from astral_scipy._termination.negative_curvature import NEARBY
from astral_scipy._termination.probe import Probe
from astral_scipy._types import Array, Asking

FRUITLESS_PROBES = 3  # in a row
SLIGHT_BEND = 1e5  # tolerances: a smooth f is a parabola while it bends no more
GRADIENT_CHECKS = 3  # beside a kink, each in a direction of its own
KINKED_MISMATCH = 0.01  # slopes are large there, so an error that matters is a small part of them


class Resume(NamedTuple):
    """Go on from `point`, whose gradient may have been refined.

    `afresh` drops the model.
    """

    point: Point
    afresh: bool = False


# A Secant is a step down that a check has found: take it, and go on.
Outcome: TypeAlias = Status | Resume | Secant
Check: TypeAlias = Asking[Outcome | None]


class Checks:
    def __init__(self, monitor: Monitor, kink: Memory | None) -> None:
        self._monitor, self._objective = monitor, monitor.objective
        self._tolerances, self.kink = monitor.tolerances, kink
        self._refined = self._objective.exact  # whether the gradient is as good as it can be
        self._allowed_noise, self._quiet_until = 0.0, [0, 0]
        self._probed_f, self._fruitless = monitor.tolerances.start_f, 0

    def check_noise(self) -> Check:
        """Differences of a noisy f look like anything else, so this is ruled out first."""
        objective, where = self._objective, self._monitor.mismatch.where
        is_new = objective.noise.measured > 2 * self._allowed_noise  # differences have met it
        if is_new or (yield from self._finds_noise(where, thorough=False)):
            return (yield from self._allow_for_noise())
        return None

    def _finds_noise(self, where: Array | None, thorough: bool) -> Asking[bool]:
        """With differences, a verdict of no more noise stands until the run is half longer."""
        monitor, point = self._monitor, self._monitor.point
        if monitor.nit < self._quiet_until[thorough]:
            return False
        loudest = LOUDEST * self._tolerances.extent(point)
        avoided = point.x if where is None else where
        found = yield from finds_noise(self._objective, point, avoided, loudest, thorough)
        if not (found or self._objective.exact):
            self._quiet_until[thorough] = monitor.nit + monitor.nit // 2
        return found

    def check_kink(self) -> Check:
        """Look along the step that gave reason to, unless the run has shown enough."""
        monitor, point = self._monitor, self._monitor.point
        if self._objective.exact and monitor.kink_evidence.is_certain(point):
            return (yield from self.solve_at_kink())
        start, end = monitor.kink_evidence.take_step(point) or (point.x, monitor.mismatch.where)
        assert end is not None
        resolution = self._objective.noise.resolution(point)
        kinked = yield from has_kink(self._objective, start, end, resolution)
        return (yield from self.solve_at_kink()) if kinked else None

    def check_kink_at_x(self) -> Check:
        point = self._monitor.point
        slight = SLIGHT_BEND * self._tolerances.f_tolerance(point)
        reach = min(slight / self._objective.first_order_gain(point), NEARBY)
        is_kinked = yield from is_polygonal(self._objective, point, reach, slight)
        return (yield from self.solve_at_kink()) if is_kinked else None

    def solve_at_kink(self) -> Check:
        """The one way into the nonsmooth phase, which ends the run."""
        self.kink = self.kink or Memory()
        status = yield from NonsmoothPhase(self._monitor, self.kink).solve()
        if status.code != 0 or not self._objective.exact:
            return status
        return status if (yield from self._gradient_agrees_nearby()) else Status.WRONG_GRADIENT

    def _gradient_agrees_nearby(self) -> Asking[bool]:
        """At a kink any slope between those of its sides is right, so check beside it."""
        objective, point = self._objective, self._monitor.point
        box, sizes = objective.box, objective.magnitudes(point)
        for seed in range(GRADIENT_CHECKS):
            offset = random_direction(sizes, seed)
            nearby = yield from objective.evaluate(box.move(point, offset, NEARBY)[0])
            if nearby is None:
                continue
            toward = box.move(nearby, random_direction(sizes, GRADIENT_CHECKS + seed), NEARBY)[0]
            tolerance = self._tolerances.f_tolerance(point)
            if not (
                yield from gradient_agrees(objective, nearby, toward, tolerance, KINKED_MISMATCH)
            ):
                loudest = LOUDEST * self._tolerances.extent(point)
                return (yield from finds_noise(objective, nearby, toward, loudest, thorough=False))
        return True

    def diagnose_mismatch(self) -> Check:
        """Find why f and its gradient disagree, if it matters: likeliest explanation first."""
        objective, point, mismatch = self._objective, self._monitor.point, self._monitor.mismatch
        where, tolerance = mismatch.where, self._tolerances.f_tolerance(point)
        assert where is not None
        mismatch.mark_diagnosed()
        if not self._refined:
            return (yield from self._refine_differences())
        if objective.exact and (yield from gradient_agrees(objective, point, where, tolerance)):
            return None
        if (yield from self._finds_noise(where, thorough=True)):
            return (yield from self._allow_for_noise())
        if not objective.exact:
            return None
        return Status.BLOCKED if self._monitor.recently_undefined() else Status.WRONG_GRADIENT

    def _allow_for_noise(self) -> Check:
        if self._objective.exact:
            return Resume(self._monitor.point)
        assert self._objective.differences is not None
        self._objective.differences.measure_again()
        self._refined = False
        outcome = yield from self._difference_again(afresh=True)
        self._allowed_noise = self._objective.noise.measured
        return outcome

    def _refine_differences(self) -> Check:
        assert self._objective.differences is not None
        self._objective.differences.central = self._refined = True
        return self._difference_again(afresh=False)

    def _difference_again(self, afresh: bool) -> Check:
        point = self._monitor.point
        point = yield from self._objective.point(point.x, point.f)
        return Resume(point, afresh) if point.finite else Status.BLOCKED

    def probe(self) -> Check:
        """Beside a region where f is undefined, probes could find slight gains for ever."""
        monitor, found = self._monitor, (yield from Probe(self._monitor).run())
        if not isinstance(found, Secant):
            return found
        has_gained = self._probed_f - found.trial.f > monitor.least_progress()
        self._probed_f, self._fruitless = found.trial.f, 0 if has_gained else self._fruitless + 1
        return found if self._fruitless <= FRUITLESS_PROBES else Status.BLOCKED

    def leave_saddle(self, hessian: Hessian) -> Check:
        point = self._monitor.point
        return (
            yield from negative_curvature.leave_saddle(
                self._objective, hessian, point, self._tolerances.f_tolerance(point)
            )
        )

    def look_around(self) -> Check:
        point = self._monitor.point
        tolerance = self._tolerances.f_tolerance(point)
        step = yield from negative_curvature.look_around(self._objective, point, tolerance)
        if step is None or step.trial.g.any():
            return step
        self._monitor.point = step.trial
        return Status.FLAT
