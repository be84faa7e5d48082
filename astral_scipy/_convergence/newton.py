"""What follows from a measured Hessian: a step down, a new model, or the last Newton step."""

import math

import numpy as np

from astral_scipy._convergence.line import Line
from astral_scipy._convergence.measurement import MeasuredHessian
from astral_scipy._iteration.findings import Finding, Resume
from astral_scipy._iteration.state import IterationState
from astral_scipy._iteration.tolerances import REAL_GAIN
from astral_scipy._kernels.arithmetic import Point, Secant
from astral_scipy._nonnegative import nonnegative_fit
from astral_scipy._quiet import quietly_asking
from astral_scipy._requests import Value
from astral_scipy._types import Array, Asking

NONCONVEX_TRIES = 3  # If f falls along none of this many directions, the others are errors too.
LEAST_EIGENVALUE = 1e-6  # With a unit diagonal, a smaller one is all error.


@quietly_asking
def follow_hessian(
    state: IterationState, hessian: MeasuredHessian, is_whole: bool
) -> Asking[Finding]:
    """A Hessian `is_whole` if it covers every variable that no bound holds firmly."""
    for direction in hessian.nonconvex[:NONCONVEX_TRIES]:
        found = yield from Line(state, hessian.embedded(direction)).descend_either_way()
        if found is not None:
            return found
    curvatures = _convex_curvatures(state, hessian)
    along = _newton_step(state, hessian, curvatures)
    step = hessian.embedded(along @ hessian.directions)
    gain = -float(hessian.slopes @ along) / 2
    if not 0 < gain < math.inf:
        return None
    if gain <= REAL_GAIN * state.allowed_gain():
        # Where f has no curvature the step would be all error, so x stays where the method led it.
        if is_whole and hessian.curvatures.min() > hessian.resolved:
            yield from _take_last_step(state, hessian, step, hessian.slopes + curvatures * along)
        return None
    if state.objective.differences is not None:  # They have missed this gain.
        state.objective.differences.measure_again()
        state.objective.differences.turn_central()
    outcome = yield from Line(state, step, -2 * gain).descend(1.0, 1.0)
    # If f is undefined ahead, it is for a step down the gradient to say that this blocks the way.
    found = outcome if isinstance(outcome, Secant) else None
    # In a curved valley no straight line shows the gain, but the method's steps may. A Hessian
    # whose negative curvature has proved false is no model to go on with, however.
    if found is None and (hessian.nonconvex or not is_whole):
        return None
    if is_whole:
        _load_pairs(state, hessian, curvatures)
    point = state.point
    if state.objective.has_gradient:
        return found or Resume(point)
    point = _with_slopes(state, hessian, point.x, point.f, hessian.slopes)
    return Resume(point) if found is None else Secant(point, found.trial)


def _convex_curvatures(state: IterationState, hessian: MeasuredHessian) -> Array:
    """Return |d'Hd|, raised so that the Newton step moves no variable far beyond its size."""
    sizes = np.maximum(state.objective.magnitudes(state.point)[hessian.variables], 1)
    least = np.abs(hessian.slopes) * np.abs(hessian.directions / sizes).max(axis=1)
    return np.asarray(np.maximum(np.abs(hessian.curvatures), np.maximum(least, LEAST_EIGENVALUE)))


def _newton_step(state: IterationState, hessian: MeasuredHessian, curvatures: Array) -> Array:
    """Return the multiples of the directions that minimise the model and leave no active bound."""
    units, reduced = curvatures**-0.5, hessian.slopes * curvatures**-0.5
    inward = -state.point.active_mask(state.objective.box)[hessian.variables]
    if inward.any():
        normals = (units[:, None] * hessian.directions * inward)[:, inward != 0]
        reduced = reduced - normals @ nonnegative_fit(normals, reduced)
    return np.asarray(-units * reduced)


def _take_last_step(
    state: IterationState, hessian: MeasuredHessian, step: Array, new_slopes: Array
) -> Asking[None]:
    """This costs nothing if it succeeds, because the run's last call must be at its answer."""
    objective, point = state.objective, state.point
    x, length = objective.box.move(point, step)
    if state.limit() or not length or not -math.inf < (f := (yield Value(x))) <= point.f:
        return
    if objective.has_gradient or objective.region is not None:
        end = yield from objective.point(x, f)
    else:
        end = _with_slopes(state, hessian, x, f, new_slopes)
    if end.finite:
        state.move_to(end)
        state.count(end)


def _with_slopes(
    state: IterationState, hessian: MeasuredHessian, x: Array, f: float, slopes: Array
) -> Point:
    """Return a point whose gradient has these slopes, which are better than differences gave."""
    point, variables = state.point, hessian.variables
    g = point.true_gradient.copy()
    g[variables] += _duals(hessian) @ slopes - point.g[variables]
    return state.objective.new_point(x, f, g)


def _load_pairs(state: IterationState, hessian: MeasuredHessian, curvatures: Array) -> None:
    """BFGS updates along conjugate directions reproduce the Hessian exactly.

    A curvature that had to be raised is left out, or a later verification would rely on it.
    """
    if state.pairs is None:
        return
    state.pairs.forget()
    products = curvatures[:, None] * _duals(hessian).T
    for j in np.argsort(-curvatures):
        if curvatures[j] == hessian.curvatures[j]:
            s, y = (hessian.embedded(v[j]) for v in (hessian.directions, products))
            state.pairs.append(s, y)


def _duals(hessian: MeasuredHessian) -> Array:
    """Return the inverse of the directions: column j has the slope 1 along d_j, and 0 elsewhere."""
    scale = np.abs(hessian.directions).max(axis=0)
    return np.asarray(np.linalg.pinv(hessian.directions / scale) / scale[:, None])
