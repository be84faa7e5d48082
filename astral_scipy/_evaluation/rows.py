"""Answers for a batch, from a function that takes one point in each row."""

from typing import Any

import numpy as np

from astral_scipy._arrays import Converter
from astral_scipy._evaluation.calls import imaginary_parts
from astral_scipy._kernels import split_pair
from astral_scipy._types import Array, Function, Indices


class RowCalls:
    def __init__(self, fun: Function, args: tuple[Any, ...], combined: bool, max_rows: int) -> None:
        if not callable(fun):
            raise ValueError("`fun` must be callable.")
        self._fun, self._args, self._combined, self._max_rows = fun, args, combined, max_rows
        self._values, self._gradients = Converter("fun"), Converter("fun")

    def evaluate(self, points: Any, rows: Indices) -> tuple[Array, Array | None, Array | None]:
        """The values; the gradients, if given; the imaginary parts, if the points are complex."""
        values = np.empty(len(points))
        gradients = np.empty(points.shape) if self._combined else None
        imaginary = np.empty(len(points)) if np.iscomplexobj(points) else None
        for start in range(0, len(points), self._max_rows):
            part = slice(start, start + self._max_rows)
            shape = points[part].shape
            f = self._fun(points[part], rows[part], *self._args)
            if gradients is not None:
                f, g = split_pair(f) if isinstance(f, tuple | list) else split_pair(None)
                gradients[part] = _shaped(self._gradients.array(g), shape, "gradients")
            elif isinstance(f, tuple) and len(f) == 2 and np.ndim(f[1]) == 2:
                raise ValueError("`fun` returned gradients too; pass jac=True.")
            if imaginary is not None:
                imaginary[part] = _shaped(imaginary_parts([f])[0], shape[:1], "values")
                f = np.real(f)
            values[part] = _shaped(self._values.array(f), shape[:1], "values")
        return values, gradients, imaginary


def _shaped(array: Array, shape: tuple[int, ...], what: str) -> Array:
    """Axes of length 1 may be missing or added. Any other difference may be a transposition."""
    if [size for size in array.shape if size != 1] != [size for size in shape if size != 1]:
        raise ValueError(f"`fun` must return {what} of shape {shape}, not {array.shape}.")
    return array.reshape(shape)
