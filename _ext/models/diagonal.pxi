# The initial matrix D = level * shape of the L-BFGS model.
#
# At first the shape is fixed, so that steps stay in the span of the gradients. A second shape is
# learnt from the pairs, and replaces the fixed one once it has predicted new pairs far better.
# It may have fitted only what the fixed shape's steps had in common. So it is then on trial, and
# the fixed shape returns if that predicts the new steps better.

# Below this many variables, each has a large share of every step, and the shape is the diagonal
# of a BFGS update. That update moves an entry by about 1 / n, which is too slow for more.
cdef Py_ssize_t AVERAGED_FROM = 30
# The diagonal of the BFGS update is a difference; this floor keeps it positive under round-off.
cdef double LEAST_DIAGONAL_FRACTION = 1e-8
# In the averaged shape, each pair counts DECAY times as much as the next, so about three matter.
# In a long run about one in FADING does, because a shape that keeps changing spoils the pairs.
cdef double DECAY = 0.7, FADING = 5
# The old entry counts as a pair in which the variable had this fraction of an average share.
# That keeps the entry of a variable that has not moved. It is tiny, because a variable whose
# entry is far too large hardly moves.
cdef double PRIOR = 1e-8
# A diagonal a little below the usual fit gives longer steps in unexplored directions.
cdef double BOLDNESS = 0.85
# The learnt shape's advantage on a pair is the logarithm of a ratio of misfits. The shape comes
# into use once the advantages, each less a handicap, add up to CONVINCING * log(1 + n): more
# entries need more evidence. Without the handicap, chance would get it there on any long run.
# On trial the handicap counts in its favour, and it is given up if the evidence falls to zero.
cdef double CONVINCING = 2.5, HANDICAP = 0.5
# The averaged shape follows the latest steps closely, so it fits smooth steps on a grid even if
# all variables are alike, though never well. So its misfit is raised to this power, and it starts
# its trial with only this much evidence.
cdef double AVERAGED_MISFIT_POWER = 1.3, AVERAGED_HEAD_START = 2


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
    ctypedef struct Averaging:
        double level, per_curvature, decay, prior
    ctypedef unsigned short Weight
    Weight as_weight(double value)
    void average_entries(Pair pair, Averaging by, Py_ssize_t n, double* shape, Weight* weights,
                         Norms* sums)


