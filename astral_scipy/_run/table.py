"""The table of a run's decisions. `docs/stopping.md` shows the same table.

Each trigger has checks, which run in order until one finds something. If none does, the run ends
with the row's status or, if the row has none, the method goes on.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from astral_scipy._convergence import negative_curvature, solved_start
from astral_scipy._convergence.stationary_start import verify_stationary_start
from astral_scipy._diagnosis import diagnose
from astral_scipy._iteration.findings import Finding
from astral_scipy._iteration.postconditions import check_lowest, has_lower_trial
from astral_scipy._run.monitor import Monitor
from astral_scipy._status import Status, Trigger
from astral_scipy._types import Asking


class Check(NamedTuple):
    """`run` may cost evaluations. It is skipped unless `applies`, which costs none, holds."""

    run: Callable[[Monitor], Asking[Finding]]
    applies: Callable[[Monitor], bool] | None = None


class Row(NamedTuple):
    checks: tuple[Check, ...]
    status: Status | None


Table: TypeAlias = dict[Trigger, Row]

NOISY_ZERO = Check(
    lambda m: diagnose.check_noisy_zero(m.state), lambda m: m.symptoms.show_noisy_zero()
)
NOISE = Check(lambda m: diagnose.check_noise(m.symptoms), lambda m: m.symptoms.suggest_noise())
KINK = Check(lambda m: diagnose.check_kink(m.symptoms), lambda m: m.symptoms.suggest_kink())
GRADIENT = Check(
    lambda m: diagnose.check_gradient(m.symptoms), lambda m: m.symptoms.suggest_wrong_gradient()
)
FACTOR = Check(lambda m: diagnose.check_factor(m.symptoms), lambda m: m.symptoms.ratio.is_steady())
KINK_AT_X = Check(
    lambda m: diagnose.check_kink_at_x(m.state), lambda m: m.symptoms.suggest_kink_at_x()
)
GRADIENT_BESIDE_KINK = Check(
    lambda m: diagnose.check_gradient_beside_kink(m.state), lambda m: m.objective.has_gradient
)
SOLVED_START = Check(lambda m: solved_start.check_solved_start(m.state, m.tests))
FIRST_GRADIENT = Check(lambda m: solved_start.check_first_gradient(m.state, m.tests))
VERIFY = Check(lambda m: m.verification.at_end())
KINK_ALONG_STEP = Check(
    lambda m: diagnose.check_kink_along(m.state, m.verification.refuted_step),
    lambda m: m.verification.refuted_step is not None and m.symptoms.may_be_on_kink(),
)
VERIFY_SOLVED = Check(lambda m: m.verification.at_solved_start())
VERIFY_START = Check(lambda m: verify_stationary_start(m.state, m.verification))
SADDLE = Check(
    lambda m: negative_curvature.check_given_hessian(m.state),
    lambda m: m.objective.hessian is not None,
)

LOWEST = Check(lambda m: check_lowest(m.state), lambda m: has_lower_trial(m.state))

DIAGNOSIS = NOISY_ZERO, NOISE, KINK, GRADIENT
VERIFICATION = *DIAGNOSIS, KINK_AT_X, VERIFY, KINK_ALONG_STEP, SADDLE, LOWEST

TABLE: Table = {
    Trigger.START: Row((SOLVED_START, FIRST_GRADIENT), None),
    Trigger.SOLVED_START: Row((VERIFY_SOLVED, SADDLE), Status.SMALL_GAIN),
    Trigger.STATIONARY_START: Row((VERIFY_START, SADDLE), Status.STATIONARY_START),
    Trigger.ZERO_GRADIENT: Row((GRADIENT, VERIFY, SADDLE, LOWEST), Status.GTOL),
    Trigger.GTOL: Row((GRADIENT, SADDLE, LOWEST), Status.GTOL),
    Trigger.FTOL: Row((*DIAGNOSIS, SADDLE, LOWEST), Status.FTOL),
    Trigger.SMALL_GAIN: Row(VERIFICATION, Status.SMALL_GAIN),
    Trigger.LOST_GRADIENT: Row(VERIFICATION, Status.NOISE_FLOOR),
    Trigger.STALL: Row(VERIFICATION, Status.NOISE_FLOOR),
    Trigger.SYMPTOM: Row((FACTOR, *DIAGNOSIS), None),
    Trigger.GTOL_AT_KINK: Row((GRADIENT_BESIDE_KINK,), Status.GTOL),
    Trigger.MINIMUM_AT_KINK: Row((GRADIENT_BESIDE_KINK,), Status.KINK),
    Trigger.STALL_AT_KINK: Row((GRADIENT_BESIDE_KINK,), Status.KINK_UNVERIFIED),
    Trigger.SLOW_AT_KINK: Row((GRADIENT_BESIDE_KINK,), Status.KINK_SLOW),
    Trigger.CRAWL_AT_KINK: Row((GRADIENT_BESIDE_KINK,), Status.KINK_CRAWL),
    Trigger.WRONG_GRADIENT: Row((), Status.WRONG_GRADIENT),
    Trigger.BLOCKED: Row((), Status.BLOCKED),
    Trigger.MAXLS: Row(DIAGNOSIS, Status.MAXLS),
    Trigger.MAXITER: Row((), Status.MAXITER),
    Trigger.UNBOUNDED: Row((), Status.UNBOUNDED),
}
