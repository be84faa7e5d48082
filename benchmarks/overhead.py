"""The solver's own time for each evaluation, beside L-BFGS-B's in the same process."""

from time import perf_counter

import numpy as np
from scipy.optimize import minimize
from tqdm import tqdm

from astral_scipy import astral, lrhb
from astral_scipy._kernels import arithmetic
from benchmarks.problem import Problem, boxed
from benchmarks.report import table

SIZES = (10, 100, 1_000, 10_000, 100_000, 1_000_000)
SOLVERS = {
    "L-BFGS-B": ("L-BFGS-B", {}),
    "astral": (astral, {}),
    "lrhb": (lrhb, {}),
    "astral, interior point": (astral, {"subproblem": "interior-point"}),
}


def chain(n: int, bounded: bool) -> Problem:
    """An ill-conditioned quadratic, whose box holds many variables at the solution."""
    rng = np.random.default_rng(0)
    curvature, centre = rng.permutation(np.logspace(0, 2, n)), rng.normal(size=n)
    centre += 2 * np.sin(np.linspace(0, 6 * np.pi, n))

    def objective(x):
        offset, step = x - centre, np.diff(x)
        g = curvature * offset
        f = offset @ g / 2 + 500 * step @ step
        g[1:] += 1000 * step
        g[:-1] -= 1000 * step
        return f, g

    return boxed("chain", objective, np.zeros(n), *((-1.0, 1.0) if bounded else ()))


def seconds_per_evaluation(problem: Problem, method, options: dict) -> float:
    inside, calls, bounds = 0.0, 0, problem.bounds

    def timed(x):
        nonlocal inside, calls
        start = perf_counter()
        result = problem.fun_and_grad(x)
        inside, calls = inside + perf_counter() - start, calls + 1
        return result

    options = {"maxiter": min(40, 2 * problem.x0.size), "ftol": 0.0, "gtol": 0.0} | options
    start = perf_counter()
    minimize(timed, problem.x0, jac=True, bounds=bounds, method=method, options=options)
    return (perf_counter() - start - inside) / calls


def fastest(action, repeats: int) -> float:
    def timed() -> float:
        start = perf_counter()
        action()
        return perf_counter() - start

    return min(timed() for _ in range(repeats))


def sweep_seconds(n: int) -> float:
    """One BLAS pass over ten pairs of vectors."""
    history, vector = np.ones((20, n)), np.ones(n)
    return fastest(lambda: history @ vector, 5)


def interior_point_sweeps(n: int) -> tuple[int, float]:
    """The kernel's iterations on a random subproblem with ten pairs, and the cost of one."""
    rng, one = np.random.default_rng(0), np.ones(1)
    matrix, curvature = arithmetic.CompactBFGS(n, 10), rng.uniform(0.2, 5, n)
    for s in rng.normal(size=(10, n)):
        matrix.append(s, curvature * s)
    box, qp = arithmetic.Box(n, -one, one, one), arithmetic.BoxQP(matrix)
    qp.pose(box, arithmetic.Point(box, rng.uniform(-1, 1, n), 0.0, rng.normal(size=n)), 1.0)
    arithmetic.active_set_passes(qp, 1, 0.0)
    kernel = arithmetic.InteriorPoint(qp)
    iterations = kernel.solve()
    return iterations, fastest(kernel.solve, 2) / iterations / sweep_seconds(n)


def run() -> None:
    rows = []
    for n, bounded in tqdm([(n, bounded) for n in SIZES for bounded in (True, False)]):
        problem, repeats = chain(n, bounded), int(np.clip(300_000 // n, 1, 30))
        times = [
            [seconds_per_evaluation(problem, *solver) for solver in SOLVERS.values()]
            for _ in range(repeats)
        ]
        theirs, *ours = np.min(times, axis=0)
        speedups = [f"{theirs / seconds:.2f}x" for seconds in ours]
        sweeps = f"{ours[0] / sweep_seconds(n):.1f}"
        rows.append(
            [f"{n:,}", "box" if bounded else "none", f"{theirs * 1e6:,.0f}", *speedups, sweeps]
        )
    table(["n", "bounds", "L-BFGS-B, µs", *list(SOLVERS)[1:], "astral, sweeps"], rows)
    # The kernel is partly bound by arithmetic and a sweep by memory, so their ratio scatters.
    iterations, sweeps = np.transpose([interior_point_sweeps(SIZES[-1]) for _ in range(15)])
    print(
        f"\nInterior point, n = {SIZES[-1]:,}: {iterations[0]:.0f} iterations of a median "
        f"{np.median(sweeps):.1f} sweeps ({sweeps.min():.1f} to {sweeps.max():.1f})."
    )
