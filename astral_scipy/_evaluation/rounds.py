"""With `batch_size`: the spare places of each round go to points that are likely to be wanted.

The solver makes its requests as ever, and each is answered from the points that went ahead, if it
can be. So a wrong guess costs calls, but no round, and does not change the solver's path.
"""

import math
import sys
from collections.abc import Iterable
from typing import TypeAlias

from astral_scipy._derivatives.objective import Objective
from astral_scipy._evaluation.evaluator import Evaluator
from astral_scipy._requests import Gradient, Points, Request, Revisit, Round, Value
from astral_scipy._status import Status, Stop
from astral_scipy._types import Array, Asking

Place: TypeAlias = tuple[Request, int]  # This is a request, and the index of one of its points.
Answer: TypeAlias = tuple[float, Array | None]

# Calls that the solver never asks for may take this share of `maxfun`. After that, no more are
# risked, and so a run that the limit ends has taken nearly as many steps as a serial one.
SPARE_SHARE = 0.2
# Steps of differences depend slightly on f, which a trial's round does not know yet. They are held
# to a guess only if a gradient fills at most this many rounds. One saved round in more would not
# outweigh the chance that the run takes a longer path.
PINNED_ROUNDS = 2


class _Ahead(Request):
    """A round of the waiting points, with x first."""


