"""What `hess_inv0`, `hess_sparsity` and `threads` save on large problems."""

from time import perf_counter

import numpy as np
from scipy.optimize import minimize
from tqdm import tqdm

from astral_scipy import astral
from benchmarks import structured
from benchmarks.overhead import chain, seconds_per_evaluation
from benchmarks.report import table

ACCURACY = 1e-7  # of the fall in f


def first(met: np.ndarray) -> str:
    return str(met.argmax() + 1) if met.any() else "-"


def cost(case: structured.Structured) -> list[str]:
    """For each option: the evaluations to that accuracy and in all, and the time in all."""
    runs = {}
    for name, value in (
        ("maxcor", None),
        ("hess_inv0", case.guess),
        ("hess_sparsity", case.pattern),
    ):
        if value is None and name != "maxcor":
            continue
        values = []

        def recorded(x, values=values):
            values.append((answer := case.problem.fun_and_grad(x))[0])
            return answer

        start, problem = perf_counter(), case.problem
        result = minimize(
            recorded,
            problem.x0,
            jac=True,
            bounds=problem.bounds,
            method=astral,
            options={name: value},
        )
        assert result.success, result.message
        runs[name] = np.array(values), perf_counter() - start
    best = min(values.min() for values, _ in runs.values())
    cells = {
        name: f"{first(f - best <= ACCURACY * (f[0] - best))}, {f.size}, {seconds:.2f} s"
        for name, (f, seconds) in runs.items()
    }
    return [
        case.problem.name,
        *(cells.get(name, "") for name in ("maxcor", "hess_inv0", "hess_sparsity")),
    ]


CASES = [
    *(
        (make, side)
        for make in (structured.torsion, structured.obstacle)
        for side in (64, 128, 512)
    ),
    (structured.deblurring, 64),
    (structured.soap_film, 128),
    (structured.combustion, 128),
    (structured.ratings, 5000),
    (structured.smoothing, 5000),
    (structured.regression, 300),
]


def run() -> None:
    rows = [cost(make(size)) for make, size in tqdm(CASES)]
    table(["problem", "astral", "hess_inv0", "hess_sparsity"], rows)
    rows = []
    for n in (100_000, 1_000_000, 10_000_000):
        problem = chain(n, bounded=True)
        times = [
            [seconds_per_evaluation(problem, astral, {"threads": t}) for t in (1, 2)]
            for _ in range(2)
        ]
        one, two = np.min(times, axis=0)
        rows.append([f"{n:,}", f"{one / n * 1e9:.0f}", f"{two / n * 1e9:.0f}", f"{one / two:.2f}x"])
    table(["n", "one thread, ns", "two", "faster"], rows)
