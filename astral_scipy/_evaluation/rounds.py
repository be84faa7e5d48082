"""With `batch_size`: the spare places of each round go to points that are likely to be wanted.

The solver makes its requests as ever, and each is answered from the points that went ahead, if it
can be. So a wrong guess costs calls, but no round, and does not change the solver's path.
"""

import math
from collections.abc import Callable, Iterable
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


class Rounds:
    """`asked` counts and records what the solver asks for, as the evaluator of a serial run does.

    `evaluator` counts the calls that are really made, and holds them to the limits.
    """

    def __init__(
        self, objective: Objective, evaluator: Evaluator, width: int, maxfun: float
    ) -> None:
        self._objective, self._evaluator, self._maxfun = objective, evaluator, maxfun
        self.width, self.asked = width, Evaluator(evaluator.combined, math.inf, math.inf)
        # A point's key is its bytes. These points wait for a spare place, the likeliest first.
        self._waiting: dict[bytes, Place] = {}
        self._held: dict[bytes, Answer] = {}  # These went ahead, and have not been asked for yet.
        self._offer: tuple[Array, Callable[[int], Array]] | None = None
        self._offered: Request | None = None
        self.measured: dict[int, Answer] = {}

    def expect(self, points: Iterable[Array]) -> None:
        """Send these points in this order, as places come free. The first is asked for next."""
        if self._objective.region is None:  # Only the solver's own requests are surely feasible.
            self._waiting = {x.tobytes(): (Value(x), 0) for x in points}

    def offer(self, x: Array, choose: Callable[[int], Array]) -> None:
        """If f is asked for at x, give the places that its gradient leaves to `choose(count)`.

        That returns up to `count` points, one a row. `measured` then has the answers, by row.
        """
        self._offer, self._offered, self.measured = (x, choose), None, {}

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
                for f, g in answers:
                    asked.take(f, g)
        finally:
            asked.close()
            self._objective.rounds, self._offer, self._waiting, self._held = None, None, {}, {}
        assert asked.status is not None
        return asked.status

    def _answers(self, request: Request) -> Asking[list[Answer]]:
        if type(request) is Revisit:  # The calls are made elsewhere, so it would serve nobody.
            return [(math.nan, None)]
        if type(request) is Gradient and not self.asked.combined:
            return [(math.nan, (yield request))]
        if request.is_complex:
            return [(f, None) for f in (yield request)]
        if type(request) is Value and not self._is_expected(request.x):
            self._anticipate(request)
        answers = self._take_held(request)
        if missing := [k for k in range(request.size) if k not in answers]:
            answers |= yield from self._send(request, missing)
        return [answers[k] for k in range(request.size)]

    def _is_expected(self, x: Array) -> bool:
        key = x.tobytes()
        return key in self._waiting or key in self._held

    def _anticipate(self, value: Request) -> None:
        """Queue what follows a value: its differences, a model's points, and finer differences."""
        x, differences = value.x, self._objective.differences
        self._waiting, self._held = {}, {}
        if value.near is not x or self._objective.region is not None:
            return
        likely: list[Request] = []
        possible: list[Request] = []
        if differences is not None and not differences.complex_step:
            guess = self.asked.lowest_f if self.asked.lowest_f < math.inf else 0.0
            *likely, finer = differences.preview(x, guess, x.size < PINNED_ROUNDS * self.width)
            possible.append(finer)
        left = -(1 + sum(request.size for request in likely)) % self.width
        if self._offer is not None and self._offer[0] is x:
            choose, self._offer = self._offer[1], None
            if left and len(points := choose(min(left, self._allowance()))):
                self._offered = Points(points, False)
                likely.append(self._offered)
        for request in likely + possible:
            # Only the first and the last round of a request can be shared with another.
            for k in range(min(request.size, self.width)):
                self._waiting.setdefault(_key(request, k), (request, k))

    def _take_held(self, request: Request) -> dict[int, Answer]:
        """Each answer is used once, since a second call of a noisy f gives another value."""
        answers = {}
        for k in range(request.size):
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
        count = min(-len(missing) % self.width, self._allowance(len(missing)))
        keys = [key for key in self._waiting if key not in self._held]
        spare = {key: self._waiting.pop(key) for key in keys[: count * (wants_gradients == has_jac)]}
        answers = yield Round([*((request, k) for k in missing), *spare.values()], wants_gradients)
        for (key, (source, k)), answer in zip(spare.items(), answers[len(missing) :], strict=True):
            if source is self._offered:
                self.measured[k] = answer
            else:
                self._held[key] = answer
        return dict(zip(missing, answers, strict=False))

    def _allowance(self, needed: int = 1) -> int:
        """Return how many spare calls `maxfun` allows, beside those that are needed."""
        calls = self._evaluator.nfev
        unused = calls - self.asked.nfev
        most = min(self._maxfun - calls - needed, SPARE_SHARE * self._maxfun - unused, self.width)
        return max(int(most), 0)


def _key(request: Request, k: int) -> bytes:
    return bytes(request.points(k, k + 1).tobytes())
