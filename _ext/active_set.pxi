# The direct step, and primal-dual active-set passes for when it leaves the box.
#
# With some variables pinned at their limits, the minimiser z of the model solves
# K p = Psi'u, where u is z on the pins and -g / D elsewhere. The target
# t = (Psi p - g) / D equals z off the pins, and on a pin it lies outside the box exactly
# if the multiplier has the right sign. So clip(t) is both the step and the next pins.

cdef struct Pass:
    double value  # the model's change at clip(t), less e'Be / 2, where e = clip(t) - z
    double error  # a bound on e'Be


cdef enum Pins:
    BINDING  # the binding set alone
    BINDING_TWO_LOOP  # the same, with (Y p - g) / D already in the step
    IN_STEP  # whatever the step has at its limits


def active_set_passes(BoxQP qp not None, Py_ssize_t most, double tolerance, bint warm=False):
    """Make at most `most` passes; return how many it took to settle, or else 0.

    The first pass is the direct step or, if `warm`, pins what qp.step has at its limits.
    The passes settle when e'Be is within `tolerance` of the decrease. If they do not,
    the step is still inside the box, but qp.value means nothing.
    """
    cdef Woodbury system = qp.system
    cdef Pins pins = IN_STEP if warm else BINDING
    cdef Py_ssize_t done = 0
    cdef Pass outcome
    cdef bint settled = False
    if qp.point is None:
        raise ValueError("no subproblem has been posed")
    with nogil:
        if not warm and two_loop(qp):
            pins = BINDING_TWO_LOOP
        else:
            assemble_face(qp, warm)
        while True:
            outcome = repin(qp, pins)
            done += 1
            qp.value = outcome.value + outcome.error / 2
            settled = outcome.error <= -tolerance * outcome.value
            if settled or done == most:
                break
            if pins != BINDING_TWO_LOOP and system.factor():
                system.solve_for(system.rhs)
            else:
                assemble_face(qp, True)
            pins = IN_STEP
    return done if settled else 0


cdef bint two_loop(BoxQP qp) noexcept nogil:
    """Find p by one sweep over S and one over Y, if S is zero on the binding set.

    This is Nocedal's recursion, a block at a time, and needs no Gram matrix.
    """
    cdef double u[BLOCK]
    cdef double inverse[BLOCK]
    cdef flag stale[BLOCK]
    cdef Py_ssize_t block, start, size, i, n = qp.box.n, k = qp.model.count
    cdef double** rows = qp.model.rows
    cdef double* p = qp.system.p
    cdef const flag* free
    cdef const double* g
    cdef double* z
    for block in range(blocks(n)):
        start = block * BLOCK
        if qp.model.mark_stale(start, block_length(n, start), qp.point.frees + start, stale):
            return False
    qp.system.begin()
    clear(p, 2 * k)
    for block in range(blocks(n) if k else 0):
        start = block * BLOCK
        size = block_length(n, start)
        if count_flags(qp.point.frees + start, size):
            project(rows + k, k, start, size, qp.point.gs + start, p)
            qp.model.add_new_products(start, size)
    if not qp.model.complete_products():
        return False
    qp.system.solve_first_half()
    for block in range(blocks(n)):
        start = block * BLOCK
        size = block_length(n, start)
        free, g, z = qp.point.frees + start, qp.point.gs + start, qp.z + start
        if count_flags(free, size):
            combine(rows, k, start, size, p, u)
            qp.model.free_inverse(start, size, free, inverse)
            for i in range(size):
                z[i] = (u[i] - g[i]) * inverse[i]
            project(rows, k, start, size, z, p + k)
    qp.system.solve_second_half()
    return True


cdef void assemble_face(BoxQP qp, bint warm) noexcept nogil:
    cdef double d[BLOCK]
    cdef double theta[BLOCK]
    cdef double u[BLOCK]
    cdef double low[BLOCK]
    cdef double high[BLOCK]
    cdef flag moving[BLOCK]
    cdef const flag* free
    cdef const double* g
    cdef const double* z
    cdef Py_ssize_t block, start, size, i, n = qp.box.n
    qp.system.begin()
    for block in range(blocks(n)):
        start = block * BLOCK
        size = block_length(n, start)
        g, z = qp.point.gs + start, qp.z + start
        free = qp.point.frees + start
        if not (count_flags(free, size) or qp.model.mark_stale(start, size, free, moving)):
            continue
        if warm:
            qp.limits(start, size, low, high)
            for i in range(size):
                moving[i] = (low[i] < z[i]) & (z[i] < high[i])
        else:
            memcpy(moving, free, size)
        qp.model.diagonal(start, size, d)
        qp.model.free_inverse(start, size, moving, theta)
        for i in range(size):
            u[i] = -g[i] * theta[i]
        for i in range(size if warm else 0):
            u[i] += (1 - moving[i]) * z[i]
        qp.system.add_face(start, size, d, moving, theta, u)
    if not qp.system.finish():
        assemble_face(qp, warm)