class Rounds:
    """`asked` counts and records what the solver asks for, as the evaluator of a serial run does.

    `evaluator` counts the calls that are really made, and holds them to the limits.
    """

    def __init__(
        self, objective: Objective, evaluator: Evaluator, width: int, maxfun: float
    ) -> None:
        self._objective, self._evaluator, self._maxfun = objective, evaluator, maxfun
        self.width, self.asked = width, Evaluator(evaluator.combined, math.inf, math.inf)
        self._pins_steps = objective.box.n < PINNED_ROUNDS * width
        self._recent_f = 0.0  # This stands in for the f of a point that has not been evaluated.
        # A point's key is its bytes. These points wait for a spare place, the likeliest first.
        self._waiting: dict[bytes, Place] = {}
        self._held: dict[bytes, Answer] = {}  # These went ahead, and have not been asked for yet.
        self._measured: dict[Request, dict[int, Answer]] = {}

    def expect(self, points: Iterable[Array], is_trial: bool) -> None:
        """Send these points in this order, as places come free. The first is asked for next.

        If that one `is_trial`, its differences come before the others.
        """
        requests: list[Request] = [Value(x) for x in points]
        if is_trial:
            requests[1:1] = self.gradient_requests(requests[0].x)[0]
        held = self._held
        self._queue(requests)
        self._held = {key: held[key] for key in self._waiting if key in held}
        for key in self._held:
            del self._waiting[key]

    def gradient_requests(self, x: Array) -> tuple[list[Request], list[Request]]:
        """Return the differences that a gradient at x will need, and finer ones that it may."""
        differences = self._objective.differences
        if differences is None or differences.complex_step or self._objective.region is not None:
            return [], []
        *likely, finer = differences.preview(x, self._recent_f, self._pins_steps)
        return list(likely), [finer]

    def spare_calls(self, needed: int = 1) -> int:
        """Return how many spare calls `maxfun` allows beside those that are needed."""
        calls = self._evaluator.nfev
        unused = calls - self.asked.nfev
        most = min(self._maxfun - calls - needed, SPARE_SHARE * self._maxfun - unused)
        return int(min(max(most, 0), sys.maxsize))

    def send_ahead(self, requests: list[Request]) -> Asking[None]:
        """Queue these requests, of which the first is a Value, and send one round of them.

        The solver does not ask for any Points among them, but reads what is `measured`.
        """
        self._queue(requests)
        self._measured = {request: {} for request in requests if type(request) is Points}
        yield _Ahead(requests[0].x)

    def held(self, x: Array) -> Answer:
        """Return the answer at a point that has gone ahead, or NaN if it has not."""
        return self._held.get(x.tobytes(), (math.nan, None))

    def measured(self, points: Request) -> dict[int, Answer]:
        """Return the answers for those rows that have found a place."""
        return self._measured.get(points, {})

    def fill(self, solver: Asking[Status]) -> Asking[Status]:
        """Make the solver's requests, as Rounds where they can be."""
        asked = self.asked
        try:
            asked.start(solver)
            while (request := asked.request) is not None:
                try:
                    answers = yield from self._answers(request)
                except Stop as stop:
                    asked.stop(stop.status)
                    continue
                if not answers:
                    asked.skip()
                for f, g in answers:
                    asked.take(f, g)
        finally:
            asked.close()
            self._objective.rounds, self._waiting, self._held = None, {}, {}
        assert asked.status is not None
        return asked.status

    def _answers(self, request: Request) -> Asking[list[Answer]]:
        """Return one answer for each point, or none if the solver needs none."""
        if type(request) is Revisit:  # The calls are made elsewhere, so it would serve nobody.
            return []
        if type(request) is _Ahead:
            del self._waiting[key := request.x.tobytes()]
            self._held[key] = (yield from self._send(Value(request.x), [0]))[0]
            return []
        if type(request) is Gradient and not self.asked.combined:
            return [(math.nan, (yield request))]
        if request.is_complex:
            return [(f, None) for f in (yield request)]
        if type(request) is Value and not self._is_expected(request.x):
            self._anticipate(request)
        answers = self._take_held(request)
        if missing := [k for k in range(request.size) if k not in answers]:
            answers |= yield from self._send(request, missing)
        if type(request) is Value and math.isfinite(f := min(self.asked.lowest_f, answers[0][0])):
            self._recent_f = f
        return [answers[k] for k in range(request.size)]

    def _is_expected(self, x: Array) -> bool:
        key = x.tobytes()
        return key in self._waiting or key in self._held

    def _anticipate(self, value: Request) -> None:
        """Most values are followed by their gradient."""
        likely, finer = self.gradient_requests(value.x) if value.near is value.x else ([], [])
        # A start does not show the variables' sizes, so its first steps are often too short.
        self._queue(likely if self.asked.nfev else likely + finer)

    def _queue(self, requests: list[Request]) -> None:
        self._waiting, self._held = {}, {}
        if (
            self._objective.region is not None
        ):  # Only the solver's own requests are surely feasible.
            return
        for request in requests:
            for k in range(min(request.size, self.width)):  # No more can go ahead of the rest.
                self._waiting.setdefault(_key(request, k), (request, k))

    def _take_held(self, request: Request) -> dict[int, Answer]:
        """Each answer is used once, since a second call of a noisy f gives another value."""
        answers = {}
        for k in range(request.size):
            if not (self._waiting or self._held):
                break
            key = _key(request, k)
            self._waiting.pop(key, None)
            if key in self._held:
                answers[k] = self._held.pop(key)
        return answers

    def _send(self, request: Request, missing: list[int]) -> Asking[dict[int, Answer]]:
        """Evaluate the missing points, and as many others as their last round has places for."""
        has_jac = self._objective.differences is None
        # `jac` may read what `fun` has stored, so both go to the same worker.
        wants_gradients = has_jac and (
            self.asked.combined or request.wants_gradients or type(request) is Value
        )
        count = min(-len(missing) % self.width, self.spare_calls(len(missing)))
        keys = list(self._waiting)[:count] if wants_gradients == has_jac else []
        spare = [self._waiting.pop(key) for key in keys]
        sent = Round([(request, k) for k in missing] + spare, wants_gradients)
        try:
            yield sent
        except Stop:  # If time ran out among the spare points, the next round meets the limit.
            if len(sent.answers) < len(missing):
                raise
        answers = sent.answers
        for key, (source, k), answer in zip(keys, spare, answers[len(missing) :], strict=False):
            if source in self._measured:
                self._measured[source][k] = answer
            else:
                self._held[key] = answer
            if type(source) is Value:
                self.asked.note_trial(source.x, answer[0])
        return dict(zip(missing, answers, strict=False))


def _key(request: Request, k: int) -> bytes:
    return bytes(request.points(k, k + 1).tobytes())
