# Second chances for a step, which the paper does not have.

cdef double CURVED = 0.05  # the least misfit to a quadratic; a straight valley needs no correction
cdef double SLIGHT = 0.3  # of the step: a longer way back shows that the step itself was wrong


cdef valley_floor(Box box, Trial side, double length, double predicted, Diagonal diagonal):
    """The point down the side of a curved valley from a rejected trial, if it is close.

    The change in the gradient points up the side. A parabola with that slope, whose lowest
    value is the one that the model predicted, says how far away the floor is.
    """
    cdef Secant secant = side.secant
    if not (secant.curvature > 0 and secant.misfit(side.change) > CURVED):
        return None
    step = empty(box.n)
    cdef double* uphill = writable(step, box.n)
    cdef Ends ends = secant.ends(0)
    cdef double slope = 0
    cdef Py_ssize_t i
    for i in range(box.n):
        uphill[i] = change_at(ends, i) / diagonal.level / diagonal.shape(i)[0]
        uphill[i] *= secant.trial.frees[i]
        slope += uphill[i] * change_at(ends, i)
    cdef double multiple = -2 * (side.change - predicted) / slope
    if not isfinite(multiple):
        return None
    x, distance = box.moved(secant.trial, uphill, multiple)
    return x if 0 < distance < SLIGHT * length else None
