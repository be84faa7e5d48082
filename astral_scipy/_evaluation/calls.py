"""Answers to a solver's requests, by calling the user's functions one point at a time."""

from functools import partial
from typing import Any

import cython
import numpy as np
from cython import Py_ssize_t

from astral_scipy._evaluation.answers import Answers, is_undefined, split_pair
from astral_scipy._evaluation.checkpoint import Checkpoint
from astral_scipy._evaluation.evaluator import Evaluator
from astral_scipy._evaluation.workers import CHUNK, Workers
from astral_scipy._kernels.arithmetic import Box
from astral_scipy._requests import Request, Round
from astral_scipy._status import Status, UserStopIteration
from astral_scipy._types import Array, Asking, Function

if not cython.compiled:
    from cython.cimports.cpython.exc import PyErr_CheckSignals

    from astral_scipy._kernels.arithmetic import is_vector


class Calls:
    """The caller of `fun` and `jac` for one solve. Each call gets an x of its own."""

    def __init__(
        self,
        fun: Function,
        jac: Function | None,
        args: tuple[Any, ...],
        workers: Any,
        checkpoint: Checkpoint | None,
    ) -> None:
        self.fun, self.jac, self.args, self.checkpoint = fun, jac, args, checkpoint
        self.workers = (
            None if workers == 1 else Workers(workers, partial(_at_point, fun, jac, args))
        )
        self.answers: Answers | None = None

    def solve(self, evaluator: Evaluator, solver: Asking[Status], box: Box) -> Status:
        try:
            evaluator.start(solver)
            if self.checkpoint is None:
                self.answer_all(evaluator, box)
            else:
                self.checkpoint.answer_all(evaluator, self.workers)
        except UserStopIteration as carrier:
            stop = carrier.original
        else:
            assert evaluator.status is not None
            return evaluator.status
        finally:
            evaluator.close()
            if self.workers is not None:
                self.workers.close()
        raise stop

    def answer_all(self, evaluator: Evaluator, box: Box) -> None:
        while (request := evaluator.request) is not None:
            PyErr_CheckSignals()  # A compiled objective would not notice Ctrl-C.
            if evaluator.taken and evaluator.is_late():
                evaluator.time_out()
            elif self.workers is not None and request.is_parallel:
                self.answer_in_parallel(evaluator, request, box.n)
            elif type(request) is Round:
                task = request.point(evaluator.taken, box), request.wants_gradients, True
                f, g = _at_point(self.fun, self.jac, self.args, task)
                self.take(evaluator, request, f, g, box.n)
            else:
                f = g = None
                if evaluator.calls_fun(request):
                    f = self.call(self.fun, request.point(evaluator.taken, box))
                if request.wants_gradients and not evaluator.combined:
                    g = self.call(self.jac, request.point(evaluator.taken, box))
                self.take(evaluator, request, f, g, box.n)

    def answer_in_parallel(self, evaluator: Evaluator, request: Request, n: Py_ssize_t) -> None:
        assert self.workers is not None
        points = request.points(evaluator.taken, evaluator.taken + max(CHUNK // n, 1))
        tasks = [(x, request.wants_gradients, type(request) is Round) for x in points]
        for f, g in self.workers.map(tasks):
            self.take(evaluator, request, f, g, n)

    def call(self, function: Any, x: Array) -> Any:
        return function(x, *self.args) if self.args else function(x)

    def take(self, evaluator: Evaluator, request: Request, f: Any, g: Any, n: Py_ssize_t) -> None:
        """Pass on what `fun` and `jac` returned. The usual forms need no converting."""
        if evaluator.combined:
            f, g = (f[0], f[1]) if type(f) is tuple and len(f) == 2 else split_pair(f)
        if (evaluator.combined or request.wants_gradients) and not is_vector(g, n):
            g = self.converter().gradient(g, n)
        if not evaluator.calls_fun(request):
            f = 0.0
        elif request.is_complex or not isinstance(f, float):
            f = self.converter().value(f, request.is_complex)
        evaluator.take(f, g)

    def converter(self) -> Answers:
        if self.answers is None:
            self.answers = Answers("fun", "jac")
        return self.answers


def _at_point(fun: Function, jac: Function | None, args: tuple[Any, ...], task: Any) -> Any:
    """Return copies of the answers, because an array may be a buffer that is written again."""
    x, wants_gradient, only_if_defined = task
    f = _copied(fun(x.copy(), *args))
    if jac is None or not wants_gradient:
        return f, None
    if only_if_defined and is_undefined(f):
        return f, np.full(x.size, np.nan)
    return f, _copied(jac(x.copy(), *args))


def _copied(returned: Any) -> Any:
    if isinstance(returned, tuple | list):
        return [_copied(part) for part in returned]
    return returned.copy() if isinstance(returned, np.ndarray) else returned
