"""The ways in which a run ends. Codes and capitalised phrases are L-BFGS-B's."""

from enum import Enum


class Status(Enum):
    GTOL = 0, "CONVERGENCE: NORM OF PROJECTED GRADIENT <= PGTOL"
    FTOL = 0, "CONVERGENCE: RELATIVE REDUCTION OF F <= FACTR*EPSMCH"
    SETTLED = 0, "CONVERGENCE: f and x have settled, and no variable offers a further gain."
    FLOOR = 0, "CONVERGENCE: what is left to gain is below the round-off or noise in f."
    ALL_FIXED = 0, "All independent variables were fixed by bounds."
    KKT = 0, "CONVERGENCE: the Karush-Kuhn-Tucker conditions are satisfied."

    MAXITER = 1, "STOP: TOTAL NO. OF ITERATIONS REACHED LIMIT. Raise `maxiter` to go on."
    MAXFUN = 1, "STOP: TOTAL NO. OF F,G EVALUATIONS EXCEEDS LIMIT. Raise `maxfun` to go on."
    MAXTIME = 1, "STOP: TIME LIMIT REACHED. Raise `maxtime` to go on."

    NONFINITE_START = (
        2,
        "ABNORMAL: f is not finite (NaN or inf) at the start. Choose an x0 where it is defined.",
    )
    NONFINITE_GRADIENT = (
        2,
        "ABNORMAL: the gradient is not finite (NaN or inf) at the start. "
        "Check `jac`, or move x0 away from the edge of f's domain.",
    )
    UNBOUNDED = (
        2,
        "ABNORMAL: f appears to be unbounded below. Check its sign, or add bounds.",
    )
    WRONG_GRADIENT = (
        2,
        "ABNORMAL: the gradient disagrees with differences of f. Check `jac` with "
        "scipy.optimize.check_grad, or leave it out; if it is right, f is not smooth here.",
    )
    BLOCKED = (
        2,
        "ABNORMAL: f falls towards points where it, or its gradient, is not finite or jumps. "
        "Use bounds to exclude them.",
    )
    MAXLS = (
        2,
        "ABNORMAL: `maxls` trials in a row were rejected. Raise `maxls` to go on.",
    )
    NO_DESCENT = (
        2,
        "ABNORMAL: no descent was found, although the gradient is not small. "
        "Check `jac` and that f is smooth, or rescale the variables with `x_scale`.",
    )
    INFEASIBLE = (
        2,
        "ABNORMAL: no feasible point was found; the constraints appear to be infeasible. "
        "Check them, or try another x0.",
    )
    RESTORATION_FAILED = (
        2,
        "ABNORMAL: restoration failed: no step could be brought back onto the constraints. "
        "Check their Jacobians, and that they are smooth and finite.",
    )

    CALLBACK = 99, "`callback` raised `StopIteration`."

    def __init__(self, code: int, message: str) -> None:
        self.code, self.message = code, message


class Stop(Exception):
    """Ends a run from within a step."""

    def __init__(self, status: Status) -> None:
        self.status = status
