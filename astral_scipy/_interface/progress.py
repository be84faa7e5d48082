"""What the user sees of a run: the callback, the display and the history."""

import inspect
import sys
from array import array
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from astral_scipy._evaluation.evaluator import Evaluator
from astral_scipy._interface.displays import LiveLine, Row, Table
from astral_scipy._interface.options import Settings
from astral_scipy._kernels.arithmetic import Point
from astral_scipy._status import Status, Stop

if sys.version_info >= (3, 14):
    from annotationlib import Format

    # By default the annotations are evaluated, and a name in one may exist only for type checkers.
    _signature = partial(inspect.signature, annotation_format=Format.FORWARDREF)
else:
    _signature = inspect.signature


def _takes_result(callback: Callable[..., Any]) -> bool:
    try:
        return set(_signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # Some built-in callables have no signature.
        return False


class History:
    def __init__(self) -> None:
        self._started, self._numbers = perf_counter(), array("d")

    def add(self, nfev: int, f: float, optimality: float) -> None:
        self._numbers.extend((f, optimality, nfev, perf_counter() - self._started))

    def arrays(self) -> OptimizeResult:
        f, optimality, nfev, time = np.array(self._numbers).reshape(-1, 4).T.copy()
        fields = {"fun": f, "optimality": optimality, "nfev": nfev.astype(np.intp), "time": time}
        return OptimizeResult(fields)  # type: ignore[call-arg]

    def __len__(self) -> int:
        return len(self._numbers) // 4


class Progress:
    def __init__(
        self, callback: Callable[..., Any] | None, settings: Settings, evaluator: Evaluator
    ) -> None:
        if callback is not None and not callable(callback):
            raise ValueError("`callback` must be callable.")
        self._callback, self._evaluator = callback, evaluator
        self._takes_result = callback is not None and _takes_result(callback)
        self.history = History() if settings.history else None
        self._display: Table | LiveLine | None = None
        if settings.print_every is not None:
            self._display = (
                LiveLine() if settings.live else Table(settings.print_every, settings.throttle)
            )

    def observe(self, point: Point, nit: int) -> None:
        """Take in an iterate; the start has nit = 0."""
        nfev, optimality = self._evaluator.nfev, point.optimality
        if self.history is not None:
            self.history.add(nfev, point.f, optimality)
        if self._display is not None:
            self._display.show(Row(nit, nfev, point.f, optimality))
        if self._callback is None or not nit:
            return
        try:
            if self._takes_result:
                self._callback(intermediate_result=_snapshot(point, optimality, nit, nfev))
            else:
                self._callback(point.x.copy())
        except StopIteration:
            raise Stop(Status.CALLBACK) from None

    def finish(self, row: Row, message: str) -> None:
        if self.history is not None and not len(self.history):  # The run ended at its first point.
            self.history.add(row.nfev, row.fun, row.optimality)
        if self._display is not None:
            self._display.finish(row, message)

    def close(self) -> None:
        """Leave the terminal in order, after an exception."""
        if self._display is not None:
            self._display.close()


def _snapshot(point: Point, optimality: float, nit: int, nfev: int) -> OptimizeResult:
    return OptimizeResult(  # type: ignore[call-arg]
        {
            "x": point.x.copy(),
            "fun": point.f,
            "jac": point.true_gradient.copy(),
            "nit": nit,
            "nfev": nfev,
            "optimality": optimality,
        }
    )