cdef struct Reshaping:
    double* shape
    Weight* weights
    Py_ssize_t n
    Pair pair
    Averaging by
    Norms sums[MOST_PARTS]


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
    cdef Weight* weights  # of the averaged shape's entries; NULL if the shape is not averaged
    cdef Py_ssize_t averaged  # the number of pairs averaged since the shape was set
    cdef double* unequal  # the fixed shape, if the variables have unequal scales
    cdef double evidence, needed
    cdef bint on_trial  # whether the learnt shape is in use, but the fixed one may return
    cdef Field fixed_shapes
    cdef double fixed_level

    def __init__(self, Py_ssize_t n, bint learns):
        self.n, self.learns, self.needed = n, learns, CONVINCING * log(1 + n)
        self.array = empty(n)
        self.learnt = writable(self.array, n)
        if learns and n >= AVERAGED_FROM:
            self.weights = <Weight*>self.reserve(n // 4 + 1)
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
        self.evidence, self.on_trial, self.averaged = 0, False, 0
        if self.is_learnt:
            return
        if self.unequal == NULL:
            self.unequal = self.reserve(self.n)
        copy(self.learnt, self.unequal, self.n)
        self.shapes = Field(self.unequal, 1)

    def load(self, entries):
        """Start from a saved diagonal. One that is not uniform has passed its trial already."""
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
        self.evidence, self.on_trial, self.averaged = 0, False, 0
        if not self.is_learnt:
            self.shapes = Field(&ONES[0], 0)

    cpdef void use_learnt(self) noexcept nogil:
        self.is_learnt, self.on_trial = True, False
        self.level, self.shapes = self.learnt_level, Field(self.learnt, 1)

    def entries(self, bint last=False):
        """Return D as an array. The `last` use of this object may take over its storage."""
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
        return Fit(1 / curvature, 0, Norms(0, 0), Norms(0, 0))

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

    cdef bint update(self, Team team, Pair pair, Fit fit, bint has_forgotten) noexcept nogil:
        """Fit D to a pair. Return whether the pair held usable curvature.

        The level sets the curvature of the directions that no pair covers. As long as all the
        pairs are kept, those are the softer ones, and |y| / |s| suits them. Once the model
        `has_forgotten` some, they include stiff ones, and the paper's larger y'y / s'y does.
        """
        cdef Norms norms
        if not (self.is_learnt or is_usable(fit.fixed, fit.sy)):
            return False
        if self.learns and is_usable(fit.learnt, fit.sy):
            if self.weights == NULL:
                self.learnt_level = BOLDNESS * self.update_by_bfgs(pair, fit)
            else:
                norms = self.update_average(team, pair, fit)
                self.learnt_level = (BOLDNESS * norms.yy if has_forgotten
                                     else sqrt(norms.yy / norms.ss))
            if not self.is_learnt or self.on_trial and is_usable(fit.fixed, fit.sy):
                self.weigh_evidence(fit)
        elif self.is_learnt:
            return False
        if self.is_learnt:
            self.level = self.learnt_level
        elif self.learns and not has_forgotten:
            self.level *= sqrt(fit.fixed.yy / fit.fixed.ss)
        else:
            self.level *= fit.fixed.yy / fit.sy
        return True

    cdef void weigh_evidence(self, Fit fit) noexcept nogil:
        """Compare the two shapes by the misfit (s'Ds)(y'inv(D)y).

        It is least, at (s'y)^2, for a shape that maps s to a multiple of y.
        """
        cdef double advantage = log(fit.fixed.yy / fit.learnt.yy * (fit.fixed.ss / fit.learnt.ss))
        if self.weights != NULL:
            advantage -= (AVERAGED_MISFIT_POWER - 1) * log(
                fit.learnt.yy / fit.sy * (fit.learnt.ss / fit.sy))
        advantage += HANDICAP if self.on_trial else -HANDICAP
        self.evidence = clip(self.evidence + advantage, 0, self.needed)
        if self.evidence == self.needed and not self.on_trial:
            self.fixed_level, self.fixed_shapes = self.level, self.shapes
            self.use_learnt()
            self.on_trial = True
            if self.weights != NULL:
                self.evidence = AVERAGED_HEAD_START
        elif self.evidence == 0 and self.on_trial:
            self.level, self.shapes = self.fixed_level, self.fixed_shapes
            self.is_learnt = self.on_trial = False
            self.needed *= 2  # This keeps the two shapes from taking turns for ever.

    cdef double update_by_bfgs(self, Pair pair, Fit fit) noexcept nogil:
        """Apply Gilbert and Lemarechal's update, and return y'inv(shape)y / s'y.

        D is scaled by y'inv(D)y / s'y. Then each entry d is multiplied by 1 + a - b, where a and
        b are the variable's shares of the sums of y^2 / d and of d s^2.
        """
        cdef double per_yy = fit.per_unit / fit.learnt.yy, per_ss = fit.per_unit / fit.learnt.ss
        cdef double d, s, y, a, factor, level = 0
        cdef Py_ssize_t i
        for i in range(self.n):
            d = self.learnt_level * self.learnt[i]
            s, y = (<double*>pair.s)[i], (<double*>pair.y)[i] * pair.free[i]
            a = y / d * (y * per_yy)
            factor = max(1 + a - d * s * (s * per_ss), LEAST_DIAGONAL_FRACTION)
            self.learnt[i] = d * (fit.learnt.yy / fit.sy) * factor
            level += a / factor
        return level

    cdef Norms update_average(self, Team team, Pair pair, Fit fit) noexcept nogil:
        """Average a pair into the shape. Return the pair's norms in the new shape, over s'y.

        Each entry is sqrt(A / B), where A and B are decaying sums of y^2 / s'y and s^2 / s'y over
        the pairs. That minimises the sum of (y'inv(D)y + s'Ds) / s'y, and is exact if the Hessian
        is diagonal. Besides the entry, its weight sqrt(A B) is stored.
        """
        cdef Reshaping job
        job.shape, job.weights, job.n, job.pair = self.learnt, self.weights, self.n, pair
        self.averaged += 1
        cdef double decay = max(DECAY, 1 - FADING / self.averaged)
        job.by = Averaging(1, fit.per_unit / fit.sy, decay, PRIOR / self.n)
        if self.averaged == 1:
            job.by.level = self.learnt_level * sqrt(fit.learnt.yy / fit.learnt.ss)
            self.begin_average()
        share(team, average_part, &job, self.n)
        cdef Norms norms = Norms(0, 0)
        cdef Py_ssize_t j
        for j in range(parts(self.n)):
            norms = Norms(norms.yy + job.sums[j].yy, norms.ss + job.sums[j].ss)
        return norms

    cdef void begin_average(self) noexcept nogil:
        """Give a shape that is in use the weight of several pairs, so that it lasts a while."""
        cdef Weight weight = as_weight(self.is_learnt / (1 - DECAY) / self.n)
        cdef Py_ssize_t i
        for i in range(self.n):
            self.weights[i] = weight


cdef inline Pair pair_from(Pair pair, Py_ssize_t start, Py_ssize_t size) noexcept nogil:
    pair.s, pair.y = row_from(pair.s, start, pair.narrow), row_from(pair.y, start, pair.narrow)
    if pair.free != NULL:
        pair.free += start
        if count_flags(pair.free, size) == size:
            pair.free = NULL
    return pair


cdef void average_part(void* data, Part part) noexcept nogil:
    cdef Reshaping* job = <Reshaping*>data
    cdef Py_ssize_t block, start, size
    cdef Norms sums = Norms(0, 0)
    for block in range(part.first, part.last):
        start = block * BLOCK
        size = block_length(job.n, start)
        average_entries(pair_from(job.pair, start, size), job.by, size, job.shape + start,
                        job.weights + start, &sums)
    job.sums[part.index] = sums


cdef Fit sum_of_fits(const Fit* fits, Py_ssize_t count) noexcept nogil:
    cdef Fit fit = fits[0]
    cdef Py_ssize_t j
    for j in range(1, count):
        fit.sy += fits[j].sy
        fit.fixed = Norms(fit.fixed.yy + fits[j].fixed.yy, fit.fixed.ss + fits[j].fixed.ss)
        fit.learnt = Norms(fit.learnt.yy + fits[j].learnt.yy, fit.learnt.ss + fits[j].learnt.ss)
    return fit


cdef inline bint is_usable(Norms norms, double sy) noexcept nogil:
    return 0 < norms.yy / sy < INFINITY and 0 < norms.ss < INFINITY
