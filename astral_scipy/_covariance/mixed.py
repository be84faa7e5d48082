"""The Hessian in the basis of some steps, whose own curvatures have been measured."""

import math

import numpy as np

from astral_scipy._covariance.stencils import Stencils
from astral_scipy._covariance.steps import Lines, extrapolated
from astral_scipy._derivatives.directions import random_direction
from astral_scipy._types import Array, Asking

SPOT_CHECKS = 3  # of the mixed differences of f, which have no error estimate of their own


def hessian_along(stencils: Stencils, lines: Lines) -> Asking[tuple[Array, float]]:
    """The matrix, and the relative error that a spot check finds in it."""
    if stencils.has_gradient:
        return _from_gradients(lines), 0.0
    hessian, sound = (yield from _from_values(stencils, lines)), lines.sound
    return hessian, (yield from _misfit(stencils, hessian[sound][:, sound], lines.steps[sound]))


def _from_gradients(lines: Lines) -> Array:
    hessian = extrapolated(lines.whole.products, lines.half.products) @ lines.steps.T
    unsound = ~lines.sound
    hessian[unsound] = hessian[:, unsound].T  # only a sound step's product can be trusted
    hessian[np.ix_(unsound, unsound)] = 0
    return np.asarray((hessian + hessian.T) / 2)


def _from_values(stencils: Stencils, lines: Lines) -> Asking[Array]:
    """Steps along which f is not quadratic count too, or their variables would seem fixed."""
    steps, half = lines.steps, lines.half.curvature
    hessian = np.diag(4 * half)
    for i in range(1, len(steps)):
        both = yield from stencils.along((steps[i] + steps[:i]) / 2)
        hessian[i, :i] = hessian[:i, i] = 2 * (both.curvature - half[i] - half[:i])
    return hessian


def _misfit(stencils: Stencils, hessian: Array, steps: Array) -> Asking[float]:
    """The Hessian's relative error along mixtures of the steps."""
    if len(steps) < 2:
        return 0.0
    weights = np.full(len(steps), 0.5 / math.sqrt(len(steps)))
    mixtures = np.array([random_direction(weights, k) for k in range(SPOT_CHECKS)])
    measured = yield from stencils.along(mixtures @ steps)
    errors = np.abs(measured.curvature - np.sum(mixtures @ hessian * mixtures, axis=1))
    return float(np.max(errors / (mixtures**2 @ np.abs(np.diag(hessian)))))
