"""The smooth everyday fits at default settings, beside SciPy's methods other than L-BFGS-B."""

import dataclasses
import warnings

import numpy as np
from scipy.optimize import minimize
from tqdm import tqdm

from astral_scipy import astral, replace_lbfgsb
from benchmarks.everyday import SMOOTH_ERROR, measure
from benchmarks.fits import SMOOTH, Fit
from benchmarks.report import table

SEEDS = range(10)
WITH_GRADIENT, WITHOUT_GRADIENT = ("BFGS", "CG", "TNC", "SLSQP"), ("Nelder-Mead", "Powell")
WITHOUT_BOUNDS = "BFGS", "CG"


def has_interior_minimum(fit: Fit) -> bool:
    """Whether L-BFGS-B, with tolerances of zero, ends off every bound."""
    lower, upper, _ = np.broadcast_arrays(fit.lb, fit.ub, fit.x0)
    x = minimize(
        fit.f,
        fit.x0,
        jac=fit.gradient,
        bounds=list(zip(lower, upper, strict=True)),
        options={"ftol": 0, "gtol": 0, "maxcor": 30, "maxfun": 500},
    ).x
    return bool(np.all((lower < x) & (x < upper)))


def scores(fits: list[Fit], method, jac: bool) -> np.ndarray:
    """Return three rows: whether each run is right, whether a false success, and its calls."""

    def score(fit: Fit) -> tuple[bool, bool, int]:
        try:
            return measure(fit, method, jac)[:3]
        except ValueError:  # Without bounds, a run can end where f is not defined.
            return False, False, 1

    return np.array([score(fit) for fit in fits], dtype=float).T


def error_bar_errors(fit: Fit) -> list[float] | None:
    """Return the worst relative error in sqrt(diag(hess_inv)), under the swap and under BFGS."""
    with replace_lbfgsb(also="BFGS"):
        ours = minimize(fit.f, fit.x0, jac=fit.gradient)
    theirs = minimize(fit.f, fit.x0, jac=fit.gradient)
    if not np.allclose(theirs.fun, ours.fun, rtol=SMOOTH_ERROR, atol=0):
        return None
    errors = []
    for result in (ours, theirs):
        steps = np.diag(1e-5 * np.maximum(np.abs(result.x), 1e-3))
        rows = [(fit.gradient(result.x + s) - fit.gradient(result.x - s)) / s.sum() for s in steps]
        variances = np.diag(np.linalg.pinv(np.array(rows) / 2))
        errors.append(np.abs(np.sqrt(np.diag(result.hess_inv) / variances) - 1).max())
    return errors if np.isfinite(errors).all() else None


def run() -> None:
    warnings.simplefilter("ignore")
    bounded = [family(np.random.default_rng(seed)) for family in SMOOTH for seed in SEEDS]
    unbounded = [
        dataclasses.replace(fit, lb=-np.inf, ub=np.inf)
        for fit in bounded
        if has_interior_minimum(fit)
    ]
    runs = [(method, jac) for method in WITH_GRADIENT for jac in (True, False)]
    rows = []
    for method, jac in tqdm(runs + [(method, False) for method in WITHOUT_GRADIENT]):
        fits = unbounded if method in WITHOUT_BOUNDS else bounded
        ours, theirs = scores(fits, astral, jac), scores(fits, method, jac)
        both = (ours[0] * theirs[0]).astype(bool)
        counts = [f"{ours[row].sum():.0f} / {theirs[row].sum():.0f}" for row in (0, 1)]
        ratios = ours[2, both] / theirs[2, both]
        costs = f"{np.exp(np.log(ratios).mean()):.2f}", f"{(ratios > 1).sum()} of {ratios.size}"
        gradient = "given" if jac else "differences" if method in WITH_GRADIENT else "none"
        rows.append([method, gradient, len(fits), *counts, *costs])
    table(["method", "gradient", "fits", "right", "false successes", "calls", "more calls"], rows)

    errors = np.array([pair for pair in map(error_bar_errors, unbounded) if pair is not None])
    shares = ("{:.1%} / {:.1%}".format(*row) for row in np.percentile(errors, [50, 90], axis=0))
    table(["fits", "worst error bar, median fit", "90th percentile"], [[len(errors), *shares]])
