"""SciPy's forms of constraint, stacked as lower <= c(x) <= upper."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from astral_scipy._arrays import dense_array, real_array
from astral_scipy._derivatives.steps import CENTRAL_STEP, central_moves
from astral_scipy._kernels.arithmetic import Box
from astral_scipy._quiet import PlainCalls
from astral_scipy._types import Array, Function, Mask

# The dense factorisations limit both the variables and the constraints to this number.
MAX_SIZE = 5000
# Each constraint keeps its values at the latest CACHED_ENTRIES / n points.
CACHED_ENTRIES = 2**18


def refuse_if_large(count: int, what: str) -> None:
    if count > MAX_SIZE:
        raise ValueError(
            f"grg takes at most {MAX_SIZE} {what}, not {count}: its factorisations are dense, "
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
    values: dict[bytes, Array] = field(default_factory=dict)  # This caches the latest values.


def _read(given: Any) -> _Block:
    if isinstance(given, LinearConstraint):
        return _Block(given.lb, given.ub, matrix=given.A)
    if isinstance(given, NonlinearConstraint):
        jac = given.jac if callable(given.jac) else None
        return _Block(given.lb, given.ub, fun=given.fun, jac=jac)
    if isinstance(given, Mapping):
        kind = str(given.get("type")).lower()
        if kind in ("eq", "ineq") and callable(given.get("fun")):
            jac, args = given.get("jac"), given.get("args", ())
            return _Block(
                0.0,
                0.0 if kind == "eq" else np.inf,
                fun=given["fun"],
                jac=jac if callable(jac) else None,
                args=tuple(args) if np.iterable(args) and not isinstance(args, str) else (args,),
            )
    raise ValueError(
        "Each of `constraints` must be a LinearConstraint, a NonlinearConstraint, or a "
        "dictionary with a 'type' of 'eq' or 'ineq' and a callable 'fun'."
    )


def _listed(given: Any) -> list[Any]:
    if isinstance(given, np.ndarray):
        return list(given.flat)
    if given is None:
        return []
    return list(given) if np.iterable(given) and not isinstance(given, Mapping) else [given]


def _cached(cache: dict[bytes, Array], size: int, x: Array, compute: Function) -> Array:
    """Return compute(x), from the cache if x is among the latest `size` points."""
    if (key := x.tobytes()) not in cache:
        if len(cache) >= size:
            del cache[next(iter(cache))]
        cache[key] = compute(x)
    return cache[key]


class Constraints:
    """The only caller of the user's constraint functions. It calls them only inside the box.

    A row is one value of one constraint. The masks `linear` and `differenced` mark the rows that
    come from a matrix, and those that have no Jacobian of the user's.
    """

    def __init__(self, given: Any, box: Box, x: Array, typical: Array) -> None:
        listed = _listed(given)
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
        self._given = self.lower, self.upper
        self._jacobians: dict[bytes, Array] = {}
        linear = np.array([block.fun is None for block in self._blocks], dtype=bool)
        self.linear: Mask = np.repeat(linear, self._sizes)
        differenced = [block.fun is not None and block.jac is None for block in self._blocks]
        self.differenced = np.repeat(np.array(differenced, dtype=bool), self._sizes)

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
        fun = block.fun

        def call(x: Array) -> Array:
            return real_array(self._user(fun, x.copy(), *block.args), "constraints").flatten()

        return _cached(block.values, CACHED_ENTRIES // x.size, x, call)

    def values(self, x: Array) -> Array:
        parts = [self._call(block, x) for block in self._blocks]
        if [part.size for part in parts] != self._sizes:
            raise ValueError("A function in `constraints` changed its number of values.")
        return np.concatenate([np.zeros(0), *parts])

    def name(self, row: int) -> str:
        """Return the row's name for a message, such as "value 2 of constraint 0"."""
        index = int(np.searchsorted(np.cumsum(self._sizes), row, side="right"))
        within = f"value {row - sum(self._sizes[:index])} of " * (self._sizes[index] > 1)
        return f"{within}constraint {index}"

    def relax(self, values: Array) -> None:
        """Move each violated limit to its value. `violation` still measures from the given ones."""
        excess = self.excess(values)
        self.lower, self.upper = self.lower + excess, self.upper + excess

    def violation(self, values: Array) -> float:
        return float(np.abs(values - np.clip(values, *self._given)).max(initial=0.0))

    def jacobian(self, x: Array) -> Array:
        return _cached(self._jacobians, 2, x, self._jacobian)

    def _jacobian(self, x: Array) -> Array:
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
        """Return the norm of the round-off that differences leave in each row of J * scale."""
        return np.where(self.differenced, rounding * np.linalg.norm(scale / self._steps(x)), 0.0)

    def _steps(self, x: Array) -> Array:
        return np.asarray(CENTRAL_STEP * np.maximum(np.abs(x), self.typical))

    def _differences(self, block: _Block, x: Array) -> Array:
        """Return the Jacobian by second-order differences, since it limits the accuracy of the
        multipliers.
        """
        centre, steps = self._call(block, x), self._steps(x)
        columns = np.zeros((centre.size, x.size))
        for i in np.flatnonzero(self.box_lower < self.box_upper).tolist():
            offsets = central_moves(x[i], self.box_lower[i], self.box_upper[i], steps[i])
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
        """Return how far each value is above its upper limit (> 0) or below its lower one (< 0)."""
        return np.asarray(values - np.clip(values, self.lower, self.upper))
