"""Answers to a solver's requests, by calling the user's functions one point at a time."""

from typing import Any

import numpy as np

from astral_scipy._arrays import Converter
from astral_scipy._evaluation.workers import Workers
from astral_scipy._kernels import AxisValues, Box, Evaluator, Gradient
from astral_scipy._status import Status, UserStopIteration
from astral_scipy._types import Array, Asking, Function


def split_pair(returned: Any) -> tuple[Any, Any]:
    try:
        return returned[0], returned[1]
    except (TypeError, IndexError, KeyError):
        raise ValueError("With `jac=True`, `fun` must return (value, gradient).") from None


def imaginary_parts(values: Any) -> list[Any]:
    if not any(map(np.iscomplexobj, values)):
        raise ValueError("`finite_diff='cs'` needs a `fun` that carries complex x through.")
    return [np.imag(value) for value in values]


class Calls:
    """The one door to `fun` and `jac`. Each call gets an x of its own."""

    def __init__(
        self, fun: Function, jac: Function | None, args: tuple[Any, ...], workers: Function | int
    ) -> None:
        self._fun, self._jac, self._args = fun, jac, args
        self._workers = None if workers == 1 else Workers(workers, fun, args)
        self._scalar, self._vector = Converter("fun").scalar, Converter("jac").vector

    def solve(self, evaluator: Evaluator, solver: Asking[Status], box: Box) -> Status:
        try:
            evaluator.start(solver)
            self._answer_all(evaluator, box)
        except UserStopIteration as carrier:
            stop = carrier.original
        else:
            assert evaluator.status is not None
            return evaluator.status
        finally:
            evaluator.close()
            if self._workers is not None:
                self._workers.close()
        raise stop

    def _answer_all(self, evaluator: Evaluator, box: Box) -> None:
        fun, args, lend, n = self._fun, self._args, box.lend, box.n
        answer, combined = evaluator.answer, evaluator.combined
        while (request := evaluator.request) is not None:
            if type(request) is AxisValues:
                self._answer_along_axes(evaluator, request)
            elif combined:
                f, g = split_pair(fun(lend(request.x), *args))
                answer(f if isinstance(f, float) else self._scalar(f), self._vector(g, n))
                del g  # a large problem needs its storage again
            elif type(request) is Gradient:
                assert self._jac is not None
                answer(self._vector(self._jac(lend(request.x), *args), n))
            else:
                f = fun(lend(request.x), *args)
                answer(f if isinstance(f, float) else self._scalar(f))

    def _answer_along_axes(self, evaluator: Evaluator, request: AxisValues) -> None:
        complex_step = request.entries.dtype.kind == "c"
        x = request.x.astype(complex) if complex_step else request.x
        tasks = list(zip(request.indices.tolist(), request.entries.tolist(), strict=True))
        if self._workers is not None:
            values = self._workers.values(x, tasks)
        else:
            values = self._serial_values(evaluator, x, tasks)
        if len(values) < len(tasks):
            evaluator.interrupt(Status.MAXTIME, len(values))
            return
        if evaluator.combined:
            values = [split_pair(value)[0] for value in values]
        if complex_step:
            values = imaginary_parts(values)
        scalar = self._scalar
        evaluator.answer(np.array([v if isinstance(v, float) else scalar(v) for v in values]))

    def _serial_values(self, evaluator: Evaluator, x: Array, tasks: list[Any]) -> list[Any]:
        """Fewer values than tasks means that time ran out."""
        fun, args, is_late = self._fun, self._args, evaluator.is_late
        values = []
        for index, entry in tasks:
            if is_late():
                break
            moved = x.copy()
            moved[index] = entry
            value = fun(moved, *args)
            # An array may be a buffer that the next call writes again.
            values.append(value.copy() if isinstance(value, np.ndarray) else value)
        return values
