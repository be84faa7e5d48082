"""The fixed variables that `minimize` removes before it calls L-BFGS-B.

It puts them back in `x` and `jac` alone, so the other fields of a result need them too.
"""

import sys
from types import FrameType
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from astral_scipy._types import Mask

DEPTH = 8  # frames to search, which leaves room for wrappers round L-BFGS-B


def kept_variables(bounds: Any) -> Mask | None:
    """Which variables `minimize` has passed on with these bounds; None if all of them."""
    frame: FrameType | None = sys._getframe(1)
    for _ in range(DEPTH):
        if frame is None:
            break
        if frame.f_code is getattr(minimize, "__code__", None):
            names = frame.f_locals
            removed = names.get("remove_vars") and names.get("bounds") is bounds
            return ~names["i_fixed"] if removed and "i_fixed" in names else None
        frame = frame.f_back
    return None


def widened(values: Any, kept: Mask, fill: Any) -> Any:
    wide = np.full((*np.shape(values)[:-1], kept.size), fill, dtype=np.asarray(values).dtype)
    wide[..., kept] = values
    return wide


def widen_result(result: OptimizeResult, kept: Mask) -> None:
    if "active_mask" in result:
        result["active_mask"] = widened(result["active_mask"], kept, -1)
    if "covariance" in result:
        result["covariance"] = widened(widened(result["covariance"], kept, np.nan).T, kept, np.nan)
    if isinstance(state := result.get("state"), dict):
        for key in ("kink_factor", "kink_quiet"):  # a warm start finds the kink again
            state.pop(key, None)
        fills = {"s": 0, "y": 0, "diagonal": state["diagonal"][0]}
        state.update({key: widened(state[key], kept, fill) for key, fill in fills.items()})


def narrowed_options(options: dict[str, Any], kept: Mask) -> dict[str, Any]:
    """The options, without the removed variables in any that has an entry for each."""

    def narrowed(value: Any) -> Any:
        if isinstance(value, dict):  # a result or its state
            return {key: narrowed(item) for key, item in value.items()}
        each = isinstance(value, np.ndarray | list | tuple) and np.shape(value)[-1:] == kept.shape
        return np.asarray(value)[..., kept] if each else value

    return {name: narrowed(value) for name, value in options.items()}
