"""The solvers that are compared, and a record of a run that does not take their word."""

import contextlib
import warnings
from dataclasses import dataclass
from time import perf_counter

import nlopt
import numpy as np
from scipy.optimize import OptimizeResult, minimize

from astral_scipy import astral, lrhb, truncated_newton
from benchmarks.problem import Problem

EXHAUSTIVE = {"ftol": 0.0, "gtol": 0.0}


def nlopt_lbfgs(fun, x0, jac, bounds, maxfun=0, **_) -> OptimizeResult:
    def objective(x, gradient):
        gradient[:] = jac(x)
        return float(fun(x))

    solver = nlopt.opt(nlopt.LD_LBFGS, x0.size)
    solver.set_min_objective(objective)
    solver.set_vector_storage(10)
    solver.set_maxeval(maxfun)
    if bounds is not None:
        solver.set_lower_bounds(bounds.lb)
        solver.set_upper_bounds(bounds.ub)
    with contextlib.suppress(RuntimeError, nlopt.RoundoffLimited, nlopt.runtime_error):
        solver.optimize(x0)
    return OptimizeResult()


GRADIENT_SOLVERS = {
    "astral": (astral, EXHAUSTIVE),
    "lrhb": (lrhb, EXHAUSTIVE),
    "truncated_newton, no Hessian": (truncated_newton, EXHAUSTIVE),
    "astral, published": (astral, EXHAUSTIVE | {"variant": "published"}),
    "L-BFGS-B": ("L-BFGS-B", EXHAUSTIVE),
    "L-BFGS-B, memory 30": ("L-BFGS-B", EXHAUSTIVE | {"maxcor": 30}),
    "TNC": ("TNC", EXHAUSTIVE | {"xtol": 0.0, "maxfun": 10**6}),
    "NLopt L-BFGS": (nlopt_lbfgs, {}),
}


class Finished(Exception):
    """Ends a run from inside the objective."""


@dataclass
class Trace:
    """Columns with one entry for each evaluation; f and optimality are inf outside the box."""

    f: np.ndarray
    optimality: np.ndarray
    seconds: np.ndarray
    products: np.ndarray

    def cost(self, met: np.ndarray) -> np.ndarray:
        """The evaluations, seconds and Hessian products up to the first that meets a test."""
        if not met.any():
            return np.full(3, np.inf)
        first = met.argmax()
        return np.array([first + 1, self.seconds[first], self.products[first]])


def trace(
    problem: Problem,
    method,
    options: dict,
    *,
    budget: int = 1000,
    seconds: float = np.inf,
    enough=lambda f, optimality: optimality < 1e-8,
    **derivatives,
) -> Trace:
    rows, products, start = [], 0, perf_counter()

    def recorded(x):
        nonlocal start
        if len(rows) == budget or (rows and (enough(*rows[-1][:2]) or rows[-1][2] > seconds)):
            raise Finished
        f, g = problem.fun_and_grad(x)
        paused = perf_counter()
        valid = np.isfinite(f) and np.all((problem.lb - 1e-12 <= x) & (x <= problem.ub + 1e-12))
        measures = (f, problem.optimality(x, g)) if valid else (np.inf, np.inf)
        rows.append((*measures, paused - start, products))
        start += perf_counter() - paused  # this record is not the solver's time
        return f, g

    def counted(x, v):
        nonlocal products
        products += 1
        return hessp(x, np.asarray(v, dtype=float))  # trust-constr probes with integers

    if hessp := derivatives.get("hessp"):
        derivatives["hessp"] = counted
    with contextlib.suppress(Finished), warnings.catch_warnings(action="ignore"):
        given = {"bounds": problem.bounds, "options": options} | derivatives
        minimize(recorded, problem.x0, jac=True, method=method, **given)
    return Trace(*np.array(rows).T)
