"""Answers for a batch, from a function that takes one point in each row."""

from typing import Any

import numpy as np

from astral_scipy._arrays import Converter
from astral_scipy._evaluation.answers import NOT_COMPLEX, split_pair
from astral_scipy._types import Array, Function, Indices


class RowCalls:
    def __init__(self, fun: Function, args: tuple[Any, ...], combined: bool) -> None:
        if not callable(fun):
            raise ValueError("`fun` must be callable.")
        self._fun, self._args, self._combined = fun, args, combined
        self._values, self._gradients = Converter("fun"), Converter("fun")

    def evaluate(self, points: Any, rows: Indices) -> tuple[Array, Array | None, Array | None]:
        """Return the values, any gradients, and the imaginary parts if the points are complex."""
        shape, is_complex, gradients, imaginary = points.shape, np.iscomplexobj(points), None, None
        f = self._fun(points, rows, *self._args)
        if self._combined:
            f, g = split_pair(f if isinstance(f, tuple | list) else None)
            gradients = np.array(_shaped(self._gradients.array(g), shape, "gradients"), order="C")
        elif isinstance(f, tuple) and len(f) == 2 and np.ndim(f[1]) == 2:
            raise ValueError("`fun` returned gradients too; pass jac=True.")
        if is_complex:
            if not np.iscomplexobj(f):
                raise ValueError(NOT_COMPLEX)
            f, imaginary = np.real(f), _shaped(np.imag(f), shape[:1], "values")
        return _shaped(self._values.array(f), shape[:1], "values"), gradients, imaginary


def _shaped(array: Array, shape: tuple[int, ...], what: str) -> Array:
    """Axes of length 1 may be missing or added. Any other difference may be a transposition."""
    if [size for size in array.shape if size != 1] != [size for size in shape if size != 1]:
        raise ValueError(f"`fun` must return {what} of shape {shape}, not {array.shape}.")
    return array.reshape(shape)
