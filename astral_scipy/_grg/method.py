"""`grg`, as `scipy.optimize.minimize` calls it."""

import math
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from astral_scipy._grg.constraints import Constraints, refuse_if_large
from astral_scipy._grg.driver import ReducedGradient
from astral_scipy._grg.feasibility import find_feasible, violation
from astral_scipy._grg.model import Model
from astral_scipy._grg.surface import Site, Surface
from astral_scipy._interface.docstrings import documented
from astral_scipy._interface.problem import Call, warn_unused
from astral_scipy._kernels import CENTRAL_STEP, Revisit
from astral_scipy._status import Status, Stop
from astral_scipy._types import Asking, Function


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
    which probe within a step of the constraints. It is dense, and takes at most 5,000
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
        Accepted, and without effect: the model is a full matrix.
    {options}

    Examples
    --------
    >>> from scipy.optimize import minimize
    >>> disc = {"type": "ineq", "fun": lambda x: 2 - x @ x}
    >>> minimize(lambda x: x[0] + x[1], [3.0, 0.0], constraints=disc, method=grg).x.round(4)
    array([-1., -1.])
    """
    call = Call(fun, x0, args, jac, bounds, callback, options)
    problem = call.problem
    refuse_if_large(call.options.n, "variables in `x0`")
    ctol = call.options.number("ctol", positive=True)
    call.options.memory()
    objective, start = problem.objective, problem.start
    x = start.x
    system = Constraints(constraints, problem.box, x, objective.typical)
    hessian = call.hessian(hess, hessp) if system.linear.all() else None
    if not system.linear.all():
        warn_unused(hess, hessp, "grg uses Hessians only if each constraint is a LinearConstraint")
    if objective.differences is not None:
        objective.differences.limit_steps(CENTRAL_STEP)  # they may leave the feasible set
    surface = Surface(system, np.broadcast_to(problem.box.scale, x.size), ctol)

    site: Site | None = None
    solver: ReducedGradient | None = None

    def check_time() -> None:
        if problem.evaluator.is_late():
            raise Stop(Status.MAXTIME)

    def requests() -> Asking[Status]:
        nonlocal site, solver
        try:
            with np.errstate(all="ignore"):
                site = find_feasible(surface, x, check_time)
            if site is not None:
                start.x = site.x
            if site is None or not surface.is_feasible(site):
                return Status.INFEASIBLE
            point = yield from start.evaluate()
            solver = ReducedGradient(
                objective,
                problem.settings.criteria,
                surface,
                Model(surface.scale, hessian),
                site,
                point,
                start.scaling(point).first_length,
            )
            status = yield from solver.solve(problem.observer or (lambda *_: None))
            if status.code == 0:
                yield Revisit(solver.point.x)
        except Stop as stop:
            return stop.status
        return status

    status = call.solve(requests())
    if solver is None:
        point = start.known()
        multipliers, optimality, nit = np.full(system.lower.size, np.nan), math.nan, 0
    else:
        site, point, optimality, nit = solver.site, solver.point, solver.optimality, solver.nit
        multipliers = solver.multipliers.values[: system.lower.size]
    fields = {
        "optimality": optimality,
        "multipliers": multipliers,
        "constr_violation": violation(surface, system.values(x) if site is None else site.values),
        "nhev": hessian.count if hessian else 0,
    }
    return problem.result(status, point, nit, fields)
