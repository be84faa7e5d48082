"""The step of a difference in one variable, from the present noise and curvature."""

from libc.float cimport DBL_EPSILON, FLT_EPSILON
from libc.math cimport INFINITY, cbrt, fabs, fmod, frexp, ldexp, sqrt

from astral_scipy._derivatives.noise cimport NOISE_MARGIN
from astral_scipy._kernels.arithmetic cimport clip

# Relative steps that balance round-off against truncation, until the curvature is known. The first
# is round neither in binary nor in decimal, for then an exact f could look rounded.
FORWARD_STEP, CENTRAL_STEP = 1.01 * sqrt(DBL_EPSILON), DBL_EPSILON ** (1.0 / 3)
# A difference wider than this fraction of a variable's size says nothing about the slope at x.
WIDEST_STEP = 0.1
# A step is at least this fraction of x, so that it keeps some digits when added to x.
cdef double NARROWEST = 1e-10

# With r = size / noise, where size is that of f, the best central step has a second difference of
# about noise * r^(1/3). A step is widened until it changes f by that much, but by MIN_SIGNAL to
# MAX_SIGNAL times the noise. That change is `Levels.least`.
cdef double MIN_SIGNAL = 20, MAX_SIGNAL = 1e3
# A step is narrowed if its second difference exceeds both AMPLE * least and noise * r^AMPLE_POWER.
# The best forward step changes f by at most noise * r^(1/2).
cdef double AMPLE = 30, AMPLE_POWER = 0.55
# A difference that changes f by least / SHORTFALL is not worth taking again.
cdef double SHORTFALL = 3
# Slopes shrink towards a minimum, so a change below WEAK_SIGNAL * least will soon be too small.
cdef double WEAK_SIGNAL = 10
# A forward difference is used again if it should change f by this many times the noise.
cdef double FORWARD_REGAINED = 100

# A step changes by at most the factor RESIZE at once. If f has shown only noise, a change of nearly
# that size may be hidden in it, so the step grows by GROWTH_IN_NOISE.
cdef double RESIZE = 100, GROWTH_IN_NOISE = 30


cdef Variable new_variable(double lower, double upper, double typical) noexcept:
    cdef double forward = FORWARD_STEP, central = CENTRAL_STEP
    # In a box that is narrow beside x, it is the box that shows the scale.
    cdef double share = clip((upper - lower) / typical, NARROWEST / central, 1)
    return Variable(
        lower, upper, typical, INFINITY, Step(forward * share, forward * share * typical),
        Step(central * share, central * share * typical), central * share * typical, BY_FORWARD,
        0, 0, 0, 0, False, False, False, False)


cdef Levels levels_of(double size, double noise) noexcept:
    if not noise:
        return Levels(0, 0, 0, INFINITY)
    cdef double root = cbrt(size / noise), least = noise * clip(root, MIN_SIGNAL, MAX_SIGNAL)
    return Levels(noise, least, max(4 * least, noise * root),
                  max(noise * (size / noise) ** AMPLE_POWER, AMPLE * least))


cdef double widest_step(const Variable* v, double x) noexcept:
    cdef double widest = WIDEST_STEP
    return min(step_length(v, Step(widest, widest * max(v.typical, 1)), x), central_room(v, x))


cdef double on_single_grid(double step, double x) noexcept:
    """Return the step, rounded down to a multiple of float32's spacing at x if it is longer.

    An f that casts x to float32 then sees exactly this step.
    """
    cdef int exponent
    if not (x and step > FLT_EPSILON * fabs(x)):
        return step
    frexp(x, &exponent)
    return step - fmod(step, ldexp(FLT_EPSILON / 2, exponent))


cdef void fit_forward(Variable* v, double x, double noise) noexcept:
    """Set the step h = 2 sqrt(noise / c), which minimises the error 2 noise / h + c h / 2."""
    if v.curvature and noise:
        v.forward.floor = min(2 * sqrt(noise / v.curvature), central_length(v, x))


