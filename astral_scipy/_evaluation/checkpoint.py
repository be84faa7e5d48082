"""Answers from a journal where it has them, and otherwise from calls that it then records.

A solver is deterministic, so the same answers take it along the same path. None of its state
needs to be saved.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from astral_scipy._arrays import real_array
from astral_scipy._evaluation.answers import Answers, split_pair
from astral_scipy._evaluation.evaluator import Evaluator
from astral_scipy._evaluation.identity import FunctionCheck, check_problem
from astral_scipy._evaluation.journal import Record
from astral_scipy._evaluation.replay import (
    COMPLEX_STEP,
    GRADIENT,
    HESSIAN,
    PROBLEM,
    PRODUCT,
    VALUE,
    Entry,
    Replay,
    key_of,
)
from astral_scipy._evaluation.workers import CHUNK, Workers
from astral_scipy._requests import AxisValues, Request, Round
from astral_scipy._types import Array, Function


class Restart(Exception):
    """The run has left the recorded path, and starts again at `x`, the best recorded point."""

    def __init__(self, x: Array) -> None:
        self.x = x


@dataclass
class _Point:
    """One point of a request, with the answers that are known for it so far."""

    request: Request
    index: int
    key: str
    recorded: dict[str, Entry]
    missing: list[str]
    answers: dict[str, Array]

    @property
    def x(self) -> Any:
        return self.request.points(self.index, self.index + 1)[0]

    @property
    def source(self) -> Request:
        """The solver's own request, which a Round has merged with others."""
        return self.request.sources[self.index][0] if type(self.request) is Round else self.request


