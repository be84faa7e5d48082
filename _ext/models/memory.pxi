# Which pairs the L-BFGS model keeps, and where they are stored.

# The pairs may cover this many steps each, on average. Steps older than that were taken
# with another active set, and no longer help.
cdef Py_ssize_t MOST_STEPS_PER_PAIR = 10
cdef Py_ssize_t MOST_STEPS_COVERED = 2**15  # `CompactBFGS.recent` counts steps in 16 bits
# A run starts with the allowance of this many steps, so that a short one keeps all its pairs.
cdef double FIRST_CREDIT = 20


@cython.final
cdef class Slots(Workspace):
    """The storage slot of each pair, and the number of steps that it covers, oldest first.

    `slot` is a permutation. Its entries past the last pair are the unused slots.
    """

    cdef Py_ssize_t* slot
    cdef Py_ssize_t* steps
    cdef Py_ssize_t covered  # the sum of `steps`

    def __init__(self, Py_ssize_t memory):
        self.slot = <Py_ssize_t*>self.reserve(2 * memory)
        self.steps = self.slot + memory
        cdef Py_ssize_t j
        for j in range(memory):
            self.slot[j] = j

    cdef void remove(self, Py_ssize_t place, Py_ssize_t count) noexcept nogil:
        """Free the slot of one of `count` pairs. The pair before it takes over its steps."""
        cdef Py_ssize_t j, freed = self.slot[place]
        if place:
            self.steps[place - 1] += self.steps[place]
        else:
            self.covered -= self.steps[0]
        for j in range(place, count - 1):
            self.slot[j], self.steps[j] = self.slot[j + 1], self.steps[j + 1]
        self.slot[count - 1] = freed

    cdef bint may_cover_more(self, Py_ssize_t count) noexcept nogil:
        return self.covered < min(MOST_STEPS_PER_PAIR * count, MOST_STEPS_COVERED)

    cdef Py_ssize_t best_to_merge(self, Py_ssize_t count) noexcept nogil:
        """Return the j < count - 1 for which pairs j and j + 1 cover least, relative to their age.

        Merging those makes the steps that a pair covers grow geometrically with its age.
        """
        cdef Py_ssize_t j, best = 0, age = self.covered + 1
        cdef double share, least = INFINITY
        for j in range(count - 1):
            share = (self.steps[j] + self.steps[j + 1]) / <double>age
            if share < least:
                best, least = j, share
            age -= self.steps[j]
        return best

    cdef void sort(self, double** rows, Py_ssize_t capacity, Py_ssize_t length) noexcept nogil:
        """Move pair j to slot j. `rows` has the slots of Y and then of S, of `length` doubles."""
        cdef Py_ssize_t first, j, following, block, half
        for first in range(capacity):
            for block in range(blocks(length) if self.slot[first] != first else 0):
                for half in range(2):
                    self.move_cycle(rows + half * capacity, first, block * BLOCK,
                                    block_length(length, block * BLOCK))
            j = first
            while self.slot[j] != j:
                following = self.slot[j]
                self.slot[j] = j
                j = following

    cdef void move_cycle(
        self, double** rows, Py_ssize_t first, Py_ssize_t start, Py_ssize_t size
    ) noexcept nogil:
        """Apply the permutation's cycle through `first` to one block of columns."""
        cdef double spare[BLOCK]
        cdef Py_ssize_t j = first
        copy(rows[first] + start, spare, size)
        while self.slot[j] != first:
            copy(rows[self.slot[j]] + start, rows[j] + start, size)
            j = self.slot[j]
        copy(spare, rows[j] + start, size)


cdef struct WorkBudget:
    # A step that meets bounds needs Gram matrices, whose cost grows with the square of the number
    # of pairs. This budget counts multiplications, and not time, so that runs are reproducible.
    double allowance  # what each step may spend, on average
    double balance
    Py_ssize_t least, most  # the range of `limit`
    Py_ssize_t limit  # the number of pairs to keep


cdef WorkBudget work_budget(double allowance, Py_ssize_t least, Py_ssize_t most) noexcept:
    return WorkBudget(allowance, FIRST_CREDIT * allowance, least, most, most)


cdef void charge(WorkBudget* budget, double work, Py_ssize_t count) noexcept:
    """Account for a step with `count` pairs. The limit falls by an eighth, and rises by one."""
    budget.balance += budget.allowance - work
    if budget.balance < 0:
        budget.balance, budget.limit = 0, max(count - count // 8 - 1, budget.least)
    elif work < budget.allowance:
        budget.limit = min(budget.limit + 1, budget.most)


cdef Py_ssize_t outdated(WorkBudget budget, Py_ssize_t count) noexcept:
    """Return how many of `count` pairs to drop because the Hessian has changed: up to a fifth."""
    return max(min(count // 5, count - budget.least), 0)
