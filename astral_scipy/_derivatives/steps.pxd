from libc.math cimport fabs


cdef struct Step:
    # A step is the larger of a part that follows |x| and a floor that adapts.
    double relative, floor


cdef enum Scheme:
    BY_FORWARD
    BY_CENTRAL
    FLAT  # f ignored the widest step, so one wide forward step is tried until it no longer does


cdef struct Variable:
    double lower, upper, typical
    double longest  # a limit on all steps, relative to the larger of |x| and 1
    Step forward, central
    double first_floor  # of the central step
    Scheme scheme  # for the next gradient
    double curvature  # the most that the latest central difference allows, or 0
    double unnoticed  # a central step that did not change f at all, at this x
    double narrowed  # the second difference for which the step has just been narrowed, or 0
    double error  # of the latest slope
    bint was_too_wide  # the central step had to be narrowed, at this x
    bint was_forward  # so that the latest slope has a bias beyond its error
    bint was_level  # The forward step did not change f at all, at this x.
    bint has_pole  # perhaps: f was not finite with this variable on a bound


cdef struct Levels:
    # Changes in f: its noise, and the least, the best and the most for a difference.
    double noise, least, best, ample


cdef struct Reading:
    # What a central difference at x has shown: its larger change in f, and its second difference.
    double x, step, signal, slope, second


cdef inline double step_length(const Variable* v, Step step, double x) noexcept:
    return min(max(step.relative * fabs(x), step.floor), v.longest * max(fabs(x), 1))


cdef inline double room_between(double below, double above) noexcept:
    """The longest step that fits on both sides, or twice on one."""
    return max(min(below, above), max(below, above) / 2)


cdef inline double central_room(const Variable* v, double x) noexcept:
    """Beside a pole, the distance to it is the scale on which f changes."""
    cdef double below = x - v.lower, above = v.upper - x
    if v.has_pole and min(below, above) > 0:
        return min(below, above) / 2
    return room_between(below, above)


cdef inline double central_length(const Variable* v, double x) noexcept:
    return min(step_length(v, v.central, x), central_room(v, x))


cdef inline (double, double) stencil(double x, double lower, double upper, double step) noexcept:
    """Two moves for a second-order difference: to both sides, or else both to one."""
    if min(x - lower, upper - x) >= step:
        return step, -step
    return (step, 2 * step) if upper - x >= x - lower else (-step, -2 * step)


cdef inline double inward(double x, double lower, double upper, double step) noexcept:
    """The move for a forward difference: up, unless there is more room below."""
    return -step if upper - x < min(step, x - lower) else step


cdef Variable new_variable(double lower, double upper, double typical) noexcept
cdef Levels levels_of(double size, double noise) noexcept
cdef double widest_step(const Variable* v, double x) noexcept
cdef double on_single_grid(double step, double x) noexcept
cdef void fit_forward(Variable* v, double x, double noise) noexcept
cdef bint widen(Variable* v, Reading seen, Levels levels) noexcept
cdef bint narrow(Variable* v, Reading seen, Levels levels) noexcept
cdef bint meets_noise(Variable* v, Reading seen, double loudest) noexcept
cdef void plan_next(Variable* v, Reading seen, Levels levels, bint adapts) noexcept
