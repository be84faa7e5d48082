"""With `batch_size`: the L-BFGS model, corrected by the curvature that spare points measure."""

import math,os
import numpy as np

from astral_scipy._astral.spare_curvature import Block, SpareCurvature, P
from astral_scipy._derivatives.objective import Objective
from astral_scipy._interface.state import load_matrix
from astral_scipy._kernels.arithmetic import Box, Point, QuasiNewton, Secant
from astral_scipy._quiet import quietly
from astral_scipy._types import Array, Asking, Step
from astral_scipy._requests import Value
from astral_scipy._radius import AT_RADIUS
MULTIPLES=eval(os.environ.get("MU","0.3,2,0.1,4,0.6"))

def measuring_pays(objective: Objective) -> bool:
    return objective.rounds is not None and objective.box.n <= 300 and not P('OFF',0)


class BlockQuasiNewton(QuasiNewton):
    def __init__(self, objective: Objective, n: int, memory: int, interior: bool) -> None:
        super().__init__(n, memory, interior, True)
        self._objective, self._rounds = objective, objective.rounds
        self._dense = QuasiNewton(n, n, interior, True)
        self._blocks: dict[bytes, list[Block]] = {}
        self._recent, self._trials = np.empty((0, n)), 0
        self._measurement: SpareCurvature | None = None

    def reset(self, box: Box, curvature: float) -> None:
        super().reset(box, curvature)
        self._blocks = {}

    @quietly
    def step(self, box: Box, point: Point, radius: float, approach: float) -> Step:
        self._matrix, self._posed = self._model(), (box, point, radius, approach)
        return self._step(radius)

    def _step(self, radius: float) -> Step:
        box, point, _, approach = self._posed
        step = self._dense_step(self._matrix, box, point, radius, approach) if self._blocks else None
        return step or super().step(box, point, radius, approach)

    def choose_trial(self, x: Array, length: float, predicted: float) -> Asking[Step | None]:
        trials, requests = self._plan((x, length, predicted))
        yield from self._rounds.send_ahead(requests)
        point = self._posed[1]
        values = [self._rounds.held_value(step[0]) for step, _ in trials]
        values = [f if math.isfinite(f) else math.inf for f in values]
        best = int(np.argmin(values))
        if not values[best] < point.f:
            best = int(np.argmin([step[1] for step, _ in trials]))
        elif values[0]<point.f and values[0] - values[best] <= max(-P('MARGIN',.1) * predicted, self._objective.noise.f_noise(point)):
            best = 0
        step, self._measurement = trials[best]
        self._rounds.gradient_requests(step[0])
        return step if best else None

    @quietly
    def _plan(self, step: Step):
        rounds, point = self._rounds, self._posed[1]
        likely, finer = rounds.gradient_requests(step[0])
        cost = 1 + sum(request.size for request in likely)
        left = min(-cost % rounds.width, rounds.places() - 1)
        self._trials += 1
        def measurement(x, count):
            return SpareCurvature(self._objective, self._matrix, point, x, self._recent, self._trials, count)
        is_final = -step[2] < P('FINAL',1e-5) * abs(point.f)
        first=measurement(step[0], left)
        left -= first.request.size
        trials, requests = [(step, first)], [Value(step[0]), *likely, first.request]
        if is_final or cost>rounds.width:
            return trials, requests + finer*is_final
        for multiple in MULTIPLES:
            if left < cost:
                break
            other = self._other_step(step, multiple)
            if other is None or any(np.array_equal(other[0], known[0]) for known, _ in trials):
                continue
            likely = rounds.gradient_requests(other[0])[0]
            left -= 1 + sum(request.size for request in likely)
            around = measurement(other[0], max(left,0))
            left -= around.request.size
            trials.append((other, around))
            requests += [Value(other[0]), *likely, around.request]
        return trials, requests

    def _other_step(self, step: Step, multiple: float) -> Step | None:
        box, point, radius, approach = self._posed
        x, length, predicted = step
        if multiple < 1 or length >= AT_RADIUS * radius:
            other = self._step(multiple * length)
        elif approach == 1:
            other = *box.move(point, x - point.x, multiple), predicted
        else:
            return None
        return other if 0 < other[1] < math.inf and -math.inf < other[2] < 0 else None

    def _dense_step(self, model, box, point, radius, approach):
        diagonal = np.diag(model).copy()
        units = np.sqrt(diagonal)
        if not np.isfinite(scaled := model / units / units[:, None]).all():
            return None
        values, vectors = np.linalg.eigh(scaled)
        if not values[0] > 0:
            return None
        load_matrix(self._dense.matrix, vectors.T / units, (vectors * values).T * units, diagonal)
        if P('WHOLE',0):
            x, length, predicted = self._dense.step(box, point, np.inf, approach)
            if length>radius:
                t=radius/length; slope=point.slope_to(x)
                x,length=box.move(point,x-point.x,t); predicted=t*slope+t*t*(predicted-slope)
        else:
            x, length, predicted = self._dense.step(box, point, radius, approach)
        return (x, length, predicted) if 0 < length < np.inf and -np.inf < predicted < 0 else None

    def _model(self) -> Array:
        model, blocks = np.diag(self.matrix.diagonal.entries()), {}
        pairs = list(zip(*self.matrix.pairs(), strict=True))
        for pair in [None, *pairs]:
            key = b""
            if pair is not None:
                s, y = pair
                key = s.tobytes()
                model = Block(s[None], np.array([s @ y]), y[None]).applied_to(model)
            if key in self._blocks:
                blocks[key] = self._blocks[key]
                for block in blocks[key]:
                    model = block.applied_to(model)
        self._blocks = blocks
        return model

    @quietly
    def learn(self, secant: Secant, change: float, predicted: float, accepted: bool) -> None:
        super().learn(secant, change, predicted, accepted)
        measurement, self._measurement = self._measurement, None
        if measurement is None or measurement.x is not secant.trial.x or not accepted:
            return
        blocks = measurement.blocks(secant.trial, self._rounds.measured(measurement.request), self._model())
        if blocks:
            if P('APPEND',0) and measurement.is_complete and measurement.is_convex or P('APPEND',0)==2 and blocks[0].products is not None:
                b=blocks[0]; Y=b.products
                if Y is None: Y=b.steps@b.applied_to(self._model())
                for s,y in zip(b.steps,Y): self.matrix.append(s.copy(),y.copy())
            steps = self.matrix.pairs()[0]
            self._blocks.setdefault(steps[-1].tobytes() if len(steps) else b"", []).extend(blocks)
            recent = [*(block.steps for block in blocks), self._recent]
            if P('WITHS',0): recent.insert(-1,(secant.trial.x-secant.point.x)[None])
            self._recent = np.vstack(recent)[: self.matrix.n]
