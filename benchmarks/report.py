"""Markdown tables, and Dolan and More's performance profiles."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print()
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)


def score(costs: np.ndarray, reference: np.ndarray) -> str:
    """How many were solved, and the geometric mean ratio on those that both solved."""
    both = np.isfinite(costs) & np.isfinite(reference)
    ratio = np.exp(np.log(costs[both] / reference[both]).mean()) if both.any() else np.nan
    return f"{np.isfinite(costs).sum()} at {ratio:.2f}"


def profile(costs: dict[str, np.ndarray], measure: str, path: Path) -> None:
    best = np.min(list(costs.values()), axis=0)
    factors = np.geomspace(1, 32, 300)
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for name, cost in costs.items():
        ratios = cost[np.isfinite(cost)] / best[np.isfinite(cost)]
        shares = (ratios[:, None] <= factors).sum(axis=0) / best.size
        axes.step(factors, shares, where="post", label=name, lw=2.5 if name == "astral" else 1.3)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(1, 32), ylim=(0, 1), ylabel="share of problems solved")
    axes.set_xlabel(f"{measure}, as a multiple of the best solver's")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", ncols=2, fontsize="small")
    figure.savefig(path, dpi=110)
