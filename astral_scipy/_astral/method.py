"""`astral`, as `scipy.optimize.minimize` calls it."""

from typing import Any

from scipy.optimize import OptimizeResult

from astral_scipy._astral.choices import Choices
from astral_scipy._astral.solver import Solver
from astral_scipy._interface.docstrings import documented
from astral_scipy._interface.problem import Call, refuse_constraints
from astral_scipy._interface.resumable import resumable
from astral_scipy._types import Function


@resumable
@documented
def astral(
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
    """Minimise a function within bounds by Xu and Burke's active-set trust-region method.

    Use it in place of L-BFGS-B, as ``minimize(fun, x0, jac=jac, bounds=bounds,
    method=astral)``. It never evaluates `fun` outside the bounds.

    Parameters
    ----------
    {arguments}
    hess : callable, optional
        ``hess(x, *args)`` returns an array, a sparse matrix or a ``LinearOperator``, which
        then takes the place of the L-BFGS model. Strings and update strategies are ignored
        with a warning.
    hessp : callable, optional
        ``hessp(x, v, *args)`` returns the Hessian times v. Used if `hess` is not.
    constraints : optional
        Must be empty; see `grg`.
    **options
        See Other Parameters. An unknown option raises an ``OptimizeWarning``.

    Returns
    -------
    OptimizeResult
        {result}
        {covariance_field}
        nhev : int
            Calls of `hess` or `hessp`, if one was used.
        hess_inv : LbfgsInvHessProduct
            The inverse of the L-BFGS model: a rough guide, not a covariance matrix.
        state : dict
            Numbers and arrays for `warm_start`.

    Other Parameters
    ----------------
    maxcor : int
        Pairs to remember, up to 1000. By default there are up to 100, while they take
        little time and still describe `fun`. From 20,000 variables on there are 10.
    {options}
    {covariance_option}
    warm_start : OptimizeResult or dict
        An earlier result, or its `state`, whose model and radius the run starts with.
    hess_inv0 : array_like, sparse matrix or LinearOperator
        A guess at the inverse Hessian, up to a factor: symmetric and positive definite. A
        vector is its diagonal. It is applied twice an iteration, and more often while bounds
        hold some variables.
    hess_sparsity : array_like or sparse matrix
        Nonzero where the Hessian may be. It is then estimated from a few differences of
        `jac`, for Newton steps.
    threads : int
        Cores for the solver's own passes over long vectors; -1 for all, and 1 by default.
        The result does not depend on it.
    subproblem : {'auto', 'interior-point'}
        'auto', the default, uses the interior-point kernel only if cheaper ways fail.
    variant : {'default', 'published'}
        'published' runs the paper's algorithm with its constants, for comparison.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> minimize(rosen, [-1.2, 1], jac=rosen_der, bounds=[(-2, 0.5)] * 2, method=astral).x.round(4)
    array([0.5 , 0.25])
    """
    refuse_constraints(constraints, "astral")
    call = Call(fun, x0, args, jac, bounds, callback, options)
    solver = Solver(call.problem, Choices.read(call.options), call.hessian(hess, hessp))
    return call.solve(solver.requests(), solver.result)
