"""The rows that `grg` adds to the shared table: its constraints are checked too."""

from astral_scipy._diagnosis.diagnose import check_kink_at_x
from astral_scipy._grg.constraint_check import check_constraints, stale_row
from astral_scipy._grg.cutting_planes import CuttingPlanes
from astral_scipy._grg.driver import ReducedGradient
from astral_scipy._grg.reduced_problem import ReducedProblem
from astral_scipy._grg.smoothed import follow_gradient
from astral_scipy._iteration.findings import Finding
from astral_scipy._iteration.state import IterationState
from astral_scipy._iteration.tolerances import LONG_GRADIENT
from astral_scipy._run.monitor import Monitor
from astral_scipy._run.table import (
    DIAGNOSIS,
    FIRST_GRADIENT,
    GRADIENT,
    TABLE,
    VERIFY,
    Check,
    Row,
    Table,
)
from astral_scipy._status import Status, Trigger
from astral_scipy._types import Asking


class Ending:
    """After a failure that is due to a constraint, `culprit` is its row."""

    def __init__(self, reduced: ReducedProblem, method: ReducedGradient) -> None:
        self._reduced, self._method = reduced, method
        self._kinked_rows: list[int] = []
        self.culprit: int | None = None

    def table(self) -> Table:
        constraints = Check(self._check_constraints, lambda m: not self._kinked_rows)
        # The search takes no gradient at a rejected trial, so a kink may have left no symptom.
        kink_at_x = Check(
            lambda m: check_kink_at_x(m.state), lambda m: m.state.gradient_exceeds(LONG_GRADIENT)
        )
        smoothed = Check(lambda m: follow_gradient(m.state, self._reduced, self._method.model))
        verification = *DIAGNOSIS, VERIFY, kink_at_x, constraints
        rows = {
            Trigger.START: Row((Check(self._check_stale_rows), FIRST_GRADIENT), None),
            Trigger.STATIONARY_START: Row((constraints,), Status.KKT),
            Trigger.ZERO_GRADIENT: Row((GRADIENT, VERIFY, constraints), Status.KKT),
            Trigger.SMALL_GAIN: Row(verification, Status.KKT),
            Trigger.LOST_GRADIENT: Row(verification, Status.NOISE_FLOOR),
            Trigger.STALL: Row(verification, Status.NOISE_FLOOR),
            Trigger.MINIMUM_AT_KINK: Row((constraints,), Status.KINK),
            Trigger.STALL_AT_KINK: Row((constraints,), Status.KINK_UNVERIFIED),
            Trigger.WRONG_GRADIENT: Row((smoothed, constraints), Status.WRONG_GRADIENT),
            Trigger.KINKED_CONSTRAINT: Row((), Status.KINKED_CONSTRAINT),
        }
        for trigger in Trigger.GTOL, Trigger.FTOL, Trigger.BLOCKED:
            rows[trigger] = Row((*TABLE[trigger].checks, constraints), TABLE[trigger].status)
        return TABLE | rows

    def kink_method(self, state: IterationState) -> CuttingPlanes:
        return CuttingPlanes(state, self._reduced, self._kinked_rows)

    def _check_stale_rows(self, monitor: Monitor) -> Asking[Finding]:
        yield from ()  # The constraints are plain calls, not requests.
        linearisation = self._reduced.move_to(monitor.state.point).linearisation
        self.culprit = stale_row(self._reduced.feasible_set, linearisation)
        return None if self.culprit is None else Status.WRONG_JACOBIAN

    def _check_constraints(self, monitor: Monitor) -> Asking[Finding]:
        yield from ()
        iterate = self._reduced.move_to(monitor.state.point)
        wrong, kinked = check_constraints(
            self._reduced.feasible_set, iterate.linearisation, iterate.cone.active
        )
        if wrong or kinked:
            self.culprit, self._kinked_rows = (wrong or kinked)[0], kinked
            return Status.WRONG_JACOBIAN if wrong else Trigger.KINK
        search = self._method.search
        if search and search.is_unrestorable and monitor.state.gradient_exceeds(LONG_GRADIENT):
            return Status.RESTORATION_FAILED
        return None
