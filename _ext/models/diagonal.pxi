# The initial matrix D = level * shape of the L-BFGS model.
#
# At first the shape is fixed, so steps stay in the span of the gradients. Another shape is
# learnt on the side, and takes over once it has fitted the new pairs far better. It may have fitted
# only what the fixed shape's steps had in common, so it must then hold its own on its own steps.

# The diagonal update is a difference; this floor keeps it positive under round-off.
cdef double LEAST_DIAGONAL_FRACTION = 1e-8
# A diagonal a little below the usual fit gives longer steps in unexplored directions.
cdef double BOLDNESS = 0.85
# Equilibration's rate for each variable that shares in the step, beyond the first two.
cdef double EQUILIBRATION = 4.5
# The learnt shape's advantage on a pair is the logarithm of a ratio of misfits. It takes over
# once the advantages, each less a handicap, add up to this much times log(1 + n): more entries
# need more evidence. Without the handicap, chance would get it there on any long run. In use it
# has the handicap in its favour, and is given up if it loses that evidence again.
cdef double CONVINCING = 2.5, HANDICAP = 0.5


cdef extern from "passes.h" nogil:
    ctypedef struct Pair:
        void* s
        void* y
        const flag* free
        bint narrow
    ctypedef struct Scaled:
        const double* shape
        double level
        bint is_scalar
    ctypedef struct Norms:
        double yy, ss
    ctypedef struct Fit:
        double per_unit, sy
        Norms fixed, learnt
        double yyyy, yyss, ssss
    ctypedef struct Update:
        double level, per_yy, per_ss, growth, rate, least
    double reshape_entries(Pair pair, Update by, Py_ssize_t n, double* shape)


cdef struct Reshaping:
    double* shape
    Py_ssize_t n
    Pair pair
    Update by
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
    cdef double evidence, needed
    cdef bint on_trial  # whether the learnt shape is in use, but the fixed one may return
    cdef Field fixed_shapes
    cdef double fixed_level

    def __init__(self, Py_ssize_t n, bint learns):
        self.n, self.learns, self.needed = n, learns, CONVINCING * log(1 + n)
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
        self.evidence, self.on_trial = 0, False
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
        self.evidence, self.on_trial = 0, False
        if not self.is_learnt:
            self.shapes = Field(&ONES[0], 0)

    cpdef void use_learnt(self) noexcept nogil:
        self.is_learnt, self.on_trial = True, False
        self.level, self.shapes = self.learnt_level, Field(self.learnt, 1)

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

    cdef inline Scaled fixed_to_fit(self, Py_ssize_t start) noexcept nogil:
        if self.on_trial:
            return Scaled(
                at(self.fixed_shapes, start), self.fixed_level, self.fixed_shapes.stride == 0)
        if self.is_learnt:
            return Scaled(NULL, 1, False)
        return Scaled(self.shape(start), self.level, self.shapes.stride == 0)

    cdef inline Scaled learnt_to_fit(self, Py_ssize_t start) noexcept nogil:
        cdef double* shape = self.learnt + start if self.learns else NULL
        return Scaled(shape, self.learnt_level, False)

    cdef bint update(self, Secant secant, Pair pair, Fit fit) noexcept nogil:
        """Fit D to a pair. Return whether the pair held usable curvature."""
        if not (self.is_learnt or is_usable(fit.fixed, fit.sy)):
            return False
        if self.learns and is_usable(fit.learnt, fit.sy):
            self.learnt_level = self.reshape(secant, pair, fit)
            if not self.is_learnt or self.on_trial and is_usable(fit.fixed, fit.sy):
                self.weigh_evidence(fit)
        elif self.is_learnt:
            return False
        if self.is_learnt:
            self.level = self.learnt_level
        elif self.learns:  # to |y| / |s|; the paper's choice makes unexplored steps timid
            self.level *= sqrt(fit.fixed.yy / fit.fixed.ss)
        else:  # to y'y / s'y
            self.level *= fit.fixed.yy / fit.sy
        return True

    cdef void weigh_evidence(self, Fit fit) noexcept nogil:
        """(s'Ds)(y'inv(D)y) is least, at (s'y)^2, for a shape that maps s to a multiple of y."""
        cdef double advantage = log(fit.fixed.yy / fit.learnt.yy * (fit.fixed.ss / fit.learnt.ss))
        advantage += HANDICAP if self.on_trial else -HANDICAP
        self.evidence = clip(self.evidence + advantage, 0, self.needed)
        if self.evidence == self.needed and not self.on_trial:
            self.fixed_level, self.fixed_shapes = self.level, self.shapes
            self.use_learnt()
            self.on_trial = True
        elif self.evidence == 0 and self.on_trial:
            self.level, self.shapes = self.fixed_level, self.fixed_shapes
            self.is_learnt = self.on_trial = False
            self.needed *= 2  # so that the two do not take turns for ever

    cdef double reshape(self, Secant secant, Pair pair, Fit fit) noexcept nogil:
        """Update the learnt shape, and return the level that fits it.

        With a and b a variable's shares of y^2 / d and d s^2, Gilbert and Lemarechal
        multiply d by 1 + a - b. The shares are near 1 / n, so that is slow for large n.
        Equilibration adds a factor close to sqrt((1 + rate a) / (1 + rate b)), which at a
        high rate would make d = |y / s|.
        """
        cdef Reshaping job
        job.shape, job.n, job.pair = self.learnt, self.n, pair
        job.by = Update(
            self.learnt_level, fit.per_unit / fit.learnt.yy, fit.per_unit / fit.learnt.ss,
            fit.learnt.yy / fit.sy, equilibration_rate(fit, secant), LEAST_DIAGONAL_FRACTION)
        share(secant.point.team, reshape_part, &job, self.n)
        return BOLDNESS * total(job.shares, parts(self.n))


cdef inline Pair pair_from(Pair pair, Py_ssize_t start, Py_ssize_t size) noexcept nogil:
    pair.s, pair.y = row_from(pair.s, start, pair.narrow), row_from(pair.y, start, pair.narrow)
    if pair.free != NULL:
        pair.free += start
        if count_flags(pair.free, size) == size:
            pair.free = NULL
    return pair


cdef void reshape_part(void* data, Part part) noexcept nogil:
    cdef Reshaping* job = <Reshaping*>data
    cdef Py_ssize_t block, start, size
    cdef double shares = 0
    for block in range(part.first, part.last):
        start = block * BLOCK
        size = block_length(job.n, start)
        shares += reshape_entries(pair_from(job.pair, start, size), job.by, size, job.shape + start)
    job.shares[part.index] = shares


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
