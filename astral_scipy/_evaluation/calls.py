"""Answers to a solver's requests, by calling the user's functions one point at a time."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from astral_scipy._arrays import Converter
from astral_scipy._evaluation.workers import Workers
from astral_scipy._kernels import AxisValues, Box, Evaluator, Points, answer_points, split_pair
from astral_scipy._status import Status, UserStopIteration
from astral_scipy._types import Array, Asking, Function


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
        self._workers = None if workers == 1 else Workers(workers)

    @cached_property
    def scalar(self) -> Callable[[Any], float]:
        return Converter("fun").scalar

    @cached_property
    def vector(self) -> Callable[[Any, int], Array]:
        return Converter("jac").vector

    def solve(self, evaluator: Evaluator, solver: Asking[Status], box: Box) -> Status:
        try:
            evaluator.start(solver)
            functions = self._fun, self._jac, self._args, self
            while (request := answer_points(evaluator, box, *functions)) is not None:
                if isinstance(request, AxisValues):
                    self._answer_along_axes(evaluator, request)
                else:
                    self._answer_rows(evaluator, request)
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

    def _answer_along_axes(self, evaluator: Evaluator, request: AxisValues) -> None:
        complex_step = request.entries.dtype.kind == "c"
        x = request.x.astype(complex) if complex_step else request.x
        tasks = list(zip(request.indices.tolist(), request.entries.tolist(), strict=True))
        if self._workers is not None:
            values = self._workers.map(partial(_displaced, self._fun, self._args, x), tasks)
        else:
            values = self._serial_values(evaluator, x, tasks)
        if len(values) < len(tasks):
            evaluator.interrupt(Status.MAXTIME, len(values))
            return
        if evaluator.combined:
            values = [split_pair(value)[0] for value in values]
        if complex_step:
            values = imaginary_parts(values)
        evaluator.answer(np.array([v if isinstance(v, float) else self.scalar(v) for v in values]))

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

    def _answer_rows(self, evaluator: Evaluator, request: Points) -> None:
        paired = request.wanted or evaluator.combined
        work = partial(_at_point, self._fun, self._jac, self._args, paired)
        answers = [] if self._workers is None else self._workers.map(work, list(request.x))
        for x in request.x[len(answers) :]:
            if evaluator.is_late():
                evaluator.interrupt(Status.MAXTIME, len(answers))
                return
            answers.append(work(x))
        values = np.array([self.scalar(f) for f, _ in answers])
        n = request.x.shape[1]
        gradients = np.array([self.vector(g, n) for _, g in answers]) if request.wanted else None
        evaluator.answer((values, gradients))


def _displaced(fun: Function, args: tuple[Any, ...], x: Any, task: tuple[int, complex]) -> Any:
    """f at x with one entry replaced."""
    moved = x.copy()
    moved[task[0]] = task[1]
    return fun(moved, *args)


def _at_point(
    fun: Function, jac: Function | None, args: tuple[Any, ...], paired: bool, x: Array
) -> tuple[Any, Any]:
    """f and, if `paired`, its gradient. Arrays may be buffers that the next call writes again."""
    f, g = fun(x.copy(), *args), None
    if paired:
        f, g = split_pair(f) if jac is None else (f, jac(x.copy(), *args))
    f, g = (a.copy() if isinstance(a, np.ndarray | list) else a for a in (f, g))
    return f, g
