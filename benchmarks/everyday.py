"""Small fits at default settings, as most people call `minimize`, beside L-BFGS-B."""

import warnings
from time import perf_counter

import numpy as np
from scipy.optimize import Bounds, minimize
from tqdm import tqdm

from astral_scipy import astral
from benchmarks.fits import KINKED, SMOOTH, Fit
from benchmarks.report import table

SEEDS = range(20)
SMOOTH_ERROR, KINKED_ERROR = 1e-6, 1e-4  # relative, in f
FALSE_SUCCESS = 100  # times that


def measure(fit: Fit, method, jac: bool) -> tuple[bool, bool, int, float]:
    """Whether the run is right, whether it is a false success, its calls and the solver's time."""
    calls, inside = 0, 0.0

    def objective(x):
        nonlocal calls, inside
        entered = perf_counter()
        returned = (fit.f(x), fit.gradient(x)) if jac else fit.f(x)
        calls, inside = calls + 1, inside + perf_counter() - entered
        return returned

    start = perf_counter()
    bounds = Bounds(*np.broadcast_arrays(fit.lb, fit.ub, fit.x0)[:2])
    result = minimize(objective, fit.x0, jac=jac, method=method, bounds=bounds)
    own = perf_counter() - start - inside
    truth = fit.best_near(result.x)
    error = (result.fun - truth) / abs(truth) / (KINKED_ERROR if fit.kinked else SMOOTH_ERROR)
    return error <= 1, result.success and not error <= FALSE_SUCCESS, calls, own


def run() -> None:
    rows = []
    for name, families in (("smooth", SMOOTH), ("kinked", KINKED)):
        fits = [family(np.random.default_rng(seed)) for family in families for seed in SEEDS]
        for jac in (True, False):
            with warnings.catch_warnings(action="ignore"):
                found = [[measure(fit, m, jac) for m in (astral, "L-BFGS-B")] for fit in tqdm(fits)]
            right, false, *costs = np.transpose(found, (2, 0, 1))
            both = right.all(axis=1)
            counts = ["{:.0f} / {:.0f}".format(*count.sum(axis=0)) for count in (right, false)]
            ratios = [f"{np.exp(np.log(c[both, 0] / c[both, 1]).mean()):.2f}" for c in costs]
            ratios.append(f"{np.exp(np.log(costs[0][:, 0] / costs[0][:, 1]).mean()):.2f}")
            rows.append(
                [f"{len(fits)} {name}", "given" if jac else "differences", *counts, *ratios]
            )
    ratios = ["calls, both right", "own time, both right", "calls, all fits"]
    table(["fits", "gradient", "right", "false successes", *ratios], rows)
