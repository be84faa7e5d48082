"""The loop over many problems, whose requests are answered together."""

from typing import Any

import cython
import numpy as np
from cython import Py_ssize_t

from astral_scipy._evaluation.evaluator import Evaluator
from astral_scipy._requests import Request
from astral_scipy._types import Array, Indices

if not cython.compiled:
    from cython.cimports.cpython.exc import PyErr_CheckSignals


class Batch:
    """The problems that are under way, each with its own Evaluator."""

    def __init__(self, n: Py_ssize_t, max_rows: Py_ssize_t, complex_step: bool) -> None:
        self.n, self.max_rows, self.dtype = n, max_rows, complex if complex_step else float
        self.labels: list[int] = []
        self.evaluators: list[Evaluator] = []
        self.asked: list[int] = []  # Each problem has this many points that await an answer.

    def __len__(self) -> Py_ssize_t:
        return len(self.labels)

    def add(self, label: int, evaluator: Evaluator) -> None:
        self.labels.append(label)
        self.evaluators.append(evaluator)

    def ask(self) -> tuple[Any, Indices]:
        """Return up to `max_rows` points, one a row, and the label of each row's problem."""
        evaluator: Evaluator
        count: Py_ssize_t
        row: Py_ssize_t = 0
        self.asked = []
        for evaluator in self.evaluators:
            count = min(_request_of(evaluator).size - evaluator.taken, self.max_rows - row)
            self.asked.append(count)
            row += count
        points, row = np.empty((row, self.n), self.dtype), 0
        for j, evaluator in enumerate(self.evaluators):
            count = self.asked[j]
            for k in range(count):
                _request_of(evaluator).write(evaluator.taken + k, points, row + k)
            row += count
        return points, np.repeat(np.array(self.labels, np.intp), self.asked)

    def tell(self, values: Array, gradients: Array | None, imaginary: Array | None) -> list[int]:
        """Answer what `ask` gave. Return the labels of the problems that have now ended."""
        evaluator: Evaluator
        count: Py_ssize_t
        row: Py_ssize_t = 0
        reals: list[float] = values.tolist()
        labels, evaluators, ended = self.labels, self.evaluators, []
        self.labels, self.evaluators = [], []
        for j, evaluator in enumerate(evaluators):
            PyErr_CheckSignals()
            count = self.asked[j]
            by_imaginary_part = _request_of(evaluator).is_complex
            for k in range(row, row + count):
                f = imaginary[k] if by_imaginary_part and imaginary is not None else reals[k]
                evaluator.take(f, None if gradients is None else gradients[k])
            row += count
            if evaluator.taken and evaluator.is_late():  # Time ran out within a long difference.
                evaluator.time_out()
            if evaluator.request is None:
                ended.append(labels[j])
            else:
                self.labels.append(labels[j])
                self.evaluators.append(evaluator)
        return ended


@cython.cfunc
def _request_of(evaluator: Evaluator) -> Request:
    assert evaluator.request is not None
    return evaluator.request
