# The primal-dual interior-point method for the box QP (Xu and Burke, section 5), with
# Mehrotra's predictor and corrector. With slacks s and multipliers m on the two sides,
#
#     (B + Xi)(z + dz) = Xi z - g + c_low / s_low - c_high / s_high,
#
# where Xi = m_low / s_low + m_high / s_high and c is the product s m that is aimed at.
# An iteration is three sweeps and one factorisation.

cdef enum:
    MOST_ITERATIONS = 60  # several times what a well-posed subproblem takes

# At this duality gap, relative to the decrease, slacks and multipliers show the active set.
cdef double GAP_TOLERANCE = 1e-9
# A step may go this fraction of the way to the boundary.
cdef double TO_BOUNDARY = 0.995
# The corrector's second-order term misleads if the predictor reaches less far than this.
cdef double TRUSTED_REACH = 0.1
# An infinite side stands this many direct steps away, where it has no effect.
cdef double FAR = 1e12


cdef struct Side:
    double slack[BLOCK + LINE]  # the spare line spreads these over the sets of the cache
    double multiplier[BLOCK + LINE]
    double change[BLOCK + LINE]  # the multiplier's Newton step

cdef struct Iterate:
    # This is one block of the iterate. The compiler knows that a struct's arrays do not overlap.
    double z[BLOCK + LINE]
    double dz[BLOCK + LINE]
    Side low, high

# The number of arrays in an Iterate.
cdef Py_ssize_t PARTS = sizeof(Iterate) // sizeof(double) // (BLOCK + LINE)

cdef struct Weights:
    double per_low, per_high  # 1 / s
    double xi, theta


cdef inline Weights weights(const Iterate* v, Py_ssize_t i, double d, double free) noexcept nogil:
    cdef double per_low = 1 / v.low.slack[i], per_high = 1 / v.high.slack[i]
    cdef double xi = v.low.multiplier[i] * per_low + v.high.multiplier[i] * per_high
    return Weights(per_low, per_high, xi, free / (d + xi))


cdef inline void take_step(Iterate* v, Py_ssize_t size, double alpha) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        v.z[i] += alpha * v.dz[i]
        v.low.slack[i] += alpha * v.dz[i]
        v.high.slack[i] -= alpha * v.dz[i]
        v.low.multiplier[i] += alpha * v.low.change[i]
        v.high.multiplier[i] += alpha * v.high.change[i]


