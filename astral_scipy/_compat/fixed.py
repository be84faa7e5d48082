"""The fixed variables that `minimize` removes before it calls L-BFGS-B or TNC.

It puts them back in `x` and `jac` alone, so the other fields of a result need them too.
"""

import sys
from collections.abc import Mapping
from types import FrameType
from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, minimize
from scipy.sparse.linalg import aslinearoperator

from astral_scipy._interface.options import Numbered
from astral_scipy._types import Array, Mask

# These keys of a saved state are dropped, because a warm start can find the kink again.
KINK_KEYS = "kink_factor", "kink_quiet"
# The search for `minimize` goes this many frames up, which leaves room for wrappers between us.
DEPTH = 12


def kept_variables(bounds: Any) -> tuple[Mask, Array] | tuple[None, None]:
    """Return a mask of the variables that `minimize` kept, and the values of the others.

    Both are None unless the caller is a `minimize` that removed some, and passed on these bounds.
    """
    frame: FrameType | None = sys._getframe(1)
    for _ in range(DEPTH):
        if frame is None:
            break
        if frame.f_code is getattr(minimize, "__code__", None):
            names = frame.f_locals
            removed = names.get("remove_vars") and names.get("bounds") is bounds
            if removed and "i_fixed" in names:
                return ~names["i_fixed"], names.get("x_fixed", np.nan)
            break
        frame = frame.f_back
    return None, None


def widened(values: Any, kept: Mask, fill: Any) -> Any:
    """Return `values` with `fill` inserted, along the last axis, for each removed variable."""
    wide = np.full((*np.shape(values)[:-1], kept.size), fill, dtype=np.asarray(values).dtype)
    wide[..., kept] = values
    return wide


def widen_best(error: BaseException, kept: Mask, fixed: Any) -> None:
    """`minimize` never sees the result that an exception carries, so its x is widened here."""
    best = getattr(error, "best_result", None)
    if isinstance(best, OptimizeResult) and np.shape(best["x"]) == (kept.sum(),):
        widen_result(best, kept)
        best["x"], best["jac"] = widened(best["x"], kept, 0), widened(best["jac"], kept, np.nan)
        best["x"][~kept] = fixed


def widen_result(result: OptimizeResult, kept: Mask) -> None:
    if "active_mask" in result:
        result["active_mask"] = widened(result["active_mask"], kept, -1)
    if "covariance" in result:
        result["covariance"] = widened(widened(result["covariance"], kept, np.nan).T, kept, np.nan)
    if isinstance(state := result.get("state"), dict):
        for key in KINK_KEYS:
            state.pop(key, None)
        fills = {"s": 0, "y": 0, "diagonal": state["diagonal"][0]}
        state.update({key: widened(state[key], kept, fill) for key, fill in fills.items()})


def narrowed_options(options: dict[str, Any], kept: Mask) -> dict[str, Any]:
    """Return the options, without the removed variables in any that has an entry for each."""
    narrowed = {name: _narrowed(value, kept) for name, value in options.items()}
    if isinstance(earlier := options.get("warm_start"), Mapping):
        state = earlier.get("state", earlier)
        narrowed["warm_start"] = {
            key: _columns(value, kept) for key, value in state.items() if key not in KINK_KEYS
        }
    if options.get("covariance") is True or options.get("covariance") == 1:
        narrowed["covariance"] = numbered = Numbered(1)
        numbered.numbering = np.flatnonzero(kept)
    return narrowed


def _narrowed(value: Any, kept: Mask) -> Any:
    is_array = isinstance(value, np.ndarray | list | tuple)
    if (np.shape(value) if is_array else getattr(value, "shape", None)) != 2 * kept.shape:
        return _columns(value, kept)
    if is_array:
        return np.asarray(value)[np.ix_(kept, kept)]
    if sparse.issparse(value):
        return sparse.csr_array(cast(Any, value))[kept][:, kept]
    identity: Any = sparse.eye_array(kept.size, format="csr")
    selection = aslinearoperator(identity[kept])
    return selection @ value @ selection.T


def _columns(value: Any, kept: Mask) -> Any:
    each = isinstance(value, np.ndarray | list | tuple) and np.shape(value)[-1:] == kept.shape
    return np.asarray(value)[..., kept] if each else value
