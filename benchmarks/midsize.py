"""Fits of 30 to 5,000 variables with a gradient, at default settings, beside L-BFGS-B."""

from time import thread_time

import numpy as np
from scipy.optimize import minimize

from astral_scipy import astral
from benchmarks.midsize_fits import TUNING, VALIDATION
from benchmarks.problem import Problem
from benchmarks.report import table

SEEDS = range(10, 14)  # The defaults were chosen on other seeds.
REPEATS = 3  # The least time of this many runs counts.


def cost(problem: Problem, method) -> tuple[int, float]:
    """Return the calls, and the solver's own CPU time."""
    calls, inside = 0, 0.0

    def objective(x):
        nonlocal calls, inside
        entered = thread_time()
        returned = problem.fun_and_grad(x)
        calls, inside = calls + 1, inside + thread_time() - entered
        return returned

    start = thread_time()
    minimize(objective, problem.x0, jac=True, bounds=problem.bounds, method=method)
    return calls, thread_time() - start - inside


def ratios(problem: Problem) -> np.ndarray:
    runs = [[cost(problem, method) for method in (astral, "L-BFGS-B")] for _ in range(REPEATS)]
    ours, theirs = np.min(runs, axis=0)
    return ours / theirs


def summary(name: str, found: list[np.ndarray]) -> list[str]:
    calls, own_time = np.exp(np.log(found).mean(axis=0))
    return [name, f"{calls:.2f}", f"{own_time:.2f}", f"{np.max(found, axis=0)[1]:.2f}"]


def run() -> None:
    rows = []
    for name, families in (("tuning", TUNING), ("validation", VALIDATION)):
        everything = []
        for family in families:
            problems = [family(np.random.default_rng(seed)) for seed in SEEDS]
            found = [ratios(problem) for problem in problems]
            rows.append(summary(problems[0].name, found))
            everything += found
        rows.append(summary(f"all {len(everything)} {name} fits", everything))
    table(["fits", "calls", "own time", "own time, at worst"], rows)