@cython.final
cdef class InteriorPoint(Workspace):
    """The solver for one BoxQP. It holds eight vectors."""

    cdef BoxQP qp
    cdef Iterate* iterate
    cdef const double** next_block
    cdef double* centring  # Psi' theta (1 / s_low - 1 / s_high)
    cdef double* second_order  # the same for the predictor's neglected term
    cdef double gap, slope, barriers

    def __init__(self, BoxQP qp not None):
        self.qp = qp
        self.iterate = <Iterate*>self.reserve(blocks(qp.model.n) * PARTS * (BLOCK + LINE))
        self.next_block = <const double**>self.reserve(2 * qp.model.memory + PARTS + 2)
        self.centring = self.reserve(2 * qp.model.memory)
        self.second_order = self.reserve(2 * qp.model.memory)

    def solve(self):
        """Iterate from qp.step, which sets the scale; return the number of iterations."""
        cdef Py_ssize_t block, iterations = 0
        cdef double alpha = 0, infeasibility = 1, reach, overlap, mu
        with nogil:
            self.start()
            while iterations < MOST_ITERATIONS:
                self.advance(alpha)
                reach = self.predict(&overlap)
                mu = (1 - reach - reach * reach * overlap / self.gap) ** 3
                mu = clip(mu, 0, 1) * self.gap / self.barriers
                alpha = self.correct(mu, min(1, reach / TRUSTED_REACH))
                if not alpha > 0:
                    break
                infeasibility *= 1 - alpha
                iterations += 1
                if not max(self.gap, -infeasibility * self.slope) > -GAP_TOLERANCE * self.slope:
                    break
            for block in range(blocks(self.qp.box.n) if alpha > 0 else 0):
                take_step(self.iterate + block, block_length(self.qp.box.n, block * BLOCK), alpha)
        return iterations

    def snap(self):
        """Put the iterate in qp.step, exactly on each limit that its multiplier identifies."""
        cdef double d[BLOCK]
        cdef double buffer[BLOCK]
        cdef Py_ssize_t block, start, size, i, n = self.qp.box.n
        cdef const Iterate* v
        cdef Limits limits
        cdef double low, high, z
        with nogil:
            for block in range(blocks(n)):
                start = block * BLOCK
                size, v = block_length(n, start), self.iterate + block
                self.qp.model.diagonal.write(start, size, d)
                limits = self.qp.limits(start, size, buffer)
                for i in range(size):
                    low, high = lowest(limits, i), highest(limits, i)
                    z = v.z[i] + (v.high.multiplier[i] - v.low.multiplier[i]) / d[i]
                    self.qp.z[start + i] = (low if z <= low else high if z >= high
                                            else clip(v.z[i], low, high))

    cdef void start(self) noexcept nogil:
        """Push qp.step inside the box, and give each product s m about the same size."""
        cdef double effects[BLOCK]
        cdef Py_ssize_t block, start, size, i, n = self.qp.box.n
        cdef const double* g = self.qp.point.gs
        cdef const double* guess = self.qp.z
        cdef double effect = 0
        self.barriers = 0
        for block in range(blocks(n)):
            start = block * BLOCK
            size = block_length(n, start)
            for i in range(size):
                effects[i] = fabs(g[start + i] * guess[start + i])
            effect += total(effects, size)
            self.barriers += 2 * count_flags(self.qp.point.frees + start, size)
        for block in range(blocks(n)):
            self.start_block(block, 2 * effect / self.barriers)

    cdef void start_block(self, Py_ssize_t block, double mu) noexcept nogil:
        cdef double buffer[BLOCK]
        cdef Py_ssize_t i, start = block * BLOCK, size = block_length(self.qp.box.n, start)
        cdef Iterate* v = self.iterate + block
        cdef Limits limits = self.qp.limits(start, size, buffer)
        cdef const double* g = self.qp.point.gs + start
        cdef const double* guess = self.qp.z + start
        cdef const double* shape = self.qp.model.diagonal.shape(start)
        cdef double level = self.qp.model.diagonal.level
        cdef double natural, far, low, high, margin, z, below, above, product, live
        for i in range(size):
            live = limits.free[i] if mu > 0 else 0.0
            natural = sqrt(mu / (level * shape[i]))
            far = FAR * max(natural, fabs(guess[i]))
            low, high = max(lowest(limits, i), -far), min(highest(limits, i), far)
            margin = min(natural, (high - low) / 4)
            z = clip(guess[i], low + margin, high - margin)
            below, above = max(z - low, margin), max(high - z, margin)
            product = mu + fabs(g[i]) * margin
            # The other variables get harmless values, and never move.
            z, product = (z if live != 0 else 0.0), (product if live != 0 else 1.0)
            below, above = (below if live != 0 else 1.0), (above if live != 0 else 1.0)
            v.z[i], v.low.slack[i], v.high.slack[i] = z, below, above
            v.low.multiplier[i], v.high.multiplier[i] = product / below, product / above

    cdef void advance(self, double alpha) noexcept nogil:
        """Take the last step, if any; measure the gap; and solve for the predictor's p."""
        cdef Py_ssize_t block
        self.gap = self.slope = 0
        self.qp.system.begin()
        for block in range(blocks(self.qp.box.n)):
            self.advance_block(block, alpha)
        if not self.qp.system.finish():
            self.advance(0)

    cdef void advance_block(self, Py_ssize_t block, double alpha) noexcept nogil:
        cdef double d[BLOCK]
        cdef double theta[BLOCK]
        cdef double kappa[BLOCK]
        cdef double u[BLOCK]
        cdef double gaps[BLOCK]
        cdef double buffer[BLOCK]
        cdef Py_ssize_t i, start = block * BLOCK, size = block_length(self.qp.box.n, start)
        cdef Iterate* v = self.iterate + block
        cdef const double* free = as_numbers(self.qp.point.frees + start, size, buffer)
        cdef const double* g = self.qp.point.gs + start
        cdef const double* shape = self.qp.model.diagonal.shape(start)
        cdef double level = self.qp.model.diagonal.level
        cdef Weights w
        if alpha:
            take_step(v, size, alpha)
        for i in range(size):
            d[i] = level * shape[i]
            w = weights(v, i, d[i], free[i])
            theta[i] = w.theta
            kappa[i] = w.xi * w.theta + (1 - free[i])  # 1 - d theta, without cancellation
            u[i] = w.theta * (w.xi * v.z[i] - g[i])
            gaps[i] = (v.low.slack[i] * v.low.multiplier[i]
                       + v.high.slack[i] * v.high.multiplier[i])
        self.gap += dot(gaps, free, size)
        self.slope += dot(g, v.z, size)
        self.qp.system.add_vector(start, size, d, u)
        if start + 2 * BLOCK <= self.qp.box.n:
            self.qp.system.upcoming = self.reads(block + 1)
        self.qp.system.load(self.qp.system.k, start, size)
        self.qp.system.add_free(self.qp.system.block, size, theta)
        self.qp.system.add_pinned(self.qp.system.block, size, d, kappa)

    cdef Upcoming reads(self, Py_ssize_t block) noexcept nogil:
        """Return the rows that `advance_block` will read for a block, to be prefetched."""
        cdef Py_ssize_t j, start = block * BLOCK, width = 2 * self.qp.system.k
        cdef void** rows = <void**>self.next_block
        for j in range(width):
            rows[j] = row_from(self.qp.model.rows.row[j], start, self.qp.model.rows.narrow)
        for j in range(PARTS):
            rows[width + j] = <double*>(self.iterate + block) + j * (BLOCK + LINE)
        rows[width + PARTS] = <double*>self.qp.point.gs + start
        rows[width + PARTS + 1] = <double*>self.qp.model.diagonal.shape(start)
        return Upcoming(rows, width + PARTS + 2, 0, sizeof(double))

    cdef double predict(self, double* overlap) noexcept nogil:
        """Find the step to c = 0 and the corrector's right-hand sides; return its reach.

        A fraction alpha of it would leave the gap at (1 - alpha) gap - alpha^2 overlap.
        """
        cdef double d[BLOCK]
        cdef double psi_p[BLOCK]
        cdef double centring[BLOCK]
        cdef double second[BLOCK]
        cdef double blocking[BLOCK]
        cdef double overlaps[BLOCK]
        cdef double buffer[BLOCK]
        cdef Py_ssize_t block, start, size, i, n = self.qp.box.n, k = self.qp.system.k
        cdef Rows rows = self.qp.model.rows
        cdef const double* g
        cdef const double* free
        cdef double worst = 1, dz, below, above
        cdef Iterate* v
        cdef Weights w
        overlap[0] = 0
        clear(self.centring, 2 * k)
        clear(self.second_order, 2 * k)
        for block in range(blocks(n)):
            start = block * BLOCK
            size, v, g = block_length(n, start), self.iterate + block, self.qp.point.gs + start
            free = as_numbers(self.qp.point.frees + start, size, buffer)
            self.qp.system.expand(start, size, d, psi_p)
            for i in range(size):
                w = weights(v, i, d[i], free[i])
                dz = w.theta * (psi_p[i] - g[i] - d[i] * v.z[i])
                below, above = dz * w.per_low, -dz * w.per_high  # the slacks' relative growth
                blocking[i] = max(-min(below, above), 1 + max(below, above))
                v.low.change[i] = v.low.multiplier[i] * below * (1 + below)
                v.high.change[i] = v.high.multiplier[i] * above * (1 + above)
                centring[i] = w.theta * (w.per_low - w.per_high)
                second[i] = w.theta * (v.low.change[i] - v.high.change[i])
                overlaps[i] = v.low.change[i] * v.low.slack[i] + v.high.change[i] * v.high.slack[i]
            worst = max(worst, largest(blocking, size))
            overlap[0] += total(overlaps, size)
            project_two(rows, k, start, size, centring, self.centring, second, self.second_order)
            for i in range(size):
                centring[i] *= d[i]
                second[i] *= d[i]
            project_two(after(rows, k), k, start, size, centring, self.centring + k,
                        second, self.second_order + k)
        return 1 / worst

    cdef double correct(self, double mu, double weight) noexcept nogil:
        """Find the step to c = mu, with `weight` of the neglected term. Return its length.

        The gap and the slope become those at its end.
        """
        cdef double d[BLOCK]
        cdef double psi_p[BLOCK]
        cdef double blocking[BLOCK]
        cdef double rates[BLOCK]
        cdef double turns[BLOCK]
        cdef double buffer[BLOCK]
        cdef Py_ssize_t block, start, size, i, n = self.qp.box.n
        cdef const double* g
        cdef const double* free
        cdef double worst = TO_BOUNDARY, gap_rate = 0, gap_bend = 0, slope_rate = 0
        cdef double dz, below, above, low, high
        cdef Iterate* v
        cdef Weights w
        cdef double* rhs = self.qp.system.rhs
        for i in range(2 * self.qp.system.k):
            rhs[i] += mu * self.centring[i] + weight * self.second_order[i]
        self.qp.system.solve_for(rhs)
        for block in range(blocks(n)):
            start = block * BLOCK
            size, v, g = block_length(n, start), self.iterate + block, self.qp.point.gs + start
            free = as_numbers(self.qp.point.frees + start, size, buffer)
            self.qp.system.expand(start, size, d, psi_p)
            for i in range(size):
                w = weights(v, i, d[i], free[i])
                low = mu * w.per_low + weight * v.low.change[i]
                high = mu * w.per_high + weight * v.high.change[i]
                dz = w.theta * (psi_p[i] + low - high - g[i] - d[i] * v.z[i])
                below, above = dz * w.per_low, -dz * w.per_high
                low = free[i] * (low - v.low.multiplier[i] * (1 + below))
                high = free[i] * (high - v.high.multiplier[i] * (1 + above))
                v.dz[i], v.low.change[i], v.high.change[i] = dz, low, high
                blocking[i] = min(0.0, below, above, low / v.low.multiplier[i],
                                  high / v.high.multiplier[i])
                rates[i] = (low * v.low.slack[i] + high * v.high.slack[i]
                            + dz * (v.low.multiplier[i] - v.high.multiplier[i]))
                turns[i] = low - high
            worst = max(worst, largest(blocking, size))
            gap_rate += total(rates, size)
            gap_bend += dot(turns, v.dz, size)
            slope_rate += dot(g, v.dz, size)
        cdef double alpha = TO_BOUNDARY / worst
        self.gap += alpha * (gap_rate + alpha * gap_bend)
        self.slope += alpha * slope_rate
        return alpha if isfinite(self.gap) else 0
