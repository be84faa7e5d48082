"""What `grg` adds to the shared ending: its constraints are checked, and its kinks are its own."""

from astral_scipy._grg.constraint_check import check_constraints, stale_row
from astral_scipy._grg.cutting_planes import CuttingPlanes
from astral_scipy._grg.driver import ReducedGradient
from astral_scipy._grg.region import Region
from astral_scipy._grg.smoothed import follow_gradient
from astral_scipy._status import Status, Stop, Trigger
from astral_scipy._termination.checks import Check, Checks
from astral_scipy._termination.monitor import Monitor
from astral_scipy._termination.table import Termination
from astral_scipy._types import Asking

LIMITS = Status.MAXITER, Status.MAXLS, Status.UNBOUNDED


class Ending(Termination):
    def __init__(self, region: Region, method: ReducedGradient) -> None:
        super().__init__()
        self._region, self._method = region, method
        self.culprit: int | None = None  # the row of a constraint that a failure is due to

    def check_start(self, monitor: Monitor) -> Asking[Trigger | None]:
        """The shared checks move along the axes, which would leave the constraints."""
        yield from ()
        self.culprit = stale_row(self._region.surface, self._region.move_to(monitor.point).site)
        if self.culprit is not None:
            raise Stop(Status.WRONG_JACOBIAN)
        return None

    def examine(self, trigger: Trigger, monitor: Monitor) -> Check:
        self._region.move_to(monitor.point)
        is_stationary = trigger is Trigger.ZERO_GRADIENT
        outcome = Status.KKT if is_stationary else (yield from super().examine(trigger, monitor))
        if outcome in (Status.FLOOR, Status.SETTLED) and monitor.has_very_long_gradient():
            # The search takes no gradient at a rejected trial, so a kink may have left no signs.
            outcome = (yield from self.new_checks(monitor).check_kink_at_x()) or outcome
        if not isinstance(outcome, Status) or outcome in LIMITS:
            return outcome
        if outcome is Status.WRONG_GRADIENT:
            yield from follow_gradient(monitor, self._region, self._method.model)
        station = self._region.move_to(monitor.point)
        wrong, kinked = check_constraints(self._region.surface, station.site, station.cone.active)
        if wrong:
            self.culprit = wrong[0]
            return Status.WRONG_JACOBIAN
        if kinked:
            return (yield from self._at_kinked_constraint(monitor, kinked))
        search = self._method.search
        if search and search.is_unrestorable and monitor.has_very_long_gradient():
            return Status.RESTORATION_FAILED
        by_default = outcome is Status.GTOL and monitor.tests.by_default
        return Status.KKT if by_default or outcome is Status.SETTLED else outcome

    def new_checks(self, monitor: Monitor) -> Checks:
        return _Checks(monitor, self._region)

    def _at_kinked_constraint(self, monitor: Monitor, kinked: list[int]) -> Asking[Status]:
        planes = CuttingPlanes(monitor, self._region, kinked)
        if (limit := (yield from planes.descend())) is not None:
            return limit
        # Every trial near an equality's kink is differenced across it, to no true plane.
        rows = self._region.surface.constraints
        blurred = (rows.lower == rows.upper) & rows.differenced
        if planes.is_stationary and not blurred[kinked].any():
            return Status.KINK
        self.culprit = kinked[0]
        return Status.KINKED_CONSTRAINT


class _Checks(Checks):
    def __init__(self, monitor: Monitor, region: Region) -> None:
        super().__init__(monitor, None)
        self._region = region

    def solve_at_kink(self) -> Check:
        planes = CuttingPlanes(self._monitor, self._region, [])
        if (limit := (yield from planes.descend())) is not None:
            return limit
        if planes.is_stationary:
            return Status.KINK
        return Status.BLOCKED if planes.is_blocked else Status.KINK_UNVERIFIED