class Checkpoint:
    """`jac` is True if `fun` returns the gradient too."""

    def __init__(self, replay: Replay, fun: Function, jac: Any, args: tuple[Any, ...]) -> None:
        self._replay, self._fun, self._jac, self._args = replay, fun, jac, args
        self._answers, self._n = Answers("fun", "jac"), replay.problem["x0"].size
        self._others: dict[str, Function] = {}  # These are the Hessian and the constraints.
        self._stored_points: dict[str, Array] = {}  # Each of those has its latest one here.
        self._has_begun = False
        self._is_replaying = bool(replay.entries)
        # `jac`, `hess` and the user's program may read what `fun` last stored. These are the points
        # at which it was last called, and at which it would have been without the journal.
        self._called_at: Array | None = None
        self._expected_at: Array | None = None
        if replay.entries:
            check_problem(replay)

    @property
    def restart_point(self) -> Array | None:
        return self._replay.restart_point if self._replay.entries else None

    def restart_at(self, x: Array) -> None:
        self._replay.restart_at(x)
        self._is_replaying, self._expected_at = True, None

    def answer_all(self, evaluator: Evaluator, workers: Workers | None) -> None:
        self._begin()
        while (request := evaluator.request) is not None:
            self._answer(evaluator, request, workers if request.is_parallel else None)
        if evaluator.status is not None and evaluator.status.code == 0:
            self._catch_up()

    def recording(self, name: str, function: Function, vectors: int = 1) -> Function:
        """Return `function` with its calls journalled. Its first arguments are these vectors."""
        self._others[name] = function
        return partial(self._answer_other, name, vectors)

    def _begin(self) -> None:
        """Check the journal, or start it. This is put off so that bad options fail first."""
        if self._has_begun:
            return
        if self._replay.entries:
            names = [VALUE, *([GRADIENT] if self._jac else []), *self._others]
            FunctionCheck(self._replay, self._repeat).run(names)
        else:
            self._replay.add([Record(PROBLEM, "", self._replay.problem)])
        self._has_begun = True

    def _repeat(self, entry: Entry) -> dict[str, Array]:
        x = self._replay.point(entry)
        if entry.name in (HESSIAN, PRODUCT) or (entry.name == GRADIENT and self._jac is not True):
            self._expected_at = x
            self._catch_up()
        if entry.name in (VALUE, GRADIENT):
            return self._call(entry.name, x)
        v = [self._replay.arrays(entry)["v"]] if entry.name == PRODUCT else []
        arrays = _as_arrays(self._others[entry.name](x, *v))
        return {entry.name: arrays["answer"]} if arrays else {}

    def _answer(self, evaluator: Evaluator, request: Request, workers: Workers | None) -> None:
        names = [COMPLEX_STEP if request.is_complex else VALUE] * evaluator.calls_fun(request)
        names += [GRADIENT] * (evaluator.combined or request.wants_gradients)
        # Workers finish in any order, so a recorded point may come after a missing one.
        points = [self._look_up(request, k, names) for k in range(request.size)]
        if self._is_replaying and any(point.missing for point in points):
            if (better := self._replay.better_point()) is not None:
                raise Restart(better)
            self._is_replaying = False
        size = 1 if workers is None else max(CHUNK // self._n, 1)
        for first in range(0, len(points), size):
            if first and evaluator.is_late():
                evaluator.time_out()
                return
            chunk = points[first : first + size]
            if workers is None:
                self._call_here(chunk[0])
            else:
                self._call_in_parallel([point for point in chunk if point.missing], workers)
            for point in chunk:
                answers, point.answers = point.answers, {}
                for name, entry in point.recorded.items():
                    answers[name] = self._replay.arrays(entry)["answer"]
                f = 0.0 if names[0] == GRADIENT else answers[names[0]].item()
                evaluator.take(f, answers.get(GRADIENT))

    def _look_up(self, request: Request, k: int, names: list[str]) -> _Point:
        key = key_of(request.points(k, k + 1)[0])
        recorded = {name: entry for name in names if (entry := self._replay.take(name, key))}
        missing = [name for name in names if name not in recorded]
        return _Point(request, k, key, recorded, missing, {})

    def _call_here(self, point: _Point) -> None:
        if VALUE in point.recorded or COMPLEX_STEP in point.recorded:
            is_difference = type(point.source) is AxisValues
            self._expected_at = point.source.x.copy() if is_difference else point.x
        while point.missing:
            if point.missing[0] == GRADIENT and self._jac is not True:
                if type(point.request) is Round and not np.isfinite(self._value(point)):
                    self._record(point, {GRADIENT: np.full(self._n, np.nan)})
                    break
                self._catch_up()
            self._record(point, self._call(point.missing[0], point.x))

    def _value(self, point: _Point) -> Any:
        return point.recorded[VALUE].value if VALUE in point.recorded else point.answers[VALUE]

    def _call_in_parallel(self, points: list[_Point], workers: Workers) -> None:
        def record(index: int, returned: tuple[Any, Any]) -> None:
            point, (f, g) = points[index], returned
            answers = self._converted(f, point.request.is_complex)
            if GRADIENT in point.missing and GRADIENT not in answers:
                answers[GRADIENT] = self._answers.gradient(g, self._n)
            self._record(point, answers)

        tasks = [(p.x, GRADIENT in p.missing, type(p.request) is Round) for p in points]
        workers.each(tasks, record)

    def _record(self, point: _Point, answers: dict[str, Array]) -> None:
        records = [
            Record(name, point.key, {"answer": answers[name]})
            for name in point.missing
            if name in answers
        ]
        # The n points of a difference would take n^2 numbers, and their keys alone are enough.
        if records[0].name == VALUE and type(point.source) is not AxisValues:
            records[0].arrays["x"] = point.x
        self._replay.add(records)
        point.answers |= answers
        point.missing = [name for name in point.missing if name not in answers]

    def _call(self, name: str, x: Any) -> dict[str, Array]:
        if name == GRADIENT and self._jac is not True:
            g = self._answers.gradient(self._jac(x.copy(), *self._args), self._n)
            return {GRADIENT: g.copy()}
        self._called_at, self._expected_at = x, None
        return self._converted(self._fun(x.copy(), *self._args), name == COMPLEX_STEP)

    def _converted(self, returned: Any, is_complex: bool) -> dict[str, Array]:
        """Return what `fun` gave, under the names of its records."""
        f, g = split_pair(returned) if self._jac is True else (returned, None)
        answers = {
            COMPLEX_STEP if is_complex else VALUE: np.array(self._answers.value(f, is_complex))
        }
        if self._jac is True:
            answers[GRADIENT] = self._answers.gradient(g, self._n).copy()
        return answers

    def _catch_up(self) -> None:
        """Call `fun` where the run last asked for it, unless that call was really made."""
        x, self._expected_at = self._expected_at, None
        if x is not None and (self._called_at is None or not np.array_equal(x, self._called_at)):
            self._call(VALUE, x)

    def _answer_other(self, name: str, vectors: int, *arguments: Any) -> Any:
        """Further arguments are dropped, because the function has them bound already."""
        self._begin()
        given = arguments[:vectors]
        if entry := self._replay.take(name, key := key_of(*given)):
            return _from_arrays(self._replay.arrays(entry))
        is_past_the_end = not self._is_replaying or self._replay.entries[-1].is_replayed
        if name in (HESSIAN, PRODUCT) and is_past_the_end:
            self._catch_up()
        returned = self._others[name](*(vector.copy() for vector in given))
        if arrays := _as_arrays(returned):
            if self._should_store(name, given[0], key):
                arrays["x"] = self._stored_points[name] = given[0]
            if name == PRODUCT:
                arrays["v"] = given[1]
            self._replay.add([Record(name, key, arrays)])
        return returned

    def _should_store(self, name: str, x: Array, key: str) -> bool:
        """A point is stored once, and not at all if it looks like one of a difference's many."""
        if self._replay.has_point(key.partition(":")[0]):
            self._stored_points[name] = x
            return False
        latest = self._stored_points.get(name)
        return latest is None or x.size == 1 or int(np.count_nonzero(x != latest)) > 1


def _as_arrays(returned: Any) -> dict[str, Array]:
    """Return nothing for what is not made of real numbers, such as a LinearOperator."""
    try:
        if hasattr(returned, "tocsr"):
            matrix: Any = sparse.csr_array(returned)
            parts = {"indices": matrix.indices, "indptr": matrix.indptr, "shape": matrix.shape}
            layout = {name: np.array(part, float) for name, part in parts.items()}
            return (data := _as_arrays(matrix.data)) and data | layout
        is_real = np.asarray(returned).dtype.kind in "fiub"
        return {"answer": real_array(returned, "answer")} if is_real else {}
    except (TypeError, ValueError):
        return {}


def _from_arrays(arrays: dict[str, Array]) -> Any:
    if "indptr" not in arrays:
        return arrays["answer"]
    indices, indptr, shape = (
        arrays[name].astype(np.intp) for name in ("indices", "indptr", "shape")
    )
    matrix: Any = sparse.csr_array((arrays["answer"], indices, indptr), shape=tuple(shape))
    matrix.check_format()
    return matrix
