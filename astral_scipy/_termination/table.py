"""Termination: for each trigger, the checks that follow, and the status if all of them pass.

The first check that finds something decides instead. `docs/stopping.md` has this table.
"""

from collections.abc import Callable
from typing import TypeAlias

from astral_scipy._derivatives.hessian import Hessian
from astral_scipy._status import Status, Trigger
from astral_scipy._termination.checks import Check, Checks
from astral_scipy._termination.kinks.phase import Memory
from astral_scipy._termination.monitor import Monitor
from astral_scipy._termination.solved_start import check_start
from astral_scipy._types import Asking

# A condition that costs no evaluation, or None for always, and the check that it calls for.
Rule: TypeAlias = tuple[Callable[[Monitor], bool] | None, Callable[[Checks], Check]]

NOISE: Rule = Monitor.suspects_noise, Checks.check_noise
KINK: Rule = Monitor.suspects_kink, Checks.check_kink
KINK_AT_X: Rule = Monitor.may_be_on_kink, Checks.check_kink_at_x
RESUMED_KINK: Rule = None, Checks.solve_at_kink
MISMATCH: Rule = Monitor.has_mismatch, Checks.diagnose_mismatch
PROBE: Rule = None, Checks.probe
LOOK_AROUND: Rule = None, Checks.look_around

TABLE: dict[Trigger, tuple[list[Rule], Status | None]] = {
    Trigger.GTOL: ([MISMATCH], Status.GTOL),
    Trigger.FTOL: ([NOISE, KINK, MISMATCH], Status.FTOL),
    Trigger.SMALL_GAIN: ([NOISE, KINK, MISMATCH, KINK_AT_X, PROBE], Status.SETTLED),
    Trigger.LOST_GRADIENT: ([NOISE, KINK, MISMATCH, PROBE], Status.FLOOR),
    Trigger.STALL: ([NOISE, KINK, MISMATCH, KINK_AT_X, PROBE], Status.FLOOR),
    Trigger.SOLVED_START: ([], Status.SETTLED),
    Trigger.ZERO_GRADIENT: ([LOOK_AROUND], Status.STATIONARY_START),
    Trigger.MISMATCH: ([NOISE, KINK, MISMATCH], None),  # the method goes on
    Trigger.ROUGH_STEP: ([NOISE], None),
    Trigger.KINKED_STEPS: ([NOISE, KINK], None),
    Trigger.RESUMED_AT_KINK: ([RESUMED_KINK], None),
    Trigger.MAXLS: ([NOISE, KINK, MISMATCH], Status.MAXLS),
    Trigger.MAXITER: ([], Status.MAXITER),
    Trigger.UNBOUNDED: ([], Status.UNBOUNDED),
}


class Termination:
    """What a `Run` turns to when the iteration cannot decide.

    `kink` is what an earlier run has left of the nonsmooth phase, and later this run's own.
    """

    def __init__(self, hessian: Hessian | None = None, kink: Memory | None = None) -> None:
        self._hessian, self._earlier_kink = hessian, kink
        self._checks: Checks | None = None  # most runs need none
        self.first_trigger = None if kink is None else Trigger.RESUMED_AT_KINK

    @property
    def kink(self) -> Memory | None:
        return self._checks.kink if self._checks else self._earlier_kink

    def examine(self, trigger: Trigger, monitor: Monitor) -> Check:
        rules, status = TABLE[trigger]
        for applies, check in rules:
            if applies is None or applies(monitor):
                outcome = yield from check(self._checks_for(monitor))
                if outcome is not None:
                    return outcome
        if self._hessian and status and status.code == 0:  # any success may be at a saddle
            return (yield from self._checks_for(monitor).leave_saddle(self._hessian)) or status
        return status

    def check_start(self, monitor: Monitor) -> Asking[Trigger | None]:
        return check_start(monitor)

    def new_checks(self, monitor: Monitor) -> Checks:
        return Checks(monitor, self._earlier_kink)

    def _checks_for(self, monitor: Monitor) -> Checks:
        self._checks = self._checks or self.new_checks(monitor)
        return self._checks
