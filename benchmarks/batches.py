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
LARGEST = {True: 2_000_000, False: 200_000}  # with a gradient, and by differences


def spectra(count: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    seen = rng.normal(1, 0.2, (count, T.size))
    for part in np.array_split(seen, 100):  # so that the data set the peak memory, not temporaries
        height, centre, width = rng.uniform([2, -1, 0.6], [9, 1, 1.6], (len(part), 3)).T[..., None]
        part += height * np.exp(-(((T - centre) / width) ** 2) / 2)
    return seen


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


def misfits(p: np.ndarray, rows: np.ndarray, seen: np.ndarray, jac: bool):
    return misfit(p, seen[rows], jac)


def measure(count: int, jac: bool, workers: int) -> tuple[int, float, float]:
    """Fits that converge, seconds for each, and the rise in this process's peak memory in MB."""
    seen, starts = spectra(count), np.tile(START, (count, 1))
    before, start = peak(), perf_counter()
    fits = minimize_batch(
        misfits, starts, args=(seen, jac), jac=jac, bounds=BOX, options={"workers": workers}
    )
    return fits.success.sum(), (perf_counter() - start) / count, peak() - before


def peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def run() -> None:
    rows = []
    for jac in (True, False):
        seen, start = spectra(LOOPED), perf_counter()
        for spectrum in seen:
            minimize(misfit, START, (spectrum, jac), "L-BFGS-B", jac, bounds=BOX)
        looped = (perf_counter() - start) / LOOPED
        for count, workers in (2_000, 1), (30_000, 1), (30_000, 2), (LARGEST[jac], 1):
            with ProcessPoolExecutor(1) as fresh:  # so that the peak is this batch's own
                converged, seconds, rise = fresh.submit(measure, count, jac, workers).result()
            cells = f"{converged:,}", f"{seconds * 1e6:.0f}", f"{looped / seconds:.1f}x"
            kind = "given" if jac else "differences"
            rows.append([kind, f"{count:,}", workers, *cells, f"{rise:.0f}"])
    table(["gradient", "fits", "processes", "converged", "µs a fit", "faster", "MB"], rows)
