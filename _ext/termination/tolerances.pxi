# What counts as a small gain, in whatever units f has.

# A point is a wrong answer if this much of f's size is left to gain ...
cdef double WRONG_GAIN = 1e-8
# ... and, where the minimum is zero, this much of the progress. The progress counts as at
# most 1 there, so that a wild start cannot make a poor point look good.
cdef double WRONG_RESIDUAL = 1e-10
cdef double X_ROUNDING = 1e-12  # the relative error in x of a solution that was computed well
cdef double ENDLESS = 1e50  # no model has parameters this many times beyond its start
# Where the minimum is zero no gain is small beside f, so f itself must vanish beside the
# progress, which again counts as at most 1.
cdef double VANISHED = 1e-13
ROUNDING = X_ROUNDING


@cython.final
cdef class Tolerances:
    """Measures gains against f and against the progress since the start."""

    cdef Noise noise
    cdef readonly double start_f
    cdef double bend  # what the least curvature seen would make of a move by the size of x
    cdef double start_size, earlier_progress

    def __init__(self, Noise noise not None, Point start not None, double earlier_progress=0):
        self.noise, self.earlier_progress = noise, earlier_progress
        self.start_f, self.start_size = start.f, start.size

    cpdef double progress(self, Point point) noexcept:
        """How far f has fallen, in this run and in any that it resumes."""
        return self.earlier_progress + max(self.start_f - point.f, 0)

    cpdef double size(self, Point point) noexcept:
        """The lesser of |f|, which a shift inflates, and the progress, which a wild start does.

        A start close to the solution leaves little progress, so the bend stands in for it.
        """
        return min(fabs(point.f), max(self.progress(point), self.bend))

    cdef void note_bend(self, double bend) noexcept:
        self.bend = min(self.bend, bend) if self.bend else bend

    cpdef double extent(self, Point point) noexcept:
        """The greater of the two: the scale of f's own features."""
        return max(fabs(point.f), self.progress(point))

    cpdef double gain(self, Point point) noexcept:
        """The gain which, if it were left, would make this point a wrong answer."""
        return max(WRONG_GAIN * self.size(point),
                   WRONG_RESIDUAL * min(self.progress(point), 1),
                   self.noise.resolution(point) + X_ROUNDING * point.sensitivity)

    cpdef double zero(self, Point point) noexcept:
        """The size below which f counts as zero."""
        return VANISHED * min(self.progress(point), 1)

    cpdef bint is_unbounded(self, Point point) noexcept:
        return (point.size > ENDLESS * max(self.start_size, 1)
                or point.f < -ENDLESS * ENDLESS * max(fabs(self.start_f), 1))
