"""`lrhb`, as `scipy.optimize.minimize` calls it."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from astral_scipy._core.docstrings import documented
from astral_scipy._core.hessian import warn_unused
from astral_scipy._core.problem import Problem, refuse_constraints
from astral_scipy._core.run import Run
from astral_scipy._core.types import Function
from astral_scipy._lrhb.driver import LineSearch
from astral_scipy._lrhb.inverse import ReducedInverse

SMALL_BASIS = 100_000  # entries: under a megabyte


def default_memory(n: int) -> int:
    """L-BFGS-B's 10 where storage may matter, and more where it cannot."""
    return min(max(SMALL_BASIS // n, 10), 30)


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

    Use it as ``minimize(fun, x0, jac=jac, bounds=bounds, method=lrhb)``. It stores one
    vector for each remembered step where `astral` stores two, so choose it when memory
    is short. It never evaluates `fun` outside the bounds.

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
        hess_inv : LinearOperator
            The inverse of the model, with a ``todense()`` method.

    Other Parameters
    ----------------
    maxcor : int
        Directions to remember, up to 1000; 1 is taken as 2. The default falls from 30,
        up to 3,333 variables, to 10, from 10,000 on.
    {options}

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> minimize(rosen, [-1.2, 1.0], jac=rosen_der, method=lrhb).x.round(4)
    array([1., 1.])
    """
    refuse_constraints(constraints, "lrhb")
    problem = Problem(fun, x0, args, jac, bounds, callback, options)
    # One direction and the gradient are the least that the method can work with.
    memory = max(problem.options.memory() or default_memory(problem.n), 2)
    warn_unused(hess, hessp, "lrhb does not use Hessians")
    solver, run = LineSearch(problem.n, memory), Run(problem)
    status = run.solve(solver)
    scale = np.broadcast_to(run.box.scale, problem.n)
    return run.result(
        status, hess_inv=ReducedInverse(*solver.model.factors(), solver.model.sigma, scale)
    )
