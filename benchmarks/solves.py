"""Wall time for whole solves of large applications, objective included."""

import numpy as np
from tqdm import tqdm

from benchmarks import applications
from benchmarks.report import table
from benchmarks.solvers import GRADIENT_SOLVERS, trace

SOLVERS = ("astral", "L-BFGS-B")
ACCURACY = 1e-6  # of the fall in f


def run() -> None:
    rows = []
    for problem in tqdm(applications.large()):
        # With its default tolerances astral sets the target, and L-BFGS-B runs until it is met.
        ours = trace(problem, GRADIENT_SOLVERS["astral"][0], {})
        target = ours.f.min() + ACCURACY * (ours.f[0] - ours.f.min())
        theirs = trace(
            problem,
            *GRADIENT_SOLVERS["L-BFGS-B"],
            budget=3000,
            enough=lambda f, _, t=target: f <= t,
        )
        costs = np.array([run.cost(run.f <= target) for run in (ours, theirs)])
        cells = [f"{seconds:.2f} s, {count:.0f}" for count, seconds, _ in costs]
        rows.append(
            [problem.name, f"{problem.x0.size:,}", *cells, f"{costs[1, 1] / costs[0, 1]:.1f}x"]
        )
    table(["problem", "n", *(f"{name}: time, evaluations" for name in SOLVERS), "faster"], rows)
