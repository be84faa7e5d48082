"""Many small fits in one call, beside a loop over L-BFGS-B."""

import resource
from concurrent.futures import ProcessPoolExecutor
from time import perf_counter

import numpy as np
from scipy.optimize import Bounds, minimize

from astral_scipy import minimize_batch
from benchmarks.report import table

T = np.linspace(-5, 5, 60)
BOX = Bounds([0, -3, 0.2, 0], [np.inf, 3, 4, np.inf])
START = np.array([5.0, 0.0, 1.0, 0.5])
LOOPED = 2000  # fits, which are enough to time the loop by


def spectra(count: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    height, centre, width = rng.uniform([2, -1, 0.6], [9, 1, 1.6], (count, 3)).T[..., None]
    return height * np.exp(-(((T - centre) / width) ** 2) / 2) + rng.normal(1, 0.2, (count, T.size))


def misfit(p: np.ndarray, seen: np.ndarray, jac: bool):
    """A peak on a background: for one fit, or for one in each row."""
    height, centre, width, background = p.T[..., None]
    z = (T - centre) / width
    bell = np.exp(-z * z / 2)
    r = height * bell + background - seen
    if not jac:
        return (r * r).sum(-1)
    pull = r * bell * z * (height / width)
    parts = [(r * bell).sum(-1), pull.sum(-1), (pull * z).sum(-1), r.sum(-1)]
    return (r * r).sum(-1), 2 * np.stack(parts, -1)


def batch(seen: np.ndarray, jac: bool):
    starts = np.tile(START, (len(seen), 1))
    return minimize_batch(lambda p, rows: misfit(p, seen[rows], jac), starts, jac=jac, bounds=BOX)


def measure(count: int, jac: bool) -> tuple[int, float, float]:
    """Fits that converge, seconds for each, and the process's peak memory in MB."""
    seen, start = spectra(count), perf_counter()
    converged = batch(seen, jac).success.sum()
    seconds = (perf_counter() - start) / count
    return converged, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def run() -> None:
    rows = []
    for jac in (True, False):
        seen, start = spectra(LOOPED), perf_counter()
        for spectrum in seen:
            minimize(misfit, START, (spectrum, jac), "L-BFGS-B", jac, bounds=BOX)
        looped = (perf_counter() - start) / LOOPED
        for count in (2_000, 20_000, 200_000):
            with ProcessPoolExecutor(1) as fresh:  # so that the peak is this batch's own
                converged, seconds, peak = fresh.submit(measure, count, jac).result()
            cells = f"{converged:,}", f"{seconds * 1e6:.0f}", f"{looped / seconds:.1f}x"
            rows.append(["given" if jac else "differences", f"{count:,}", *cells, f"{peak:.0f}"])
    table(["gradient", "fits", "converged", "µs a fit", "faster", "peak MB"], rows)
