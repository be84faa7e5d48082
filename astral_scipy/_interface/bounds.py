"""The start and the box, from every form that SciPy passes on."""

from typing import Any, cast

import numpy as np
from scipy.optimize import Bounds

from astral_scipy._arrays import real_array
from astral_scipy._kernels.arithmetic import Box, is_vector, packed
from astral_scipy._types import Array

_NO_LOWER, _NO_UPPER, _UNSCALED = np.array([[-np.inf], [np.inf], [1.0]])
_LENGTH = "The number of bounds is not compatible with the length of `x0`."


class UnusableStart(ValueError):
    """An `x0` for which L-BFGS-B would return a failure, not raise an error."""

    def __init__(self, message: str, x0: Array) -> None:
        super().__init__(message)
        self.x0 = x0

    def __reduce__(self) -> tuple[Any, ...]:
        return UnusableStart, (str(self), self.x0)


def read_start(x0: Any) -> Array:
    if is_vector(x0) and x0.size:
        return x0  # type: ignore[no-any-return]
    x = np.ascontiguousarray(real_array(x0, "x0"))
    if x.ndim != 1 or x.size == 0:
        message = f"`x0` must be a vector with at least one entry, not of shape {x.shape}."
        raise UnusableStart(message, x)
    return x


def read_box(bounds: Any, scale: Array | None, n: int) -> Box:
    if bounds is None:
        lower, upper = _NO_LOWER, _NO_UPPER
    else:
        sides = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else _split_pairs(bounds)
        lower, upper = _side(sides[0], -np.inf, n), _side(sides[1], np.inf, n)
    return _checked_box(lower, upper, scale, n)


class Boxes:
    """The box of each problem in a batch, all checked at once."""

    def __init__(self, bounds: Any, scale: Array | None, count: int, n: int) -> None:
        self._bounds, self._scale, self._n = bounds, scale, n
        self._sides: tuple[Array, Array] | None = None
        if not (isinstance(bounds, Bounds) and np.ndim(bounds.lb) == 2):
            self._shared = read_box(bounds, scale, n) if n else None
            return
        lower, upper = real_array(bounds.lb, "bounds"), real_array(bounds.ub, "bounds")
        try:
            lower, upper = np.broadcast_to(lower, (count, n)), np.broadcast_to(upper, (count, n))
        except ValueError:
            raise ValueError(
                f"`bounds` must have the shape of `x0`, {count, n}, not {lower.shape}."
            ) from None
        self._sides = lower, upper
        invalid = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
        for row in np.flatnonzero(invalid.any(axis=1)).tolist():
            try:
                self.box(row)
            except ValueError as error:
                raise ValueError(f"In row {row}: {error}") from None

    def box(self, row: int) -> Box:
        if self._sides is None:
            return cast(Box, self._shared).twin()
        (lower, upper), n = self._sides, self._n
        lower, upper = _side(lower[row], -np.inf, n), _side(upper[row], np.inf, n)
        return _checked_box(lower, upper, self._scale, n)

    def of_rows(self, rows: slice) -> Any:
        """Return the bounds of these problems alone."""
        if self._sides is None:
            return self._shared and Bounds(self._shared.lower, self._shared.upper)
        return Bounds(self._sides[0][rows], self._sides[1][rows])


def _checked_box(lower: Array, upper: Array, scale: Array | None, n: int) -> Box:
    box = Box(n, lower, upper, _UNSCALED if scale is None else scale)
    if box.widest() >= 0:
        return box
    if np.isnan(lower).any() or np.isnan(upper).any():  # None becomes NaN in a float array.
        return _checked_box(np.fmax(lower, -np.inf), np.fmin(upper, np.inf), scale, n)
    if (lower > upper).any():
        raise ValueError(
            "An upper bound is less than the corresponding lower bound. "
            f"See `bounds` at index {np.argmax(lower > upper)}."
        )
    raise ValueError("`bounds` must not have a lower bound of +inf or an upper bound of -inf.")


def _split_pairs(bounds: Any) -> tuple[Any, Any]:
    if isinstance(bounds, np.ndarray) and bounds.ndim == 2 and bounds.shape[1] == 2:
        return bounds[:, 0], bounds[:, 1]
    try:
        pairs = list(bounds)
        if len(pairs) == 1 and any(np.size(side) != 1 for side in pairs[0]):
            raise ValueError  # Its two rows would pass for all lower and all upper bounds.
        return [low for low, _ in pairs], [high for _, high in pairs]
    except (TypeError, ValueError):
        raise ValueError(
            "`bounds` must be a `Bounds` object or a sequence of (min, max) pairs."
        ) from None


def _side(values: Any, missing: float, n: int) -> Array:
    if (side := packed(values, n)) is not None:
        return side
    if isinstance(values, list) or np.asarray(values).dtype == object:
        values = [
            missing if v is None else v.item() if isinstance(v, np.ndarray) and v.size == 1 else v
            for v in values
        ]
    side = real_array(values, "bounds")
    if side.size not in (1, n) or side.size != max(side.shape, default=1):
        raise ValueError(f"{_LENGTH} `bounds` has {side.size} entries and `x0` has {n}.")
    return side.ravel()
