# The direct step, and primal-dual active-set passes for when it leaves the box.
#
# A variable's limits are the nearer of its bounds and the trust region's, and a pin is a variable
# that is held at one. For a given set of pins, the minimiser z of the model follows from
# K p = Psi'u, where u is z on the pins and -g / D elsewhere. The target
# t = (Psi p - g) / D equals z off the pins, and on a pin it lies outside the box exactly
# if the multiplier has the right sign. So clip(t) is both the step and the next pins.

cdef struct Pass:
    double value  # the model's change at clip(t), less e'Be / 2, where e = clip(t) - z
    double error  # a bound on e'Be


cdef enum Pins:
    BINDING  # The pins are the binding set.
    BINDING_TWO_LOOP  # They are the binding set, and the step already holds (Y p - g) / D.
    IN_STEP  # They are the variables that the step has at their limits.


ctypedef void (*Sweeping)(
    BoxQP qp, Woodbury system, Pins pins, Part part, Pass* outcome) noexcept nogil


cdef struct Sweep:
    void* qp
    Sweeping work
    Pins pins
    Pass outcomes[MOST_PARTS]


cpdef Py_ssize_t active_set_passes(
    BoxQP qp, Py_ssize_t most, double tolerance, bint warm=False
) except -1:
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
    cdef PyThreadState* state = release_gil(qp.box.n)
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
    retake_gil(state)
    return done if settled else 0


cdef Pass sweep(BoxQP qp, Sweeping work, Pins pins) noexcept nogil:
    """Do the work on each part of the variables, and add what it sums to the system."""
    cdef Sweep job
    job.qp, job.work, job.pins = <void*>qp, work, pins
    share(qp.box.team, sweep_part, &job, qp.box.n)
    qp.system.merge()
    cdef Pass outcome = Pass(0, 0)
    cdef Py_ssize_t index
    for index in range(parts(qp.box.n)):
        outcome.value += job.outcomes[index].value
        outcome.error += job.outcomes[index].error
    return outcome


cdef void sweep_part(void* data, Part part) noexcept nogil:
    cdef Sweep* job = <Sweep*>data
    cdef void* section = (<BoxQP>job.qp).system.sections[part.index]
    cdef Pass outcome = Pass(0, 0)
    if part.index:
        (<Woodbury>section).begin()
    job.work(<BoxQP>job.qp, <Woodbury>section, job.pins, part, &outcome)
    job.outcomes[part.index] = outcome


cdef bint two_loop(BoxQP qp) noexcept nogil:
    """Find p by one sweep over S and one over Y, if S is zero on the binding set.

    This is Nocedal's recursion, a block at a time, and needs no Gram matrix.
    """
    cdef flag stale[BLOCK]
    cdef Py_ssize_t block, start, n = qp.box.n, k = qp.model.count
    for block in range(blocks(n)):
        start = block * BLOCK
        if qp.model.mark_stale(start, block_length(n, start), qp.point.frees + start, stale):
            return False
    qp.system.begin_without_gram()
    if k:
        sweep(qp, first_loop, BINDING)
    if not qp.model.complete_products():
        return False
    copy(qp.system.rhs, qp.system.p, k)
    qp.system.solve_first_half()
    sweep(qp, second_loop, BINDING)
    copy(qp.system.rhs + k, qp.system.p + k, k)
    qp.system.solve_second_half()
    return True


cdef void first_loop(BoxQP qp, Woodbury system, Pins pins, Part part, Pass* outcome) noexcept nogil:
    cdef Py_ssize_t block, start, size
    for block in range(part.first, part.last):
        start = block * BLOCK
        size = block_length(qp.box.n, start)
        if count_flags(qp.point.frees + start, size):
            qp.model.project_steps(start, size, qp.point.gs + start, system.rhs, system.sy)


