"""The Newton methods beside trust-constr, and beside GALAHAD's TRB on an obstacle problem."""

import numpy as np
from galahad import trb
from scipy import sparse
from scipy.optimize import OptimizeResult
from tqdm import tqdm

from astral_scipy import astral, truncated_newton
from benchmarks import applications, cutest
from benchmarks.report import score, table
from benchmarks.solvers import EXHAUSTIVE, trace

SOLVERS = {
    "astral": (astral, EXHAUSTIVE),
    "truncated_newton": (truncated_newton, EXHAUSTIVE),
    "trust-constr": ("trust-constr", {"gtol": 0.0, "xtol": 0.0, "barrier_tol": 0.0}),
}
SMALL, SECONDS = 200, 1.0  # the CUTEst problems taken, and the time allowed for each
SIDES, OBSTACLE_SECONDS = (50, 300), 60.0
ACCURACIES = (1e-4, 1e-8)  # relative errors in f


def galahad_trb(fun, x0, jac, hess, bounds, **_) -> OptimizeResult:
    half = sparse.tril(hess(x0), format="coo")
    options = trb.initialize() | {
        "print_level": 0,
        "stop_pg_absolute": 1e-10,
        "stop_pg_relative": 0,
    }
    options |= {"alive_unit": 0, "maxit": 1000, "clock_time_limit": OBSTACLE_SECONDS}
    rows, columns = half.row.astype(np.int64), half.col.astype(np.int64)
    trb.load(x0.size, "coordinate", half.nnz, rows, columns, None, options)
    x, _ = trb.solve(
        x0.size, half.nnz, bounds.lb, bounds.ub, x0.copy(), fun, jac, lambda x: half.data
    )
    trb.terminate()
    return OptimizeResult(x=x)


def small_problems() -> None:
    costs = []
    for problem in map(cutest.load, tqdm(cutest.NAMES)):
        if problem.x0.size <= SMALL:
            problem.hessp(problem.x0, problem.fun_and_grad(problem.x0)[1])  # compile both
            given = {"seconds": SECONDS, "enough": lambda _, error: error <= 1e-5}
            runs = [trace(problem, *s, hessp=problem.hessp, **given) for s in SOLVERS.values()]
            costs.append([np.maximum(run.cost(run.optimality <= 1e-5), [0, 0, 1]) for run in runs])
    by_solver = np.transpose(costs, (1, 2, 0))
    table(
        [f"{len(costs)} small problems", "evaluations", "time", "Hessian products"],
        (
            [name, *map(score, ours, by_solver[-1])]
            for name, ours in zip(SOLVERS, by_solver, strict=True)
        ),
    )


def obstacles() -> None:
    for side in SIDES:
        obstacle(side)


def obstacle(side: int) -> None:
    problem, matrix = applications.obstacle(side), applications.laplacian(side)
    given = {"hess": lambda x: matrix, "seconds": OBSTACLE_SECONDS}
    runs = {"astral": trace(problem, *SOLVERS["astral"], **given)}
    best = runs["astral"].f.min()
    given["enough"] = lambda f, _: f <= best * (1 + min(ACCURACIES))
    for name in tqdm(list(SOLVERS)[1:]):
        runs[name] = trace(problem, *SOLVERS[name], **given)
    # An exception cannot pass through GALAHAD's callbacks, so it ends by its own test.
    runs["GALAHAD TRB"] = trace(
        problem, galahad_trb, {}, hess=given["hess"], enough=lambda *_: False
    )

    def cell(run, accuracy: float) -> str:
        count, seconds, _ = run.cost(run.f <= best * (1 + accuracy))
        return (
            f"{seconds:.1f} s, {count:.0f}" if count < np.inf else f"not in {run.seconds[-1]:.0f} s"
        )

    table(
        [f"obstacle, n = {side**2:,}", *(f"f to {a:g}: time, evaluations" for a in ACCURACIES)],
        ([name, *(cell(run, a) for a in ACCURACIES)] for name, run in runs.items()),
    )
