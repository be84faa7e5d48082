"""Termination: for each trigger, the checks that follow, and the status if all of them pass.

The first check that finds something decides instead. `docs/stopping.md` has this table.
"""

from collections.abc import Callable
from functools import partial

from astral_scipy._derivatives.hessian import Hessian
from astral_scipy._kernels import Monitor
from astral_scipy._nonsmooth.phase import Memory
from astral_scipy._status import Status, Trigger
from astral_scipy._termination.checks import Check, Checks
from astral_scipy._termination.solved_start import check_solved
from astral_scipy._types import Asking

kink, kink_here = Checks.check_kink, partial(Checks.check_kink, stalled=True)
diagnose, refine = Checks.diagnose_mismatch, Checks.refine_differences
restart, probe = Checks.restart_model, Checks.probe_coordinates
saddle, look_around = Checks.leave_saddle, Checks.look_around

TABLE: dict[Trigger, tuple[list[Callable[[Checks], Check]], Status | None]] = {
    Trigger.GTOL: ([diagnose, saddle], Status.GTOL),
    Trigger.FTOL: ([kink, diagnose, saddle], Status.FTOL),
    Trigger.SMALL_GRADIENT: ([diagnose, saddle], Status.GTOL),
    Trigger.SMALL_GAIN: ([kink, diagnose, probe, saddle], Status.SETTLED),
    Trigger.LOST_GRADIENT: ([kink, diagnose, saddle], Status.FLOOR),
    Trigger.STALL: ([kink_here, diagnose, refine, restart, probe, saddle], Status.FLOOR),
    Trigger.SOLVED_START: ([saddle], Status.SETTLED),
    Trigger.ZERO_GRADIENT: ([saddle, look_around], Status.STATIONARY_START),
    Trigger.MISMATCH: ([kink, diagnose], None),  # the method goes on
    Trigger.ROUGH_STEPS: ([kink], None),
    Trigger.MAXLS: ([kink, diagnose], Status.MAXLS),
    Trigger.MAXITER: ([], Status.MAXITER),
    Trigger.UNBOUNDED: ([], Status.UNBOUNDED),
}


class Termination:
    """What a `Run` turns to when the iteration cannot decide."""

    def __init__(self, hessian: Hessian | None, memory: Memory | None, monitor: Monitor) -> None:
        self._monitor, self._checks = monitor, Checks(monitor, hessian, memory)

    def examine(self, trigger: Trigger) -> Check:
        sequence, status = TABLE[trigger]
        for check in sequence:
            if (outcome := (yield from check(self._checks))) is not None:
                return outcome
        return status

    def check_solved(self) -> Asking[Trigger | None]:
        return check_solved(self._monitor.objective, self._monitor.point)
