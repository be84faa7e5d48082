# The primal-dual interior-point method for the box QP (Xu and Burke, section 5), with
# Mehrotra's predictor and corrector. With slacks s and multipliers m on the two sides,
#
#     (B + Xi)(z + dz) = Xi z - g + c_low / s_low - c_high / s_high,
#
# where Xi = m_low / s_low + m_high / s_high and c is the product s m that is aimed at.
# An iteration is three sweeps and one factorisation.

cdef enum:
    MOST_ITERATIONS = 60  # several times what a well-posed subproblem takes

# The gap, relative to the decrease, at which slacks and multipliers tell the pins apart.
cdef double GAP_TOLERANCE = 1e-9
# How much of the way to the boundary a step may go.
cdef double TO_BOUNDARY = 0.995
# The corrector's second-order term misleads if the predictor reaches less far than this.
cdef double TRUSTED_REACH = 0.1
# An infinite side stands this many direct steps away, where it has no effect.
cdef double FAR = 1e12


cdef struct Side:
    double* slack
    double* multiplier
    double* change  # the multiplier's Newton step
    double sign  # the slack's derivative with respect to z


cdef class InteriorPoint(Workspace):
    """The solver for one BoxQP. It holds eight vectors."""

    cdef BoxQP qp
    cdef Side sides[2]
    cdef double* z
    cdef double* dz
    cdef double* centring  # Psi' theta (1 / s_low - 1 / s_high)
    cdef double* second_order  # the same for the predictor's neglected term
    cdef double gap, slope, barriers

    def __init__(self, BoxQP qp not None):
        cdef double** vectors = self.reserve_rows(8, qp.model.n)
        self.qp, self.z, self.dz = qp, vectors[0], vectors[1]
        self.sides[0] = Side(vectors[2], vectors[3], vectors[4], 1)
        self.sides[1] = Side(vectors[5], vectors[6], vectors[7], -1)
        self.centring = self.reserve(2 * qp.model.memory)
        self.second_order = self.reserve(2 * qp.model.memory)

    def solve(self):
        """Iterate from qp.step, which sets the scale; return the number of iterations."""
        cdef Py_ssize_t iterations = 0
        cdef double alpha = 0, infeasibility = 1, reach, overlap, mu, weight
        with nogil:
            self.start()
            while self.advance(alpha) and iterations < MOST_ITERATIONS:
                if not max(self.gap, -infeasibility * self.slope) > -GAP_TOLERANCE * self.slope:
                    break
                reach = self.predict(&overlap)
                mu = (1 - reach - reach * reach * overlap / self.gap) ** 3
                mu = clip(mu, 0, 1) * self.gap / self.barriers
                weight = min(1, reach / TRUSTED_REACH)
                alpha = self.correct(mu, weight)
                if not alpha > 0:
                    break
                infeasibility *= 1 - alpha
                iterations += 1
        return iterations

    def snap(self):
        """Put the iterate in qp.step, exactly on each limit that its multiplier identifies."""
        cdef double d[BLOCK]
        cdef double low[BLOCK]
        cdef double high[BLOCK]
        cdef Py_ssize_t block, start, size, i, j, n = self.qp.box.n
        cdef Side below = self.sides[0], above = self.sides[1]
        cdef double z
        with nogil:
            for block in range(blocks(n)):
                start = block * BLOCK
                size = block_length(n, start)
                self.qp.model.diagonal(start, size, d)
                self.qp.limits(start, size, low, high)
                for i in range(size):
                    j = start + i
                    z = self.z[j] + (above.multiplier[j] - below.multiplier[j]) / d[i]
                    self.qp.z[j] = (low[i] if z <= low[i] else high[i] if z >= high[i]
                                    else clip(self.z[j], low[i], high[i]))

    cdef void start(self) noexcept nogil:
        """Push qp.step inside the box, and give each product s m about the same size."""
        cdef double d[BLOCK]
        cdef double low[BLOCK]
        cdef double high[BLOCK]
        cdef Py_ssize_t block, start, size, i, j, n = self.qp.box.n
        cdef const double* g = self.qp.point.gs
        cdef const double* guess = self.qp.z
        cdef const flag* free = self.qp.point.frees
        cdef Side below = self.sides[0], above = self.sides[1]
        cdef double mu = 0, natural, far, margin, pull
        self.barriers = 0
        for j in range(n):
            mu += fabs(g[j] * guess[j])
            self.barriers += 2 * free[j]
        mu *= 2 / self.barriers
        for block in range(blocks(n)):
            start = block * BLOCK
            size = block_length(n, start)
            self.qp.model.diagonal(start, size, d)
            self.qp.limits(start, size, low, high)
            for i in range(size):
                j = start + i
                self.z[j] = self.dz[j] = below.change[j] = above.change[j] = 0
                below.slack[j] = above.slack[j] = below.multiplier[j] = above.multiplier[j] = 1
                if not (free[j] and mu > 0):
                    continue
                natural = sqrt(mu / d[i])
                far = FAR * max(natural, fabs(guess[j]))
                low[i], high[i] = max(low[i], -far), min(high[i], far)
                margin = min(natural, (high[i] - low[i]) / 4)
                self.z[j] = clip(guess[j], low[i] + margin, high[i] - margin)
                below.slack[j] = max(self.z[j] - low[i], margin)
                above.slack[j] = max(high[i] - self.z[j], margin)
                pull = fabs(g[j]) * margin
                below.multiplier[j] = (mu + pull) / below.slack[j]
                above.multiplier[j] = (mu + pull) / above.slack[j]

    cdef void weights(
        self, Py_ssize_t start, Py_ssize_t size, double* d, double* xi, double* theta,
        double* live,
    ) noexcept nogil:
        cdef const flag* free = self.qp.point.frees + start
        cdef const double* low_slack = self.sides[0].slack + start
        cdef const double* high_slack = self.sides[1].slack + start
        cdef const double* low_multiplier = self.sides[0].multiplier + start
        cdef const double* high_multiplier = self.sides[1].multiplier + start
        cdef Py_ssize_t i
        self.qp.model.diagonal(start, size, d)
        for i in range(size):
            live[i] = free[i]
        for i in range(size):
            xi[i] = low_multiplier[i] / low_slack[i] + high_multiplier[i] / high_slack[i]
        for i in range(size):
            theta[i] = live[i] / (d[i] + xi[i])

    cdef bint advance(self, double alpha) noexcept nogil:
        """Take the step, measure the gap, and solve for the predictor's p."""
        cdef double d[BLOCK]
        cdef double xi[BLOCK]
        cdef double theta[BLOCK]
        cdef double live[BLOCK]
        cdef double u[BLOCK]
        cdef Py_ssize_t block, start, size, i, j, n = self.qp.box.n
        cdef const double* g
        cdef double* z
        cdef double* dz
        cdef Side side
        self.gap = self.slope = 0
        self.qp.system.begin()
        for block in range(blocks(n)):
            start = block * BLOCK
            size = block_length(n, start)
            g, z, dz = self.qp.point.gs + start, self.z + start, self.dz + start
            for i in range(size):
                z[i] += alpha * dz[i]
            for j in range(2):
                side = shifted(self.sides[j], start)
                for i in range(size):
                    side.slack[i] += alpha * side.sign * dz[i]
                for i in range(size):
                    side.multiplier[i] += alpha * side.change[i]
            self.weights(start, size, d, xi, theta, live)
            for j in range(2):
                side = shifted(self.sides[j], start)
                for i in range(size):
                    u[i] = live[i] * side.slack[i]
                self.gap += dot(u, side.multiplier, size)
            self.slope += dot(g, z, size)
            for i in range(size):
                u[i] = theta[i] * (xi[i] * z[i] - g[i])
                xi[i] = xi[i] * theta[i] + (1 - live[i])  # kappa, without cancellation
            self.qp.system.add_vector(start, size, d, u)
            self.qp.system.add_free(self.qp.model.rows, start, size, theta)
            self.qp.system.add_pinned(self.qp.model.rows, start, size, d, xi)
        return self.qp.system.finish() or self.advance(0)

    cdef double predict(self, double* overlap) noexcept nogil:
        """The step to c = 0, and the corrector's right-hand sides. Return its reach.

        A fraction alpha of it would leave the gap at (1 - alpha) gap - alpha^2 overlap.
        """
        cdef double d[BLOCK]
        cdef double xi[BLOCK]
        cdef double theta[BLOCK]
        cdef double live[BLOCK]
        cdef double dz[BLOCK]
        cdef double centring[BLOCK]
        cdef double second[BLOCK]
        cdef double blocking[BLOCK]
        cdef Py_ssize_t block, start, size, i, j, n = self.qp.box.n
        cdef const double* g
        cdef const double* z
        cdef double worst = 1, inverse, growth
        cdef Side side
        overlap[0] = 0
        clear(self.centring, 2 * self.qp.system.k)
        clear(self.second_order, 2 * self.qp.system.k)
        for block in range(blocks(n)):
            start = block * BLOCK
            size = block_length(n, start)
            g, z = self.qp.point.gs + start, self.z + start
            self.weights(start, size, d, xi, theta, live)
            self.qp.system.expand(start, size, d, dz)
            for i in range(size):
                dz[i] = theta[i] * (dz[i] - g[i] - d[i] * z[i])
                centring[i] = second[i] = 0
            for j in range(2):
                side = shifted(self.sides[j], start)
                for i in range(size):
                    inverse = 1 / side.slack[i]
                    growth = side.sign * dz[i] * inverse
                    blocking[i] = max(-growth, 1 + growth)
                    side.change[i] = side.multiplier[i] * growth * (1 + growth)
                    centring[i] += side.sign * theta[i] * inverse
                    second[i] += side.sign * theta[i] * side.change[i]
                worst = max(worst, largest(blocking, size))
                overlap[0] += dot(side.change, side.slack, size)
            self.qp.system.contract(self.qp.model.rows, start, size, d, centring, self.centring)
            self.qp.system.contract(self.qp.model.rows, start, size, d, second, self.second_order)
        return 1 / worst

    cdef double correct(self, double mu, double weight) noexcept nogil:
        """The step to c = mu, with `weight` of the neglected term. Return its length."""
        cdef double d[BLOCK]
        cdef double xi[BLOCK]
        cdef double theta[BLOCK]
        cdef double live[BLOCK]
        cdef double dz[BLOCK]
        cdef double blocking[BLOCK]
        cdef Py_ssize_t block, start, size, i, j, n = self.qp.box.n
        cdef const double* g
        cdef const double* z
        cdef double worst = TO_BOUNDARY, growth, check = 0
        cdef Side side
        cdef double* rhs = self.qp.system.rhs
        for j in range(2 * self.qp.system.k):
            rhs[j] += mu * self.centring[j] + weight * self.second_order[j]
        self.qp.system.solve_for(rhs)
        for block in range(blocks(n)):
            start = block * BLOCK
            size = block_length(n, start)
            g, z = self.qp.point.gs + start, self.z + start
            self.weights(start, size, d, xi, theta, live)
            self.qp.system.expand(start, size, d, dz)
            for j in range(2):
                side = shifted(self.sides[j], start)
                for i in range(size):
                    side.change[i] = mu / side.slack[i] + weight * side.change[i]
                    dz[i] += side.sign * side.change[i]
            for i in range(size):
                dz[i] = theta[i] * (dz[i] - g[i] - d[i] * z[i])
            copy(dz, self.dz + start, size)
            for j in range(2):
                side = shifted(self.sides[j], start)
                for i in range(size):
                    growth = side.sign * dz[i] / side.slack[i]
                    side.change[i] = live[i] * (side.change[i] - side.multiplier[i] * (1 + growth))
                    blocking[i] = max(0.0, max(-growth, -side.change[i] / side.multiplier[i]))
                worst = max(worst, largest(blocking, size))
                check += dot(side.change, side.slack, size)
        return TO_BOUNDARY / worst if isfinite(check) else 0


cdef inline Side shifted(Side side, Py_ssize_t start) noexcept nogil:
    return Side(side.slack + start, side.multiplier + start, side.change + start, side.sign)
