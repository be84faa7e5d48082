"""The Hessian in the basis of some steps, whose own curvatures have been measured."""

import math

import numpy as np

from astral_scipy._covariance.steps import Lines, extrapolated
from astral_scipy._derivatives.directions import random_direction
from astral_scipy._derivatives.stencils import Stencils
from astral_scipy._types import Array, Asking

# Mixed differences of f have no error estimate of their own, so this many random steps test them.
SPOT_CHECKS = 3


def hessian_along(stencils: Stencils, lines: Lines) -> Asking[tuple[Array, float]]:
    """Return the matrix, and the relative error that a spot check finds in it."""
    if stencils.has_gradient:
        return _from_gradients(lines), 0.0
    hessian, is_quadratic = (yield from _from_values(stencils, lines)), lines.is_quadratic
    return hessian, (
        yield from _spot_check(
            stencils, hessian[is_quadratic][:, is_quadratic], lines.steps[is_quadratic]
        )
    )


def _from_gradients(lines: Lines) -> Array:
    hessian = extrapolated(lines.whole.products, lines.half.products) @ lines.steps.T
    not_quadratic = ~lines.is_quadratic
    # The product Hd can be trusted only if f is quadratic along d.
    hessian[not_quadratic] = hessian[:, not_quadratic].T
    hessian[np.ix_(not_quadratic, not_quadratic)] = 0
    return np.asarray((hessian + hessian.T) / 2)


def _from_values(stencils: Stencils, lines: Lines) -> Asking[Array]:
    """Return the Hessian from a'Hb = 2 (c((a + b) / 2) - c(a / 2) - c(b / 2)), with c(d) = d'Hd.

    Steps along which f is not quadratic are included. Without them, the other error bars would be
    those with their variables held fixed.
    """
    steps, half = lines.steps, lines.half.curvature
    hessian = np.diag(4 * half)
    for i in range(1, len(steps)):
        both = yield from stencils.along((steps[i] + steps[:i]) / 2)
        hessian[i, :i] = hessian[:i, i] = 2 * (both.curvature - half[i] - half[:i])
    return hessian


def _spot_check(stencils: Stencils, hessian: Array, steps: Array) -> Asking[float]:
    """Return the Hessian's relative error along random mixtures of the steps."""
    if len(steps) < 2:
        return 0.0
    weights = np.full(len(steps), 0.5 / math.sqrt(len(steps)))
    mixtures = np.array([random_direction(weights, k) for k in range(SPOT_CHECKS)])
    measured = yield from stencils.along(mixtures @ steps)
    errors = np.abs(measured.curvature - np.sum(mixtures @ hessian * mixtures, axis=1))
    return float(np.max(errors / (mixtures**2 @ np.abs(np.diag(hessian)))))
