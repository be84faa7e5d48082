# The direct step, and primal-dual active-set passes for when it leaves the box.
#
# With some variables pinned at their limits, the minimiser z of the model solves
# K p = Psi'u, where u is z on the pins and -g / D elsewhere. The target
# t = (Psi p - g) / D equals z off the pins, and on a pin it lies outside the box exactly
# if the multiplier has the right sign. So clip(t) is both the step and the next pins.

cdef struct Pass:
    double value  # the model's change at clip(t), less e'Be / 2, where e = clip(t) - z
    double error  # a bound on e'Be


def active_set_passes(BoxQP qp not None, Py_ssize_t most, double tolerance, bint warm=False):
    """Make at most `most` passes; return how many it took to settle, or else 0.

    The first pass is the direct step or, if `warm`, pins what qp.step has at its limits.
    The passes settle when e'Be is within `tolerance` of the decrease. If they do not,
    the step is still inside the box, but qp.value means nothing.
    """
    cdef Woodbury system = qp.system
    cdef Py_ssize_t done = 0
    cdef Pass outcome
    cdef bint settled = False
    with nogil:
        while not assemble_face(qp, warm):
            pass
        while True:
            outcome = repin(qp, warm or done > 0)
            done += 1
            qp.value = outcome.value + outcome.error / 2
            settled = outcome.error <= -tolerance * outcome.value
            if settled or done == most or not system.factor():
                break
            system.solve_for(system.rhs)
    return done if settled else 0


cdef bint assemble_face(BoxQP qp, bint warm) noexcept nogil:
    cdef double d[BLOCK]
    cdef double u[BLOCK]
    cdef double low[BLOCK]
    cdef double high[BLOCK]
    cdef flag moving[BLOCK]
    cdef const double* g
    cdef const double* z
    cdef Py_ssize_t block, start, size, i, n = qp.box.n
    qp.system.begin()
    for block in range(blocks(n)):
        start = block * BLOCK
        size = block_length(n, start)
        g, z = qp.point.gs + start, qp.z + start
        memcpy(moving, qp.point.frees + start, size)
        qp.model.diagonal(start, size, d)
        for i in range(size):
            u[i] = -g[i] * moving[i] / d[i]
        if warm:
            qp.limits(start, size, low, high)
            for i in range(size):
                moving[i] = (low[i] < z[i]) & (z[i] < high[i])
                u[i] = u[i] if moving[i] else z[i]
        qp.system.add_face(start, size, d, moving, u)
    return qp.system.finish()


cdef Pass repin(BoxQP qp, bint pins_in_step) noexcept nogil:
    """Set the step to clip(t), and correct the system for each pin that changes."""
    cdef Pass outcome = Pass(0, 0)
    cdef Py_ssize_t block, j
    clear(qp.system.ye, qp.system.k)
    for block in range(blocks(qp.box.n)):
        repin_block(qp, block * BLOCK, block_length(qp.box.n, block * BLOCK), pins_in_step,
                    &outcome)
    qp.system.flush()
    # Each BFGS update adds y y' / s'y and takes something away: B <= D + Y inv(E) Y'.
    for j in range(qp.system.k):
        outcome.error += qp.system.ye[j] * (qp.system.ye[j] / qp.model.sy[j][j])
    return outcome


cdef inline void repin_block(
    BoxQP qp, Py_ssize_t start, Py_ssize_t size, bint pins_in_step, Pass* outcome
) noexcept nogil:
    cdef const double* g = qp.point.gs + start
    cdef const flag* free = qp.point.frees + start
    cdef double* step = qp.z + start
    cdef double d[BLOCK]
    cdef double target[BLOCK]
    cdef double low[BLOCK]
    cdef double high[BLOCK]
    cdef double z[BLOCK]
    cdef double pinned[BLOCK]
    cdef double pull[BLOCK]
    cdef double changed[BLOCK]
    cdef double t, new, now, e, free_u, change
    cdef Py_ssize_t i
    if count_flags(free, size) == 0:
        clear(step, size)
        return
    qp.model.diagonal(start, size, d)
    qp.system.expand(start, size, d, target)
    qp.limits(start, size, low, high)
    if pins_in_step:
        for i in range(size):
            z[i] = step[i]
            pinned[i] = 1.0 if (z[i] <= low[i]) | (z[i] >= high[i]) else 0.0
    else:
        for i in range(size):
            z[i] = 0
            pinned[i] = 1 - free[i]
    for i in range(size):
        t = (target[i] - g[i]) / d[i]
        z[i] = z[i] if pinned[i] != 0 else t
        new = clip(t, low[i], high[i])
        now = 1.0 if (new <= low[i]) | (new >= high[i]) else 0.0
        pull[i] = d[i] * (z[i] - t)  # the model's gradient at z
        changed[i] = fabs(now - pinned[i]) + fabs(new - z[i])
        step[i] = new
    outcome.value += (dot(g, z, size) + dot(pull, z, size)) / 2
    if largest(changed, size) == 0:
        return
    for i in range(size):
        if changed[i] != 0:
            e, free_u = step[i] - z[i], -g[i] / d[i]
            now = step[i] <= low[i] or step[i] >= high[i]
            change = now - pinned[i]
            outcome.value += pull[i] * e
            outcome.error += d[i] * e * e
            qp.system.gather(start + i, d[i], -change / d[i], change,
                             (step[i] if now else free_u) - (z[i] if pinned[i] else free_u), e)
