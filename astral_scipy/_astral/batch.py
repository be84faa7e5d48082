"""`minimize_batch`: many runs of `astral`, whose points are evaluated together."""

import math
from contextlib import closing
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from astral_scipy._arrays import real_array
from astral_scipy._astral.choices import Choices
from astral_scipy._astral.solver import Solver
from astral_scipy._evaluation.batch import Batch
from astral_scipy._evaluation.rows import RowCalls
from astral_scipy._interface.bounds import UnusableStart, read_boxes
from astral_scipy._interface.options import Options, Settings, read_switch
from astral_scipy._interface.problem import Problem
from astral_scipy._interface.stacked import Stacked
from astral_scipy._types import Function

# By default this many problems are under way at once: the fixed cost of a call is then
# negligible, and their models still fit in the cache. Large ones get fewer rows, so that a
# call has at most this many entries.
UNDER_WAY, MAX_ENTRIES = 256, 2**20
REFUSED = {
    "workers": "`fun` is given many points at once",
    "warm_start": "its result has no state",
    "iprint": "use `disp`",
}


def minimize_batch(
    fun: Function,
    x0: Any,
    args: Any = (),
    jac: bool = False,
    bounds: Any = None,
    options: dict[str, Any] | None = None,
) -> OptimizeResult:
    """Solve k independent problems with `astral`, evaluating many points in each call.

    Each problem has its own model, limits and ending, and runs as it would alone.

    Parameters
    ----------
    fun : callable
        ``fun(x, rows, *args)``, where `x` has shape (m, n) and ``rows[i]`` is the index of
        the problem that ``x[i]`` belongs to; a problem may appear more than once. It returns
        m values or, if `jac` is true, those and an (m, n) array of gradients.
    x0 : array_like, shape (k, n)
        The starts. One that is not finite fails with status 2.
    args : tuple, optional
        Further arguments for `fun`.
    jac : bool, optional
        Whether `fun` returns gradients. If not, finite differences are used.
    bounds : Bounds or sequence of (min, max), optional
        One box for all, or a ``Bounds`` whose arrays have shape (k, n).
    options : dict, optional
        Those of `astral`, which apply to each problem, except `workers`, `warm_start` and
        `iprint`. `maxtime` is for the whole batch, `disp` prints a summary, and
        ``disp='bar'`` counts the finished fits too. Also:

        max_rows : int
            The most rows in one call; by default enough for 256 small problems. It
            also bounds the number of problems that are under way, and so the memory.

    Returns
    -------
    OptimizeResult
        `x`, `fun`, `jac`, `success`, `status`, `message`, `nit`, `nfev`, `optimality` and
        `active_mask`, as from `astral`, each an array with k rows. So are `covariance` and
        `history`, if they are asked for.

    Examples
    --------
    >>> import numpy as np
    >>> targets = np.array([[1.0, 2.0], [3.0, -4.0]])
    >>> def misfit(x, rows):
    ...     return np.sum((x - targets[rows]) ** 2, axis=1)
    >>> minimize_batch(misfit, np.zeros((2, 2)), bounds=[(-3, 3)] * 2).x.round(4)
    array([[ 1.,  2.],
           [ 3., -3.]])
    """
    starts = np.ascontiguousarray(real_array(x0, "x0"))
    if starts.ndim != 2 or (len(starts) and not starts.size):
        raise ValueError(f"`x0` must have shape (k, n), with n at least 1, not {starts.shape}.")
    count, n = starts.shape
    given = Options.given_to("minimize_batch", options, n, REFUSED)
    settings, choices = Settings.read(given), Choices.read(given)
    combined, box_of = read_switch(jac, "jac"), read_boxes(bounds, settings.x_scale, count, n)
    rows_each = 1 if combined else max(n, 1)
    max_rows = given.count("max_rows") or min(UNDER_WAY * rows_each, MAX_ENTRIES // max(n, 1) or 1)
    given.warn_about_unknown()
    complex_step = settings.finite_diff == "cs" and not combined
    calls = RowCalls(fun, args if isinstance(args, tuple) else (args,), combined)
    with closing(Stacked(count, n, settings)) as results:
        settings = settings._replace(print_every=None)
        batch, most = Batch(n, max_rows, complex_step), max(max_rows // rows_each, 1)
        solvers, waiting, deadline = {}, iter(range(count)), perf_counter() + settings.maxtime
        while True:
            if deadline < math.inf:
                settings = settings._replace(maxtime=max(deadline - perf_counter(), 0.0))
            while len(batch) < most and (row := next(waiting, None)) is not None:
                try:
                    problem = Problem(starts[row], box_of(row), combined, settings)
                except UnusableStart:
                    results.record_unstarted(row, starts[row])
                    continue
                solvers[row] = solver = Solver(problem, choices)
                problem.evaluator.start(solver.requests())
                batch.add(row, problem.evaluator)
            if not batch:
                break
            for row in batch.tell(*calls.evaluate(*batch.ask())):
                solver = solvers.pop(row)
                results.record(row, solver.problem, solver.run)
    return results.finish()
