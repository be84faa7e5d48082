"""Each solver's peak memory, and astral's growth to ten million variables. Linux only."""

import multiprocessing
import re
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tqdm import tqdm

from astral_scipy import astral
from benchmarks.overhead import chain, seconds_per_evaluation
from benchmarks.report import table
from benchmarks.solvers import GRADIENT_SOLVERS, trace

SIZE = 300_000


def _resident(field: str) -> int:
    return 1024 * int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1])


def resident_vectors(name: str, bounded: bool) -> float:
    """The rise in resident memory, the objective's own included: it sees C allocations too."""
    problem, before = chain(SIZE, bounded), _resident("VmRSS")
    trace(problem, *GRADIENT_SOLVERS[name], budget=35)
    return (_resident("VmHWM") - before) / (8 * SIZE)


def growth(n: int, iterations: int) -> list[str]:
    problem = chain(n, True)
    tracemalloc.start()
    seconds = seconds_per_evaluation(problem, astral, {"maxiter": iterations})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [f"{n:,}", str(iterations), f"{1e9 * seconds / n:.0f}", f"{peak / (8 * n):.1f}"]


def run() -> None:
    spawn, rows = multiprocessing.get_context("spawn"), []
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        for name in tqdm(GRADIENT_SOLVERS):
            peaks = pool.map(resident_vectors, [name] * 2, [True, False])
            rows.append([name, *(f"{peak:.0f}" for peak in peaks)])
    table(["solver", "vectors, in a box", "vectors, unbounded"], rows)
    table(
        ["n", "iterations", "ns per variable and evaluation", "vectors"],
        [growth(10**6, 15), growth(10**6, 60), growth(10**7, 15)],
    )
