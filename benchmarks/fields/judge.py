"""Apply the rule that is stated at the top of `__main__.py`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .cases import SETTINGS, instance
from .polish import polish
from .store import remembered


@dataclass(frozen=True)
class Verdict:
    right: bool
    other_minimum: bool
    false_failure: bool
    success: bool
    calls: int
    excess: float
    bar: float
    message: str

    @property
    def wrong(self) -> bool:
        return not (self.right or self.other_minimum)


def true_value(family: str, seed: int, x: list[float] | None) -> float:
    """The float64 value at x, or infinity if x is missing, out of bounds or has no value."""
    problem = instance(family, seed)
    if x is None or not np.array_equal(np.clip(x, *problem.box()), x):
        return np.inf
    value = float(problem.value(np.array(x)))
    return value if np.isfinite(value) else np.inf


def polished(family: str, seed: int, x: list[float], enough: float = -np.inf) -> float:
    return polish(instance(family, seed), np.array(x), enough)


def best_value(family: str, seed: int, points: list[list[float] | None]) -> float:
    best = remembered(polished, family, seed, instance(family, seed).x0.tolist())
    lowest = min(points, key=lambda x: true_value(family, seed, x))
    value = true_value(family, seed, lowest)
    # A gain far below every bar is not worth another polish.
    if value < best - 1e-9 * abs(best):
        return remembered(polished, family, seed, lowest)
    return min(best, value)


def judge(family: str, seed: int, name: str, run: dict[str, Any], best: float) -> Verdict:
    setting, problem = SETTINGS[name], instance(family, seed)
    first, value = float(problem.value(problem.x0)), true_value(family, seed, run["x"])
    bar = max(setting.bar[0] * abs(best), setting.bar[1] * (first - best))
    arrived, out_of_budget = value - best <= bar, setting.budget and not run["success"]
    right = value <= first if out_of_budget else arrived
    other_minimum = False
    if not right and value < first:
        # A loose bar must not pass a slope off as a minimum, so the polish must both gain less
        # than the bar and end above the bar.
        enough = max(value - bar, best + bar)
        other_minimum = remembered(polished, family, seed, run["x"], enough) >= enough
    return Verdict(
        right=right,
        other_minimum=other_minimum,
        false_failure=arrived and not run["success"] and not setting.budget,
        success=run["success"],
        calls=run["calls"],
        excess=value - best,
        bar=bar,
        message=run["message"],
    )
