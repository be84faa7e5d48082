"""`lrhb`, as `scipy.optimize.minimize` calls it."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from astral_scipy._interface.docstrings import documented
from astral_scipy._interface.problem import Call, refuse_constraints, warn_unused
from astral_scipy._interface.resumable import resumable
from astral_scipy._lrhb.driver import LineSearch
from astral_scipy._lrhb.inverse import ReducedInverse
from astral_scipy._status import Status
from astral_scipy._types import Function

SMALL_BASIS = 100_000  # A basis with this many entries takes under a megabyte.


def default_memory(n: int) -> int:
    """L-BFGS-B's 10 where storage may matter, and more where it cannot."""
    return min(max(SMALL_BASIS // n, 10), 30)


@resumable
@documented
def lrhb(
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
    """Minimise a function within bounds by the limited-memory reduced-Hessian method.

    Use it as ``minimize(fun, x0, jac=jac, bounds=bounds, method=lrhb)``. It is a line-search
    method, so it can check a result of `astral`. It usually needs more evaluations, and no
    less memory. It never evaluates `fun` outside the bounds.

    Parameters
    ----------
    {arguments}
    hess, hessp : optional
        Not used; giving one raises a warning.
    constraints : optional
        Must be empty.
    **options
        See Other Parameters.

    Returns
    -------
    OptimizeResult
        {result}
        {covariance_field}
        hess_inv : LinearOperator
            The inverse of the model, with a ``todense()`` method.

    Other Parameters
    ----------------
    maxcor : int
        Directions to remember, up to 1000; 1 is taken as 2. The default falls from 30,
        up to 3,333 variables, to 10, from 10,000 on.
    {options}
    {covariance_option}

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> minimize(rosen, [-1.2, 1.0], jac=rosen_der, method=lrhb).x.round(4)
    array([1., 1.])
    """
    refuse_constraints(constraints, "lrhb")
    call = Call(fun, x0, args, jac, bounds, callback, options)
    problem, n = call.problem, call.options.n
    # One direction and the gradient are the least that the method can work with.
    memory = max(call.options.memory() or default_memory(n), 2)
    warn_unused(hess, hessp, "lrhb does not use Hessians")
    method, run = LineSearch(problem.box, memory, problem.evaluator.combined), problem.run()

    def result(status: Status) -> OptimizeResult:
        scale = np.broadcast_to(method.scaling.box.scale, n)
        inverse = ReducedInverse(*method.model.factors(), method.model.sigma, scale)
        return problem.result(status, run.point, run.nit, {"hess_inv": inverse})

    return call.solve(problem.concluded(run.solve(method), run, None), result)
