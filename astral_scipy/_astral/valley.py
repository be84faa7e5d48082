"""A second chance for a step that ran up the side of a curved valley."""

import numpy as np

from astral_scipy._core.quiet import quietly
from astral_scipy._core.run import Run, Trial
from astral_scipy._core.types import Array
from astral_scipy._kernels import Secant

CURVED = 0.05  # the least misfit to a quadratic; a straight valley needs no correction
SLIGHT = 0.3  # of the step: a longer way back shows that the step itself was wrong


def back_to_floor(
    run: Run, trial: Trial, length: float, predicted: float, diagonal: Array
) -> Trial | None:
    """Try the point that lies down the side from a rejected trial, if that is close to it.

    The change in the gradient points up the side. A parabola with that slope, whose lowest
    value is the one that the model predicted, says how far away the floor is.
    """
    secant = trial.secant
    if secant is None or not (secant.curvature > 0 and secant.misfit(trial.change) > CURVED):
        return None
    x, distance = _across(run, secant, trial.change - predicted, diagonal)
    return run.trial(x, gradient_anyway=False) if 0 < distance < SLIGHT * length else None


@quietly
def _across(run: Run, secant: Secant, height: float, diagonal: Array) -> tuple[Array, float]:
    end = secant.trial
    step = end.g - secant.point.g
    step /= diagonal
    step *= end.free
    scale = -2 * height / np.einsum("i,i,i", step, diagonal, step)
    return run.box.move(end, step, scale) if np.isfinite(scale) else (end.x, 0.0)
