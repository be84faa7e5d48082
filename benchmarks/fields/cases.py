"""A family, a seed and a setting make one call of `minimize`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from typing import Any, Literal
from zlib import crc32

import numpy as np
from scipy.optimize import minimize

from .problem import Problem

HALVES = ("development", "held_out")
# Users do not difference problems with more variables than this.
MAX_DIFFERENCED = 25
# Slightly different data have errors z cos(a) + z' sin(a), with this angle a and fresh errors z'.
DATA_CHANGE = 0.2


@dataclass(frozen=True)
class Setting:
    gradient: bool = True
    keywords: dict[str, Any] = field(default_factory=dict)
    # A warm start is L-BFGS-B's answer on the same data, and a refit's on slightly different data.
    start: Literal["cold", "warm", "refit"] = "cold"
    float32: bool = False
    budget: bool = False
    # The excess that is allowed, as shares of |f_best| and of f_start - f_best.
    bar: tuple[float, float] = (1e-5, 1e-7)


SETTINGS = {
    "default": Setting(),
    "default-nograd": Setting(False),
    "loose": Setting(True, {"tol": 1e-3}, bar=(1e-2, 1e-4)),
    "loose-nograd": Setting(False, {"tol": 1e-3}, bar=(1e-2, 1e-4)),
    "tight": Setting(True, {"options": {"ftol": 1e-14, "gtol": 1e-10}}),
    "maxiter": Setting(True, {"options": {"maxiter": 15}}, budget=True),
    "maxfun-nograd": Setting(False, {"options": {"maxfun": 100}}, budget=True),
    "warm": Setting(start="warm"),
    "warm-nograd": Setting(False, start="warm"),
    "refit": Setting(start="refit"),
    "refit-nograd": Setting(False, start="refit"),
    "float32": Setting(float32=True, bar=(1e-4, 1e-6)),
    "float32-nograd": Setting(False, float32=True, bar=(1e-3, 1e-5)),
}


def families(half: str) -> dict[str, Callable[..., Problem]]:
    return {f.__name__: f for f in import_module(f"{__package__}.{half}").FAMILIES}


@cache
def instance(family: str, seed: int, changed_data: bool = False) -> Problem:
    build = next((families(half)[family] for half in HALVES if family in families(half)), None)
    if build is None:
        raise ValueError(f"There is no family {family!r}.")
    design, errors, fresh = np.random.default_rng([crc32(family.encode()), seed]).spawn(3)
    angle = DATA_CHANGE * changed_data

    def noise(*shape: int) -> np.ndarray:
        return np.cos(angle) * errors.normal(size=shape) + np.sin(angle) * fresh.normal(size=shape)

    problem = build(design, noise)
    return replace(problem, x0=np.array(problem.x0, dtype=float))


def applies(problem: Problem, setting: Setting) -> bool:
    return problem.offers_gradient if setting.gradient else len(problem.x0) <= MAX_DIFFERENCED


def single_precision(problem: Problem) -> Problem:
    data = tuple(a.astype(np.float32) if a.dtype == float else a for a in problem.data)
    return replace(problem, data=data)


def start(family: str, seed: int, name: str) -> np.ndarray:
    setting = SETTINGS[name]
    if setting.start == "cold":
        return instance(family, seed).x0.copy()
    earlier = instance(family, seed, setting.start == "refit")
    fun = earlier.value_and_gradient if setting.gradient else earlier.value
    with np.errstate(all="ignore"):
        return minimize(
            fun, earlier.x0, jac=setting.gradient, bounds=earlier.bounds, method="L-BFGS-B"
        ).x


def load(
    family: str, seed: int, name: str = "default", x0: list[float] | None = None
) -> dict[str, Any]:
    """Every argument of `minimize` but `method`, for the setting of this name."""
    setting, problem = SETTINGS[name], instance(family, seed)
    if setting.float32:
        problem = single_precision(problem)
    evaluate = problem.value_and_gradient if setting.gradient else problem.value

    def fun(x: np.ndarray) -> Any:
        with np.errstate(all="ignore"):
            return evaluate(x.astype(np.float32) if setting.float32 else x)

    return {
        "fun": fun,
        "x0": start(family, seed, name) if x0 is None else np.array(x0),
        "jac": setting.gradient or None,
        "bounds": problem.bounds,
        **setting.keywords,
    }