cdef bint widen(Variable* v, Reading seen, Levels levels) noexcept:
    """Lengthen a central step whose change in f is lost in its noise."""
    if 2 * seen.step > central_room(v, seen.x) and seen.signal <= NOISE_MARGIN * levels.noise:
        v.has_pole = False  # A pole so close would have changed f.
    cdef double widest = widest_step(v, seen.x), growth = GROWTH_IN_NOISE
    if seen.signal == 0:
        v.unnoticed, growth = seen.step, RESIZE
    elif seen.signal > NOISE_MARGIN * levels.noise:
        growth = sqrt(4 * levels.least / seen.signal)
    # Where f is flat up to an edge, no step suits; going back and forth would never end.
    if seen.signal and v.was_too_wide:
        return False
    if seen.signal > levels.least / SHORTFALL or 2 * seen.step > widest:
        return False
    v.central.floor = min(seen.step * min(growth, RESIZE), widest)
    return True


cdef bint narrow(Variable* v, Reading seen, Levels levels) noexcept:
    """Shorten a step that reaches where f is not finite, or over which f curves too much."""
    # A rounded f changes in jumps, which look like high curvature; so do not shrink to
    # a step that f did not notice at this x.
    cdef bint curved = (INFINITY > seen.second > levels.ample
                        and seen.step > 2 * RESIZE * v.unnoticed)
    if not (curved or seen.signal == INFINITY) or seen.step <= 2 * NARROWEST * fabs(seen.x):
        return False
    cdef double factor = min(sqrt(seen.second / levels.best), RESIZE) if curved else RESIZE
    v.central.floor, v.narrowed = seen.step / factor, seen.second if curved else 0
    v.parabola, v.was_too_wide = v.narrowed / factor / factor, True
    if v.central.floor < v.central.relative * fabs(seen.x):
        v.central.relative = max(v.central.floor / fabs(seen.x), NARROWEST)
    return True


cdef bint meets_noise(Variable* v, Reading seen, double max_noise) noexcept:
    """Undo a narrowing that has hardly lessened the second difference, which is then noise.

    An inner solver that starts from its last solution makes noise of this kind.
    """
    cdef double before = v.narrowed
    v.narrowed = 0
    # Equal values on both sides show that f has ignored the step, so a smaller remainder counts.
    # But so do those beside a minimum, where the second difference falls as a parabola's does.
    cdef double least = before / 2
    if not seen.slope:
        least = min(least, max(before / GROWTH_IN_NOISE, 2 * v.parabola))
    if not 0 < least < seen.second < max_noise:
        return False
    v.central.floor, v.was_too_wide = seen.step * RESIZE, False
    return True


cdef void plan_next(Variable* v, Reading seen, Levels levels, bint adapts) noexcept:
    """Choose the scheme and the steps for the next gradient."""
    cdef double noise = levels.noise, step = seen.step
    if seen.signal == 0:
        v.scheme, v.curvature, v.central.floor = FLAT, 0, v.first_floor
        return
    v.curvature = 0
    if seen.second < INFINITY:
        v.curvature = 2 * max(seen.second, NOISE_MARGIN * noise) / step / step
    if adapts:
        fit_forward(v, seen.x, noise)
    cdef double predicted_change = fabs(seen.slope) * step_length(v, v.forward, seen.x)
    v.scheme = BY_FORWARD if predicted_change > FORWARD_REGAINED * noise else BY_CENTRAL
    if seen.signal < WEAK_SIGNAL * levels.least and seen.second < levels.least:
        step *= sqrt(2 * levels.least / max(seen.second, noise))
        v.central.floor = min(step, max(widest_step(v, seen.x), seen.step))


def central_moves(double x, double lower, double upper, double step):
    """Return the two moves of a second-order difference that stays within the bounds."""
    return stencil(x, lower, upper, min(step, room_between(x - lower, upper - x)))
