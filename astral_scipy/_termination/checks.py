"""The checks that a trigger must pass. Each returns None if it finds nothing amiss."""

from typing import TypeAlias

from astral_scipy._derivatives.hessian import Hessian
from astral_scipy._derivatives.noise import finds_noise
from astral_scipy._kernels import LOUDEST_NOISE, SUSPICIOUS_GAIN, Monitor, Resume, Secant
from astral_scipy._status import Status
from astral_scipy._termination import negative_curvature
from astral_scipy._termination.coordinate_probe import (
    BLOCKED,
    probe_coordinates,
)
from astral_scipy._termination.gradient_check import SIGNAL, gradient_agrees
from astral_scipy._types import Asking

FRUITLESS_RESTARTS = 3  # in a row


# A Secant is a step down that a check has found: take it, and go on.
Outcome: TypeAlias = Status | Resume | Secant
Check: TypeAlias = Asking[Outcome | None]


class Checks:
    def __init__(self, monitor: Monitor, hessian: Hessian | None) -> None:
        self._monitor, self._objective, self._hessian = monitor, monitor.objective, hessian
        self._tolerances = monitor.tolerances
        self._refined = self._objective.exact  # whether the gradient is as good as it can be
        self._restart_f, self._fruitless = monitor.point.f, 0

    def diagnose_mismatch(self) -> Check:
        """Find why f and its gradient disagree, if it matters: likeliest explanation first."""
        objective, point, mismatch = self._objective, self._monitor.point, self._monitor.mismatch
        where, tolerance = mismatch.where, self._tolerances.gain(point)
        if where is None or mismatch.hidden_gain <= tolerance:
            return None
        mismatch.mark_diagnosed()
        loudest = LOUDEST_NOISE * self._tolerances.extent(point)
        faint = mismatch.futile and mismatch.defect < SIGNAL * tolerance
        if (faint or not objective.exact) and (
            yield from finds_noise(objective, point, where, loudest, thorough=False)
        ):
            return (yield from self._allow_for_noise())
        if not self._refined:
            return (yield from self.refine_differences())
        if objective.exact and (yield from gradient_agrees(objective, point, where, tolerance)):
            return None
        if (yield from finds_noise(objective, point, where, loudest, thorough=True)):
            return (yield from self._allow_for_noise())
        if not objective.exact:
            return None
        return Status.BLOCKED if self._monitor.is_by_wall() else Status.WRONG_GRADIENT

    def _allow_for_noise(self) -> Check:
        if self._objective.exact:
            return Resume(self._monitor.point)
        self._refined = False
        return (yield from self.refine_differences(afresh=True))

    def refine_differences(self, afresh: bool = False) -> Check:
        """Difference again, centrally and with what is now known of the noise."""
        if self._refined:
            return None
        assert self._objective.differences is not None
        self._objective.differences.central = self._refined = True
        point = self._monitor.point
        point = yield from self._objective.point(point.x, point.f)
        return Resume(point, afresh) if point.finite else Status.BLOCKED

    def restart_model(self) -> Check:
        """A model that has led somewhere may since have gone bad."""
        yield from ()
        if self._has_gained() and self._may_restart():
            return Resume(self._monitor.point, afresh=True)
        return None

    def probe_coordinates(self) -> Check:
        point, curvatures = self._monitor.point, self._monitor.tests.take_curvatures()
        tolerance = max(self._tolerances.gain(point), self._tolerances.zero(point))
        if not curvatures.exceed(point, SUSPICIOUS_GAIN * tolerance):  # as is usual
            return None
        descent = yield from probe_coordinates(self._objective, point, curvatures, tolerance)
        if descent is None:
            return None
        if descent is not BLOCKED and self._may_restart():
            return Resume(point, True, descent.lengths)
        by_wall = descent is BLOCKED or self._monitor.is_by_wall()
        return Status.BLOCKED if by_wall else Status.NO_DESCENT

    def leave_saddle(self) -> Check:
        if self._hessian is None:
            return None
        point = self._monitor.point
        return (
            yield from negative_curvature.leave_saddle(
                self._objective, self._hessian, point, self._tolerances.gain(point)
            )
        )

    def look_around(self) -> Check:
        point = self._monitor.point
        tolerance = self._tolerances.gain(point)
        step = yield from negative_curvature.look_around(self._objective, point, tolerance)
        if step is None or step.trial.g.any():
            return step
        self._monitor.point = step.trial
        return Status.FLAT

    def _has_gained(self) -> bool:
        return self._restart_f - self._monitor.point.f > self._monitor.least_progress()

    def _may_restart(self) -> bool:
        self._fruitless = 0 if self._has_gained() else self._fruitless + 1
        self._restart_f = self._monitor.point.f
        return self._fruitless <= FRUITLESS_RESTARTS
