"""`AskTell`: `astral`, with the caller in charge of the loop."""

import math
import threading
from collections.abc import Mapping, Set
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from astral_scipy._astral.choices import Choices
from astral_scipy._astral.solver import Solver
from astral_scipy._evaluation.answers import NOT_COMPLEX, Answers
from astral_scipy._interface.bounds import read_box, read_start
from astral_scipy._interface.options import Options, Settings, read_switch
from astral_scipy._interface.problem import Problem
from astral_scipy._kernels.arithmetic import Box, Point
from astral_scipy._requests import Round
from astral_scipy._status import Status, UserStopIteration
from astral_scipy._types import Array

REFUSED = {
    "workers": "you evaluate the points",
    "checkpoint": "save your answers and tell them to a new solver, which asks for the same points",
}


class OutOfTurn(RuntimeError, ValueError):
    """`ask` or `tell` was called when the other, or neither, was due."""


class AskTell:
    """Minimise a function within bounds, in a loop that you own.

    The solver asks for points and you tell it the answers, so many solvers can share one
    call of a model. The run is that of ``minimize(..., method=astral)``, bit for bit.

    Parameters
    ----------
    x0 : array_like, shape (n,)
        The start, which is moved into the bounds.
    jac : bool, optional
        Whether each answer is a pair (value, gradient). If not, finite differences are used.
    bounds : Bounds or sequence of (min, max), optional
        As for `astral`.
    options : dict, optional
        Those of `astral`, except `workers` and `checkpoint`. With `batch_size`, `ask` gives at
        most that many rows, and puts spare ones to use.

    Attributes
    ----------
    done : bool
        Whether the run has ended.
    result : OptimizeResult
        As from `astral`. Before the end it holds the best point so far, has status 1, and
        can be passed as `warm_start`.

    Examples
    --------
    >>> from scipy.optimize import rosen, rosen_der
    >>> solver = AskTell([-1.2, 1.0], jac=True)
    >>> while not solver.done:
    ...     solver.tell([(rosen(x), rosen_der(x)) for x in solver.ask()])
    >>> solver.result.x.round(4)
    array([1., 1.])
    """

    def __init__(
        self, x0: Any, jac: bool = False, bounds: Any = None, options: dict[str, Any] | None = None
    ) -> None:
        x = read_start(np.atleast_1d(x0))
        given = Options.given_to("AskTell", options, x.size, REFUSED)
        settings = Settings.read(given)
        box = read_box(bounds, settings.x_scale, x.size)
        box = Box(box.n, box.lower.copy(), box.upper.copy(), box.scale)  # the caller may reuse them
        self._problem = Problem(x, box, read_switch(jac, "jac"), settings)
        self._solver = Solver(self._problem, Choices.read(given))
        given.warn_about_unknown()
        self._answers = Answers("answers", "answers")
        self._evaluator = self._problem.evaluator
        self._evaluator.start(self._problem.in_rounds(self._solver.requests()))
        self._asked = 0  # points that await their answers
        self._best: tuple[float, Array] | None = None
        self._result: OptimizeResult | None = None
        self._lock = threading.RLock()  # the kernels release the GIL, if there is one

    @property
    def done(self) -> bool:
        with self._lock:
            return self._evaluator.request is None

    @property
    def result(self) -> OptimizeResult:
        with self._lock:
            return self._result or self._snapshot(Status.UNFINISHED)

    def _snapshot(self, status: Status) -> OptimizeResult:
        point = self._solver.run.point
        if self._best is not None and self._best[0] < point.f:  # it awaits its differences
            f, x = self._best
            point = Point(self._problem.box, x, f, np.full(x.size, np.nan))
        return self._solver.snapshot(point, status)

    def ask(self) -> Array:
        """The points to evaluate next, one a row, in an array that is yours to keep or change.

        Asking again before `tell` gives the same points.
        """
        with self._lock:
            if (request := self._evaluator.request) is None:
                raise OutOfTurn(
                    "`ask` was called after the run had ended; see `done` and `result`."
                )
            first, most = self._evaluator.taken, self._problem.settings.batch_size or request.size
            points: Array = request.points(first, first + min(most, request.size))
            self._asked = len(points)
        return points

    def tell(self, answers: Any) -> None:
        """Give one answer for each point: f or, if `jac` is true, the pair (f, gradient).

        If the answers are refused, the solver is as it was, and can be told again. Any other
        exception, such as Ctrl-C, ends the run: `result` is then the best point so far.
        """
        with self._lock:
            self._tell(answers)

    def _tell(self, answers: Any) -> None:
        request = self._evaluator.request
        if request is None or not self._asked:
            due = "the run has ended" if request is None else "call `ask` first"
            raise OutOfTurn(f"`tell` was called out of turn: {due}.")
        pairs = self._read(answers, request.is_complex)
        self._asked, f = 0, pairs[0][0]
        first = request.sources[self._evaluator.taken][0] if type(request) is Round else request
        if not first.is_parallel and -math.inf < f < (self._best[0] if self._best else math.inf):
            self._best = f, first.x
        try:
            for f, g in pairs:
                self._evaluator.take(f, g)
            if self._evaluator.taken and self._evaluator.is_late():
                self._evaluator.time_out()
            if self._evaluator.status is not None:
                self._result = self._solver.result(self._evaluator.status)
            return
        except UserStopIteration as carrier:
            error: BaseException = carrier.original
        except BaseException as raised:
            error = raised
        self._evaluator.close()
        self._problem.interrupt(error, self._interrupted)
        raise error

    def _interrupted(self, status: Status) -> OptimizeResult:
        self._result = self._result or self._snapshot(status)
        return self._result

    def _read(self, answers: Any, complex_step: bool) -> list[tuple[float, Array | None]]:
        combined, n = self._evaluator.combined, self._problem.box.n
        try:
            if isinstance(answers, Mapping | Set):  # a loop would give keys, or lose the order
                raise TypeError
            answers = list(answers)
        except TypeError:
            raise ValueError("`answers` must be a sequence, with one for each point.") from None
        if len(answers) != self._asked:
            raise ValueError(
                f"`answers` must have one entry for each point: {self._asked}, not {len(answers)}."
            )
        if complex_step and not any(map(np.iscomplexobj, answers)):
            raise ValueError(NOT_COMPLEX)
        value, gradient = self._answers.value, self._answers.gradient
        try:
            if not combined:
                return [(value(answer, complex_step), None) for answer in answers]
            return [(value(f, False), gradient(g, n)) for f, g in answers]
        except (TypeError, ValueError) as error:
            form = f"a pair of a real number and a gradient with {n} entries"
            raise ValueError(
                f"With jac={combined}, each of `answers` must be "
                f"{form if combined else 'a real number'}."
            ) from error
