# The initial matrix D = level * shape of the L-BFGS model.
#
# At first the shape is fixed, so steps stay in the span of the gradients. Another shape is
# learnt on the side, and takes over for good once it has fitted the new pairs far better.

# The diagonal update is a difference; this floor keeps it positive under round-off.
cdef double LEAST_DIAGONAL_FRACTION = 1e-8
# A diagonal a little below the usual fit gives longer steps in unexplored directions.
cdef double BOLDNESS = 0.85
# Equilibration's rate for each variable that shares in the step, beyond the first two.
cdef double EQUILIBRATION = 4.5
# The learnt shape's advantage on a pair is the logarithm of a ratio of misfits. It takes over
# once the advantages, each less a handicap, add up to this much times log(1 + n): more entries
# need more evidence. Without the handicap, chance would get it there on any long run.
cdef double CONVINCING = 2.5, HANDICAP = 0.5


cdef struct Norms:
    double yy, ss  # y'inv(D)y and s'Ds, with y on the free set


cdef struct Fit:
    # How a pair sits in the two diagonals. Sums are in a unit near s'y, to stay in range.
    double per_unit
    double sy
    Norms fixed, learnt
    double yyyy, yyss, ssss  # sums of the products of the learnt diagonal's terms


cdef struct Reshaping:
    void* diagonal
    void* secant
    const double* s
    const double* y
    Fit fit
    double shares[MOST_PARTS]


@cython.final
cdef class Diagonal(Workspace):
    cdef Py_ssize_t n
    cdef double level
    cdef Field shapes
    cdef readonly bint is_learnt  # whether the learnt shape is the one in use
    cdef bint learns
    cdef object array  # the learnt shape
    cdef double* learnt
    cdef double learnt_level
    cdef double* unequal  # the fixed shape, if the variables have unequal scales
    cdef double evidence

    def __init__(self, Py_ssize_t n, bint learns):
        self.n, self.learns = n, learns
        self.array = empty(n)
        self.learnt = writable(self.array, n)
        self.set_uniform(1.0)

    cpdef reset(self, Box box, double curvature):
        """Start again from this curvature in the box's scaled variables."""
        cdef const double* scale = box.scales.entries
        cdef Py_ssize_t i
        if not box.scales.stride:
            self.set_uniform(curvature / scale[0] / scale[0])
            return
        for i in range(self.n):
            self.learnt[i] = curvature / scale[i] / scale[i]
        self.level = self.learnt_level = 1
        self.evidence = 0
        if self.is_learnt:
            return
        if self.unequal == NULL:
            self.unequal = self.reserve(self.n)
        copy(self.learnt, self.unequal, self.n)
        self.shapes = Field(self.unequal, 1)

    def load(self, entries):
        """Start from a saved diagonal. One that is not uniform has proved itself already."""
        self.set_uniform(entries[0])
        if (entries != entries[0]).any():
            self.array[:] = entries
            self.learnt_level = 1
            self.use_learnt()

    cdef void set_uniform(self, double level) noexcept:
        cdef Py_ssize_t i
        for i in range(self.n):
            self.learnt[i] = 1
        self.level = self.learnt_level = level
        self.evidence = 0
        if not self.is_learnt:
            self.shapes = Field(&ONES[0], 0)

    cpdef void use_learnt(self) noexcept nogil:
        self.is_learnt, self.level, self.shapes = True, self.learnt_level, Field(self.learnt, 1)

    def entries(self, bint last=False):
        """D as an array. The `last` use of this object may take over its storage."""
        array = self.array if last else empty(self.n)
        cdef double* out = writable(array, self.n)
        cdef Py_ssize_t block
        for block in range(blocks(self.n)):
            self.write(block * BLOCK, block_length(self.n, block * BLOCK), out + block * BLOCK)
        return array

    cdef inline const double* shape(self, Py_ssize_t start) noexcept nogil:
        return at(self.shapes, start)

    cdef void write(self, Py_ssize_t start, Py_ssize_t size, double* d) noexcept nogil:
        cdef const double* shape = self.shape(start)
        cdef double level = self.level
        cdef Py_ssize_t i
        for i in range(size):
            d[i] = level * shape[i]

    cdef void multiply(self, double factor) noexcept nogil:
        self.level *= factor
        self.learnt_level *= factor

    cdef Fit begin_fit(self, double curvature) noexcept nogil:
        return Fit(1 / curvature, 0, Norms(0, 0), Norms(0, 0), 0, 0, 0)

    cdef void add_to_fit(
        self, Point point, Py_ssize_t start, Py_ssize_t size, const double* s, const double* y,
        Fit* fit,
    ) noexcept nogil:
        cdef double yy[BLOCK]
        cdef double ss[BLOCK]
        cdef double buffer[BLOCK]
        # Pinned entries of y would inflate D.
        cdef const double* free = (as_numbers(point.frees + start, size, buffer) if self.learns
                                   else ONES)
        fit.sy += dot(s, y, size) * fit.per_unit
        if not self.is_learnt:
            add_norms(s, y, free, self.shape(start), self.level, fit.per_unit, size, yy, ss,
                      &fit.fixed)
        if self.learns:
            add_norms(s, y, free, self.learnt + start, self.learnt_level, fit.per_unit, size,
                      yy, ss, &fit.learnt)
            fit.yyyy += dot(yy, yy, size)
            fit.yyss += dot(yy, ss, size)
            fit.ssss += dot(ss, ss, size)

    cdef bint update(self, Secant secant, const double* s, const double* y, Fit fit) noexcept nogil:
        """Fit D to a pair. Return whether the pair held usable curvature."""
        if not (self.is_learnt or is_usable(fit.fixed, fit.sy)):
            return False
        if self.learns and is_usable(fit.learnt, fit.sy):
            self.learnt_level = self.reshape(secant, s, y, fit)
            if not self.is_learnt:
                self.weigh_evidence(fit)
        elif self.is_learnt:
            return False
        if self.is_learnt or self.evidence > CONVINCING * log(1 + self.n):
            self.use_learnt()
        elif self.learns:  # to |y| / |s|; the paper's choice makes unexplored steps timid
            self.level *= sqrt(fit.fixed.yy / fit.fixed.ss)
        else:  # to y'y / s'y
            self.level *= fit.fixed.yy / fit.sy
        return True

    cdef void weigh_evidence(self, Fit fit) noexcept nogil:
        """(s'Ds)(y'inv(D)y) is least, at (s'y)^2, for a shape that maps s to a multiple of y."""
        cdef double advantage = fit.fixed.yy / fit.learnt.yy * (fit.fixed.ss / fit.learnt.ss)
        self.evidence = max(self.evidence + log(advantage) - HANDICAP, 0)

    cdef double reshape(
        self, Secant secant, const double* new_s, const double* new_y, Fit fit
    ) noexcept nogil:
        """Update the learnt shape, and return the level that fits it.

        With a and b a variable's shares of y^2 / d and d s^2, Gilbert and Lemarechal
        multiply d by 1 + a - b. The shares are near 1 / n, so that is slow for large n.
        Equilibration adds a factor close to sqrt((1 + rate a) / (1 + rate b)), which at a
        high rate would make d = |y / s|.
        """
        cdef Reshaping job
        job.diagonal, job.secant, job.fit = <void*>self, <void*>secant, fit
        job.s, job.y = new_s, new_y
        share(secant.point.team, reshape_part, &job, self.n)
        return BOLDNESS * total(job.shares, parts(self.n))

    cdef double reshape_part(
        self, Secant secant, const double* new_s, const double* new_y, Fit fit, Part part
    ) noexcept nogil:
        cdef double buffer[BLOCK]
        cdef double scaled[BLOCK]
        cdef Norms norms = fit.learnt
        cdef double per_yy = fit.per_unit / norms.yy, per_ss = fit.per_unit / norms.ss
        cdef double level = self.learnt_level, growth = norms.yy / fit.sy
        cdef double least = LEAST_DIAGONAL_FRACTION
        cdef double rate = equilibration_rate(fit, secant)
        cdef double entry, free_y, a, b, above, below, inverse, shares = 0
        cdef double* d
        cdef const double* s
        cdef const double* y
        cdef const double* free
        cdef Py_ssize_t block, start, size, i
        for block in range(part.first, part.last):
            start = block * BLOCK
            size = block_length(self.n, start)
            d, s, y = self.learnt + start, new_s + start, new_y + start
            free = as_numbers(secant.point.frees + start, size, buffer)
            for i in range(size):
                free_y = y[i] * free[i]
                entry = level * d[i]
                a = free_y / entry * (free_y * per_yy)
                b = entry * s[i] * (s[i] * per_ss)
                above = max(1 + a - b, least) * (4 + rate * (3 * a + b))
                below = 4 + rate * (a + 3 * b)
                inverse = 1 / (above * below)
                d[i] = entry * growth * (above * above * inverse)
                scaled[i] = a * (below * below * inverse)
            shares += total(scaled, size)
        return shares