cdef void second_loop(
    BoxQP qp, Woodbury system, Pins pins, Part part, Pass* outcome
) noexcept nogil:
    cdef double u[STRIP]
    cdef double buffer[STRIP]
    cdef Py_ssize_t i, size, start = part.first * BLOCK, end = min(part.last * BLOCK, qp.box.n)
    cdef double per_level = 1 / qp.model.diagonal.level
    cdef const double* free
    cdef const double* shape
    cdef const double* g
    cdef double* z
    while start < end:
        size = min(<Py_ssize_t>STRIP, end - start)
        shape, g, z = qp.model.diagonal.shape(start), qp.point.gs + start, qp.z + start
        if count_flags(qp.point.frees + start, size):
            free = as_numbers(qp.point.frees + start, size, buffer)
            combine(qp.model.rows, system.k, start, size, qp.system.p, u)
            for i in range(size):
                z[i] = (u[i] - g[i]) * (per_level / shape[i] * free[i])
            project(qp.model.rows, system.k, start, size, z, system.rhs + system.k)
        start += size


cdef void assemble_face(BoxQP qp, bint warm) noexcept nogil:
    """Sum and solve the system whose pins are the binding set or, if `warm`, the step's."""
    while True:
        qp.system.begin()
        sweep(qp, assemble_part, IN_STEP if warm else BINDING)
        if qp.system.finish():
            return


cdef void assemble_part(
    BoxQP qp, Woodbury system, Pins pins, Part part, Pass* outcome
) noexcept nogil:
    cdef Py_ssize_t block
    for block in range(part.first, part.last):
        assemble_block(qp, system, block * BLOCK, block_length(qp.box.n, block * BLOCK),
                       pins == IN_STEP)


cdef inline void assemble_block(
    BoxQP qp, Woodbury system, Py_ssize_t start, Py_ssize_t size, bint warm
) noexcept nogil:
    cdef double d[BLOCK]
    cdef double theta[BLOCK]
    cdef double u[BLOCK]
    cdef double buffer[BLOCK]
    cdef double pinned[BLOCK]
    cdef flag flags[BLOCK]
    cdef const flag* moving = qp.point.frees + start
    cdef const double* shape = qp.model.diagonal.shape(start)
    cdef const double* g = qp.point.gs + start
    cdef const double* z = qp.z + start
    cdef double level = qp.model.diagonal.level, low, high
    cdef Py_ssize_t i
    if not (count_flags(moving, size) or qp.model.mark_stale(start, size, moving, flags)):
        return
    cdef Limits limits = qp.limits(start, size, buffer)
    if warm:
        for i in range(size):
            low, high = lowest(limits, i), highest(limits, i)
            pinned[i] = 0.0 if (low < z[i]) & (z[i] < high) else 1.0
            d[i] = level * shape[i]
            theta[i] = (1 - pinned[i]) / d[i]
            u[i] = pinned[i] * z[i] - g[i] * theta[i]
        flag_zeros(pinned, size, flags)
        moving = flags
    else:
        for i in range(size):
            d[i] = level * shape[i]
            theta[i] = limits.free[i] / d[i]
            u[i] = -g[i] * theta[i]
    system.add_face(start, size, d, moving, theta, u)


cdef Pass repin(BoxQP qp, Pins pins) noexcept nogil:
    """Set the step to clip(t), and correct the system for each pin that changes."""
    cdef Py_ssize_t j
    clear(qp.system.ye, qp.system.k)
    cdef Pass outcome = sweep(qp, repin_part, pins)
    qp.system.flush()
    # Each BFGS update adds y y' / s'y and takes something away: B <= D + Y inv(E) Y'.
    for j in range(qp.system.k):
        outcome.error += qp.system.ye[j] * (qp.system.ye[j] / qp.model.sy[j][j])
    return outcome


cdef void repin_part(BoxQP qp, Woodbury system, Pins pins, Part part, Pass* outcome) noexcept nogil:
    cdef Py_ssize_t start = part.first * BLOCK, end = min(part.last * BLOCK, qp.box.n)
    cdef Py_ssize_t size = STRIP if pins == BINDING_TWO_LOOP else BLOCK
    while start < end:
        size = min(size, end - start)
        repin_block(qp, system, start, size, pins, qp.z + start, outcome)
        start += size


cdef struct Clipping:
    # This records how a pass has changed one block of the step.
    double z[BLOCK]  # the minimiser on the old face
    double e[BLOCK]  # the new step less z
    double change[BLOCK]  # 1 for a new pin, and -1 for one that is released


