"""`truncated_newton`, as `scipy.optimize.minimize` calls it."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from astral_scipy._interface.docstrings import documented
from astral_scipy._interface.problem import Call, refuse_constraints
from astral_scipy._interface.resumable import resumable
from astral_scipy._status import Status
from astral_scipy._truncated_newton.driver import PenaltyNewton
from astral_scipy._types import Function


@resumable
@documented
def truncated_newton(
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
    """Minimise a function within bounds by a truncated Newton method with an exact penalty.

    Use it as ``minimize(fun, x0, jac=jac, hessp=hessp, bounds=bounds,
    method=truncated_newton)``. It is a reconstruction of the method of Facchinei, Lucidi
    and Palagi, not their code.

    .. warning:: It evaluates `fun` **outside the bounds**, by up to `margin`, and the
       callback sees such iterates. The result is always within the bounds. If `fun` must
       not be called outside them, use `astral`, which takes Hessians too.

    Parameters
    ----------
    {arguments}
    hess : callable, optional
        ``hess(x, *args)`` returns an array, a sparse matrix or a ``LinearOperator``.
    hessp : callable, optional
        ``hessp(x, v, *args)`` returns the Hessian times v. With neither, products come
        from differences of gradients.
    constraints : optional
        Must be empty.
    **options
        See Other Parameters.

    Returns
    -------
    OptimizeResult
        {result}
        {covariance_field}
        nhev : int
            Calls of `hess` or `hessp`.

    Other Parameters
    ----------------
    margin : float or array_like
        How far outside the bounds `fun` may be evaluated. The default is the natural
        length of the first step, or the width of the box if that is less.
    maxcor : int
        Accepted, and without effect: the method stores no pairs.
    {options}
    {covariance_option}

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der, rosen_hess_prod
    >>> minimize(
    ...     rosen, [-1.2, 1.0], jac=rosen_der, hessp=rosen_hess_prod, method=truncated_newton
    ... ).x.round(4)
    array([1., 1.])
    """
    refuse_constraints(constraints, "truncated_newton")
    if isinstance(bounds, Bounds) and np.any(bounds.keep_feasible):
        raise ValueError(
            "truncated_newton evaluates outside the `bounds`, so it cannot honour "
            "keep_feasible=True. Use astral, which takes `hess` and `hessp` too."
        )
    call = Call(fun, x0, args, jac, bounds, callback, options)
    call.options.memory()
    problem, hessian = call.problem, call.hessian(hess, hessp)
    method = PenaltyNewton(problem.objective, hessian, call.options.sizes("margin"))
    problem.objective.hessian, run = hessian, problem.run()
    solver = run.solve(method, after_failure=method.return_to_box)

    def result(status: Status) -> OptimizeResult:
        return problem.result(status, run.point, run.nit, {"nhev": hessian.count if hessian else 0})

    return call.solve(problem.concluded(solver, run, hessian), result)