cdef Pass repin(BoxQP qp, Pins pins) noexcept nogil:
    """Set the step to clip(t), and correct the system for each pin that changes."""
    cdef Pass outcome = Pass(0, 0)
    cdef Py_ssize_t block, j
    clear(qp.system.ye, qp.system.k)
    for block in range(blocks(qp.box.n)):
        repin_block(qp, block * BLOCK, block_length(qp.box.n, block * BLOCK), pins, &outcome)
    qp.system.flush()
    # Each BFGS update adds y y' / s'y and takes something away: B <= D + Y inv(E) Y'.
    for j in range(qp.system.k):
        outcome.error += qp.system.ye[j] * (qp.system.ye[j] / qp.model.sy[j][j])
    return outcome


cdef inline void repin_block(
    BoxQP qp, Py_ssize_t start, Py_ssize_t size, Pins pins, Pass* outcome
) noexcept nogil:
    cdef const double* g = qp.point.gs + start
    cdef const flag* free = qp.point.frees + start
    cdef double* step = qp.z + start
    cdef double d[BLOCK]
    cdef double t[BLOCK]
    cdef double low[BLOCK]
    cdef double high[BLOCK]
    cdef double z[BLOCK]
    cdef double e[BLOCK]
    cdef double change[BLOCK]  # 1 for a new pin, and -1 for one that is released
    cdef double was, now, free_u
    cdef Py_ssize_t i, k = qp.system.k
    if count_flags(free, size) == 0:
        clear(step, size)
        return
    qp.limits(start, size, low, high)
    combine(qp.model.rows + k, k, start, size, qp.system.p + k, t)
    if pins == BINDING_TWO_LOOP:
        for i in range(size):
            t[i] += step[i]
    else:
        qp.model.diagonal(start, size, d)
        combine(qp.model.rows, k, start, size, qp.system.p, e)
        for i in range(size):
            t[i] += (e[i] - g[i]) / d[i]

    if pins == IN_STEP:
        for i in range(size):
            was = 1.0 if (step[i] <= low[i]) | (step[i] >= high[i]) else 0.0
            z[i] = step[i] if was != 0 else t[i]
            step[i] = clip(t[i], low[i], high[i])
            change[i] = (1.0 if (t[i] <= low[i]) | (t[i] >= high[i]) else 0.0) - was
        for i in range(size):
            e[i] = step[i] - z[i]
            t[i] = d[i] * (z[i] - t[i])  # the model's gradient at z, which is zero off the pins
        outcome.value += dot(t, z, size) / 2 + dot(t, e, size)
    else:
        for i in range(size):
            z[i] = t[i] if low[i] < high[i] else 0.0
            step[i] = clip(z[i], low[i], high[i])
            e[i] = step[i] - z[i]
            change[i] = 1.0 if (low[i] < high[i]) & ((z[i] <= low[i]) | (z[i] >= high[i])) else 0.0
    outcome.value += dot(g, z, size) / 2
    if largest(change, size) == 0 and largest(e, size) == 0:
        return

    if pins == BINDING_TWO_LOOP:  # there is no system to correct
        qp.model.diagonal(start, size, d)
        project(qp.model.rows, k, start, size, e, qp.system.ye)
    else:
        for i in range(size):
            if change[i] != 0 or e[i] != 0:
                now, free_u = step[i] <= low[i] or step[i] >= high[i], -g[i] / d[i]
                free_u = (step[i] if now else free_u) - (z[i] if now - change[i] else free_u)
                qp.system.gather(start + i, d[i], -change[i] / d[i], change[i], free_u, e[i])
    for i in range(size):
        d[i] *= e[i]
    outcome.error += dot(d, e, size)
