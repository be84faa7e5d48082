"""`grg`, as `scipy.optimize.minimize` calls it."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from astral_scipy._grg.constraints import Constraints, refuse_if_large
from astral_scipy._grg.feasible_set import FeasibleSet
from astral_scipy._grg.model import Model
from astral_scipy._grg.phases import Phases
from astral_scipy._interface.docstrings import documented
from astral_scipy._interface.problem import Call, warn_unused
from astral_scipy._interface.resumable import resumable
from astral_scipy._status import Status
from astral_scipy._types import Function


@resumable
@documented
def grg(
    fun: Function,
    x0: Any,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Function | None = None,
    **options: Any,
) -> OptimizeResult:
    """Minimise a function under general constraints, along a feasible path.

    Use it as ``minimize(fun, x0, jac=jac, bounds=bounds, constraints=constraints,
    method=grg)``. It first finds a feasible point without calling `fun`, and from then on
    calls `fun` only where the constraints hold. The one exception is finite differences,
    whose points lie within a step of the constraints. It is dense, and takes at most 5,000
    variables and 5,000 constraints.

    Parameters
    ----------
    {arguments}
    hess, hessp : callable, optional
        The objective's Hessian, or its products. Used if every constraint is a
        ``LinearConstraint``; otherwise ignored with a warning.
    constraints : constraint or sequence of constraints, optional
        ``LinearConstraint``, ``NonlinearConstraint``, or SLSQP's dictionaries. Missing
        Jacobians are differenced.
    **options
        See Other Parameters.

    Returns
    -------
    OptimizeResult
        {result}
        multipliers : ndarray
            One for each constraint value, in the order given. On the free variables, the
            gradient is the sum of multipliers times constraint gradients; a multiplier is
            positive at a lower limit and negative at an upper one. `optimality` is the
            largest entry of the gradient that they and the bounds leave unexplained.
        constr_violation : float
            The largest violation of a constraint.
        nhev : int
            Calls of `hess` or `hessp`.

    Other Parameters
    ----------------
    ctol : float
        The violation that counts as feasible. The default is 1e-11 of the size of each
        constraint's terms, and at most 1e-8. Raise it for constraints that are noisy.
    maxcor : int
        Accepted, and without effect: the model keeps 50 pairs.
    {options}
    covariance : bool
        Must be false.

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> disc = {"type": "ineq", "fun": lambda x: 2 - x @ x}
    >>> minimize(lambda x: x[0] + x[1], [3.0, 0.0], constraints=disc, method=grg).x.round(4)
    array([-1., -1.])
    """
    call = Call(fun, x0, args, jac, bounds, callback, options)
    problem = call.problem
    if problem.settings.covariance:
        raise ValueError(
            "grg does not give a `covariance`: its differences would leave the feasible set. "
            "Eliminate the active constraints, and use astral."
        )
    refuse_if_large(call.options.n, "variables in `x0`")
    ctol = call.options.number("ctol", positive=True)
    call.options.memory()
    objective, start = problem.objective, problem.start
    x = start.x
    system = Constraints(constraints, problem.box, x, objective.typical)
    hessian = call.hessian(hess, hessp) if system.linear.all() else None
    if not system.linear.all():
        warn_unused(hess, hessp, "grg uses Hessians only if each constraint is a LinearConstraint")
    feasible_set = FeasibleSet(system, np.broadcast_to(problem.box.scale, x.size), ctol)

    phases = Phases(problem, feasible_set, Model(feasible_set.scale, hessian))

    def result(status: Status) -> OptimizeResult:
        fields = phases.fields() | {"nhev": hessian.count if hessian else 0}
        if phases.ending.culprit is not None:
            fields["message"] = status.message.format(system.name(phases.ending.culprit))
        return problem.result(status, phases.run.point, phases.run.nit, fields)

    return call.solve(phases.solve(problem.evaluator.is_late), result)
