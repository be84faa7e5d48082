"""Whether our run ended lower than SciPy's, allowing for the constraints."""

import math
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from astral_scipy._command.records import Ending, Outcome

LEVEL = 1e-6  # Values of f this close, relative to max(|f|, 1), are level.
FEASIBLE = 1e-6  # A violation up to this counts as feasible, as it does by default in SLSQP.


def violation(x: Any, bounds: Any, constraints: Any) -> float:
    """Return the most by which x violates a constraint or a bound.

    The methods that get their bounds as pairs never leave them, so only `Bounds` is checked.
    """
    x = np.ravel(x)
    limited = [(bounds.lb, x, bounds.ub)] if isinstance(bounds, Bounds) else []
    for constraint in constraints:
        if isinstance(constraint, dict):
            upper: Any = 0.0 if constraint["type"].lower() == "eq" else np.inf
            values = constraint["fun"](x.copy(), *constraint.get("args", ()))
            limited.append((np.zeros(1), values, upper))
        else:
            is_linear = isinstance(constraint, LinearConstraint)
            values = constraint.A @ x if is_linear else constraint.fun(x.copy())
            limited.append((constraint.lb, values, constraint.ub))
    excesses = [np.abs(np.ravel(v) - np.clip(np.ravel(v), low, high)) for low, v, high in limited]
    return float(np.concatenate([[0.0], *excesses]).max())


def is_feasible(run: Outcome) -> bool:
    return _or_infinity(run["violation"]) <= FEASIBLE


def ending(ours: Outcome, theirs: Outcome, multipliers: Any = ()) -> Ending:
    """A feasible point counts as lower than an infeasible one, and of two such, the nearer does.

    A violation v that passes as feasible can still lower f, by up to v times the sum of the sizes
    of the Lagrange `multipliers`. That much is not held against our run.
    """
    violations = _or_infinity(ours["violation"]), _or_infinity(theirs["violation"])
    if is_feasible(ours) != is_feasible(theirs):
        return "lower" if is_feasible(ours) else "higher"
    if not is_feasible(ours) and (by_violation := _compared(*violations)) != "level":
        return by_violation
    our_f, their_f = _or_infinity(ours["fun"]), _or_infinity(theirs["fun"])
    if our_f > their_f and is_feasible(theirs):
        their_f = min(our_f, their_f + violations[1] * float(np.nansum(np.abs(multipliers))))
    return _compared(our_f, their_f)


def _compared(ours: float, theirs: float) -> Ending:
    if ours == theirs or abs(ours - theirs) < LEVEL * max(min(abs(ours), abs(theirs)), 1):
        return "level"
    return "lower" if ours < theirs else "higher"


def _or_infinity(value: float | None) -> float:
    return math.inf if value is None else value
