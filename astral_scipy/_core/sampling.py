"""Calls of the user's function: counted, limited, given their own x, and converted."""

import math
import multiprocessing
import multiprocessing.pool
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from astral_scipy._core.options import Settings
from astral_scipy._core.status import Status, Stop
from astral_scipy._core.types import EPS, Array, Function, Indices
from astral_scipy._kernels import Box

SINGLE_EPS = float(np.finfo(np.float32).eps)


def as_value(value: Any) -> float:
    if isinstance(value, float):
        return float(value)
    try:
        number = np.asarray(value).item()
        if not isinstance(number, str | bytes):
            return float(number)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        pass
    raise ValueError(
        "The user-provided objective function must return a scalar value. `fun` returned "
        f"{type(value).__name__}; if it returns the gradient too, pass jac=True."
    )


@dataclass
class _Displaced:
    """f at x with one entry replaced. Tasks are small, and this pickles if f does."""

    fun: Function
    args: tuple[Any, ...]
    x: Any

    def __call__(self, task: tuple[int, complex]) -> Any:
        x = self.x.copy()
        x[task[0]] = task[1]
        try:
            return self.fun(x, *self.args)
        except StopIteration as stop:
            return stop  # `map` would take it for the end of the tasks


class Sampler:
    """The one door to `fun`, and what is known of the noise in its values."""

    def __init__(self, fun: Function, args: tuple[Any, ...], box: Box, settings: Settings) -> None:
        self.fun, self.args, self._lend = fun, args, box.lend
        self.count = 0
        self.precision = EPS
        self.noisy = False  # whether there is more noise than double precision explains
        self._maxfun, self._workers = settings.maxfun, settings.workers
        self._deadline = perf_counter() + settings.maxtime
        self._limited = settings.maxfun < math.inf or settings.maxtime < math.inf
        self._noise = self._noisy_value = 0.0
        self._pool: multiprocessing.pool.Pool | None = None

    def at(self, x: Array) -> Any:
        if self._limited:
            self._check_limits(1)
        self.count += 1
        return self.fun(self._lend(x), *self.args) if self.args else self.fun(self._lend(x))

    def along_axes(self, x: Any, indices: Indices, entries: Any) -> list[Any]:
        """What f returns when x[indices[k]] alone is set to entries[k], for each k."""
        self._check_limits(len(indices))
        self.count += len(indices)
        task = _Displaced(self.fun, self.args, x)
        tasks = list(zip(indices.tolist(), entries.tolist(), strict=True))
        values = []
        for value in self._map(task, tasks):
            # Dask's map returns futures.
            values.append(value.result() if hasattr(value, "result") else value)
            if isinstance(values[-1], StopIteration):
                raise values[-1]
        if len(values) != len(tasks):
            raise ValueError("`workers` must return one result for each item, as `map` does.")
        return values

    def _map(self, task: _Displaced, tasks: list[Any]) -> Any:
        if callable(self._workers):
            return self._workers(task, tasks)
        if self._workers == 1:
            return map(task, tasks)
        self._pool = self._pool or multiprocessing.Pool(
            self._workers if self._workers > 0 else None
        )
        return self._pool.map(task, tasks)

    def _check_limits(self, calls: int) -> None:
        if self.count + calls > self._maxfun:
            raise Stop(Status.MAXFUN)
        if self.count:  # one value is needed, to report it
            self.check_time()

    def check_time(self) -> None:
        if perf_counter() > self._deadline:
            raise Stop(Status.MAXTIME)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.terminate()
            self._pool.join()

    def noise(self, f: float) -> float:
        """The error in a value near f.

        Measured noise is assumed to shrink with f, as round-off does. If it does not, it
        is measured again; the opposite mistake would end the run too soon.
        """
        size = abs(f)
        shrink = size / self._noisy_value if size < self._noisy_value else 1.0
        return self.precision * size + self._noise * shrink

    def record_noise(self, noise: float, f: float) -> None:
        self._noise, self._noisy_value = noise, abs(f)
        self.noisy = True

    def note_precision(self, f: float, values: Array) -> None:
        """Values that all fit in float32 were computed in it, whatever their type."""
        if (values != f).any():
            everything = np.append(values[np.abs(values) < 1e38], f if abs(f) < 1e38 else 0.0)
            single = everything.size > 1 and (everything.astype(np.float32) == everything).all()
            self.precision = SINGLE_EPS if single else EPS
            self.noisy |= bool(single)
