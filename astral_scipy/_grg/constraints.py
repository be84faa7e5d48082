"""SciPy's forms of constraint, stacked as lower <= c(x) <= upper."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from astral_scipy._arrays import dense_array, real_array
from astral_scipy._kernels import CENTRAL_STEP, Box
from astral_scipy._quiet import PlainCalls
from astral_scipy._types import Array, Function, Mask

LARGEST = 5000  # variables or constraints


def refuse_if_large(count: int, what: str) -> None:
    if count > LARGEST:
        raise ValueError(
            f"grg takes at most {LARGEST} {what}, not {count}: its factorisations are dense, "
            "with cubic time and quadratic memory. Try method='trust-constr'."
        )


@dataclass
class _Block:
    """The rows of one of the user's constraints."""

    lower: Any
    upper: Any
    matrix: Any = None
    fun: Function | None = None
    jac: Function | None = None
    args: tuple[Any, ...] = ()


def _read(given: Any) -> _Block:
    if isinstance(given, LinearConstraint):
        return _Block(given.lb, given.ub, matrix=given.A)
    if isinstance(given, NonlinearConstraint):
        jac = given.jac if callable(given.jac) else None
        return _Block(given.lb, given.ub, fun=given.fun, jac=jac)
    if isinstance(given, dict):
        kind = str(given.get("type")).lower()
        if kind in ("eq", "ineq") and callable(given.get("fun")):
            jac, args = given.get("jac"), given.get("args", ())
            return _Block(
                0.0,
                0.0 if kind == "eq" else np.inf,
                fun=given["fun"],
                jac=jac if callable(jac) else None,
                args=tuple(args) if isinstance(args, tuple | list) else (args,),
            )
    raise ValueError(
        "Each of `constraints` must be a LinearConstraint, a NonlinearConstraint, or a "
        "dictionary with a 'type' of 'eq' or 'ineq' and a callable 'fun'."
    )


class Constraints:
    """The one door to the constraint functions, which it calls only inside the box."""

    def __init__(self, given: Any, box: Box, x: Array, typical: Array) -> None:
        listed = [] if given is None else given if isinstance(given, list | tuple) else [given]
        refuse_if_large(len(listed), "`constraints`")
        self._blocks = [_read(item) for item in listed]
        self._user = PlainCalls()
        self.box_lower = np.broadcast_to(box.lower, box.n)
        self.box_upper = np.broadcast_to(box.upper, box.n)
        # A start close to zero says nothing about the size at which a variable matters.
        self.typical = np.maximum(typical, 1e-4 * min(typical.max(), 1.0))
        self._sizes = [
            block.matrix.shape[0] if block.fun is None else self._call(block, x).size
            for block in self._blocks
        ]
        refuse_if_large(sum(self._sizes), "`constraints`")
        for block in self._blocks:
            if block.fun is None:
                block.matrix = dense_array(block.matrix, "constraints")
                if block.matrix.shape[1] != x.size or not np.isfinite(block.matrix).all():
                    raise ValueError(
                        f"A matrix in `constraints` must be finite and have {x.size} columns."
                    )
        self.lower, self.upper = self._limits("lower"), self._limits("upper")
        if not np.all((self.lower <= self.upper) & (self.lower < np.inf) & (self.upper > -np.inf)):
            raise ValueError("`constraints` has limits that are crossed, NaN or unreachable.")
        linear = np.array([block.fun is None for block in self._blocks], dtype=bool)
        self.linear: Mask = np.repeat(linear, self._sizes)
        differenced = [block.fun is not None and block.jac is None for block in self._blocks]
        self._differenced = np.repeat(np.array(differenced, dtype=bool), self._sizes)

    def _limits(self, side: str) -> Array:
        parts = [np.zeros(0)]
        for block, size in zip(self._blocks, self._sizes, strict=True):
            limits = real_array(getattr(block, side), "constraints").ravel()
            if limits.size not in (1, size):
                raise ValueError(f"`constraints` has {limits.size} limits for {size} values.")
            parts.append(np.broadcast_to(limits, size))
        return np.concatenate(parts)

    def _call(self, block: _Block, x: Array) -> Array:
        if block.fun is None:
            return np.asarray(block.matrix @ x)
        return real_array(self._user(block.fun, x.copy(), *block.args), "constraints").flatten()

    def values(self, x: Array) -> Array:
        parts = [self._call(block, x) for block in self._blocks]
        if [part.size for part in parts] != self._sizes:
            raise ValueError("A function in `constraints` changed its number of values.")
        return np.concatenate([np.zeros(0), *parts])

    def jacobian(self, x: Array) -> Array:
        rows = [np.zeros((0, x.size))]
        for block, size in zip(self._blocks, self._sizes, strict=True):
            if block.fun is None:
                rows.append(block.matrix)
            elif block.jac is None:
                rows.append(self._differences(block, x))
            else:
                matrix = dense_array(self._user(block.jac, x.copy(), *block.args), "constraints")
                vector = matrix.size == size * x.size and 1 in (size, x.size)
                if matrix.shape != (size, x.size) and not vector:
                    raise ValueError(
                        f"A Jacobian in `constraints` must have shape {size, x.size}, "
                        f"not {matrix.shape}."
                    )
                rows.append(matrix.reshape(size, x.size))
        return np.vstack(rows)

    def slope_errors(self, x: Array, rounding: Array, scale: Array) -> Array:
        """The length of the round-off that differences leave in each row of jacobian * scale."""
        return np.where(self._differenced, rounding * np.linalg.norm(scale / self._steps(x)), 0.0)

    def _steps(self, x: Array) -> Array:
        return np.asarray(CENTRAL_STEP * np.maximum(np.abs(x), self.typical))

    def _differences(self, block: _Block, x: Array) -> Array:
        """Second-order differences: the multipliers are no better than the Jacobian."""
        centre, steps = self._call(block, x), self._steps(x)
        columns = np.zeros((centre.size, x.size))
        below, above = x - self.box_lower, self.box_upper - x
        for i in np.flatnonzero(below + above).tolist():
            step = steps[i]
            if min(below[i], above[i]) >= step:
                offsets = step, -step
            else:
                step = min(step, max(below[i], above[i]) / 2) * (1 if above[i] >= below[i] else -1)
                offsets = step, 2 * step
            (a, slope_a), (b, slope_b) = [self._slope(block, x, centre, i, h) for h in offsets]
            both = (b * slope_a - a * slope_b) / (b - a)
            either = np.where(np.isfinite(slope_a), slope_a, slope_b)
            columns[:, i] = np.where(np.isfinite(both), both, either)
        return columns

    def _slope(
        self, block: _Block, x: Array, centre: Array, i: int, offset: float
    ) -> tuple[Any, Array]:
        moved = x.copy()
        moved[i] = min(max(x[i] + offset, self.box_lower[i]), self.box_upper[i])
        return moved[i] - x[i], (self._call(block, moved) - centre) / (moved[i] - x[i])

    def excess(self, values: Array) -> Array:
        """How far each value lies beyond its limits, with the sign of the side."""
        return np.asarray(values - np.clip(values, self.lower, self.upper))
