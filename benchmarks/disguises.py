"""The everyday fits again, in other units, origins, starts and precisions.

The gap is in the true f, above the nearest minimum. The scale is the lesser of that minimum's size
and its depth below the plain start. A run is right if the gap is within 1e-5 of the scale, or 30
times the noise that the disguise adds. A success is false beyond 1e-3 and 1000 times that noise.
"""

import warnings
import zlib
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, minimize
from tqdm import tqdm

from astral_scipy import astral
from benchmarks.fits import SMOOTH
from benchmarks.report import table

SEEDS = range(4)
EPS = np.finfo(float).eps


@dataclass
class Disguise:
    """The solver sees z, where x = shear @ (units * z + origin), and factor * (f + offset)."""

    start: np.ndarray  # in x
    sizes: np.ndarray  # of each variable's likely moves
    solution: np.ndarray
    scale: float
    unbounded: np.ndarray
    shear: np.ndarray
    units: np.ndarray
    origin: np.ndarray
    first: float | None = None  # if given, the origin is put where the start is this many sizes
    factor: float = 1.0
    offset: float = 0.0
    noise: float = 0.0
    single: bool = False


def plain(d, rng):
    pass


def units(d, rng):
    d.units = 10 ** rng.uniform(-5, 5, d.units.size)


def far_origin(d, rng):
    """Dates, map coordinates, atoms in the middle of a cell."""
    d.origin = -d.sizes * 10 ** rng.uniform(1, 4)


def valley(d, rng):
    """An intercept beside columns that are not centred."""
    if d.unbounded.size:
        i = rng.choice(d.unbounded)
        for j in rng.permutation(np.delete(np.arange(d.units.size), i))[:2]:
            d.shear[i, j] = 10 ** rng.uniform(1, 3) * d.sizes[i] / d.sizes[j]


def zero_start(d, rng):
    d.first = 0.0


def tiny_start(d, rng):
    d.first = 10 ** rng.uniform(-9, -3)


def near_start(d, rng):
    """A fit that polishes an earlier one."""
    d.start = d.solution + 10 ** rng.uniform(-3, -1) * (d.start - d.solution)


def f_units(d, rng):
    d.factor = 10 ** rng.uniform(-9, 9)


def f_offset(d, rng):
    """A likelihood with its constant terms left in."""
    d.offset = d.scale * 10 ** rng.uniform(2, 7)


def noisy(d, rng):
    """An integrator's or an inner solver's error. A given gradient is exact."""
    d.noise = d.scale * 10 ** rng.uniform(-10, -6)


def float32(d, rng):
    d.single = True


def two_at_once(d, rng):
    for k in rng.choice(len(DISGUISES) - 2, 2, replace=False):
        DISGUISES[1 + k](d, rng)


DISGUISES = [
    plain,
    units,
    far_origin,
    valley,
    zero_start,
    tiny_start,
    near_start,
    f_units,
    f_offset,
    noisy,
    float32,
    two_at_once,
]


def reference(fit):
    """A minimiser and its value, by L-BFGS-B in good units."""
    lb, ub = np.broadcast_arrays(fit.lb, fit.ub, fit.x0)[:2]
    x, f_size = fit.x0, abs(fit.f(fit.x0)) or 1
    for _ in range(3):
        size = np.where(abs(x) > 1e-6 * abs(fit.x0), abs(x), abs(fit.x0)) + (fit.x0 == 0) * 0.1
        x = (
            size
            * minimize(
                lambda z, size=size: fit.f(z * size) / f_size,
                x / size,
                bounds=Bounds(lb / size, ub / size),
                jac=lambda z, size=size: fit.gradient(z * size) * size / f_size,
                method="L-BFGS-B",
                options={"ftol": 0, "gtol": 0, "maxcor": 30, "maxfun": 300},
            ).x
        )
    return x, fit.f(x)


def solve(fit, solution, least, disguise, rng, method, with_gradient):
    n, (lb, ub) = fit.x0.size, np.broadcast_arrays(fit.lb, fit.ub, fit.x0)[:2]
    sizes = np.maximum(abs(solution), abs(solution - fit.x0)) + 1e-12
    d = Disguise(
        fit.x0,
        sizes,
        solution,
        min(abs(least), fit.f(fit.x0) - least),
        np.flatnonzero(np.isinf(lb) & np.isinf(ub)),
        np.eye(n),
        np.ones(n),
        np.zeros(n),
    )
    disguise(d, rng)
    start = np.linalg.solve(d.shear, d.start)
    if d.first is not None:
        d.origin = start - d.first * sizes

    def point(z):
        return np.clip(d.shear @ (d.units * z + d.origin), lb, ub)

    def seen(value):
        return np.float32(value).astype(float) if d.single else value

    def objective(z):
        jitter = d.noise * (zlib.crc32(z.tobytes()) / 2**31 - 1)
        f = seen(d.factor * (fit.f(point(z)) + d.offset + jitter))
        return (
            (f, seen(d.factor * d.units * (fit.gradient(point(z)) @ d.shear)))
            if with_gradient
            else f
        )

    box = Bounds((lb - d.origin) / d.units, (ub - d.origin) / d.units)
    z0 = np.clip((start - d.origin) / d.units, box.lb, box.ub)
    try:
        result = minimize(
            objective,
            z0,
            jac=with_gradient,
            bounds=box,
            method=method,
            options={"maxfun": 1000 * (n + 1)},
        )
    except np.linalg.LinAlgError:  # the objective was called where it cannot go
        return {"right": False, "false": False, "calls": np.nan}
    noise = d.noise + (abs(least) + d.offset) * (6e-8 if d.single else EPS)
    x, close = point(result.x), max(1e-5 * d.scale, 30 * noise)
    gap = fit.f(x) - least
    if not gap <= close and np.isfinite(gap):
        gap = fit.f(x) - fit.best_near(x)
    return {
        "right": gap <= close,
        "false": result.success and not gap <= max(1e-3 * d.scale, 1000 * noise),
        "calls": result.nfev,
    }


def summary(fits, disguise, method, with_gradient):
    """The runs that are right, the false successes, and the geometric mean of the calls."""
    runs = []
    for name, seed, *problem in fits:
        rng = np.random.default_rng([seed, zlib.crc32((name + disguise.__name__).encode())])
        runs.append(solve(*problem, disguise, rng, method, with_gradient))
    right, false = (int(sum(run[key] for run in runs)) for key in ("right", "false"))
    return right, false, round(np.exp(np.nanmean(np.log([run["calls"] for run in runs]))))


def run() -> None:
    rows = []
    with warnings.catch_warnings(action="ignore"):
        fits = [
            (f.__name__, seed, f(np.random.default_rng(seed))) for f in SMOOTH for seed in SEEDS
        ]
        fits = [(name, seed, fit, *reference(fit)) for name, seed, fit in fits]
        for disguise in tqdm(DISGUISES):
            given, differenced = (
                np.array([summary(fits, disguise, m, jac) for m in (astral, "L-BFGS-B")])
                for jac in (True, False)
            )
            columns = *(given + differenced).T[:2], given[:, 2], differenced[:, 2]
            rows.append([disguise.__name__.replace("_", " "), *(f"{a} / {b}" for a, b in columns)])
    right = f"right, of {2 * len(fits)}"
    table(["disguise", right, "false successes", "calls with a gradient", "calls without"], rows)
