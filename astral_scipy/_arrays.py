"""The user's numbers as float64, in the layout that the kernels read."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from astral_scipy._types import FLOAT, Array

# A sum of terms of size 1 may leave this many times the precision as round-off.
ABSOLUTE_ROUND_OFF = 1e3


def real_array(value: Any, name: str) -> Array:
    """Return the value as aligned, native float64, without a copy where none is needed."""
    if type(value) is np.ndarray and value.dtype is FLOAT and value.flags.aligned:
        return value
    return Converter(name).array(value)


def dense_array(matrix: Any, name: str) -> Array:
    return real_array(matrix.toarray() if hasattr(matrix, "toarray") else matrix, name)


class Converter:
    """Converts what one of the user's functions returns, call after call.

    An imaginary part is round-off if it is small beside the largest real part so far: near
    a solution the real parts themselves may cancel to round-off.
    """

    def __init__(self, name: str) -> None:
        self._name, self._largest = name, 0.0

    def array(self, value: Any) -> Array:
        try:
            array = np.asarray(_unmasked(value))
            if array.dtype.kind in "fiubO":
                return _native(array)
        except (TypeError, ValueError, OverflowError):
            array = np.array(None)
        if array.dtype.kind == "c":
            return _native(self._real_part(array))
        raise ValueError(f"`{self._name}` must hold real numbers in a regular array.")

    def scalar(self, value: Any) -> float:
        try:
            array = np.asarray(_unmasked(value))
            number = array.item()
            if not isinstance(number, str | bytes | complex | np.complexfloating):
                return float(number)
        except OverflowError:
            return math.inf
        except (TypeError, ValueError):
            number = None
        if isinstance(number, complex | np.complexfloating):
            return float(self._real_part(array if array.dtype.kind == "c" else number).item())
        raise ValueError(
            "The user-provided objective function must return a scalar value. `fun` returned "
            f"{type(value).__name__}; if it returns the gradient too, pass jac=True."
        )

    def vector(self, value: Any, n: int) -> Array:
        """Return the value's n entries as a vector, in C order. It may be the user's own buffer."""
        usual = type(value) is np.ndarray and value.dtype is FLOAT and value.shape == (n,)
        if usual and value.flags.carray:
            return value  # type: ignore[no-any-return]
        array = self.array(value)
        if value is None or array.size != n:
            kind = "a gradient" if self._name == "jac" else "a vector"
            raise ValueError(
                f"`{self._name}` must return {kind} with {n} entries, not of shape {array.shape}."
            )
        return array.ravel()

    def _real_part(self, value: Any) -> Any:
        array = np.asarray(value)
        finite = array[np.isfinite(array)]
        self._largest = max(self._largest, float(np.abs(finite.real).max(initial=0)))
        precision = max(float(np.finfo(array.dtype).eps), float(np.finfo(float).eps))
        allowed = max(math.sqrt(precision) * self._largest, ABSOLUTE_ROUND_OFF * precision)
        if (imaginary := np.abs(finite.imag).max(initial=0)) > allowed:
            raise ValueError(
                f"`{self._name}` must be real, but has an imaginary part of {imaginary:.3g}."
            )
        return np.where(np.isfinite(array.imag), array.real, np.nan)


def _unmasked(value: Any) -> Any:
    """Replace masked entries by NaN. NumPy would read whatever lies under the mask, or zero."""
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, value.data)
    if isinstance(value, list | tuple) and np.ma.MaskedArray in _bases_of_items(value):
        return [_unmasked(item) for item in value]
    return value


def _bases_of_items(items: Iterable[Any]) -> set[type]:
    return {base for kind in set(map(type, items)) for base in kind.__mro__}


def _native(array: Any) -> Array:
    if array.dtype is FLOAT and array.flags.aligned:
        return array  # type: ignore[no-any-return]
    # `astype` would keep a dtype that is equal to float64 but spelt differently.
    native = np.empty(array.shape)
    native[...] = array
    return native
