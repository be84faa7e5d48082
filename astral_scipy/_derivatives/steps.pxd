from libc.math cimport fabs


cdef struct Step:
    # A step is the larger of a part that follows |x| and a floor that adapts.
    double relative, floor


cdef enum Scheme:
    BY_FORWARD
    BY_CENTRAL
    FLAT  # The widest step did not change f. One wide forward step is tried until it does.


cdef struct Variable:
    double lower, upper, typical
    double longest  # No step exceeds this times max(|x|, 1).
    Step forward, central
    double first_floor  # The central step's floor began at this value.
    Scheme scheme  # The next gradient uses this.
    double curvature  # The latest central difference bounds the curvature by this; 0 if unknown.
    double unnoticed  # A central step of this length did not change f at all, at this x.
    double narrowed  # The step has just been narrowed for this second difference; 0 if not.
    double parabola  # This is what that narrowing would leave of a parabola's second difference.
    double error  # This is the error of the latest slope.
    bint was_too_wide  # The central step had to be narrowed at this x.
    bint was_forward  # The latest slope is a forward one, and so has a bias beyond its error.
    bint was_level  # The forward step did not change f at all, at this x.
    bint has_pole  # There may be one, since f was not finite with this variable on a bound.


cdef struct Levels:
    # A difference should change f by at least `least`. If its second difference exceeds `ample`,
    # its step is narrowed to bring that down to `best`.
    double noise, least, best, ample


cdef struct Reading:
    # A central difference at x has shown these. `signal` is the larger of its two changes in f,
    # and `second` is its second difference.
    double x, step, signal, slope, second


cdef inline double step_length(const Variable* v, Step step, double x) noexcept:
    return min(max(step.relative * fabs(x), step.floor), v.longest * max(fabs(x), 1))


cdef inline double room_between(double below, double above) noexcept:
    """Return the longest step that fits on both sides, or twice on one."""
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
    """Return the moves of a second-order difference: to both sides, or else both to one."""
    if min(x - lower, upper - x) >= step:
        return step, -step
    return (step, 2 * step) if upper - x >= x - lower else (-step, -2 * step)


cdef inline double inward(double x, double lower, double upper, double step) noexcept:
    """Return the move of a forward difference: up, unless there is more room below."""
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
