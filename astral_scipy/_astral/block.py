"""With `batch_size`: a model that uses the spare places of each trial's round.

They go first to the trial's differences, then to the curvature around it, and then to longer and
shorter steps, each with its own differences and curvature. The lowest step becomes the trial.
"""

import math

import numpy as np

from astral_scipy._astral.spare_curvature import Block, SpareCurvature, Surroundings
from astral_scipy._derivatives.objective import Objective
from astral_scipy._evaluation.rounds import PINNED_ROUNDS, Rounds
from astral_scipy._interface.state import load_matrix
from astral_scipy._kernels.arithmetic import Box, Point, QuasiNewton, Secant
from astral_scipy._quiet import quietly
from astral_scipy._radius import AT_RADIUS
from astral_scipy._requests import Request, Value
from astral_scipy._types import Array, Asking, Step

# On a large problem a partly measured Hessian can do worse than L-BFGS, so a round must have a
# place for each variable. The model is dense, and beyond the second size its steps get slow.
LARGE, MOST_VARIABLES = 100, 300
# With a gradient, the spare places must measure every direction within this many rounds. Any
# slower, and the Hessian has changed before the model knows it.
ROUNDS_PER_HESSIAN = 10
LEAST_WIDTH_BY_VALUES = 6  # A narrower round cannot hold the values for even a 2 by 2 Hessian.
MULTIPLES = 0.3, 2.0, 0.1, 4.0, 0.6  # These are the other steps' lengths, the likeliest first.
BETTER = 0.1  # Another step must beat the model's own by this fraction of the predicted gain.
# A step that is to gain under this fraction of |f| is near the end. Its length is right, but its
# forward differences may be lost in the noise, so its spare places go to central ones.
FINAL_GAIN = 1e-5


def spare_places_pay(objective: Objective) -> bool:
    """Otherwise the run keeps to the serial path, on which it cannot take more rounds."""
    if objective.rounds is None or (n := objective.box.n) > MOST_VARIABLES:
        return False
    width: int = objective.rounds.width
    if n > LARGE and n >= width:
        return False
    if objective.differences is None:
        return n <= ROUNDS_PER_HESSIAN * (width - 1)
    return width >= LEAST_WIDTH_BY_VALUES and n < PINNED_ROUNDS * width