cdef void repin_block(
    BoxQP qp, Woodbury system, Py_ssize_t start, Py_ssize_t size, Pins pins, Output step,
    Pass* outcome,
) noexcept nogil:
    cdef const double* g = qp.point.gs + start
    cdef const double* shape = qp.model.diagonal.shape(start)
    cdef double sp[BLOCK]
    cdef double yp[BLOCK]
    cdef double values[BLOCK]
    cdef double buffer[BLOCK]
    cdef Clipping c
    cdef double level = qp.model.diagonal.level, low, high, t, z, old, was
    cdef Py_ssize_t i, k = qp.system.k
    if count_flags(qp.point.frees + start, size) == 0:
        clear(step, size)
        return
    cdef Limits limits = qp.limits(start, size, buffer)
    combine(after(qp.model.rows, k), k, start, size, qp.system.p + k, sp)
    if pins == BINDING_TWO_LOOP:
        for i in range(size):
            low, high, t = lowest(limits, i), highest(limits, i), sp[i] + step[i]
            step[i] = clip(t, low, high)
            z = t if low < high else 0.0
            c.e[i], values[i] = step[i] - z, g[i] * z
        outcome.value += total(values, size) / 2
        if largest(c.e, size):  # The two-loop recursion left no system to correct.
            project(qp.model.rows, k, start, size, c.e, system.ye)
            for i in range(size):
                values[i] = level * shape[i] * c.e[i]
            outcome.error += dot(values, c.e, size)
        return

    combine(qp.model.rows, k, start, size, qp.system.p, yp)
    if pins == BINDING:
        for i in range(size):
            low, high = lowest(limits, i), highest(limits, i)
            t = sp[i] + (yp[i] - g[i]) / (level * shape[i])
            step[i] = clip(t, low, high)
            z = t if low < high else 0.0
            c.z[i], c.e[i], values[i] = z, step[i] - z, g[i] * z
            c.change[i] = 1.0 if (low < high) & ((z <= low) | (z >= high)) else 0.0
    else:
        for i in range(size):
            low, high, old = lowest(limits, i), highest(limits, i), step[i]
            t = sp[i] + (yp[i] - g[i]) / (level * shape[i])
            was = 1.0 if (old <= low) | (old >= high) else 0.0
            z = old if was != 0 else t
            step[i] = clip(t, low, high)
            c.z[i], c.e[i] = z, step[i] - z
            c.change[i] = (1.0 if (t <= low) | (t >= high) else 0.0) - was
            # The model's gradient at z is D (z - t), which is zero off the pins.
            values[i] = g[i] * z + level * shape[i] * (z - t) * (z + 2 * c.e[i])
    outcome.value += total(values, size) / 2
    outcome.error += correct_system(qp, system, start, size, step, &c)


cdef double correct_system(
    BoxQP qp, Woodbury system, Py_ssize_t start, Py_ssize_t size, const double* step,
    const Clipping* c,
) noexcept nogil:
    """Gather the variables whose pins have changed or moved. Return e'De."""
    cdef double moves[BLOCK]
    cdef flag altered[BLOCK]
    cdef int places[BLOCK]
    cdef Py_ssize_t i, j, slot = 0
    cdef double d, free_u, old_u, new_u, error = 0
    for i in range(size):
        moves[i] = 0.0 if (c.change[i] != 0) | (c.e[i] != 0) else 1.0
    flag_zeros(moves, size, altered)
    cdef Py_ssize_t count = list_flagged(altered, size, places)
    for j in range(count):
        if j % PANEL == 0:
            slot = system.gather(start, places + j, min(count - j, <Py_ssize_t>PANEL))
        i = places[j]
        d = qp.model.diagonal.level * qp.model.diagonal.shape(start)[i]
        free_u = -qp.point.gs[start + i] / d
        # Without a change, the variable has gone from one of its limits to the other.
        old_u = free_u if c.change[i] > 0 else c.z[i]
        new_u = free_u if c.change[i] < 0 else step[i]
        system.weigh(slot + j % PANEL, d, -c.change[i] / d, c.change[i], new_u - old_u, c.e[i])
        error += d * c.e[i] * c.e[i]
    return error
