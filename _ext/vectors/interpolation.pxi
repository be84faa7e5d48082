# Where to try next along a step that went too far, as a fraction of that step.

# Interpolation is unreliable far from the data, so one cut stays within these limits.
cdef double LEAST_FRACTION = 0.01, MOST_FRACTION = 0.5
cdef double INVALID_FRACTION = 0.1  # A step shrinks to this if its trial was not finite.


cpdef double line_minimiser(double change, double slope, double new_slope=NAN) noexcept:
    """Minimise the cubic with this change and both slopes, or a parabola if one is NaN."""
    cdef double size = max(fabs(change), fabs(slope), fabs(new_slope))
    cdef double rise = change / size, first = slope / size, last = new_slope / size
    cdef double square = 3 * rise - 2 * first - last, cube = first + last - 2 * rise
    cdef double discriminant = square * square - 3 * cube * first
    if slope < 0 and discriminant > 0:
        if square > 0:
            return -first / (square + sqrt(discriminant))
        if cube > 0:
            return (sqrt(discriminant) - square) / (3 * cube)
    return slope / (2 * (slope - change)) if slope < 0 and change > slope else 0.5


@cython.final
cdef class Backtracking:
    """Shortens the step after each of a series of rejected trials from one point."""

    def __init__(self, double least_fraction=LEAST_FRACTION):
        self.least = least_fraction
        self.guess = self.change = NAN

    cpdef double shorten(
        self, double length, double change, double slope, double new_slope=NAN
    ) noexcept:
        if not isfinite(change):
            return INVALID_FRACTION * length
        cdef double fraction = line_minimiser(change, slope, new_slope)
        if change > self.change / 2:  # f is on a plateau, or returns a fixed penalty.
            fraction = min(fraction, INVALID_FRACTION)
        self.change = change
        # A very short step is taken only once two trials agree on it.
        cdef double before = self.guess
        self.guess = fraction * length
        if not before / 2 <= self.guess <= 2 * before:
            fraction = max(fraction, self.least)
        return length * min(fraction, MOST_FRACTION)
