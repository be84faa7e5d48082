"""Using the values of f, as well as its slopes, to judge the curvature along a step."""

from astral_scipy._kernels import Secant

RESOLVED = 1e-9  # relative changes in f below this have too few digits for a correction
LEAST_STRETCH, MOST_STRETCH = 0.5, 4.0
# A convex function's misfit is at most 1. Far beyond that, no cubic describes the step.
WILD_MISFIT = 2.5


def misfit(secant: Secant, change: float) -> float:
    """How far f is from quadratic along the step, relative to its mean curvature."""
    return (2 * (secant.slope - change) + secant.curvature) / secant.curvature


def stretch(secant: Secant, change: float, at_end: bool) -> float:
    """The factor that turns the mean curvature s'y into the curvature where it is needed.

    That is the end of an accepted step, by the cubic through both values and slopes
    (Zhang, Deng and Chen). For a rejected one, a third of that correction does best.
    """
    if not (secant.curvature > 0 and abs(change) > RESOLVED * abs(secant.point.f)):
        return 1.0
    error = misfit(secant, change)
    if error > WILD_MISFIT:
        return 1.0
    factor = 1 + (3 * error if at_end else error)
    if factor < LEAST_STRETCH:
        return LEAST_STRETCH
    return factor if factor < MOST_STRETCH else MOST_STRETCH
