# The model H = Z R'R Z' + sigma (I - ZZ') of Gill and Leonard, in implicit form: only the
# basis B = ZT is stored. Its columns are recent directions, oldest first, and perhaps the
# gradient; they are zero on the binding set. All of it is in the box's scaled variables.

# A unit vector joins the basis if its squared distance from the span exceeds this.
cdef double NEW_DIRECTION = 1e-8
# A column is discarded once its squared length, or relative squared pivot, falls this low.
cdef double LOST_LENGTH = 1e-8
cdef double LOST_PIVOT = 1e-10
# A direction replaces the gradient only if it has this much of the gradient's new part.
cdef double SWAPPABLE = 1e-5
# The BFGS update is skipped unless the cosine between s and y is about this large.
cdef double SOUND_CURVATURE = 1e-8

cdef enum Source:
    STEP
    DIRECTION
    GRADIENT
    GRADIENT_CHANGE


@cython.final
cdef class ReducedHessian(Workspace):
    cdef readonly Py_ssize_t n, memory, rank
    cdef readonly double sigma
    cdef object direction
    cdef bint reinitialise  # whether every update renews sigma, or only the first
    cdef bint is_new  # whether no update has followed the last reset
    cdef bint ends_in_gradient  # whether the last column of the basis is the gradient
    cdef Box box
    cdef object storage
    cdef double** basis
    cdef double** t
    cdef double** r
    cdef double** new_t
    cdef double** overlap
    cdef double** curved
    cdef double* products  # of the new basis with itself
    cdef double* p
    cdef double* q  # the direction in Z's coordinates
    cdef double* reduced_s
    cdef double* reduced_y
    cdef double* work
    cdef double* slopes  # B'g
    cdef Point slopes_at  # the point at which `slopes` is known, if any

    def __init__(self, Py_ssize_t n, Py_ssize_t memory, bint reinitialise):
        if n < 1 or memory < 1:
            raise ValueError("n or memory is out of range")
        cdef Py_ssize_t most = memory + 2
        self.n, self.memory, self.reinitialise, self.sigma = n, memory, reinitialise, 1
        self.storage = row_storage(most, n)
        self.basis = self.rows_of(self.storage, most, n)
        cdef double** rows = self.reserve_rows(5 * most + 5, most)
        self.t, self.r, self.new_t = rows, rows + most, rows + 2 * most
        self.overlap, self.curved = rows + 3 * most, rows + 4 * most
        rows += 5 * most
        self.q, self.reduced_s, self.reduced_y, self.work = rows[0], rows[1], rows[2], rows[3]
        self.slopes = rows[4]
        self.products = self.reserve(most * most)
        self.direction = empty(n)
        self.p = writable(self.direction, n)

    def reset(self, Box box not None, Point point not None, double sigma):
        if not box.n == point.n == self.n:
            raise ValueError("the box, the point and the model differ in length")
        self.box, self.sigma, self.rank, self.is_new = box, sigma, 0, True
        self.slopes_at = None
        cdef Secant here = Secant.__new__(Secant)
        here.point = here.trial = point
        with nogil:
            self.ends_in_gradient = self.accept(here, GRADIENT, False)

    def factors(self):
        """Return the columns of B, as views that last until the next change; then T and R."""
        cdef Py_ssize_t i, j, k = self.rank
        cdef double* first = writable(self.storage, len(self.storage))
        columns = [self.storage[self.basis[j] - first:][:self.n] for j in range(k)]
        t = np.array([[self.t[i][j] for j in range(k)] for i in range(k)]).reshape(k, k)
        r = np.array([[self.r[i][j] for j in range(k)] for i in range(k)]).reshape(k, k)
        return columns, t, r

    def aim(self, Point point not None):
        """Set `direction` to Zq, where R'R q = -Z'g, and return it."""
        cdef const double* g = readable(point.g, self.n)
        cdef double v[BLOCK]
        cdef const double* scale
        cdef double* p
        cdef Py_ssize_t block, start, size, i, k = self.rank
        if self.box is None:
            raise ValueError("the model has not been reset")
        cdef bint known = point is self.slopes_at
        self.slopes_at = point
        with nogil:
            clear(self.slopes, 0 if known else k)
            for block in range(0 if known else blocks(self.n)):
                start = block * BLOCK
                size, scale = block_length(self.n, start), at(self.box.scales, start)
                for i in range(size):
                    v[i] = g[start + i] * scale[i]
                project(wide(self.basis), k, start, size, v, self.slopes)
            for i in range(k):
                self.q[i] = -self.slopes[i]
            solve_transposed(self.t, k, self.q)
            solve_transposed(self.r, k, self.q)
            solve_upper(self.r, k, self.q)
            copy(self.q, self.work, k)
            solve_upper(self.t, k, self.work)
            for block in range(blocks(self.n)):
                start = block * BLOCK
                size, scale = block_length(self.n, start), at(self.box.scales, start)
                p = self.p + start
                combine(wide(self.basis), k, start, size, self.work, v)
                for i in range(size):
                    p[i] = v[i] * scale[i]
        return self.direction

    def advance(self, Secant secant not None, bint bent, double stretch=1.0):
        """Take in a step along the last direction. False means that a factor broke down."""
        if self.box is None or secant.point.n != self.n:
            raise ValueError("the secant does not belong to this model")
        cdef bint sound = True, bound
        with nogil:
            if self.ends_in_gradient:
                self.swap_gradient(secant)
            if bent and self.ends_in_gradient:
                sound = self.replace_last(secant)
            elif bent:
                self.accept(secant, STEP, True)
            self.ends_in_gradient = self.project_secant(secant) and self.extend()
            self.update(stretch)
            bound = self.zero_new_bindings(secant)
            sound = sound and (not bound or self.restrict(secant))
            while sound and self.rank > self.memory:
                self.drop()
        self.slopes_at = secant.trial if sound and not bound else None
        return sound and self.rank > 0

    cdef void load(
        self, Secant secant, Source source, bint with_old, double factor, Py_ssize_t start,
        Py_ssize_t size, Output v,
    ) noexcept nogil:
        """Write a block of a scaled vector to v, on the new free set and perhaps the old."""
        cdef double buffer[BLOCK]
        cdef flag either[BLOCK]
        cdef Ends ends = ends_of(secant, start)
        cdef const double* scale = at(self.box.scales, start)
        cdef const double* p = self.p + start
        cdef const flag* old = secant.point.frees + start
        cdef const flag* new = secant.trial.frees + start
        cdef const double* kept
        cdef Py_ssize_t i
        if source == DIRECTION:
            for i in range(size):
                v[i] = p[i] / scale[i] * factor
        elif source == STEP:
            for i in range(size):
                v[i] = step_at(ends, i) / scale[i] * factor
        else:
            for i in range(size):
                either[i] = new[i] | (old[i] & <flag>with_old)
            kept = as_numbers(either, size, buffer)
            for i in range(size):
                v[i] = ends.new_g[i] if source == GRADIENT else change_at(ends, i)
                v[i] = v[i] * kept[i] * scale[i] * factor

    cdef double length(self, Secant secant, Source source, bint with_old) noexcept nogil:
        """Return the vector's length, or zero if that or its inverse would overflow."""
        cdef double v[BLOCK]
        cdef double length = 0
        cdef Py_ssize_t block, start, size
        for block in range(blocks(self.n)):
            start = block * BLOCK
            size = block_length(self.n, start)
            self.load(secant, source, with_old, 1, start, size, v)
            length = hypot(length, norm(v, size))
        return length if 1 / DBL_MAX < length < INFINITY else 0

    cdef bint place(self, Secant secant, Source source, bint with_old) noexcept nogil:
        """Store a vector as a unit column after the basis, and its products with B in `work`."""
        cdef double length = self.length(secant, source, with_old)
        cdef double* v = self.basis[self.rank]
        cdef Py_ssize_t block, start, size
        clear(self.work, self.rank)
        for block in range(blocks(self.n) if length else 0):
            start = block * BLOCK
            size = block_length(self.n, start)
            self.load(secant, source, with_old, 1 / length, start, size, v + start)
            project(wide(self.basis), self.rank, start, size, v + start, self.work)
        return length != 0

    cdef bint project_secant(self, Secant secant) noexcept nogil:
        """Place the new gradient and, in the same sweep, find B'g, B's and B'y."""
        cdef double s[BLOCK]
        cdef double y[BLOCK]
        cdef double length = self.length(secant, GRADIENT, True)
        cdef double* v = self.basis[self.rank]
        cdef Py_ssize_t block, start, size, i, k = self.rank + 1
        clear(self.work, k)
        clear(self.reduced_s, k)
        clear(self.reduced_y, k)
        for block in range(blocks(self.n)):
            start = block * BLOCK
            size = block_length(self.n, start)
            self.load(secant, STEP, True, 1, start, size, s)
            self.load(secant, GRADIENT_CHANGE, True, 1, start, size, y)
            self.load(secant, GRADIENT, True, 1 / length if length else 0, start, size, v + start)
            project(wide(self.basis), k, start, size, v + start, self.work)
            project_two(wide(self.basis), k, start, size, s, self.reduced_s, y, self.reduced_y)
        for i in range(k):
            self.slopes[i] = length * self.work[i]
        return length != 0

    cdef bint extend(self) noexcept nogil:
        """Add the placed column to the basis, with curvature sigma, unless it is in the span."""
        cdef Py_ssize_t i, k = self.rank
        if not border(self.t, k, self.work, 1, NEW_DIRECTION):
            return False
        for i in range(k):
            self.r[i][k] = self.r[k][i] = 0
        self.r[k][k] = sqrt(self.sigma)
        self.rank += 1
        return True

    cdef bint accept(self, Secant secant, Source source, bint with_old) noexcept nogil:
        return self.place(secant, source, with_old) and self.extend()

    cdef void swap_gradient(self, Secant secant) noexcept nogil:
        """Put the direction, whose length is q's, in the gradient's place. Z and R stay."""
        cdef Py_ssize_t block, start, i, last = self.rank - 1
        cdef double length = norm(self.q, self.rank)
        if fabs(self.q[last]) > max(SWAPPABLE * largest(self.q, self.rank), 1 / DBL_MAX):
            for block in range(blocks(self.n)):
                start = block * BLOCK
                self.load(secant, DIRECTION, True, 1 / length, start, block_length(self.n, start),
                          self.basis[last] + start)
            for i in range(self.rank):
                self.t[i][last] = self.q[i] / length

    cdef void update(self, double stretch) noexcept nogil:
        """Apply the BFGS update in the range of Z, from B's and B'y, and renew sigma."""
        cdef double* s = self.reduced_s
        cdef double* y = self.reduced_y
        cdef double* a = self.work
        cdef Py_ssize_t i, j, k = self.rank
        solve_transposed(self.t, k, s)
        solve_transposed(self.t, k, y)
        cdef double sy = stretch * dot(s, y, k)
        if not sy > SOUND_CURVATURE * largest(s, k) * largest(y, k):
            return
        for i in range(k):
            y[i] *= stretch / sqrt(sy)
            a[i] = dot(self.r[i] + i, s + i, k - i)
        cdef double sigma = dot(y, y, k), length = sqrt(dot(a, a, k))
        if not (0 < length < INFINITY and 0 < sigma < INFINITY):
            return
        for i in range(k):
            a[i] /= length
            for j in range(i, k):
                y[j] -= a[i] * self.r[i][j]
        add_outer(self.r, k, a, y)
        if self.reinitialise or self.is_new:
            self.sigma, self.is_new = sigma, False
            if self.ends_in_gradient:
                self.r[k - 1][k - 1] = sqrt(sigma)

    cdef bint replace_last(self, Secant secant) noexcept nogil:
        """Replace the direction in the basis by the step, which bounds have bent."""
        cdef Py_ssize_t i, j, last = self.rank - 1
        cdef double* spare = self.basis[self.rank]
        if not self.place(secant, STEP, True):
            return False
        # Z'B is T, so only the new column has unknown coordinates.
        for j in range(last):
            for i in range(self.rank):
                self.overlap[j][i] = self.t[i][j]
        copy(self.work, self.overlap[last], self.rank)
        solve_transposed(self.t, self.rank, self.overlap[last])
        for j in range(self.rank):
            for i in range(j + 1):
                self.products[i * self.rank + j] = dot(self.overlap[i], self.overlap[j], self.rank)
        self.products[self.rank * self.rank - 1] = 1
        self.basis[self.rank], self.basis[last] = self.basis[last], spare
        return self.rebase()

    cdef bint zero_new_bindings(self, Secant secant) noexcept nogil:
        """Zero the basis on the variables that have become binding; return if there are any."""
        cdef flag leaving[BLOCK]
        cdef int places[BLOCK]
        cdef const flag* old = secant.point.frees
        cdef const flag* new = secant.trial.frees
        cdef Py_ssize_t block, start, size, i, j
        cdef bint found = False
        for block in range(blocks(self.n)):
            start = block * BLOCK
            size = block_length(self.n, start)
            for i in range(size):
                leaving[i] = old[start + i] > new[start + i]
            for i in range(list_flagged(leaving, size, places)):
                found = True
                for j in range(self.rank):
                    self.basis[j][start + places[i]] = 0
        return found

    cdef bint restrict(self, Secant secant) noexcept nogil:
        """Restrict the model to the variables that are still free."""
        cdef Py_ssize_t block, start, size, i, j, k = self.rank
        cdef Upcoming upcoming
        if k == 0:
            return True
        clear(self.products, k * k)
        for block in range(blocks(self.n)):
            start = block * BLOCK
            size = block_length(self.n, start)
            if count_flags(secant.trial.frees + start, size):
                upcoming = block_after(wide(self.basis), k, start, self.n)
                gram(self.basis, self.basis, k, start, size, ONES, self.products, k, True,
                     &upcoming)
        # The old columns have the same products with the new as the new among themselves.
        for j in range(k):
            for i in range(k):
                self.overlap[j][i] = self.products[min(i, j) * k + max(i, j)]
            solve_transposed(self.t, k, self.overlap[j])
        cdef double* last = self.basis[k - 1]
        if not self.rebase():
            return False
        if not (self.ends_in_gradient and self.rank and self.basis[self.rank - 1] == last):
            self.ends_in_gradient = self.accept(secant, GRADIENT, False)
        return True

    cdef bint rebase(self) noexcept nogil:
        """Move the model to the span of a changed basis, less its dependent columns.

        `products` holds the new B'B, and row j of `overlap` the old Z' times new column j.
        """
        cdef Py_ssize_t i, j, c, kept = 0, k = self.rank
        cdef double** cosines = self.overlap  # becomes the transpose of old Z' times new Z
        cdef double* origins = self.reduced_s
        cdef double corner, weight
        for j in range(k):
            corner = self.products[j * k + j]
            for i in range(kept):
                self.work[i] = self.products[<Py_ssize_t>origins[i] * k + j]
            if corner <= LOST_LENGTH or not border(self.new_t, kept, self.work, corner, LOST_PIVOT):
                continue
            origins[kept] = j
            self.basis[kept], self.basis[j] = self.basis[j], self.basis[kept]
            cosines[kept], cosines[j] = cosines[j], cosines[kept]
            for i in range(kept):
                weight = self.new_t[i][kept]
                for c in range(k):
                    cosines[kept][c] -= weight * cosines[i][c]
            for c in range(k):
                cosines[kept][c] /= self.new_t[kept][kept]
            for c in range(k):
                self.curved[kept][c] = dot(self.r[c] + c, cosines[kept] + c, k - c)
            kept += 1
        self.t, self.new_t = self.new_t, self.t
        self.rank = kept
        for j in range(kept):
            for i in range(j + 1):
                self.work[i] = (dot(self.curved[i], self.curved[j], k)
                                + self.sigma * ((i == j) - dot(cosines[i], cosines[j], k)))
            if not border(self.r, j, self.work, self.work[j], 0):
                self.rank = 0
                return False
        return True

    cdef void drop(self) noexcept nogil:
        """Remove the oldest direction."""
        cdef Py_ssize_t i, j, k = self.rank
        cdef double* oldest = self.basis[0]
        cdef Rotation g
        memmove(self.basis, self.basis + 1, (k - 1) * sizeof(double*))
        self.basis[k - 1] = oldest
        memmove(self.slopes, self.slopes + 1, (k - 1) * sizeof(double))
        for i in range(k):
            memmove(self.t[i], self.t[i] + 1, (k - 1) * sizeof(double))
        for i in range(k - 1):
            g = clear_below(self.t, k - 1, i)
            for j in range(i + 2):
                turn(g, self.r[j] + i, self.r[j] + i + 1, 1)
            clear_below(self.r, k, i)
        self.rank -= 1
