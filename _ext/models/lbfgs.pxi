# The compact L-BFGS matrix B = D - Psi inv(Gamma) Psi', where Psi = [Y, DS] and D is a
# positive diagonal (Xu and Burke, equation 9). This file stores and updates it.

# A pair (s, y) is made conjugate to the one before, (r, w), if s'w and r'y agree to this squared
# relative error, as they would for a quadratic, and if this fraction of s'y survives.
cdef double ASYMMETRY = 0.003
cdef double SURVIVING_CURVATURE = 0.003

# From this many variables on, the pairs outgrow the cache, and get half the storage. The first
# ones fill it as doubles, and then all are stored as floats ("narrow"). They go back to doubles
# for good if their lengths leave this range, which leaves a margin for their small entries, or if
# they show a condition number that would magnify the rounding to a few percent.
cdef Py_ssize_t NARROW_FROM = 2**15
cdef double LEAST_NARROW = 1e-25, MOST_NARROW = 1e30, NARROW_CONDITION = 1e6

# A sum of pairs keeps pinned variables stale for longer, and each of those costs four times as
# much as a free one. So a large problem merges pairs only while at most this fraction is stale.
cdef double MOST_STALE = 0.08

cdef int JUST_MOVED = 2**16 - 1  # the largest value of `CompactBFGS.recent`


cdef extern from "passes.h" nogil:
    ctypedef struct Blend:
        double stretch, along_s, along_y
    void store_pair(Ends ends, Earlier earlier, Blend blend, Pair pair, Scaled fixed,
                    Scaled learnt, Py_ssize_t n, flag* moved, Fit* fit)
    double merge_pairs(Pair pair, Pair other, Py_ssize_t n)


cdef struct Storing:
    void* model
    void* secant
    Blend blend
    Fit fits[MOST_PARTS]


cdef struct Merging:
    Pair older, newer
    Py_ssize_t n
    double curvatures[MOST_PARTS]


