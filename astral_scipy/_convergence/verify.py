"""The verification: before a run ends, measure whatever its model leaves in doubt.

Where that is affordable, the Hessian is measured and decides. On a large problem the same conjugate
steps start from the gradient, or for a saddle from a random vector, and a budget cuts them off.
"""

import os

import numpy as np

from astral_scipy._convergence.line import Line
from astral_scipy._convergence.measurement import MeasuredHessian, measure_hessian
from astral_scipy._convergence.negative_curvature import leave_saddle
from astral_scipy._convergence.newton import follow_hessian
from astral_scipy._convergence.probe import Probe
from astral_scipy._iteration.findings import Finding
from astral_scipy._iteration.state import IterationState
from astral_scipy._iteration.tolerances import FAR_GAIN, REAL_GAIN
from astral_scipy._status import Status
from astral_scipy._kernels.arithmetic import Secant, Woodbury
from astral_scipy._types import Asking, Indices

P = lambda k, d: float(os.environ.get(k, d))
COND, LONG = P("COND", 1e4), P("LONG", 30)
LOG = []


class Verification:
    def __init__(self, state: IterationState) -> None:
        self.state, self.hessian, self.measured_f = state, None, np.inf

    def run(self) -> Asking[Finding]:
        state = self.state
        objective, point, tol = state.objective, state.point, state.least_gain()
        box, n = objective.box, point.x.size
        sizes = objective.magnitudes(point)
        room = np.where(point.g > 0, point.x - box.lower, box.upper - point.x)
        movable = (box.lower < box.upper) & np.ones(n, bool)
        weak = np.abs(point.g) * sizes <= FAR_GAIN * tol / n
        held = ~weak & (np.abs(point.g) * room <= tol) & (2 * room < sizes)
        variables = np.flatnonzero(movable & ~held)
        k = variables.size
        if not k:
            return None
        near = np.minimum(point.x - box.lower, box.upper - point.x)
        moved = np.zeros(n)
        cond = 1
        if state.pairs is not None and state.pairs.count:
            s, y = state.pairs.pairs()
            if state.pairs.fresh:
                moved = np.abs(s[-state.pairs.fresh:]).max(axis=0)
            free = movable & ~held & (near > 0)
            with np.errstate(all="ignore"):
                sy = np.sum(s * y, axis=1)
                h = np.max(y * y / sy[:, None], axis=0)
                cond = np.max((s * s * free) @ h / sy)
        suspects = np.flatnonzero(movable & weak & ((near == 0) | (np.maximum(np.minimum(np.abs(point.x), near), moved) < 1e-3 * sizes)))
        long = np.sum((np.abs(point.g) * sizes)[variables]) / np.sqrt(tol) / np.sqrt(max(abs(point.f), tol))
        affordable = k <= min(max(20, state.nit), 100)
        may = point.f < self.measured_f - REAL_GAIN * tol
        doubt = cond > COND or long > LONG
        LOG.append((k, state.nit, cond, long, suspects.size))
        if not may:
            return (yield from Probe(state).run())
        if not (doubt and affordable):
            probe = Probe(state)
            found = (yield from probe.run()) if point.optimality else None
            if found is not None:
                return found
            doubt = probe.is_cut_off
        if doubt and affordable:
            return (yield from self.measure(variables, True))
        if suspects.size:
            return (yield from self.check_saddle(suspects, max(3, state.nit // 10)))
        return None

    def measure(self, variables, is_whole):
        self.measured_f = self.state.point.f
        hessian = yield from measure_hessian(self.state, variables)
        if hessian is None:
            return (yield from Probe(self.state).run()) if self.state.point.optimality else None
        return (yield from follow_hessian(self.state, hessian, is_whole))

    def check_saddle(self, variables, budget):
        if variables.size <= budget:
            return (yield from self.measure(variables, False))
        return (yield from leave_saddle(self.state, variables, budget))

    def at_start(self):
        state = self.state
        found = yield from self.check_saddle(np.flatnonzero(state.point.free), 20)
        if isinstance(found, Secant) and not found.trial.g.any():
            state.move_to(found.trial)
            return Status.FLAT
        return found