cdef void reshape_part(void* data, Part part) noexcept nogil:
    cdef Reshaping* job = <Reshaping*>data
    job.shares[part.index] = (<Diagonal>job.diagonal).reshape_part(
        <Secant>job.secant, job.s, job.y, job.fit, part)


cdef Fit sum_of_fits(const Fit* fits, Py_ssize_t count) noexcept nogil:
    cdef Fit fit = fits[0]
    cdef Py_ssize_t j
    for j in range(1, count):
        fit.sy += fits[j].sy
        fit.fixed = Norms(fit.fixed.yy + fits[j].fixed.yy, fit.fixed.ss + fits[j].fixed.ss)
        fit.learnt = Norms(fit.learnt.yy + fits[j].learnt.yy, fit.learnt.ss + fits[j].learnt.ss)
        fit.yyyy += fits[j].yyyy
        fit.yyss += fits[j].yyss
        fit.ssss += fits[j].ssss
    return fit


cdef inline void add_norms(
    const double* s, const double* y, const double* free, const double* shape, double level,
    double per_unit, Py_ssize_t size, Output yy, Output ss, Norms* norms,
) noexcept nogil:
    cdef double d, free_y
    cdef Py_ssize_t i
    for i in range(size):
        d, free_y = level * shape[i], y[i] * free[i]
        yy[i] = free_y / d * (free_y * per_unit)
        ss[i] = d * s[i] * (s[i] * per_unit)
    norms.yy += total(yy, size)
    norms.ss += total(ss, size)


cdef inline bint is_usable(Norms norms, double sy) noexcept nogil:
    return 0 < norms.yy / sy < INFINITY and 0 < norms.ss < INFINITY


cdef double equilibration_rate(Fit fit, Secant secant) noexcept nogil:
    """High if many variables share the step and the Hessian looks diagonal along it.

    Elsewhere y / s is mostly noise, which would spoil a problem that is well scaled.
    """
    cdef double yy = fit.learnt.yy, ss = fit.learnt.ss
    cdef double sharing = 4 / (
        fit.yyyy / (yy * yy) + 2 * fit.yyss / (yy * ss) + fit.ssss / (ss * ss))
    # Both are 1 for a diagonal Hessian: the first always, the second if d matches it.
    cdef double alignment = secant.curvature / secant.magnitude
    cdef double match = fit.sy / yy * (fit.sy / ss)
    cdef double rate = EQUILIBRATION * (sharing - 2) * alignment**8 * match
    return rate if 0 < rate < INFINITY else 0
