"""Termination: for each trigger, the checks that follow, and the status if all of them pass.

The first check that finds something decides instead. `docs/stopping.md` has this table.
"""

from collections.abc import Callable

from astral_scipy._derivatives.hessian import Hessian
from astral_scipy._kernels import Monitor
from astral_scipy._status import Status, Trigger
from astral_scipy._termination.checks import Check, Checks
from astral_scipy._termination.solved_start import check_solved
from astral_scipy._types import Asking

diagnose, refine = Checks.diagnose_mismatch, Checks.refine_differences
restart, probe = Checks.restart_model, Checks.probe_coordinates
saddle, look_around = Checks.leave_saddle, Checks.look_around

TABLE: dict[Trigger, tuple[list[Callable[[Checks], Check]], Status | None]] = {
    Trigger.GTOL: ([diagnose, saddle], Status.GTOL),
    Trigger.FTOL: ([diagnose, saddle], Status.FTOL),
    Trigger.SMALL_GRADIENT: ([diagnose, saddle], Status.GTOL),
    Trigger.SMALL_GAIN: ([diagnose, probe, saddle], Status.SETTLED),
    Trigger.LOST_GRADIENT: ([diagnose, saddle], Status.FLOOR),
    Trigger.STALL: ([diagnose, refine, restart, probe, saddle], Status.FLOOR),
    Trigger.SOLVED_START: ([saddle], Status.SETTLED),
    Trigger.ZERO_GRADIENT: ([saddle, look_around], Status.STATIONARY_START),
    Trigger.MISMATCH: ([diagnose], None),  # the method goes on
    Trigger.MAXLS: ([diagnose], Status.MAXLS),
    Trigger.MAXITER: ([], Status.MAXITER),
    Trigger.UNBOUNDED: ([], Status.UNBOUNDED),
}


class Termination:
    """What a `Run` turns to when the iteration cannot decide."""

    def __init__(self, monitor: Monitor, hessian: Hessian | None = None) -> None:
        self._monitor, self._checks = monitor, Checks(monitor, hessian)

    def examine(self, trigger: Trigger) -> Check:
        sequence, status = TABLE[trigger]
        for check in sequence:
            if (outcome := (yield from check(self._checks))) is not None:
                return outcome
        return status

    def check_solved(self) -> Asking[Trigger | None]:
        return check_solved(self._monitor.objective, self._monitor.point)
