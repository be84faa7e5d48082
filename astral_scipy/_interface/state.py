"""The state that a result carries for `warm_start`: a dictionary of numbers and arrays.

`docs/resuming.md` has the format, which every later release must read.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from astral_scipy._arrays import real_array
from astral_scipy._interface.widening import Widening
from astral_scipy._kernels.arithmetic import CompactBFGS
from astral_scipy._nonsmooth.bfgs import KinkMemory
from astral_scipy._types import FLOAT, Array

FORMAT = 1


@dataclass
class State:
    s: Array
    y: Array
    diagonal: Array
    radius: float
    progress: float
    kink: KinkMemory | None = None

    @classmethod
    def read(cls, given: Any, n: int) -> "State":
        """Read the state from a result, or from its field `state`."""
        saved = given.get("state", given) if isinstance(given, Mapping) else None
        try:
            assert isinstance(saved, Mapping)
            version = int(saved["format"])
            if version == FORMAT:
                s, y, diagonal = (_array(saved, key) for key in ("s", "y", "diagonal"))
                state = cls(s, y, diagonal, float(saved["radius"]), float(saved["progress"]))
                if "kink_factor" in saved:
                    idle_steps, gain = saved["kink_quiet"]
                    factor = real_array(saved["kink_factor"], "kink_factor")
                    state.kink = KinkMemory(factor, int(idle_steps), float(gain))
        except (AssertionError, KeyError, TypeError, ValueError):
            raise ValueError("`warm_start` must be a result of astral, or its `state`.") from None
        if version != FORMAT:
            raise ValueError(
                f"`warm_start` has format {version}, and this release reads format {FORMAT}. "
                "Upgrade astral-scipy."
            )
        if diagonal.shape != (n,):
            raise ValueError(f"`warm_start` is for {diagonal.size} variables, but `x0` has {n}.")
        if not state._is_valid():
            raise ValueError("`warm_start` is damaged: its arrays do not describe a model.")
        return state

    def first_diagonal(self) -> Array:
        """Return the diagonal, with the entries of idle variables within the range of the others.

        No pair corrects such an entry, so over many warm starts it could drift without limit.
        """
        moved = self.diagonal[np.any(self.s, axis=0)]
        return np.clip(self.diagonal, moved.min(), moved.max()) if moved.size else self.diagonal

    def _is_valid(self) -> bool:
        return (
            self.s.shape == self.y.shape
            and self.s.shape[1:] == self.diagonal.shape
            and all(np.isfinite(row).all() for row in (*self.s, *self.y))
            and bool(np.all(self.diagonal >= 0))
            and self.radius >= 0
            and (self.kink is None or self.kink.suits(self.diagonal.size))
            and 0 <= self.progress < np.inf
        )


def _array(saved: Mapping[str, Any], key: str) -> Array:
    narrow = saved.narrow(key) if isinstance(saved, Widening) else None
    return real_array(saved[key], key) if narrow is None else narrow


def saved_state(
    s: Array, y: Array, diagonal: Array, radius: float, progress: float
) -> dict[str, Any]:
    state = {
        "format": FORMAT,
        "s": s,
        "y": y,
        "diagonal": diagonal,
        "radius": radius,
        "progress": progress,
    }
    return state if s.dtype == FLOAT else Widening(state)


def modelless_state(n: int) -> dict[str, Any]:
    """Return the state of a method that has no pairs to hand over."""
    return saved_state(np.empty((0, n)), np.empty((0, n)), np.ones(n), np.inf, 0.0)


def saved_kink(memory: KinkMemory) -> dict[str, Any]:
    return {
        "kink_factor": memory.factor,
        "kink_quiet": np.array([memory.idle_steps, memory.idle_gain]),
    }


def load_matrix(matrix: CompactBFGS, s: Array, y: Array, diagonal: Array) -> None:
    """Copy a model into `matrix`, which keeps the newest pairs that it has room for."""
    matrix.forget()
    matrix.diagonal.load(diagonal)
    for step, change in zip(s[-matrix.memory :], y[-matrix.memory :], strict=True):
        matrix.append(np.ascontiguousarray(step, float), np.ascontiguousarray(change, float))
    matrix.mark_outdated()  # f may have changed since.
