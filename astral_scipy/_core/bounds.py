"""The start and the box, from every form that SciPy passes on, and the sizes they show."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds

from astral_scipy._core.options import real_array
from astral_scipy._core.types import Array
from astral_scipy._kernels import Box

_LENGTH = "The number of bounds is not compatible with the length of `x0`."


def read_start(x0: Any) -> Array:
    x = np.atleast_1d(real_array(x0, "x0"))
    if x.ndim != 1 or x.size == 0:
        raise ValueError(f"`x0` must be a vector with at least one entry, not of shape {x.shape}.")
    if not np.isfinite(x).all():
        raise ValueError("`x0` must be finite.")
    return x


def read_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    """The lower and upper bounds, each of length n, or of length 1 if all are equal."""
    if bounds is None:
        return np.array([-np.inf]), np.array([np.inf])
    sides = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else _split_pairs(bounds)
    lower, upper = _side(sides[0], -np.inf, n), _side(sides[1], np.inf, n)
    if not (lower <= upper).all():
        if np.isnan(lower).any() or np.isnan(upper).any():
            raise ValueError("`bounds` must not contain NaN; use None or inf for no bound.")
        raise ValueError(
            "An upper bound is less than the corresponding lower bound. "
            f"See `bounds` at index {np.argmax(lower > upper)}."
        )
    if lower.max() == np.inf or upper.min() == -np.inf:
        raise ValueError("`bounds` must not have a lower bound of +inf or an upper bound of -inf.")
    return lower, upper


def _split_pairs(bounds: Any) -> tuple[Any, Any]:
    if isinstance(bounds, np.ndarray) and bounds.ndim == 2 and bounds.shape[1] == 2:
        return bounds[:, 0], bounds[:, 1]
    try:
        pairs = list(bounds)
        return [low for low, _ in pairs], [high for _, high in pairs]
    except (TypeError, ValueError):
        raise ValueError(
            "`bounds` must be a `Bounds` object or a sequence of (min, max) pairs."
        ) from None


def _side(values: Any, missing: float, n: int) -> Array:
    if isinstance(values, list) or np.asarray(values).dtype == object:
        values = [
            missing if v is None else v.item() if isinstance(v, np.ndarray) and v.size == 1 else v
            for v in values
        ]
    side = real_array(values, "bounds")
    if side.size not in (1, n) or side.size != max(side.shape, default=1):
        raise ValueError(f"{_LENGTH} `bounds` has {side.size} entries and `x0` has {n}.")
    side = side.ravel()
    uniform = side[0] == side[-1] and (side == side[0]).all()
    return side[:1].copy() if uniform else side


def typical_sizes(x: Array, lower: Array, upper: Array) -> Array:
    """How large each variable is: as at the start or, if that is zero, as the box allows."""
    sizes = np.abs(x)
    if not sizes.all():
        reach = np.minimum(np.maximum(-lower, upper), 1.0)
        np.copyto(sizes, np.where(reach > 0, reach, 1.0), where=sizes == 0)
    return sizes


def inside(box: Box, x: Array) -> Array:
    return np.minimum(np.maximum(x, box.lower), box.upper)


def active_mask(box: Box, x: Array, g: Array) -> Any:
    """-1 on a lower bound and 1 on an upper one; on both, the side that g presses on."""
    at_lower, at_upper = x <= box.lower, x >= box.upper
    mask = (at_upper.view(np.int8) - at_lower.view(np.int8)).astype(int)
    fixed = at_lower & at_upper
    if fixed.any():
        mask[fixed] = np.where(g[fixed] < 0, 1, -1)
    return mask