@cython.final
cdef class CompactBFGS(Workspace):
    """Up to `memory` pairs, and D.

    With `adaptive` off, D is the paper's multiple of its initial shape, and pairs are
    stored as they come.
    """

    cdef readonly Py_ssize_t n, memory, count
    cdef readonly Diagonal diagonal
    cdef readonly Py_ssize_t fresh  # how many of the newest pairs describe f where the run now is
    cdef bint adaptive
    cdef bint is_cramped  # whether `history` has only the room for floats
    cdef object history
    cdef void** storage  # the rows of `history`: a y for each slot, then an s for each
    cdef Py_ssize_t capacity  # the number of slots
    cdef Slots slots
    cdef WorkBudget budget
    cdef bint has_forgotten  # whether pairs have given way to newer ones before spanning the space
    cdef Py_ssize_t quadratic_steps  # f has been quadratic along this many of the latest steps
    cdef double stiffest, softest  # bounds on the Hessian's extreme eigenvalues, from the pairs
    cdef double least_y  # the least length of the part of a y along its s
    cdef Rows rows  # Y then S, oldest first
    cdef double** sy  # sy[j][i] = s_i'y_j for i <= j
    cdef Py_ssize_t known  # the later columns of sy await the next sweep
    cdef unsigned short* recent  # JUST_MOVED, less the steps since each variable last moved
    cdef object stamp  # identifies the newest pair; None if it may not conjugate the next

    def __init__(self, Py_ssize_t n, Py_ssize_t memory, bint adaptive=True):
        if n < 1 or not 1 <= memory < 2**16:
            raise ValueError("n or memory is out of range")
        self.n, self.memory, self.adaptive = n, memory, adaptive
        self.slots, self.budget = Slots(memory), work_budget(INFINITY, memory, memory)
        self.rows.row = <void**>self.reserve(2 * memory)
        self.is_cramped = adaptive and n >= NARROW_FROM and memory > 1
        cdef Py_ssize_t capacity = (memory + 1) // 2 if self.is_cramped else memory
        cdef Py_ssize_t length = 2 * padded(in_doubles(n, True)) if self.is_cramped else n
        self.lay_out(row_storage(2 * capacity, length), capacity, False)
        self.sy = self.reserve_rows(memory, memory)
        self.recent = <unsigned short*>self.reserve(n // 4 + 1)
        self.diagonal = Diagonal(n, adaptive)
        self.forget()

    def vary_memory(self, Py_ssize_t least, double allowance):
        """Keep as few as `least` pairs while the Hessian changes fast, or steps cost too much.

        `allowance` is the mean number of multiplications for a step's Gram matrices and factors.
        """
        self.budget = work_budget(allowance, min(max(least, 2), self.memory), self.memory)

    cdef lay_out(self, history, Py_ssize_t capacity, bint narrow):
        self.storage = <void**>self.rows_of(history, 2 * capacity, in_doubles(self.n, narrow))
        self.history, self.capacity, self.rows.narrow = history, capacity, narrow

    cdef move_to(self, history, bint narrow):
        """Move the pairs to this storage, which may be the one that they are in."""
        s, y = self.pairs()
        self.lay_out(history, self.memory, narrow)
        new_s, new_y = self.pairs()
        for source, target in zip((*y, *s), (*new_y, *new_s)):  # no row overtakes a later one
            target[:] = source.astype(target.dtype)

    cpdef widen(self):
        """Store doubles from now on."""
        if self.is_cramped:
            self.move_to(row_storage(2 * self.memory, self.n), False)
            self.is_cramped = False

    cdef make_room(self, bint suits_floats):
        """Choose the precision in which to store one more pair."""
        if not suits_floats:
            self.widen()
        elif self.count == self.capacity and not self.rows.narrow:
            self.move_to(self.history, True)

    cpdef void forget(self) noexcept:
        """Drop all pairs."""
        self.stamp = None
        self.count = self.known = self.fresh = self.slots.covered = self.quadratic_steps = 0
        self.has_forgotten = False
        self.stiffest, self.softest, self.least_y = 0, INFINITY, 1
        memset(self.recent, 0, self.n * sizeof(unsigned short))

    def mark_outdated(self):
        """Note that the pairs so far may not describe f where the run now is."""
        self.fresh = 0

    def append(self, s, y):
        """Store a pair as it is, and leave the diagonal alone."""
        if self.is_cramped:
            self.make_room(are_floats(s) and are_floats(y))
        self.put(s, y)

    def append_secant(self, Secant secant not None):
        """Store a secant's pair, rounded like the others, and leave the diagonal alone."""
        if secant.point.n != self.n:
            raise ValueError("the secant has the wrong length")
        if self.is_cramped:
            self.make_room(self.suits_floats(secant))
        self.put(secant.trial.x - secant.point.x, secant.trial.g - secant.point.g)

    cdef put(self, s, y):
        cdef const double* new_s = readable(s, self.n)
        cdef const double* new_y = readable(y, self.n)
        cdef flag moved[BLOCK]
        cdef Py_ssize_t block, start, size, i
        self.add_slot()
        write_row(new_y, self.rows.row[self.count - 1], self.n, self.rows.narrow)
        write_row(new_s, self.rows.row[2 * self.count - 1], self.n, self.rows.narrow)
        for block in range(blocks(self.n)):
            start = block * BLOCK
            size = block_length(self.n, start)
            for i in range(size):
                moved[i] = new_s[start + i] != 0
            self.mark_moved(start, size, moved)
        self.stamp, self.fresh = object(), self.fresh + 1

    cdef view(self, void* first, Py_ssize_t count):
        return view_rows(self.history, first, count, self.n, self.rows.narrow)

    def pairs(self):
        """Return S and Y, oldest first, as views that last until the next update."""
        cdef PyThreadState* state = release_gil(self.n)
        self.slots.sort(<double**>self.storage, self.capacity, in_doubles(self.n, self.rows.narrow))
        self.arrange()
        retake_gil(state)
        cdef Py_ssize_t k = self.count
        return self.view(self.storage[self.capacity], k), self.view(self.storage[0], k)

    cpdef soften(self, double factor):
        """Multiply B by `factor`, which is a power of two."""
        cdef Py_ssize_t i, j
        self.least_y *= factor
        if self.least_y < LEAST_NARROW:
            self.widen()
        for j in range(self.count):
            scale_row(self.rows.row[j], self.n, self.rows.narrow, factor)
            for i in range(j + 1 if j < self.known else 0):
                self.sy[j][i] *= factor
        self.diagonal.multiply(factor)
        self.stamp, self.fresh = None, 0

    cpdef Secant secant(self, Point point, Point trial):
        """Return a Secant that has, in the same pass, measured what `update` needs."""
        cdef Secant secant = Secant.__new__(Secant)
        cdef bint chained = self.adaptive and self.stamp is not None and self.count
        if point.n != self.n:
            raise ValueError("the point has the wrong length")
        if chained and min(self.n, self.memory) > 1:
            secant.measure(point, trial, self.rows.row[2 * self.count - 1],
                           self.rows.row[self.count - 1], self.rows.narrow)
        else:
            secant.measure(point, trial, NULL, NULL, self.rows.narrow)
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
        if self.is_cramped:
            self.make_room(self.suits_floats(secant))
        cdef PyThreadState* state = release_gil(self.n)
        stored = self.store(secant, Blend(stretch, a / c, b / c) if conjugate
                            else Blend(stretch, 0, 0))
        retake_gil(state)
        self.stamp, self.fresh = object() if stored else None, self.fresh + stored
        return stored

    cdef bint suits_floats(self, Secant secant) noexcept:
        cdef double sy = secant.curvature, s = sqrt(secant.ss), y = sqrt(secant.yy)
        self.stiffest = max(self.stiffest, secant.yy / sy)
        self.softest, self.least_y = min(self.softest, sy / secant.ss), min(self.least_y, sy / s)
        return (max(s, y) < MOST_NARROW and min(sy / y, self.least_y) > LEAST_NARROW
                and self.stiffest < NARROW_CONDITION * self.softest)

    cdef bint store(self, Secant secant, Blend blend) noexcept nogil:
        while self.count >= min(self.budget.limit, self.capacity):
            self.has_forgotten = self.count < self.n
            if self.should_merge(secant.trial):
                self.merge(self.slots.best_to_merge(min(self.known, self.count - 1)), secant)
            else:
                self.remove(0)
        self.add_slot()
        cdef Storing job
        job.model, job.secant, job.blend = <void*>self, <void*>secant, blend
        share(secant.point.team, store_part, &job, self.n)
        cdef Fit fit = sum_of_fits(job.fits, parts(self.n))
        if self.diagonal.update(secant.point.team, self.newest(secant), fit, self.has_forgotten):
            return True
        self.remove(self.count - 1)
        return False

    cdef bint should_merge(self, Point point) noexcept nogil:
        """Whether to make room by adding two pairs, rather than by dropping the oldest.

        On a quadratic the sum is as true as its terms, and it holds their soft directions.
        Conjugate steps never need those again, unless the active set changes.
        """
        return (self.has_forgotten and self.known > 2 and self.slots.may_cover_more(self.count)
                and self.quadratic_steps > self.slots.covered
                and memchr(point.frees, 0, self.n) != NULL
                and (self.n < NARROW_FROM or self.count_stale(point) <= MOST_STALE * self.n))

    cdef Py_ssize_t count_stale(self, Point point) noexcept nogil:
        cdef flag stale[BLOCK]
        cdef Py_ssize_t block, start, count = 0
        for block in range(blocks(self.n)):
            start = block * BLOCK
            count += self.mark_stale(start, block_length(self.n, start), point.frees + start, stale)
        return count

    cdef void merge(self, Py_ssize_t place, Secant secant) noexcept nogil:
        """Replace the pairs at `place` and `place + 1` by their sum."""
        cdef Merging job
        cdef Py_ssize_t j
        job.older, job.newer, job.n = self.pair_at(place), self.pair_at(place + 1), self.n
        share(secant.point.team, merge_part, &job, self.n)
        add(self.sy[place + 1], self.sy[place], place)
        self.sy[place][place] = total(job.curvatures, parts(self.n))
        for j in range(place + 2, self.known):
            self.sy[j][place] += self.sy[j][place + 1]
        self.fresh -= self.count - self.fresh <= place + 1
        self.remove(place + 1)

    cdef inline Pair pair_at(self, Py_ssize_t place) noexcept nogil:
        return Pair(self.rows.row[self.count + place], self.rows.row[place], NULL, self.rows.narrow)

    cdef Pair newest(self, Secant secant) noexcept nogil:
        cdef Pair pair = self.pair_at(self.count - 1)
        pair.free = secant.point.frees if self.adaptive else NULL
        return pair

    cdef Fit store_part(self, Secant secant, Blend blend, Part part) noexcept nogil:
        cdef Fit fit = self.diagonal.begin_fit(secant.curvature)
        cdef Earlier earlier = Earlier(NULL, NULL, self.rows.narrow)
        cdef flag moved[BLOCK]
        cdef Py_ssize_t block, start, size
        if blend.along_s != 0 or blend.along_y != 0:
            earlier.r, earlier.w = self.rows.row[2 * self.count - 2], self.rows.row[self.count - 2]
        for block in range(part.first, part.last):
            start = block * BLOCK
            size = block_length(self.n, start)
            store_pair(ends_of(secant, start), earlier_from(earlier, start), blend,
                       pair_from(self.newest(secant), start, size),
                       self.diagonal.fixed_to_fit(start), self.diagonal.learnt_to_fit(start),
                       size, moved, &fit)
            self.mark_moved(start, size, moved)
        return fit

    cdef void mark_moved(self, Py_ssize_t start, Py_ssize_t size, const flag* moved) noexcept nogil:
        cdef unsigned short* recent = self.recent + start
        cdef int just_moved = JUST_MOVED
        cdef Py_ssize_t i
        for i in range(size):
            recent[i] = max(<int>recent[i] - 1, just_moved * moved[i])

    cdef void add_slot(self) noexcept nogil:
        if self.count == self.capacity:
            self.remove(0)
        self.slots.steps[self.count] = 1
        self.slots.covered += 1
        self.count += 1
        self.arrange()

    cdef void drop_oldest(self, Py_ssize_t number) noexcept nogil:
        for _ in range(number):
            self.remove(0)

    cdef void remove(self, Py_ssize_t place) noexcept nogil:
        """Take out one pair, with its row and column of S'Y."""
        cdef Py_ssize_t j
        self.slots.remove(place, self.count)
        self.count -= 1
        self.known -= place < self.known
        for j in range(place, self.known):
            copy(self.sy[j + 1], self.sy[j], place)
            copy(self.sy[j + 1] + place + 1, self.sy[j] + place, j + 1 - place)
        self.arrange()

    cdef void arrange(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.count):
            self.rows.row[j] = self.storage[self.slots.slot[j]]
            self.rows.row[self.count + j] = self.storage[self.capacity + self.slots.slot[j]]

    cdef void begin_products(self, double** sy) noexcept nogil:
        """Clear the new pairs' columns of S'Y, which the next sweep over S will sum."""
        cdef Py_ssize_t j
        for j in range(self.known, self.count):
            clear(sy[j], j + 1)

    cdef void project_steps(
        self, Py_ssize_t start, Py_ssize_t size, const double* v, double* out, double** sy
    ) noexcept nogil:
        """Add S'v to `out` and, while S is in the cache, the new pairs' terms of S'Y to `sy`."""
        cdef Py_ssize_t j, k = self.count
        cdef Rows steps = after(self.rows, k)
        cdef double y[BLOCK]
        if self.known == k:
            project(steps, k, start, size, v, out)
        else:
            project_two(steps, k, start, size, v, out,
                        as_doubles(self.rows, k - 1, start, size, y), sy[k - 1])
        for j in range(self.known, k - 1):
            project(steps, j + 1, start, size, as_doubles(self.rows, j, start, size, y), sy[j])

    cdef bint complete_products(self) noexcept nogil:
        """Note that S'Y is complete. Return whether every pair has positive curvature."""
        cdef Py_ssize_t j
        self.known = self.count
        for j in range(self.count):
            if not 0 < self.sy[j][j] < INFINITY:
                return False
        return True

    cdef Py_ssize_t mark_stale(
        self, Py_ssize_t start, Py_ssize_t size, const flag* moving, flag* stale
    ) noexcept nogil:
        """Mark and count the stale variables: the pinned ones on which S may not be zero."""
        cdef const unsigned short* recent = self.recent + start
        cdef unsigned short expired = <unsigned short>max(JUST_MOVED - self.slots.covered, 0)
        cdef Py_ssize_t i
        if count_flags(moving, size) == size:
            return 0
        for i in range(size):
            stale[i] = (moving[i] == 0) & (recent[i] > expired)
        return count_flags(stale, size)


cdef bint are_floats(v) except -1:
    with np.errstate(all="ignore"):
        return (v.astype(np.float32) == v).all()


cdef void store_part(void* data, Part part) noexcept nogil:
    cdef Storing* job = <Storing*>data
    job.fits[part.index] = (<CompactBFGS>job.model).store_part(<Secant>job.secant, job.blend, part)


cdef void merge_part(void* data, Part part) noexcept nogil:
    cdef Merging* job = <Merging*>data
    cdef Py_ssize_t start = part.first * BLOCK, size = min(part.last * BLOCK, job.n) - start
    job.curvatures[part.index] = merge_pairs(
        pair_from(job.older, start, size), pair_from(job.newer, start, size), size)
