"""Evaluations and time to solve the CUTEst problems and the fits."""

from pathlib import Path

import numpy as np
from tqdm import tqdm

from benchmarks import applications, cutest
from benchmarks.problem import Problem
from benchmarks.report import profile, score, table
from benchmarks.solvers import GRADIENT_SOLVERS, trace

TOLERANCE = 1e-5
REFERENCE = "L-BFGS-B"
SOLVERS = list(GRADIENT_SOLVERS)


def measure(problem: Problem) -> np.ndarray:
    """Costs by solver, test (gradient, value) and kind (evaluations, seconds, products)."""
    problem.fun_and_grad(problem.x0)  # compile it off the clock
    traces = [trace(problem, *solver) for solver in GRADIENT_SOLVERS.values()]
    best = min(run.f.min() for run in traces)
    close = best + TOLERANCE * max(1.0, abs(best))
    return np.array([[t.cost(t.optimality <= TOLERANCE), t.cost(t.f <= close)] for t in traces])


def run(folder: Path) -> None:
    problems = [*map(cutest.load, tqdm(cutest.NAMES, "loading")), *applications.fits()]
    costs = np.array([measure(problem) for problem in tqdm(problems, "solving")])
    standard = np.arange(len(problems)) < len(cutest.NAMES)
    large = np.array([problem.x0.size > 200 for problem in problems])
    bounded = np.array([problem.bounded for problem in problems])

    def scores(solver: str, chosen: np.ndarray, test: int = 0, kind: int = 0) -> str:
        ours, theirs = (costs[chosen, SOLVERS.index(s), test, kind] for s in (solver, REFERENCE))
        return score(ours, theirs)

    columns = [(standard, 0, 0), (standard, 1, 0), (standard, 0, 1), (~standard, 0, 0)]
    table(
        ["solver", "gradient test", "value test", "time", "fits, gradient test"],
        ([solver, *(scores(solver, *column) for column in columns)] for solver in SOLVERS),
    )
    groups = {
        f"{size}, {kind}": standard
        & (large == (size == "large"))
        & (bounded == (kind == "bounded"))
        for size in ("small", "large")
        for kind in ("bounded", "free")
    }
    shown = ["astral", "lrhb", REFERENCE]
    table(
        ["group", "problems", *shown],
        ([name, rows.sum(), *(scores(s, rows) for s in shown)] for name, rows in groups.items()),
    )
    ours, theirs = (costs[:, SOLVERS.index(s), 0, 0] for s in ("astral", REFERENCE))
    table(
        ["where astral loses", "n", "astral", REFERENCE],
        (
            [problems[i].name, problems[i].x0.size, f"{ours[i]:.0f}", f"{theirs[i]:.0f}"]
            for i in np.flatnonzero(ours > 1.25 * theirs)
        ),
    )
    for kind, name in enumerate(["evaluations", "time"]):
        by_solver = dict(zip(SOLVERS, costs[standard, :, 0, kind].T, strict=True))
        profile(by_solver, name, folder / f"profile-{name}.png")
