"""The wait for an expensive f, when several points can be evaluated at once."""

import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from math import ceil
from time import perf_counter, sleep

import numpy as np
from scipy.optimize import Bounds, minimize

from astral_scipy import astral
from benchmarks.everyday import SMOOTH_ERROR
from benchmarks.fits import SMOOTH, Fit
from benchmarks.report import table

WIDTHS, SEEDS = (4, 8, 64), range(20)
SAME_MINIMUM = 1e-5  # Two runs whose values differ by this fraction have found different minima.
SOLVERS = "L-BFGS-B", "optimparallel", "astral"
CALL_SECONDS = 0.1


def box(fit: Fit) -> Bounds:
    return Bounds(*np.broadcast_arrays(fit.lb, fit.ub, fit.x0)[:2])


def is_right(fit: Fit, result) -> bool:
    truth = fit.best_near(result.x)
    return bool(result.success and result.fun - truth <= SMOOTH_ERROR * abs(truth))


def mean(ratios) -> str:
    return f"{np.exp(np.mean(np.log(ratios))):.2f}"


def counted(fit: Fit, method, jac: bool, width: int, **options):
    """Return the result and its rounds. A batch of k points takes ceil(k / width) of them."""
    sizes = []

    def workers(function, items):
        sizes.append(len(items))
        return list(map(function, items))

    fun = (lambda x: (fit.f(x), fit.gradient(x))) if jac else fit.f
    options |= {"workers": workers} if method is astral else {}
    result = minimize(fun, fit.x0, jac=jac, method=method, bounds=box(fit), options=options)
    return result, result.nfev - sum(sizes) + sum(ceil(size / width) for size in sizes)


def rounds_row(fits: list[Fit], jac: bool, width: int) -> list[object]:
    right, longer, ratios = 0, 0, []
    for fit in fits:
        peer, _ = counted(fit, "L-BFGS-B", jac, width)
        batch = 1 if jac else fit.x0.size + 1
        peer_rounds = peer.nfev / batch * ceil(batch / width)
        serial, serial_rounds = counted(fit, astral, jac, width)
        filled, rounds = counted(fit, astral, jac, width, batch_size=width)
        right, longer = right + is_right(fit, filled), longer + (rounds > serial_rounds)
        if all(abs(run.fun - peer.fun) <= SAME_MINIMUM * abs(peer.fun) for run in (serial, filled)):
            ratios.append(
                [serial_rounds / peer_rounds, rounds / peer_rounds, filled.nfev / serial.nfev]
            )
    kind = "given" if jac else "differences"
    return [kind, width, right, *map(mean, np.transpose(ratios)), longer]


def count_rounds() -> None:
    fits = [family(np.random.default_rng(seed)) for family in SMOOTH for seed in SEEDS]
    with warnings.catch_warnings(action="ignore"):
        rows = [rounds_row(fits, jac, width) for jac in (False, True) for width in WIDTHS]
    header = "`workers` alone", "with `batch_size`", "calls", "longer"
    table(["gradient", "at once", f"right, of {len(fits)}", *header], rows)


def timed(fit: Fit, solver: str, jac: bool, width: int) -> tuple[float, bool]:
    """Return the seconds of one fit, and whether it is right. Only f sleeps, not its gradient."""
    from optimparallel import minimize_parallel

    def slow(x):
        sleep(CALL_SECONDS)
        return fit.f(x)

    given = {"x0": fit.x0, "jac": fit.gradient if jac else None, "bounds": box(fit)}
    with ThreadPoolExecutor(width) as threads:
        start, options = perf_counter(), {"workers": threads.map}
        if solver == "optimparallel":
            result = minimize_parallel(slow, **given, parallel={"executor": threads})
        elif solver == "L-BFGS-B":
            result = minimize(slow, **given, method="L-BFGS-B", options=options)
        else:
            result = minimize(slow, **given, method=astral, options=options | {"batch_size": width})
        seconds = perf_counter() - start
    return seconds, is_right(fit, result)


def waiting_row(jac: bool, width: int) -> list[object]:
    fits = [family(np.random.default_rng(0)) for family in SMOOTH]
    with warnings.catch_warnings(action="ignore"):
        found = np.array([[timed(fit, name, jac, width) for fit in fits] for name in SOLVERS])
    cells = [f"{mean(seconds)} ({right.sum():.0f})" for seconds, right in found.swapaxes(1, 2)]
    return ["given" if jac else "differences", width, *cells]


def time_waiting() -> None:
    with ProcessPoolExecutor(3) as processes:  # The rows mostly sleep, so they can run at once.
        rows = list(processes.map(waiting_row, (False, False, True), (8, 64, 8)))
    table(["gradient", "threads", *SOLVERS], rows)
