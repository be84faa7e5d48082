# The compact L-BFGS matrix B = D - Psi inv(Gamma) Psi', where Psi = [Y, DS] and D is a
# positive diagonal (Xu and Burke, equation 9). This file stores and updates it.

# Pairs are conjugated if s'y(old) and s(old)'y, which are equal for a quadratic, agree
# to this squared relative error, and if this fraction of the curvature survives.
cdef double ASYMMETRY = 0.003
cdef double SURVIVING_CURVATURE = 0.003


cdef struct Blend:
    # The pair to store is (s - along_s r, stretch y - along_y w), for the pair (r, w) before.
    double stretch, along_s, along_y


cdef struct Storing:
    void* model
    void* secant
    Blend blend
    Fit fits[MOST_PARTS]


@cython.final
cdef class CompactBFGS(Workspace):
    """Up to `memory` pairs, and D.

    With `adaptive` off, D is the paper's multiple of its initial shape, and pairs are
    stored as they come.
    """

    cdef readonly Py_ssize_t n, memory, count
    cdef readonly Diagonal diagonal
    cdef public Py_ssize_t fresh  # how many of the newest pairs describe f where the run now is
    cdef bint adaptive
    cdef object history
    cdef double** slots  # a ring of y's, then a ring of s's
    cdef Py_ssize_t oldest
    cdef double** rows  # Y then S, oldest first
    cdef double** sy  # sy[j][i] = s_i'y_j for i <= j
    cdef Py_ssize_t known  # the later columns of sy await the next sweep
    cdef unsigned short* recent  # zero where all of S is zero
    cdef object stamp  # identifies the newest pair; None if it may not conjugate the next

    def __init__(self, Py_ssize_t n, Py_ssize_t memory, bint adaptive=True):
        if n < 1 or not 1 <= memory < 2**16:
            raise ValueError("n or memory is out of range")
        self.n, self.memory, self.adaptive = n, memory, adaptive
        self.history = row_storage(2 * memory, n)
        self.slots = self.rows_of(self.history, 2 * memory, n)
        self.rows = <double**>self.reserve(2 * memory)
        self.sy = self.reserve_rows(memory, memory)
        self.recent = <unsigned short*>self.reserve(n // 4 + 1)
        self.diagonal = Diagonal(n, adaptive)
        self.forget()

    cpdef void forget(self) noexcept:
        """Drop all pairs."""
        self.stamp = None
        self.count = self.known = self.oldest = self.fresh = 0
        memset(self.recent, 0, self.n * sizeof(unsigned short))

    def append(self, s, y):
        """Store a pair as it is, and leave the diagonal alone."""
        cdef const double* new_s = readable(s, self.n)
        cdef const double* new_y = readable(y, self.n)
        with nogil:
            self.add_slot()
            copy(new_y, self.rows[self.count - 1], self.n)
            copy(new_s, self.rows[2 * self.count - 1], self.n)
            self.mark_moved(0, self.n)
        self.stamp, self.fresh = object(), self.fresh + 1

    def pairs(self):
        """S and Y, oldest first, as views that last until the next update."""
        cdef Py_ssize_t block, half
        cdef PyThreadState* state = release_gil(self.n)
        for block in range(blocks(self.n) if self.oldest else 0):
            for half in range(2):
                rotate(self.slots + half * self.memory, self.memory, self.oldest,
                       block * BLOCK, block_length(self.n, block * BLOCK))
        self.oldest = 0
        self.arrange()
        retake_gil(state)
        return (view_rows(self.history, self.slots[self.memory], self.count, self.n),
                view_rows(self.history, self.slots[0], self.count, self.n))

    cpdef void soften(self, double factor) noexcept:
        """Multiply B by `factor`."""
        cdef Py_ssize_t i, j
        cdef double* y
        with nogil:
            for j in range(self.count):
                y = self.rows[j]
                for i in range(self.n):
                    y[i] *= factor
                for i in range(j + 1 if j < self.known else 0):
                    self.sy[j][i] *= factor
        self.diagonal.multiply(factor)
        self.stamp, self.fresh = None, 0

    cpdef Secant secant(self, Point point, Point trial):
        """A Secant that, in the same pass, has measured what `update` needs."""
        cdef Secant secant = Secant.__new__(Secant)
        cdef bint chained = self.adaptive and self.stamp is not None and self.count
        if point.n != self.n:
            raise ValueError("the point has the wrong length")
        if chained and min(self.n, self.memory) > 1:
            secant.measure(point, trial, self.rows[2 * self.count - 1], self.rows[self.count - 1])
        else:
            secant.measure(point, trial, NULL, NULL)
        secant.stamp = self.stamp or ()
        return secant

    cpdef bint update(self, Secant secant, double stretch=1.0) except -1:
        """Learn the pair (s, stretch y). Return whether it held usable curvature.

        Where f looks quadratic, the pair is first made conjugate to the newest one (Vlcek
        and Luksan). The old step counts only where the new one moves, so that S becomes
        zero on pinned variables, which later sweeps can then skip.
        """
        if secant.stamp is not (self.stamp or ()) or secant.point.n != self.n:
            secant = self.secant(secant.point, secant.trial)
        cdef double a = secant.sw, b = stretch * secant.ry, c = secant.rw
        cdef double sy = stretch * secant.curvature
        cdef bint stored, conjugate = (
            c > 0 and self.count > 0 and (a - b) / c * ((a - b) / sy) < ASYMMETRY
            and a / c * (b / sy) < 1 - SURVIVING_CURVATURE
        )
        cdef PyThreadState* state = release_gil(self.n)
        stored = self.store(secant, Blend(stretch, a / c, b / c) if conjugate
                            else Blend(stretch, 0, 0))
        retake_gil(state)
        self.stamp, self.fresh = object() if stored else None, self.fresh + stored
        return stored

    cdef bint store(self, Secant secant, Blend blend) noexcept nogil:
        self.add_slot()
        cdef Storing job
        job.model, job.secant, job.blend = <void*>self, <void*>secant, blend
        share(secant.point.team, store_part, &job, self.n)
        if self.diagonal.update(secant, self.rows[2 * self.count - 1], self.rows[self.count - 1],
                                sum_of_fits(job.fits, parts(self.n))):
            return True
        self.count -= 1
        self.arrange()
        return False

    cdef Fit store_part(self, Secant secant, Blend blend, Part part) noexcept nogil:
        cdef Fit fit = self.diagonal.begin_fit(secant.curvature)
        cdef double* s = self.rows[2 * self.count - 1]
        cdef double* y = self.rows[self.count - 1]
        cdef Py_ssize_t block, start, size
        for block in range(part.first, part.last):
            start = block * BLOCK
            size = block_length(self.n, start)
            self.store_block(secant, blend, start, size, s + start, y + start)
            self.diagonal.add_to_fit(secant.point, start, size, s + start, y + start, &fit)
            self.mark_moved(start, size)
        return fit

    cdef void store_block(
        self, Secant secant, Blend blend, Py_ssize_t start, Py_ssize_t size, Output s, Output y
    ) noexcept nogil:
        cdef Ends ends = ends_of(secant, start)
        cdef bint conjugate = blend.along_s != 0 or blend.along_y != 0
        cdef const double* r = self.rows[2 * self.count - 2] + start if conjugate else ONES
        cdef const double* w = self.rows[self.count - 2] + start if conjugate else ONES
        cdef double step
        cdef Py_ssize_t i
        for i in range(size):
            step = step_at(ends, i)
            s[i] = step - (blend.along_s if step != 0 else 0.0) * r[i]
            y[i] = blend.stretch * change_at(ends, i) - blend.along_y * w[i]

    cdef void mark_moved(self, Py_ssize_t start, Py_ssize_t size) noexcept nogil:
        cdef const double* s = self.rows[2 * self.count - 1] + start
        cdef unsigned short* recent = self.recent + start
        cdef int memory = <int>self.memory
        cdef Py_ssize_t i
        for i in range(size):
            recent[i] = max(<int>recent[i] - 1, memory * (s[i] != 0))

    cdef void add_slot(self) noexcept nogil:
        if self.count == self.memory:
            self.drop_oldest(1)
        self.count += 1
        self.arrange()

    cdef void drop_oldest(self, Py_ssize_t number) noexcept nogil:
        cdef Py_ssize_t j
        self.oldest = (self.oldest + number) % self.memory
        self.count -= number
        self.known = max(self.known - number, 0)
        for j in range(self.known):
            copy(self.sy[j + number] + number, self.sy[j], j + 1)
        self.arrange()

    cdef void arrange(self) noexcept nogil:
        cdef Py_ssize_t j, slot = self.oldest
        for j in range(self.count):
            self.rows[j] = self.slots[slot]
            self.rows[self.count + j] = self.slots[self.memory + slot]
            slot = slot + 1 if slot + 1 < self.memory else 0

    cdef void begin_products(self, double** sy) noexcept nogil:
        """The new pairs' columns of S'Y are summed during the next sweep over S."""
        cdef Py_ssize_t j
        for j in range(self.known, self.count):
            clear(sy[j], j + 1)

    cdef void project_steps(
        self, Py_ssize_t start, Py_ssize_t size, const double* v, double* out, double** sy
    ) noexcept nogil:
        """out += S'v and, with S in the cache, the new pairs' terms of S'Y to `sy`."""
        cdef Py_ssize_t j, k = self.count
        cdef double** steps = self.rows + k
        if self.known == k:
            project(steps, k, start, size, v, out)
        else:
            project_two(steps, k, start, size, v, out, self.rows[k - 1] + start, sy[k - 1])
        for j in range(self.known, k - 1):
            project(steps, j + 1, start, size, self.rows[j] + start, sy[j])

    cdef bint complete_products(self) noexcept nogil:
        """Whether every pair has positive curvature."""
        cdef Py_ssize_t j
        self.known = self.count
        for j in range(self.count):
            if not 0 < self.sy[j][j] < INFINITY:
                return False
        return True

    cdef Py_ssize_t mark_stale(
        self, Py_ssize_t start, Py_ssize_t size, const flag* moving, flag* stale
    ) noexcept nogil:
        """Mark and count the pinned variables on which S may not be zero."""
        cdef const unsigned short* recent = self.recent + start
        cdef Py_ssize_t i
        if count_flags(moving, size) == size:
            return 0
        for i in range(size):
            stale[i] = (moving[i] == 0) & (recent[i] != 0)
        return count_flags(stale, size)


cdef void store_part(void* data, Part part) noexcept nogil:
    cdef Storing* job = <Storing*>data
    job.fits[part.index] = (<CompactBFGS>job.model).store_part(<Secant>job.secant, job.blend, part)


cdef void rotate(
    double** rows, Py_ssize_t count, Py_ssize_t first, Py_ssize_t start, Py_ssize_t size
) noexcept nogil:
    """Bring row `first` to the top, in one block of columns, cycle by cycle."""
    cdef double spare[BLOCK]
    cdef Py_ssize_t leader = 0, placed = 0, j
    while placed < count:
        copy(rows[leader] + start, spare, size)
        j = leader
        while (j + first) % count != leader:
            copy(rows[(j + first) % count] + start, rows[j] + start, size)
            j = (j + first) % count
            placed += 1
        copy(spare, rows[j] + start, size)
        placed += 1
        leader += 1
