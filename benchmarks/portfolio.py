"""grg beside SLSQP on long-only portfolios, where most bounds end up active."""

from time import perf_counter

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from astral_scipy import grg
from benchmarks.report import table

SIZES = (60, 200, 600, 2000)
LARGEST_FOR_SLSQP = 600  # beyond that it takes many minutes


def solve(n: int, method, seed: int = 0, **given):
    """The least variance under a covariance of five factors, and the time that it took."""
    rng = np.random.default_rng(seed)
    loadings = 0.1 * rng.normal(size=(n, 5)) + [0.12, 0, 0, 0, 0]
    covariance = loadings @ loadings.T + np.diag(rng.uniform(0.1, 0.4, n) ** 2)
    start = perf_counter()
    result = minimize(
        lambda w: w @ covariance @ w,
        np.full(n, 1 / n),
        jac=lambda w: 2 * covariance @ w,
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(np.ones(n), 1, 1),
        method=method,
        **given,
    )
    return result, perf_counter() - start


def run() -> None:
    rows = []
    for n in SIZES:
        ours, seconds = solve(n, grg)
        rows.append([f"{n:,}", f"{ours.nfev}, {seconds:.2f} s", "", ""])
        if n <= LARGEST_FOR_SLSQP:
            theirs, seconds = solve(n, "SLSQP", tol=1e-10, options={"maxiter": 1000})
            rows[-1][2:] = f"{theirs.nfev}, {seconds:.2f} s", f"{theirs.fun / ours.fun - 1:.0e}"
    table(["assets", "grg: calls, time", "SLSQP, tol=1e-10", "its f above ours"], rows)
