"""`astral`, as `scipy.optimize.minimize` calls it."""

import math
from typing import Any

from scipy.optimize import OptimizeResult

from astral_scipy._astral.driver import TrustRegion
from astral_scipy._astral.inverse import InverseHessian
from astral_scipy._astral.newton import Newton
from astral_scipy._astral.quasi_newton import QuasiNewton, default_memory
from astral_scipy._astral.radius import FollowingRadius, PublishedRadius, Radius
from astral_scipy._astral.restart import GradientProjection
from astral_scipy._astral.state import State, load_matrix
from astral_scipy._core.docstrings import documented
from astral_scipy._core.hessian import Hessian
from astral_scipy._core.problem import Problem, refuse_constraints
from astral_scipy._core.run import Run
from astral_scipy._core.types import Function

PUBLISHED_MEMORY = 5
# A Newton step has a length of its own, so its first radius only guards against a wild one.
NEWTON_FIRST_STEPS = 10.0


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
        nhev : int
            Calls of `hess` or `hessp`, if one was used.
        hess_inv : LbfgsInvHessProduct
            The inverse of the L-BFGS model: a rough guide, not a covariance matrix.
        state : dict
            Numbers and arrays for `warm_start`.

    Other Parameters
    ----------------
    maxcor : int
        Pairs to remember, from 1 to 1000. The default falls from 30, up to 400
        variables, to 10, from 1,100 on.
    {options}
    warm_start : OptimizeResult or dict
        An earlier result, or its `state`, whose model and radius the run starts with.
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
    problem = Problem(fun, x0, args, jac, bounds, callback, options)
    own, n = problem.options, problem.n
    published = own.choice("variant", ("default", "published")) == "published"
    interior = own.choice("subproblem", ("auto", "interior-point"))
    memory = own.memory() or (PUBLISHED_MEMORY if published else default_memory(n))
    earlier = None if (given := own.raw("warm_start")) is None else State.read(given, n)
    hessian = Hessian.read(hess, hessp, problem.args)

    always_interior = published if interior is None else interior == "interior-point"
    quasi_newton = QuasiNewton(n, memory, always_interior, adaptive=not published)
    radius: Radius = FollowingRadius(NEWTON_FIRST_STEPS if hessian else math.inf)
    if published:
        radius = PublishedRadius()
    solver = TrustRegion(
        Newton(hessian, quasi_newton) if hessian else quasi_newton,
        radius,
        GradientProjection() if published else None,
    )
    if earlier and len(earlier.s):
        load_matrix(quasi_newton.matrix, earlier.s, earlier.y, earlier.diagonal)
        solver.warm_radius = earlier.radius / float(problem.box.scale.max())

    run = Run(problem, earlier.progress if earlier else 0.0)
    status = run.solve(solver, hessian)
    # A radius that shrank as the run ended says nothing about a problem that has changed.
    reach = radius.value if status.code in (1, 99) else math.inf
    if reach < math.inf:
        reach *= float(run.box.scale.max())
    state = State.take(quasi_newton.matrix, reach, run.progress())
    return run.result(
        status,
        hess_inv=InverseHessian(state.s, state.y, state.diagonal),
        state=state.as_dict(),
        **({"nhev": hessian.count} if hessian else {}),
    )