class BlockQuasiNewton(QuasiNewton):
    """The L-BFGS matrix, with a block update after each pair whose end was measured.

    `matrix` holds only true products, since the verification takes its pairs for facts.
    """

    def __init__(self, objective: Objective, n: int, memory: int, interior: bool) -> None:
        super().__init__(n, memory, interior, True)
        self._objective = objective
        self._rounds: Rounds = objective.rounds
        self._dense = QuasiNewton(n, n, interior, True)  # Its n pairs can hold any matrix.
        # Each pair's blocks are found by the bytes of its s, and are forgotten with it.
        self._blocks: dict[bytes, list[Block]] = {}
        self._recent = np.empty((0, n))
        self._measurement: SpareCurvature | None = None
        self._is_curved = False  # Until f shows curvature, the run keeps to the serial path.

    def reset(self, box: Box, curvature: float) -> None:
        super().reset(box, curvature)
        self._blocks = {}

    @quietly
    def step(self, box: Box, point: Point, radius: float, approach: float) -> Step:
        self._known = Surroundings(self._objective, point, self._model(), self._recent)
        self._box, self._radius, self._approach = box, radius, approach
        self._has_dense = bool(self._blocks) and self._load(self._known.model)
        return self._step_within(radius)

    def choose_trial(self, x: Array, length: float, predicted: float) -> Asking[Step | None]:
        """Send a round, and return the step in it that should replace this one, if any."""
        steps, measurements, requests = self._plan((x, length, predicted))
        yield from self._rounds.send_ahead(requests)
        best = self._best(steps, measurements[0])
        self._measurement = measurements[best]
        self._rounds.gradient_requests(steps[best][0])  # This pins its steps again.
        return steps[best] if best else None

    @quietly
    def learn(self, secant: Secant, change: float, predicted: float, accepted: bool) -> None:
        super().learn(secant, change, predicted, accepted)
        measurement, self._measurement = self._measurement, None
        if measurement is None or measurement.x is not secant.trial.x or not accepted:
            return
        answers = self._rounds.measured(measurement.request)
        try:
            blocks = measurement.blocks(secant.trial, answers, self._model()) if answers else []
        except np.linalg.LinAlgError:
            return
        if not blocks:
            return
        # A whole Hessian spares the verification its calls. A part of one would only push out
        # the pairs of real steps, which say more.
        if measurement.is_whole and blocks[0].products is not None:
            for s, y in zip(blocks[0].steps, blocks[0].products, strict=True):
                self.matrix.append(s.copy(), y.copy())
        newest = self.matrix.pairs()[0][-1:]
        self._blocks.setdefault(newest.tobytes(), []).extend(blocks)
        steps = [*(block.steps for block in blocks), secant.trial.x - secant.point.x, self._recent]
        self._recent, self._is_curved = np.vstack(steps)[: self.matrix.n], True

    def _model(self) -> Array:
        """Return the dense matrix B, and forget the blocks whose pairs have gone."""
        diagonal, earlier = np.diag(self.matrix.diagonal.entries()), self._blocks
        self._blocks = {b"": earlier[b""]} if b"" in earlier else {}  # These precede all pairs.
        try:
            model = _with_blocks(diagonal, self._blocks.get(b"", []))
            for s, y in zip(*self.matrix.pairs(), strict=True):
                before = model @ s
                lost, gained = before / np.sqrt(s @ before), y / np.sqrt(s @ y)
                model = model - lost[:, None] * lost + gained[:, None] * gained
                if (key := s.tobytes()) in earlier:
                    self._blocks[key] = earlier[key]
                    model = _with_blocks(model, earlier[key])
        except np.linalg.LinAlgError:
            model, self._blocks = diagonal, {}
        return model

    def _load(self, model: Array) -> bool:
        """BFGS updates along all eigenvectors reproduce a matrix, if it is positive definite."""
        diagonal = np.diag(model).copy()
        units = np.sqrt(diagonal)
        if not np.isfinite(scaled := model / units / units[:, None]).all():
            return False
        values, vectors = np.linalg.eigh(scaled)
        if not values[0] > 0:
            return False
        load_matrix(self._dense.matrix, vectors.T / units, (vectors * values).T * units, diagonal)
        return True

    def _step_within(self, radius: float) -> Step:
        posed = self._box, self._known.point, radius, self._approach
        if self._has_dense and _is_usable(step := self._dense.step(*posed)):
            return step
        return super().step(*posed)

    @quietly
    def _plan(self, step: Step) -> tuple[list[Step], list[SpareCurvature], list[Request]]:
        """Return the steps of a round, their measurements, and all that the round is to hold."""
        rounds, x = self._rounds, step[0]
        likely, finer = rounds.gradient_requests(x)
        cost = 1 + sum(request.size for request in likely)
        left = max(min(-cost % rounds.width, rounds.spare_calls() + 1 - cost), 0)
        steps, measurements = [step], [SpareCurvature(self._known, x, left)]
        requests = [Value(x), *likely, measurements[0].request]
        left -= measurements[0].request.size
        if -step[2] < FINAL_GAIN * abs(self._known.point.f):
            return steps, measurements, requests + finer
        for multiple in MULTIPLES:
            if left < cost:
                break
            other = self._other_step(step, multiple)
            if other is None or any(np.array_equal(other[0], known[0]) for known in steps):
                continue
            likely = rounds.gradient_requests(other[0])[0]
            left -= 1 + sum(request.size for request in likely)
            steps.append(other)
            measurements.append(SpareCurvature(self._known, other[0], max(left, 0)))
            requests += [Value(other[0]), *likely, measurements[-1].request]
            left -= measurements[-1].request.size
        return steps, measurements, requests

    def _other_step(self, step: Step, multiple: float) -> Step | None:
        """Beyond the model's minimum, the prediction stays that of the minimum."""
        (x, length, predicted), point = step, self._known.point
        if multiple < 1 or length >= AT_RADIUS * self._radius:
            other = self._step_within(multiple * length)
        elif self._approach == 1:
            other = *self._box.move(point, x - point.x, multiple), predicted
        else:
            return None  # The step is being kept off a bound.
        return other if _is_usable(other) else None

    @quietly
    def _best(self, steps: list[Step], measurement: SpareCurvature) -> int:
        """Return the index of the lowest step or, if none falls, of the shortest."""
        if len(steps) == 1:
            return 0
        rounds, point = self._rounds, self._known.point
        self._is_curved = self._is_curved or measurement.shows_curvature(
            rounds.held(steps[0][0]), rounds.measured(measurement.request)
        )
        if not self._is_curved:
            return 0
        values = np.array([rounds.held(x)[0] for x, _, _ in steps])
        values[~np.isfinite(values)] = np.inf
        if not values.min() < point.f:
            return int(np.argmin([length for _, length, _ in steps]))
        margin = max(-BETTER * steps[0][2], self._objective.noise.f_noise(point))
        return 0 if values[0] < min(point.f, values.min() + margin) else int(values.argmin())


def _with_blocks(model: Array, blocks: list[Block]) -> Array:
    for block in blocks:
        model = block.applied_to(model)
    return model


def _is_usable(step: Step) -> bool:
    return 0 < step[1] < math.inf and -math.inf < step[2] < 0
